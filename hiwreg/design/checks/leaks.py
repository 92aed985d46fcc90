"""Looks for the response among the covariates."""

from collections.abc import Iterator

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.survival import SurvArguments
from hiwreg.design.log import Event, Log
from hiwreg.likelihood.survival_times import SurvivalTimes

_FEWEST_ROWS = 10
#: A column is nearly a copy of the time if it puts this share of the pairs of rows in its order,
_SAME_ORDER = 0.98
#: and their correlation is this many standard errors from 0. That is quick to find for all columns.
_CLEAR = 4.0


def check_copies(design: Design, x: Matrix, y: Vector, where: str, log: Log) -> None:
    """Names the columns that are the response in other units, where there are others besides."""
    if x.shape[1] > 1:
        copies = np.flatnonzero(_correlations(x, y) > 1 - 1e-12)
        log.add(Event.LEAK, where, (repr(design.names[j]) for j in copies))


def _correlations(x: Matrix, y: Vector) -> Vector:
    """Each column's absolute correlation with y, in the rows that have it; 0 if those are few."""
    if len(y) < _FEWEST_ROWS or not np.ptp(y):
        return np.zeros(x.shape[1])
    present = ~np.isnan(x)
    counts = present.sum(axis=0)
    x = np.where(present, x - x.sum(axis=0, where=present) / np.maximum(counts, 1), 0.0)
    y = (y - y.mean()) / np.ptp(y)
    squares = y**2 @ present - (y @ present) ** 2 / np.maximum(counts, 1)
    sizes = np.linalg.norm(x, axis=0) * np.sqrt(np.maximum(squares, 0)) * (counts >= _FEWEST_ROWS)
    return np.abs(y @ x) / np.where(sizes > 0, sizes, np.inf)


def check_time(design: Design, x: Matrix, times: SurvivalTimes, where: str, log: Log) -> None:
    """A row's covariates must be known while it is at risk, which its stop and its event are not.

    The exception is rows that are split at every event, whose stop is the time of the risk set.
    """
    assert design.response.atom.tree is not None
    start, stop, event = (
        set(n.columns if n else ()) for n in SurvArguments.of(design.response.atom.tree)
    )
    has_start = bool(np.isfinite(times.start).any())
    moments = np.unique(times.stop[times.event > 0])
    inside = np.searchsorted(moments, times.stop) - np.searchsorted(moments, times.start, "right")
    is_split = has_start and not inside.any()
    for columns in (event - stop, set() if is_split else stop - start):
        if columns and columns <= set(design.covariates):
            factors = (*design.factors, *design.offsets, *design.strata)
            terms = (f.atom.label for f in factors if columns.intersection(f.atom.names))
            log.add(Event.TIME_AS_COVARIATE, where, map(repr, terms))
    if is_split or log.items(Event.TIME_AS_COVARIATE, where):
        return
    copies = set(_near_copies(x, times.stop))
    if has_start:  # what follows the start, such as the period or the age at entry, is known
        copies |= set(_near_copies(x, times.stop - times.start))
        copies -= set(_near_copies(x, times.start))
    log.add(Event.TIME_AS_COVARIATE, where, (repr(design.names[j]) for j in sorted(copies)))


def _near_copies(x: Matrix, time: Vector) -> Iterator[int]:
    """The columns that rise or fall with the time, as it does when it is rounded or logged."""
    ranks = np.searchsorted(np.sort(time), time).astype(float)
    correlations = np.maximum(_correlations(x, ranks), _correlations(x, time))
    least = np.clip(_CLEAR / np.sqrt(len(time)), 0.6, 0.95)
    for j in np.flatnonzero(correlations > least).tolist():
        present = ~np.isnan(x[:, j])
        if abs(_gamma(x[present, j], time[present])) > 2 * _SAME_ORDER - 1:
            yield j


def _gamma(first: Vector, second: Vector) -> float:
    """Goodman and Kruskal's γ: of the untied pairs, the share in order less the share not."""
    from scipy.stats import kendalltau

    def untied(*columns: Vector) -> float:
        counts: Index = np.unique(np.column_stack(columns), axis=0, return_counts=True)[1]
        return (len(first) ** 2 - float(counts @ counts)) / 2

    apart = untied(first), untied(second)
    excess = kendalltau(first, second).statistic * np.sqrt(apart[0] * apart[1])
    return float(excess / max(sum(apart) - untied(first, second), 1))
