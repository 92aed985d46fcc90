"""Intervals and p-values for single quantities, from a t test whose two tails may be unequal.

Each value is tested on an estimate that uses the target alone, so the test keeps its level however
α is split. The sources only say which tail deserves more (Yu and Hoff, 2018; Hoff, 2022).
"""

import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError

#: The split of α is constant between these distances from the sources' value, in standard errors.
#: Beyond the last it is even again, since either split would reject there if they were right.
DISTANCES = np.array([0.0, 0.15, 0.4, 0.8, 1.5, 3.2])


@dataclass(frozen=True)
class Statistics:
    #: What the fit reports, and how far from it the estimate behind the test is.
    estimates: Vector
    offsets: Vector
    errors: Vector
    df: float
    #: Where the sources put each quantity, in standard errors from the estimate behind the test.
    modes: Vector
    #: For each stretch of `DISTANCES`, the share of α for the tail toward the sources' value.
    #: With no columns, the split is even.
    shares: Matrix

    @classmethod
    def even(cls, estimates: Vector, offsets: Vector, errors: Vector, df: float) -> Self:
        count = len(estimates)
        return cls(estimates, offsets, errors, df, np.zeros(count), np.zeros((count, 0)))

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
        """Their ends, in standard errors from the test's estimate; and the share of α with which
        a value there is rejected for being too high."""
        edges = np.r_[-DISTANCES[:0:-1], DISTANCES] if self.shares.shape[1] else np.zeros(0)
        edges = self.modes[:, None] + np.r_[-np.inf, edges, np.inf]
        if not self.shares.shape[1]:
            return edges[:, :1], edges[:, 1:], np.full((1, 1), 0.5)
        even = np.full(len(edges), 0.5)
        return edges[:, :-1], edges[:, 1:], np.c_[even, 1 - self.shares[:, ::-1], self.shares, even]


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise HIWError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def critical_value(alpha: float, df: float) -> float:
    """The two-sided t quantile."""
    from scipy.special import stdtrit

    check_alpha(alpha)
    return float(-stdtrit(df, alpha / 2))
