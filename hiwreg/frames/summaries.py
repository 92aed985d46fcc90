"""Each column's range, mean and spread, without its gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector

#: So many numbers stay in the processor's cache from one pass over them to the next.
_BLOCK_CELLS = 50_000
#: A usual range ends at this value from each end, and needs this many values.
_END = 5
_FEWEST_VALUES = 20


@dataclass(frozen=True)
class ColumnSummary:
    counts: Index
    low: Vector
    high: Vector
    means: Vector
    spreads: Vector

    @classmethod
    def of(cls, values: Matrix) -> Self:
        step = max(_BLOCK_CELLS // max(len(values), 1), 1)
        blocks = (cls._of_block(values[:, j : j + step]) for j in range(0, values.shape[1], step))
        return cls(*map(np.concatenate, zip(*(vars(b).values() for b in blocks), strict=True)))

    @classmethod
    def _of_block(cls, values: Matrix) -> Self:
        low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
        counts = np.full(values.shape[1], len(values))
        deviations = values - low
        sums = deviations.sum(axis=0)
        if (gappy := np.flatnonzero(np.isnan(sums))).size:
            gaps = np.isnan(deviations[:, gappy])
            counts[gappy] -= gaps.sum(axis=0)
            deviations[:, gappy] = np.where(gaps, 0.0, deviations[:, gappy])
            sums[gappy] = deviations[:, gappy].sum(axis=0)
        sizes = np.maximum(counts, 1)
        variances = np.einsum("ij,ij->j", deviations, deviations) / sizes - (sums / sizes) ** 2
        return cls(counts, low, high, low + sums / sizes, np.sqrt(np.maximum(variances, 0)))

    def take(self, columns: Index) -> Self:
        return type(self)(*(figures[columns] for figures in vars(self).values()))


def usual_ranges(values: Matrix) -> Matrix:
    """Each column's fifth least and fifth greatest value; or NaN, if it has too few for a range."""
    if len(values) < _FEWEST_VALUES:
        return np.full((2, values.shape[1]), np.nan)
    ordered = np.sort(values.T)  # which puts the gaps last
    counts = len(values) - np.count_nonzero(np.isnan(ordered), axis=1)
    ends = ordered[:, _END - 1], ordered[np.arange(len(counts)), counts - _END]
    return np.where(counts >= _FEWEST_VALUES, ends, np.nan)
