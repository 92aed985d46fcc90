"""The target's fits without any source: none has filled a gap in them, or lent a column."""

from dataclasses import replace

import numpy as np

from hiwreg.estimator.default.completion import complete
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.default.search import candidates
from hiwreg.estimator.default.solve import Solver
from hiwreg.estimator.estimate import Estimate, OwnEstimate
from hiwreg.estimator.inference.own import own_estimate, own_on_other_rows
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options


def with_own_fit(
    estimate: Estimate, problem: Problem, candidate: Candidate, lam: float | None, options: Options
) -> tuple[Estimate, OwnEstimate | None]:
    """The estimate with the target-only fit refitted if need be; and the target's own fit."""
    if problem.unseen:
        return _on_seen_columns(estimate, problem, candidate, lam, options)
    if problem.gaps is not None:
        return _with_gaps(estimate, problem, candidate, lam, options)
    return estimate, own_estimate(problem, estimate, options.cov_type)


def _on_seen_columns(
    estimate: Estimate, problem: Problem, candidate: Candidate, lam: float | None, options: Options
) -> tuple[Estimate, OwnEstimate | None]:
    """The target's fits, made without the columns that it has not seen."""
    assert estimate.target_only is not None
    seen = problem.seen
    alone = replace(estimate.target_only, slopes=np.zeros(0), model_df=0.0)
    if seen.width:
        tried = candidates(seen, options)
        candidate = next((c for c in tried if c.rule.form == candidate.rule.form), tried[0])
        alone = Solver(fit_model(seen, candidate, options), options.penalty).estimate(lam)
    else:
        seen = replace(seen, gaps=None)
    part = replace(estimate, slopes=estimate.slopes[: seen.width], target_only=alone)
    part, found = with_own_fit(part, seen, candidate, lam, options)
    assert part.target_only is not None
    reported = replace(
        part.target_only,
        slopes=np.pad(part.target_only.slopes, (0, problem.unseen)),
        known_intercept=part.target_only.intercept(seen.target),
        cv_error=estimate.target_only.cv_error,
    )
    return replace(estimate, target_only=reported, own_rows=part.own_rows or seen.target), found


def _with_gaps(
    estimate: Estimate, problem: Problem, candidate: Candidate, lam: float | None, options: Options
) -> tuple[Estimate, OwnEstimate | None]:
    """The target's fits, of which its own is to the complete rows, or to all if those are few."""
    alone = estimate
    target = problem.target
    own = replace(problem, sources=())
    if estimate.target_only is not None:  # so sources have helped to fill the gaps
        completion = complete(own)
        target = completion.target
        own = completion.of(own)
        alone = Solver(fit_model(own, candidate, options), options.penalty).estimate(lam)
        means, response_mean = target.centre
        intercept = alone.intercept(own.target) + response_mean - float(means @ alone.slopes)
        reported = replace(alone, known_intercept=intercept, cv_error=estimate.target_only.cv_error)
        estimate = replace(estimate, target_only=reported)
    if (rows := _complete_rows(problem, options.cov_type)) is not None:
        found = own_on_other_rows(problem, rows, alone, options.cov_type)
        return replace(estimate, own_rows=rows.centred()), found
    if found := own_on_other_rows(problem, target, alone, options.cov_type):
        found = replace(found, uncertainty=found.uncertainty.approximated(own.inflation))
    return replace(estimate, own_rows=own.target), found


def _complete_rows(problem: Problem, cov_type: str) -> Domain | None:
    """The target's complete rows, or None if they are too few for a fit of their own."""
    target = problem.target
    rows = target.with_reliabilities(None).take(problem.complete_rows)
    if rows.residual_df < max(min(HYPER.complete_df, target.residual_df / 2), 1):
        return None
    if rows.has_one_outcome:
        return None
    return rows if rows.centred().own_fit.has_covariance(cov_type) else None
