"""Reads a fitted statsmodels model, in the units of the target's response. It needs no rows."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.frames.names import Spellings
from hiwreg.design.frames.values import label_of
from hiwreg.design.log import Event, Log, sentence
from hiwreg.design.published.estimates import ROUNDING, Estimates, is_intercept, precision_root
from hiwreg.design.published.terms import TermReader
from hiwreg.design.target import Target
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import Family
from hiwreg.threads import quietly

AS_TABLE = "give Published(result.params, cov=result.cov_params(), nobs=result.nobs)"

_MODELS = {
    "OLS": ("gaussian", "identity"),
    "WLS": ("gaussian", "identity"),
    "Logit": ("binomial", "logit"),
    "Poisson": ("poisson", "log"),
}


def of_result(
    result: Any, family: Family, columns: Collection[str], where: str, log: Log
) -> Estimates:
    """`columns` are the target's."""
    opening = sentence(where)
    _check_model(result, family, opening)
    model = result.model
    names = _names(result.model, opening)
    with quietly():
        try:
            plain = np.array(result.normalized_cov_params, float)
            reported = result.cov_params()
        except (AttributeError, ValueError, TypeError):
            plain = reported = np.full((len(names),) * 2, np.nan)
        values = np.array(result.params, float)
        variances = np.diagonal(reported)
        lacking = ~np.isfinite(values + variances)
        penalised = "Regularized" in type(result).__name__ or hasattr(result, "trimmed")
        if getattr(result, "regularized", False):
            penalised = True
            lacking = lacking | (variances == 0)
        if lacking.any() or not np.isfinite(plain).all():
            why = "is a penalised model, and " if penalised else ""
            raise HIWError(
                f"{opening} {why}has no covariance for {quoted(np.array(names)[lacking])}. Fit it "
                + ("without a penalty" if penalised else "to more rows or fewer terms")
                + ", or give Published(result.params, nobs=...)."
            )
        noise = _noise(result, family)
    if not noise > 0:
        raise HIWError(f"{opening} has standard errors of 0: it fits its rows exactly. Drop it.")

    if getattr(result, "converged", True) is False:
        log.add(Event.DOUBTFUL_MODEL, where, ["it did not converge"])
    if not model.k_constant:
        log.add(Event.DOUBTFUL_MODEL, where, ["it has no intercept"])
    slopes = np.array([name in columns or not is_intercept(name) for name in names])
    root = _root(plain, int(result.df_model) + int(model.k_constant), names, opening)
    varies = slopes & root.any(axis=0)
    effects = variances[varies] / plain.diagonal()[varies] / noise
    robust = getattr(result, "cov_type", "nonrobust") != "nonrobust" or not family.has_units
    estimates = Estimates(
        names,
        values,
        root / np.sqrt(noise),
        levels=_levels(model),
        nobs=float(getattr(model, "wnobs", result.nobs)),
        df=float(result.df_resid),
        noise=noise / _mean_weight(model) if family.has_units else noise,
        design_effect=max(float(effects.mean()), 1.0) if robust and len(effects) else 1.0,
    )
    return estimates.without(~slopes)


def _check_model(result: Any, family: Family, opening: str) -> None:
    if type(result).__module__ == "hiwreg":
        raise HIWError(
            f"{opening} is a fit of hiwreg's. Give Published(fit.tidy(), nobs=fit.nobs)."
        )
    if not hasattr(result, "params") or not hasattr(result, "model"):
        cure = "Call its fit()" if hasattr(result, "fit") else "For a table, give Published(table)"
        raise HIWError(f"{opening} is no fitted model, but a {type(result).__name__}. {cure}.")
    model = result.model
    kind = type(result.model).__name__
    if kind == "GLM":
        theirs = tuple(type(part).__name__.lower() for part in (model.family, model.family.link))
    elif kind in _MODELS:
        theirs = _MODELS[kind]
    else:
        raise HIWError(
            f"{opening} is a {kind} model, and only OLS, WLS, GLM, Logit and Poisson are read. If "
            f"its slopes mean the same as those of family={family.name!r}, {AS_TABLE}."
        )
    if theirs != (family.name, family.link_name):
        raise HIWError(
            f"{opening} is of another family: {theirs[0]} with the {theirs[1]} link, where this "
            "fit is "
            f"{family.name} with the {family.link_name} link. Change family=, or drop the source."
        )


