"""The default preset's entrance: one search, or two where the design is too wide to fit whole."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hiwreg.estimator import narrowing
from hiwreg.estimator.default.penalties import menu
from hiwreg.estimator.default.search import Search
from hiwreg.estimator.default.sources import own_fit
from hiwreg.estimator.default.tasks import Narrow, Plan
from hiwreg.estimator.folds import Split, splits
from hiwreg.estimator.initial import best_initial, residual_sd
from hiwreg.estimator.problem import Estimate, Problem, Settings
from hiwreg.runner import Runner


def fit_default(runner: Runner[Problem], settings: Settings) -> Estimate:
    """Also the target-only and pooled comparators, which skip the rounds that they lack."""
    problem, rng = runner.shared, np.random.default_rng(settings.seed)
    if settings.method == "target":
        problem = replace(problem, sources=())
    rows, sources = len(problem.target.y), len(problem.sources)
    parts = [*splits(rows, settings.folds, rng), Split.whole(rows)]
    runs = _narrowings(problem, settings)
    runner.expect(sources + len(runs) * len(parts) * (8 if sources else 2))

    sigma = residual_sd(best_initial(problem.target, problem.intercept, rng))
    fits = runner.map(own_fit, [(k, settings) for k in range(sources)])
    estimates = []
    for kinds, narrow in runs:
        plan = Plan(settings, menu(kinds, sigma, rows, problem.width, settings), fits)
        estimates.append(Search(runner, plan, parts, narrow).estimate())
    return min(estimates, key=lambda estimate: estimate.error)


def _narrowings(problem: Problem, settings: Settings) -> list[tuple[list[str], Narrow | None]]:
    """A wide design is screened for the lasso, and put in low-rank form for ridge."""
    kinds = ["lasso", "ridge"] if settings.penalty == "auto" else [settings.penalty]
    limit = narrowing.column_limit(problem, settings)
    if problem.width <= limit:
        return [(kinds, None)]
    # A change of basis has no place for the user's own B, G or penalty factors.
    uniform = problem.working is None and not problem.projections and np.ptp(problem.factors) == 0
    spans = uniform and "ridge" in kinds
    runs: list[tuple[list[str], Narrow | None]] = []
    if screens := [kind for kind in kinds if kind != "ridge" or not spans]:
        rankings = narrowing.source_rankings(problem, limit)
        runs.append((screens, partial(narrowing.screened, rankings=rankings, limit=limit)))
    if spans:
        directions = narrowing.source_directions(problem, limit)
        runs.append((["ridge"], partial(narrowing.spanned, directions=directions)))
    return runs
