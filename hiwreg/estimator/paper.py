"""`preset="paper"`: Algorithms 1 and 2 as written, tuned on held-out target rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator import initial
from hiwreg.estimator.adapt import covariate_tau
from hiwreg.estimator.folds import Split, splits
from hiwreg.estimator.moments import Moments, moments
from hiwreg.estimator.narrowing import Space, column_limit, screened, source_rankings
from hiwreg.estimator.problem import Borrowing, Domain, Estimate, Problem, Settings
from hiwreg.estimator.projection import Covariances, covariances, needs_working, projections
from hiwreg.estimator.selection import (
    Bound,
    borrowed_sizes,
    bound_for,
    bounds_label,
    imputed_squares,
    select,
)
from hiwreg.estimator.solve import Ladder, ladder, solve
from hiwreg.estimator.weights import Rows, importance, reference_errors
from hiwreg.runner import Runner

RESIDUAL_BOUNDS = (0.0, 2.0, 4.0, 6.0)
DISCREPANCY_BOUNDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
RHOS = tuple((a / 100, b / 100) for a, b in product(range(5, 100, 10), repeat=2) if a + b < 100)


class Point(NamedTuple):
    """One point of the grid: ρ₁, ρ₂, R and M."""

    rho1: float
    rho2: float
    residual_bound: float
    discrepancy_bound: Bound

    @property
    def label(self) -> str:
        return f"{bounds_label(*self[2:])} rho=({self.rho1:g}, {self.rho2:g})"


@dataclass(frozen=True)
class SourceHalf:
    """One way round for a source: D_k1 learns θ and the classifier, D_k2 is transferred."""

    learn: Index
    transfer: Index
    #: xᵀθ on all of the source's rows.
    own: Vector
    #: ν for D_k11, the first rows of `learn`.
    noise: Vector


@dataclass(frozen=True)
class TargetHalf:
    """One way round for the target: β and Σ from D_01, and the moments of D_02."""

    slopes: Vector
    covariances: Covariances
    moments: Moments


@dataclass(frozen=True)
class Fold:
    split: Split
    space: Space
    halves: tuple[TargetHalf, ...]
    #: AHIW's τ for each source.
    taus: tuple[Vector, ...] | None = None


@dataclass(frozen=True)
class Recipe:
    """What all folds share."""

    settings: Settings
    sigma: float
    ladder: Ladder
    #: By way round, then by source.
    sources: tuple[tuple[SourceHalf, ...], ...]

    @property
    def sparse(self) -> bool:
        return self.ladder.kind != "none"


def paper_penalty(problem: Problem, settings: Settings) -> str:
    """`auto` is no penalty if OLS is possible on half a training fold, and else the lasso."""
    if settings.penalty != "auto":
        return settings.penalty
    rows = len(problem.target.y)
    half = (rows - int(np.ceil(rows / settings.folds))) // 2
    return "none" if half >= problem.width + 2 and settings.lambdas is None else "lasso"


def fit_paper(runner: Runner[Problem], settings: Settings, alone: Vector) -> Estimate:
    """HIW, and for AHIW a second run with each projection rescaled by τ."""
    problem, adaptive = runner.shared, settings.method == "ahiw"
    rows, rng = len(problem.target.y), np.random.default_rng(settings.seed)
    kind = settings.penalty
    whole = _initial(problem.target, kind != "none", problem.intercept, rng, problem.factors)
    sigma = initial.residual_sd(whole)
    parts = [*splits(rows, settings.folds, rng), Split.whole(rows)]
    runner.expect(len(problem.sources) + len(parts) * (8 if adaptive else 5))

    jobs = [(k, kind != "none", settings) for k in range(len(problem.sources))]
    halves = tuple(zip(*runner.map(_halve_source, jobs), strict=True)) or ((), ())
    recipe = Recipe(
        settings, sigma, ladder(kind, sigma, rows // 2, problem.width, settings.lambdas), halves
    )
    limit = column_limit(problem, settings)
    rankings = source_rankings(problem, limit) if problem.width > limit else None
    folds = runner.map(_halve_target, [(recipe, part, rankings) for part in parts])

    rhos = settings.rhos or RHOS
    point, step, table = _search(
        runner, recipe, folds[:-1], rhos if needs_working(problem) else rhos[:1]
    )
    if adaptive:
        folds = runner.map(_adapt, [(recipe, fold, point, step) for fold in folds])
        pilot = [{**row, "stage": "pilot"} for row in table]
        point, step, table = _search(runner, recipe, folds[:-1], [point[:2]])
        table = pilot + table
    return _final(problem, recipe, folds[-1], point, step, table, alone)


def _initial(
    domain: Domain, sparse: bool, intercept: bool, rng: np.random.Generator, factors: Vector | None
) -> initial.Initial:
    if sparse:
        return initial.lasso(domain, intercept, rng, factors)
    return initial.least_squares(domain, intercept)


def _halves(rows: Index, rng: np.random.Generator) -> list[tuple[Index, Index]]:
    first, second = np.array_split(rng.permutation(rows), 2)
    return [(first, second), (second, first)]


def _halve_source(problem: Problem, k: int, sparse: bool, settings: Settings) -> list[SourceHalf]:
    """Steps 1 and 2 of Algorithm 1, and the draws of Algorithm 2, for one source."""
    source = problem.sources[k]
    rng, ways = source.generator(settings.seed), []
    for learn, transfer in _halves(np.arange(len(source.y)), rng):
        crowded = len(learn) < len(source.observed) + 2
        fit = _initial(source.take(learn), sparse or crowded, problem.intercept, rng, None)
        noise = reference_errors(rng, len(learn) // 2, settings.reference_df)
        ways.append(SourceHalf(learn, transfer, source.x @ fit.slopes, noise))
    return ways


def _halve_target(
    problem: Problem, recipe: Recipe, split: Split, rankings: list[Index] | None
) -> Fold:
    """Steps 1 and 2 of Algorithm 1 for the target's training rows."""
    space = Space(problem.width)
    if rankings is not None:
        space = screened(problem, split, rankings, column_limit(problem, recipe.settings))
    problem = space.view(problem)
    target = problem.target.take(split.train).centred(problem.intercept)
    rng, ways = np.random.default_rng([recipe.settings.seed, *split.test[:1]]), []
    for (learn, transfer), halves in zip(
        _halves(np.arange(len(target.y)), rng), recipe.sources, strict=True
    ):
        part = target.take(learn)
        fit = _initial(part, recipe.sparse, problem.intercept, rng, problem.factors)
        learning = [s.take(half.learn) for s, half in zip(problem.sources, halves, strict=True)]
        ways.append(
            TargetHalf(fit.slopes, covariances(part, learning), moments(target.take(transfer)))
        )
    return Fold(split, space, tuple(ways))


