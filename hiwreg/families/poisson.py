"""Counts, by log-linear regression with an estimated dispersion."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.families.base import (
    ExponentialFamily,
    ResponseForm,
    randomised_quantiles,
    whole_counts,
    x_log_x,
)
from hiwreg.families.links import Logarithm, poisson_variance


class Poisson(ExponentialFamily):
    name = "poisson"
    link = Logarithm()
    variance = staticmethod(poisson_variance)
    overdispersed = True
    ratio_name = "rate ratio"
    ratio_kinds = ("rate ratio", "risk ratio", "hazard ratio")
    baseline_name = "rate"
    outcome_names = ("counts of 0", "counts above 0")

    def inside_range(self, y: Vector, trials: Vector) -> Vector:
        return y + 0.5

    def deviance(self, y: Any, eta: Any) -> Any:
        return 2 * np.maximum(x_log_x(y) - y * eta - y + self.mean(eta), 0)

    def log_likelihood(self, y: Vector, eta: Vector, weights: Vector) -> float:
        """Poisson's own log likelihood, with no overdispersion."""
        from scipy.special import gammaln

        return float(weights @ (y * eta - self.mean(eta) - gammaln(y + 1)))

    def faults(
        self, values: Matrix, label: str, weighted: bool, is_target: bool
    ) -> Iterator[tuple[Mask, str]]:
        yield values < 0, "is a count, which cannot be negative. Correct it"
        if not weighted:
            fractional = np.abs(values - values.round()) > 1e-6
            yield fractional, "is a count. For a rate, use offset(log(exposure))"

    def observations(self, y: Vector, weights: Vector) -> float:
        return max(len(y), float(y @ weights))

    def allows_multiple(self, multiple: float) -> bool:
        return bool(np.isclose(multiple, 1))

    def summary_rows(self, form: ResponseForm, events: str, dispersion: str) -> dict[str, str]:
        rows = super().summary_rows(form, events, dispersion)
        return rows | {"Counts": f"{events} in the target, with dispersion {dispersion}"}

    def errors_note(self, cov_type: str, plain: bool, dispersion: float) -> str:
        if cov_type != "nonrobust":
            return ""
        if plain:
            return (
                "Standard errors are quasi-Poisson. They are too small if large counts are more "
                "overdispersed than small ones, which cov_type='HC3' allows for."
            )
        return (
            "Its errors are quasi-Poisson, widened to hold also if the variance grows as the "
            "square of the mean."
        )

    def quantile_residuals(
        self, resid: Vector, eta: Vector, weights: Vector, dispersion: float
    ) -> Vector:
        """Randomised quantile residuals; for overdispersed counts, the negative binomial's."""
        from scipy.stats import nbinom, poisson

        means = weights * self.mean(eta)
        counts = whole_counts(means + weights * resid)
        if dispersion > 1:
            return randomised_quantiles(counts, nbinom(means / (dispersion - 1), 1 / dispersion))
        return randomised_quantiles(counts, poisson(means))

    def score_interval(self, observed: Vector, k: Vector) -> tuple[Vector, Vector]:
        return observed + k / 2, np.sqrt(k * np.maximum(observed, 0) + k**2 / 4)


POISSON = Poisson()
