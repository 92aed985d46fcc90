"""Borrowed intervals: those of the reported coefficients."""

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.default.posterior import posterior
from hiwreg.estimator.default.priors import Penalties
from hiwreg.estimator.default.source_weights import noise_variances
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.problem import Estimate
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import degrees_of_freedom, inflations
from hiwreg.likelihood.quadratic import Quadratic


def borrowed_uncertainty(
    target: Domain, model: BorrowingModel, estimate: Estimate, cov_type: str
) -> Uncertainty:
    """The posterior, under the penalties that give each coefficient its variance, not its mean."""
    learnt, narrowing = model.learnt, model.narrowing
    kappa = _local_ridge(learnt.slope_penalties) * (1e-8 if estimate.penalty == "none" else 1)
    covariance = (learnt.from_target + _cautious_sources(model, kappa)).posterior(kappa).covariance
    df = max(learnt.target.df - float(np.vdot(learnt.from_target.information, covariance)), 1.0)
    covariance = model.levels.contrasts(model.levels.contrasts(covariance).T)
    variances: Vector = np.full(narrowing.width, np.median(1 / kappa))  # of what was left out
    variances[narrowing.columns] = 0
    if (basis := narrowing.basis) is not None:
        variances *= np.maximum(1 - (basis**2).sum(axis=1), 0)
        variances += ((basis @ covariance) * basis).sum(axis=1)
        covariance = np.zeros((0, 0))

    rows = target.linearised(estimate.slopes, centre=False)
    constant = rows.constant
    noise = learnt.noise / rows.design_effect
    residuals = rows.y - rows.x @ estimate.slopes
    inflation = max(inflations(constant[:, None], residuals, rows, cov_type)[0], 1.0)
    # The intercept is independent of the slopes at the rows' weighted mean, which for events and
    # counts is not the origin.
    intercept_variance = rows.has_intercept * noise * inflation / (constant @ constant)
    centre = rows.has_intercept * constant @ rows.x / (constant @ constant)
    lift = np.vstack([-centre[narrowing.columns], np.eye(len(narrowing.columns))])
    slopes = JointEstimate(
        offsets=np.zeros(1 + narrowing.width),
        block=np.r_[0, 1 + narrowing.columns],
        covariance=lift @ covariance @ lift.T,
        variances=np.r_[intercept_variance + centre**2 @ variances, variances],
    )
    return Uncertainty(
        kind="borrowed",
        cov_type=cov_type,
        variance=noise,
        df_resid=df,
        df=degrees_of_freedom(rows, cov_type, df),
        slopes=slopes,
        unknown=np.zeros(narrowing.width, bool),
    )


def _cautious_sources(model: BorrowingModel, kappa: Vector) -> Quadratic:
    """With the part of each source's misfit that is more than noise raised."""
    learnt = model.learnt
    if learnt.difference_penalties is None or model.sources is None:
        return learnt.from_sources
    sources = model.sources.divided(learnt.source_taus)
    beyond_noise = np.maximum(1 - noise_variances(sources, learnt.noise) * learnt.weights, 0)
    pooled = sources.pooled(learnt.weights / (1 + beyond_noise * (HYPER.interval_misfit - 1)))
    gamma = _local_ridge(learnt.difference_penalties)
    return posterior(learnt.from_target, pooled, learnt.tau, kappa, gamma).sources.scaled(
        learnt.tau
    )


def _local_ridge(penalties: Penalties) -> Vector:
    if (shrinkage := penalties.shrinkage) is None:
        return penalties.ridge
    local = np.maximum(shrinkage.local_ridge, 1e-3 * penalties.ridge)
    return local ** (1 - HYPER.interval_caution) / shrinkage.prior_variances**HYPER.interval_caution
