"""The default preset's entrance: choose what is left to choose, fit the model, and report."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.errors import HIWError
from hiwreg.estimator.default.differences import slope_differences
from hiwreg.estimator.default.effective_sizes import added_rows, worths
from hiwreg.estimator.default.empty_columns import allowing_for_empty_columns
from hiwreg.estimator.default.heterogeneity import heterogeneity, within_ranges
from hiwreg.estimator.default.hyperparameters import LIMITS
from hiwreg.estimator.default.intervals import borrowed_uncertainty
from hiwreg.estimator.default.model import BorrowingModel, Candidate, fit_model
from hiwreg.estimator.default.own_rows import with_own_fit
from hiwreg.estimator.default.row_information import row_information
from hiwreg.estimator.default.search import (
    candidates,
    chosen_values,
    cross_validate,
    lambda_grid,
    needs_folds,
    tuning_table,
)
from hiwreg.estimator.default.solve import Solver
from hiwreg.estimator.estimate import Estimate, TuningRow
from hiwreg.estimator.inference.own import without_posterior
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import Runner, running


def fit_default(runner: Runner[Problem], options: Options, scaling: Scaling) -> Estimate:
    """The default preset's estimate, for HIW, AHIW or either comparator."""
    problem = runner.shared
    if options.method == "target":
        problem = replace(problem, sources=())
    tried = candidates(problem, options)
    lambdas = lambda_grid(options)
    if problem.has_placeholder:
        return _from_sources_alone(problem, tried, options, scaling)
    errors, alone_errors = np.full((2, 1, 1), np.inf)
    if has_folds := needs_folds(problem, tried, options):
        errors, alone_errors = cross_validate(runner, tried, options, options.folds)
    best = int(errors.min(axis=1).argmin())
    lam = lambdas[errors[best].argmin()]

    model = fit_model(problem, tried[best], options)
    solver = Solver(model, options.penalty)
    estimate = alone = _with_weights(solver.estimate(lam), model, options)
    if options.predicts_only and not options.borrows_intercept:
        return estimate
    alone_lam = lambdas[alone_errors[best].argmin()]
    if problem.sources:
        alone = Solver(model.without_sources(), options.penalty).estimate(alone_lam)
    if np.isinf(errors[best].min()):  # there were no folds, or none could be fitted
        errors[best, 0] = estimate.cv_error
        alone_errors[best, 0] = alone.cv_error
    chosen = chosen_values(tried[best], lam, options)
    if options.method == "hiw" and model.posterior is not None:
        chosen["size of the sources' effects over the target's"] = _relative_size(model)
    estimate = replace(estimate, cv_error=errors.min(), chosen=chosen, narrowing=model.narrowing)
    if problem.sources:
        estimate = replace(estimate, target_only=replace(alone, cv_error=alone_errors[best].min()))
    estimate, own = with_own_fit(estimate, problem, tried[best], alone_lam, options)
    estimate = replace(estimate, own=own and own.on_design(scaling))
    if problem.sources:
        estimate = replace(
            estimate,
            differences=slope_differences(model, own, scaling) if own else None,
            heterogeneity=heterogeneity(model, scaling),
        )
    if estimate.is_plain:
        estimate = without_posterior(problem, estimate, own, options.cov_type)
    else:
        estimate = _with_intervals(estimate, solver, options.cov_type, scaling)
    estimate = _with_borrowings(estimate, model, lam, options, scaling)
    estimate = replace(estimate, tuning=tuning_table(problem, options, tried, errors, estimate))
    is_crowded = len(problem.target.y) <= LIMITS.crowded_rows * (problem.width - len(problem.bends))
    if has_folds or options.lambdas or options.penalty == "none" or not is_crowded:
        return estimate
    refit = cache(partial(_refitted_errors, problem, options, tried, estimate))
    return replace(estimate, refit=refit)


