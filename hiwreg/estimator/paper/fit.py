"""Tunes R, M, ρ and λ on held-out target rows, then runs the algorithms on all of them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.importance import bound_label
from hiwreg.estimator.borrowing.projection import needs_working
from hiwreg.estimator.crossval.folds import Split, splits
from hiwreg.estimator.estimate import Estimate, TuningRow
from hiwreg.estimator.inference.own import own_estimate, without_posterior
from hiwreg.estimator.paper.algorithms import (
    Fold,
    GridPoint,
    Setup,
    Transfer,
    cross_fitted,
    halve_source,
    halve_target,
    with_taus,
)
from hiwreg.estimator.paper.comparators import fit_comparator
from hiwreg.estimator.paper.constants import (
    DISCREPANCY_BOUNDS,
    FIRST_RHO,
    RESIDUAL_BOUNDS,
    RHOS,
    screen_of,
)
from hiwreg.estimator.paper.initial import initial_fit
from hiwreg.estimator.paper.moments import borrowed_sizes, on_all_columns
from hiwreg.estimator.paper.penalty import penalty_path
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import Runner


def paper_penalty(problem: Problem, options: Options) -> str:
    """The paper's penalty. `auto` is none if OLS fits half a training fold, and else the lasso."""
    if options.penalty != "auto":
        return options.penalty
    rows = len(problem.target.y)
    half = (rows - int(np.ceil(rows / options.folds))) // 2
    return "none" if half >= problem.width + 2 else "lasso"


def fit_paper(runner: Runner[Problem], options: Options) -> Estimate:
    """The estimate of the paper's preset. The paper has no intervals, so only a plain fit has."""
    problem = runner.shared
    estimate = alone = fit_comparator(problem, replace(options, method="target"))
    if options.selects_rows:
        estimate = replace(_transfer(runner, options), target_only=alone)
    elif options.method == "pooled":
        estimate = replace(fit_comparator(problem, options), target_only=alone)
    if options.predicts_only:
        return estimate
    plain = own_estimate(problem, estimate, options.cov_type) if estimate.is_plain else None
    return without_posterior(problem, estimate, plain, options.cov_type)


