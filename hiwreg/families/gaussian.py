"""Numbers, by least squares."""

from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.families.base import ExponentialFamily, ResponseForm
from hiwreg.families.links import Identity, constant_variance


class Gaussian(ExponentialFamily):
    name = "gaussian"
    link = Identity()
    variance = staticmethod(constant_variance)
    has_units = True
    is_least_squares = True
    measures = ("mse", "r_squared", "mean_error", "calibration_slope")
    ratio_name = "exp(coef)"
    error_name = "MSE"
    estimator_name = "least squares"
    residual_name = "Residual"
    quantile_residual_name = "Standardised residual"
    fit_template = "R-squared {rsquared:.3f}, residual s.d. {sigma}, cross-validated MSE {cv_error}"

    def deviance(self, y: Any, eta: Any) -> Any:
        return (y - eta) ** 2

    def log_likelihood(self, y: Vector, eta: Vector, weights: Vector) -> float:
        variance = max(float(weights @ (y - eta) ** 2) / len(y), 1e-300)
        return float(np.log(weights).sum() - len(y) * (np.log(2 * np.pi * variance) + 1)) / 2

    def looks_binary(self, y: Vector) -> bool:
        return bool(np.isin(y, (0, 1)).all())

    def allows_multiple(self, multiple: float) -> bool:
        return not np.isnan(multiple)

    def events(self, y: Vector, weights: Vector) -> float:
        return np.nan

    def link_label(self, label: str) -> str:
        return label

    def summary_rows(self, form: ResponseForm, events: str, dispersion: str) -> dict[str, str]:
        return {}

    def glance(self, events: float, deviance: float, dispersion: float) -> dict[str, Any]:
        return {}

    def plotted_residuals(self, resid: Vector, eta: Vector, weights: Vector) -> Vector:
        return resid

    def quantile_residuals(
        self, resid: Vector, eta: Vector, weights: Vector, dispersion: float
    ) -> Vector:
        pearson = self.pearson_residuals(resid, eta, weights)
        return pearson / max(np.sqrt(np.mean(pearson**2)), 1e-300)

    def score_interval(self, observed: Vector, k: Vector) -> tuple[Vector, Vector]:
        return observed, np.sqrt(k)


GAUSSIAN = Gaussian()
