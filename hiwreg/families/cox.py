"""Times to an event, by Cox's proportional hazards model."""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.families.base import Family, ResponseForm
from hiwreg.families.links import Identity, constant_variance


class _LogHazard(Identity):
    """The model has no mean, so it predicts η itself."""

    name = "log hazard"


class Cox(Family):
    """Cox's proportional hazards model.

    Its `y` is whether a row ends in the event. `SurvivalTimes` has the rest of its response.
    """

    name = "cox"
    link = _LogHazard()
    variance = staticmethod(constant_variance)
    fixed_dispersion = True
    has_intercept = False
    has_times = True
    curvature = 1.0
    predictions = ("linear", "survival", "risk")
    measures = ("concordance", "calibration_slope")
    measures_by_time = ("auc", "brier", "observed_expected")
    ratio_name = "hazard ratio"
    ratio_kinds = ("hazard ratio", "rate ratio", "risk ratio")
    estimator_name = "maximum partial likelihood"
    residual_name = "Martingale residual"
    outcome_names = ("censored rows", "events")
    constant_name = "no events"
    fit_template = (
        "concordance {concordance:.3f}, deviance {deviance}, cross-validated mean deviance "
        "{cv_error}"
    )

    def check_form(self, form: ResponseForm) -> None:
        if form.function != "Surv" or form.width not in (2, 3):
            raise HIWError(
                f"The target: under family='cox' the response is Surv(time, event) or "
                f"Surv(start, stop, event), and not {form.label!r}."
            )

    def response(self, values: Matrix) -> tuple[Vector, Vector | None]:
        return values[:, -1], None

    def is_constant(self, y: Vector, offset: Vector) -> bool:
        return not y.any()

    def constant_error(self, label: str, value: float) -> HIWError:
        return HIWError(
            f"The target: {label} has no events, so no effect on the hazard can be estimated. "
            "An event is 1 among 0 and 1, or 2 among 1 and 2. Check the coding, or add rows."
        )

    def allows_multiple(self, multiple: float) -> bool:
        return bool(np.isclose(multiple, 1))

    def events(self, y: Vector, weights: Vector) -> float:
        """The number of events, whatever their weights, as in R."""
        return float(y.sum())

    def sample_size(self, rows: int, events: float) -> float:
        """The number of events, as in R."""
        return events

    def mean_label(self, label: str) -> str:
        return "log hazard ratio"

    def link_label(self, label: str) -> str:
        return "log hazard"

    def summary_rows(self, form: ResponseForm, events: str, dispersion: str) -> dict[str, str]:
        return {"Family": "cox, proportional hazards", "Events": f"{events} in the target"}

    def plotted_residuals(self, resid: Vector, eta: Vector, weights: Vector) -> Vector:
        return resid


COX = Cox()
