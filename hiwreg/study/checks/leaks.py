"""Looks for the response among the covariates."""

import math
from collections.abc import Iterator

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.codes import BY_CHANCE
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.calls.tokens import as_written
from hiwreg.formula.design import Design
from hiwreg.formula.survival import SurvArguments
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.study.target import Target

_FEWEST_ROWS = 10
#: A column is nearly a copy of the time if it puts this share of the pairs of rows in its order,
_SAME_ORDER = 0.98
#: and their correlation is this many standard errors from 0. That is quick to find for all columns.
_CLEAR = 4.0


def copies_of_response(target: Target) -> list[int]:
    """The columns that are the response in other units, or nearly a copy of its time.

    A column that is the only one is taken as meant.
    """
    x, times = target.x, target.times
    if x.shape[1] < 2 and times is None:
        return []
    copies = {j for j in _near_copies(x, target.y, 1.0) if _is_copy(x[:, j], target.y, x.shape[1])}
    copies = {j for j in copies if target.design.terms.count(target.design.terms[j]) == 1}
    if times is not None and not _is_split(times):
        late = set(_near_copies(x, times.stop, _SAME_ORDER))
        if np.isfinite(times.start).any():  # what follows the start, as age at entry does, is known
            late |= set(_near_copies(x, times.stop - times.start, _SAME_ORDER))
            late -= set(_near_copies(x, times.start, _SAME_ORDER))
        copies |= {j for j in late if _uncommon_rows(x[:, j]) >= _FEWEST_ROWS / 2}
    return sorted(copies)


def is_whole_copy(target: Target, j: int) -> bool:
    """Whether a copy's values leave next to none of the response's spread unexplained.

    A rounded response does so, and its excess over some threshold does not.
    """
    present = ~np.isnan(target.x[:, j])
    y, values = target.y[present], np.unique(target.x[present, j], return_inverse=True)[1]
    means = np.bincount(values, y) / np.bincount(values)
    return target.times is not None or bool(np.var(means[values]) >= _SAME_ORDER * np.var(y))


def _uncommon_rows(column: Vector) -> int:
    """The rows that differ from the commonest value. Very few may last longest by chance."""
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return int(counts.sum() - counts.max())


def _is_copy(column: Vector, y: Vector, width: int) -> bool:
    """Whether a column in the response's order has its values too, beyond what chance gives.

    There are `width` columns. One with fewer values may be a cause with a large effect, and in few
    rows so may any that is no exact multiple.
    """
    y = y[present := ~np.isnan(column)]
    counts = np.unique(y, return_counts=True)[1]
    sizes = (
        len(counts),
        len(np.unique(column[present])),
        len(np.unique(np.c_[y, column[present]], axis=0)),
    )
    if min(sizes) < _FEWEST_ROWS and min(sizes) < max(sizes):  # few values must match one to one
        return False
    orders = math.lgamma(len(y) + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())
    is_exact = _correlations(column[present, None], y)[0] > 1 - 1e-9
    return orders > math.log(width / BY_CHANCE) and (is_exact or len(y) >= 2 * _FEWEST_ROWS)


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


def _is_split(times: SurvivalTimes) -> bool:
    """Whether the rows are split at every event, so that each one's stop is its risk set's time."""
    moments = np.unique(times.stop[times.event > 0])
    inside = np.searchsorted(moments, times.stop) - np.searchsorted(moments, times.start, "right")
    return bool(np.isfinite(times.start).any() and not inside.any())


def refuse_outcome_in_terms(design: Design, times: SurvivalTimes) -> None:
    """A covariate must be known while its row is at risk, which the stop and the event are not."""
    assert design.response.atom.tree is not None
    start, stop, event = (
        set(n.columns if n else ()) for n in SurvArguments.of(design.response.atom.tree)
    )
    for columns in (event - stop, set() if _is_split(times) else stop - start):
        if columns and columns <= set(design.covariates) - design.as_is:
            factors = (*design.factors, *design.offsets, *design.strata)
            terms = (f.atom.label for f in factors if columns.intersection(f.atom.names))
            raise HIWError(
                f"Formula: {quoted(terms)} is made from the row's own outcome, which would bias "
                "every slope. Remove it. For an effect that changes, split the rows with "
                "Surv(start, stop, event). If it is known from the start, write "
                f"I({as_written(min(columns))}) in it."
            )


def _near_copies(x: Matrix, y: Vector, share: float) -> Iterator[int]:
    """The columns that put this share of the pairs of rows in y's order, or in the reverse."""
    ranks = np.searchsorted(np.sort(y), y).astype(float)
    correlations = np.maximum(_correlations(x, ranks), _correlations(x, y))
    least = np.clip(_CLEAR / np.sqrt(max(len(y), 1)), 0.6, 0.95)
    for j in np.flatnonzero(correlations > least).tolist():
        present = ~np.isnan(x[:, j])
        if abs(_gamma(x[present, j], y[present])) > 2 * share - 1 - 1e-9:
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
