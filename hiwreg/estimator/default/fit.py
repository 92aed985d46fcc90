"""The default preset's entrance: choose what is left to choose, fit the model, and report."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from hiwreg.estimator.default.averaging import is_crowded
from hiwreg.estimator.default.differences import slope_differences
from hiwreg.estimator.default.effective_sizes import borrowed_rows
from hiwreg.estimator.default.hyperparameters import LIMITS
from hiwreg.estimator.default.intervals import borrowed_uncertainty
from hiwreg.estimator.default.model import BorrowingModel, Candidate, fit_model
from hiwreg.estimator.default.own_rows import with_own_fit
from hiwreg.estimator.default.search import (
    candidates,
    chosen_values,
    cross_validate,
    lambda_grid,
    needs_folds,
    tuning_table,
)
from hiwreg.estimator.inference.safe import safe_uncertainty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Estimate, Problem, TuningRow
from hiwreg.options import Options
from hiwreg.runner import Runner, running


def fit_default(runner: Runner[Problem], options: Options, scaling: Scaling) -> Estimate:
    """Also the target-only and pooled comparators."""
    problem = runner.shared
    if options.method == "target":
        problem = replace(problem, sources=())
    tried = candidates(problem, options)
    lambdas = lambda_grid(options)
    errors, alone_errors = np.full((2, 1, 1), np.inf)
    if has_folds := needs_folds(problem, tried, options):
        errors, alone_errors = cross_validate(runner, tried, options, options.folds)
    best = int(errors.min(axis=1).argmin())
    lam = lambdas[errors[best].argmin()]

    model = fit_model(problem, tried[best], options)
    estimate = alone = model.solve(options.penalty, lam)
    if options.predicts_only:
        return _with_sources(estimate, problem, model, options) if problem.sources else estimate
    alone_lam = lambdas[alone_errors[best].argmin()]
    if problem.sources:
        alone = model.without_sources().solve(options.penalty, alone_lam)
    if np.isinf(errors[best].min()):  # there were no folds, or none could be fitted
        errors[best, 0] = estimate.cv_error
        alone_errors[best, 0] = alone.cv_error
    chosen = chosen_values(tried[best], lam, options)
    if options.method == "hiw" and model.learnt.weights.any():
        chosen["size of the sources' effects over the target's"] = model.learnt.tau
    if estimate.ridge_share:
        chosen["share of a ridge fit to the target alone"] = estimate.ridge_share
    converged = model.learnt.converged and estimate.converged
    estimate = replace(
        estimate,
        cv_error=errors.min(),
        chosen=chosen,
        narrowing=model.narrowing,
        converged=converged,
    )
    if problem.sources:
        alone = replace(alone, cv_error=alone_errors[best].min())
        estimate = _with_sources(replace(estimate, target_only=alone), problem, model, options)
    if problem.gaps is None:
        estimate = replace(estimate, safe=safe_uncertainty(problem, estimate, options.cov_type))
    else:
        estimate = with_own_fit(estimate, problem, tried[best], alone_lam, options)
    if problem.sources:
        estimate = replace(estimate, differences=slope_differences(model, estimate, scaling))
    if not estimate.is_plain:
        borrowed = borrowed_uncertainty(problem.target, model, estimate, options.cov_type)
        estimate = replace(estimate, borrowed=borrowed)
    estimate = replace(estimate, tuning=tuning_table(problem, options, tried, errors, estimate))
    if has_folds or options.lambdas or options.penalty == "none" or not is_crowded(problem):
        return estimate
    refit = cache(partial(_refitted_errors, problem, options, tried, estimate))
    return replace(estimate, refit=refit)


def _refitted_errors(
    problem: Problem, options: Options, tried: list[Candidate], estimate: Estimate
) -> tuple[float, list[TuningRow]]:
    """The fit's error and its tuning table, from real folds.

    With few rows for the columns, the priors follow each row too much for the closed form.
    """
    with running(problem, options.n_jobs, options.progress) as runner:
        errors, alone_errors = cross_validate(runner, tried, options, LIMITS.error_folds)
    if estimate.target_only is not None:
        alone = replace(estimate.target_only, cv_error=float(alone_errors.min()))
        estimate = replace(estimate, target_only=alone)
    return float(errors.min()), tuning_table(problem, options, tried, errors, estimate)


def _with_sources(
    estimate: Estimate, whole: Problem, model: BorrowingModel, options: Options
) -> Estimate:
    assert model.sources is not None and model.working is not None
    return replace(
        estimate,
        row_weights=model.row_weights,
        taus=list(model.learnt.source_taus * (model.learnt.tau if options.method == "ahiw" else 1)),
        source_noise=list(model.sources.residual_variances),
        borrowed_rows=borrowed_rows(whole, model, estimate.ridge_share),
        workings=[model.working] if len(model.narrowing.columns) else [],
    )
