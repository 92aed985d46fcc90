"""Least squares on one domain, with statsmodels' kinds of covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.problem import Domain
from hiwreg.solvers.symmetric import ridge_fit


@dataclass(frozen=True)
class LeastSquares:
    """x = basis · diag(values) · directions, without its null space."""

    basis: Matrix
    values: Vector
    directions: Matrix

    @classmethod
    def of(cls, x: Matrix) -> LeastSquares:
        basis, values, directions = np.linalg.svd(x, full_matrices=False)
        kept = values > 1e-7 * values.max(initial=0)
        return cls(basis[:, kept], values[kept], directions[kept])

    @property
    def collinear(self) -> Mask:
        return (self.directions**2).sum(axis=0) < 1 - 1e-7

    @property
    def null_space(self) -> Matrix:
        """Rows that span the combinations of slopes that x cannot estimate."""
        rank, width = self.directions.shape
        if rank == width:
            return np.zeros((0, width))
        return np.linalg.qr(self.directions.T, mode="complete")[0][:, rank:].T

    @property
    def solver(self) -> Matrix:
        """The matrix that turns a response into its slopes."""
        return (self.directions.T / self.values) @ self.basis.T

    @property
    def df(self) -> int:
        return len(self.basis) - len(self.values)

    def residuals(self, y: Matrix) -> Matrix:
        return y - self.basis @ (self.basis.T @ y)

    def covariance(self, domain: Domain, cov_type: str) -> Matrix:
        """Of the slopes of the domain's response."""
        residuals, rows = self.residuals(domain.y), len(domain.y)
        variance, root = residuals @ residuals / self.df, self.directions.T / self.values
        if cov_type == "nonrobust":
            return variance * root @ root.T
        # A row that is fitted exactly says nothing of its own variance, so it gets the usual one.
        left = 1 - (self.basis**2).sum(axis=1)
        exact = left < 1e-9
        scores: Matrix
        if cov_type == "HC3":
            scores = self.basis * (residuals / np.where(exact, 1, left))[:, None]
        elif cov_type == "HC1":
            scores = self.basis * residuals[:, None] * np.sqrt(rows / self.df)
        else:
            scores = _totals(self.basis * residuals[:, None], domain.clusters)
            scores *= np.sqrt(len(scores) / (len(scores) - 1) * (rows - 1) / self.df)
        meat = scores.T @ scores + variance * self.basis[exact].T @ self.basis[exact]
        return root @ meat @ root.T


def degrees_of_freedom(domain: Domain, cov_type: str, residual_df: float) -> float:
    """Of the t distribution behind an interval."""
    return float(domain.clusters.max() if cov_type == "cluster" else residual_df)


def inflations(columns: Matrix, residuals: Vector, domain: Domain, cov_type: str) -> Vector:
    """The variance of each Σ column · residual, over what independent, equal errors would give."""
    clusters = domain.clusters if cov_type == "cluster" else np.arange(len(residuals))
    count, usual = clusters.max() + 1, (columns**2).sum(axis=0) * np.mean(residuals**2)
    if cov_type == "nonrobust" or count < 2:
        return np.ones(columns.shape[1])
    found = (_totals(columns * residuals[:, None], clusters) ** 2).sum(axis=0) * count / (count - 1)
    return np.where(usual > 0, found / np.maximum(usual, 1e-300), 1.0)


def design_effect(domain: Domain, cov_type: str) -> float:
    """The mean inflation over the domain's columns, and at least 1."""
    if cov_type == "nonrobust" or (cov_type == "cluster" and domain.groups is None):
        return 1.0
    if not domain.x.any():
        return 1.0
    residuals, x = domain.y - ridge_fit(domain.x, domain.y), domain.x[:, domain.x.any(axis=0)]
    return max(float(inflations(x, residuals, domain, cov_type).mean()), 1.0)


def _totals(rows: Matrix, clusters: Index) -> Matrix:
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(rows[order], np.flatnonzero(np.diff(clusters[order], prepend=-1)))
