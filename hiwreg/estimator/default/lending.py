"""The weight that a candidate gives each source row, from one fold's initial estimate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.adapt import source_tau
from hiwreg.estimator.default.candidates import Candidate
from hiwreg.estimator.default.sources import OwnFit
from hiwreg.estimator.default.trust import initial_error, trust
from hiwreg.estimator.moments import Moments, moments
from hiwreg.estimator.problem import Borrowing, Problem, Settings
from hiwreg.estimator.projection import projections
from hiwreg.estimator.selection import bound_for, select
from hiwreg.estimator.weights import Rows, importance

#: Projected moments are kept while they hold fewer numbers than this.
_CACHE_LIMIT = 20_000_000


@dataclass(frozen=True)
class Imputation:
    """The sources under one working matrix."""

    working: Matrix
    projections: list[Matrix]
    #: Of each source's tame rows: on all columns if `projected`, else on its own.
    moments: list[Moments]
    projected: bool
    #: Of each source's own columns.
    variances: list[Vector]

    def whole(self, k: int) -> Moments:
        return self.moments[k] if self.projected else self.moments[k].projected(self.projections[k])


def imputation(problem: Problem, working: Matrix, own: list[Moments]) -> Imputation:
    maps, variances = projections(problem, working), [m.sizes / m.mass for m in own]
    if cached := len(own) * problem.width**2 <= _CACHE_LIMIT:
        own = [m.projected(g) for m, g in zip(own, maps, strict=True)]
    return Imputation(working, maps, own, cached, variances)


class _View:
    """The sources in target residual standard deviations, each response divided by its τ."""

    def __init__(self, lender: Lender, taus: Vector) -> None:
        self.lender, self.taus = lender, taus
        problem, fits, units = lender.problem, lender.fits, taus * lender.sigma
        self.rows, tame = [], []
        for k, (source, fit) in enumerate(zip(problem.sources, fits, strict=True)):
            # The source's own intercept comes off, since its wild rows moved its mean.
            level = problem.intercept * fit.fitted[fit.tame].mean()
            y, own = (source.y - level) / units[k], (fit.fitted - level) / units[k]
            transferred = lender.transferred[k] / lender.sigma
            transferred = transferred - problem.intercept * transferred[fit.tame].mean()
            self.rows.append(Rows(source.x, y, transferred, own))
            tame.append(Rows(source.x, y[fit.tame], transferred[fit.tame], own[fit.tame]))
        noise = (np.array([fit.sigma for fit in fits]) / units) ** 2
        weights, self.distances = trust(tame, noise, lender.errors)
        self.base = weights * lender.informative
        self._importance: dict[int, Vector] = {}

    def source_weights(self, candidate: Candidate) -> Vector:
        if candidate.family in ("target", "pooled") or not self.base.any():
            return np.full(len(self.base), float(candidate.family == "pooled"))
        nearness = self.distances[self.base > 0].min() / self.distances
        weights = self.base * np.minimum(nearness, 1.0) ** candidate.focus
        total = weights @ [m.mass for m in self.lender.imputation.moments]
        return weights * min(1.0, candidate.budget * len(self.lender.problem.target.y) / total)

    def importance(self, k: int) -> Vector:
        if k not in self._importance:
            fit, classifier = self.lender.fits[k], self.lender.settings.classifier
            real = self.rows[k].take(fit.sample)
            self._importance[k] = importance(
                real.with_pseudo_responses(fit.noise),
                real,
                self.rows[k],
                "quadratic" if classifier == "auto" else classifier,
                sparse=True,
            )
        return self._importance[k]

    def borrowings(self, candidate: Candidate) -> list[Borrowing]:
        out = []
        for k, weight in enumerate(self.source_weights(candidate)):
            shares = weights = weight * self.lender.fits[k].tame
            if candidate.family == "rows":
                bounds = candidate.residual_bound, bound_for(candidate.discrepancy_bound, k)
                shares = weights = shares * select(self.rows[k], *bounds)
                if candidate.strength and shares.any():
                    weights = shares * self.importance(k) ** candidate.strength
                    weights *= shares.sum() / weights.sum()
            out.append(Borrowing(shares, weights, float(self.taus[k])))
        return out


class Lender:
    """Turns candidates into row weights, and row weights into moments.

    Its weights apply to the rows (x, y / τ).
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        fits: Sequence[OwnFit],
        imputation: Imputation,
        initial: Vector,
        sigma: float,
    ) -> None:
        self.problem, self.settings, self.fits = problem, settings, fits
        self.imputation, self.sigma = imputation, sigma
        slopes, shape = [g @ initial for g in imputation.projections], problem.target.x.shape
        self.transferred = [s.x @ own for s, own in zip(problem.sources, slopes, strict=True)]
        pairs = zip(slopes, imputation.variances, strict=True)
        self.errors = np.array([initial_error(shape, own / sigma, v) for own, v in pairs])
        self.informative = np.array([v.any() for v in imputation.variances], float)

    @cached_property
    def _plain(self) -> _View:
        return _View(self, np.ones(len(self.fits)))

    @cached_property
    def _rescaled(self) -> _View:
        precision = len(self.problem.target.y) / self.sigma**2
        taus = [
            source_tau(source.y[fit.tame], transferred[fit.tame], fit.sigma, precision)
            for source, fit, transferred in zip(
                self.problem.sources, self.fits, self.transferred, strict=True
            )
        ]
        return _View(self, np.array(taus))

    def _view(self, candidate: Candidate) -> _View:
        return self._rescaled if candidate.rescaled else self._plain

    def lent(self, candidate: Candidate) -> Moments:
        """The moments of all that the candidate borrows."""
        view = self._view(candidate)
        if candidate.family == "rows":
            return self.pooled(view.borrowings(candidate))
        total = Moments.zero(self.problem.width)
        for k, weight in enumerate(view.source_weights(candidate)):
            if weight > 0:
                total += self.imputation.whole(k).scaled(weight, 1 / view.taus[k])
        return total

    def pooled(self, borrowings: Sequence[Borrowing]) -> Moments:
        total = Moments.zero(self.problem.width)
        for k, borrowing in enumerate(borrowings):
            if borrowing.weights.any():
                own = moments(self.problem.sources[k], borrowing.weights, self.problem.intercept)
                total += own.scaled(1.0, 1 / float(borrowing.tau)).projected(
                    self.imputation.projections[k]
                )
        return total

    def blended(self, candidates: Sequence[Candidate], credence: Vector) -> list[Borrowing]:
        """One weight for each row: the candidates' average.

        Each counts by its credence over √N, so that a large loser cannot swamp a small winner.
        """
        used = np.flatnonzero(credence).tolist()
        options = [self._view(candidates[i]).borrowings(candidates[i]) for i in used]
        masses = np.array([[b.weights.sum() for b in option] for option in options])
        parts = credence[used] / np.sqrt(len(self.problem.target.y) + masses.sum(axis=1))
        parts /= parts.sum()
        blend = []
        for own, mass in zip(zip(*options, strict=True), masses.T, strict=True):
            inverse = (parts * mass) @ [1 / b.tau for b in own]
            blend.append(
                Borrowing(
                    np.minimum(parts @ [b.shares for b in own], 1.0),
                    parts @ [b.weights for b in own],
                    float(parts @ mass / inverse) if inverse else 1.0,
                )
            )
        return blend
