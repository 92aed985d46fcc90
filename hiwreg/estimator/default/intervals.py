"""Borrowed intervals: the model's posterior, with the intercept that the target's rows give."""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import CLUSTERED, at_least, degrees_of_freedom, inflations
from hiwreg.solvers.linear_algebra import principal_axes


def borrowed_uncertainty(
    model: BorrowingModel, estimate: Estimate, covariance: Matrix, noise: float, cov_type: str
) -> Uncertainty:
    """The posterior uncertainty of the intercept and the slopes.

    `covariance` is that of the slopes in the narrowing's coordinates, and `noise` is σ².
    """
    narrowing, target, posterior = model.narrowing, model.whole.target, covariance
    if cov_type == "CR3" and not model.whole.has_placeholder and narrowing.form == "whole":
        covariance = _with_cluster_excess(covariance, model.problem.seen.target, noise)
    gap = disagreement_shift(model, estimate, noise)
    covariance = covariance + np.outer(gap, gap)
    rows = target.linearised(estimate.slopes, centre=False)
    df_resid = estimate.residual_df(target)
    if model.posterior is not None and not rows.known_noise:
        df_resid += model.posterior.noise_df
    # A placeholder's variances are its prior's, and are not estimated from any residuals.
    own_df = (
        degrees_of_freedom(rows, cov_type, df_resid) if not model.whole.has_placeholder else np.inf
    )
    df, stretch = own_df, 1.0
    has_few_clusters = cov_type in CLUSTERED and 0 < own_df < df_resid
    if has_few_clusters and estimate.borrows and narrowing.basis is None:
        information = model.problem.target.linearised(
            estimate.slopes[narrowing.columns]
        ).quadratic()
        lent = (
            posterior.diagonal() - (posterior @ information.information * posterior).sum(1) / noise
        )
        shares = np.clip(1 - lent / np.maximum(covariance.diagonal(), 1e-300), 1e-3, 1)
        df, stretches = _satterthwaite(np.r_[1, shares], own_df, df_resid)
        stretch, covariance = stretches[0], covariance * stretches[1:] * stretches[1:, None]
    covariance, variances = _on_covariates(model, covariance)
    constant = rows.constant
    noise /= rows.design_effect
    residuals = rows.y - rows.x @ estimate.slopes
    inflation = max(inflations(constant[:, None], residuals, rows, cov_type)[0], 1.0)
    # The intercept is independent of the slopes at the rows' weighted mean, which for events and
    # counts is not the origin.
    intercept_variance = rows.has_intercept * noise * inflation / (constant @ constant)
    intercept_variance += rows.has_intercept * model.whole.shift_variance
    intercept_variance *= stretch**2
    centre = rows.centre[0]
    cross = -centre[narrowing.columns] @ covariance
    slopes = JointCovariance(
        block=np.r_[0, 1 + narrowing.columns],
        covariance=np.block(
            [[-cross @ centre[narrowing.columns], cross], [cross[:, None], covariance]]
        ),
        variances=np.r_[intercept_variance + centre**2 @ variances, variances],
    )
    return Uncertainty(
        kind="borrowed",
        cov_type=cov_type,
        variance=noise,
        df_resid=df_resid,
        df=df,
        lent_df=df - own_df if df > own_df else 0.0,
        slopes=slopes.inflated(model.whole.inflation),
        unknown=np.zeros(narrowing.width, bool),
    )


def disagreement_shift(model: BorrowingModel, estimate: Estimate, noise: float) -> Vector:
    """The allowance for a wrong prior: √doubt × the move that the target's own rows ask for.

    That move is one Newton step from the fit, under the target's likelihood and a vague prior. The
    posterior is too sure of a real effect that it has shrunk, or that the sources lack. So the
    intervals add the outer product of this vector to its covariance.
    """
    slopes = model.narrowing.restrict(estimate.slopes)
    if estimate.penalty == "none" or model.narrowing.basis is not None:
        return 0 * slopes
    likelihood = model.problem.unprojected.target.linearised(slopes).quadratic() / noise
    vague = model.levels.of_contrasts(
        np.diag(HYPER.explained_share * model.alone.penalties.prior.sizes)
    )
    residual = likelihood.score - likelihood.information @ slopes
    gap = vague @ np.linalg.solve(np.eye(len(slopes)) + likelihood.information @ vague, residual)
    return np.sqrt(HYPER.doubt) * gap


def _satterthwaite(shares: Vector, clusters_df: float, most: float) -> tuple[float, Vector]:
    """Degrees of freedom for all the coefficients, and the factor on each one's error.

    The target's few clusters estimate only these `shares` of the variances, so a coefficient has
    `clusters_df` / share² degrees of freedom. One with fewer than the most keeps its 95% interval.
    """
    each = np.minimum(clusters_df / shares**2, most)
    reaches = np.array([critical_value(0.05, df) for df in each])
    return float(each.max()), reaches / reaches.min()


def _with_cluster_excess(covariance: Matrix, target: Domain, noise: float) -> Matrix:
    """The posterior covariance V, plus V E V, where E is the excess variance of the target's score.

    The model gives every column the mean design effect, which is too little for a column that is
    constant within clusters. E is the positive part of the jackknife's variance less the model's.
    """
    if not (target.width and target.has_own_fit and target.own_fit.has_covariance("CR3")):
        return covariance
    own, width = target.own_fit, target.width
    values, axes = principal_axes(own.rows.centred().quadratic().information / noise)
    root = axes * np.sqrt(values)
    ratios = root.T @ own.covariance("CR3")[-width:, -width:] @ root
    through = covariance[:, :width] @ root
    return covariance + through @ at_least(ratios - np.eye(len(values)), 0.0) @ through.T


def _on_covariates(model: BorrowingModel, covariance: Matrix) -> tuple[Matrix, Vector]:
    """The covariance of the narrowing's columns, and the variance of each other slope.

    Nothing is known of a slope beyond the narrowing, so it has the variance of a vague prior.
    """
    narrowing = model.narrowing
    variances: Vector = np.full(narrowing.width, HYPER.explained_share / narrowing.width)
    variances[narrowing.columns] = 0
    if (basis := narrowing.basis) is None:
        return covariance, variances
    variances *= np.maximum(1 - (basis**2).sum(axis=1), 0)
    return np.zeros((0, 0)), variances + ((basis @ covariance) * basis).sum(axis=1)
