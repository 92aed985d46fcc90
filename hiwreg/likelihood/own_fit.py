"""A domain's unpenalised fit, with statsmodels' kinds of covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.weighted_rows import WeightedRows
from hiwreg.solvers.linear_algebra import Decomposition, ridge_fit

#: The kinds of covariance that take a group's rows together: statsmodels', and the jackknife's.
CLUSTERED = ("cluster", "CR3")
#: The usual errors are given up if chance would give such data less often than this.
CLEAR = 0.01


@dataclass(frozen=True, kw_only=True)
class OwnFit:
    """Least squares, maximum likelihood, or under separation Firth's estimate."""

    #: The likelihood's approximation at the fit, with y measured from its `intercept`.
    rows: WeightedRows
    intercept: float
    #: The slopes; or None if they are those rows' least squares, which is found when needed.
    known_slopes: Vector | None = None
    #: The rows that some combination of the columns predicts perfectly.
    separated: Mask

    @cached_property
    def decomposition(self) -> Decomposition:
        """The singular value decomposition of the columns, after any intercept's."""
        return Decomposition.of(self.rows.with_intercept)

    @cached_property
    def slopes(self) -> Vector:
        if self.known_slopes is not None:
            return self.known_slopes
        return (self.decomposition.solver @ self.rows.y)[self.rows.has_intercept :]

    @property
    def is_separated(self) -> bool:
        """Whether the likelihood has no maximum, so that this is Firth's estimate."""
        return bool(self.separated.any())

    @property
    def unbounded_directions(self) -> Matrix:
        """Rows that span the slopes along which the likelihood rises for ever."""
        free = Decomposition.of(self.rows.with_intercept[~self.separated]).null_space
        return free[:, self.rows.has_intercept :]

    @property
    def null_space(self) -> Matrix:
        """Rows that span what cannot be estimated, with any intercept first."""
        return self.decomposition.null_space

    @property
    def residual_df(self) -> float:
        return self.decomposition.residual_df

    @property
    def used_df(self) -> Matrix:
        """By slope, two measures of the degree of freedom that it uses. A penalty lowers them."""
        return np.ones((2, self.rows.width))

    @property
    def residuals(self) -> Vector:
        return self.rows.y - self.rows.x @ self.slopes

    @property
    def noise_df(self) -> float:
        """The residual degrees of freedom of the rows that are not separated."""
        return round((1 - self.decomposition.leverages[~self.separated]).sum())

    @property
    def noise(self) -> float:
        """The residual variance, unless the family fixes it. Separated rows say nothing of it."""
        if self.rows.known_noise or not self.noise_df:
            return self.rows.min_noise or np.nan
        return float(np.sum(self.residuals[~self.separated] ** 2) / self.noise_df)

    def degrees_of_freedom(self, cov_type: str) -> float:
        return degrees_of_freedom(self.rows, cov_type, self.noise_df)

    def has_covariance(self, cov_type: str) -> bool:
        """Whether enough rows and clusters are left to estimate one."""
        needs_residuals = cov_type != "nonrobust" or not self.rows.known_noise
        return self.residual_df >= needs_residuals and self.degrees_of_freedom(cov_type) > 0

    def covariance(self, cov_type: str, one_dispersion: bool = False) -> Matrix:
        """The estimates' covariance, the intercept first. `one_dispersion` is quasi-Poisson's."""
        fit = self.decomposition
        root = fit.directions.T / fit.values
        if cov_type != "nonrobust":
            meat = self._robust_meat(cov_type)
            # Separated rows have next to no residuals, so a sandwich would take them as certain.
            return root @ (at_least(meat, self.noise) if self.is_separated else meat) @ root.T
        shares = None if one_dispersion else self.rows.noise_shares(self.noise, 1 - fit.leverages)
        if shares is None:
            return self.noise * root @ root.T
        # The variance of counts may grow as their mean or as its square. This holds for both.
        return self.noise * root @ at_least((fit.basis.T * shares) @ fit.basis, 1.0) @ root.T

    def _robust_meat(self, cov_type: str) -> Matrix:
        """The middle of the sandwich: the score's covariance, in the decomposition's basis."""
        fit = self.decomposition
        rows = self.rows
        if cov_type == "CR3":
            scores: Matrix = fit.basis * self.residuals[:, None]
            return jackknife_covariance(scores, fit.basis, rows.clusters, self.noise)
        unexplained = 1 - fit.leverages
        # A row that is fitted exactly says nothing of its own variance, so it gets the usual one.
        exact = unexplained < 1e-9
        scores = fit.basis * (self.residuals * ~exact)[:, None]
        if cov_type == "HC3":
            scores /= np.where(exact, 1, unexplained)[:, None]
        elif cov_type == "HC1":
            scores *= np.sqrt(len(rows.y) / fit.residual_df)
        else:
            scores = cluster_totals(scores, rows.clusters)
            scores *= np.sqrt(len(scores) / (len(scores) - 1) * (len(rows.y) - 1) / fit.residual_df)
        return scores.T @ scores + self.noise * fit.basis[exact].T @ fit.basis[exact]