def _transfer(runner: Runner[Problem], options: Options) -> Estimate:
    """HIW, and for AHIW a second run with each projection rescaled by τ."""
    problem = runner.shared
    rows = len(problem.target.y)
    rng = np.random.default_rng(options.seed)
    sigma = initial_fit(
        problem.target, options.penalty != "none", rng, problem.penalty_factors
    ).sigma
    parts = [*splits(problem.target, options.folds, rng), Split.whole(rows)]
    runner.expect(len(problem.sources) + len(parts) * (8 if options.method == "ahiw" else 5))

    halves = runner.map(halve_source, [(k, options) for k in range(len(problem.sources))])
    penalties = penalty_path(options.penalty, sigma, rows // 2, problem.width, options.lambdas)
    setup = Setup(
        options=options, sigma=sigma, penalties=penalties, sources=tuple(zip(*halves, strict=True))
    )
    screen = screen_of(problem, options)
    folds = runner.map(halve_target, [(setup, part, screen) for part in parts])

    rhos = options.rhos or RHOS
    point, step, table = _search(
        runner, setup, folds[:-1], rhos if needs_working(problem) else rhos[:1]
    )
    if options.method == "ahiw":
        folds = runner.map(with_taus, [(setup, fold, point, step) for fold in folds])
        pilot = [{**row, "stage": "pilot"} for row in table]
        point, step, table = _search(runner, setup, folds[:-1], [point[:2]])
        table = pilot + table
    return _final(problem, setup, folds[-1], point, step, table)


def _errors(problem: Problem, setup: Setup, fold: Fold, points: Sequence[GridPoint]) -> Matrix:
    problem = fold.narrowing.view(problem)
    return fold.split.errors(problem.target, cross_fitted(problem, setup, fold, points))


def _search(
    runner: Runner[Problem], setup: Setup, folds: list[Fold], rhos: Sequence[tuple[float, float]]
) -> tuple[GridPoint, int, list[TuningRow]]:
    """The point and the step of λ with the least held-out error, and all that were tried."""
    residual = setup.options.residual_bounds or RESIDUAL_BOUNDS
    discrepancy = setup.options.discrepancy_bounds or DISCREPANCY_BOUNDS
    grid = [GridPoint(*rho, r, m) for rho, r, m in product(rhos, residual, discrepancy)]
    errors: dict[GridPoint, Vector] = {}

    def best_of(points: list[GridPoint]) -> GridPoint:
        if new := [point for point in points if point not in errors]:
            total = np.sum(runner.map(_errors, [(setup, fold, new) for fold in folds]), axis=0)
            errors.update(zip(new, total / len(runner.shared.target.y), strict=True))
        return min(errors, key=lambda point: float(f"{errors[point].min():.9e}"))

    if setup.options.control.search == "full":
        best = best_of(grid)
    else:
        rho = min(rhos, key=lambda rho: abs(rho[0] - FIRST_RHO[0]) + abs(rho[1] - FIRST_RHO[1]))
        best = GridPoint(*rho, sorted(residual)[len(residual) // 2], discrepancy[0])
        for axis in (3, 2, 1, 0):
            others = [i for i in range(4) if i != axis]
            best = best_of([p for p in grid if all(p[i] == best[i] for i in others)])
    table = [
        _described(point) | {"cv_error": float(error.min()), "weight": float(point == best)}
        for point, error in errors.items()
    ]
    return best, int(errors[best].argmin()), table


def _described(point: GridPoint) -> TuningRow:
    rho1, rho2, r, m = point
    label = f"{bound_label('R', r)} {bound_label('M', m)} rho=({rho1:g}, {rho2:g})"
    return {"stage": "grid", "candidate": label, "R": r, "M": m, "rho1": rho1, "rho2": rho2}


def _final(
    whole: Problem, setup: Setup, fold: Fold, point: GridPoint, step: int, table: list[TuningRow]
) -> Estimate:
    """Algorithm 1 on all the rows. Each source row is transferred in one of the two halves."""
    problem = fold.narrowing.view(whole)
    strength = float(setup.penalties.steps[step])
    shares = [np.zeros(len(source.y)) for source in problem.sources]
    weights = [np.zeros(len(source.y)) for source in problem.sources]
    slopes = np.zeros(problem.width)
    sizes = np.zeros((len(problem.sources), problem.width))
    lam = 0.0
    model_df = 0.0
    ways = [Transfer(problem, setup, fold, way, point[:2]) for way in (0, 1)]
    for way in ways:
        pooled = way.pooled(point)
        selected = way.shares(point)
        fitted = setup.penalties.fit(strength, pooled, problem.penalty_factors)
        slopes += fitted / 2
        part = way.target.moments
        model_df += setup.penalties.df(strength, pooled, problem.penalty_factors, fitted, part) / 2
        lam += float(setup.penalties.lam(strength, pooled.total_weight)) / 2
        sizes += borrowed_sizes(problem.width, way.sources, selected, way.projections)
        for k, (half, share) in enumerate(zip(way.halves, selected, strict=True)):
            shares[k][half.transfer] = share
            weights[k][half.transfer] = share * way.weights(k)

    taus = [np.ones(source.width) for source in whole.sources]
    for tau, source, fitted in zip(taus, whole.sources, fold.taus or (), strict=False):
        tau[np.isin(source.observed, fold.narrowing.columns)] = fitted
    row = next(row for row in reversed(table) if row["weight"])
    shown = ("R", "M", "rho1", "rho2") if needs_working(problem) else ("R", "M")
    return Estimate(
        slopes=fold.narrowing.lift(slopes),
        penalty=setup.penalties.kind,
        cv_error=row["cv_error"],
        cross_fitted=True,
        model_df=model_df,
        tuning=table,
        chosen={name: row[name] for name in shown} | ({"lam": lam} if setup.sparse else {}),
        narrowing=fold.narrowing,
        row_weights=weights,
        taus=taus,
        added_rows=on_all_columns(sizes, fold.narrowing, whole, shares),
        workings=[way.working for way in ways],
    )
