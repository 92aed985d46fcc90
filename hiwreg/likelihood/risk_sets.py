"""Sums over the rows that are at risk at each event, for any range of the linear predictor η.

Each row's time at risk is cut into a few *spans*, the nodes of a binary tree over the event times.
A risk set is then the union of the few spans that hold its time. So no sum is ever the difference
of two others, and each span's risks are measured from its own highest.
"""

from functools import cached_property
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector


class EventTimes:
    """The events of some rows, and the spans that make up each one's risk set.

    A *step* is a stratum's distinct event time. Events are in the order of their steps.
    """

    def __init__(self, start: Vector, stop: Vector, event: Vector, strata: Index) -> None:
        distinct, ranks = np.unique(np.r_[start, stop], return_inverse=True)
        starts, stops = ranks.reshape(2, -1) + strata * len(distinct)
        rows = np.flatnonzero(event)
        #: The row of each event, and its step.
        self.rows = rows[np.argsort(stops[rows], kind="stable")]
        keys, self._first, self.steps, self.counts = np.unique(
            stops[self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.strata = strata[self.rows[self._first]]
        self.times = stop[self.rows[self._first]]
        #: The share of its step's events that come before each one.
        before = np.arange(len(rows)) - self._first[self.steps]
        self.tied_before = before / self.counts[self.steps]

        # At its own step an event is in a span of its own, with the events that are tied with it.
        size = 1 << max(len(keys) - 1, 0).bit_length()
        entries = np.searchsorted(keys, starts, "right")
        exits = np.searchsorted(keys, stops, "right") - (event > 0)
        members, spans = _cut_into_spans(entries + size, exits + size)
        members, spans = np.r_[members, self.rows], np.r_[spans, 2 * size + self.steps]
        order = np.argsort(spans, kind="stable")
        used, firsts, places = np.unique(spans[order], return_index=True, return_inverse=True)
        #: For each pair of a span and a row in it, the row and the span; and each span's first.
        self.members, self.spans, self.firsts = members[order], places, firsts
        holding = np.c_[(size + self.steps)[:, None] >> np.arange(size.bit_length())]
        holding = np.c_[holding, 2 * size + self.steps]
        #: For each event, the spans in its risk set, its own last. One more span stands for none.
        self.holding = np.where(np.isin(holding, used), np.searchsorted(used, holding), len(used))

    def by_step(self, values: Matrix) -> Matrix:
        """The sums of values that each event has."""
        return np.add.reduceat(values, self._first) if len(values) else values

    def tied_means(self, values: Matrix) -> Matrix:
        """For each event, the mean of its step's values."""
        return (self.by_step(values).T / self.counts).T[self.steps]


def _cut_into_spans(low: Index, high: Index) -> tuple[Index, Index]:
    """Pairs of a row and a node, which cover each row's leaves from `low` up to `high`."""
    rows = np.arange(len(low))
    members, spans = [rows[:0]], [rows[:0]]
    while (is_open := low < high).any():
        rows, low, high = rows[is_open], low[is_open], high[is_open]
        left, right = low % 2 == 1, high % 2 == 1
        members += [rows[left], rows[right]]
        spans += [low[left], high[right] - 1]
        low, high = (low + 1) >> 1, high >> 1
    return np.concatenate(members), np.concatenate(spans)


class RiskSets:
    """The total risk in each event's risk set, and each row's share of it.

    At one η. As in Efron's method, tied events share their mean weight, and leave by degrees.
    """

    def __init__(self, events: EventTimes, weights: Vector, ties: str, eta: Vector) -> None:
        self.events = events
        self._size = len(eta)
        self.weights = events.tied_means(weights[events.rows])
        logs = (eta + np.log(weights))[events.members]
        highest = np.maximum.reduceat(logs, events.firsts) if len(logs) else logs
        self._risks = np.exp(logs - highest[events.spans])
        sums = np.bincount(events.spans, self._risks, len(highest) + 1)
        logs = np.r_[highest, -np.inf][events.holding]
        logs[:, -1] += np.log1p(-events.tied_before * (ties == "efron"))
        tops = logs.max(axis=1, keepdims=True)
        scales = np.exp(logs - tops)
        totals = (scales * sums[events.holding]).sum(axis=1, keepdims=True)
        self._scales = scales / totals
        #: For each event, the log of the total risk.
        self.log_totals = (tops + np.log(totals))[:, 0]

    @property
    def log_hazards(self) -> Vector:
        """The log of what each event adds to the cumulative hazard at η = 0."""
        return np.log(self.weights) - self.log_totals

    @cached_property
    def expected(self) -> Vector:
        """Each row's expected number of events, times its weight."""
        return self.exposures(self.weights)

    def exposures(self, values: Vector) -> Vector:
        """For each row: the sum over the events of their values, times its share of the risk."""
        events = self.events
        spans = np.bincount(events.holding.ravel(), (self._scales * values[:, None]).ravel())
        totals = np.bincount(events.members, self._risks * spans[events.spans], self._size)
        return np.asarray(totals, float)

    def means(self, x: Matrix) -> Matrix:
        """For each event, the columns' means in its risk set, with each row counted by its risk."""
        by_span, by_event = self._shares
        return np.asarray(by_event @ (by_span @ x))

    def shared_out(self, values: Matrix) -> Matrix:
        """For each row: the sum of the events' `values`, times the row's share of each risk set.

        Each event counts by its weight. This is the transpose of `means`.
        """
        by_span, by_event = self._shares
        return np.asarray(by_span.T @ (by_event.T @ (values.T * self.weights).T))

    def information(self, x: Matrix, multiples: Vector) -> Matrix:
        """The sum over the events of a multiple of the columns' covariance in the risk set."""
        weights, means = self.weights * multiples, self.means(x)
        return (x.T * self.exposures(weights)) @ x - (means.T * weights) @ means

    @cached_property
    def _shares(self) -> tuple[Any, Any]:
        """Spans × rows and events × spans. Their product has each row's share of each risk set."""
        from scipy.sparse import csr_array

        events = self.events
        ends = np.r_[events.firsts, [len(self._risks)] * 2]
        count, depth = events.holding.shape
        by_event = self._scales.ravel(), events.holding.ravel(), np.arange(count + 1) * depth
        return (
            csr_array((self._risks, events.members, ends), (len(ends) - 1, self._size)),
            csr_array(by_event, (count, len(ends) - 1)),
        )
