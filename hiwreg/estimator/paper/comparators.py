"""The paper's comparators: OLS or the lasso at the best λ, on the target or on all rows pooled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Space, column_limit, screened, source_rankings
from hiwreg.estimator.borrowing.projection import needs_working, projections
from hiwreg.estimator.crossval.folds import Split, splits
from hiwreg.estimator.default.working import working_matrix
from hiwreg.estimator.moments import Moments, moments
from hiwreg.estimator.paper.initial import best_initial, residual_sd
from hiwreg.estimator.paper.penalty import penalty_path
from hiwreg.estimator.problem import Borrowing, Estimate, Problem, Settings
from hiwreg.estimator.selection import borrowed_sizes, on_all_columns


def fit_comparator(whole: Problem, settings: Settings) -> Estimate:
    """Pooling takes every source row at weight 1, imputed as the default would impute it."""
    problem = whole if settings.method == "pooled" else replace(whole, sources=())
    rows, rng = len(problem.target.y), np.random.default_rng(settings.seed)
    folds, limit = splits(problem.target, settings.folds, rng), column_limit(problem, settings)
    sigma = residual_sd(best_initial(problem.target, problem.intercept, rng))
    steps = penalty_path(settings.penalty, sigma, rows, problem.width, settings.lambdas)
    rankings = source_rankings(problem, limit) if problem.width > limit else None
    rhos = (settings.rhos if needs_working(problem) else None) or (None,)

    errors = np.zeros((len(rhos), len(steps.steps)))
    for total, rho in zip(errors, rhos, strict=True):
        pooling = _Pooling(problem, rho, rankings, limit)
        for fold in folds:
            path = steps.path(pooling.on(fold), pooling.view.factors)
            total += fold.errors(pooling.view.target, path, problem.intercept) / rows
    best, step = np.unravel_index(errors.argmin(), errors.shape)
    pooling, strength = _Pooling(problem, rhos[best], rankings, limit), float(steps.steps[step])
    pooled, space = pooling.on(Split.whole(rows)), pooling.space
    slopes = space.lift(steps.fit(strength, pooled, pooling.view.factors))

    lam, error = float(steps.lam(strength, pooled.mass)), float(errors.min())
    row = {"stage": "penalty", "candidate": steps.kind, "penalty": steps.kind, "lam": lam}
    table = [{**row, "cv_error": error, "weight": 1.0}]
    chosen = dict(zip(("rho1", "rho2"), rhos[best] or (), strict=False))
    estimate = replace(
        Estimate.of_target(whole, slopes, steps.kind, error, table),
        chosen=chosen if steps.kind == "none" else chosen | {"lam": lam},
        narrowed=space.label,
    )
    if not problem.sources:
        return estimate
    ones: list[Vector] = [np.ones(len(source.y)) for source in problem.sources]
    sizes = borrowed_sizes(pooling.view.width, pooling.view.sources, ones, pooling.projections)
    alone = fit_comparator(whole, replace(settings, method="target"))
    return replace(
        estimate,
        target_slopes=alone.slopes,
        target_error=alone.error,
        borrowings=tuple(map(Borrowing, ones)),
        borrowed=on_all_columns(sizes, space.projected_columns, problem, ones),
        columns=space.projected_columns,
        workings=(pooling.working,),
    )


class _Pooling:
    """The pooled moments of each fold. The sources' are found again only if it screens."""

    def __init__(
        self,
        problem: Problem,
        rho: tuple[float, float] | None,
        rankings: list[Index] | None,
        limit: int,
    ) -> None:
        self._problem, self._rho, self._rankings, self._limit = problem, rho, rankings, limit
        if rankings is None:
            self._impute(Space(problem.width))

    def _impute(self, space: Space) -> None:
        self.space, self.view = space, space.view(self._problem)
        self.working: Matrix = working_matrix(self.view, self._rho)
        self.projections = projections(self.view, self.working)
        pairs = zip(self.view.sources, self.projections, strict=True)
        self._lent = sum((moments(s).projected(g) for s, g in pairs), Moments.zero(self.view.width))

    def on(self, fold: Split) -> Moments:
        if self._rankings is not None:
            self._impute(screened(self._problem, self._rankings, self._limit, fold))
        return self._lent + moments(self.view.target.take(fold.train), centre=self.view.intercept)
