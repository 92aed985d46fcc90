"""Reads a fitted statsmodels model. It needs none of its rows."""

import ast
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import Family
from hiwreg.formula.calls.tokens import tokenise
from hiwreg.formula.design import Design
from hiwreg.frames.values import label_of
from hiwreg.likelihood.own_fit import clear_dispersion
from hiwreg.log import Event, Log, Remark, sentence
from hiwreg.published.estimates import (
    ROUNDING,
    Estimates,
    Intercept,
    ModelledResponse,
    at_least_model_based,
    is_intercept,
    precision_root,
)
from hiwreg.published.model_kinds import AS_TABLE, ModelKind, check_maximum, kind_of
from hiwreg.threads import quietly

#: What a result raises when it is asked for something that `remove_data` took away.
_REMOVED = (AttributeError, TypeError, ValueError)


def of_result(result: Any, design: Design, where: str, log: Log) -> Estimates:
    """The estimates of a statsmodels result, for a fit of this design."""
    family, columns = design.family, design.levels
    opening = sentence(where)
    kind = kind_of(result, family, opening)
    model = result.model
    names = term_names(model, opening)
    names = names[: len(names) - getattr(model, "k_extra", 0)]
    with quietly():
        check_maximum(result, where, log)
        values = np.array(result.params, float)[: len(names)]
        reported = _reported_covariance(result, values, names, opening)
        whole = _whole_covariance(result, kind, reported)
        constants = _constants(model, names, columns)
        estimates = Estimates(
            names,
            values,
            levels=factor_levels(model),
            response=_response(result),
            cure=AS_TABLE,
        )
        estimates = _with_size(estimates, result, family)
        estimates = _with_precision(
            estimates,
            result,
            kind,
            whole if kind.has_own_variance else reported,
            ~constants,
            family,
            opening,
        )
    if np.isnan(estimates.noise) and family.overdispersed and not _is_robust(result, kind):
        log.add(Remark.NO_DISPERSION, where, ["remove_data() took the residuals"])
    if model.endog is not None and (outside := model.endog[model.endog > family.max_mean]).size:
        log.add(
            Event.LEFT_OUT,
            where,
            [f"an event that is not 0 or 1, but up to {outside.max():g} (recode it)"],
        )
    if not model.k_constant:
        log.add(Event.LEFT_OUT, where, ["no intercept (fit it with one)"] * design.is_centred)
    elif not constants.any() and model.exog is None:
        estimates = replace(estimates, may_hold_constant=True)
    elif not constants.any():
        combination = np.linalg.lstsq(model.exog, np.ones(len(model.exog)))[0]
        used = np.abs(combination) * np.abs(model.exog).max(axis=0) > ROUNDING
        estimates = replace(estimates, constant=combination * used)
    estimates = estimates.without(constants)
    if constants.sum() != 1:
        return estimates
    place = int(constants.argmax())
    value = values[place] * (1.0 if model.exog is None else model.exog[0, place])
    intercept = Intercept.of(values[place], place, whole, ~constants)
    if value != values[place]:  # its column is a constant other than 1
        intercept = Intercept(value)
    return replace(estimates, intercept=intercept)


def term_names(model: Any, opening: str) -> list[str]:
    names = [str(name) for name in model.exog_names]
    numbered = {"const", *(f"x{j + 1}" for j in range(len(names)))}
    if type(model.data).__name__ == "ModelData" and numbered.issuperset(names):
        raise HIWError(
            f"{opening} was fitted to arrays, so its terms ({quoted(names, 3)}) have no names of "
            "their own. Fit it to a DataFrame, or with a formula."
        )
    return with_braces_as_calls(names, getattr(model.data, "model_spec", None))


def with_braces_as_calls(names: list[str], spec: Any) -> list[str]:
    """formulaic names `{age / 10}` without its braces. That becomes `I(age / 10)`."""
    terms = spec.formula if hasattr(spec, "factor_contrasts") else ()
    codes = {f.expr for term in terms for f in term.factors if f.eval_method.value == "python"}
    braced = {code for code in codes if not _is_call(code)}

    def called(part: str) -> str:
        code = next((c for c in braced if part == c or part.startswith(f"{c}[")), None)
        return part if code is None else f"I({code}){part[len(code) :]}"

    return [":".join(map(called, name.split(":"))) for name in names]


