"""The baseline hazard of a Cox model, and the risks that it gives."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.survival_times import TIME_TOLERANCE, SurvivalTimes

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
    #: Whether the times are knots, with at least five events from each to the next.
    is_coarse: bool = False

    @classmethod
    def of(cls, times: SurvivalTimes, eta: Vector, z: Matrix, columns: Index) -> Self:
        """The estimate at these linear predictors. `z` is the standardised design."""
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

    @classmethod
    def unknown(cls) -> Self:
        """The baseline of rows with no event, which has no time."""
        none, places = np.zeros(0), np.arange(0)
        whole: Any = dict.fromkeys(("strata", "events", "columns"), places)
        return cls(times=none, values=np.zeros((0, 2)), origins=none, is_step=none > 0, **whole)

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
        """The log cumulative hazard by each of these times, at a linear predictor of 0."""
        values, origins = self.at(stratum, times)
        return np.log(np.maximum(values[:, 0], 1e-300)) - origins

    def risks(self, rows: SurvivalTimes, eta: Vector, time: float) -> Vector:
        """Each row's chance of an event by this time, given that it had none before its start."""
        hazards = np.zeros(len(eta))
        for stratum in np.unique(rows.strata).tolist():
            own = rows.strata == stratum
            whole, starts = self.log_hazards(stratum, np.array([time])), rows.start[own]
            before = np.where(starts >= 0, self.log_hazards(stratum, starts.clip(0, time)), -np.inf)
            hazards[own] = np.exp(np.minimum(eta[own] + whole, 300)) * -np.expm1(before - whole)
        return -np.expm1(-hazards)


def _restated(values: Matrix, shifts: Vector) -> Matrix:
    """A baseline's values for linear predictors that are higher by these shifts."""
    powers = 1 + (np.arange(values.shape[-1]) == 1)
    return values * np.exp(np.multiply.outer(shifts, powers))
