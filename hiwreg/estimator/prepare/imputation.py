"""Fills a row's gaps by projection on its other columns, and says what that leaves unknown."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.families.base import Family
from hiwreg.solvers.factor_covariance import FactorCovariance


@dataclass(frozen=True, kw_only=True)
class Imputation:
    """A normal working model of the covariates. No response has a part in it."""

    #: The model is of the columns in this basis, less their means and over their spreads.
    basis: Basis = field(default_factory=Basis)
    means: Vector
    spreads: Vector
    #: The columns' covariance B is loadings · loadingsᵀ + diag(unique). A wide design has few.
    loadings: Matrix
    unique: Vector

    def filled(self, x: Matrix) -> Matrix:
        """The rows with each gap at its expectation, given the rest of its row."""
        rows = np.flatnonzero(np.isnan(x).any(axis=1))
        if not len(rows):
            return x
        z = (self._in_basis(x[rows]) - self.means) / self.spreads
        gaps = np.isnan(z)
        z[gaps] = 0.0
        z -= self._covariance.conditional_times(gaps, self._covariance.precision_times(z))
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
        known = (self._covariance.conditional_times(gaps, effects) * effects).sum(axis=1)
        return known + gaps @ (variances * self.residual_variances)

    def averaged(self, linear: Vector, x: Matrix, slopes: Vector, family: Family) -> Vector:
        """The filled rows' linear predictors, once their means are averaged over their gaps.

        Under a link the mean over what a gap may hold is not the mean at its expectation.
        """
        rows = np.isnan(x).any(axis=1) & np.isfinite(linear)
        if family.is_least_squares or not rows.any():
            return linear
        hidden = self.unknown_variances(x[rows], self.basis.slopes_in(slopes), 0 * slopes)
        linear = linear.copy()
        linear[rows] = family.link.marginal(linear[rows], np.maximum(hidden, 0))
        return linear

    @property
    def residual_variances(self) -> Vector:
        """The variance of each column in the basis, given all the others."""
        return self.spreads**2 / self._covariance.precision_diagonal

    def _in_basis(self, x: Matrix) -> Matrix:
        return self.basis.rows(x, np.arange(x.shape[1]), x.shape[1])

    @cached_property
    def _covariance(self) -> FactorCovariance:
        return FactorCovariance(self.loadings, self.unique)


def has_gaps_like(x: Matrix, gappy: Index) -> Mask:
    """The rows with a gap in a column in which the target had some, and which so get its shift."""
    return np.asarray(np.isnan(x[:, gappy]).any(axis=1))


def gappy_columns(x: Matrix) -> Index:
    """The columns that have gaps in some rows, and not in all."""
    gaps = np.isnan(x)
    return np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0))
