"""`s(x)`: the columns of a smooth term, which are a line and its *bends*.

Together they span the natural cubic splines on the knots, as mgcv's `bs="cr"` does. On the knots,
the bends are orthogonal to a constant, to the line and to each other, and the smoothest comes first
(Demmler and Reinsch, 1975). They are scaled so that the curve's roughness, ∫ f″², is in proportion
to the sum of their squared coefficients.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.formula.calls.function import Function, State
from hiwreg.formula.calls.vectors import kind_of, numbers
from hiwreg.formula.limits import MIN_SHARED

MAX_KNOTS = 50


def _smooth(x: Any, k: Any = 10, *, _state: State) -> pd.DataFrame:
    if kind_of(x) in ("factor", "text", "logical"):
        raise TypeError("it takes a number, and not a factor. Write the factor as a term by itself")
    if k not in range(3, MAX_KNOTS + 1):
        raise ValueError(f"k must be a whole number from 3 to {MAX_KNOTS}")
    x = np.asarray(numbers(x))
    if not _state:
        _state["knots"] = _knots(x[np.isfinite(x)], int(k)).tolist()
    columns = smooth_columns(x, _state["knots"])
    return pd.DataFrame(columns, columns=["line", *(f"bend{j}" for j in range(1, len(columns.T)))])


def smooth_columns(x: Vector, knots: Sequence[float]) -> Matrix:
    """The line and the bends at x. Beyond the knots the bends stay level.

    The curve then goes on at its mean slope, since its slope at the last knot is the least sure.
    """
    if len(knots) < 3:
        return x[:, None]
    places = (np.array(knots) - knots[0]) / (span := knots[-1] - knots[0])
    return np.column_stack([x, _bends(tuple(places))(np.clip((x - knots[0]) / span, 0, 1))])


def _knots(x: Vector, most: int) -> Vector:
    """Up to this many knots, evenly among the distinct values, with five rows or more for each.

    A knot is a value that five rows have; or else the rounded mean of the five nearest in order.
    The first and the last are as far beyond that mean as it is beyond the fifth value.
    """
    ordered = np.sort(x)
    values, firsts, counts = np.unique(ordered, return_index=True, return_counts=True)
    if (count := min(most, len(values), len(x) // MIN_SHARED)) < 3:
        return np.arange(2.0)
    chosen = np.linspace(0, len(values) - 1, count).round().astype(int)
    starts = np.clip(firsts[chosen] + (counts[chosen] - MIN_SHARED) // 2, 0, len(x) - MIN_SHARED)
    means = ordered[starts[:, None] + np.arange(MIN_SHARED)].mean(axis=1)
    means[[0, -1]] += means[[0, -1]] - ordered[[MIN_SHARED - 1, -MIN_SHARED]]
    gaps = np.diff(np.unique(means))
    step = 10 ** np.floor(np.log10(np.median(gaps) / 10)) if len(gaps) else 1.0
    knots = np.unique(np.where(counts[chosen] < MIN_SHARED, step * (means / step).round(), means))
    return knots if len(knots) > 2 else np.arange(2.0)


@lru_cache(maxsize=64)
def _bends(places: tuple[float, ...]) -> Any:
    """The function that gives the bends, for knots at these places from 0 to 1."""
    from scipy.interpolate import CubicSpline

    # With Q for the second differences of a spline's values g at the knots, its roughness is
    # gᵀ Q R⁻¹ Qᵀ g (Green and Silverman, 1994). The smoothest have the largest eigenvalues here.
    steps = np.diff(knots := np.array(places))
    q = np.diff(np.diff(np.eye(len(knots)), axis=0) / steps[:, None], axis=0).T
    r = (
        np.diag(steps[:-1] + steps[1:]) / 3
        + (np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)) / 6
    )
    axes, sizes, _ = np.linalg.svd(np.linalg.pinv(q).T @ np.linalg.cholesky(r), full_matrices=False)
    signs = np.sign(np.sqrt(1 + np.arange(len(knots))) ** 5 @ axes)
    values = axes * signs * sizes / sizes[0] * len(knots) ** 0.5
    return CubicSpline(knots, values, bc_type="natural")


SMOOTH = Function(_smooth, learns="state", keys=["knots"], shows_rows=False)
