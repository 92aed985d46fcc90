"""The target's baseline hazard, and the rest that a record keeps of survival times."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.formula.survival import TIME_TOLERANCE
from hiwreg.likelihood.survival_times import SurvivalTimes

COARSE = (
    "The baseline hazard was coarsened. It is straight between round times at least five events "
    "apart, so its risks are not quite the original fit's."
)
#: Origins are multiples of this, so they are 0 unless a hazard is near to overflowing.
_ORIGIN_STEP = 200.0


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """The cumulative hazard Λ, by stratum and then by time."""

    strata: Index
    times: Vector
    #: The number of events since the time before.
    events: Index
    #: Λ; its variance if the slopes were known; and for each of `columns`, the integral of that
    #: standardised column's mean in the risk set, which is how Λ falls as its slope rises.
    values: Matrix
    columns: Index
    #: The linear predictor for which each time's `values` are stated.
    origins: Vector
    #: Λ rises at this time in one step, and not in a straight line from the time before.
    is_step: Mask
    #: Its times are knots, with at least five events from each to the next.
    is_coarse: bool = False

    @classmethod
    def of(cls, times: SurvivalTimes, eta: Vector, z: Matrix, columns: Index) -> Self:
        """`z` is the standardised design."""
        sets, events = times.risk_sets(eta), times.events
        logs, strata = sets.log_hazards, events.strata[events.steps]
        parts = np.split(logs, np.flatnonzero(np.diff(strata)) + 1)
        totals = np.concatenate([np.logaddexp.accumulate(part) for part in parts])
        origins = -_ORIGIN_STEP * np.round(totals[np.cumsum(events.counts) - 1] / _ORIGIN_STEP)
        hazards = np.exp(logs + origins[events.steps])
        rises = np.c_[np.ones(len(logs)), hazards / sets.weights, sets.means(z[:, columns])]
        values = events.by_step(hazards[:, None] * rises)
        changes = np.flatnonzero((np.diff(events.strata) != 0) | (np.diff(origins) != 0)) + 1
        for first, last in pairwise([0, *changes.tolist(), len(values)]):
            if first and events.strata[first] == events.strata[first - 1]:
                values[first] += _restated(values[first - 1], origins[first] - origins[first - 1])
            values[first:last] = np.cumsum(values[first:last], axis=0)
        return cls(
            strata=events.strata,
            times=events.times,
            events=events.counts,
            values=values,
            columns=columns,
            origins=origins + 0.0,
            is_step=np.ones(len(origins), bool),
        )

    def at(self, stratum: int, times: Vector) -> tuple[Matrix, Vector]:
        """The `values` and the `origins` at each of these times."""
        own = slice(*np.searchsorted(self.strata, [stratum, stratum + 1]).tolist())
        knots = np.r_[0.0, self.times[own]]
        values = np.vstack([np.zeros(self.values.shape[1]), self.values[own]])
        origins = np.r_[self.origins[own][:1].sum(), self.origins[own]]
        passed = np.searchsorted(self.times[own], times * (1 + TIME_TOLERANCE), "right")
        is_between = ~np.r_[self.is_step[own], True][passed] & (times > knots[passed])
        following = passed + is_between
        before = _restated(values[passed], origins[following] - origins[passed])
        shares = is_between * (times - knots[passed]).clip(0, 1e300)
        shares /= np.where(is_between, knots[following] - knots[passed], 1.0)
        return before + shares[:, None] * (values[following] - before), origins[following]

    def log_hazards(self, stratum: int, times: Vector) -> Vector:
        """log Λ at a linear predictor of 0."""
        values, origins = self.at(stratum, times)
        return np.log(np.maximum(values[:, 0], 1e-300)) - origins


def _restated(values: Matrix, shifts: Vector) -> Matrix:
    """For linear predictors that are higher by these shifts. The variance goes as Λ²."""
    powers = 1 + (np.arange(values.shape[-1]) == 1)
    return values * np.exp(np.multiply.outer(shifts, powers))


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
    #: By stratum, the last time at which any target row was seen. A shared file has an earlier
    #: time, or 0 if it has no baseline for that stratum.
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
