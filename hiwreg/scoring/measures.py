"""The measures that `evaluate` and `compare` report. docs/validation.md defines them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.scoring.calibration import calibration_slope
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.concordance import concordance
from hiwreg.scoring.influence_values import (
    Statistic,
    auc,
    degrees_of_freedom,
    mean,
    ratio,
    unit_count,
    variance,
)

#: The values that a measure can take, where they have a limit.
_RANGES = {
    **dict.fromkeys(("auc", "brier", "concordance"), (0.0, 1.0)),
    **dict.fromkeys(("mse", "deviance"), (0.0, np.inf)),
    "r_squared": (-np.inf, 1.0),
}


class Measure(NamedTuple):
    """An estimate, its standard error, and the degrees of freedom of its interval."""

    name: str
    estimate: float
    error: float
    df: float
    #: For the chance that an event outranks another row: the independent units of each kind.
    pairs: tuple[float, float] | None = None

    def limits(self, critical_value: float) -> Vector:
        """Wald's interval, cut to the measure's range. That of a ratio is made for its log."""
        reach = critical_value * self.error * np.array([-1, 1])
        if self.name == "observed_expected":
            return self.estimate * np.exp(reach / (self.estimate or np.nan))
        limits = np.clip(self.estimate + reach, *_RANGES.get(self.name, (-np.inf, np.inf)))
        if self.pairs is not None and min(self.pairs) > 0 and np.isfinite(critical_value):
            # Near a perfect order the influences vanish. No order shows more than a perfect one.
            least = _least_if_perfect(*self.pairs, critical_value)
            limits = np.array([np.minimum(limits[0], least), np.maximum(limits[1], 1 - least)])
        return limits


def newcombe_variance(auc: float, events: float, others: float) -> float:
    """The variance of an AUC that is estimated from so many of each outcome (Newcombe, 2006)."""
    shared = ((events + others) / 2 - 1) * ((1 - auc) / (2 - auc) + auc / (1 + auc))
    return auc * (1 - auc) * (1 + max(shared, 0)) / (events * others)


def _least_if_perfect(events: float, others: float, critical_value: float) -> float:
    """The lower limit for an AUC of 1: the score limit under Newcombe's variance."""
    from scipy.optimize import brentq

    def excess(auc: float) -> float:
        return 1 - auc - critical_value**2 * newcombe_variance(auc, events, others) / (1 - auc)

    return float(brentq(excess, 0, 1 - 1e-15))


def measure(name: str, outcomes: Outcomes, eta: Vector) -> Measure:
    """One of the family's `measures`, of linear predictors that include any offset."""
    if name == "calibration_slope":
        return Measure(name, *calibration_slope(outcomes, eta))
    if name == "concordance":
        assert outcomes.times is not None
        estimate, influences = concordance(outcomes.times, eta)
        found = _measure(name, estimate, variance(influences, outcomes, False), outcomes)
        events = unit_count(outcomes.take(outcomes.y > 0)) / 2  # as at the median event
        return found._replace(pairs=(events, unit_count(outcomes) - events))
    family = outcomes.family
    assert isinstance(family, ExponentialFamily)
    if family.max_mean == 1 and (outcomes.y % 1).any():  # its rows are shares of their trials
        if name == "deviance" and outcomes.has_frequencies:
            outcomes = replace(outcomes, cov_type="HC1")
        elif name != "deviance":
            outcomes, rows = _by_outcome(outcomes)
            eta = eta[rows]
    y, weights = outcomes.y, outcomes.weights
    if name in ("mse", "deviance"):
        estimate, influences = mean(family.deviance(y, eta), weights)
    else:
        estimate, influences = _statistic(name, y, family.mean(eta), eta, weights)
    total = variance(influences, outcomes)
    if name == "auc" and outcomes.groups is None:  # DeLong's, which corrects each outcome's part
        total = sum(variance(influences[rows], outcomes.take(rows)) for rows in (y > 0, y == 0))
    return _measure(name, estimate, total, outcomes, (y > 0, y == 0))


def measure_by_time(name: str, outcomes: Outcomes, known: EventsByTime, risks: Vector) -> Measure:
    """One of the family's `measures_by_time`, of each row's risk by the time of `known`."""
    if name == "observed_expected":  # every row that has entered has a risk, censored or not
        observed = known.with_censoring(mean(known.y, known.weights))
        entered = known.censored | (known.weights > 0)
        estimate, influences = ratio(observed, mean(risks, outcomes.weights * entered))
    else:
        scores = np.log(np.maximum(risks, 1e-300))
        statistic = _statistic(name, known.y, risks, scores, known.weights)
        estimate, influences = known.with_censoring(statistic)
    kinds = ((known.y > 0) & (known.weights > 0), (known.y == 0) & (known.weights > 0))
    return _measure(name, estimate, variance(influences, outcomes), outcomes, kinds)


def _statistic(name: str, y: Vector, means: Vector, scores: Vector, weights: Vector) -> Statistic:
    """`means` are the predictions, and `scores` put them in order without loss to rounding."""
    if name == "auc":
        return auc(y, scores, weights)
    if name == "mean_error":
        return mean(y - means, weights)
    if name == "observed_expected":
        return ratio(mean(y, weights), mean(means, weights))
    squares = mean((y - means) ** 2, weights)
    if name == "brier":
        return squares
    assert name == "r_squared"
    unexplained = ratio(squares, mean((y - mean(y, weights).estimate) ** 2, weights))
    return Statistic(1 - unexplained.estimate, -unexplained.influences)


def _measure(
    name: str,
    estimate: float,
    variance: float,
    outcomes: Outcomes,
    kinds: tuple[Mask, Mask] | None = None,
) -> Measure:
    """`kinds` are the rows with the event and those without, which an AUC compares."""
    pairs = None
    if name == "auc" and kinds is not None:
        pairs = unit_count(outcomes.take(kinds[0])), unit_count(outcomes.take(kinds[1]))
    return Measure(name, estimate, float(np.sqrt(variance)), degrees_of_freedom(outcomes), pairs)


def _by_outcome(outcomes: Outcomes) -> tuple[Outcomes, Index]:
    """Each row of trials as one of its events and one of its others; and the row that each was."""
    size = len(outcomes.y)
    weights = np.r_[outcomes.weights * outcomes.y, outcomes.weights * (1 - outcomes.y)]
    kept = np.flatnonzero(weights)
    if outcomes.groups is None and not outcomes.has_frequencies:  # the two were sampled as one
        outcomes = replace(outcomes, groups=np.arange(size))
    rows = kept % size
    return replace(outcomes.take(rows), y=1.0 * (kept < size), weights=weights[kept]), rows
