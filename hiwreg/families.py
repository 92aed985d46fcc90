"""The kinds of response, each with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, quoted, suggestion


@dataclass(frozen=True)
class Family:
    name: str
    link_name: str
    #: What exp(coefficient) is.
    ratio_name: str
    link: Callable[[Any], Any]
    #: Of the linear predictor η. With a canonical link the variance is also the mean's slope.
    mean: Callable[[Any], Any]
    variance: Callable[[Any], Any]
    #: Of a response y of weight 1, at η.
    deviance: Callable[[Any, Any], Any]
    #: The largest mean.
    most: float = np.inf
    #: Otherwise the dispersion is 1.
    free_dispersion: bool = True

    @property
    def linear(self) -> bool:
        return self.name == "gaussian"

    def __reduce__(self) -> tuple[Any, ...]:
        return family_of, (self.name,)


def _same(value: Any) -> Any:
    return value


def _x_log_x(x: Vector) -> Vector:
    return x * np.log(np.where(x > 0, x, 1.0))


def _logistic(eta: Vector) -> Vector:
    small = np.exp(-np.abs(eta))
    return np.where(eta > 0, 1, small) / (1 + small)


def _binomial_deviance(y: Vector, eta: Vector) -> Vector:
    fitted = y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta)
    return 2 * np.maximum(fitted + _x_log_x(y) + _x_log_x(1 - y), 0)


def _exp(eta: Vector) -> Vector:
    return np.exp(np.minimum(eta, 230))  # so that its square is finite


GAUSSIAN = Family(
    "gaussian", "identity", "exp(coef)", _same, _same, np.ones_like, lambda y, eta: (y - eta) ** 2
)
BINOMIAL = Family(
    "binomial", "logit", "odds ratio", lambda mean: np.log(mean / (1 - mean)), _logistic,
    lambda eta: _logistic(eta) * _logistic(-eta), _binomial_deviance, 1.0, free_dispersion=False,
)  # fmt: skip
POISSON = Family(
    "poisson", "log", "rate ratio", np.log, _exp, _exp,
    lambda y, eta: 2 * np.maximum(_x_log_x(y) - y * eta - y + _exp(eta), 0),
)  # fmt: skip

FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def family_of(given: Any) -> Family:
    """By its name, or from statsmodels' family or its class."""
    name = given
    if getattr(given, "__module__", "").startswith("statsmodels.genmod.families.family"):
        name = (given if isinstance(given, type) else type(given)).__name__.lower()
        link = "" if isinstance(given, type) else type(given.link).__name__.lower()
        if name in FAMILIES and link not in ("", FAMILIES[name].link_name):
            raise HIWError(
                f"family: the {name} family is fitted only with the {FAMILIES[name].link_name} "
                f"link, not with {link}. Pass family={name!r}."
            )
    if not isinstance(name, str) or name not in FAMILIES:
        counts = str(name).lower() in ("negativebinomial", "quasipoisson")
        hint = " 'poisson' allows for overdispersion." if counts else suggestion(name, FAMILIES)
        raise HIWError(f"family must be one of {quoted(FAMILIES)}, not {name!r}.{hint}")
    return FAMILIES[name]
