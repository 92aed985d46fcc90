"""The intervals and tests of fits that were made under format versions 1 and 2.

Each value is tested on the target's own estimate, and the sources say which tail gets more of α
(Yu and Hoff, 2018; Hoff, 2022). Those files hold what the split is computed from, so the
constants here are part of their format.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.inference.joint import JointEstimate, dense
from hiwreg.estimator.inference.wald import WaldStatistics, check_alpha

#: The split of α is constant between these distances from the sources' value, in standard errors.
#: Beyond the last it is even again, since either split would reject there if they were right.
DISTANCES = np.array([0.0, 0.15, 0.4, 0.8, 1.5, 3.2])
#: How far the target may be from the sources, as multiples of its own sampling variance, and
#: the probability of each beforehand.
SPREADS = np.array([0.0, 0.5, 2.0, 8.0, 32.0, 1000.0])
CHANCES = np.array([0.35, 0.2, 0.15, 0.1, 0.1, 0.1])
#: The most of α that one tail gets. More would gain little, and cost much if the sources erred.
MAX_SHARE = 0.97
#: At the 5% level, the best split has log odds of about this × distance / prior variance.
_STEEPNESS = 5.0


@dataclass(frozen=True, kw_only=True)
class UnequalTailStatistics(WaldStatistics):
    #: Where the sources put each quantity, in standard errors from the estimate behind the test.
    modes: Vector
    #: For each stretch of `DISTANCES`, the share of α for the tail toward the sources' value.
    #: With no columns, the split is even.
    shares: Matrix

    def t_values(self, null: Vector | float = 0.0) -> Vector:
        """The reported estimate over the other one's error, as versions 1 and 2 had it."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.estimates - null) / self.errors

    def limits(self, alpha: float) -> Matrix:
        """The least interval that holds every value that is not rejected, and both estimates."""
        from scipy.special import stdtrit

        check_alpha(alpha)
        starts, ends, low_tail = self._stretches()
        low = np.maximum(starts, stdtrit(self.df, alpha * (1 - low_tail)))
        high = np.minimum(ends, -stdtrit(self.df, alpha * low_tail))
        empty = low > high
        reach = (
            np.where(empty, 0, low).min(1, initial=0),
            np.where(empty, 0, high).max(1, initial=0),
        )
        lower, upper = (self.offsets + distance * self.errors for distance in reach)
        return self.estimates[:, None] + np.c_[np.minimum(lower, 0), np.maximum(upper, 0)]

    def p_values(self, null: Vector | float = 0.0) -> Vector:
        """The largest α at which the interval still holds `null`."""
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            distance = (null - self.estimates - self.offsets) / self.errors
        starts, ends, tail = self._stretches()
        below = (distance < 0)[:, None]  # is the mirror image of above
        starts, ends = np.where(below, -ends, starts), np.where(below, -starts, ends)
        tail = np.where(below, 1 - tail, tail)
        starts = np.maximum(starts, np.abs(distance)[:, None])
        likeliest = np.clip(tail, stdtr(self.df, -ends), stdtr(self.df, -starts))
        p = np.minimum(likeliest / tail, (1 - likeliest) / (1 - tail))
        p = np.where(starts > ends, 0, p).max(axis=1)
        between = (null - self.estimates) * (null - self.estimates - self.offsets) <= 0
        return np.where(np.isnan(self.errors), np.nan, np.where(between, 1.0, p))

    def _stretches(self) -> tuple[Matrix, Matrix, Matrix]:
        """The stretches' ends, in standard errors from the test's estimate; and the share of α with
        which a value there is rejected for being too high."""
        edges = np.r_[-DISTANCES[:0:-1], DISTANCES] if self.shares.shape[1] else np.zeros(0)
        edges = self.modes[:, None] + np.r_[-np.inf, edges, np.inf]
        if not self.shares.shape[1]:
            return edges[:, :1], edges[:, 1:], np.full((1, 1), 0.5)
        even = np.full(len(edges), 0.5)
        return edges[:, :-1], edges[:, 1:], np.c_[even, 1 - self.shares[:, ::-1], self.shares, even]


@dataclass(frozen=True)
class TailPrior:
    """The sources' view, in directions in which the target's estimates are independent."""

    #: Coefficients × directions: the part of the covariance's square root that the sources span.
    root: Matrix
    #: In each direction, the sources' precision, and the target's estimate less theirs.
    precisions: Vector
    differences: Vector

    def split(self, combinations: Matrix, errors: Vector) -> tuple[Vector, Matrix]:
        """The `modes` and the `shares` of these combinations of coefficients."""
        unit = combinations @ self.root / np.where(errors > 0, errors, np.inf)[:, None]
        weights = 1 / (1 + SPREADS + 1 / self.precisions[:, None])
        # For each spread: the precision with which all else predicts the estimate, and its pull.
        precision = np.maximum(unit**2 @ weights, 1e-12)
        pull = unit @ (weights * self.differences[:, None])
        squares = self.differences**2 @ weights - pull**2 / precision
        log_chances = np.log(CHANCES) + (np.log(weights).sum(0) - np.log(precision) - squares) / 2
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)

        modes = -(chances * pull).sum(axis=1) / (chances * precision).sum(axis=1)
        variances = np.maximum(1 / precision - 1, 1e-3)[:, :, None]
        log_odds = _STEEPNESS * (DISTANCES[1:] + DISTANCES[:-1]) / 2 / variances
        shares = np.minimum(1 / (1 + np.exp(-log_odds)), MAX_SHARE)
        return modes, (chances[:, :, None] * shares).sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class UnequalTailEstimate(JointEstimate):
    #: Without one the tails are equal.
    tail_prior: TailPrior | None

    def statistics(self, combinations: Any, estimates: Vector, df: float) -> WaldStatistics:
        wald = super().statistics(combinations, estimates, df)
        modes: Vector = np.zeros(len(estimates))
        shares: Matrix = np.zeros((len(estimates), 0))
        if self.tail_prior is not None:
            modes, shares = self.tail_prior.split(dense(combinations[:, self.block]), wald.errors)
        return UnequalTailStatistics(**vars(wald), modes=modes, shares=shares)

    def without_sources(self) -> JointEstimate:
        return replace(self, tail_prior=None)
