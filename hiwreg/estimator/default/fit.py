"""The default preset's entrance: choose what is left to choose, fit the model, and report."""

from dataclasses import replace

import numpy as np

from hiwreg.estimator.default.differences import slope_differences
from hiwreg.estimator.default.effective_sizes import borrowed_rows
from hiwreg.estimator.default.intervals import borrowed_uncertainty
from hiwreg.estimator.default.model import BorrowingModel, fit_model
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
from hiwreg.estimator.problem import Estimate, Problem
from hiwreg.options import Options
from hiwreg.runner import Runner


def fit_default(runner: Runner[Problem], options: Options, scaling: Scaling) -> Estimate:
    """Also the target-only and pooled comparators."""
    problem = runner.shared
    if options.method == "target":
        problem = replace(problem, sources=())
    tried = candidates(problem, options)
    lambdas = lambda_grid(options)
    errors, alone_errors = np.full((2, 1, 1), np.inf)
    if needs_folds(problem, tried, options):
        errors, alone_errors = cross_validate(runner, tried, options)
    best = int(errors.min(axis=1).argmin())
    lam = lambdas[errors[best].argmin()]

    model = fit_model(problem, tried[best], options)
    estimate = alone = model.solve(options.penalty, lam)
    if options.predicts_only:
        return _with_sources(estimate, problem, model, options) if problem.sources else estimate
    if problem.sources:
        alone = model.without_sources().solve(options.penalty, lambdas[alone_errors[best].argmin()])
    if np.isinf(errors[best].min()):  # there were no folds, or none could be fitted
        errors[best, 0] = estimate.cv_error
        alone_errors[best, 0] = alone.cv_error
    chosen = chosen_values(tried[best], lam, options)
    if options.method == "hiw" and model.learnt.weights.any():
        chosen["size of the sources' effects over the target's"] = model.learnt.tau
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
    estimate = replace(estimate, safe=safe_uncertainty(problem, estimate, options.cov_type))
    if problem.sources:
        estimate = replace(estimate, differences=slope_differences(model, estimate, scaling))
    if not estimate.is_plain:
        borrowed = borrowed_uncertainty(problem.target, model, estimate, options.cov_type)
        estimate = replace(estimate, borrowed=borrowed)
    return replace(estimate, tuning=tuning_table(problem, options, tried, errors, estimate))


def _with_sources(
    estimate: Estimate, whole: Problem, model: BorrowingModel, options: Options
) -> Estimate:
    assert model.sources is not None and model.working is not None
    return replace(
        estimate,
        row_weights=model.row_weights,
        taus=list(model.learnt.source_taus * (model.learnt.tau if options.method == "ahiw" else 1)),
        source_noise=list(model.sources.residual_variances),
        borrowed_rows=borrowed_rows(whole, model),
        workings=[model.working] if len(model.narrowing.columns) else [],
    )
