"""Checks a `Published` source's numbers, and finds how precise its coefficients are."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix
from hiwreg.errors import HIWError, counted
from hiwreg.formula.calls.library import Context
from hiwreg.log import Event, Log, Remark, sentence
from hiwreg.published import consistency
from hiwreg.published.consistency import Interpretation, Quantiles
from hiwreg.published.estimates import Estimates, Intercept, precision_root
from hiwreg.published.given import Published
from hiwreg.published.tables import EFFECT_CODING, LOG_ERRORS, CoefficientRows
from hiwreg.study.coefficients.row_names import SortedRows, sorted_rows
from hiwreg.study.coefficients.scales import (
    RowCheck,
    check_hazards,
    check_kind,
    contradictions,
    figures_of,
    half_widths,
    interpretation,
    on_link_scale,
)
from hiwreg.study.coefficients.terms import TermReader
from hiwreg.study.target import Target

#: A linear model's degrees of freedom are taken to be at least this many, if they are not known.
_FEWEST_DF = 10


def of_published(
    given: Published, target: Target, context: Context, where: str, log: Log
) -> Estimates:
    design = target.design
    rows = given._table()
    check = RowCheck(sentence(where))
    check_kind(rows, given._exponentiated, target, check.opening)
    table, exponentiated = figures_of(rows, given._exponentiated, check)
    nobs = np.nan if given._nobs is None else float(given._nobs)
    covariance = None if given._cov is None else np.array(given._cov)

    sorting = _sorted(rows, table, exponentiated, covariance, target, context, where)
    if design.family.has_times and rows.ratio in ("", "ratio"):
        check_hazards(sorting, where, log)
    whole = table
    table = table.set_axis(pd.Index(sorting.names, object))[sorting.slopes]
    known = table["estimate"].notna().to_numpy()
    df = nobs - known.sum() - 1
    check(table["estimate"].abs() > 1e100, "an infinite coefficient", "Make it NaN.")
    if df < 1:
        raise HIWError(
            f"{check.opening}: nobs is {nobs:,.0f}, too few for {counted(known.sum(), 'slope')}. "
            "Give the number of rows that the model was fitted to."
        )
    fewest = df if df > 0 else _FEWEST_DF
    law = Quantiles(level=rows.level, df=1e9 if design.family.fixed_dispersion else fewest)
    taken = interpretation(table, rows, exponentiated, law, check)
    doubts = contradictions(table, taken, law, design.family.has_units, check)
    ranges = consistency.ranges(table)
    table = on_link_scale(table, taken)
    if "ratio" in rows.columns:  # a small ratio has fewer digits than the coefficient beside it
        table["estimate"] = rows.columns["estimate"][sorting.slopes]

    intercept = _intercept(whole, rows, taken, sorting, covariance)
    errors = table["error"]
    if covariance is not None:
        covariance = covariance[np.ix_(sorting.slopes, sorting.slopes)]
        errors = _errors_in(covariance, errors, check)
    else:
        quantile = _quantile(rows.level, df if design.family.is_least_squares else np.inf)
        errors = half_widths(table) / quantile if errors.isna().all() else errors
        if errors.isna().all():
            errors = _implied_errors(table, ranges, rows, taken, law, nobs, check)
            tests = [role for role in ("statistic", "p-value") if table[role].notna().any()]
            log.add(Event.UNREAD, where, (f"the {role}s" for role in tests if errors.isna().all()))
    sized = covariance is not None or errors.notna().any() or given._nobs is None
    cure = "Give it with more digits, or leave the term out if it is a reference level."
    vanishing = errors <= np.maximum(1e-14 * table["estimate"].abs(), 1e-100)
    check(known & vanishing, "a standard error of 0 or less", cure)
    cure = "Give it, with the same name as in params; or make the coefficient NaN."
    check(known & sized & ~(errors < 1e100), "no standard error", cure)

    log.add(Event.UNREAD, where, map(repr, rows.unread))
    log.add(Event.CONTRADICTED, where, doubts)
    log.add(Remark.NO_SLOPES, where, map(repr, [*sorting.others, *table.index[~known]]))
    # PHREG compares with a reference by default, unlike LOGISTIC.
    has_references = bool(sorting.references) or design.family.has_times
    settled = {EFFECT_CODING: has_references, LOG_ERRORS: _is_checked(table)}
    log.add(Event.ASSUMED, where, (text for text in rows.assumptions if not settled[text]))
    names = table.index
    root = None
    if covariance is not None:
        root = np.zeros((known.sum(), len(names)))
        root[:, known] = _root(covariance[np.ix_(known, known)], names[known], check)
    return Estimates(
        list(names),
        table["estimate"].to_numpy(),
        root,
        errors.to_numpy() if sized and root is None else None,
        references=sorting.references,
        nobs=nobs,
        df=df,
        intercept=intercept,
        may_hold_constant=design.family.has_intercept and not sorting.has_intercept,
    )


def _intercept(
    table: pd.DataFrame,
    rows: CoefficientRows,
    taken: Interpretation,
    sorting: SortedRows,
    covariance: Matrix | None,
) -> Intercept | None:
    """A table's intercept, or None unless it has exactly one, with a value."""
    if len(sorting.intercepts) != 1:
        return None
    (place,) = sorting.intercepts
    with np.errstate(invalid="ignore"):
        row = on_link_scale(table.iloc[[place]], taken)
    value = rows.columns["estimate"][place] if "ratio" in rows.columns else row["estimate"].item()
    if not np.isfinite(value):
        return None
    if covariance is not None and np.isfinite(covariance[place, sorting.slopes]).any():
        return Intercept.of(value, place, np.nan_to_num(covariance), sorting.slopes)
    error = row["error"].fillna(half_widths(row) / _quantile(rows.level, np.inf))
    return Intercept(value, error.item())


