"""The estimator's one entrance: standardise, and fit by the chosen preset."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.coefficient_sources import with_coefficients_as_rows
from hiwreg.estimator.default.completion import with_completed_target
from hiwreg.estimator.default.fit import fit_default
from hiwreg.estimator.default.reduction import with_reduced_sources
from hiwreg.estimator.inference.safe import safe_uncertainty
from hiwreg.estimator.paper.fit import fit_paper, paper_penalty
from hiwreg.estimator.prepare.scaling import Scaling, standardise
from hiwreg.estimator.problem import Estimate, Problem
from hiwreg.options import Options
from hiwreg.runner import running
from hiwreg.threads import one_thread


def fit(problem: Problem, options: Options) -> tuple[Problem, Scaling, Estimate]:
    """The standardised problem, the way back to the user's units, and the estimate."""
    if options.preset == "paper":
        options = replace(options, penalty=paper_penalty(problem, options))
    if not problem.sources:
        options = replace(options, method="target")
    with one_thread():
        problem, scaling = standardise(with_reduced_sources(problem, options), options)
        if options.missing == "impute":
            known = replace(problem, sources=()) if options.method == "target" else problem
            known, scaling = with_completed_target(known, scaling)
            problem = replace(known, sources=problem.sources)
        problem = with_coefficients_as_rows(problem, scaling)
        if problem.width == 0:
            return problem, scaling, _mean_only(problem, options)
        unit = scaling.penalty_unit(options.penalty)
        options = replace(options, lambdas=tuple(lam / unit for lam in options.lambdas))
        with running(problem, options.n_jobs, options.progress) as runner:
            if options.preset == "paper":
                return problem, scaling, fit_paper(runner, options)
            return problem, scaling, fit_default(runner, options, scaling)


def for_refits(problem: Problem, options: Options) -> Problem:
    """The problem with the work done that fits to any of its target's rows or sources can share."""
    with one_thread():
        return with_reduced_sources(problem, options)


def fit_coefficients(problem: Problem, options: Options) -> tuple[Vector, Scaling, bool]:
    """The intercept and slopes in the user's units, with no intervals; and whether it converged."""
    problem, scaling, estimate = fit(problem, replace(options, predicts_only=True))
    params = scaling.coefficients(estimate.slopes, estimate.intercept(problem.target))
    return params, scaling, estimate.converged


def _mean_only(problem: Problem, options: Options) -> Estimate:
    """No slope to estimate, so nothing to borrow."""
    rows = problem.target.linearised(np.zeros(0))
    error = float(leave_one_out(rows, rows.y, np.zeros(len(rows.y))))
    tuning = [{"stage": "penalty", "candidate": "none", "cv_error": error, "weight": 1.0}]
    estimate = Estimate(slopes=np.zeros(0), penalty="none", cv_error=error, tuning=tuning)
    return replace(estimate, safe=safe_uncertainty(problem, estimate, options.cov_type))
