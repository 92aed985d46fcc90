"""The paper's Algorithms 1 and 2, on one set of training rows."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.importance import PredictedRows, bound_for, importance, select
from hiwreg.estimator.borrowing.narrowing import Narrowing, Screen
from hiwreg.estimator.borrowing.projection import Covariances, covariances, projections
from hiwreg.estimator.crossval.folds import Split
from hiwreg.estimator.paper.initial import initial_fit
from hiwreg.estimator.paper.moments import Moments
from hiwreg.estimator.paper.penalty import PenaltyPath
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import batches
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Bound, Options
from hiwreg.solvers.paths import converged


class GridPoint(NamedTuple):
    """One point of the paper's grid: ρ₁, ρ₂, R and M."""

    rho1: float
    rho2: float
    residual_bound: float
    discrepancy_bound: Bound


@dataclass(frozen=True, kw_only=True)
class SourceHalf:
    """One way round for a source: D_k1 learns θ and the classifier, D_k2 is transferred."""

    learn: Index
    transfer: Index
    #: xᵀθ on all of the source's rows.
    fitted: Vector
    #: ν for D_k11, the first rows of `learn`.
    noise: Vector


@dataclass(frozen=True, kw_only=True)
class TargetHalf:
    """One way round for the target: β and Σ from D_01, and the moments of D_02."""

    slopes: Vector
    covariances: Covariances
    moments: Moments


