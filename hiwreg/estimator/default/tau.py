"""AHIW's τ_k: the factor by which a source's response is on another scale than the target's."""

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.sources import StackedSources
from hiwreg.likelihood.quadratic import Normal


def source_taus(sources: StackedSources, alone: Normal) -> Vector:
    """Each source's τ_k: its response's slope on the target-only prediction, or else 1.

    The slope is used only if it is clearly not 0, and probably not 1. Sources whose slopes agree
    share one value. If that is near 1 they all get 1, since the model's common τ can find it.
    """
    taus, variances, clear = _slopes_on(sources, alone)
    if not clear.any():
        return np.ones(len(sources))
    ordered = np.sort(taus[clear])
    common = ordered[(len(ordered) - 1) // 2]
    if not (_differs(taus / common, variances) & clear).any():
        near = 1 / HYPER.common_tau_reach < common < HYPER.common_tau_reach
        return np.full(len(sources), 1.0 if near else common)
    return np.where(_differs(taus, variances) & clear, taus, 1.0)


def _slopes_on(sources: StackedSources, slopes: Normal) -> tuple[Vector, Vector, Mask]:
    """Each response's slope on its prediction, the variance of its log, and whether it is clear."""
    prediction = sources.imputed @ slopes.mean
    squares = np.maximum(sources.sums(prediction**2), 1e-100)
    taus = sources.sums(prediction * sources.y) / squares
    products = sources.sums(prediction[:, None] * sources.imputed) / squares[:, None]
    uncertainty = np.maximum(((products @ slopes.covariance) * products).sum(axis=1), 0)

    fitted = np.maximum(taus**2 * squares, 1e-300)
    misfit = np.maximum(sources.sums(sources.y**2) - fitted, 0)
    noise = (misfit + sources.residual) / np.maximum(sources.ranks + sources.residual_df - 1, 1)
    least = HYPER.slopes.clear_z**2
    clear = (noise * least < fitted) & (uncertainty * least < 1)
    scatter = np.maximum(misfit / np.maximum(sources.ranks - 1, 1), noise)
    variances = clear * scatter / fitted + clear * uncertainty + HYPER.source_tau_slack**2
    return np.where(clear, taus, 1.0), variances, clear


def _differs(ratios: Vector, variances: Vector) -> Mask:
    """Whether each ratio is negative or probably not 1, given the variance of its log."""
    odds, spread = HYPER.source_tau
    wider = variances + spread**2
    twice_log_odds = np.log(np.abs(ratios)) ** 2 * (1 / variances - 1 / wider)
    twice_log_odds += np.log(variances / wider)
    return (ratios < 0) | (twice_log_odds > 2 * np.log(odds))
