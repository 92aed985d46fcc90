"""A baseline hazard for a shared file, in which nothing rests on fewer than five events or rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.formula.limits import MIN_SHARED
from hiwreg.likelihood.baseline import Baseline
from hiwreg.report.record import Record
from hiwreg.report.survival.record import SurvivalRecord

#: About the most knots in a stratum.
_MAX_KNOTS = 100


def shared_follow_up(survival: SurvivalRecord, own: SurvivalRecord | None) -> dict[int, float]:
    """By stratum, where a file's baselines end; or 0 if either has too few events by then."""
    assert survival.times is not None
    baselines = [each.baseline for each in (survival, own) if each]
    ends = {}
    for stratum in survival.follow_up:
        end = _shared_end(survival.times.stop[survival.times.strata == stratum])
        events = (b.events[(b.strata == stratum) & (b.times <= end)].sum() for b in baselines)
        ends[stratum] = end if min(events) >= MIN_SHARED else 0.0
    return ends


def coarsened(
    survival: SurvivalRecord, ends: dict[int, float], keeps_means: bool
) -> SurvivalRecord:
    """The record without its rows. The risk sets' means go wherever the covariances do."""
    alone = survival.target_baseline
    return replace(
        survival,
        follow_up=ends,
        baseline=_at_knots(survival.baseline, ends, keeps_means),
        target_baseline=alone and _at_knots(alone, ends, keeps_means),
        times=None,
        x=None,
    )


def largest_difference(record: Record, coarse: SurvivalRecord) -> float:
    """Between the two risks of any fitted row, at any time for which both have one."""
    exact, times = record.survival_record.baseline, record.fitted_times
    largest = 0.0
    for stratum, end in coarse.follow_up.items():
        if not end:
            continue
        steps = exact.times[(exact.strata == stratum) & (exact.times <= end)]
        moments = np.r_[steps, np.maximum(steps * (1 - 1e-6), 0), end]
        moments = np.r_[moments, coarse.baseline.times[coarse.baseline.strata == stratum]]
        low, high = np.sort([b.log_hazards(stratum, moments) for b in (exact, coarse.baseline)], 0)
        eta = np.sort(record.fitted_rows.linear[times.strata == stratum])
        # The difference has one peak in η, so only the rows on either side of that can have it.
        gaps = np.clip(high - np.maximum(low, high - 50), 1e-9, None)
        places = np.searchsorted(eta, np.log(gaps / -np.expm1(-gaps)) - high)
        for rows in (np.maximum(places - 1, 0), np.minimum(places, len(eta) - 1)):
            first, second = np.exp(-np.exp(np.minimum(eta[rows] + [low, high], 300)))
            largest = max(largest, float((first - second).max()))
    return largest


def _shared_end(stops: Vector) -> float:
    """A round time for which at least five rows were followed; or 0."""
    stops = np.sort(stops)[::-1]
    if len(stops) < MIN_SHARED or (last := float(stops[MIN_SHARED - 1])) <= 0:
        return 0.0
    if (stops == last).sum() >= MIN_SHARED:
        return last
    return _roundest(0.95 * last, last, stops)


def _at_knots(baseline: Baseline, ends: dict[int, float], keeps_means: bool) -> Baseline:
    columns = baseline.columns if keeps_means else baseline.columns[:0]
    strata, times, events, is_step, places = [], [], [], [], []
    for stratum, end in ends.items():
        steps = np.flatnonzero((baseline.strata == stratum) & (baseline.times <= end) & (end > 0))
        before = 0
        for knot, passed in _knots(baseline.times[steps], baseline.events[steps], end):
            strata.append(stratum)
            times.append(knot)
            events.append(baseline.events[steps[before:passed]].sum())
            is_step.append(passed == before + 1 and knot == baseline.times[steps[before]])
            places.append(steps[passed - 1])
            before = passed
    return Baseline(
        strata=np.array(strata, int),
        times=np.array(times, float),
        events=np.array(events, int),
        values=baseline.values[np.array(places, int), : 2 + len(columns)],
        origins=baseline.origins[np.array(places, int)],
        is_step=np.array(is_step, bool),
        columns=columns,
        is_coarse=True,
    )


def _knots(times: Vector, events: Index, end: float) -> Iterator[tuple[float, int]]:
    """Each knot, and the number of steps up to it. They are closest where the events are.

    A knot is a time at which five events are tied, or else a round one that is no event's.
    """
    totals = np.r_[0, np.cumsum(events)]
    block = max(MIN_SHARED, totals[-1] // _MAX_KNOTS)
    passed = 0
    while passed < len(times):
        before = totals[passed]
        last = min(int(np.searchsorted(totals, before + block)), len(times)) - 1
        knot = float(times[last])
        if events[last] < MIN_SHARED and last + 1 < len(times):
            later = min(int(np.searchsorted(totals, totals[last + 1] + block // 2)), len(times)) - 1
            knot = _roundest(knot, times[later], times)
        passed = int(np.searchsorted(times, knot, "right"))
        if totals[-1] - totals[passed] < MIN_SHARED:
            passed, knot = len(times), float(times[-1])
            if events[-1] < MIN_SHARED and knot < end:
                earlier = times[np.searchsorted(totals, totals[-1] - MIN_SHARED, "right") - 1]
                knot = _roundest(knot, min(2 * knot - earlier, end), times)
        yield knot, passed


def _roundest(low: float, high: float, others: Vector) -> float:
    """The number between these two that has the fewest digits, and is none of the `others`."""
    for digits in count(-int(np.floor(np.log10(high)))):
        for multiple in (5, 1):
            step = multiple * 10.0**-digits
            candidate = round((np.floor(low / step + 1e-9) + 1) * step, digits)
            if low < candidate < high and not np.isclose(candidate, others, 1e-7, 0).any():
                return float(candidate)
        if step < 1e-9 * high:
            break
    return float(low + high) / 2
