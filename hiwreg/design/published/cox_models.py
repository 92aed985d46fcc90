"""Reads a Cox model that statsmodels or lifelines has fitted. It needs none of its rows."""

from typing import Any

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.design.log import Log, sentence
from hiwreg.design.published.estimates import Estimates, ModelledResponse, precision_root
from hiwreg.design.published.fitted import factor_levels, term_names
from hiwreg.design.published.model_kinds import check_maximum, penalised_error
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import Family
from hiwreg.threads import quietly

_LIFELINES = ("CoxPHFitter", "CoxTimeVaryingFitter")


def is_survival_model(given: Any) -> bool:
    from_lifelines = any(kind.__module__.startswith("lifelines.") for kind in type(given).__mro__)
    return from_lifelines or type(given).__name__ == "PHRegResults"


def of_survival_model(given: Any, family: Family, where: str, log: Log) -> Estimates:
    if not family.has_baseline:
        raise HIWError(
            f"{sentence(where)} is of another family: survival times, where this fit is "
            f"{family.name}. Write Surv(time, event) on the left, or drop the source."
        )
    with quietly():
        if type(given).__name__ == "PHRegResults":
            return _of_statsmodels(given, where, log)
        return _of_lifelines(given, sentence(where))


def _of_statsmodels(result: Any, where: str, log: Log) -> Estimates:
    """It does not keep the name of its status."""
    opening = sentence(where)
    check_maximum(result, where, log)
    model = result.model
    names = term_names(model, opening)
    unnamed = model.endog_names == "y" and getattr(model, "formula", None) is None
    offset = getattr(model, "offset", None)
    return Estimates(
        names,
        np.array(result.params, float),
        _root(np.array(result.cov_params(), float), names, opening),
        levels=factor_levels(model),
        nobs=float(model.nobs),
        response=ModelledResponse(
            name=None,
            time=None if unnamed else str(model.endog_names),
            has_offset=offset is not None and np.ptp(offset) > 0,
        ),
        cure="give Published(dict(zip(model.exog_names, result.params)), cov=result.cov_params())",
    )


def _of_lifelines(fitter: Any, opening: str) -> Estimates:
    """Its robust errors are not in its covariance, whose correlations are kept."""
    if not any(kind.__name__ in _LIFELINES for kind in type(fitter).__mro__):
        raise HIWError(
            f"{opening} is a {type(fitter).__name__}, and of lifelines only "
            f"{' and '.join(_LIFELINES)} are read. Fit one of those, or give its rows."
        )
    if not hasattr(fitter, "params_"):
        raise HIWError(
            f"{opening} is no fitted model, but a {type(fitter).__name__}. Call its fit()."
        )
    if np.any(fitter.penalizer):
        raise penalised_error(opening)
    if fitter.params_.index.nlevels > 1:
        raise HIWError(f"{opening} has a parametric baseline. Fit it with the default, Breslow's.")
    names = [str(name) for name in fitter.params_.index]
    covariance = np.array(fitter.variance_matrix_, float)
    factors = np.array(fitter.standard_errors_, float) / np.sqrt(np.abs(covariance.diagonal()))
    time = getattr(fitter, "duration_col", None) or getattr(fitter, "stop_col", None)
    event = fitter.event_col
    return Estimates(
        names,
        np.array(fitter.params_, float),
        _root(covariance * np.outer(factors, factors), names, opening),
        nobs=float(len(fitter.event_observed)),
        response=ModelledResponse(
            name=None if event is None else str(event),
            time=None if time is None else str(time),
            has_offset=False,
        ),
        cure="give Published(fitter.params_, cov=fitter.variance_matrix_)",
    )


def _root(covariance: Matrix, names: list[str], opening: str) -> Matrix:
    cure = "Fit it without the terms that are collinear, or that have no events."
    variances = covariance.diagonal()
    if (lacking := ~(variances > 0) | np.isinf(variances)).any():
        raise HIWError(
            f"{opening} has no covariance for {quoted(np.array(names)[lacking])}. {cure}"
        )
    return precision_root(covariance, names, opening, cure, rounding=1e-13)
