"""Which of statsmodels' results have slopes that mean what the target's do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwreg.errors import HIWError
from hiwreg.families.base import Family
from hiwreg.log import Event, Log, sentence

#: Coefficients are at the maximum of their likelihood if the score test's χ² is under this.
AT_MAXIMUM = 0.01
NOT_CONVERGED = "a model that did not converge (fit it again)"
AS_TABLE = "give Published(result.params, cov=result.cov_params(), nobs=result.nobs)"


@dataclass(frozen=True)
class ModelKind:
    family: str
    link: str
    #: Its covariance already allows for overdispersion, or for correlated rows.
    has_own_variance: bool = False

    @property
    def is_negative_binomial(self) -> bool:
        return self.family == "negativebinomial"


_KINDS = {
    "OLS": ModelKind("gaussian", "identity"),
    "WLS": ModelKind("gaussian", "identity"),
    "MixedLM": ModelKind("gaussian", "identity", has_own_variance=True),
    "Logit": ModelKind("binomial", "logit"),
    "Poisson": ModelKind("poisson", "log"),
    "NegativeBinomial": ModelKind("negativebinomial", "log", has_own_variance=True),
    "NegativeBinomialP": ModelKind("negativebinomial", "log", has_own_variance=True),
}
#: These are not read, but their slopes and covariance make a table for this family.
_AS_TABLES = {
    "GLS": "gaussian",
    "GLSAR": "gaussian",
    "RLM": "gaussian",
    "GeneralizedPoisson": "poisson",
}


def kind_of(result: Any, family: Family, opening: str) -> ModelKind:
    if not hasattr(result, "params") or not hasattr(result, "model"):
        cure = "Call its fit()" if hasattr(result, "fit") else "For a table, give Published(table)"
        raise HIWError(f"{opening} is no fitted model, but a {type(result).__name__}. {cure}.")
    model = result.model
    name = type(model).__name__
    if name == "PHReg":  # its unpenalised results are read as Cox models
        raise penalised_error(opening)
    if name in ("GLM", "GEE"):
        parts = (type(part).__name__.lower() for part in (model.family, model.family.link))
        kind = ModelKind(next(parts), next(parts), has_own_variance=name == "GEE")
    elif name in _KINDS:
        kind = _KINDS[name]
    else:
        cure = "Fit one of those, or give its rows"
        if _AS_TABLES.get(name) == family.name:
            cure = f"To use its slopes, {AS_TABLE}"
        raise HIWError(
            f"{opening} is a {name} model, and only GLM, GEE, {', '.join(_KINDS)} are read. {cure}."
        )
    theirs = "poisson" if kind.is_negative_binomial else kind.family
    if (theirs, kind.link) != (family.name, family.link.name):
        raise HIWError(
            f"{opening} is of another family: {kind.family} with the {kind.link} link, where this "
            f"fit is {family.name} with the {family.link.name} link. Change family=, or drop the "
            "source."
        )
    return kind


def penalised_error(opening: str) -> HIWError:
    return HIWError(
        f"{opening} is a penalised model, whose slopes are shrunk. Fit it without a penalty, or "
        "give its rows."
    )


def check_maximum(result: Any, where: str, log: Log) -> None:
    """Refuse, or leave out, a model whose coefficients are not what its rows alone would give."""
    opening = sentence(where)
    if _is_penalised(result):
        raise penalised_error(opening)
    constraints = getattr(result, "constraints", getattr(result.model, "constraint", None))
    if constraints is not None:
        raise HIWError(
            f"{opening} was fitted under constraints, which would be taken for findings. Fit it "
            "without them."
        )
    search = getattr(result, "mle_retvals", None) or {}
    if not (getattr(result, "converged", True) and search.get("converged", True)):
        log.add(Event.LEFT_OUT, where, [NOT_CONVERGED])


def _is_penalised(result: Any) -> bool:
    """A lasso that was refitted on all its terms, or that had no penalty, is not."""
    if "Regularized" in type(result).__name__:
        return True
    if type(result.model).__name__ == "GEE":  # only an unpenalised fit has this covariance
        return not hasattr(result, "cov_naive")
    if getattr(result, "regularized", False):
        return not np.all(result.params)
    if not hasattr(result, "trimmed"):
        return False
    if result.model.endog is None or np.any(result.trimmed):
        return True
    score = result.model.score(np.asarray(result.params))
    return not score @ np.asarray(result.cov_params()) @ score < AT_MAXIMUM
