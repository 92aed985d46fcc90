"""The model's normal posterior, once its variances are fixed. This is generalised least squares."""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.likelihood.quadratic import Normal, Quadratic


@dataclass(frozen=True, kw_only=True)
class Posterior:
    slopes: Normal
    #: The sources' common slopes, τβ + δ.
    consensus: Normal
    #: The means and the variances of δ.
    differences: tuple[Vector, Vector]
    #: What the sources say of τβ once δ is integrated out. Its information is Q.
    sources: Quadratic


def posterior(
    target: Quadratic, sources: Quadratic, tau: float, kappa: Vector, gamma: Vector | None
) -> Posterior:
    """With the penalties κ on β and γ on δ. Without γ, δ is 0."""
    if gamma is None:
        slopes = (target + sources.scaled(tau)).posterior(kappa)
        consensus = Normal(tau * slopes.mean, tau**2 * slopes.covariance)
        zeros = np.zeros(len(kappa))
        return Posterior(
            slopes=slopes, consensus=consensus, differences=(zeros, zeros), sources=sources
        )
    # Given β, the consensus is normal, with mean given.mean + follows @ τβ.
    given = sources.posterior(gamma)
    follows = given.covariance * gamma
    marginal = Quadratic(np.diag(gamma) - gamma[:, None] * follows, gamma * given.mean)
    slopes = (target + marginal.scaled(tau)).posterior(kappa)
    shared = tau**2 * follows @ slopes.covariance
    consensus = Normal(
        given.mean + tau * follows @ slopes.mean, given.covariance + shared @ follows.T
    )
    variances = consensus.covariance.diagonal() - 2 * shared.diagonal()
    variances += tau**2 * slopes.covariance.diagonal()
    differences = (
        consensus.mean - tau * slopes.mean,
        np.maximum(variances, given.covariance.diagonal()),
    )
    return Posterior(slopes=slopes, consensus=consensus, differences=differences, sources=marginal)
