"""A record's figures as labelled frames. The result, its summary and its plots all read these."""

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record


def by_coefficient(record: Record, values: Vector) -> pd.Series:
    return pd.Series(values, record.coefficient_names, float, copy=True)


def statistics(record: Record) -> Statistics:
    """Of each coefficient."""
    return record.statistics or Contrasts.of(record).statistics


def effective_sizes(record: Record) -> pd.DataFrame:
    target = float(record.nobs)
    direct, imputed = record.borrowed
    sizes = {
        "target": target,
        "direct": direct,
        "imputed": imputed,
        "total": target + direct + imputed,
    }
    return pd.DataFrame(sizes, record.design.names)


def _source_names(record: Record) -> pd.Index:
    return pd.Index([source.name for source in record.sources], name="source")


def selection(record: Record) -> pd.DataFrame:
    rows = []
    for s in record.sources:
        weighted = s.selected if s.has_rows else s.rows
        mean_weight = s.effective / weighted if weighted else 0.0
        proportion = s.selected / max(s.rows, 1)
        rows.append((s.rows, len(s.observed), s.selected, proportion, mean_weight, s.effective))
    columns = ["rows", "covariates", "selected", "proportion", "mean_weight", "effective"]
    table = pd.DataFrame(rows, _source_names(record), columns, float)
    table = table.astype({name: int for name in columns[:2] if table[name].notna().all()})
    if record.family.overdispersed:
        table["dispersion"] = np.array([source.dispersion for source in record.sources], float)
    return table


def observed(record: Record) -> pd.DataFrame:
    seen = np.zeros((len(record.sources), len(record.design.names)), bool)
    for row, source in zip(seen, record.sources, strict=True):
        row[source.observed] = True
    return pd.DataFrame(seen, _source_names(record), record.design.names)


def differences(record: Record) -> pd.DataFrame:
    compared = record.differences
    columns = {"target": compared.target, "sources": compared.sources}
    table = pd.DataFrame(columns, record.design.names, copy=True)
    table["gap"] = compared.sources - compared.target
    table["std_error"] = compared.errors
    tests = Statistics.even(
        table["gap"].to_numpy(), np.zeros(len(table)), compared.errors, compared.df
    )
    return table.assign(p_value=tests.p_values())


def clear_differences(record: Record) -> pd.DataFrame:
    """The gaps that stand at the 5% level after Bonferroni's correction, clearest first."""
    table = differences(record)
    clear = table[table["p_value"] * table["p_value"].count() < 0.05]
    return clear.sort_values("p_value", kind="stable")


def tuning(record: Record) -> pd.DataFrame:
    table = pd.DataFrame(record.tuning)
    last = ["cv_error", "weight"]
    return table[[*table.columns.drop(last), *last]].assign(chosen=table["weight"] > 0)


def tidy(record: Record, alpha: float, exponentiate: bool = False) -> pd.DataFrame:
    tests = statistics(record)
    lower, upper = tests.limits(alpha).T
    columns = {
        "term": record.coefficient_names,
        "estimate": record.params,
        "std_error": tests.errors,
        "statistic": by_coefficient(record, record.params).div(tests.errors).to_numpy(),
        "p_value": tests.p_values(),
        "conf_low": lower,
        "conf_high": upper,
        "target_estimate": record.target_params,
        "n_eff": effective_sizes(record)["total"].reindex(record.coefficient_names).to_numpy(),
    }
    table = pd.DataFrame(columns, copy=True)
    if exponentiate:
        ratios = ["estimate", "conf_low", "conf_high", "target_estimate"]
        with np.errstate(over="ignore"):
            table[ratios] = np.exp(table[ratios].to_numpy())
    return table


def glance(record: Record) -> pd.DataFrame:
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
        "sigma": np.sqrt(record.uncertainty.variance),
        "cv_error": record.cv_error,
    }
    row |= record.family.glance(record.events, record.deviance, record.uncertainty.variance)
    return pd.DataFrame([row])
