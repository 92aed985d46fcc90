"""Reads a Cox model that statsmodels or lifelines has fitted. It needs none of its rows."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.errors import HIWError, abridged, quoted
from hiwreg.families.base import Family
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Event, Log, sentence
from hiwreg.published.estimates import (
    Estimates,
    ModelledResponse,
    at_least_model_based,
    precision_root,
)
from hiwreg.published.fitted import factor_levels, term_names, with_braces_as_calls
from hiwreg.published.model_kinds import (
    AT_MAXIMUM,
    NOT_CONVERGED,
    check_maximum,
    penalised_error,
)
from hiwreg.threads import quietly

_LIFELINES = ("CoxPHFitter", "CoxTimeVaryingFitter")


def is_survival_model(given: Any) -> bool:
    from_lifelines = any(kind.__module__.startswith("lifelines.") for kind in type(given).__mro__)
    return from_lifelines or type(given).__name__ == "PHRegResults"


def of_survival_model(given: Any, family: Family, where: str, log: Log) -> Estimates:
    if not family.has_times:
        raise HIWError(
            f"{sentence(where)} is of another family: survival times, where this fit is "
            f"{family.name}. Write Surv(time, event) on the left, or drop the source."
        )
    with quietly():
        if type(given).__name__ == "PHRegResults":
            return _of_statsmodels(given, where, log)
        return _of_lifelines(given, where, log)


def _of_statsmodels(result: Any, where: str, log: Log) -> Estimates:
    """The estimates of statsmodels' PHReg, which does not keep the name of its status."""
    opening = sentence(where)
    check_maximum(result, where, log)
    model = result.model
    names = term_names(model, opening)
    unnamed = model.endog_names == "y" and getattr(model, "formula", None) is None
    offset = getattr(model, "offset", None)
    values, covariance = np.array(result.params, float), np.array(result.cov_params(), float)
    with suppress(AttributeError, TypeError, np.linalg.LinAlgError):  # as after remove_data()
        model_based, score = np.linalg.inv(-model.hessian(values)), model.score(values)
        if score @ model_based @ score > AT_MAXIMUM:
            log.add(Event.LEFT_OUT, where, [NOT_CONVERGED])
        covariance = at_least_model_based(covariance, model_based)
    codes = np.unique([] if model.status is None else model.status)
    if not np.isin(codes, (0, 1)).all():
        listed = abridged(f"{code:g}" for code in codes)
        doubt = f"a status of {listed}, of which PHReg takes 1 alone for the event"
        log.add(Event.LEFT_OUT, where, [f"{doubt} (fit it with a status of 0 and 1)"])
    return Estimates(
        names,
        values,
        _root(covariance, names, opening),
        levels=factor_levels(model),
        nobs=float(model.nobs),
        response=ModelledResponse(
            name=None,
            time=None if unnamed else str(model.endog_names),
            has_offset=offset is not None and np.ptp(offset) > 0,
            lacks_censoring=codes.tolist() == [1],
        ),
        cure="give Published(dict(zip(model.exog_names, result.params)), cov=result.cov_params())",
    )


def _of_lifelines(fitter: Any, where: str, log: Log) -> Estimates:
    """The estimates of a lifelines model.

    Its robust errors are not in its covariance, whose correlations are kept.
    """
    opening = sentence(where)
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
    spec = getattr(getattr(fitter, "regressors", None), "mappings", {}).get("beta_")
    names = with_braces_as_calls([str(name) for name in fitter.params_.index], spec)
    if _stopped_short(fitter):
        log.add(Event.LEFT_OUT, where, [NOT_CONVERGED])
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
            is_nonzero=True,
            lacks_censoring=bool(np.all(fitter.event_observed)),
        ),
        cure="give Published(fitter.params_, cov=fitter.variance_matrix_)",
    )


def _stopped_short(fitter: Any) -> bool:
    """Whether a lifelines model is short of its maximum. It keeps no record of its search.

    Without each row's fitted value, only a search that stopped by two thirds of the way shows: its
    likelihood ratio statistic is then twice Wald's, or after one step still 0.
    """
    slopes = np.array(fitter.params_, float)
    if not slopes.any():  # where it starts
        return True
    if (rows := getattr(fitter, "_predicted_partial_hazards_", None)) is not None:
        return _score_test(fitter, rows) > AT_MAXIMUM
    with suppress(AttributeError, TypeError, ValueError, LookupError):
        wald = slopes @ np.linalg.solve(np.array(fitter.variance_matrix_, float), slopes)
        ratio = fitter.log_likelihood_ratio_test().test_statistic
        return not 1e-3 * wald <= ratio <= 2 * wald + 1
    return False


def _score_test(fitter: Any, rows: pd.DataFrame) -> float:
    """The χ² for multiplying all the slopes by one number, from the rows' fitted hazard ratios."""
    eta, entries = np.log(rows["P"].to_numpy(float)), getattr(fitter, "entries", None)
    if not np.isfinite(eta).all():
        return 0.0
    times = SurvivalTimes(
        start=np.full(len(eta), -np.inf) if entries is None else np.asarray(entries, float),
        stop=rows["T"].to_numpy(float),
        event=rows["E"].to_numpy(float),
        strata=rows.index.factorize()[0] if fitter.strata else np.zeros(len(eta), int),
        weights=rows["W"].to_numpy(float),
        ties="efron",
    )
    information = float(eta @ times.information_times(eta, eta))
    return float(eta @ times.score(eta)) ** 2 / information if information > 0 else 0.0


def _root(covariance: Matrix, names: list[str], opening: str) -> Matrix:
    cure = "Fit it without the terms that are collinear, or that have no events."
    variances = covariance.diagonal()
    if (lacking := ~(variances > 0) | np.isinf(variances)).any():
        raise HIWError(
            f"{opening} has no covariance for {quoted(np.array(names)[lacking])}. {cure}"
        )
    return precision_root(covariance, names, opening, cure, rounding=1e-13)
