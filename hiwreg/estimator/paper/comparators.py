"""The paper's comparators: OLS or the lasso at the best λ, on the target or on all rows pooled."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.borrowing.projection import needs_working, projections
from hiwreg.estimator.crossval.folds import Split, splits
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.paper.constants import CORRELATIONS, screen_of
from hiwreg.estimator.paper.initial import best_initial
from hiwreg.estimator.paper.moments import Moments, borrowed_sizes, on_all_columns
from hiwreg.estimator.paper.penalty import penalty_path
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options


def fit_comparator(whole: Problem, options: Options) -> Estimate:
    """The paper's target-only or pooled fit. Pooling takes every source row at weight 1."""
    problem = whole if options.method == "pooled" else replace(whole, sources=())
    rows = len(problem.target.y)
    rng = np.random.default_rng(options.seed)
    folds = splits(problem.target, options.folds, rng)
    sigma = best_initial(problem.target, rng).sigma
    steps = penalty_path(options.penalty, sigma, rows, problem.width, options.lambdas)
    screen = screen_of(problem, options)
    rhos = (options.rhos if needs_working(problem) else None) or (None,)

    errors = np.zeros((len(rhos), len(steps.steps)))
    for total, rho in zip(errors, rhos, strict=True):
        pooling = _Pooling(problem, rho, screen)
        for fold in folds:
            path = steps.path(pooling.on(fold), pooling.view.penalty_factors)
            total += fold.errors(pooling.view.target, path) / rows
    best, step = np.unravel_index(errors.argmin(), errors.shape)
    strength = float(steps.steps[step])
    pooling = _Pooling(problem, rhos[best], screen)
    pooled = pooling.on(Split.whole(rows))

    lam = float(steps.lam(strength, pooled.total_weight))
    row = {"stage": "penalty", "candidate": steps.kind, "penalty": steps.kind, "lam": lam}
    chosen = dict(zip(("rho1", "rho2"), rhos[best] or (), strict=False))
    factors = pooling.view.penalty_factors
    slopes = steps.fit(strength, pooled, factors)
    estimate = Estimate(
        slopes=pooling.narrowing.lift(slopes),
        model_df=steps.df(strength, pooled, factors, slopes, Moments.of(pooling.view.target)),
        penalty=steps.kind,
        cv_error=float(errors.min()),
        tuning=[{**row, "cv_error": float(errors.min()), "weight": 1.0}],
        chosen=chosen if steps.kind == "none" else chosen | {"lam": lam},
        narrowing=pooling.narrowing,
    )
    if not problem.sources:
        return estimate
    ones: list[Vector] = [np.ones(len(source.y)) for source in problem.sources]
    sizes = borrowed_sizes(pooling.view.width, pooling.view.sources, ones, pooling.projections)
    sizes = on_all_columns(sizes, pooling.narrowing, problem, ones)
    return replace(estimate, row_weights=ones, added_rows=sizes, workings=[pooling.working])


class _Pooling:
    """The pooled moments of each fold. The sources' are found again only if it screens."""

    def __init__(self, problem: Problem, rho: tuple[float, float] | None, screen: Screen) -> None:
        self._problem = problem
        self._rho = rho
        self._screen = screen
        self._sources: list[Moments] | None = None

    def on(self, fold: Split) -> Moments:
        if self._sources is None or self._screen.form != "whole":
            self.narrowing = self._screen.narrowing(self._problem, fold.train)
            self.view = self.narrowing.view(self._problem)
            self.working = CORRELATIONS.working_matrix(self.view, self._rho)
            self.projections = projections(self.view, self.working)
            pairs = zip(self.view.sources, self.projections, strict=True)
            self._sources = [Moments.of(source).projected(g) for source, g in pairs]
        return reduce(
            add, [*self._sources, Moments.of(self.view.target.take(fold.train).centred())]
        )
