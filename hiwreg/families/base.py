"""`Family`: what the rest of the package may ask of a kind of response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.families.links import Link

#: The fewest rows, or trials, that a data set must have.
MIN_ROWS = 4


@dataclass(frozen=True, kw_only=True)
class ResponseForm:
    """The left side of a formula, as the target has it."""

    label: str
    #: None unless it is a factor.
    levels: tuple[str, ...] | None
    #: Its number of columns, and the outermost function that makes them.
    width: int
    function: str
    logical: bool

    @property
    def has_two_outcomes(self) -> bool:
        """Whether the response is a factor of two levels, or cbind(events, others)."""
        if self.levels is not None:
            return len(self.levels) == 2
        return self.width == 2 and self.function == "cbind"


class Family(ABC):
    """A kind of response, with its link and variance. The defaults suit events and counts."""

    name: str
    link: Link
    #: V(μ): a response's variance at the mean μ, for a weight and a dispersion of 1.
    variance: Callable[[Any], Any]
    #: Whether the response has units of its own, in which a source may differ.
    has_units = False
    #: Whether the likelihood is least squares. The noise variance is then free, so a weight's unit
    #: means nothing, and an offset is taken from the response.
    is_least_squares = False
    #: The dispersion is 1; or it is estimated, although the family's own distribution fixes it.
    fixed_dispersion = False
    overdispersed = False
    max_mean = np.inf
    #: A hidden effect of variance v shrinks the slopes by √(1 + v w times this), where w is
    #: an observation's mean information (Neuhaus and Jewell, 1993). Under a log link it does not.
    curvature = 0.0
    #: Whether a model's level is an intercept, and not a baseline hazard for each stratum.
    has_intercept = True
    #: Whether the response is the time to an event, written as `Surv`.
    has_times = False
    #: What `predict` can give. The first is its default.
    predictions: tuple[str, ...] = ("mean", "linear")
    #: The measures of its predictions on new rows; and those of its risks by a given time.
    measures: tuple[str, ...] = ("deviance", "observed_expected", "calibration_slope")
    measures_by_time: tuple[str, ...] = ()

    #: What exp(slope) is, and exp(intercept) if that has a name.
    ratio_name: str
    baseline_name = ""
    #: The kinds of ratio, as tables head them, that its slopes may be borrowed from.
    ratio_kinds: tuple[str, ...] = ()
    mean_name = "mean"
    error_name = "deviance"
    estimator_name = "maximum likelihood"
    residual_name = "Pearson residual"
    quantile_residual_name = "Randomised quantile residual"
    #: What the rows whose response is 0 are called, and what the others are.
    outcome_names = ("rows without the event", "rows with the event")
    #: What a source has, if it has nothing to explain.
    constant_name = "a constant response"
    #: The summary's Fit line.
    fit_template = (
        "deviance {deviance} ({rsquared:.1%} explained), cross-validated mean deviance {cv_error}"
    )

    # The linear predictor

    def mean(self, eta: Any) -> Any:
        """What `predict` gives by default, at the linear predictor η."""
        return self.link.inverse(eta)

    def score_factor(self, eta: Any) -> Any:
        """(dμ/dη) / V(μ), which turns a residual y − μ into the score of η.

        It is exactly 1 under the canonical link.
        """
        if self.variance is self.link.canonical_for:
            return 1.0
        return self.link.slope(eta) / np.maximum(self.variance(self.mean(eta)), 1e-300)

    def information(self, eta: Any) -> Any:
        """(dμ/dη)² / V(μ), the Fisher information on η in a response of weight 1."""
        return self.link.slope(eta) * self.score_factor(eta)

    def dispersion(self, estimate: float) -> float:
        return 1.0 if self.fixed_dispersion else estimate

    # The response

    def check_form(self, form: ResponseForm) -> None:
        """Refuse a left side of the wrong kind."""
        if form.levels is None and form.width == 1:
            return
        holds = f", but it holds {quoted(form.levels, 3)}" if form.levels else ""
        cure = (
            "For an event, pass family='binomial'."
            if form.has_two_outcomes
            else "Convert it to numbers."
        )
        raise HIWError(
            f"The target: the response {form.label!r} must be one numeric column{holds}. {cure}"
        )

    def faults(
        self, values: Matrix, label: str, weighted: bool, is_target: bool
    ) -> Iterator[tuple[Mask, str]]:
        """Each rule for a response, with the values that break it. `weighted` rows may be means."""
        return iter(())

    def response(self, values: Matrix) -> tuple[Vector, Vector | None]:
        """Each row's response, and its number of trials if it has one."""
        return values[:, 0], None

    def observations(self, y: Vector, weights: Vector) -> float:
        """The number that these rows stand for, which is more if each is a cell of a table."""
        return len(y)

    def has_enough_rows(self, y: Vector, weights: Vector | None) -> bool:
        """Whether a target with these rows can be fitted by itself."""
        return len(y) >= MIN_ROWS

    def looks_binary(self, y: Vector) -> bool:
        """Whether the user may have meant a logistic fit."""
        return False

    @abstractmethod
    def is_constant(self, y: Vector, offset: Vector) -> bool:
        """Whether the intercept and the offset leave nothing to explain."""

    def constant_error(self, label: str, value: float) -> HIWError:
        return HIWError(
            f"The target: the response {label!r} is constant, so there is nothing to explain. "
            "Choose another response."
        )

    @abstractmethod
    def allows_multiple(self, multiple: float) -> bool:
        """Whether a model of this multiple of the response, plus a constant, says the same."""

    def events(self, y: Vector, weights: Vector) -> float:
        """The number of events, or the total count."""
        return float(weights @ y)

    def sample_size(self, rows: int, events: float) -> float:
        """The size that Schwarz's criterion counts."""
        return rows

    def rarer_outcome(self, y: Vector, weights: Vector) -> tuple[float, str]:
        """The number that limits what the rows can tell, and what it counts."""
        return self.events(y, weights), "event"

    # Reports

    def link_label(self, label: str) -> str:
        return f"{self.link.name} of {label}"

    def mean_label(self, label: str) -> str:
        """What `mean` gives, for the response of this label."""
        return label

    def summary_rows(self, form: ResponseForm, events: str, dispersion: str) -> dict[str, str]:
        """The family's lines in the summary's header."""
        return {"Family": f"{self.name}, {self.link.name} link"}

    def glance(self, events: float, deviance: float, dispersion: float) -> dict[str, Any]:
        """The family's own columns of `HIWResults.glance`."""
        return {
            "sigma": np.nan,
            "family": self.name,
            "events": events,
            "deviance": deviance,
            "dispersion": dispersion,
        }

    def errors_note(self, cov_type: str, plain: bool, dispersion: float) -> str:
        """What the own fit's standard errors assume, unless that goes without saying."""
        return ""

    def pearson_residuals(self, resid: Vector, eta: Vector, weights: Vector) -> Vector:
        variances = self.link.slope(eta) / self.score_factor(eta)  # V(μ), precise in the tails
        return resid * np.sqrt(weights / np.maximum(variances, 1e-300))

    def plotted_residuals(self, resid: Vector, eta: Vector, weights: Vector) -> Vector:
        """The residuals that `residual_name` names."""
        return self.pearson_residuals(resid, eta, weights)