def jackknife_covariance(scores: Matrix, basis: Matrix, clusters: Index, noise: float) -> Matrix:
    """The covariance of an estimate by leaving out each of G clusters: (G − 1) / G × Σ d_g d_gᵀ.

    The coordinates are those of an orthonormal `basis`, so the information is the identity. Leaving
    out cluster g moves the estimate by d_g = (I − U_gᵀU_g)⁻¹ s_g, where U_g are its rows of the
    basis and s_g is the sum of its rows' `scores`. That is exact for least squares, and one Newton
    step otherwise. A direction that only one cluster has gets the usual variance, `noise`.
    """
    moves, sizes = cluster_totals(scores, clusters), np.bincount(clusters)
    order = np.argsort(clusters, kind="stable")
    usual = np.zeros((basis.shape[1],) * 2)
    for size in np.unique(sizes):
        alike = sizes == size
        blocks = basis[order[alike[clusters[order]]]].reshape(alike.sum(), size, -1)
        _, values, axes = np.linalg.svd(blocks, full_matrices=False)
        is_lone = values**2 > 1 - 1e-9
        gains = ~is_lone / np.where(is_lone, 1, 1 - values**2) - 1
        along = np.einsum("gkp,gp->gk", axes, moves[alike])
        moves[alike] += np.einsum("gk,gkp->gp", gains * along, axes)
        usual += axes[is_lone].T @ axes[is_lone]
    return moves.T @ moves * (1 - 1 / len(sizes)) + noise * usual


def at_least(covariance: Matrix, variance: float) -> Matrix:
    """The covariance with each eigenvalue raised to at least this variance."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, variance)) @ vectors.T


def degrees_of_freedom(domain: WeightedRows, cov_type: str, residual_df: float) -> float:
    """The degrees of freedom of the t distribution behind an interval."""
    if cov_type in CLUSTERED:
        return float(domain.clusters.max())
    is_estimated = domain.dispersion > 1 and cov_type == "nonrobust"
    return np.inf if domain.known_noise and not is_estimated else float(residual_df)


def inflations(columns: Matrix, residuals: Vector, domain: WeightedRows, cov_type: str) -> Vector:
    """For each column: Var(Σ column · residual), over that under equal, independent errors."""
    squares = (columns**2).sum(axis=0)
    noise = domain.score_variance(residuals)
    if cov_type == "nonrobust":
        shares = domain.noise_shares(noise, np.ones(len(residuals)))
        if shares is None:
            return np.ones(len(squares))
        return shares @ columns**2 / np.maximum(squares, 1e-300)
    clusters = domain.clusters if cov_type in CLUSTERED else np.arange(len(residuals))
    if (count := clusters.max() + 1) < 2:
        return np.ones(len(squares))
    totals = cluster_totals(columns * residuals[:, None], clusters)
    robust = (totals**2).sum(axis=0) * count / (count - 1)
    return np.where(squares * noise > 0, robust / np.maximum(squares * noise, 1e-300), 1.0)


def design_effect(domain: WeightedRows, cov_type: str) -> float:
    """The factor by which clusters or unequal errors raise the variance of the domain's score.

    It is the mean of `inflations` over the columns, and at least 1.
    """
    if cov_type == "nonrobust" or (cov_type in CLUSTERED and domain.groups is None):
        return 1.0
    if not domain.x.any():
        return 1.0
    residuals = domain.y - ridge_fit(domain.x, domain.y)
    x = domain.x[:, domain.x.any(axis=0)]
    return max(float(inflations(x, residuals, domain, cov_type).mean()), 1.0)


def cluster_totals(rows: Matrix, clusters: Index) -> Matrix:
    """The sum of the rows in each cluster, in the order of the clusters' numbers."""
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(rows[order], np.flatnonzero(np.diff(clusters[order], prepend=-1)))


def clear_dispersion(squares: float, df: float, scale: float = 1.0) -> float:
    """Pearson's χ², of variance 2 × `df` × `scale`, over `df`; or 1 if chance explains it."""
    from scipy.special import chdtrc

    return squares / df if chdtrc(df / scale, squares / scale) < CLEAR else 1.0
