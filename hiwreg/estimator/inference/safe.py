"""Intervals that rest on the target alone, and the slopes that it cannot estimate."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.inference.debiased import debiased
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import Decomposition


def safe_uncertainty(problem: Problem, estimate: Estimate, cov_type: str) -> Uncertainty:
    target = problem.target
    if target.has_own_fit:
        if target.own_fit.has_covariance(cov_type):
            return _of_own_fit(target, estimate, cov_type)
    elif estimate.penalty != "none":
        return _approximate(problem, estimate, cov_type)
    return no_uncertainty(problem, cov_type)


def no_uncertainty(problem: Problem, cov_type: str) -> Uncertainty:
    """The uncertainty of a target that has no estimate of its own."""
    return Uncertainty(
        kind="none",
        cov_type=cov_type,
        variance=problem.target.known_noise or np.nan,
        df_resid=0.0,
        df=0.0,
        slopes=JointEstimate.empty(1 + problem.width),
        unknown=np.ones(problem.width, bool),
    )


def safe_on_other_rows(
    problem: Problem, estimate: Estimate, rows: Domain, alone: Estimate, cov_type: str
) -> Uncertainty:
    """The safe uncertainty from these uncentred `rows`, to which `alone` is a fit."""
    centred = rows.centred()
    alone = replace(alone, target_only=None)
    safe = safe_uncertainty(replace(problem, target=centred), alone, cov_type)
    means, response_mean = rows.centre
    fitted = _coefficients(centred, alone)
    fitted[0] += response_mean - means @ alone.slopes
    offsets = fitted - _coefficients(problem.target, estimate)
    return replace(
        safe,
        slopes=safe.slopes.moved(-means).shifted(offsets),
        means=safe.means and safe.means.moved(-means).shifted(offsets),
    )


def _approximate(problem: Problem, estimate: Estimate, cov_type: str) -> Uncertainty:
    """The safe uncertainty of a wide target: its fit alone is debiased, with no source."""
    target = problem.target
    alone = estimate.target_only or estimate
    rows = target.linearised(alone.slopes, centre=False)
    approximate = debiased(replace(problem, target=rows), alone, cov_type)
    offsets = _coefficients(target, alone) - _coefficients(target, estimate)
    return replace(
        approximate,
        slopes=approximate.slopes.shifted(offsets),
        means=approximate.of_means.shifted(offsets),
        unknown=approximate.unknown | _separating_slopes(problem),
    )


def _coefficients(target: Domain, estimate: Estimate) -> Vector:
    return np.r_[estimate.intercept(target), estimate.slopes]


def _of_own_fit(target: Domain, estimate: Estimate, cov_type: str) -> Uncertainty:
    fit = target.own_fit
    plain = estimate.is_plain
    offsets = np.r_[fit.intercept, fit.slopes] - _coefficients(target, estimate)
    slopes = JointEstimate(
        offsets=np.zeros(len(offsets)) if plain else offsets,
        block=np.arange(1 - target.has_intercept, 1 + target.width),
        covariance=fit.covariance(cov_type, one_dispersion=plain),
        variances=np.zeros(len(offsets)),
        null_space=fit.null_space,
    )
    return Uncertainty(
        kind="exact" if plain else "safe",
        cov_type=cov_type,
        variance=fit.noise,
        df_resid=float(fit.residual_df),
        df=fit.degrees_of_freedom(cov_type),
        slopes=slopes,
        unknown=np.zeros(target.width, bool),
    )


def with_heavy_tails(uncertainty: Uncertainty, target: Domain, estimate: Estimate) -> Uncertainty:
    """The uncertainty with the excess variance that a conformal 95% prediction interval needs.

    The residuals stand in for held-out errors, once they are scaled to `cv_error`.
    """
    if uncertainty.kind in ("exact", "none") or not target.family.is_least_squares:
        return uncertainty
    if np.isnan(estimate.cv_error):  # it has no rows to hold out
        return uncertainty
    sizes = np.sort(np.abs(target.y - target.x @ estimate.slopes))
    needed = sizes[min(int(np.ceil(0.95 * (len(sizes) + 1))), len(sizes)) - 1] ** 2
    needed *= estimate.cv_error / max(np.mean(sizes**2), 1e-300)
    needed /= critical_value(0.05, uncertainty.df) ** 2
    typical = uncertainty.variance + np.mean(uncertainty.of_rows(target.x, target.y).errors ** 2)
    return replace(uncertainty, excess_variance=float(max(needed - typical, 0.0)))


def collinear_slopes(target: Domain, scaling: Scaling) -> Mask:
    """The design's slopes that are collinear in the target. None is named if it is wide."""
    if target.width >= len(target.y):
        return np.zeros(len(scaling.means), bool)
    return scaling.on_design(Decomposition.of(target.free_columns(target.x)).collinear, False)


def unbounded_slopes(problem: Problem, scaling: Scaling) -> Mask:
    """The design's slopes that the rows which are not separated cannot fix."""
    target = problem.target
    if not target.has_own_fit:
        return scaling.on_design(_separating_slopes(problem), False)
    unbounded = np.zeros(len(scaling.means), bool)
    if target.own_fit.is_separated:
        for free in target.own_fit.unbounded_directions:
            moves = np.abs(scaling.coefficients(free)[1:]) * scaling.spreads
            unbounded |= moves > 1e-6 * scaling.response_spread
    return unbounded


def _separating_slopes(problem: Problem) -> Mask:
    """The slopes whose columns separate rows by themselves, as a level with no events does.

    That is all there is to ask of a wide target, which some combination always separates.
    """
    target = problem.target
    separating = target.separating_columns(target.x)
    for columns, multiples in problem.references:
        separating[columns] |= target.separating_columns(target.x[:, columns] @ multiples[:, None])
    return separating
