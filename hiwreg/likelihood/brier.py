"""The Brier score of held-out survival times."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.likelihood.risk_sets import KaplanMeier, RiskSets, median_event_time
from hiwreg.likelihood.survival_times import SurvivalTimes


def brier_score(times: SurvivalTimes, eta: Vector, training: Index, held: Index) -> float:
    """The mean squared error of the risks by the median event time, under the training hazard.

    Each row whose outcome is known counts by 1 over its chance of being followed so far. One that
    enters late has its risk from then on.
    """
    horizon = median_event_time(times)
    censoring = KaplanMeier.of(replace(times, event=1 - times.event))
    eta = eta - eta.mean()
    sets = RiskSets(times.take(training), eta[training])
    test = times.take(held)
    eta = eta[held]
    hazards = sets.by_step(sets.hazards) * (sets.times <= horizon)
    exposures = np.zeros(len(eta))
    for stratum in np.unique(test.strata):
        rows, steps = test.strata == stratum, sets.strata == stratum
        totals = np.r_[0, np.cumsum(hazards[steps])]
        entries = np.searchsorted(sets.times[steps], test.start[rows], "right")
        exposures[rows] = totals[-1] - totals[entries]
    risks = -np.expm1(-exposures * np.exp(np.minimum(eta, 300)))
    failed = (test.event > 0) & (test.stop <= horizon)
    known = (failed | (test.stop > horizon)) & (test.start < horizon)
    followed = np.where(failed, censoring.before(test.stop), censoring.at(np.array([horizon])))
    chances = followed / np.maximum(censoring.at(test.start), 1e-300)
    weights = known * test.weights / np.where(chances > 0, chances, 1.0)
    return float(weights @ (failed - risks) ** 2 / weights.sum()) if weights.any() else np.nan
