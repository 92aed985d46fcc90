"""Fills a row's gaps by projection on its other columns, and says what that leaves unknown."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.solvers.linear_algebra import inverse

#: The most numbers in the small systems that are solved in one call.
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Imputation:
    """A normal working model of the covariates. No response has a part in it."""

    #: It describes the columns in this basis, less their means and over their spreads.
    basis: Basis = field(default_factory=Basis)
    means: Vector
    spreads: Vector
    #: Their covariance B is loadings · loadingsᵀ + diag(unique). A wide design has few loadings.
    loadings: Matrix
    unique: Vector

    def filled(self, x: Matrix) -> Matrix:
        """Each gap becomes its expectation, given the rest of its row."""
        rows = np.flatnonzero(np.isnan(x).any(axis=1))
        if not len(rows):
            return x
        z = (self._in_basis(x[rows]) - self.means) / self.spreads
        gaps = np.isnan(z)
        z[gaps] = 0.0
        z -= self._covariance_times(gaps, self._precision_times(z))
        expected = self.basis.design_rows(self.means + z * self.spreads)
        x = x.copy()
        x[rows] = np.where(np.isnan(x[rows]), expected, x[rows])
        return x

    def unknown_variances(self, x: Matrix, slopes: Vector, variances: Vector) -> Vector:
        """βᵀ Cov(absent | observed) β in each row, averaged over slopes with these `variances`.

        The slopes are those of the columns in the basis.
        """
        gaps = np.isnan(self._in_basis(x))
        effects = np.broadcast_to(slopes * self.spreads, gaps.shape)
        known = (self._covariance_times(gaps, effects) * effects).sum(axis=1)
        return known + gaps @ (variances * self.residual_variances)

    @property
    def residual_variances(self) -> Vector:
        """Of each column in the basis, given all the others."""
        if self._precision is not None:
            return self.spreads**2 / self._precision.diagonal()
        return self.spreads**2 / (1 / self.unique - (self._factor**2).sum(axis=1))

    def _in_basis(self, x: Matrix) -> Matrix:
        return self.basis.rows(x, np.arange(x.shape[1]), x.shape[1])

    @cached_property
    def _factor(self) -> Matrix:
        """V, where B⁻¹ = diag(1 / unique) − VVᵀ."""
        scaled = self.loadings / self.unique[:, None]
        values, vectors = np.linalg.eigh(self.loadings.T @ scaled)
        return scaled @ (vectors / np.sqrt(1 + values))

    @cached_property
    def _precision(self) -> Matrix | None:
        """B⁻¹, unless there are few loadings."""
        if len(self.loadings) > 2 * self.loadings.shape[1]:
            return None
        return inverse(self.loadings @ self.loadings.T, self.unique)

    def _precision_times(self, z: Matrix) -> Matrix:
        if self._precision is not None:
            return z @ self._precision
        return z / self.unique - z @ self._factor @ self._factor.T

    def _covariance_times(self, gaps: Mask, right: Matrix) -> Matrix:
        """In each row, Cov(absent | observed) times its part of `right`; and 0 elsewhere.

        That covariance is the inverse of the absent columns' block of B⁻¹.
        """
        products = np.zeros(gaps.shape)
        for rows, absent in self._batches(gaps):
            given = right[rows, absent][:, :, None]
            if self._precision is not None:
                solved = np.linalg.solve(
                    self._precision[absent[:, :, None], absent[:, None]], given
                )
            else:  # by Woodbury's identity
                factor = self._factor[absent]
                unique = self.unique[absent][:, :, None]
                scaled = (factor * unique).swapaxes(1, 2)
                inner = np.eye(factor.shape[2]) - scaled @ factor
                solved = unique * (given + factor @ np.linalg.solve(inner, scaled @ given))
            products[rows, absent] = solved[:, :, 0]
        return products

    def _batches(self, gaps: Mask) -> Iterator[tuple[Index, Index]]:
        """Rows that have the same number of gaps, as a column, and the places of those."""
        counts = gaps.sum(axis=1)
        for count in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == count)
            size = max(_BATCH_CELLS // (count * max(min(count, self.loadings.shape[1]), 1)), 1)
            for start in range(0, len(alike), size):
                rows = alike[start : start + size]
                yield rows[:, None], np.nonzero(gaps[rows])[1].reshape(len(rows), count)