def _is_call(code: str) -> bool:
    with suppress(SyntaxError):
        return isinstance(ast.parse(re.sub(r"`[^`]*`", "x", code), mode="eval").body, ast.Call)
    return True


def _constants(model: Any, names: list[str], columns: Collection[str]) -> Mask:
    """The intercept, under any name."""
    constants = np.array([name not in columns and is_intercept(name) for name in names], bool)
    if model.data.const_idx is not None:
        constants[model.data.const_idx] = True
    return constants


def _reported_covariance(result: Any, values: Any, names: list[str], opening: str) -> Matrix:
    try:
        reported = np.array(result.cov_params(), float)[: len(names), : len(names)]
    except _REMOVED:
        raise HIWError(
            f"{opening} has lost its standard errors to remove_data(). Call its summary() before "
            "that, so that they are kept."
        ) from None
    if (lacking := ~np.isfinite(values + reported.diagonal())).any():
        raise HIWError(
            f"{opening} has no covariance for {quoted(np.array(names)[lacking])}. Fit it to more "
            "rows or fewer terms."
        )
    return reported


def _whole_covariance(result: Any, kind: ModelKind, reported: Matrix) -> Matrix:
    """The `reported` one, made safe to invert if it is robust."""
    if getattr(result, "cov_type", "nonrobust") in ("nonrobust", "naive"):
        return reported
    with suppress(*_REMOVED):
        if hasattr(result, "cov_naive"):
            model_based = result.cov_naive
        else:
            model_based = result.normalized_cov_params * (
                1 if kind.has_own_variance else result.scale
            )
        size = len(reported)
        return at_least_model_based(reported, np.array(model_based, float)[:size, :size])
    return reported


def _response(result: Any) -> ModelledResponse:
    """What a model says of its response. Of two columns, the first is the events."""
    model = result.model
    names = model.endog_names
    name = str(names[0] if isinstance(names, list) else names)
    unnamed = name in ("y", "y1") and getattr(model, "formula", None) is None
    offsets = (getattr(model, attribute, None) for attribute in ("offset", "exposure"))
    return ModelledResponse(
        name=None if unnamed else name,
        has_offset=any(values is not None and np.ptp(values) > 0 for values in offsets),
        columns=_response_columns(model, name),
    )


def _response_columns(model: Any, name: str) -> dict[str, pd.Series]:
    frame = getattr(model.data, "frame", None)
    if isinstance(frame, pd.DataFrame) and frame.columns.is_unique:
        names = (name, *(token.name for token in tokenise(name)))
        return {column: frame[column] for column in names if column in frame}
    return {name: pd.Series(model.endog)} if np.ndim(model.endog) == 1 else {}


def _with_size(estimates: Estimates, result: Any, family: Family) -> Estimates:
    """Grouped events count by their trials, which `remove_data` takes away."""
    model = result.model
    df = float(result.df_resid)
    nobs = float(getattr(model, "wnobs", df + _rank(result)))
    trials = nobs
    weighted = _is_weighted(model) and result.cov_type == "nonrobust"
    if family.fixed_dispersion and (weighted or _has_two_counts(model)):
        trials = np.nan
        with suppress(*_REMOVED):
            weights = model.var_weights if weighted else 1.0
            trials = float(np.sum(model.n_trials * model.freq_weights * weights))
    return replace(estimates, nobs=trials, df=df + trials - nobs)


def _has_two_counts(model: Any) -> bool:
    """The two columns of a factor have the same name before their levels."""
    names = model.endog_names
    return isinstance(names, list) and len({name.partition("[")[0] for name in names}) > 1


def _rank(result: Any) -> int:
    """The rank of a model's columns. A mixed model does not say."""
    if hasattr(result, "k_fe"):
        return int(result.k_fe)
    return int(result.df_model) + int(result.model.k_constant)


def _is_weighted(model: Any) -> bool:
    return bool(getattr(model, "_has_var_weights", False))


def _is_robust(result: Any, kind: ModelKind) -> bool:
    return kind.has_own_variance or result.cov_type != "nonrobust"


