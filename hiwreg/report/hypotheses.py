"""Tests of linear hypotheses, with statsmodels' constraint strings and result classes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.estimator.inference.joint import dense
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.report.constraints import constraints
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record
from hiwreg.report.smooth_terms import smooth_tests


class TTestResults(ContrastResults):
    """The result of `t_test`."""

    def __init__(self, statistics: WaldStatistics, null: Vector) -> None:
        t = statistics.t_values(null)
        if np.isinf(statistics.df):
            given = {"statistic": t, "distribution": "norm", "df_denom": statistics.df}
        else:
            given = {"t": t, "df_denom": statistics.df}
        super().__init__(sd=statistics.errors, effect=statistics.estimates, **given)
        self.pvalue = np.squeeze(statistics.p_values(null))
        self._found = statistics

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        return self._found.limits(alpha)


def t_test(record: Record, given: Any) -> ContrastResults:
    matrix, null = constraints(record.design, given)
    return TTestResults(Contrasts.of(record, matrix).statistics, null)


def wald_test(record: Record, matrix: Matrix, null: Vector, use_f: bool | None) -> ContrastResults:
    """The joint test of some constraints."""
    contrasts = Contrasts.of(record, matrix)
    statistic = np.nan
    statistics = contrasts.statistics
    rank = _rank(dense(contrasts.rows), statistics.estimates - null)
    if (statistics.errors > 0).all():
        values, vectors = np.linalg.eigh(
            contrasts.covariance / statistics.errors / statistics.errors[:, None]
        )
        scores = (statistics.estimates - null) / statistics.errors @ vectors
        if values[-rank] > 1e-12:  # or else there are more constraints than clusters
            statistic = float(scores[-rank:] ** 2 @ (1 / values[-rank:]))
    if not (np.isfinite(statistics.df) if use_f is None else use_f):
        chi2 = {"statistic": statistic, "distribution": "chi2", "dist_args": (rank,)}
        return ContrastResults(df_denom=rank, **chi2)
    # A covariance from few clusters is noisy, and Hotelling's T² allows for that. Plain least
    # squares goes without, as it does in statsmodels.
    df = statistics.df
    uncertainty = record.uncertainty
    is_statsmodels = uncertainty.cov_type == "cluster" and uncertainty.kind == "exact"
    is_sandwich = uncertainty.cov_type in CLUSTERED and uncertainty.kind in ("safe", "exact")
    if is_sandwich and not is_statsmodels and rank <= df:
        statistic = statistic * (df - rank + 1) / df
        df = df - rank + 1
    result = ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
    if np.isinf(df):
        result.pvalue = chdtrc(rank, statistic)
    return result


def _rank(rows: Matrix, distances: Vector) -> int:
    """The number of distinct constraints. Refuses those that contradict each other."""
    sizes = np.linalg.norm(rows, axis=1)
    left, values, _ = np.linalg.svd(rows / sizes[:, None], full_matrices=False)
    kept = left[:, values > 1e-10]
    distances = distances / sizes
    if (
        np.linalg.norm(distances - kept @ (distances @ kept))
        > 1e-6 * np.linalg.norm(distances) + 1e-10
    ):
        raise HIWError("The hypothesis contradicts itself. Remove one of its constraints.")
    return int(kept.shape[1])


def wald_test_terms(
    record: Record, skip_single: bool, extra: Iterable[tuple[str, Any]], combined: Iterable[str]
) -> WaldTestResults:
    """A column that is constant or aliased takes no part in its term's test, as in R's `drop1`."""
    columns: dict[str, list[int]] = {}
    for j, term in enumerate(record.design.intercepts + record.design.terms):
        columns.setdefault(term, []).append(j)
    tested = [
        (term, members) for term, members in columns.items() if len(members) > 1 or not skip_single
    ]
    for part in combined:
        if not (members := [j for term, places in columns.items() if part in term for j in places]):
            raise HIWError(f"combine_terms: no term holds {part!r}. The terms: {quoted(columns)}.")
        tested.append((part, members))
    fixed = (record.params == 0) & Contrasts.of(record).unknown

    def zero(members: list[int]) -> tuple[Matrix, Vector]:
        members = [j for j in members if not fixed[j]] or members
        return 1.0 * np.equal.outer(members, np.arange(len(fixed))), np.zeros(len(members))

    hypotheses = [
        *((name, zero(members)) for name, members in tested),
        *((name, constraints(record.design, given)) for name, given in extra),
    ]
    results = (wald_test(record, *hypothesis, use_f=True) for _, hypothesis in hypotheses)
    table = pd.DataFrame(
        [(test.statistic, float(test.pvalue), test.df_num, test.df_denom) for test in results],
        [name for name, _ in hypotheses],
        ["statistic", "pvalue", "df_constraint", "df_denom"],
    )
    for term, (_, *test) in smooth_tests(record).iterrows():
        table.loc[table.index == term, ["statistic", "df_constraint", "pvalue"]] = test
    if np.isfinite(record.uncertainty.df):
        return WaldTestResults(None, "F", None, table=table)
    table = table.assign(statistic=table["statistic"] * table["df_constraint"])
    return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))
