"""The estimate that rests on the target alone, and the slopes that it cannot estimate."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.estimate import Estimate, OwnEstimate
from hiwreg.estimator.inference.debiased import debiased
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import degrees_of_freedom
from hiwreg.solvers.linear_algebra import Decomposition


def own_estimate(problem: Problem, estimate: Estimate, cov_type: str) -> OwnEstimate | None:
    """The target's unpenalised fit, or for a wide one its debiased fit alone; or else None."""
    target = problem.target
    if target.has_own_fit:
        has_covariance = target.own_fit.has_covariance(cov_type)
        return _unpenalised(target, estimate, cov_type) if has_covariance else None
    if estimate.penalty == "none":
        return None
    alone = estimate.target_only or estimate
    rows = target.linearised(alone.slopes, centre=False)
    own = debiased(replace(problem, target=rows), alone, cov_type)
    unknown = own.uncertainty.unknown | _separating_slopes(problem)
    own = replace(own, uncertainty=replace(own.uncertainty, unknown=unknown))
    return _moved(own, np.zeros(problem.width), alone.intercept(target))


def own_on_other_rows(
    problem: Problem, rows: Domain, alone: Estimate, cov_type: str
) -> OwnEstimate | None:
    """The own estimate from these uncentred `rows`, to which `alone` is a fit."""
    alone = replace(alone, target_only=None)
    own = own_estimate(replace(problem, target=rows.centred()), alone, cov_type)
    return own and _moved(own, *rows.centre)


def _moved(own: OwnEstimate, means: Vector, response_mean: float) -> OwnEstimate:
    """The estimate at the original origin, given the means that were subtracted from its rows."""

    mean, slopes, given = own.coefficients[0], own.coefficients[1:], own.uncertainty
    of_means = given.means and given.means.moved(-means)
    given = replace(given, slopes=given.slopes.moved(-means), means=of_means)
    coefficients = np.r_[mean + response_mean - means @ slopes, slopes]
    return replace(own, coefficients=coefficients, uncertainty=given)


def _unpenalised(target: Domain, estimate: Estimate, cov_type: str) -> OwnEstimate:
    fit, plain = target.own_fit, estimate.is_plain
    slopes = JointCovariance(
        block=np.arange(1 - target.has_intercept, 1 + target.width),
        covariance=fit.covariance(cov_type, one_dispersion=plain),
        variances=np.zeros(1 + target.width),
        null_space=fit.null_space,
    )
    uncertainty = Uncertainty(
        kind="exact" if plain else "safe",
        cov_type=cov_type,
        variance=fit.noise,
        df_resid=float(fit.residual_df),
        df=fit.degrees_of_freedom(cov_type),
        slopes=slopes,
        unknown=np.zeros(target.width, bool),
    )
    found = (estimate.intercept(target), estimate.slopes) if plain else (fit.intercept, fit.slopes)
    bend_df = np.array([*map(target.bends.totals, fit.used_df)])
    return OwnEstimate(coefficients=np.hstack(found), uncertainty=uncertainty, bend_df=bend_df)


def without_posterior(
    problem: Problem, estimate: Estimate, own: OwnEstimate | None, cov_type: str
) -> Estimate:
    """An estimate that has no model behind it, with the own fit's errors if it is that fit.

    Any other has no errors.
    """
    if own is not None and estimate.is_plain:
        return replace(estimate, uncertainty=own.uncertainty, bend_df=own.bend_df)
    target = problem.target
    df = estimate.residual_df(target)
    noise = target.deviance(estimate.slopes) / df if df and target.is_quadratic else np.nan
    uncertainty = Uncertainty(
        kind="none",
        cov_type=cov_type,
        variance=target.known_noise or noise,
        df_resid=df,
        df=degrees_of_freedom(target, cov_type, df),
        slopes=JointCovariance.empty(1 + problem.width),
        unknown=np.ones(problem.width, bool),
    )
    return replace(estimate, uncertainty=uncertainty)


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
    typical = uncertainty.variance + np.mean(uncertainty.of_rows(target.x) ** 2)
    return replace(uncertainty, excess_variance=float(max(needed - typical, 0.0)))


def collinear_slopes(target: Domain, scaling: Scaling) -> Mask:
    """The design's slopes that are collinear in the target. None is named if it is wide."""
    is_line = ~target.bends.mask(target.width)
    if is_line.sum() >= len(target.y):
        return np.zeros(len(scaling.means), bool)
    free = target.free_columns(target.x) * is_line
    return scaling.on_design(Decomposition.of(free).collinear & is_line, False)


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
    """The slopes whose columns separate the outcomes by themselves, as a level with no events does.

    A wide target is always separated by some combination, so only single columns are examined.
    """
    target = problem.target
    separating = target.separating_columns(target.x)
    for columns, multiples in problem.references:
        separating[columns] |= target.separating_columns(target.x[:, columns] @ multiples[:, None])
    return separating