def _with_precision(
    estimates: Estimates,
    result: Any,
    kind: ModelKind,
    reported: Matrix,
    slopes: Mask,
    family: Family,
    opening: str,
) -> Estimates:
    """A plain model is split as rows are: into its information, its noise and its design effect.

    Any other takes the size of its information from the covariance that it reports.
    """
    names = list(estimates.names)
    noise = _noise(result, family, kind)
    if noise == 0:
        raise HIWError(f"{opening} has standard errors of 0: it fits its rows exactly. Drop it.")
    if kind.has_own_variance:
        return replace(estimates, root=_root(reported, _rank(result), names, opening), noise=noise)
    plain = np.array(result.normalized_cov_params, float)
    root = _root(plain, _rank(result), names, opening)
    varies = slopes & root.any(axis=0)
    sizes = reported.diagonal()[varies] / plain.diagonal()[varies]
    size = float(sizes.mean()) if len(sizes) else 1.0
    robust = result.cov_type != "nonrobust"
    if family.fixed_dispersion and estimates.df > result.df_resid > 0 and not robust:  # cells
        size = max(size, clear_dispersion(_pearson(result) * result.df_resid, result.df_resid))
    if kind.is_negative_binomial:  # whose α was set, and not estimated
        return replace(estimates, root=root / np.sqrt(max(size, _pearson(result))), noise=noise)
    if np.isnan(noise) or (robust and _is_weighted(result.model) and not family.is_least_squares):
        return replace(estimates, root=root / np.sqrt(size))  # in any unit of sampling weights
    return replace(
        estimates,
        root=root / np.sqrt(noise),
        noise=noise / _mean_weight(result.model) if family.is_least_squares else noise,
        design_effect=max(size / noise, 1.0) if robust or not family.is_least_squares else 1.0,
    )


def _noise(result: Any, family: Family, kind: ModelKind) -> float:
    """Counts have their own dispersion, as a source's rows do, whatever the model assumed."""
    with suppress(*_REMOVED):
        if not family.overdispersed:
            return np.nan if kind.has_own_variance else family.dispersion(float(result.scale))
        if kind.has_own_variance or kind.is_negative_binomial:
            means = np.asarray(result.predict())
            return float(np.sum((result.model.endog - means) ** 2 / means) / result.df_resid)
        return _pearson(result) or np.nan
    return np.nan


def _pearson(result: Any) -> float:
    """A model's χ² for each degree of freedom; or else its deviance, or else 0."""
    squares = 0.0
    with suppress(*_REMOVED, LookupError):
        squares = result.fit_history["deviance"][-1]
    with suppress(*_REMOVED):
        glm = type(result.model).__name__ == "GLM"
        squares = result.pearson_chi2 if glm else np.sum(result.resid_pearson**2)
    return max(float(squares / result.df_resid), 1e-3) if squares else 0.0


def _mean_weight(model: Any) -> float:
    weights = getattr(model, "var_weights" if type(model).__name__ == "GLM" else "weights", None)
    return np.nan if weights is None else float(np.mean(weights))


def _root(covariance: Matrix, rank: int, names: list[str], opening: str) -> Matrix:
    """The root of a model's precision, whose covariance may be a pseudo-inverse."""
    if rank >= len(names) and (covariance.diagonal() > 0).all():
        cure = "Fit it without the terms that are collinear or separated."
        return precision_root(covariance, names, opening, cure, rounding=1e-13)
    values, vectors = np.linalg.eigh(covariance)
    kept = (np.arange(len(names)) >= len(names) - rank) & (values > 0)
    vectors = vectors[:, kept] * (np.linalg.norm(vectors[:, kept], axis=1) > ROUNDING)[:, None]
    return (vectors / np.sqrt(values[kept])).T


def factor_levels(model: Any) -> dict[str, list[str]]:
    """Each factor's levels, from patsy's or formulaic's record of the design."""
    spec: Any = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if hasattr(spec, "factor_infos"):
        by_factor = {factor.name(): info.categories for factor, info in spec.factor_infos.items()}
    else:
        states = getattr(spec, "factor_contrasts", {})
        by_factor = {str(factor): state.levels for factor, state in states.items()}
    return {
        name: list(map(label_of, levels))
        for name, levels in by_factor.items()
        if levels is not None
    }
