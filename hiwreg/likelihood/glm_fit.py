"""A generalised linear model's maximum likelihood estimate, or Firth's if there is none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.likelihood.newton import EXACT
from hiwreg.solvers.linear_algebra import Decomposition, cholesky

#: A row is predicted perfectly once its variance has fallen to this share of that at the start.
_PERFECT = 1e-8
#: A move in η that changes no variance by more than about a twentieth.
_SHORT = 0.05
_MAX_STEPS = 100
#: Firth's iteration converges only linearly.
_MAX_FIRTH_STEPS = 1000


@dataclass(frozen=True, kw_only=True)
class GLMFitter:
    """Maximises a likelihood over η, which moves within the span of an orthonormal basis."""

    family: ExponentialFamily
    basis: Matrix
    response: Vector
    weights: Vector
    #: The η of a fit with no slopes.
    start: Vector

    def fit(self) -> tuple[Vector, Mask]:
        """The fitted η, and the rows that are separated. If any is, the fit is Firth's."""
        eta = self._maximum_likelihood()
        perfect = self._perfect_rows(eta)
        if perfect.any():
            rank = len(Decomposition.of(self.basis[~perfect]).values)
            if rank < self.basis.shape[1]:  # so some combination rests on those rows alone
                return self._firth(), perfect
        return eta, np.zeros(len(eta), bool)

    def _maximum_likelihood(self) -> Vector:
        """The η of the maximum likelihood estimate.

        Under separation some rows move for ever, so it stops when only those still do.
        """
        eta = self.start
        for _ in range(_MAX_STEPS):
            _, factor = self._weighted_basis(eta, self.weights)
            move = self._newton_move(eta, self.response, self.weights, factor)
            eta = _after_step_halving(self._deviance, eta, move)
            if np.abs(move[~self._perfect_rows(eta)]).max(initial=0) < EXACT:
                break
        return eta

    def _firth(self) -> Vector:
        """The η of Firth's estimate.

        Newton's steps on augmented data. Once they are short, their information is kept.
        """
        eta = self.start
        distance = np.inf
        for _ in range(_MAX_FIRTH_STEPS):
            leverages = self._leverages(eta)
            response, weights = firths_data(self.family, self.response, self.weights, leverages)
            if distance > _SHORT:
                _, factor = self._weighted_basis(eta, weights)
            move = self._newton_move(eta, response, weights, factor)
            eta = _after_step_halving(self._penalised_deviance, eta, move)
            if (distance := np.abs(move).max()) < EXACT:
                break
        return eta

    def _perfect_rows(self, eta: Vector) -> Mask:
        extreme = (self.response == 0) | (self.response == self.family.max_mean)
        fitted = np.abs(self.response - self.family.mean(eta))
        return extreme & (fitted < _PERFECT * self.family.link.slope(self.start))

    def _weighted_basis(self, eta: Vector, weights: Vector) -> tuple[Matrix, Matrix]:
        """The basis weighted at η, and the Cholesky factor of the information."""
        rows = self.basis * np.sqrt(weights * self.family.information(eta))[:, None]
        return rows, cholesky(rows.T @ rows, np.zeros(rows.shape[1]))

    def _newton_move(
        self, eta: Vector, response: Vector, weights: Vector, factor: Matrix
    ) -> Vector:
        from scipy.linalg import cho_solve

        residuals = response - self.family.mean(eta)
        score = (weights * self.family.score_factor(eta) * residuals) @ self.basis
        return self.basis @ cho_solve((factor, True), score, check_finite=False)

    def _leverages(self, eta: Vector) -> Vector:
        from scipy.linalg import solve_triangular

        rows, factor = self._weighted_basis(eta, self.weights)
        return (solve_triangular(factor, rows.T, lower=True, check_finite=False) ** 2).sum(axis=0)

    def _deviance(self, eta: Vector) -> float:
        return float(self.weights @ self.family.deviance(self.response, eta))

    def _penalised_deviance(self, eta: Vector) -> float:
        _, factor = self._weighted_basis(eta, self.weights)
        return self._deviance(eta) - 2 * float(np.log(factor.diagonal()).sum())


def firths_data(
    family: ExponentialFamily, response: Vector, weights: Vector, leverages: Vector
) -> tuple[Vector, Vector]:
    """The response and the weights whose score is that under Firth's (1993) penalty.

    A row gains half its leverage in events and, if it has trials, as much in others.
    """
    augmented = weights + leverages / family.max_mean
    return (weights * response + leverages / 2) / augmented, augmented


def _after_step_halving(loss: Callable[[Vector], float], eta: Vector, move: Vector) -> Vector:
    """η after the move, which is halved until the loss does not rise, or until it is short."""
    before = None
    while np.abs(move).max() > _SHORT:
        before = loss(eta) if before is None else before
        if loss(eta + move) <= before + 1e-12 * abs(before):
            break
        move = move / 2
    return eta + move