class ExponentialFamily(Family):
    """A family whose rows each have a distribution of their own, given η."""

    def inside_range(self, y: Vector, trials: Vector) -> Vector:
        """The responses, moved by half an event so that their link is finite."""
        return y

    @abstractmethod
    def deviance(self, y: Any, eta: Any) -> Any:
        """Each response's deviance, at weight 1."""

    @abstractmethod
    def log_likelihood(self, y: Vector, eta: Vector, weights: Vector) -> float:
        """The log likelihood, with the constants that statsmodels includes."""

    def is_constant(self, y: Vector, offset: Vector) -> bool:
        """Whether the intercept and the offset leave nothing to explain."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = self.link(y) - offset
        if np.isinf(rest).any():
            return bool(np.ptp(y) == 0)
        return bool(np.ptp(rest) <= max(1e-14 * np.abs(rest).max(), 1e-100))

    @abstractmethod
    def quantile_residuals(
        self, resid: Vector, eta: Vector, weights: Vector, dispersion: float
    ) -> Vector:
        """Residuals that are standard normal if the model is right."""

    @abstractmethod
    def score_interval(self, observed: Vector, k: Vector) -> tuple[Vector, Vector]:
        """The centre and half width for a mean, where k = z² × dispersion / total weight."""


def x_log_x(x: Vector) -> Vector:
    return x * np.log(np.where(x > 0, x, 1.0))


def whole_counts(counts: Vector) -> Vector:
    if np.abs(counts - counts.round()).max() > 1e-6:
        raise HIWError(
            "These weights do not make whole counts of the response, so there is no 'qq' plot. "
            "Use 'calibration' or 'resid'."
        )
    return counts.round()


def randomised_quantiles(counts: Vector, distribution: Any) -> Vector:
    """Dunn and Smyth's (1996) residuals: each is placed within its count's own probability.

    The places are random, but always the same.
    """
    from scipy.special import ndtri

    places = np.random.default_rng(0).random(len(counts))
    below = distribution.cdf(counts - 1) + places * distribution.pmf(counts)
    above = distribution.sf(counts) + (1 - places) * distribution.pmf(counts)
    return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), 1e-300))
