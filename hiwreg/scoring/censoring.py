"""Survival times as events by a given time, with inverse probability of censoring weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.likelihood.survival_times import TIME_TOLERANCE, SurvivalTimes
from hiwreg.scoring.influence_values import Statistic


@dataclass(frozen=True, kw_only=True)
class EventsByTime:
    """A row whose outcome is known counts by 1 over its chance of being followed so far.

    That chance is Kaplan and Meier's, with censoring as the event. At a tie the events come first,
    so a row that is censored at the given time is known to have had none by then.
    """

    y: Vector
    #: 0 for a row that was censored earlier, or that entered later.
    weights: Vector
    #: The rows' own weights, and the rows that were censored before the time.
    row_weights: Vector
    censored: Mask
    #: For each row, the places of the first time of censoring that it outlasted and of the next.
    first: Index
    last: Index
    #: For each time of censoring: the weight that was censored then, and that which outlasted it.
    lost: Vector
    kept: Vector

    @classmethod
    def of(cls, times: SurvivalTimes, time: float) -> Self:
        stop = np.where(np.abs(times.stop - time) <= TIME_TOLERANCE * time, time, times.stop)
        censored = (times.event == 0) & (stop < time)
        moments, places = np.unique(stop[censored], return_inverse=True)
        first, last = np.searchsorted(moments, times.start, "right"), np.searchsorted(moments, stop)
        lost = np.bincount(places, times.weights[censored], len(moments)).astype(float)
        kept = np.maximum(_totals(first, last, times.weights, len(moments)), 1e-9 * lost)
        logs = np.r_[0, np.cumsum(np.log1p(lost / kept))]
        known = ~censored & (times.start < time)
        return cls(
            y=1.0 * ((times.event > 0) & (stop <= time)),
            weights=times.weights * known * np.exp(logs[last] - logs[first]),
            row_weights=times.weights,
            censored=censored,
            first=first,
            last=last,
            lost=lost,
            kept=kept,
        )

    def with_censoring(self, statistic: Statistic) -> Statistic:
        """A statistic under `weights`, with each row's influence on those weights added."""
        passing = _totals(self.first, self.last, statistic.influences, len(self.lost))
        rises = passing / (self.lost + self.kept)
        falls = np.r_[0, np.cumsum(rises * self.lost / self.kept)]
        through = np.r_[rises, 0][self.last] * self.censored - falls[self.last] + falls[self.first]
        return Statistic(statistic.estimate, statistic.influences + self.row_weights * through)


def _totals(first: Index, last: Index, values: Vector, size: int) -> Vector:
    """For each place, the sum of the values of the rows with first ≤ place < last."""
    steps = np.bincount(first, values, size + 1) - np.bincount(last, values, size + 1)
    return np.cumsum(steps, dtype=float)[:-1]
