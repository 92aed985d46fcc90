"""Weighted statistics with their influence values, whose squares give their variances."""

from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import cluster_totals


class Statistic(NamedTuple):
    """An estimate, with each row's influence: its derivative in the log of that row's weight."""

    estimate: float
    influences: Vector


def mean(values: Vector, weights: Vector) -> Statistic:
    """The weighted mean. It is NaN if no row has any weight."""
    shares = weights / (weights.sum() or np.nan)
    estimate = float(shares @ values)
    return Statistic(estimate, shares * (values - estimate))


def ratio(top: Statistic, bottom: Statistic) -> Statistic:
    """The quotient of two statistics of the same rows."""
    divisor = bottom.estimate or np.nan
    estimate = top.estimate / divisor
    return Statistic(estimate, (top.influences - estimate * bottom.influences) / divisor)


def ranks_of(scores: Vector) -> Index:
    """Each score's place among the distinct ones. Scores that differ only by rounding are tied."""
    order = np.argsort(scores)
    ranks = np.empty(len(scores), int)
    ranks[order] = np.cumsum(np.diff(scores[order], prepend=scores[order][:1]) > 1e-11)
    return ranks


def auc(y: Vector, scores: Vector, weights: Vector) -> Statistic:
    """The chance that an event outranks a non-event, a tie counting half. NaN without both."""
    ranks = ranks_of(scores)
    events, others = (part / (part.sum() or np.nan) for part in (weights * y, weights * (1 - y)))
    events_at, others_at = np.bincount(ranks, events), np.bincount(ranks, others)
    outranks = (np.cumsum(others_at) - others_at / 2)[ranks]
    is_outranked = 1 - (np.cumsum(events_at) - events_at / 2)[ranks]
    estimate = float(events @ outranks)
    return Statistic(estimate, events * (outranks - estimate) + others * (is_outranked - estimate))


def variance(influences: Vector, outcomes: Outcomes, is_corrected: bool = True) -> float:
    """The sum of the independent units' squared influences; if corrected, times n / (n − 1)."""
    if (units := unit_count(outcomes)) < 2:
        return np.nan
    if outcomes.groups is not None:
        influences = cluster_totals(influences, outcomes.groups)
    shares = 1 / outcomes.weights if outcomes.has_frequencies else 1.0
    return float(np.sum(shares * influences**2)) * (units / (units - 1)) ** is_corrected


def unit_count(outcomes: Outcomes) -> float:
    """The number of independent units: clusters, trials or rows."""
    if outcomes.groups is not None:
        return len(np.unique(outcomes.groups))
    return float(outcomes.weights.sum()) if outcomes.has_frequencies else len(outcomes.y)


def degrees_of_freedom(outcomes: Outcomes) -> float:
    """Intervals use a t distribution where a fit's own do."""
    is_normal = outcomes.family.fixed_dispersion and outcomes.groups is None
    return np.inf if is_normal else unit_count(outcomes) - 1
