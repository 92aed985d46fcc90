"""The steps of docs/details.md, in order, for one candidate of whatever is left to choose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Narrowing, Screen
from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.default.absent_columns import (
    AbsentColumns,
    attenuation,
    curvature,
    hidden_covariance,
)
from hiwreg.estimator.default.hierarchy import Hierarchy
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.learning import DirectFit, learn_alone, learn_directly
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.low_rank import LowRank, low_rank_fit, low_rank_start
from hiwreg.estimator.default.paper_rows import paper_shares
from hiwreg.estimator.default.posterior import Posterior
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.estimator.default.reduction import reduced, selected_and_reduced
from hiwreg.estimator.default.sources import Scatter, StackedSources
from hiwreg.estimator.default.tails import winsorised, with_supported_tails
from hiwreg.estimator.default.tau import source_taus
from hiwreg.estimator.default.units import PooledUnits
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.options import Bound, Options


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """The rule that narrows the design; and the user's own ρ, R and M, where given."""

    rule: Screen | LowRank
    rho: tuple[float, float] | None = None
    residual_bound: float | None = None
    discrepancy_bound: Bound | None = None


@dataclass(frozen=True, kw_only=True)
class BorrowingModel:
    """The learnt model: the fit to the target alone, the sources' weights, and the posterior.

    `solve.Solver` turns it into slopes under a penalty.
    """

    #: The problem before narrowing; and after it, with its sources reduced.
    whole: Problem
    narrowing: Narrowing
    problem: Problem
    levels: AllLevels
    alone: DirectFit
    #: The working matrix B, and the sources as it imputes them.
    working: Matrix | None = None
    sources: StackedSources | None = None
    #: By source: each row's weight within it, which is 0 or else 1 on average; and AHIW's τ_k.
    row_shares: Sequence[Vector] = ()
    taus: Sequence[float] = ()
    #: The pooled comparator has the first. HIW has the second, unless it borrows nothing.
    pooled: DirectFit | None = None
    posterior: Posterior | None = None
    #: The share that is taken of what the sources say.
    borrowing: float = 1.0
    #: The covariance of the columns, pooled over the data sets.
    covariance: Matrix | None = None

    @property
    def source_weights(self) -> Vector:
        """The weight of one row of each source, a target row being 1."""
        if self.posterior is not None:
            return self.posterior.row_weights
        return np.full(len(self.row_shares), self.borrowing * (self.pooled is not None))

    @property
    def row_weights(self) -> list[Vector]:
        """Each source row's weight, a target row being 1."""
        return [rows * w for rows, w in zip(self.row_shares, self.source_weights, strict=True)]

    @property
    def alone_slopes(self) -> Normal:
        """The posterior of the slopes given the target alone, on the problem's own columns."""
        slopes = self.alone.slopes
        return Normal(
            self.levels.contrasts(slopes.mean), self.levels.of_contrasts(slopes.covariance)
        )

    def without_sources(self) -> "BorrowingModel":
        return replace(self, row_shares=(), pooled=None, posterior=None)

    def at_borrowing(self, borrowing: float) -> "BorrowingModel":
        """The model with the sources' information weighted by `borrowing`. Nothing is relearnt."""
        if borrowing == self.borrowing:
            return self
        posterior = self.posterior and replace(self.posterior, borrowing=borrowing)
        model = replace(self, borrowing=borrowing, posterior=posterior)
        return model if self.pooled is None else replace(model, pooled=_pooled(model))


def fit_model(whole: Problem, candidate: Candidate, options: Options) -> BorrowingModel:
    """The learnt model. It is learnt again if the target's empty columns shrink its slopes."""
    model = _learnt(whole, candidate, options)
    if (factor := _target_factor(model)) == 1:
        return model
    target = replace(whole.target, x=whole.target.x * factor)
    return _learnt(replace(whole, target=target), candidate, options)


def _target_factor(model: BorrowingModel) -> float:
    """The attenuation of the target's slopes, under a link, by the columns that are empty in it."""
    problem, posterior, target = model.problem, model.posterior, model.problem.target
    is_fitted = not problem.has_placeholder and target.family.has_intercept
    if posterior is None or not problem.empty or not is_fitted:
        return 1.0
    assert model.covariance is not None
    empty = problem.empty_columns
    slopes = (posterior.related.units @ posterior.related.common.mean)[empty]
    covariance = hidden_covariance(model.covariance, np.delete(target.observed, empty))
    hidden = posterior.chance * slopes @ covariance @ slopes
    return float(attenuation(curvature(target, target) * hidden))


def _learnt(whole: Problem, candidate: Candidate, options: Options) -> BorrowingModel:
    """The model after the steps: the target alone, the sources' reduction, and the posterior."""
    model = _alone(whole, *candidate.rule.narrowed(whole))
    if not whole.sources:
        return model
    model, units = _with_sources(model, candidate, options)
    if options.method == "pooled":
        model = replace(model, borrowing=options.control.borrowing)
        return replace(model, pooled=_pooled(model))
    assert model.sources is not None
    if options.method == "ahiw":
        model = _rescaled(model, units, source_taus(model.sources, model.alone_slopes))
    else:
        model = _with_posterior(model, units)
    if model.posterior is None and model.problem.empty:  # no source is left to tell their slopes
        own = _alone(whole, model.narrowing, model.problem.unprojected)
        return replace(model, whole=whole.unprojected, problem=own.problem, alone=own.alone)
    return model.at_borrowing(options.control.borrowing)


