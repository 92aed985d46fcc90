"""The maximum of Cox's partial likelihood, or Firth's estimate if there is none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.newton import EXACT
from hiwreg.likelihood.own_fit import OwnFit, at_least, cluster_totals, jackknife_covariance
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.solvers.linear_algebra import Decomposition, gram_tolerance

#: The likelihood rises for ever along a direction whose information falls to this share of that at
#: no slopes.
_VANISHED = 1e-7
_MAX_STEPS = 100
#: Firth's iteration converges only linearly.
_MAX_FIRTH_STEPS = 200


@dataclass(frozen=True, kw_only=True)
class CoxFitter:
    """Maximises a partial likelihood, in coordinates that have unit information at no slopes."""

    times: SurvivalTimes
    #: The columns, on the scale of η.
    x: Matrix
    offset: Vector

    @cached_property
    def axes(self) -> tuple[Matrix, Matrix]:
        """Columns that turn whitened coordinates into slopes; and rows that span the null space."""
        values, vectors = np.linalg.eigh(
            self.x.T @ self.times.information_times(self.offset, self.x)
        )
        size = float(self.times.weights @ self.times.event) * np.mean(self.x**2, axis=0).max(
            initial=0
        )
        kept = values > 10 * gram_tolerance(len(values)) * size
        return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept].T

    @cached_property
    def basis(self) -> Matrix:
        return self.x @ self.axes[0]

    def fit(self) -> tuple[Vector, Matrix]:
        """The slopes, and rows that span the directions in which the likelihood rises for ever.

        If there is any such direction, the slopes are Firth's.
        """
        point = self._maximised(penalised=False)
        effects = self.basis @ point
        values, vectors = self._information(effects)
        unbounded = vectors[:, values < _VANISHED]
        if unbounded.size:
            point = self._maximised(penalised=True)
        directions = (self.axes[0] @ unbounded).T
        directions /= np.abs(directions).max(axis=1, keepdims=True, initial=0)
        return self.axes[0] @ point, directions * (np.abs(directions) > 1e-3)

    def inverse_root(self, effects: Vector) -> Matrix:
        """R, where RRᵀ is the inverse of the coordinates' information at these effects."""
        values, vectors = self._information(effects)
        return vectors / np.sqrt(np.maximum(values, 1e-14))

    def firths_score(self, effects: Vector) -> Vector:
        whitened = self.basis @ self.inverse_root(effects)
        return self.times.firths_score(self.offset + effects, whitened)

    def _information(self, effects: Vector) -> tuple[Vector, Matrix]:
        curved = self.times.information_times(self.offset + effects, self.basis)
        return np.linalg.eigh(self.basis.T @ curved)

    def _loss(self, effects: Vector, penalised: bool) -> float:
        deviance = self.times.deviance(self.offset + effects)
        if not penalised or np.isinf(deviance):
            return deviance
        return deviance - float(np.log(np.maximum(self._information(effects)[0], 1e-300)).sum())

    def _maximised(self, penalised: bool) -> Vector:
        """The coordinates of the maximum, by Newton's method with step halving."""
        point = np.zeros(self.basis.shape[1])
        effects = self.basis @ point
        loss = self._loss(effects, penalised)
        for _ in range(_MAX_FIRTH_STEPS if penalised else _MAX_STEPS):
            root = self.inverse_root(effects)
            score = self.times.score(self.offset + effects)
            if penalised:
                score = score + self.times.firths_score(self.offset + effects, self.basis @ root)
            whitened = score @ self.basis @ root
            step = root @ whitened
            for _ in range(60):
                effects = self.basis @ (point + step)
                if (after := self._loss(effects, penalised)) <= loss + 1e-11 * abs(loss):
                    break
                step /= 2
            else:
                return point
            point = point + step
            loss = after
            if whitened @ whitened < EXACT * 1e-2:
                break
        return point


@dataclass(frozen=True, kw_only=True)
class CoxFit(OwnFit):
    """A Cox model's own fit, with R's covariances. The intercept's place in them holds 0."""

    fitter: CoxFitter
    unbounded: Matrix

    @property
    def is_separated(self) -> bool:
        return bool(len(self.unbounded))

    @property
    def unbounded_directions(self) -> Matrix:
        return self.unbounded

    @property
    def null_space(self) -> Matrix:
        return np.pad(self.fitter.axes[1], ((0, 0), (1, 0)))

    @property
    def residual_df(self) -> float:
        return len(self.rows.y) - self.fitter.basis.shape[1]

    @property
    def noise_df(self) -> float:
        return self.residual_df

    def covariance(self, cov_type: str, one_dispersion: bool = False) -> Matrix:
        """The slopes' covariance. A robust one is Lin and Wei's, corrected only as HC3 or CR3."""
        fitter = self.fitter
        effects = fitter.x @ self.slopes
        whitener = fitter.inverse_root(effects)
        meat: Matrix = np.eye(len(whitener))
        if cov_type != "nonrobust" and len(whitener):
            scores = fitter.times.score_residuals(fitter.offset + effects, fitter.basis @ whitener)
            if cov_type == "cluster":
                scores = cluster_totals(scores, self.rows.clusters)
            elif cov_type == "HC3":
                leverages = Decomposition.of(self.rows.x).leverages
                scores = scores / np.maximum(1 - leverages, 1e-3)[:, None]
            meat = scores.T @ scores
            if cov_type == "CR3":  # the nearest orthonormal rows share out the information
                rows = Decomposition.of(self.rows.x @ fitter.axes[0] @ whitener)
                basis = rows.basis @ rows.directions
                meat = jackknife_covariance(scores, basis, self.rows.clusters, 1.0)
            meat = at_least(meat, 1.0) if self.is_separated else meat
        root = fitter.axes[0] @ whitener
        return np.pad(root @ meat @ root.T, (1, 0))
