"""Borrowed intervals: the model's posterior, plus a bias that the target is too small to rule out.

The prior on δ has a spike at 0, which suits a point estimate but makes the posterior too sure.
With Σ the posterior covariance and V the target's own, H = ΣV⁻¹ is the target's share of the
information. The rest may be biased, with covariance c (I − H) V (I − H)ᵀ. The prior on c follows
how far the sources are from each other, and is updated by how far the target is from the fit.
"""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.default.priors import Penalties
from hiwreg.estimator.default.source_weights import noise_variances
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.problem import Estimate
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import degrees_of_freedom, inflations
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.solvers.linear_algebra import inverse
from hiwreg.solvers.paths import square_root

#: log c is integrated over these multiples of its prior's spread.
_NODES = np.linspace(-3.5, 3.5, 29)


def borrowed_uncertainty(
    target: Domain, model: BorrowingModel, estimate: Estimate, cov_type: str
) -> Uncertainty:
    narrowing = model.narrowing
    covariance, variances = _slope_covariance(model, estimate)
    rows = target.linearised(estimate.slopes, centre=False)
    constant = rows.constant
    noise = model.learnt.noise / rows.design_effect
    residuals = rows.y - rows.x @ estimate.slopes
    inflation = max(inflations(constant[:, None], residuals, rows, cov_type)[0], 1.0)
    # The intercept is independent of the slopes at the rows' weighted mean, which for events and
    # counts is not the origin.
    intercept_variance = rows.has_intercept * noise * inflation / (constant @ constant)
    centre = rows.has_intercept * constant @ rows.x / (constant @ constant)
    cross = -centre[narrowing.columns] @ covariance
    slopes = JointEstimate(
        offsets=np.zeros(1 + narrowing.width),
        block=np.r_[0, 1 + narrowing.columns],
        covariance=np.block(
            [[-cross @ centre[narrowing.columns], cross], [cross[:, None], covariance]]
        ),
        variances=np.r_[intercept_variance + centre**2 @ variances, variances],
    )
    df = estimate.residual_df(target)
    return Uncertainty(
        kind="borrowed",
        cov_type=cov_type,
        variance=noise,
        df_resid=df,
        df=degrees_of_freedom(rows, cov_type, df),
        slopes=slopes.inflated(model.whole.inflation),
        unknown=np.zeros(narrowing.width, bool),
    )


def _slope_covariance(model: BorrowingModel, estimate: Estimate) -> tuple[Matrix, Vector]:
    """That of the narrowing's columns, and the variance of each other slope."""
    learnt, narrowing = model.learnt, model.narrowing
    kappa = _local_ridge(learnt.slope_penalties) * (1e-8 if estimate.penalty == "none" else 1)
    posterior = inverse(learnt.from_target.information + learnt.from_sources.information, kappa)
    posterior = model.levels.contrasts(model.levels.contrasts(posterior).T)

    slopes = narrowing.restrict(estimate.slopes)
    target = model.problem.target.linearised(slopes).quadratic() / learnt.noise
    max_variance = HYPER.bias_ceiling / narrowing.width
    bias, ratio = squared_bias(target, slopes, posterior, max_variance, _median_ratio(model))
    covariance = posterior + bias

    variances: Vector = np.full(narrowing.width, np.median(1 / kappa) + ratio * max_variance)
    variances[narrowing.columns] = 0
    if (basis := narrowing.basis) is None:
        return covariance, variances
    variances *= np.maximum(1 - (basis**2).sum(axis=1), 0)
    return np.zeros((0, 0)), variances + ((basis @ covariance) * basis).sum(axis=1)


def _median_ratio(model: BorrowingModel) -> float:
    """That of c beforehand."""
    learnt = model.learnt
    if model.sources is None or learnt.consensus is None:
        return HYPER.bias_ratio[0]
    sources = model.sources.divided(learnt.source_taus)
    noise = noise_variances(sources, learnt.noise)
    used = learnt.weights > 0
    rows = np.maximum(sources.total_df, 1)[used]
    excess = (sources.misfits(learnt.consensus, noise, HYPER.misfit_prior_df[0]) - noise)[used]
    shares = learnt.weights[used] * rows / (learnt.weights[used] @ rows)
    # The variance between the sources' slopes, over the target's own sampling variance.
    scatter = float(shares @ (excess / rows)) * learnt.target.df / learnt.noise
    multiple, most = HYPER.bias_per_scatter
    first = float(shares @ shares)  # 1 over the effective number of sources
    return first * HYPER.bias_ratio[0] + (1 - first) * min(multiple * scatter, most)


def squared_bias(
    target: Quadratic, slopes: Vector, posterior: Matrix, max_variance: float, median: float
) -> tuple[Matrix, float]:
    """E[bias biasᵀ] and E[c] given the target, from c's `median`. `max_variance` keeps V finite."""
    own = inverse(target.information, np.full(len(slopes), 1 / max_variance))
    borrowed = np.eye(len(slopes)) - posterior @ target.information
    spread = borrowed @ own

    # The residuals, in directions in which they are N(0, 1 + c · loadings) and independent.
    rows, response = square_root(target.information, target.score)
    shares, axes = np.linalg.eigh(rows @ posterior @ rows.T)
    whitener = axes / np.sqrt(np.maximum(1 - shares, HYPER.min_borrowed_share))
    seen = whitener.T @ rows @ borrowed
    loadings, rotation = np.linalg.eigh(seen @ own @ seen.T)
    residuals = (response - rows @ slopes) @ whitener @ rotation
    cross = spread @ seen.T @ rotation

    ratios = median * np.exp(HYPER.bias_ratio[1] * _NODES)
    totals = 1 + ratios[:, None] * np.maximum(loadings, 0)
    log_chances = -(_NODES**2 + (np.log(totals) + residuals**2 / totals).sum(axis=1)) / 2
    chances = np.exp(log_chances - log_chances.max())
    chances /= chances.sum()

    ratio = float(chances @ ratios)
    means = cross @ (ratios[:, None] * residuals / totals).T
    explained = (cross * (chances @ (ratios[:, None] ** 2 / totals))) @ cross.T
    return ratio * spread @ borrowed.T - explained + (means * chances) @ means.T, ratio


def _local_ridge(penalties: Penalties) -> Vector:
    """The penalties that give each coefficient its posterior variance, and not its mean."""
    if (shrinkage := penalties.shrinkage) is None:
        return penalties.ridge
    return np.maximum(shrinkage.local_ridge, 1e-3 * penalties.ridge)
