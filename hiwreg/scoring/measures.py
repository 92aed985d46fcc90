"""The measures that `evaluate` and `compare` report. docs/validation.md defines them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.scoring.calibration import calibration_slope
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.concordance import concordance
from hiwreg.scoring.influence_values import Statistic, auc, mean, ratio, unit_count, variance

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

    def limits(self, critical_value: float) -> Vector:
        """Wald's interval, cut to the measure's range. That of a ratio is made for its log."""
        reach = critical_value * self.error * np.array([-1, 1])
        if self.name == "observed_expected":
            return self.estimate * np.exp(reach / (self.estimate or np.nan))
        return np.clip(self.estimate + reach, *_RANGES.get(self.name, (-np.inf, np.inf)))


def measure(name: str, outcomes: Outcomes, eta: Vector) -> Measure:
    """One of the family's `measures`, of linear predictors that include any offset."""
    if name == "calibration_slope":
        return Measure(name, *calibration_slope(outcomes, eta))
    if name == "concordance":
        assert outcomes.times is not None
        estimate, influences = concordance(outcomes.times, eta)
        return _measure(name, estimate, variance(influences, outcomes, False), outcomes)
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
    if name == "auc" and outcomes.groups is None:  # DeLong's, which corrects each outcome's part
        parts = (variance(influences[rows], outcomes.take(rows)) for rows in (y > 0, y == 0))
        return _measure(name, estimate, sum(parts), outcomes)
    return _measure(name, estimate, variance(influences, outcomes), outcomes)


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
    return _measure(name, estimate, variance(influences, outcomes), outcomes)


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


def _measure(name: str, estimate: float, variance: float, outcomes: Outcomes) -> Measure:
    """Intervals use a t distribution where the fit's own do."""
    is_normal = outcomes.family.fixed_dispersion and outcomes.groups is None
    df = np.inf if is_normal else unit_count(outcomes) - 1
    return Measure(name, estimate, float(np.sqrt(variance)), df)


def _by_outcome(outcomes: Outcomes) -> tuple[Outcomes, Index]:
    """Each row of trials as one of its events and one of its others; and the row that each was."""
    size = len(outcomes.y)
    weights = np.r_[outcomes.weights * outcomes.y, outcomes.weights * (1 - outcomes.y)]
    kept = np.flatnonzero(weights)
    if outcomes.groups is None and not outcomes.has_frequencies:  # the two were sampled as one
        outcomes = replace(outcomes, groups=np.arange(size))
    rows = kept % size
    return replace(outcomes.take(rows), y=1.0 * (kept < size), weights=weights[kept]), rows
