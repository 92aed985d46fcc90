"""Standard errors that allow for the bias of the penalty and of the sources.

They start from a reference that uses the target alone and is unbiased, or nearly: least
squares on a core of columns. With V its covariance and D its gap to the estimate,

    covariance = V − trust · (V − V_pooled) + κ DDᵀ,

where V_pooled would hold if the sources were unbiased, `trust` falls to 0 as D outgrows V,
and κ is the share of V that is left. docs/intervals.md has the measured coverage.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.problem import Domain, Estimate
from hiwreg.estimator.scaling import Scaling

#: The most of V that agreeing sources may take away.
MOST_TRUST = 0.75


@dataclass(frozen=True)
class Uncertainty:
    """For standardised covariates."""

    #: "exact", "all", "selected" or "dense" for the reference that was used; or "none".
    kind: str
    variance: float
    df: float
    errors: Vector
    #: Of the target's mean response.
    level_variance: float
    core: Index
    covariance: Matrix
    #: A prediction's variance from outside the core, for each unit of squared length of x.
    spill: float = 0.0
    #: What a new observation adds to the noise variance, where the residuals have heavy tails.
    tails: float = 0.0
    fitted_errors: Vector = field(default_factory=lambda: np.empty(0))

    def mean_errors(self, x: Matrix) -> Vector:
        """The standard error of the mean response at these rows."""
        if self.kind == "none":
            return np.full(len(x), np.nan)
        inside = ((x[:, self.core] @ self.covariance) * x[:, self.core]).sum(axis=1)
        return np.sqrt(
            self.level_variance + np.maximum(inside, 0) + self.spill * (x**2).sum(axis=1)
        )

    def on_design(self, scaling: Scaling, target: Domain) -> Uncertainty:
        """In the response's units, on the design's own columns."""
        unit, errors = scaling.response_spread, np.full(len(scaling.means), np.nan)
        if self.kind != "none":
            errors = scaling.errors(self.errors, self.core, self.covariance) * scaling.spreads
        return Uncertainty(
            self.kind,
            self.variance * unit**2,
            self.df,
            errors,
            self.level_variance * unit**2,
            scaling.columns[self.core],
            self.covariance * unit**2,
            self.spill * unit**2,
            self.tails * unit**2,
            self.mean_errors(target.x) * unit,
        )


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

    def residuals(self, y: Matrix) -> Matrix:
        return y - self.basis @ (self.basis.T @ y)


def uncertainty(
    target: Domain, intercept: bool, estimate: Estimate, calibrated: bool
) -> Uncertainty:
    """Choose the reference: every column if there is room, else the selected ones, else none."""
    rows, width = target.x.shape
    active, unpenalised = np.flatnonzero(estimate.slopes), estimate.penalty_name == "none"
    sparse = len(active) < width and len(active) <= rows / 2
    if unpenalised or width + intercept <= rows * (0.5 if sparse else 0.75):
        found = _from_core(target, intercept, estimate, np.arange(width))
    elif sparse:
        found = _from_core(target, intercept, estimate, active)
    else:
        found = _dense(target, intercept, estimate)
    if found.kind == "all" and unpenalised and not estimate.borrowed.any():
        found = replace(found, kind="exact")
    elif found.kind != "none":
        residuals = np.abs(target.y - target.x @ estimate.slopes)
        implied = float(np.quantile(residuals, 0.95, method="higher") / 1.96) ** 2
        found = replace(found, tails=max(implied - found.variance, 0.0))
    return found if calibrated else replace(found, kind="none")


def _from_core(target: Domain, intercept: bool, estimate: Estimate, core: Index) -> Uncertainty:
    x, y, (rows, width) = target.x, target.y, target.x.shape
    fit = LeastSquares.of(x[:, core])
    residuals, df = fit.residuals(y), rows - len(fit.values) - intercept
    if df < 1:
        return Uncertainty(
            "none", np.nan, 0.0, np.full(width, np.nan), np.nan, core[:0], np.empty((0, 0))
        )
    variance, selected = float(residuals @ residuals / df), len(core) < width
    if selected:  # picking the columns flatters their residuals; held-out rows do not
        variance = max(variance, estimate.error * df / rows)

    # In these coordinates the reference has covariance σ² I.
    to_slopes = fit.directions.T / fit.values
    gap = fit.values * (fit.directions @ estimate.slopes[core]) - y @ fit.basis
    kept = np.eye(len(gap))
    if estimate.lent is not None and len(gap) and variance > 0:
        place = np.zeros(width, int)
        place[estimate.columns] = np.arange(len(estimate.columns))
        lent = to_slopes.T @ estimate.lent[np.ix_(place[core], place[core])] @ to_slopes
        values, vectors = np.linalg.eigh(lent)
        gained = np.maximum(values, 0) / (1 + np.maximum(values, 0))
        kept -= _trust(gap @ vectors / np.sqrt(variance), gained) * (vectors * gained) @ vectors.T
    left = kept.trace() / max(len(gap), 1)
    covariance = to_slopes @ (variance * kept + left * np.outer(gap, gap)) @ to_slopes.T

    errors, spill = np.full(width, np.nan), 0.0
    if selected:
        # Each other column as if it alone were added to the core.
        rest = fit.residuals(x)
        sizes = np.maximum((rest**2).sum(axis=0), 1e-300)
        errors = np.sqrt(variance / sizes + (residuals @ rest / sizes) ** 2)
        errors[sizes < 1e-12 * rows] = np.nan
        spill = max(estimate.error - variance, 0.0) / width
    errors[core] = np.where(fit.collinear, np.nan, np.sqrt(np.abs(covariance.diagonal())))
    kind = "selected" if selected else "all"
    return Uncertainty(
        kind, variance, float(df), errors, intercept * variance / rows, core, covariance, spill
    )


def _trust(gaps: Vector, gained: Vector) -> float:
    """Near `MOST_TRUST` while the gaps, in standard errors, are no larger than chance."""
    expected = gained @ gained
    excess = max(gaps @ gaps - expected, 0.0) / np.sqrt(2 * max((gained**4).sum(), 1e-12))
    return MOST_TRUST / (1 + (excess / 2) ** 2)


def _dense(target: Domain, intercept: bool, estimate: Estimate) -> Uncertainty:
    """Too many columns matter for least squares: the others' errors count as random noise.

    The held-out error is split evenly between true noise and those errors.
    """
    x, (rows, width), total = target.x, target.x.shape, max(estimate.error, 1e-30)
    residuals = target.y - x @ estimate.slopes
    fitted_error = max(float(np.mean(residuals**2)), 1e-30)
    each = total / 2 / width
    whitened = np.linalg.solve(total / 2 * np.eye(rows) + each * x @ x.T, x)
    precision = (whitened * x).sum(axis=0)
    gaps = residuals @ whitened / precision * np.sqrt(max(total / fitted_error, 1.0))
    errors = np.sqrt(np.maximum(1 / precision - each, total / rows) + gaps**2)
    variance = float(np.clip(fitted_error, total / 4, total * 0.9))
    return Uncertainty(
        "dense", variance, float(rows - intercept), errors, intercept * total / rows, np.arange(0),
        np.empty((0, 0)), (total - variance) / width,
    )  # fmt: skip
