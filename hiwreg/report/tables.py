"""A record's figures as labelled frames. The result, its summary and its plots all read these."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Vector
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.report.contrasts import Contrasts, reported
from hiwreg.report.record import Record


def by_coefficient(record: Record, values: Vector) -> pd.Series:
    return pd.Series(values, record.coefficient_names, float, copy=True)


def statistics(record: Record) -> WaldStatistics:
    """The reported statistics of each coefficient."""
    if record.errors is None:
        return Contrasts.of(record).statistics
    estimates = record.params if record.debiased is None else record.debiased
    return reported(record, estimates, record.errors)


def own_statistics(record: Record) -> WaldStatistics:
    """The statistics of the target's own coefficients. All are NaN if it has no own fit."""
    if record.own is None:
        return reported(record, np.nan * record.params, np.nan * record.params)
    return statistics(replace(record.with_block(record.own), is_own=True))


def estimates(record: Record) -> Vector:
    """The reported coefficients. The own fit has NaN for one that the target cannot estimate."""
    return statistics(record).estimates if record.is_own else record.params


def means(record: Record) -> pd.Series:
    """The target's mean of each design column."""
    if record.column_means is None:
        raise HIWError(
            "This fit's file does not hold the target's means, which can give rows away. Use the "
            "original fit, or fit again."
        )
    return pd.Series(record.column_means, record.design.names, float, copy=True)


def effective_sizes(record: Record) -> pd.DataFrame:
    target = record.target_sizes
    direct, imputed = record.borrowed_rows
    sizes = {
        "target": target,
        "direct": direct,
        "imputed": imputed,
        "total": target + direct + imputed,
    }
    return pd.DataFrame(sizes, record.design.names)


def total_sizes(record: Record) -> Vector:
    """N_j for each coefficient. The intercept's is NaN."""
    return np.r_[[np.nan] * record.design.intercept, sum(record.borrowed_rows, record.target_sizes)]


def source_names(record: Record) -> pd.Index:
    return pd.Index([source.name for source in record.sources], name="source")


def selection(record: Record) -> pd.DataFrame:
    return pd.DataFrame(source_figures(record), source_names(record))


def source_figures(record: Record) -> dict[str, Vector]:
    """The columns of `selection`."""
    figures = [
        (s.rows, len(s.observed) - len(s.adjusted), s.selected, s.effective) for s in record.sources
    ]
    rows, covariates, selected, effective = np.array(figures, float).reshape(-1, 4).T
    weighted = np.where(np.isnan(selected), rows, selected)
    columns = {
        "rows": rows if np.isnan(rows).any() else rows.astype(int),
        "covariates": covariates.astype(int),
        "selected": selected,
        "proportion": selected / np.maximum(rows, 1),
        "mean_weight": effective / np.where(weighted == 0, np.inf, weighted),
        "effective": effective,
    }
    if record.family.overdispersed:
        columns["dispersion"] = np.array([source.dispersion for source in record.sources], float)
    columns["worth"] = np.array([source.worth for source in record.sources], float)
    return columns


def heterogeneity(record: Record) -> pd.DataFrame:
    spread = record.heterogeneity
    columns = {"mean": spread.mean, "sd": spread.sd, "low": spread.low, "high": spread.high}
    return pd.DataFrame(columns, record.design.names, copy=True)


def observed(record: Record) -> pd.DataFrame:
    seen = np.zeros((len(record.sources), len(record.design.names)), bool)
    for row, source in zip(seen, record.sources, strict=True):
        row[np.setdiff1d(source.observed, source.adjusted)] = True
    return pd.DataFrame(seen, source_names(record), record.design.names)


def _gaps(record: Record) -> WaldStatistics:
    compared = record.differences
    gaps = compared.sources - compared.target
    return WaldStatistics(estimates=gaps, errors=compared.errors, df=compared.df)


def differences(record: Record) -> pd.DataFrame:
    gaps = _gaps(record)
    columns = {
        "target": record.differences.target,
        "sources": record.differences.sources,
        "gap": gaps.estimates,
        "std_error": gaps.errors,
        "p_value": gaps.p_values(),
    }
    return pd.DataFrame(columns, record.design.names, copy=True)


def clear_differences(record: Record) -> Index:
    """The slopes whose gaps stand at 5% after Bonferroni's correction, clearest first."""
    p_values = _gaps(record).p_values()
    clear = p_values * np.count_nonzero(~np.isnan(p_values)) < 0.05
    return np.argsort(p_values, kind="stable")[: clear.sum()]


def tuning(record: Record) -> pd.DataFrame:
    table = pd.DataFrame(record.tuning)
    last = ["cv_error", "weight"]
    return table[[*table.columns.drop(last), *last]].assign(chosen=table["weight"] > 0)


def tidy(record: Record, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
    """broom's columns; and N_j, unless it is the own fit."""
    table = _tidy(record, statistics(record), alpha, exponentiate)
    if not record.is_own:
        table["n_eff"] = total_sizes(record)
    return table


def own_tidy(record: Record, alpha: float, exponentiate: bool) -> pd.DataFrame:
    """broom's columns for the target's own fit. They are NaN if it has none."""
    return _tidy(record, own_statistics(record), alpha, exponentiate)


def _tidy(record: Record, tests: WaldStatistics, alpha: float, exponentiate: bool) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        shown = np.c_[tests.estimates, tests.limits(alpha)].T
        estimate, lower, upper = np.exp(shown) if exponentiate else shown
    columns = {
        "term": record.coefficient_names,
        "estimate": estimate,
        "std_error": tests.errors,
        "statistic": tests.t_values(),
        "p_value": tests.p_values(),
        "conf_low": lower,
        "conf_high": upper,
    }
    return pd.DataFrame(columns, copy=True)


def overall(record: Record) -> dict[str, Any]:
    """The figures of the whole fit."""
    with_rows = [source for source in record.sources if source.has_rows]
    row = {
        "method": record.method,
        "preset": record.preset,
        "penalty": record.penalty,
        "nobs": record.nobs,
        "n_sources": len(record.sources),
        "source_rows": int(sum(source.rows for source in with_rows)),
        "selected_rows": float(sum(source.selected for source in with_rows)),
        "n_slopes": len(record.design.names),
        "n_nonzero": np.count_nonzero(record.slopes),
        "r_squared": record.rsquared,
        "sigma": record.residual_sd,
        "cv_error": record.cv_error,
    }
    if record.survival:
        row["concordance"] = record.survival.concordance
    if record.filling and (record.filling.gaps or not record.filling.is_default):
        row["n_filled"] = record.filled_rows
    return row | record.family.glance(record.events, record.deviance, record.uncertainty.variance)


def glance(record: Record) -> pd.DataFrame:
    return pd.DataFrame([overall(record)])
