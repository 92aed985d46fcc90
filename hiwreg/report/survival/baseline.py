"""The target's baseline hazard, and the rest that a record keeps of survival times."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.formula.survival import TIME_TOLERANCE
from hiwreg.likelihood.risk_sets import RiskSets
from hiwreg.likelihood.survival_times import SurvivalTimes

#: A coarse baseline has its points at round times, at most this many in each stratum, and at least
#: this many events between any two.
MAX_COARSE_POINTS = 100
MIN_COARSE_EVENTS = 5
COARSE = (
    "The baseline hazard was coarsened, so that it gives away no event's time. It is straight "
    f"between round times at least {MIN_COARSE_EVENTS} events apart, so risks differ a little from "
    "the original fit's."
)


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The cumulative hazard Λ at a linear predictor of 0, by stratum and then by time."""

    strata: Index
    times: Vector
    #: The number of events since the time before.
    events: Index
    #: Λ; its variance if the slopes were known; and for each of `columns`, the integral of that
    #: standardised column's mean in the risk set, which is how Λ falls as its slope rises.
    values: Matrix
    columns: Index
    #: It is straight between its times, which are no events' own. Otherwise it rises in steps.
    is_coarse: bool = False

    @classmethod
    def of(cls, times: SurvivalTimes, eta: Vector, z: Matrix, columns: Index) -> Self:
        """`z` is the standardised design."""
        sets = RiskSets(times, eta)
        parts = np.c_[np.ones(len(sets.totals)), 1 / sets.totals, sets.means(z[:, columns])]
        values = sets.cumulative(sets.hazards[:, None] * parts)
        return cls(
            strata=sets.strata, times=sets.times, events=sets.counts, values=values, columns=columns
        )

    def at(self, strata: Index, time: float) -> Matrix:
        """The `values` for each of these strata."""
        distinct, places = np.unique(strata, return_inverse=True)
        values = np.zeros((len(distinct), self.values.shape[1]))
        for row, stratum in zip(values, distinct.tolist(), strict=True):
            first, last = np.searchsorted(self.strata, [stratum, stratum + 1]).tolist()
            passed = np.searchsorted(self.times[first:last], time * (1 + TIME_TOLERANCE), "right")
            following = first + int(passed)
            if passed:
                row += self.values[following - 1]
            if self.is_coarse and following < last:
                before = self.times[following - 1] if passed else 0.0
                share = max(time - before, 0) / (self.times[following] - before)
                row += share * (self.values[following] - row)
        return values[places]

    def coarsened(self, ends: dict[int, float], keeps_means: bool) -> Self:
        """Up to each stratum's end of follow-up."""
        points = []
        for stratum, end in ends.items():
            own = self.strata == stratum
            grid = round_times(end)
            totals = np.r_[0, np.cumsum(self.events[own])]
            totals = totals[np.searchsorted(self.times[own], grid, "right")]
            before = 0
            for time, total in zip(grid.tolist(), totals.tolist(), strict=True):
                if min(total - before, totals[-1] - total) >= MIN_COARSE_EVENTS or time == grid[-1]:
                    points.append((stratum, time, total - before))
                    before = total
        strata, times, events = np.reshape(points, (-1, 3)).T
        values = [self.at(np.array([stratum]), time)[0] for stratum, time, _ in points]
        columns = self.columns if keeps_means else self.columns[:0]
        return replace(
            self,
            columns=columns,
            strata=strata.astype(int),
            times=times,
            events=events.astype(int),
            values=np.reshape(values, (len(points), self.values.shape[1]))[:, : 2 + len(columns)],
            is_coarse=True,
        )


def round_times(end: float) -> Vector:
    """Evenly spaced, up to the last that is not after the `end`."""
    if end <= 0:
        return np.zeros(0)
    digits = int(np.floor(np.log10(end / MAX_COARSE_POINTS)))
    step = next(s for m in (1, 2, 5, 10) if end / (s := m * 10.0**digits) <= MAX_COARSE_POINTS)
    return np.round(step * np.arange(1, int(end / step + 1e-9) + 1), -digits)


@dataclass(frozen=True, kw_only=True)
class HazardsTest:
    """R's `cox.zph`: the χ² of each term, and then of all."""

    terms: list[str]
    statistics: Vector
    df: Index


@dataclass(frozen=True, kw_only=True)
class SurvivalRecord:
    #: What is taken from each row's linear predictor, so that the target's have mean 0.
    centre: float
    #: By stratum, the last time at which any target row was seen.
    follow_up: dict[int, float]
    #: At the reported slopes; and at the target's own, if those are other ones.
    baseline: Baseline
    own_baseline: Baseline | None
    ties: str
    concordance: float
    #: None if the target has too few rows for it.
    hazards_test: HazardsTest | None
    #: The fitted rows' times; and their design, unless it is large.
    times: SurvivalTimes | None
    x: Matrix | None

    def coarsened(self, keeps_means: bool) -> Self:
        """With no row's own time. The risk sets' means go wherever the covariances do."""
        ends = self.follow_up
        return replace(
            self,
            follow_up={k: float(round_times(end).max(initial=0)) for k, end in ends.items()},
            baseline=self.baseline.coarsened(ends, keeps_means),
            own_baseline=self.own_baseline and self.own_baseline.coarsened(ends, keeps_means),
            times=None,
            x=None,
        )
