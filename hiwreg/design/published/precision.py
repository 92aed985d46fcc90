"""Checks a `Published` source's numbers, and finds how precise its coefficients are."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.design.published.estimates import Estimates, is_intercept, precision_root
from hiwreg.design.published.given import Published
from hiwreg.errors import HIWError, counted, quoted
from hiwreg.families.base import Family


def of_published(
    given: Published, family: Family, logged: bool, columns: Collection[str], opening: str
) -> Estimates:
    """`logged` says whether the response is a logarithm. `columns` are the target's."""
    roles = ["estimate", "error", "statistic", "lower", "upper"]
    table = pd.DataFrame(given._columns, given._names, dtype=float).reindex(columns=roles)
    slopes = np.array([name in columns or not is_intercept(name) for name in given._names], bool)
    table = table[slopes]
    check = _Check(opening)
    covariance = None if given._cov is None else np.array(given._cov)[np.ix_(slopes, slopes)]
    check(table["estimate"].abs() > 1e100, "an infinite coefficient", "Make it NaN.")
    if given._exponentiated and family.has_units and not logged:
        raise HIWError(
            f"{opening} holds odds or rate ratios, but the family is 'gaussian'. Pass the family "
            "of its model, or drop the source."
        )
    check(
        (table["lower"] > table["estimate"]) | (table["upper"] < table["estimate"]),
        "limits that do not hold the estimate",
        "Give (lower, upper) on the scale of the estimates: both as ratios, or neither.",
    )
    table = _on_link_scale(table, given._exponentiated, check)

    nobs = np.nan if given._nobs is None else float(given._nobs)
    df = nobs - table["estimate"].count() - 1
    errors = table["error"]
    if covariance is not None:
        errors = _errors_in(covariance, errors, check)
    elif errors.isna().all():
        errors = _half_widths(table) / _quantile(given._level, df if family.has_units else np.inf)
    sized = covariance is not None or errors.notna().any() or given._nobs is None
    reference = ((table["estimate"] == 0) & errors.isna() & sized).to_numpy()
    known = table["estimate"].notna().to_numpy() & ~reference
    df += reference.sum()
    if df < 1:
        raise HIWError(
            f"{opening}: nobs is {nobs:,.0f}, too few for {counted(known.sum(), 'slope')}. "
            "Give the number of rows that the model was fitted to."
        )
    cure = "Give it with more digits, or leave the term out if it is a reference level."
    check(known & (errors <= 0), "a standard error of 0 or less", cure)
    cure = "Give it, with the same name as in params; or make the coefficient NaN."
    check(known & sized & ~(errors < 1e100), "no standard error", cure)

    names = table.index
    root = None
    if covariance is not None:
        root = np.zeros((known.sum(), len(names)))
        root[:, known] = _root(covariance[np.ix_(known, known)], names[known], check)
    spreads = errors.to_numpy() if sized and root is None else None
    estimates = Estimates(
        list(names), table["estimate"].to_numpy(), root, spreads, nobs=nobs, df=df
    )
    return replace(estimates.without(reference), references=list(names[reference]))


class _Check:
    def __init__(self, opening: str) -> None:
        self.opening = opening

    def __call__(self, faulty: pd.Series, fault: str, cure: str) -> None:
        if faulty.any():
            raise HIWError(f"{self.opening} has {fault} for {quoted(faulty.index[faulty])}. {cure}")


def _quantile(level: float, df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df if 1 <= df < 1e9 else 1e9, (1 + level) / 2))


def _half_widths(table: pd.DataFrame) -> pd.Series:
    """A limit that is open, as is a ratio printed as 0, is taken to be as far as the other."""
    sides = pd.DataFrame({side: table[side] - table["estimate"] for side in ("lower", "upper")})
    return sides.abs().replace(np.inf, np.nan).mean(axis=1)


def _on_link_scale(table: pd.DataFrame, exponentiated: bool, check: _Check) -> pd.DataFrame:
    """The statistics and the limits show whether the table is on the scale that was claimed."""
    ends = ["estimate", "lower", "upper"]
    with np.errstate(all="ignore"):
        logs = table.assign(**{end: np.log(table[end]) for end in ends})
    if exponentiated:
        cure = "Drop exponentiated=True if these are no ratios, or else give more digits."
        check(table["estimate"] <= 0, "a ratio of 0 or less", cure)
    claimed, other = (logs, table) if exponentiated else (table, logs)
    if not (table[ends] < 0).any(axis=None) and _misfit(claimed) > 3 * _misfit(other) + 0.1:
        kind, cure = "ratios", "Pass exponentiated=True."
        if exponentiated:
            kind, cure = "not ratios", "Drop exponentiated=True, or give the limits alone."
        raise HIWError(
            f"{check.opening}: its limits or statistics show that its estimates, such as that of "
            f"{table.index[0]!r}, are {kind}, or that its standard errors are not on the log "
            f"scale. {cure}"
        )
    ratios = (claimed["error"] / _half_widths(claimed) * 1.96).dropna()
    if exponentiated and len(ratios) and not 2 / 3 < ratios.median() < 1.5:
        cure = "Those of ratios must be on the log scale. If unsure, give the limits alone."
        check(~ratios.between(2 / 3, 1.5), "a standard error that does not fit its limits", cure)
    return claimed


def _misfit(table: pd.DataFrame) -> float:
    """How far the statistics are from estimate over error; or else how lopsided the limits are."""
    table = table.replace([np.inf, -np.inf], np.nan)
    implied = table["estimate"] / table["error"]
    misfits = (implied - table["statistic"]).abs() / (1 + table["statistic"].abs())
    if misfits.isna().all():
        misfits = (table["upper"] + table["lower"] - 2 * table["estimate"]).abs()
        misfits /= table["upper"] - table["lower"]
    return float(misfits.mean())


def _errors_in(covariance: Matrix, errors: pd.Series, check: _Check) -> pd.Series:
    variances = pd.Series(covariance.diagonal(), errors.index)
    fault = "a covariance that is not positive definite: its variance is negative"
    check(variances < 0, fault, "Correct it.")
    implied = variances**0.5
    differs = (errors > 1.5 * implied) | ((errors < implied / 1.5) & (errors > 0))
    cure = "Check the order of its rows, or give only one of the two."
    check(differs, "a standard error that is not the one in its covariance", cure)
    return implied


def _root(covariance: Matrix, names: pd.Index, check: _Check) -> Matrix:
    spreads = np.sqrt(covariance.diagonal())
    uneven = ~(np.abs(covariance - covariance.T) <= 0.01 * spreads * spreads[:, None])
    fault = "a covariance that has gaps or is not symmetric"
    check(pd.Series(uneven.any(axis=1), names), fault, "Give both of its halves.")
    cure = "Give it with more digits, or give the standard errors alone."
    return precision_root((covariance + covariance.T) / 2, list(names), check.opening, cure)
