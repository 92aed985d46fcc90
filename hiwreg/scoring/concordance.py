"""Harrell's concordance, with each row's influence, as R's `concordance` gives them."""

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.scoring.influence_values import Statistic, ranks_of


def concordance(times: SurvivalTimes, eta: Vector) -> Statistic:
    """The share of the pairs of an event and a row still at risk in which the event ranks higher.

    Pairs are within a stratum, tied events are no pair, and a tie in η counts half.
    """
    events, weights, ranks = times.events, times.weights, ranks_of(eta)
    # A risk set is a few spans of rows. Its last holds the tied events, and is left out.
    failed = np.repeat(events.rows, events.holding.shape[1] - 1)
    holding = events.holding[:, :-1].ravel()
    members, spans = events.members, events.spans
    lower, compared = _lower_weights(
        holding, ranks[failed], spans, ranks[members], weights[members]
    )
    higher, against = _lower_weights(
        spans, -ranks[members], holding, -ranks[failed], weights[failed]
    )
    rows = np.r_[failed, members]
    concordant = weights * np.bincount(rows, np.r_[lower, higher], len(eta))
    pairs = weights * np.bincount(rows, np.r_[compared, against], len(eta))
    total = pairs.sum() or np.nan  # every pair is counted from both its rows
    estimate = float(concordant.sum() / total)
    return Statistic(estimate, 2 * (concordant - estimate * pairs) / total)


def _lower_weights(
    spans: Index, ranks: Index, other_spans: Index, other_ranks: Index, weights: Vector
) -> Matrix:
    """For each span and rank: the others' weight in that span at lower ranks; and at any rank."""
    size = 2 * np.abs(np.r_[ranks, other_ranks]).max(initial=0) + 2
    keys = other_spans * size + other_ranks
    order = np.argsort(keys)
    keys, totals = keys[order], np.r_[0, np.cumsum(weights[order])]
    first, below, tied, last = (
        totals[np.searchsorted(keys, spans * size + rank)]
        for rank in (-size // 2, ranks, ranks + 1, size // 2)
    )
    return np.array([(below + tied) / 2 - first, last - first])