def _from_sources_alone(
    problem: Problem, tried: list[Candidate], options: Options, scaling: Scaling
) -> Estimate:
    """The estimate for a target with too few rows for an own fit, or for cross-validation."""
    candidate, *others = (each for each in tried if each.rule is tried[0].rule)
    if others or len(options.lambdas) > 1 or options.asks_for_paper_rows:
        raise HIWError(
            "Control: a grid of values, and the paper's row step, need a fit to the target alone, "
            "and it has too few rows or outcomes for one. Drop R, M, classifier and reference, and "
            "give at most one value of rho and of lam."
        )
    lam = lambda_grid(options)[0]
    model = fit_model(problem, candidate, options)
    solver = Solver(model, options.penalty)
    estimate = replace(
        _with_weights(solver.estimate(lam), model, options),
        cv_error=np.nan,
        known_intercept=0.0,
        chosen=chosen_values(candidate, lam, options),
        narrowing=model.narrowing,
        heterogeneity=heterogeneity(model, scaling),
    )
    tuning = tuning_table(problem, options, [candidate], np.full((1, 1), np.nan), estimate)
    estimate = _with_intervals(replace(estimate, tuning=tuning), solver, "nonrobust", scaling)
    return _with_borrowings(estimate, model, lam, replace(options, cov_type="nonrobust"), scaling)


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


def _relative_size(model: BorrowingModel) -> float:
    """1 / τ: the size of the sources' effects over the target's."""
    return 1.0 if model.posterior is None else 1 / model.posterior.related.mixture.scale


def _with_weights(estimate: Estimate, model: BorrowingModel, options: Options) -> Estimate:
    """The estimate with what was learnt of each source: its rows' weights, its τ and its noise."""
    target = model.whole.target
    has_intercept = target.has_intercept and target.family.has_intercept
    estimate = replace(estimate, borrows_intercept=options.borrows_intercept and has_intercept)
    if model.sources is None or model.working is None:
        return estimate
    taus = np.array(model.taus)
    if options.method == "ahiw" and model.posterior is not None:
        taus *= model.posterior.related.scatter.sizes * _relative_size(model)
    return replace(
        estimate,
        row_weights=model.row_weights,
        taus=taus.tolist(),
        source_noise=list(model.sources.residual_variances),
        workings=[model.working] if len(model.narrowing.columns) else [],
    )


def _with_intervals(
    estimate: Estimate, solver: Solver, cov_type: str, scaling: Scaling
) -> Estimate:
    """The estimate with its borrowed intervals, and the sample sizes that follow from them."""
    model = solver.model
    slopes = model.narrowing.restrict(estimate.slopes)
    posterior, prior = solver.covariances(slopes)
    covariances = within_ranges(posterior, estimate, model, scaling), prior
    estimate = _with_borrowed(estimate, solver, covariances[0], cov_type, scaling)
    if model.whole.bends.terms:
        estimate = replace(estimate, bend_df=solver.bend_df(posterior, prior))
    if model.sources is None:
        return estimate
    rows = model.problem.unprojected.target.linearised(slopes)
    own = rows.quadratic().information / solver.noise
    expected = row_information(model, estimate, own, solver.noise)
    estimate = replace(estimate, row_information=expected)
    if not estimate.borrows:
        return estimate
    sizes = added_rows(model, rows, own, covariances, solver.noise)
    return replace(
        estimate, added_rows=sizes, worths=worths(model, expected, slopes, own, covariances)
    )


def _with_borrowed(
    estimate: Estimate, solver: Solver, covariance: Matrix, cov_type: str, scaling: Scaling
) -> Estimate:
    """The estimate with its borrowed intervals, given the covariance of its narrowed slopes."""
    model = solver.model
    borrowed = borrowed_uncertainty(model, estimate, covariance, solver.noise, cov_type)
    borrowed = allowing_for_empty_columns(borrowed, estimate.slopes, model.whole, scaling)
    return replace(estimate, uncertainty=borrowed)


def _with_borrowings(
    estimate: Estimate, model: BorrowingModel, lam: float | None, options: Options, scaling: Scaling
) -> Estimate:
    """The estimate with the fit at each of `options.borrowings`. Nothing is learnt again."""

    def solved(borrowing: float) -> Estimate:
        solver = Solver(model.at_borrowing(borrowing), options.penalty)
        found = solver.estimate(lam)
        fit = replace(estimate, slopes=found.slopes, model_df=found.model_df)
        covariance = solver.covariances(model.narrowing.restrict(found.slopes))[0]
        covariance = within_ranges(covariance, fit, solver.model, scaling)
        return _with_borrowed(fit, solver, covariance, options.cov_type, scaling)

    is_fixed = estimate.is_plain
    fits = [estimate if is_fixed else solved(borrowing) for borrowing in options.borrowings]
    return replace(estimate, by_borrowing=fits)
