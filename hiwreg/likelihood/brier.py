"""The Brier score of held-out survival times."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.likelihood.kaplan_meier import KaplanMeier, median_event_time
from hiwreg.likelihood.survival_times import SurvivalTimes


def brier_score(times: SurvivalTimes, eta: Vector, training: Index, held: Index) -> float:
    """The mean squared error of the risks by the median event time, under the training hazard.

    Each row whose outcome is known counts by 1 over its chance of being followed so far. One that
    enters late has its risk from then on.
    """
    horizon = median_event_time(times)
    censoring = KaplanMeier.of(replace(times, event=1 - times.event))
    test = times.take(held)
    sets = times.take(training).risk_sets(eta[training])
    steps = sets.events.steps
    strata, moments = sets.events.strata[steps], sets.events.times[steps]
    log_hazards = np.where(moments <= horizon, sets.log_hazards, -np.inf)
    logs = eta[held].copy()
    for stratum in np.unique(test.strata):
        rows, own = test.strata == stratum, strata == stratum
        to_come = np.r_[np.logaddexp.accumulate(log_hazards[own][::-1])[::-1], -np.inf]
        logs[rows] += to_come[np.searchsorted(moments[own], test.start[rows], "right")]
    risks = -np.expm1(-np.exp(np.minimum(logs, 300)))
    failed = (test.event > 0) & (test.stop <= horizon)
    known = (failed | (test.stop > horizon)) & (test.start < horizon)
    followed = np.where(failed, censoring.before(test.stop), censoring.at(np.array([horizon])))
    chances = followed / np.maximum(censoring.at(test.start), 1e-300)
    weights = known * test.weights / np.where(chances > 0, chances, 1.0)
    return float(weights @ (failed - risks) ** 2 / weights.sum()) if weights.any() else np.nan