def _alone(whole: Problem, narrowing: Narrowing, problem: Problem) -> BorrowingModel:
    """A model that has only the fit to the target alone."""
    levels = AllLevels.of(problem)
    target = Expansion.at(levels.extended_domain(problem.target), np.zeros(len(levels.factors)))
    prior = Prior(HYPER.slopes, levels.factors, narrowing.width - narrowing.size, problem.bends)
    if narrowing.form == "low-rank":
        alone = low_rank_fit(target, prior, Quadratic.zero(problem.width))
    else:
        alone = learn_alone(target, prior, whole.crowding)
    return BorrowingModel(
        whole=whole, narrowing=narrowing, problem=problem, levels=levels, alone=alone
    )


def _with_sources(
    model: BorrowingModel, candidate: Candidate, options: Options
) -> tuple[BorrowingModel, PooledUnits]:
    """The model with the sources' rows selected, reduced and imputed; and the pooled units."""
    given = model.problem
    reductions = tuple(selected_and_reduced(source, given, options) for source in given.sources)
    problem = with_supported_tails(replace(given, sources=reductions))
    shares = [
        s.shares if isinstance(s, ReducedDomain) else np.ones(len(s.y)) for s in problem.sources
    ]
    units = PooledUnits.of(problem, rotated=model.narrowing.form == "low-rank")
    working = HYPER.correlations.working_matrix(problem, candidate.rho, units.covariance)
    maps = projections(problem, working)
    sources = StackedSources.of(problem, maps, units)
    if options.selects_rows and options.asks_for_paper_rows:
        slopes = model.alone_slopes
        taus = source_taus(sources, slopes) if options.method == "ahiw" else np.ones(len(maps))
        rows = [
            replace(each, y=each.y / tau) for each, tau in zip(given.sources, taus, strict=True)
        ]
        bounds = candidate.residual_bound, candidate.discrepancy_bound
        transferred = [g @ slopes.mean for g in maps]
        shares = paper_shares(rows, shares, transferred, model.alone.noise, bounds, options)
        problem = replace(given, sources=tuple(map(reduced, given.sources, shares)))
        sources = StackedSources.of(problem, maps, units)
    model = replace(
        model,
        problem=problem,
        working=working,
        covariance=units.covariance,
        sources=sources,
        row_shares=shares,
        taus=[1.0] * len(maps),
    )
    return model, units


def _pooled(model: BorrowingModel) -> DirectFit:
    """The comparator: every source row counts as a target row."""
    sources, alone = model.sources, model.alone
    assert sources is not None
    roots = np.sqrt(sources.design_effects[sources.source])
    x = model.levels.extended(sources.imputed * roots[:, None])
    pooled = Quadratic(x.T @ x, sources.y * roots @ x) * model.borrowing
    if model.narrowing.form == "low-rank":
        return low_rank_fit(alone.target, alone.penalties.prior, pooled)
    return learn_directly(replace(alone, from_sources=pooled / alone.noise, pooled=pooled))


def _rescaled(model: BorrowingModel, units: PooledUnits, taus: Vector) -> BorrowingModel:
    """AHIW's fit: HIW's, once each source's response is divided by its τ_k."""
    assert model.sources is not None
    units, factor = units.with_responses_divided(model.problem, taus)
    sources = model.sources.divided(taus, factor)
    rescaled = _with_posterior(replace(model, sources=sources, taus=taus.tolist()), units)
    return replace(rescaled, sources=model.sources)


def _with_posterior(model: BorrowingModel, units: PooledUnits) -> BorrowingModel:
    """The model with its hierarchical posterior, learnt from a start at the target's own fit."""
    assert model.sources is not None
    if not len(model.sources.y):
        return model
    target = winsorised(model.problem, model.alone_slopes, model.alone.noise)
    alone, cut = model.alone, model.problem.target.mean_square - target.mean_square
    if target is not model.problem.target:
        alone = _alone(model.whole, model.narrowing, replace(model.problem, target=target)).alone
    prior = replace(alone.penalties.prior, factors=units.factors, bends=units.bends)
    width = max(model.whole.width - len(model.whole.bends), prior.lines)
    # μ's first prior has room for the target's own slopes, or τ would make up for their size.
    variances = HYPER.explained_share / prior.lines * prior.sizes
    own = np.pad(
        model.alone_slopes.mean / units.matrix.diagonal(), (0, len(variances) - target.width)
    )
    absent = AbsentColumns.of(model.problem, units, model.alone_slopes.mean)
    scatter = Scatter.first(model.sources, absent, width)
    start = Hierarchy.first(
        Expansion.at(target, np.zeros(target.width)),
        units.matrix,
        scatter.with_absent_effects(own, variances),
        Penalties(prior, 1 / (variances + own**2)),
        alone.noise,
    )
    if model.narrowing.form == "low-rank":
        pooled = _pooled(model)
        start = low_rank_start(start, width, pooled.penalties.ridge[0] * pooled.noise)
    posterior = Posterior.learnt(start, alone, model.levels)
    return replace(model, posterior=posterior and replace(posterior, tail_noise=max(cut, 0.0)))
