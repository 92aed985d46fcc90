"""The estimator's one entrance: standardise, and fit by the chosen preset."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.averages import with_average_rows
from hiwreg.estimator.default.coefficient_sources import with_coefficients_as_rows
from hiwreg.estimator.default.completion import with_completed_target
from hiwreg.estimator.default.empty_columns import with_conditional_intercept, with_projected_means
from hiwreg.estimator.default.fit import fit_default
from hiwreg.estimator.default.intercept import with_borrowed_intercept
from hiwreg.estimator.default.reduction import with_reduced_sources
from hiwreg.estimator.default.tails import with_supported_tails
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.inference.own import own_estimate, without_posterior
from hiwreg.estimator.paper.fit import fit_paper, paper_penalty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.standardise import standardise
from hiwreg.estimator.prepare.unseen import with_placeholder
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import running
from hiwreg.threads import one_thread


def fit(problem: Problem, options: Options) -> tuple[Problem, Scaling, Estimate]:
    """The standardised problem, the way back to the user's units, and the estimate."""
    if options.preset == "default":
        return _fit(problem, options)
    rows, scaling, estimate = _fit(
        problem, replace(options, penalty=paper_penalty(problem, options))
    )
    if options.predicts_only:
        return rows, scaling, estimate
    # The own fit is no part of the paper. The sources screen a wide target's columns for it, and
    # with no penalty they decide whether it is a plain fit.
    is_narrow = rows.target.has_own_fit and options.penalty != "none"
    method = "target" if is_narrow else options.method
    *_, default = _fit(problem, replace(options, preset="default", method=method))
    return rows, scaling, replace(estimate, own=default.own)


def _fit(problem: Problem, options: Options) -> tuple[Problem, Scaling, Estimate]:
    """One preset's fit: reduce the sources, standardise, fill gaps, fit, and set the intercept."""
    target = problem.target
    lacks_own_fit = options.borrows_intercept and (
        not target.family.has_enough_rows(target.y, target.weights) or target.has_one_outcome
    )
    if not problem.sources:
        options = replace(options, method="target")
    with one_thread():
        problem = for_refits(problem, options)
        if not any(s.average and np.isfinite(s.average.linear) for s in problem.sources):
            options = replace(options, control=replace(options.control, intercept="own"))
        if lacks_own_fit:
            problem = with_placeholder(problem)
        problem, scaling = standardise(problem, options)
        if options.missing == "impute":
            known = replace(problem, sources=()) if options.method == "target" else problem
            known, scaling = with_completed_target(known, scaling)
            problem = replace(known, sources=problem.sources)
            scaling = with_projected_means(problem, scaling)
        problem = with_coefficients_as_rows(problem, scaling)
        if problem.width == 0 and not options.borrows_intercept:
            return problem, scaling, _mean_only(problem, options, scaling)
        if problem.width == 0:
            raise HIWError(
                "No column varies in any frame, and an intercept is borrowed only beside a slope. "
                "Add a term, or drop intercept='borrowed'."
            )
        unit = scaling.penalty_unit(options.penalty)
        options = replace(options, lambdas=tuple(lam / unit for lam in options.lambdas))
        with running(problem, options.n_jobs, options.progress) as runner:
            if options.preset == "paper":
                return problem, scaling, fit_paper(runner, options)
            estimate = fit_default(runner, options, scaling)

        def with_intercept(each: Estimate, borrowing: float) -> Estimate:
            each = with_conditional_intercept(each, problem, scaling)
            if not each.borrows_intercept:
                return each
            return with_borrowed_intercept(
                each, target, with_supported_tails(problem), scaling, borrowing
            )

        others = list(map(with_intercept, estimate.by_borrowing, options.borrowings))
        estimate = with_intercept(estimate, options.control.borrowing)
        return problem, scaling, replace(estimate, by_borrowing=others)


def for_refits(problem: Problem, options: Options) -> Problem:
    """The problem with its sources reduced, for any refit on some of its rows or sources."""
    with one_thread():
        return with_reduced_sources(with_average_rows(problem, options), options)


def refit_options(problem: Problem, options: Options) -> Options:
    """The options for one of many refits. With no gap in the target, none has to learn to fill."""
    missing = options.missing if np.isnan(problem.target.x).any() else "drop"
    return replace(options, missing=missing, n_jobs=1, progress=False)


def fit_coefficients(problem: Problem, options: Options) -> tuple[Vector, Scaling, bool]:
    """The intercept and slopes in the user's units, with no intervals; and whether it converged."""
    problem, scaling, estimate = fit(problem, replace(options, predicts_only=True))
    params = scaling.coefficients(estimate.slopes, estimate.intercept(problem.target))
    return params, scaling, estimate.converged


def _mean_only(problem: Problem, options: Options, scaling: Scaling) -> Estimate:
    """The estimate of a problem that has no slope to estimate, and so nothing to borrow."""
    rows = problem.target.linearised(np.zeros(0))
    error = float(leave_one_out(rows, rows.y, np.zeros(len(rows.y))))
    tuning = [{"stage": "penalty", "candidate": "none", "cv_error": error, "weight": 1.0}]
    estimate = Estimate(slopes=np.zeros(0), penalty="none", cv_error=error, tuning=tuning)
    own = own_estimate(problem, estimate, options.cov_type)
    estimate = replace(estimate, own=own and own.on_design(scaling))
    return without_posterior(problem, estimate, own, options.cov_type)
