"""Scores one method's predictions over repeated splits of the same rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.measures import measure, measure_by_time
from hiwreg.scoring.people import People

#: The measures of discrimination and overall error that a comparison has beside its own error.
_FURTHER = ("auc", "brier", "concordance")


def split_scores(
    outcomes: Outcomes,
    effects: Vector,
    train: Index,
    test: Index,
    people: People | None,
    horizons: Mapping[float, EventsByTime],
) -> dict[str, float]:
    """The held-out rows' measures by name, the error first. `effects` lack the offset.

    `horizons` has what all the `people` show by each time, since all show how they were censored.
    """
    family, eta, held = outcomes.family, effects + outcomes.offset, outcomes.take(test)
    names = [name for name in family.measures if name in (family.error_name.lower(), *_FURTHER)]
    scores = {name: measure(name, held, eta[test]).estimate for name in names}
    if (times := outcomes.times) is None or people is None:
        return scores
    deviance = times.held_out_deviance(effects, outcomes.offset, train)
    scores = {"deviance": float(deviance) / (len(test) * times.weights.mean()), **scores}
    baseline = Baseline.of(times.take(train), eta[train], np.empty((len(train), 0)), train[:0])
    for time, of_all in horizons.items():
        known = replace(of_all, weights=of_all.weights * np.isin(people.first_rows, test))
        risks = baseline.risks(people.times, eta[people.first_rows], time)
        brier = measure_by_time("brier", people.outcomes, known, risks)
        scores["brier" if len(horizons) == 1 else f"brier at {time:.6g}"] = brier.estimate
    return scores


def pooled_calibration_slope(outcomes: Outcomes, effects: Matrix, tests: Sequence[Index]) -> float:
    """One slope for the held-out rows of all the splits, which have a row of `effects` each.

    Only the differences within a split count. Its mean prediction moves against its mean response,
    since those rows were taken from the fit.
    """
    held = outcomes.take(np.concatenate(tests))
    split = np.repeat(np.arange(len(tests)), [*map(len, tests)])
    eta = held.offset + effects[split, np.concatenate(tests)]
    means = np.bincount(split, held.weights * (eta - held.exposure)) / np.bincount(
        split, held.weights
    )
    held = replace(held, exposure=held.exposure + means[split], cov_type="nonrobust", groups=None)
    if held.times is not None:
        strata = held.times.strata * len(tests) + split
        held = replace(held, times=replace(held.times, strata=strata))
    return measure("calibration_slope", held, eta).estimate


def check_horizon(times: SurvivalTimes, time: float, whose: str) -> None:
    """Risks by this time can be scored only if some rows have had the event and some have not."""
    known = EventsByTime.of(times, time)
    if not known.weights @ (1 - known.y):
        raise HIWError(
            f"{whose}: no row was followed to time {time:.6g} without an event, as the follow-up "
            f"ends at {times.stop.max():.6g}. Lower times=, in the target's unit."
        )
    if not known.y.any():
        raise HIWError(
            f"{whose}: no row has had the event by time {time:.6g}, as the first is at "
            f"{times.stop[times.event > 0].min():.6g}. Raise times=, in the target's unit."
        )
