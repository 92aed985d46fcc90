"""Each column's range, mean and spread, without its gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector


@dataclass(frozen=True)
class ColumnSummary:
    counts: Index
    low: Vector
    high: Vector
    means: Vector
    spreads: Vector

    @classmethod
    def of(cls, values: Matrix) -> Self:
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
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
