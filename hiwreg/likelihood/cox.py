"""Cox's partial likelihood. Each stratum's baseline hazard is maximised out, as an intercept is.

    log L = Σ over events i of (η_i − log Σ over the rows j at risk of exp η_j),

with Efron's or Breslow's rule for ties. Its working rows are those of the Poisson regression in
which the baseline hazard is held fixed. They have the exact score, and a little more than the exact
information.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.cox_fit import CoxFit, CoxFitter
from hiwreg.likelihood.domain import Goodness
from hiwreg.likelihood.linearised import MIN_VARIANCE, LinearisedDomain, largest_move, trusted_share
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import cluster_totals
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.solvers.linear_algebra import RANK_TOLERANCE
from hiwreg.solvers.paths import square_root


@dataclass(frozen=True, kw_only=True)
class CoxDomain(LinearisedDomain):
    """The rows of a Cox model.

    Its `y` starts as the events. Its `weights` become each row's expected number of them.
    """

    times: SurvivalTimes
    #: What the slopes added to η where it was last linearised.
    effects: Vector
    #: What Firth's penalty adds to the score of η.
    added_score: Vector | float = 0.0

    @property
    def intercept_df(self) -> int:
        return 0

    @property
    def outcome_details(self) -> Vector:
        return self.times.stop

    @property
    def strata(self) -> Index:
        return self.times.strata

    @property
    def has_one_outcome(self) -> bool:
        return not self.times.compares_rows

    @property
    def mean_square(self) -> float:
        return self.min_noise

    @property
    def design_weights(self) -> Vector:
        return self.times.weights * (self.all_weights.sum() / self.times.weights.sum())

    def take(self, rows: Index | Mask) -> Self:
        return replace(super().take(rows), times=self.times.take(rows), effects=self.effects[rows])

    def _reweighted(self, ratios: Vector) -> Self:
        times = replace(self.times, weights=self.times.weights * ratios)
        return replace(super()._reweighted(ratios), times=times)

    def quadratic(self, shares: Vector | None = None, centre: bool = False) -> Quadratic:
        """The partial likelihood's exact score and information.

        No row of survival times is ever left out, so the shares are all 1.
        """
        assert shares is None or (shares == 1).all()
        eta = self.offset + self.effects
        x = self.x * (self.spread / self.constant)[:, None]
        curved = self.times.information_times(eta, x)
        information = x.T @ curved
        score = (self.times.score(eta) + self.added_score) @ x + self.effects @ curved
        return Quadratic((information + information.T) / 2, score) * self.min_noise

    def exact_rows(self) -> tuple[Matrix, Vector]:
        quadratic = self.quadratic()
        return square_root(quadratic.information, quadratic.score)

    def leverages(self, covariance: Matrix, columns: Mask | slice = slice(None)) -> Vector:
        """Each row's leverage, scaled so that their total is exact.

        The working rows overstate the information, in small strata by half.
        """
        rough = super().leverages(covariance, columns)
        exact = np.vdot(self.quadratic().information[columns][:, columns], covariance)
        return rough * (exact / max(rough.sum(), 1e-300))

    def free_columns(self, x: Matrix) -> Matrix:
        """These columns less their means within strata, or 0 where nothing is left."""
        free = self._within_strata(x)
        return free * (np.linalg.norm(free, axis=0) > RANK_TOLERANCE * np.linalg.norm(x, axis=0))

    def score_variance(self, residuals: Vector) -> float:
        """The variance of a row's score, which the model fixes.

        An early event has a huge working residual, but next to no weight.
        """
        return self.min_noise

    def null_intercept(self) -> float:
        return 0.0

    @property
    def outcomes(self) -> Outcomes:
        return replace(
            super().outcomes, offset=self.offset, weights=self.times.weights, times=self.times
        )

    def goodness(self, eta: Vector) -> Goodness:
        eta = eta + self.offset
        return Goodness(
            deviance=self.times.deviance(eta),
            log_likelihood=self.times.log_likelihood(eta),
            residuals=self.times.score(eta) / self.times.weights,
        )

    def excess_events(self) -> Vector:
        return self.times.event - self.times.event.mean()

    def at_no_slopes(self) -> Self:
        residuals, weights = self._working(self.offset)
        return replace(self, y=residuals, weights=weights)

    def response_spread(self, spread: float) -> float:
        """The unit of `y` at which the noise is 1, as it is for events."""
        return float(self.all_weights.mean() ** -0.5)

    def linearised(self, slopes: Vector, centre: bool = True) -> Self:
        """The approximation at these slopes. With no intercept, it is always centred."""
        effects = self._effects(slopes)
        eta = self.offset + effects
        rows = self._rows_at(eta, effects, *self._working(eta))
        both = rows._within_strata(np.c_[rows.y, rows.x])
        return replace(rows, x=both[:, 1:], y=both[:, 0], effects=effects)

    def deviance(self, slopes: Vector) -> float:
        return self.times.deviance(self.offset + self._effects(slopes)) * self.min_noise

    def losses(self, residuals: Vector) -> Vector:
        """The deviance of all the rows' predictions together, divided equally among the rows."""
        totals = np.apply_along_axis(self.times.deviance, -1, self._predictor(residuals))
        return np.broadcast_to(totals[..., None] * self.min_noise / len(self.y), residuals.shape)

    def held_out_deviance(self, path: Matrix, train: Index, test: Index) -> Vector:
        deviances = self.times.held_out_deviance(self._effects(path), self.offset, train)
        return deviances * self.min_noise

    def trusted_step(self, slopes: Vector, wanted: Vector) -> tuple[float, float]:
        times = self.times
        eta = self.offset + self._effects(slopes)
        _, weights = self._working(eta)
        move = self._effects(wanted - slopes)
        move -= np.average(move, weights=weights)
        gradient = float(-2 * times.score(eta) @ move)
        curvature = float(move @ times.information_times(eta, move))
        share = trusted_share(lambda share: times.deviance(eta + share * move), gradient, curvature)
        return share, largest_move(move, weights)

    def with_strata_merged(self, shifts: Matrix, merged_into: Index) -> Self:
        times = replace(self.times, strata=merged_into[self.times.strata])
        return replace(self, x=self.x + shifts * self.constant[:, None], times=times)

    def separating_columns(self, x: Matrix) -> Mask:
        x = x / self.constant[:, None]
        failed = x[self.times.event > 0]
        low, high = failed.min(axis=0, initial=np.inf), failed.max(axis=0, initial=-np.inf)
        return (high <= x.min(axis=0) + 1e-9) | (low >= x.max(axis=0) - 1e-9)

    def with_firths_penalty(self, before: Self, slopes: Vector) -> Self:
        return replace(self, added_score=self._fitter().firths_score(self._effects(slopes)))

    def _maximum(self) -> CoxFit:
        fitter = self._fitter()
        slopes, unbounded = fitter.fit()
        return CoxFit(
            rows=self.linearised(slopes),
            intercept=0.0,
            known_slopes=slopes,
            separated=np.zeros(len(self.y), bool),
            fitter=fitter,
            unbounded=unbounded,
        )

    def _fitter(self) -> CoxFitter:
        x = self.x * (self.spread / self.constant)[:, None]
        return CoxFitter(times=self.times, x=x, offset=self.offset)

    def _working(self, eta: Vector) -> tuple[Vector, Vector]:
        times = self.times
        score = times.score(eta)
        expected = np.maximum(times.weights * times.event - score, MIN_VARIANCE * times.weights)
        return (score + self.added_score) / expected, expected

    def _within_strata(self, x: Matrix) -> Matrix:
        constant = self.constant[:, None]
        if not np.ptp(self.times.strata):
            return self._less_mean(x, None)
        strata = np.unique(self.times.strata, return_inverse=True)[1]
        means = cluster_totals(x * constant, strata) / cluster_totals(constant**2, strata)
        return x - constant * means[strata]