class Transfer:
    """Steps 3 and 4 of Algorithm 1, one way round, at one ρ."""

    def __init__(
        self, problem: Problem, recipe: Recipe, fold: Fold, way: int, rho: tuple[float, float]
    ) -> None:
        self.recipe, self.target, self.halves = recipe, fold.halves[way], recipe.sources[way]
        own = problem.working
        self.working = self.target.covariances.fused(rho) if own is None else own
        self.projections = projections(problem, self.working)
        if fold.taus is not None:
            self.projections = [
                t[:, None] * g for t, g in zip(fold.taus, self.projections, strict=True)
            ]
        self.sources, self._all_rows, self.rows = [], [], []
        for source, half, g in zip(problem.sources, self.halves, self.projections, strict=True):
            columns = source.y, source.x @ (g @ self.target.slopes), half.own
            rows = Rows(source.x, *(column / recipe.sigma for column in columns))
            kept = rows.take(half.transfer)
            self._all_rows.append(rows)
            self.rows.append(kept)
            self.sources.append(Domain(kept.x, source.y[half.transfer], source.observed))
        self._importance: dict[int, Vector] = {}

    def importance(self, k: int) -> Vector:
        """Algorithm 2."""
        if k not in self._importance:
            half, rows, classifier = (
                self.halves[k],
                self._all_rows[k],
                self.recipe.settings.classifier,
            )
            synthetic, real = half.learn[: len(half.noise)], half.learn[len(half.noise) :]
            self._importance[k] = importance(
                rows.take(synthetic).with_pseudo_responses(half.noise),
                rows.take(real),
                self.rows[k],
                "linear" if classifier == "auto" else classifier,
                self.recipe.sparse,
            )
        return self._importance[k]

    def shares(self, point: Point) -> list[Vector]:
        return [
            select(rows, point.residual_bound, bound_for(point.discrepancy_bound, k)).astype(float)
            for k, rows in enumerate(self.rows)
        ]

    def pooled(self, point: Point) -> Moments:
        """The target's second half, with the selected and weighted source rows."""
        total, borrowed = self.target.moments, self.target.moments.sizes
        for k, share in enumerate(self.shares(point)):
            if share.any():
                source, g = self.sources[k], self.projections[k]
                total += moments(source, share * self.importance(k)).projected(g)
                if self.recipe.sparse:
                    borrowed = borrowed + imputed_squares(source, share, g)
        return replace(total, sizes=borrowed)


