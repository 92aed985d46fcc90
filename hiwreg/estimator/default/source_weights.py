"""Whether each source is related to the target at all, and what its rows then weigh."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.evidence import Sources
from hiwreg.estimator.default.posterior import Normal

#: A related source's slope on the target's prediction is 1, give or take this.
RELATED_SPREAD = 0.3
#: The share of related sources beforehand, and the number of sources that this belief is worth.
RELATED_SHARE, BELIEF = 0.85, 2.0
#: A source's noise variance leans on the target's as on this many more degrees of freedom.
NOISE_DF = 3.0
#: A misfit leans on the noise as on this many more directions: if that is estimated, or known.
MISFIT_DF = 1, 8
#: A source is left out if a row weighs under the first, and all of them under the second × n₀.
NEGLIGIBLE = 0.01, 0.05


def noise_variances(sources: Sources, target_noise: float) -> Vector:
    """Never under the target's: a quieter source is more often a different one than a better."""
    residual = sources.residual * sources.design_effects
    return np.maximum((residual + NOISE_DF * target_noise) / (sources.df + NOISE_DF), target_noise)


def relatedness(sources: Sources, alone: Normal, noise: Vector) -> Vector:
    """The probability that a response has slope 1, not 0, on the target-only prediction.

    An unrelated source would only pull the slopes to 0. A doubtful one is judged by the share
    of the others that are related.
    """
    slopes, if_not, uncertainty = np.transpose(
        [_slope(*own, alone) for own in zip(sources.grams, sources.crosses, noise, strict=True)]
    )
    if_so = if_not + np.maximum(uncertainty, 0) + RELATED_SPREAD**2
    twice_log_odds = np.maximum(slopes, 0) ** 2 / if_not - (slopes - 1) ** 2 / if_so
    odds = np.exp(np.clip((twice_log_odds + np.log(if_not / if_so)) / 2, -30, 30))
    share = RELATED_SHARE
    for _ in range(5):
        probabilities = share * odds / (share * odds + 1 - share)
        share = (BELIEF * RELATED_SHARE + probabilities.sum()) / (BELIEF + len(sources))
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


def source_weights(sources: Sources, consensus: Normal, noise: Vector, related: Vector) -> Vector:
    """w_k: one over the expected misfit for each direction spanned, or over the noise if larger."""
    mean, grams = consensus.mean, sources.grams
    misfit = np.maximum(sources.explained - (2 * sources.crosses - grams @ mean) @ mean, 0)
    misfit += grams.reshape(len(sources), -1) @ consensus.covariance.ravel()
    more = MISFIT_DF[sources.known_noise]
    weights = related**2 / np.maximum((misfit + more * noise) / (sources.ranks + more), noise)
    return weights * (sources.ranks > 0)


def negligible(sources: Sources, row_weights: Vector, target_rows: int) -> Mask:
    """Given each source's weight for one row, a target row being 1."""
    total = row_weights * (sources.ranks + sources.df)
    return (row_weights < NEGLIGIBLE[0]) & (total < NEGLIGIBLE[1] * target_rows)
