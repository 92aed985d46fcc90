"""A covariance matrix of the form LLᵀ + diag(u), and the conditional moments that it implies."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.solvers.linear_algebra import inverse

#: The most numbers in the small systems that are solved in one call.
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class FactorCovariance:
    """B = loadings · loadingsᵀ + diag(unique). With few loadings, no p × p matrix is formed.

    In a row z with 0 in its gaps, their conditional mean is −conditional_times(gaps, B⁻¹z).
    """

    loadings: Matrix
    unique: Vector

    @property
    def precision_diagonal(self) -> Vector:
        if self._precision is not None:
            return self._precision.diagonal()
        return 1 / self.unique - (self._factor**2).sum(axis=1)

    def precision_times(self, z: Matrix) -> Matrix:
        """B⁻¹ times each row."""
        if self._precision is not None:
            return z @ self._precision
        return z / self.unique - z @ self._factor @ self._factor.T

    def conditional_times(self, gaps: Mask, right: Matrix) -> Matrix:
        """In each row, Cov(absent | observed) times its part of `right`; and 0 elsewhere.

        That covariance is the inverse of the absent columns' block of B⁻¹.
        """
        products = np.zeros(gaps.shape)
        for rows, absent in self._batches(gaps):
            products[rows, absent] = self._solved(absent, right[rows, absent][:, :, None])[:, :, 0]
        return products

    @cached_property
    def _factor(self) -> Matrix:
        """V, where B⁻¹ = diag(1 / unique) − VVᵀ."""
        scaled = self.loadings / self.unique[:, None]
        values, vectors = np.linalg.eigh(self.loadings.T @ scaled)
        return scaled @ (vectors / np.sqrt(1 + values))

    @cached_property
    def _precision(self) -> Matrix | None:
        """The matrix B⁻¹, unless there are few loadings."""
        if len(self.loadings) > 2 * self.loadings.shape[1]:
            return None
        return inverse(self.loadings @ self.loadings.T, self.unique)

    def _solved(self, absent: Index, given: Matrix) -> Matrix:
        """Solves each row's block of B⁻¹, by Woodbury's identity if that system is the smaller."""
        if self._precision is not None:
            return np.linalg.solve(self._precision[absent[:, :, None], absent[:, None]], given)
        factor, unique = self._factor[absent], self.unique[absent][:, :, None]
        count, rank = factor.shape[1:]
        if count < rank:
            return np.linalg.solve(np.eye(count) / unique - factor @ factor.swapaxes(1, 2), given)
        scaled = (factor * unique).swapaxes(1, 2)
        inner = np.eye(rank) - scaled @ factor
        return unique * (given + factor @ np.linalg.solve(inner, scaled @ given))

    def _batches(self, gaps: Mask) -> Iterator[tuple[Index, Index]]:
        """Rows that have the same number of gaps, as a column, and the places of those."""
        counts = gaps.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == count)
            size = max(_BATCH_CELLS // (count * max(self.loadings.shape[1], 1)), 1)
            for start in range(0, len(alike), size):
                rows = alike[start : start + size]
                yield rows[:, None], np.nonzero(gaps[rows])[1].reshape(len(rows), count)