def _paths(problem: Problem, recipe: Recipe, fold: Fold, points: Sequence[Point]) -> Matrix:
    """Step 5: the cross-fitted path of λ at each point."""
    paths = []
    for rho, group in groupby(points, key=lambda point: point[:2]):
        ways = [Transfer(problem, recipe, fold, way, rho) for way in (0, 1)]
        for point in group:
            fits = [recipe.ladder.path(way.pooled(point), problem.factors) for way in ways]
            paths.append((fits[0] + fits[1]) / 2)
    return np.array(paths)


def _errors(problem: Problem, recipe: Recipe, fold: Fold, points: Sequence[Point]) -> Matrix:
    problem = fold.space.view(problem)
    paths = _paths(problem, recipe, fold, points)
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


def _adapt(problem: Problem, recipe: Recipe, fold: Fold, point: Point, step: int) -> Fold:
    """τ from this fold's own HIW fit, which has not seen the fold's held-out rows."""
    problem = fold.space.view(problem)
    pilot = _paths(problem, recipe, fold, [point])[0, step]
    first, second = (Transfer(problem, recipe, fold, way, point[:2]).projections for way in (0, 1))
    taus = [
        covariate_tau(
            source, (g + h) @ pilot / 2, recipe.sparse, problem.intercept,
            source.generator(recipe.settings.seed),
        )
        for source, g, h in zip(problem.sources, first, second, strict=True)
    ]  # fmt: skip
    return replace(fold, taus=tuple(taus))


def _final(
    whole: Problem,
    recipe: Recipe,
    fold: Fold,
    point: Point,
    step: int,
    table: list[dict[str, Any]],
    alone: Vector,
) -> Estimate:
    """Algorithm 1 on all the rows. Each source row is transferred in one of the two halves."""
    problem, rung = fold.space.view(whole), float(recipe.ladder.steps[step])
    shares = [np.zeros(len(source.y)) for source in problem.sources]
    weights = [np.zeros(len(source.y)) for source in problem.sources]
    slopes, borrowed = np.zeros(problem.width), np.zeros((2, problem.width))
    ways, lam = [Transfer(problem, recipe, fold, way, point[:2]) for way in (0, 1)], 0.0
    for way in ways:
        pooled, selected = way.pooled(point), way.shares(point)
        penalty = recipe.ladder.penalty(rung, pooled, problem.factors)
        slopes += solve(pooled, penalty) / 2
        lam += float(recipe.ladder.lam(rung, pooled.mass)) / 2
        borrowed += borrowed_sizes(problem.width, way.sources, selected, way.projections)
        for k, (half, share) in enumerate(zip(way.halves, selected, strict=True)):
            shares[k][half.transfer] = share
            weights[k][half.transfer] = share * way.importance(k)

    columns, borrowings = fold.space.projected_columns, []
    for k, source in enumerate(whole.sources):
        tau = np.ones(len(source.observed))
        if fold.taus is not None:
            tau[np.isin(source.observed, columns)] = fold.taus[k]
        borrowings.append(Borrowing(shares[k], weights[k], tau))
    row = next(row for row in reversed(table) if row["weight"])
    shown = ("R", "M", "rho1", "rho2") if needs_working(problem) else ("R", "M")
    return Estimate(
        fold.space.lift(slopes),
        alone,
        recipe.ladder.kind,
        tuple(borrowings),
        fold.space.lift(borrowed),
        columns,
        tuple(way.working for way in ways),
        row["cv_error"],
        table,
        {name: row[name] for name in shown} | ({"lam": lam} if recipe.sparse else {}),
        fold.space.label,
    )
