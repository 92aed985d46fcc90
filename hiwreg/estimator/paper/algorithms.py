"""The paper's Algorithms 1 and 2, on one set of training rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.importance import Rows, importance, reference_errors
from hiwreg.estimator.borrowing.narrowing import Space, column_limit, screened
from hiwreg.estimator.borrowing.projection import Covariances, covariances, projections
from hiwreg.estimator.crossval.folds import Split
from hiwreg.estimator.moments import Moments, moments
from hiwreg.estimator.paper import initial
from hiwreg.estimator.paper.adapt import covariate_tau
from hiwreg.estimator.paper.penalty import PenaltyPath
from hiwreg.estimator.problem import Domain, Problem, Settings
from hiwreg.estimator.selection import Bound, bound_for, bounds_label, select
from hiwreg.solvers.paths import converged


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
    penalties: PenaltyPath
    #: By way round, then by source.
    sources: tuple[tuple[SourceHalf, ...], ...]

    @property
    def sparse(self) -> bool:
        return self.penalties.kind != "none"


def initial_fit(
    domain: Domain, sparse: bool, intercept: bool, rng: np.random.Generator, factors: Vector | None
) -> initial.Initial:
    if sparse:
        return initial.lasso(domain, intercept, rng, factors)
    return initial.least_squares(domain, intercept)


def _halves(rows: Index, rng: np.random.Generator) -> list[tuple[Index, Index]]:
    if len(rows) < 2:  # as in a fold that holds out all but a tiny cluster
        return [(rows, rows)] * 2
    first, second = np.array_split(rng.permutation(rows), 2)
    return [(first, second), (second, first)]


def halve_source(problem: Problem, k: int, sparse: bool, settings: Settings) -> list[SourceHalf]:
    """Steps 1 and 2 of Algorithm 1, and the draws of Algorithm 2, for one source."""
    source = problem.sources[k]
    rng, ways = source.generator(settings.seed), []
    for learn, transfer in _halves(np.arange(len(source.y)), rng):
        crowded = len(learn) < len(source.observed) + 2
        fit = initial_fit(source.take(learn), sparse or crowded, problem.intercept, rng, None)
        noise = reference_errors(rng, len(learn) // 2, settings.reference_df)
        ways.append(SourceHalf(learn, transfer, source.x @ fit.slopes, noise))
    return ways


def halve_target(
    problem: Problem, recipe: Recipe, split: Split, rankings: list[Index] | None
) -> Fold:
    """Steps 1 and 2 of Algorithm 1 for the target's training rows."""
    space = Space(problem.width)
    if rankings is not None:
        space = screened(problem, rankings, column_limit(problem, recipe.settings), split)
    problem = space.view(problem)
    target = problem.target.take(split.train).centred(problem.intercept)
    rng, ways = np.random.default_rng([recipe.settings.seed, *split.test[:1]]), []
    for (learn, transfer), halves in zip(
        _halves(np.arange(len(target.y)), rng), recipe.sources, strict=True
    ):
        part = target.take(learn)
        fit = initial_fit(part, recipe.sparse, problem.intercept, rng, problem.factors)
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
            self._all_rows.append(rows)
            self.rows.append(rows.take(half.transfer))
            self.sources.append(source.take(half.transfer))
        self._design_effect = problem.target.design_effect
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

    def weights(self, k: int) -> Vector:
        """The importance weights, less if the source's rows are more alike than the target's."""
        return self.importance(k) * min(self._design_effect / self.sources[k].design_effect, 1.0)

    def shares(self, point: Point) -> list[Vector]:
        return [
            select(rows, point.residual_bound, bound_for(point.discrepancy_bound, k)).astype(float)
            for k, rows in enumerate(self.rows)
        ]

    def pooled(self, point: Point) -> Moments:
        """The target's second half, with the selected and weighted source rows."""
        total = self.target.moments
        for k, share in enumerate(self.shares(point)):
            if share.any():
                own = moments(self.sources[k], share * self.weights(k))
                total += own.projected(self.projections[k])
        return total


def cross_fitted(problem: Problem, recipe: Recipe, fold: Fold, points: Sequence[Point]) -> Matrix:
    """Step 5: the cross-fitted path of λ at each point."""
    paths = []
    for rho, group in groupby(points, key=lambda point: point[:2]):
        ways = [Transfer(problem, recipe, fold, way, rho) for way in (0, 1)]
        for point in group:
            fits = [recipe.penalties.path(way.pooled(point), problem.factors) for way in ways]
            paths.append((fits[0] + fits[1]) / 2)
    return np.array(paths)


def with_taus(problem: Problem, recipe: Recipe, fold: Fold, point: Point, step: int) -> Fold:
    """τ from this fold's own HIW fit, which has not seen the fold's held-out rows."""
    problem = fold.space.view(problem)
    pilot = converged(cross_fitted(problem, recipe, fold, [point])[0, : step + 1])[-1]
    first, second = (Transfer(problem, recipe, fold, way, point[:2]).projections for way in (0, 1))
    taus = [
        covariate_tau(
            source, (g + h) @ pilot / 2, recipe.sparse, problem.intercept,
            source.generator(recipe.settings.seed),
        )
        for source, g, h in zip(problem.sources, first, second, strict=True)
    ]  # fmt: skip
    return replace(fold, taus=tuple(taus))
