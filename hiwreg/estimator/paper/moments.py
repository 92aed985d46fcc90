"""Sums of squares: all that the weighted fit and N_j need to know of a set of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Narrowing
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain

_WORTH_SHORTCUT = 200


@dataclass(frozen=True)
class Moments:
    """The weighted sums Σ w xxᵀ, Σ w xy and Σ w of some rows."""

    gram: Matrix
    cross: Vector
    total_weight: float

    @classmethod
    def of(cls, domain: Domain, weights: Vector | None = None) -> Moments:
        sums = domain.quadratic(weights)
        return cls(
            sums.information, sums.score, len(domain.y) if weights is None else weights.sum()
        )

    def __add__(self, other: Moments) -> Moments:
        weight = self.total_weight + other.total_weight
        return Moments(self.gram + other.gram, self.cross + other.cross, weight)

    def projected(self, projection: Matrix) -> Moments:
        """The moments of the imputed rows Gᵀx, which are never formed."""
        gram: Matrix
        if len(projection) < _WORTH_SHORTCUT:
            gram = projection.T @ (self.gram @ projection)
        else:
            gram = _times(_times(self.gram, projection).T, projection)
        return Moments(gram, self.cross @ projection, self.total_weight)


def _times(matrix: Matrix, projection: Matrix) -> Matrix:
    """matrix @ G, where a column of G that only picks a covariate costs a copy."""
    nonzero = projection != 0
    picks = nonzero.sum(axis=0) == 1
    rows = nonzero.argmax(axis=0)
    product = matrix.T[rows] * projection[rows, np.arange(len(rows)), None]
    product[~picks] = projection[:, ~picks].T @ matrix.T
    return product.T


def borrowed_sizes(
    width: int, sources: Sequence[Domain], shares: Sequence[Vector], projections: Sequence[Matrix]
) -> Matrix:
    """Sources × covariates: each squared (imputed) covariate, summed over the selected rows."""
    sizes = np.zeros((len(sources), width))
    for row, source, share, g in zip(sizes, sources, shares, projections, strict=True):
        row += ((source.quadratic(share).information @ g) * g).sum(axis=0)
    return np.maximum(sizes, 0)


def on_all_columns(
    sizes: Matrix, narrowing: Narrowing, whole: Problem, shares: Sequence[Vector]
) -> Matrix:
    """The `sizes` of the screened columns on all. Any other counts the rows that observe it.

    The paper's sums exceed the sources' rows where a covariate varies more in them, and stop there.
    """
    lifted = np.zeros((len(sizes), whole.width))
    if narrowing.form != "whole":
        for row, source, share in zip(lifted, whole.sources, shares, strict=True):
            row[source.observed] = np.einsum("i,ij,ij->j", share, source.x, source.x)
    lifted[:, narrowing.columns] = sizes
    rows = sum(source.nobs for source in whole.sources)
    return lifted * (rows / np.maximum(lifted.sum(axis=0), rows))
