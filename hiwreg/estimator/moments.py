"""Sums of squares: all that the weighted fit needs to know of a set of rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.problem import Domain

_WORTH_SHORTCUT = 200


@dataclass(frozen=True)
class Moments:
    """Σ w xxᵀ, Σ w xy and Σ w."""

    gram: Matrix
    cross: Vector
    mass: float

    @classmethod
    def zero(cls, width: int) -> Moments:
        return cls(np.zeros((width, width)), np.zeros(width), 0.0)

    def __add__(self, other: Moments) -> Moments:
        return Moments(self.gram + other.gram, self.cross + other.cross, self.mass + other.mass)

    def projected(self, projection: Matrix) -> Moments:
        """The moments of the imputed rows Gᵀx, which are never formed."""
        gram: Matrix
        if len(projection) < _WORTH_SHORTCUT:
            gram = projection.T @ (self.gram @ projection)
        else:
            gram = _times(_times(self.gram, projection).T, projection)
        return Moments(gram, self.cross @ projection, self.mass)


def _times(matrix: Matrix, projection: Matrix) -> Matrix:
    """matrix @ G, where a column of G that only picks a covariate costs a copy."""
    nonzero = projection != 0
    picks, rows = nonzero.sum(axis=0) == 1, nonzero.argmax(axis=0)
    product = matrix.T[rows] * projection[rows, np.arange(len(rows)), None]
    product[~picks] = projection[:, ~picks].T @ matrix.T
    return product.T


def moments(domain: Domain, weights: Vector | None = None, centre: bool = False) -> Moments:
    """A domain's p_k × p_k moments, about its weighted means if it is to be centred."""
    if weights is None:
        weights = np.ones(len(domain.y))
    mass = float(weights.sum())
    if mass == 0:
        return Moments.zero(domain.x.shape[1])
    if not weights.all():
        kept = weights > 0
        domain, weights = domain.take(kept), weights[kept]
    root, domain = np.sqrt(weights), domain.centred(centre, weights)
    x = domain.x * root[:, None]
    return Moments(x.T @ x, (domain.y * root) @ x, mass)
