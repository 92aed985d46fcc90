"""Events among trials, by logistic regression."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.codes import event_advice
from hiwreg.errors import HIWError, abridged, quoted
from hiwreg.families.base import (
    MIN_ROWS,
    ExponentialFamily,
    ResponseForm,
    randomised_quantiles,
    whole_counts,
    x_log_x,
)
from hiwreg.families.links import Logit, binomial_variance


class Binomial(ExponentialFamily):
    name = "binomial"
    link = Logit()
    variance = staticmethod(binomial_variance)
    fixed_dispersion = True
    max_mean = 1.0
    curvature = 2.0
    measures = ("deviance", "auc", "brier", "observed_expected", "calibration_slope")
    ratio_name = "odds ratio"
    ratio_kinds = ("odds ratio",)
    baseline_name = "odds"
    mean_name = "share with the event"
    constant_name = "one outcome only"

    def inside_range(self, y: Vector, trials: Vector) -> Vector:
        return (y * trials + 0.5) / (trials + 1)

    def deviance(self, y: Any, eta: Any) -> Any:
        fitted = y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta)
        return 2 * np.maximum(fitted + x_log_x(y) + x_log_x(1 - y), 0)

    def log_likelihood(self, y: Vector, eta: Vector, weights: Vector) -> float:
        """The log likelihood, in which a row's weight is its number of trials."""
        from scipy.special import gammaln

        ways = gammaln(weights + 1) - gammaln(weights * y + 1) - gammaln(weights * (1 - y) + 1)
        return float(ways.sum() + weights @ (y * eta - np.logaddexp(0, eta)))

    def check_form(self, form: ResponseForm) -> None:
        if form.has_two_outcomes or (form.levels is None and form.width == 1):
            return
        opening = f"The target: the response {form.label!r}"
        if form.levels is None:
            raise HIWError(f"{opening} must be one column, or cbind(events, others).")
        raise HIWError(
            f"{opening} has {len(form.levels)} levels ({quoted(form.levels, 4)}), and an event "
            f"needs two. {event_advice(form.label, form.levels, 'I({})')}."
        )

    def faults(
        self, values: Matrix, label: str, weighted: bool, is_target: bool
    ) -> Iterator[tuple[Mask, str]]:
        if values.shape[1] == 2:
            yield values < 0, "is cbind(events, others), and neither can be negative"
            return
        if (outside := (values < 0) | (values > 1)).any():
            codes = np.unique(values[~np.isnan(values)]).tolist()
            listed = abridged(f"{code:.10g}" for code in codes)
            advice = event_advice(label, codes, "I({})")
            if not is_target and len(codes) == 2:
                advice = "Give every frame the same codes"
            yield outside, f"is 0 or 1, and not {listed}. {advice}"
        if not weighted:
            yield values % 1 > 0, "is 0 or 1. A share needs its trials in weights="

    def response(self, values: Matrix) -> tuple[Vector, Vector | None]:
        if values.shape[1] == 1:
            return values[:, 0], None
        trials = values.sum(axis=1)
        return values[:, 0] / np.where(trials > 0, trials, np.nan), trials

    def observations(self, y: Vector, weights: Vector) -> float:
        return max(len(y), float(weights.sum()))

    def has_enough_rows(self, y: Vector, weights: Vector | None) -> bool:
        """Two cells are enough, as their trials count."""
        trials = len(y) if weights is None or not (y % 1).any() else weights.sum()
        return len(y) >= 2 and max(trials, len(y)) >= MIN_ROWS

    def constant_error(self, label: str, value: float) -> HIWError:
        if value not in (0, 1):
            return super().constant_error(label, value)
        return HIWError(
            f"The target: the response {label!r} has the same outcome in every row, so no effect "
            "on it can be estimated. Add rows, or choose another response."
        )

    def allows_multiple(self, multiple: float) -> bool:
        """Whether the multiple is 1, or the −1 of a model of the other outcome."""
        return bool(np.isclose(abs(multiple), 1))

    def rarer_outcome(self, y: Vector, weights: Vector) -> tuple[float, str]:
        events = self.events(y, weights)
        return min((events, "event"), (float(weights.sum()) - events, "non-event"))

    def summary_rows(self, form: ResponseForm, events: str, dispersion: str) -> dict[str, str]:
        """The header's lines. Of two levels, the event is the second, as in R."""
        if form.levels is not None:
            event = f"{form.label} = {form.levels[1]} (not {form.levels[0]})"
        elif form.width == 2:
            event = f"the first count in {form.label}"
        else:
            event = f"{form.label} {'is true' if form.logical else '= 1'}"
        rows = super().summary_rows(form, events, dispersion)
        ending = f", with dispersion {dispersion}" * bool(dispersion)
        return rows | {"Event": f"{event}; {events} in the target{ending}"}

    def errors_note(self, cov_type: str, plain: bool, dispersion: float) -> str:
        if cov_type != "nonrobust" or dispersion == 1:
            return ""
        widened = "" if plain else ", widened to hold also if the dispersion grows with the trials"
        return f"The events are overdispersed, so its errors are quasi-binomial{widened}."

    def quantile_residuals(
        self, resid: Vector, eta: Vector, weights: Vector, dispersion: float
    ) -> Vector:
        from scipy.stats import binom

        risks = self.mean(eta)
        events = whole_counts(weights * (risks + resid))
        return randomised_quantiles(events, binom(whole_counts(weights), risks))

    def score_interval(self, observed: Vector, k: Vector) -> tuple[Vector, Vector]:
        """The centre and half width of Wilson's interval."""
        half_width = np.sqrt(k * np.maximum(observed * (1 - observed), 0) + k**2 / 4)
        return (observed + k / 2) / (1 + k), half_width / (1 + k)


BINOMIAL = Binomial()