def _sorted(
    rows: CoefficientRows,
    table: pd.DataFrame,
    exponentiated: bool,
    covariance: Matrix | None,
    target: Target,
    context: Context,
    where: str,
) -> SortedRows:
    """A table's rows, sorted into slopes, references and the rest.

    In a table with any precision, no effect and no error is the mark of a reference level.
    """
    spreads = table["error"].fillna(table["upper"] - table["lower"]).to_numpy()
    if covariance is not None:
        spreads = covariance.diagonal()
    reader = TermReader(rows.names, target, context, where, Log())
    is_number = np.array(
        [
            spread == 0 and reader.is_column(name)
            for name, spread in zip(rows.names, spreads, strict=True)
        ],
        bool,
    )
    tests = table[["statistic", "p-value"]].notna().any(axis=1).to_numpy()
    has_precision = covariance is not None or (spreads > 0).any() or tests.any()
    marked: Mask = (table["estimate"] == float(exponentiated)).to_numpy() & has_precision
    marked &= ~(spreads > 0) & ~is_number & ~(tests & np.isnan(spreads))
    marked[rows.references] = True
    return sorted_rows(rows.names, table["estimate"].isna().to_numpy(), marked, reader)


def _quantile(level: float, df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df if 1 <= df < 1e9 else 1e9, (1 + level) / 2))


def _is_checked(table: pd.DataFrame) -> bool:
    """Whether any other column bears on the standard errors."""
    return bool(table[["lower", "statistic", "p-value"]].notna().any(axis=None))


def _implied_errors(
    table: pd.DataFrame,
    ranges: dict[str, consistency.Range],
    rows: CoefficientRows,
    taken: Interpretation,
    law: Quantiles,
    nobs: float,
    check: RowCheck,
) -> pd.Series:
    """The errors that tests imply, if rounding leaves every row's within a factor of 2."""
    with np.errstate(all="ignore"):
        implied = consistency.error_ranges(
            ranges, taken, replace(law, df=1e9 if np.isnan(nobs) else law.df)
        )
    decided = (
        rows.squared is not None or (table["statistic"] < 0).any() or table["p-value"].notna().any()
    )
    errors = pd.Series(np.nan, table.index)
    for role in ["statistic", "p-value"] if decided else ["p-value"]:
        low, high = implied[role]
        with np.errstate(invalid="ignore"):
            errors = errors.fillna(
                pd.Series(
                    np.where(high < 2 * low, np.sqrt(low) * np.sqrt(high), np.nan), table.index
                )
            )
    lacking = errors.isna() & table["estimate"].notna()
    if np.isnan(nobs) and table[["statistic", "p-value"]].notna().any(axis=None):
        cure = (
            "Give its standard error or limits, or say what the statistics are by heading them 'z'."
        )
        check(lacking, "too few digits to work out a standard error", cure)
    return errors * np.nan if lacking.any() else errors


def _errors_in(covariance: Matrix, errors: pd.Series, check: RowCheck) -> pd.Series:
    variances = pd.Series(covariance.diagonal(), errors.index)
    fault = "a covariance that is not positive definite: its variance is negative"
    check(variances < 0, fault, "Correct it.")
    implied = variances**0.5
    differs = (errors > 1.5 * implied) | ((errors < implied / 1.5) & (errors > 0))
    cure = "Check the order of its rows, or give only one of the two."
    check(differs, "a standard error that is not the one in its covariance", cure)
    return implied


def _root(covariance: Matrix, names: pd.Index, check: RowCheck) -> Matrix:
    spreads = np.sqrt(covariance.diagonal())
    uneven = ~(np.abs(covariance - covariance.T) <= 0.01 * spreads * spreads[:, None])
    fault = "a covariance that has gaps or is not symmetric"
    check(pd.Series(uneven.any(axis=1), names), fault, "Give both of its halves.")
    cure = "Give it with more digits, or give the standard errors alone."
    return precision_root((covariance + covariance.T) / 2, list(names), check.opening, cure)
