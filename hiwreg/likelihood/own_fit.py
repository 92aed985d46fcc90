"""A domain's unpenalised fit, with statsmodels' kinds of covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.solvers.linear_algebra import Decomposition, ridge_fit

if TYPE_CHECKING:
    from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True, kw_only=True)
class OwnFit:
    """Least squares or maximum likelihood. Its coefficients start with any intercept."""

    #: Those whose least squares is the fit, with y measured from this `intercept`.
    rows: Domain
    intercept: float
    #: The domain's rows that are left out, as some combination predicts them perfectly.
    separated: Mask

    @cached_property
    def decomposition(self) -> Decomposition:
        return Decomposition.of(self.rows.with_intercept)

    @property
    def noise(self) -> float:
        """The residual variance, unless the family fixes it."""
        squares = np.sum(self.decomposition.residuals(self.rows.y) ** 2)
        return self.rows.known_noise or float(squares / self.decomposition.residual_df)

    def coefficients(self, origin: float) -> Vector:
        """With the intercept measured from this origin."""
        y = self.rows.y + (self.intercept - origin) * self.rows.constant
        return self.decomposition.solver @ y

    def degrees_of_freedom(self, cov_type: str) -> float:
        return degrees_of_freedom(self.rows, cov_type, self.decomposition.residual_df)

    def has_covariance(self, cov_type: str) -> bool:
        """Whether enough rows and clusters are left to estimate one."""
        if self.separated.all():
            return False
        needs_residuals = cov_type != "nonrobust" or not self.rows.known_noise
        return (
            self.decomposition.residual_df >= needs_residuals
            and self.degrees_of_freedom(cov_type) > 0
        )

    def covariance(self, cov_type: str, one_dispersion: bool = False) -> Matrix:
        """For counts, `one_dispersion` asks for quasi-Poisson's."""
        fit = self.decomposition
        rows = self.rows
        noise = self.noise
        root = fit.directions.T / fit.values
        unexplained = 1 - fit.leverages
        if cov_type == "nonrobust":
            if one_dispersion or (shares := rows.noise_shares(noise, unexplained)) is None:
                return noise * root @ root.T
            return noise * root @ (fit.basis.T * shares) @ fit.basis @ root.T
        # A row that is fitted exactly says nothing of its own variance, so it gets the usual one.
        exact = unexplained < 1e-9
        scores: Matrix = fit.basis * fit.residuals(rows.y)[:, None]
        if cov_type == "HC3":
            scores /= np.where(exact, 1, unexplained)[:, None]
        elif cov_type == "HC1":
            scores *= np.sqrt(len(rows.y) / fit.residual_df)
        else:
            scores = _totals(scores, rows.clusters)
            scores *= np.sqrt(len(scores) / (len(scores) - 1) * (len(rows.y) - 1) / fit.residual_df)
        meat = scores.T @ scores + noise * fit.basis[exact].T @ fit.basis[exact]
        return root @ meat @ root.T


def degrees_of_freedom(domain: Domain, cov_type: str, residual_df: float) -> float:
    """Of the t distribution behind an interval."""
    if cov_type == "cluster":
        return float(domain.clusters.max())
    return np.inf if domain.known_noise else float(residual_df)


def inflations(columns: Matrix, residuals: Vector, domain: Domain, cov_type: str) -> Vector:
    """The variance of each Σ column · residual, over what independent, equal errors would give."""
    squares = (columns**2).sum(axis=0)
    noise = float(np.mean(residuals**2))
    if cov_type == "nonrobust":
        shares = domain.noise_shares(noise, np.ones(len(residuals)))
        if shares is None:
            return np.ones(len(squares))
        return shares @ columns**2 / np.maximum(squares, 1e-300)
    clusters = domain.clusters if cov_type == "cluster" else np.arange(len(residuals))
    if (count := clusters.max() + 1) < 2:
        return np.ones(len(squares))
    totals = _totals(columns * residuals[:, None], clusters)
    robust = (totals**2).sum(axis=0) * count / (count - 1)
    return np.where(squares * noise > 0, robust / np.maximum(squares * noise, 1e-300), 1.0)


def design_effect(domain: Domain, cov_type: str) -> float:
    """The mean inflation over the domain's columns, and at least 1."""
    if cov_type == "nonrobust" or (cov_type == "cluster" and domain.groups is None):
        return 1.0
    if not domain.x.any():
        return 1.0
    residuals = domain.y - ridge_fit(domain.x, domain.y)
    x = domain.x[:, domain.x.any(axis=0)]
    return max(float(inflations(x, residuals, domain, cov_type).mean()), 1.0)


def _totals(rows: Matrix, clusters: Index) -> Matrix:
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(rows[order], np.flatnonzero(np.diff(clusters[order], prepend=-1)))
