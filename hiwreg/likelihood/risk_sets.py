"""Sums over the rows that are at risk at each event, for curves and for tests over time."""

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.survival_times import SurvivalTimes


class RiskSets:
    """A *step* is a stratum's distinct event time. Events are in the order of their steps.

    As in Efron's method, tied events share their mean weight, and leave the risk set by degrees.
    """

    def __init__(self, times: SurvivalTimes, eta: Vector) -> None:
        distinct, ranks = np.unique(np.r_[times.start, times.stop], return_inverse=True)
        starts, stops = ranks.reshape(2, -1) + times.strata * len(distinct)
        rows = np.flatnonzero(times.event)
        #: The row of each event, and its step.
        self.rows = rows[np.argsort(stops[rows], kind="stable")]
        keys, self._first, self.steps, self.counts = np.unique(
            stops[self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.strata = times.strata[self.rows[self._first]]
        self.times = times.stop[self.rows[self._first]]
        # A row is at risk from its first step up to, but not at, its last.
        self._entries = np.searchsorted(keys, starts, "right")
        self._exits = np.searchsorted(keys, stops, "right")
        places = np.arange(len(rows)) - self._first[self.steps]
        self._gone = places / self.counts[self.steps] * (times.ties == "efron")
        self.weights = (self.by_step(times.weights[self.rows]) / self.counts)[self.steps]
        self._risks = times.weights * np.exp(np.minimum(eta, 300))
        #: For each event, the total risk; and what it adds to the cumulative hazard at η = 0.
        self.totals = np.maximum(self._sums(self._risks[:, None])[:, 0], 1e-150)
        self.hazards = self.weights / self.totals

    def by_step(self, values: Matrix) -> Matrix:
        """The sums of values that each event has."""
        return np.add.reduceat(values, self._first) if len(values) else values

    def cumulative(self, values: Matrix) -> Matrix:
        """Those sums, accumulated within each stratum."""
        parts = np.split(self.by_step(values), np.flatnonzero(np.diff(self.strata)) + 1)
        return np.concatenate([np.cumsum(part, axis=0) for part in parts])

    def means(self, x: Matrix) -> Matrix:
        """For each event, the columns' means in its risk set, with each row counted by its risk."""
        return self._sums(x * self._risks[:, None]) / self.totals[:, None]

    def information(self, x: Matrix, multiples: Vector) -> Matrix:
        """The sum over the events of a multiple of the columns' covariance in the risk set."""
        hazards = self.hazards * multiples
        totals = np.r_[0, np.cumsum(self.by_step(hazards))]
        exposures = totals[self._exits] - totals[self._entries]
        exposures[self.rows] -= self.by_step(hazards * self._gone)[self.steps]
        means = self.means(x)
        return (x.T * (self._risks * exposures)) @ x - (
            means.T * (self.weights * multiples)
        ) @ means

    def _sums(self, values: Matrix) -> Matrix:
        changes = np.zeros((len(self.times) + 1, values.shape[1]))
        present = self._entries < self._exits
        np.add.at(changes, self._exits[present], values[present])
        np.subtract.at(changes, self._entries[present], values[present])
        at_risk = np.cumsum(changes[::-1], axis=0)[::-1][1:]
        tied = self.by_step(values[self.rows])
        return at_risk[self.steps] - self._gone[:, None] * tied[self.steps]


@dataclass(frozen=True, kw_only=True)
class KaplanMeier:
    """Over all strata together. Each array begins with the value before any event."""

    times: Vector
    survival: Vector
    #: Greenwood's variance of its logarithm.
    variances: Vector

    @classmethod
    def of(cls, times: SurvivalTimes) -> "KaplanMeier":
        pooled = replace(times, strata=0 * times.strata, ties="breslow")
        sets = RiskSets(pooled, np.zeros(len(times.stop)))
        shares = np.minimum(sets.by_step(sets.hazards), 1)
        left = sets.by_step(sets.totals) / sets.counts * (1 - shares)
        return cls(
            times=np.r_[-np.inf, sets.times],
            survival=np.r_[1, np.cumprod(1 - shares)],
            variances=np.r_[0, np.cumsum(shares / np.maximum(left, 1e-300))],
        )

    def at(self, times: Vector) -> Vector:
        return self.survival[np.searchsorted(self.times, times, "right") - 1]

    def before(self, times: Vector) -> Vector:
        return self.survival[np.maximum(np.searchsorted(self.times, times) - 1, 0)]


def median_event_time(times: SurvivalTimes) -> float:
    return float(np.median(times.stop[times.event > 0]))
