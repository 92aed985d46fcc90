"""What a target with gaps says by itself, so that no source has filled any of it."""

from dataclasses import replace

from hiwreg.estimator.default.completion import complete
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.inference.safe import safe_on_other_rows
from hiwreg.estimator.problem import Estimate, Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options


def with_own_fit(
    estimate: Estimate, problem: Problem, candidate: Candidate, lam: float | None, options: Options
) -> Estimate:
    """With the target-only fit at this λ, and the safe intervals.

    Those rest on the complete rows. If they are too few, all rows give approximate ones.
    """
    alone = estimate
    target = problem.target
    own = replace(problem, sources=())
    if problem.sources:
        completion = complete(own)
        target = completion.target
        own = replace(own, target=target.centred(), inflation=completion.inflation)
        alone = fit_model(own, candidate, options).solve(options.penalty, lam)
        means, response_mean = target.centre
        intercept = alone.intercept(own.target) + response_mean - float(means @ alone.slopes)
        assert estimate.target_only is not None
        reported = replace(alone, known_intercept=intercept, cv_error=estimate.target_only.cv_error)
        estimate = replace(estimate, target_only=reported)
    if (rows := _complete_rows(problem, options.cov_type)) is not None:
        safe = safe_on_other_rows(problem, estimate, rows, alone, options.cov_type)
        return replace(estimate, safe=safe, own_rows=rows.centred())
    safe = safe_on_other_rows(problem, estimate, target, alone, options.cov_type)
    return replace(estimate, safe=safe.approximated(own.inflation), own_rows=own.target)


def _complete_rows(problem: Problem, cov_type: str) -> Domain | None:
    """None if they are too few for a fit of their own."""
    target = problem.target
    rows = target.with_reliabilities(None).take(problem.complete_rows)
    if rows.residual_df < max(min(HYPER.complete_df, target.residual_df / 2), 1):
        return None
    if rows.has_one_outcome:
        return None
    return rows if rows.centred().own_fit.has_covariance(cov_type) else None
