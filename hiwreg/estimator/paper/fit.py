"""Tunes R, M, ρ and λ on held-out target rows, then runs the algorithms on all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import column_limit, source_rankings
from hiwreg.estimator.borrowing.projection import needs_working, projections
from hiwreg.estimator.crossval.folds import Split, splits
from hiwreg.estimator.default.borrowed import sources_alone
from hiwreg.estimator.default.evidence import Sources
from hiwreg.estimator.default.working import working_matrix
from hiwreg.estimator.paper import initial
from hiwreg.estimator.paper.algorithms import (
    Fold,
    Point,
    Recipe,
    Transfer,
    cross_fitted,
    halve_source,
    halve_target,
    initial_fit,
    with_taus,
)
from hiwreg.estimator.paper.comparators import fit_comparator
from hiwreg.estimator.paper.penalty import penalty_path
from hiwreg.estimator.problem import Borrowing, Estimate, Problem, Settings
from hiwreg.estimator.selection import borrowed_sizes, on_all_columns
from hiwreg.runner import Runner

RESIDUAL_BOUNDS = (0.0, 2.0, 4.0, 6.0)
DISCREPANCY_BOUNDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
RHOS = tuple((a / 100, b / 100) for a, b in product(range(5, 100, 10), repeat=2) if a + b < 100)


def paper_penalty(problem: Problem, settings: Settings) -> str:
    """`auto` is no penalty if OLS is possible on half a training fold, and else the lasso."""
    if settings.penalty != "auto":
        return settings.penalty
    rows = len(problem.target.y)
    half = (rows - int(np.ceil(rows / settings.folds))) // 2
    return "none" if half >= problem.width + 2 and settings.lambdas is None else "lasso"


def fit_paper(runner: Runner[Problem], settings: Settings) -> Estimate:
    """The paper has no intervals, so the safe ones take their guide from every source row."""
    problem, compares = runner.shared, settings.method in ("target", "pooled")
    estimate = fit_comparator(problem, settings) if compares else _transfer(runner, settings)
    if settings.method == "target" or not problem.has_room or estimate.narrowed:
        return estimate
    maps = projections(problem, working_matrix(problem, None))
    rows: list[Vector] = [np.ones(len(source.y)) for source in problem.sources]
    sources = Sources.of(problem.sources, rows, maps, problem.intercept)
    return replace(estimate, sources_alone=sources_alone(sources, problem.width))


def _transfer(runner: Runner[Problem], settings: Settings) -> Estimate:
    """HIW, and for AHIW a second run with each projection rescaled by τ."""
    problem, adaptive = runner.shared, settings.method == "ahiw"
    alone = fit_comparator(problem, replace(settings, method="target"))
    rows, rng = len(problem.target.y), np.random.default_rng(settings.seed)
    kind = settings.penalty
    whole = initial_fit(problem.target, kind != "none", problem.intercept, rng, problem.factors)
    sigma = initial.residual_sd(whole)
    parts = [*splits(problem.target, settings.folds, rng), Split.whole(rows)]
    runner.expect(len(problem.sources) + len(parts) * (8 if adaptive else 5))

    jobs = [(k, kind != "none", settings) for k in range(len(problem.sources))]
    halves = tuple(zip(*runner.map(halve_source, jobs), strict=True)) or ((), ())
    recipe = Recipe(
        settings,
        sigma,
        penalty_path(kind, sigma, rows // 2, problem.width, settings.lambdas),
        halves,
    )
    limit = column_limit(problem, settings)
    rankings = source_rankings(problem, limit) if problem.width > limit else None
    folds = runner.map(halve_target, [(recipe, part, rankings) for part in parts])

    rhos = settings.rhos or RHOS
    point, step, table = _search(
        runner, recipe, folds[:-1], rhos if needs_working(problem) else rhos[:1]
    )
    if adaptive:
        folds = runner.map(with_taus, [(recipe, fold, point, step) for fold in folds])
        pilot = [{**row, "stage": "pilot"} for row in table]
        point, step, table = _search(runner, recipe, folds[:-1], [point[:2]])
        table = pilot + table
    return _final(problem, recipe, folds[-1], point, step, table, alone)


def _errors(problem: Problem, recipe: Recipe, fold: Fold, points: Sequence[Point]) -> Matrix:
    problem = fold.space.view(problem)
    paths = cross_fitted(problem, recipe, fold, points)
    return fold.split.errors(problem.target, paths, problem.intercept)


def _search(
    runner: Runner[Problem], recipe: Recipe, folds: list[Fold], rhos: Sequence[tuple[float, float]]
) -> tuple[Point, int, list[dict[str, Any]]]:
    """The point and the step of λ with the least held-out error, and all that were tried."""
    settings, rows = recipe.settings, len(runner.shared.target.y)
    residual = settings.residual_bounds or RESIDUAL_BOUNDS
    discrepancy = settings.discrepancy_bounds or DISCREPANCY_BOUNDS
    grid = [Point(*rho, r, m) for rho, r, m in product(rhos, residual, discrepancy)]
    errors: dict[Point, Vector] = {}

    def best_of(points: list[Point]) -> Point:
        if new := [point for point in points if point not in errors]:
            total = np.sum(runner.map(_errors, [(recipe, fold, new) for fold in folds]), axis=0)
            errors.update(zip(new, total / rows, strict=True))
        return min(errors, key=lambda point: float(f"{errors[point].min():.9e}"))

    if settings.full_search:
        best = best_of(grid)
    else:
        rho = min(rhos, key=lambda rho: abs(rho[0] - 0.05) + abs(rho[1] - 0.45))
        best = Point(*rho, sorted(residual)[len(residual) // 2], discrepancy[0])
        for axis in (3, 2, 1, 0):
            others = [i for i in range(4) if i != axis]
            best = best_of([p for p in grid if all(p[i] == best[i] for i in others)])
    table = [
        {"stage": "grid", "candidate": point.label, "R": point.residual_bound,
         "M": point.discrepancy_bound, "rho1": point.rho1, "rho2": point.rho2,
         "cv_error": float(error.min()), "weight": float(point == best)}
        for point, error in errors.items()
    ]  # fmt: skip
    return best, int(errors[best].argmin()), table


def _final(
    whole: Problem,
    recipe: Recipe,
    fold: Fold,
    point: Point,
    step: int,
    table: list[dict[str, Any]],
    alone: Estimate,
) -> Estimate:
    """Algorithm 1 on all the rows. Each source row is transferred in one of the two halves."""
    problem, strength = fold.space.view(whole), float(recipe.penalties.steps[step])
    shares = [np.zeros(len(source.y)) for source in problem.sources]
    weights = [np.zeros(len(source.y)) for source in problem.sources]
    slopes, borrowed = np.zeros(problem.width), np.zeros((2, problem.width))
    ways, lam = [Transfer(problem, recipe, fold, way, point[:2]) for way in (0, 1)], 0.0
    for way in ways:
        pooled, selected = way.pooled(point), way.shares(point)
        slopes += recipe.penalties.fit(strength, pooled, problem.factors) / 2
        lam += float(recipe.penalties.lam(strength, pooled.mass)) / 2
        borrowed += borrowed_sizes(problem.width, way.sources, selected, way.projections)
        for k, (half, share) in enumerate(zip(way.halves, selected, strict=True)):
            shares[k][half.transfer] = share
            weights[k][half.transfer] = share * way.weights(k)

    columns, borrowings = fold.space.projected_columns, []
    for k, source in enumerate(whole.sources):
        tau = np.ones(len(source.observed))
        if fold.taus is not None:
            tau[np.isin(source.observed, columns)] = fold.taus[k]
        borrowings.append(Borrowing(weights[k], tau))
    row = next(row for row in reversed(table) if row["weight"])
    shown = ("R", "M", "rho1", "rho2") if needs_working(problem) else ("R", "M")
    return Estimate(
        fold.space.lift(slopes),
        alone.slopes,
        alone.error,
        recipe.penalties.kind,
        tuple(borrowings),
        on_all_columns(borrowed, columns, whole, shares),
        columns,
        tuple(way.working for way in ways),
        row["cv_error"],
        table,
        {name: row[name] for name in shown} | ({"lam": lam} if recipe.sparse else {}),
        fold.space.label,
    )
