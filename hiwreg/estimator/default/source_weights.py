"""Whether each source is related to the target at all, and what its rows then weigh."""

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.likelihood.quadratic import Normal


def noise_variances(sources: SourceMoments, target_noise: float) -> Vector:
    """Never under the target's: a quieter source is more often a different one than a better."""
    squares = sources.residual * sources.design_effects + HYPER.noise_prior_df * target_noise
    return np.maximum(squares / (sources.residual_df + HYPER.noise_prior_df), target_noise)


def relatedness(sources: SourceMoments, alone: Normal, noise: Vector) -> Vector:
    """The probability that a response has slope 1, not 0, on the target-only prediction.

    An unrelated source would only pull the slopes to 0. A doubtful one is judged by the share
    of the others that are related.
    """
    each = zip(sources.informations, sources.scores, noise, strict=True)
    slopes, if_not, uncertainty = np.transpose([_slope(*source, alone) for source in each])
    if_so = if_not + np.maximum(uncertainty, 0) + HYPER.related_spread**2
    twice_log_odds = np.maximum(slopes, 0) ** 2 / if_not - (slopes - 1) ** 2 / if_so
    odds = np.exp(np.clip((twice_log_odds + np.log(if_not / if_so)) / 2, -30, 30))
    share = HYPER.related_share
    prior_sources = HYPER.related_prior_sources
    for _ in range(LIMITS.related_passes):
        probabilities = share * odds / (share * odds + 1 - share)
        share = (prior_sources * HYPER.related_share + probabilities.sum()) / (
            prior_sources + len(odds)
        )
    return probabilities


def _slope(gram: Matrix, cross: Vector, noise: float, alone: Normal) -> tuple[float, float, float]:
    """The slope, its variance from the source's noise, and that from the target's uncertainty.

    By generalised least squares, so that a covariate that barely varies in the target cannot
    swamp the prediction where it varies widely.
    """
    identity = np.eye(len(gram))
    instrument = np.linalg.solve(identity + alone.covariance @ gram / noise, alone.mean)
    products = gram @ instrument
    size = max(float(products @ alone.mean), 1e-100)
    if_not = noise * max(float(products @ instrument), 1e-100) / size**2
    uncertainty = float(products @ alone.covariance @ products) / size**2
    return float(cross @ instrument) / size, if_not, uncertainty


def source_weights(
    sources: SourceMoments, consensus: Normal, noise: Vector, related: Vector
) -> Vector:
    """w_k, given the probability that each source is related."""
    prior_df = HYPER.misfit_prior_df[sources.known_noise]
    return related**2 / sources.misfits(consensus, noise, prior_df)


def negligible(sources: SourceMoments, row_weights: Vector, target_rows: int) -> Mask:
    """Given each source's weight for one row, a target row being 1."""
    each, together = HYPER.negligible_weight
    return (row_weights < each) & (row_weights * sources.total_df < together * target_rows)
