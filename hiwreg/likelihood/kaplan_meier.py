"""Kaplan and Meier's curve."""

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.likelihood.survival_times import SurvivalTimes


@dataclass(frozen=True, kw_only=True)
class KaplanMeier:
    """The survival curve of all strata together. Each array begins before any event."""

    times: Vector
    survival: Vector

    @classmethod
    def of(cls, times: SurvivalTimes) -> "KaplanMeier":
        pooled = replace(times, strata=0 * times.strata, ties="breslow")
        sets = pooled.risk_sets(np.zeros(len(times.stop)))
        events = sets.events
        shares = np.minimum(events.by_step(np.exp(sets.log_hazards)), 1)
        return cls(times=np.r_[-np.inf, events.times], survival=np.r_[1, np.cumprod(1 - shares)])

    def before(self, times: Vector) -> Vector:
        return self.survival[np.maximum(np.searchsorted(self.times, times) - 1, 0)]


def median_event_time(times: SurvivalTimes) -> float:
    return float(np.median(times.stop[times.event > 0]))
