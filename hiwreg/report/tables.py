"""A record's figures as labelled frames. The result, its summary and its plots all read these."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.report.prediction import critical_value
from hiwreg.report.record import Record


def by_coefficient(record: Record, values: Vector) -> pd.Series:
    return pd.Series(values, record.coefficient_names, float, copy=True)


def standard_errors(record: Record) -> pd.Series:
    errors = record.uncertainty.errors / record.spreads
    if record.design.intercept:
        errors = np.r_[record.mean_errors(np.zeros((1, len(errors)))), errors]
    return by_coefficient(record, errors)


def t_values(record: Record) -> pd.Series:
    return by_coefficient(record, record.params) / standard_errors(record)


def p_values(t: pd.Series, df: float) -> pd.Series:
    """Two-sided."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -t.abs())


def limits(record: Record, alpha: float) -> pd.DataFrame:
    half = critical_value(alpha, record.uncertainty.df) * standard_errors(record)
    return pd.DataFrame({0: record.params - half, 1: record.params + half})


def effective_sizes(record: Record) -> pd.DataFrame:
    own, (direct, imputed) = float(len(record.index)), record.borrowed
    sizes = {"target": own, "direct": direct, "imputed": imputed, "total": own + direct + imputed}
    return pd.DataFrame(sizes, record.design.names)


def _source_names(record: Record) -> pd.Index:
    return pd.Index([source.name for source in record.sources], name="source")


def selection(record: Record) -> pd.DataFrame:
    rows = [
        (s.rows, len(s.observed), s.selected, s.selected / max(s.rows, 1),
         s.weights.sum() / s.selected if s.selected else 0.0, s.weights.sum())
        for s in record.sources
    ]  # fmt: skip
    kinds = dict.fromkeys(["rows", "covariates"], int) | dict.fromkeys(
        ["selected", "proportion", "mean_weight", "effective"], float
    )
    return pd.DataFrame(rows, _source_names(record), list(kinds)).astype(kinds)


def observed(record: Record) -> pd.DataFrame:
    seen = np.zeros((len(record.sources), len(record.design.names)), bool)
    for row, source in zip(seen, record.sources, strict=True):
        row[source.observed] = True
    return pd.DataFrame(seen, _source_names(record), record.design.names)


def differences(record: Record) -> pd.DataFrame:
    found = record.differences
    columns = {"target": found.target, "sources": found.sources}
    table = pd.DataFrame(columns, record.design.names, copy=True)
    table["gap"], table["std_error"] = found.sources - found.target, found.errors
    return table.assign(p_value=p_values(table["gap"] / table["std_error"], found.df))


def clear_differences(record: Record) -> pd.DataFrame:
    """The gaps that stand at the 5% level after Bonferroni's correction, clearest first."""
    table = differences(record)
    clear = table[table["p_value"] * table["p_value"].count() < 0.05]
    return clear.sort_values("p_value", kind="stable")


def tuning(record: Record) -> pd.DataFrame:
    table, last = pd.DataFrame(record.tuning), ["cv_error", "weight"]
    return table[[*table.columns.drop(last), *last]].assign(chosen=table["weight"] > 0)


def tidy(record: Record, alpha: float) -> pd.DataFrame:
    t, interval = t_values(record), limits(record, alpha)
    columns = {
        "estimate": by_coefficient(record, record.params),
        "std_error": standard_errors(record),
        "statistic": t,
        "p_value": p_values(t, record.uncertainty.df),
        "conf_low": interval[0],
        "conf_high": interval[1],
        "target_estimate": by_coefficient(record, record.target_params),
        "n_eff": effective_sizes(record)["total"].reindex(t.index),
    }
    return pd.DataFrame(columns).rename_axis("term").reset_index()


def glance(record: Record) -> pd.DataFrame:
    row = {
        "method": record.method,
        "preset": record.preset,
        "penalty": record.penalty,
        "nobs": len(record.index),
        "n_sources": len(record.sources),
        "source_rows": sum(source.rows for source in record.sources),
        "selected_rows": float(sum(source.selected for source in record.sources)),
        "n_slopes": len(record.design.names),
        "n_nonzero": np.count_nonzero(record.slopes),
        "r_squared": record.rsquared,
        "sigma": np.sqrt(record.uncertainty.variance),
        "cv_error": record.cv_error,
    }
    return pd.DataFrame([row])