def _names(model: Any, opening: str) -> list[str]:
    names = [str(name) for name in model.exog_names]
    numbered = {"const", *(f"x{j + 1}" for j in range(len(names)))}
    if type(model.data).__name__ == "ModelData" and numbered.issuperset(names):
        raise HIWError(
            f"{opening} was fitted to arrays, so its terms ({quoted(names, 3)}) have no names of "
            "their own. Fit it to a DataFrame, or with a formula."
        )
    return names


def response_of(result: Any) -> str | None:
    """Of two columns, statsmodels takes the first for the events. None if it has no name."""
    names = result.model.endog_names
    name = str(names[0] if isinstance(names, list) else names)
    unnamed = name in ("y", "y1") and getattr(result.model, "formula", None) is None
    return None if unnamed else name


def has_offset(result: Any) -> bool:
    """`remove_data` empties a discrete model's offset, which it has only if one was given."""
    model = result.model
    if type(model).__name__ != "GLM":
        return hasattr(model, "offset") or hasattr(model, "exposure")
    given = (getattr(model, name, None) for name in ("offset", "exposure"))
    return model.endog is None or any(values is not None for values in given)


def _noise(result: Any, family: Family) -> float:
    """Counts have their own dispersion, as a source's rows do, whatever the model assumed."""
    if family.overdispersed:
        with suppress(AttributeError, TypeError, ValueError):  # its rows have been removed
            glm = hasattr(type(getattr(result, "_results", result)), "pearson_chi2")
            squares = result.pearson_chi2 if glm else np.sum(result.resid_pearson**2)
            return max(float(squares / result.df_resid), 1e-3)
    return family.dispersion(float(result.scale))


def _mean_weight(model: Any) -> float:
    weights = getattr(model, "var_weights" if type(model).__name__ == "GLM" else "weights", None)
    return np.nan if weights is None else float(np.mean(weights))


def _root(covariance: Matrix, rank: int, names: list[str], opening: str) -> Matrix:
    """With collinear columns, statsmodels' covariance is a pseudo-inverse."""
    if rank >= len(names) and (covariance.diagonal() > 0).all():
        cure = "Fit it without the terms that are collinear or separated."
        return precision_root(covariance, names, opening, cure, rounding=1e-13)
    values, vectors = np.linalg.eigh(covariance)
    kept = (np.arange(len(names)) >= len(names) - rank) & (values > 0)
    vectors = vectors[:, kept] * (np.linalg.norm(vectors[:, kept], axis=1) > ROUNDING)[:, None]
    return (vectors / np.sqrt(values[kept])).T


def _levels(model: Any) -> dict[str, list[str]]:
    """From patsy's or formulaic's record of the design."""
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


def in_target_response(
    estimates: Estimates, result: Any, target: Target, context: Context, where: str, log: Log
) -> Estimates:
    design = target.design
    name = response_of(result)
    opening = sentence(where)
    cure = f"If the two do mean the same, {AS_TABLE}."
    if design.offsets and not design.family.has_units and not has_offset(result):
        raise HIWError(
            f"{opening} has no offset, and the target has {design.offsets[0].atom.label}, so its "
            f"response is another one. Fit it with the offset. {cure}"
        )
    multiple = 1.0 if name is None else _multiple(name, target, context, where, log)
    if not design.family.allows_multiple(multiple):
        raise HIWError(
            f"{opening} is a model of another response: {name!r}, where the target's is "
            f"{design.response.atom.label!r}. {cure}"
        )
    assert estimates.root is not None
    return replace(
        estimates,
        values=estimates.values / multiple,
        root=estimates.root * multiple,
        noise=estimates.noise / multiple**2,
    )


def _multiple(name: str, target: Target, context: Context, where: str, log: Log) -> float:
    """Its response over the target's, but for a constant. NaN if they are not so related."""
    response = target.design.response
    bare = response.atom.code is None or response.atom.function in ("cbind", "factor", "C")
    if bare and Spellings(response.atom.names).readings(name) == [response.atom.names[0]]:
        return 1.0
    values = None
    with suppress(HIWError):
        values = TermReader([name], target, context, where, log).term(name).values
    if values is None:
        return np.nan
    theirs, ours = (v - v.mean() for v in (values[: len(target.y)], target.y))
    multiple = float(theirs @ ours / (ours @ ours))
    same = np.linalg.norm(theirs - multiple * ours) < ROUNDING * np.linalg.norm(theirs)
    return multiple if same else np.nan
