"""The steps of docs/method.md, in order, for one candidate of whatever is left to choose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Narrowing, Screen
from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.averaging import averaged, is_crowded, plain_ridge
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.learning import (
    Variances,
    learn,
    learn_alone,
    learn_for_ridge,
    learn_pooled,
)
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.low_rank import LowRank, learn_low_rank, low_rank_alone
from hiwreg.estimator.default.penalty import LastSolve
from hiwreg.estimator.default.priors import Prior
from hiwreg.estimator.default.rows import row_shares
from hiwreg.estimator.problem import Estimate, Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import Expansion, newton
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
    """All that has been learnt, short of the last solve."""

    narrowing: Narrowing
    #: In the coordinates of the narrowing.
    problem: Problem
    levels: AllLevels
    alone: Variances
    learnt: Variances
    sources: SourceMoments | None = None
    working: Matrix | None = None
    #: Each source row's weight within its source: 0 if it is left out, and 1 on average if not.
    row_shares: Sequence[Vector] = ()
    #: The problem before narrowing, and the plain ridge fit to it if that may get a share.
    whole: Problem
    ridge: Estimate | None

    @property
    def row_weights(self) -> list[Vector]:
        """Each source row's weight, a target row being 1."""
        return [rows * w for rows, w in zip(self.row_shares, self.learnt.row_weights, strict=True)]

    def without_sources(self) -> Self:
        return replace(self, learnt=self.alone, sources=None, working=None, row_shares=())

    def solve(self, penalty: str, lam: float | None) -> Estimate:
        """With the variances held. Where no penalty would leave no maximum, Firth's takes over."""
        target = augmented = rows = self.problem.target
        needs_firth = penalty == "none" and target.own_fit.is_separated
        if penalty == "none" or lam is not None:
            # λ is on glmnet's scale, which divides the loss by the total weight.
            pairs = zip(self.row_weights, self.problem.sources, strict=False)
            total_weight = target.complete_nobs + sum(w.mean() * source.nobs for w, source in pairs)
            amounts = (lam or 0.0) * total_weight * self.problem.penalty_factors
            last = LastSolve(
                state=self.learnt, levels=self.levels, penalty=penalty, amounts=amounts
            )
            limits = LIMITS.fixed_newton
        else:
            last = LastSolve.learnt(target, self.levels, self.learnt, penalty)
            limits = LIMITS.learnt_newton
        slopes = self.levels.contrasts(self.learnt.slopes.mean)

        def fit_at(point: Vector) -> Vector:
            nonlocal augmented, rows, slopes
            if needs_firth:
                augmented = target.with_firths_penalty(augmented, point)
            rows = augmented.linearised(point)
            slopes = last.slopes(rows)
            return slopes

        if penalty == "none" and not self.learnt.weights.any():
            slopes = target.own_fit.slopes
            rows = target.own_fit.rows.centred()
            converged = True
        else:
            _, converged = newton(target, fit_at, slopes, *limits)
        leverages = last.leverages(rows, slopes)
        estimate = Estimate(
            slopes=self.narrowing.lift(slopes),
            penalty=last.penalty,
            cv_error=float(leave_one_out(rows, rows.y - rows.x @ slopes, leverages)),
            model_df=float(leverages.sum()),
            converged=converged,
            filled=target.reliabilities is not None,
        )
        return estimate if self.ridge is None else averaged(estimate, self.ridge, self.whole)


def fit_model(whole: Problem, candidate: Candidate, options: Options) -> BorrowingModel:
    narrowing, problem = candidate.rule.narrowed(whole)
    levels = AllLevels.of(problem)
    target = Expansion.at(levels.extended_domain(problem.target), np.zeros(len(levels.factors)))
    grid = replace(HYPER.slopes, spiked=0.0) if options.penalty == "ridge" else HYPER.slopes
    prior = Prior(grid, levels.factors, screened=narrowing.width - narrowing.size)
    if narrowing.form == "low-rank":
        alone = low_rank_alone(target, prior)
    else:
        alone = learn_alone(target, prior, from_least_squares=whole.target.residual_df > 0)
    model = BorrowingModel(
        narrowing=narrowing,
        problem=problem,
        levels=levels,
        alone=alone,
        learnt=alone,
        whole=whole,
        ridge=plain_ridge(whole) if _averages(whole, options) else None,
    )
    if not whole.sources:
        return model

    working = HYPER.correlations.working_matrix(problem, candidate.rho)
    maps = [levels.extended(g) for g in projections(problem, working)]
    bounds = candidate.residual_bound, candidate.discrepancy_bound
    shares = row_shares(problem, alone, levels.contrasts(alone.slopes.mean), maps, bounds, options)

    def moments_at(slopes: Vector) -> SourceMoments:
        return SourceMoments.of([s.linearised(slopes) for s in problem.sources], shares, maps)

    if narrowing.form == "low-rank":
        sources, learnt = learn_low_rank(moments_at, alone, options.method)
    else:
        sources = SourceMoments.of([*map(_at_ridge_fit, problem.sources)], shares, maps)
        if options.method == "pooled":
            learnt = learn_pooled(sources, alone)
        elif options.penalty == "ridge":
            learnt = learn_for_ridge(sources, alone, adaptive=options.method == "ahiw")
        else:
            learnt = learn(sources, alone, adaptive=options.method == "ahiw")
    return replace(model, learnt=learnt, sources=sources, working=working, row_shares=shares)


def _averages(whole: Problem, options: Options) -> bool:
    """The user's own lasso, λ or penalty factors, and the pooled comparator, stay as they are.

    So do survival times. On real cohorts and in simulations, the average predicts them worse.
    """
    if whole.target.family.has_baseline:
        return False
    is_free = options.penalty in ("auto", "ridge") and whole.penalises_alike
    return is_free and not options.lambdas and options.method != "pooled" and is_crowded(whole)


def _at_ridge_fit(source: Domain) -> Domain:
    """A source, approximated at a ridge fit whose penalty is learnt as it goes (MacKay's rule)."""
    if source.is_quadratic:
        return source
    ridge = least = HYPER.source_ridges[0] / source.weight_unit
    most = HYPER.source_ridges[1] * source.width / source.weight_unit

    def fit_at(slopes: Vector) -> Vector:
        nonlocal ridge
        fit = source.linearised(slopes).quadratic().posterior(np.full(source.width, ridge))
        used_df = source.width - ridge * fit.covariance.trace()
        wanted = source.min_noise * used_df / max(fit.mean @ fit.mean, 1e-12)
        ridge = max(min(wanted, most), least)
        return fit.mean

    slopes, _ = newton(source, fit_at, np.zeros(source.width), *LIMITS.source_newton)
    return source.linearised(slopes)
