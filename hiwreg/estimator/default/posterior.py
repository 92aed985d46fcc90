"""The model's normal posterior, once its variances are fixed. This is generalised least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.solvers.symmetric import inverse


@dataclass(frozen=True)
class Information:
    """The log density −½ βᵀ matrix β + vectorᵀβ."""

    matrix: Matrix
    vector: Vector

    def __add__(self, other: Information) -> Information:
        return Information(self.matrix + other.matrix, self.vector + other.vector)

    def scaled(self, scale: float) -> Information:
        """What information on τβ says of β."""
        return Information(scale**2 * self.matrix, scale * self.vector)

    def leading(self, width: int) -> Information:
        """With every later coefficient held at 0."""
        return Information(self.matrix[:width, :width], self.vector[:width])

    def normal(self, ridge: Vector) -> Normal:
        covariance = inverse(self.matrix, ridge)
        return Normal(covariance @ self.vector, covariance)


@dataclass(frozen=True)
class Normal:
    mean: Vector
    covariance: Matrix


@dataclass(frozen=True)
class Posterior:
    slopes: Normal
    #: The sources' common slopes, τβ + δ.
    consensus: Normal
    #: The means and the variances of δ.
    differences: tuple[Vector, Vector]
    #: What the sources say of τβ once δ is integrated out. Its matrix is Q.
    lent: Information


def posterior(
    target: Information, sources: Information, scale: float, kappa: Vector, gamma: Vector | None
) -> Posterior:
    """With the penalties κ on β and γ on δ. Without γ, δ is 0."""
    if gamma is None:
        slopes, zeros = (target + sources.scaled(scale)).normal(kappa), np.zeros(len(kappa))
        consensus = Normal(scale * slopes.mean, scale**2 * slopes.covariance)
        return Posterior(slopes, consensus, (zeros, zeros), sources)
    # Given β, the consensus is normal, with mean given.mean + follows @ τβ.
    given = sources.normal(gamma)
    follows = given.covariance * gamma
    lent = Information(np.diag(gamma) - gamma[:, None] * follows, gamma * given.mean)
    slopes = (target + lent.scaled(scale)).normal(kappa)
    shared = scale**2 * follows @ slopes.covariance
    consensus = Normal(
        given.mean + scale * follows @ slopes.mean, given.covariance + shared @ follows.T
    )
    variances = (
        consensus.covariance.diagonal()
        - 2 * shared.diagonal()
        + scale**2 * slopes.covariance.diagonal()
    )
    variances = np.maximum(variances, given.covariance.diagonal())
    return Posterior(slopes, consensus, (consensus.mean - scale * slopes.mean, variances), lent)