@dataclass(frozen=True, kw_only=True)
class Fold:
    split: Split
    narrowing: Narrowing
    halves: tuple[TargetHalf, ...]
    #: AHIW's τ for each source.
    taus: tuple[Vector, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What all folds share."""

    options: Options
    sigma: float
    penalties: PenaltyPath
    #: By way round, then by source.
    sources: tuple[tuple[SourceHalf, ...], ...]

    @property
    def sparse(self) -> bool:
        return self.penalties.kind != "none"


def _halves(rows: Index, rng: np.random.Generator) -> list[tuple[Index, Index]]:
    if len(rows) < 2:  # as in a fold that holds out all but a tiny cluster
        return [(rows, rows)] * 2
    first, second = np.array_split(rng.permutation(rows), 2)
    return [(first, second), (second, first)]


def _generator(source: Domain, seed: int) -> np.random.Generator:
    """Draws of this source's own, whatever its units or its place among the sources."""
    pattern = np.packbits(source.y > np.median(source.y))
    return np.random.default_rng([seed, zlib.crc32(pattern.tobytes())])


def halve_source(problem: Problem, k: int, options: Options) -> list[SourceHalf]:
    """Steps 1 and 2 of Algorithm 1, and the draws of ν for Algorithm 2, for one source."""
    source = problem.sources[k]
    rng = _generator(source, options.seed)
    ways = []
    for learn, transfer in _halves(np.arange(len(source.y)), rng):
        sparse = options.penalty != "none" or len(learn) < source.width + 2
        fitted = source.x @ initial_fit(source.take(learn), sparse, rng).slopes
        if options.reference_df is None:
            noise = rng.standard_normal(len(learn) // 2)
        else:
            noise = rng.standard_t(options.reference_df, len(learn) // 2)
        ways.append(SourceHalf(learn=learn, transfer=transfer, fitted=fitted, noise=noise))
    return ways


def halve_target(problem: Problem, setup: Setup, split: Split, screen: Screen) -> Fold:
    """Steps 1 and 2 of Algorithm 1 for the target's training rows."""
    narrowing = screen.narrowing(problem, split.train)
    problem = narrowing.view(problem)
    target = problem.target.take(split.train).centred()
    rng = np.random.default_rng([setup.options.seed, *split.test[:1]])
    target_halves = _halves(np.arange(len(target.y)), rng)
    ways = []
    for (learn, transfer), halves in zip(target_halves, setup.sources, strict=True):
        part = target.take(learn)
        slopes = initial_fit(part, setup.sparse, rng, problem.penalty_factors).slopes
        learning = [s.take(half.learn) for s, half in zip(problem.sources, halves, strict=True)]
        moments = Moments.of(target.take(transfer))
        ways.append(
            TargetHalf(
                slopes=slopes, covariances=covariances(part, batches(learning)), moments=moments
            )
        )
    return Fold(split=split, narrowing=narrowing, halves=tuple(ways))


class Transfer:
    """Steps 3 and 4 of Algorithm 1, one way round, at one ρ."""

    def __init__(
        self, problem: Problem, setup: Setup, fold: Fold, way: int, rho: tuple[float, float]
    ) -> None:
        self.setup = setup
        self.target = fold.halves[way]
        self.halves = setup.sources[way]
        given = problem.working
        self.working = self.target.covariances.fused(rho) if given is None else given
        self.projections = projections(problem, self.working)
        if fold.taus is not None:
            pairs = zip(fold.taus, self.projections, strict=True)
            self.projections = [tau[:, None] * g for tau, g in pairs]
        self.sources = []
        self._all_rows = []
        self.rows = []
        for source, half, g in zip(problem.sources, self.halves, self.projections, strict=True):
            rows = PredictedRows(
                x=source.x,
                y=source.y / setup.sigma,
                transferred=source.x @ (g @ self.target.slopes) / setup.sigma,
                source_fitted=half.fitted / setup.sigma,
            )
            self._all_rows.append(rows)
            self.rows.append(rows.take(half.transfer))
            self.sources.append(source.take(half.transfer))
        self._design_effect = problem.target.design_effect
        self._importance: dict[int, Vector] = {}

    def weights(self, k: int) -> Vector:
        """Algorithm 2's weights, lowered if the source's rows are more alike than the target's."""
        if k not in self._importance:
            half = self.halves[k]
            synthetic, real = map(self._all_rows[k].take, np.split(half.learn, [len(half.noise)]))
            pseudo = synthetic.with_pseudo_responses(half.noise)
            classifier = self.setup.options.classifier
            self._importance[k] = importance(
                pseudo, real, self.rows[k], classifier, self.setup.sparse
            )
        return self._importance[k] * min(self._design_effect / self.sources[k].design_effect, 1.0)

    def shares(self, point: GridPoint) -> list[Vector]:
        return [
            select(rows, point.residual_bound, bound_for(point.discrepancy_bound, k)).astype(float)
            for k, rows in enumerate(self.rows)
        ]

    def pooled(self, point: GridPoint) -> Moments:
        """The target's second half, with the selected and weighted source rows."""
        total = self.target.moments
        for k, share in enumerate(self.shares(point)):
            if share.any():
                selected = Moments.of(self.sources[k], share * self.weights(k))
                total += selected.projected(self.projections[k])
        return total


def cross_fitted(problem: Problem, setup: Setup, fold: Fold, points: Sequence[GridPoint]) -> Matrix:
    """Step 5: the cross-fitted path of λ at each point."""
    paths = []
    for rho, group in groupby(points, key=lambda point: point[:2]):
        ways = [Transfer(problem, setup, fold, way, rho) for way in (0, 1)]
        for point in group:
            fits = [
                setup.penalties.path(way.pooled(point), problem.penalty_factors) for way in ways
            ]
            paths.append((fits[0] + fits[1]) / 2)
    return np.array(paths)


def with_taus(problem: Problem, setup: Setup, fold: Fold, point: GridPoint, step: int) -> Fold:
    """The fold with AHIW's τ, from its own HIW fit, which has not seen its held-out rows."""
    problem = fold.narrowing.view(problem)
    pilot = converged(cross_fitted(problem, setup, fold, [point])[0, : step + 1])[-1]
    first, second = (Transfer(problem, setup, fold, way, point[:2]).projections for way in (0, 1))
    taus = []
    for source, g, h in zip(problem.sources, first, second, strict=True):
        rng = _generator(source, setup.options.seed)
        taus.append(covariate_tau(source, (g + h) @ pilot / 2, setup.sparse, rng))
    return replace(fold, taus=tuple(taus))


def covariate_tau(
    source: Domain, transferred: Vector, sparse: bool, rng: np.random.Generator
) -> Vector:
    """The paper's τ: regress y on the columns x_j (Gβ)_j, where `transferred` is Gβ.

    A covariate whose (Gβ)_j is next to zero says nothing of τ_j. It gets the value that
    the objective leaves it: 0 under the lasso, and no change under least squares.
    """
    informative = np.abs(transferred) > 1e-6 * np.abs(transferred).max(initial=0)
    tau = np.full(len(transferred), 0.0 if sparse else 1.0)
    scaled = replace(
        source,
        x=source.x[:, informative] * transferred[informative],
        observed=source.observed[informative],
    )
    tau[informative] = initial_fit(scaled, sparse, rng).slopes
    return tau
