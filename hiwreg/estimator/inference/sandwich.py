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

    def noise(self, domain: Domain) -> float:
        """The variance of the domain's noise: the residual one, unless its family fixes it."""
        return domain.known_noise or float(np.sum(self.residuals(domain.y) ** 2) / self.df)

    def covariance(self, domain: Domain, cov_type: str, plain: bool = False) -> Matrix:
        """Of the slopes of the domain's response. For counts, `plain` asks for quasi-Poisson's."""
        residuals, rows = self.residuals(domain.y), len(domain.y)
        variance, root = self.noise(domain), self.directions.T / self.values
        left = 1 - (self.basis**2).sum(axis=1)
        if cov_type == "nonrobust":
            if plain or (shares := _noise_shares(domain, variance, left)) is None:
                return variance * root @ root.T
            return variance * root @ (self.basis.T * shares) @ self.basis @ root.T
        # A row that is fitted exactly says nothing of its own variance, so it gets the usual one.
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


def _noise_shares(domain: Domain, noise: float, left: Vector) -> Vector | None:
    """For overdispersed counts, each row's dispersion over their mean, weighted by `left`.

    What exceeds Poisson's variance is taken to grow with the square of the mean, as the negative
    binomial's does. One dispersion for all would trust the large counts too much, and those are
    the rows that the slopes rest on.
    """
    outcome, means = domain.outcome, domain.constant**2
    if outcome is None or noise <= outcome.unit_noise:
        return None
    excess = 1 - outcome.unit_noise / noise
    return 1 + excess * (means / np.average(means, weights=left) - 1)


def degrees_of_freedom(domain: Domain, cov_type: str, residual_df: float) -> float:
    """Of the t distribution behind an interval."""
    if cov_type == "cluster":
        return float(domain.clusters.max())
    return np.inf if domain.known_noise else float(residual_df)


def can_judge(domain: Domain, fit: LeastSquares, cov_type: str) -> bool:
    """Whether enough of its rows and clusters are left to estimate a covariance."""
    needs_rows = cov_type != "nonrobust" or not domain.known_noise
    return fit.df >= needs_rows and degrees_of_freedom(domain, cov_type, fit.df) > 0


def inflations(columns: Matrix, residuals: Vector, domain: Domain, cov_type: str) -> Vector:
    """The variance of each Σ column · residual, over what independent, equal errors would give."""
    clusters = domain.clusters if cov_type == "cluster" else np.arange(len(residuals))
    count, usual = clusters.max() + 1, (columns**2).sum(axis=0) * np.mean(residuals**2)
    if cov_type == "nonrobust" and not domain.known_noise:
        shares = _noise_shares(domain, float(np.mean(residuals**2)), np.ones(len(residuals)))
        if shares is not None:
            return shares @ columns**2 / np.maximum((columns**2).sum(axis=0), 1e-300)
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
