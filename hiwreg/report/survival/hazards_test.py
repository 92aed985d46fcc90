"""Grambsch and Therneau's test of proportional hazards, as R's `cox.zph` makes it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.kaplan_meier import KaplanMeier
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.survival.record import HazardsTest


def hazards_test(times: SurvivalTimes, eta: Vector, x: Matrix, terms: Sequence[str]) -> HazardsTest:
    """Score tests that a term's slopes are constant, and not linear in 1 − Kaplan-Meier's curve.

    They allow for the slopes' own score, so that η need not be at the maximum.
    """
    sets, rows = times.risk_sets(eta), times.events.rows
    x = x - x.mean(axis=0)
    # In units of the spread within the risk sets, which may be far below that between them.
    spreads = np.sqrt(np.abs((x * times.information_times(eta, x)).sum(axis=0)))
    x /= np.maximum(spreads, 1e-6 * np.sqrt(sets.expected @ x**2) + 1e-300)
    curve = KaplanMeier.of(replace(times, weights=np.ones(len(eta))))
    trend = -curve.before(times.stop[rows])
    trend -= trend.mean()
    residuals = times.weights[rows, None] * x[rows] - sets.weights[:, None] * sets.means(x)
    constant, cross, varying = (sets.information(x, trend**power) for power in range(3))
    projection = cross @ np.linalg.pinv(constant, 1e-10, hermitian=True)
    score = trend @ residuals - projection @ residuals.sum(axis=0)
    information = varying - projection @ cross
    labels = np.array(terms, object)
    tested = {term: labels == term for term in dict.fromkeys(terms)}
    statistics, df = [], []
    for columns in (*tested.values(), np.ones(len(labels), bool)):
        values, vectors = np.linalg.eigh(information[np.ix_(columns, columns)])
        kept = values > 1e-10 * constant.diagonal().max()
        parts = (score[columns] @ vectors[:, kept]) ** 2 / values[kept]
        statistics.append(parts.sum() if kept.any() else np.nan)
        df.append(kept.sum())
    return HazardsTest(terms=[*tested, "GLOBAL"], statistics=np.array(statistics), df=np.array(df))
