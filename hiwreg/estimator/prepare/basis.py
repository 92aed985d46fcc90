"""Replaces each product or power by its residual on its *margins*, the terms that it is made of.

As it stands, `year:g` is nearly a multiple of `g`, and a penalty would shrink it away. Its residual
on `year` and `g` does not change when `year` is shifted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.solvers.linear_algebra import RANK_TOLERANCE, dependent_columns

#: What is left of a product is rounding if it is under this share of the numbers subtracted.
_ROUNDING = 1e-14
#: The most numbers in the small regressions that are solved in one call.
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class Basis:
    """The columns x T, where T is the identity plus `multiples` at (`margins`, `products`)."""

    margins: Index = field(default_factory=lambda: np.arange(0))
    products: Index = field(default_factory=lambda: np.arange(0))
    multiples: Vector = field(default_factory=lambda: np.zeros(0))

    def __bool__(self) -> bool:
        """Whether it changes any column."""
        return bool(len(self.multiples))

    def matrix(self, width: int) -> Any:
        """The matrix T, as a sparse array."""
        from scipy import sparse

        places = [np.append(np.arange(width), each) for each in (self.margins, self.products)]
        return sparse.csr_array((np.append(np.ones(width), self.multiples), places), (width, width))

    def check(self, width: int) -> None:
        """Raise ValueError unless the entries are in range, and no column is its own margin."""
        from scipy.sparse.csgraph import connected_components

        cycles = connected_components(self.matrix(width), connection="strong")[0] < width
        if cycles or (self.margins == self.products).any():
            raise ValueError("a column is its own margin")

    def rows(self, x: Matrix, observed: Index, width: int) -> Matrix:
        """A domain's rows in this basis. One that observes a product observes its margins."""
        if not self:
            return x
        t = self.matrix(width)
        return x @ (t if np.array_equal(observed, np.arange(width)) else t[observed][:, observed])

    def design_rows(self, x: Matrix) -> Matrix:
        """Rows of all the columns in this basis, back on the design's columns."""
        return _solve(self.matrix(x.shape[1]).T, x.T).T if self else x

    def slopes(self, slopes: Vector) -> Vector:
        """Slopes in this basis, back on the design's columns."""
        return self.matrix(len(slopes)) @ slopes if self else slopes

    def slopes_in(self, slopes: Vector) -> Vector:
        """Slopes on the design's columns, in this basis."""
        return _solve(self.matrix(len(slopes)), slopes) if self else slopes

    def variances(self, variances: Vector, block: Index, covariance: Matrix) -> Vector:
        """The variances of `slopes`. Only those in `block` are correlated, as `covariance` says."""
        if not self:
            return variances
        t = self.matrix(len(variances))
        inside = t[:, block]
        between = covariance - np.diag(covariance.diagonal())
        return np.maximum(t**2 @ variances + (inside * (inside @ between)).sum(axis=1), 0)

    def projection_in(self, g: Matrix, observed: Index) -> Matrix:
        """A projection of the design's columns, as one in this basis."""
        if not self:
            return g
        t = self.matrix(g.shape[1])
        return _solve(t[observed][:, observed], g @ t)

    def projection_out(self, g: Matrix, observed: Index) -> Matrix:
        """A projection in this basis, as one of the design's columns."""
        if not self:
            return g
        t = self.matrix(g.shape[1])
        return _solve(t.T, (t[observed][:, observed] @ g).T).T


def _solve(t: Any, right: Matrix) -> Matrix:
    """T⁻¹ right. T less the identity is nilpotent, so the series ends."""
    from scipy import sparse

    added = t - sparse.eye_array(t.shape[0])
    added.eliminate_zeros()
    total = term = right
    while term.any():
        term = -(added @ term)
        total = total + term
    return total


def orthogonal_basis(
    x: Matrix, margins: Sequence[tuple[Index, Index]], centre: bool
) -> tuple[Basis, Mask]:
    """The basis in which the target's products are orthogonal to their margins.

    `margins` pairs products with theirs, lowest degree first. The mask marks the products of
    which nothing is left. With gaps in `x`, each product goes by the rows that have it.
    """
    vanished = np.zeros(x.shape[1], bool)
    if not margins:
        return Basis(), vanished
    from scipy import sparse

    def largest(values: Matrix) -> Vector:
        return np.fmax.reduce(np.abs(values), axis=0, initial=0)

    sizes = largest(x)
    left = x - present_means(x) * centre
    varies = largest(left) > _ROUNDING * sizes
    left[:, ~varies] = 0.0
    entries = []
    depths = np.zeros(x.shape[1], int)
    for products, lower in _batches(margins, len(x)):
        fits = _fits(left, products, lower, centre)
        left[:, products] -= np.einsum("gmi,gmp->igp", left.T[lower], fits, optimize=True)
        left[:, products] -= present_means(left[:, products]) * centre
        sizes[products] += np.einsum("gm,gmp->gp", sizes[lower], np.abs(fits))
        vanished[products] = largest(left[:, products]) <= _ROUNDING * sizes[products]
        vanished[products] &= varies[products]
        left[:, products[vanished[products]]] = 0.0
        depths[products] = 1 + depths[lower].max(axis=1, keepdims=True)
        group, margin, product = np.nonzero(fits)
        entries.append(
            (fits[group, margin, product], lower[group, margin], products[group, product])
        )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    slopes = sparse.csr_array((values, (rows, columns)), (x.shape[1],) * 2)
    # Each product lost a multiple of what was left of each margin.
    added = -slopes
    for _ in range(depths.max() - 1):
        added = -(slopes + added @ slopes)
    added = added.tocoo()
    return Basis(added.row.astype(int), added.col.astype(int), added.data), vanished


def _batches(margins: Sequence[tuple[Index, Index]], rows: int) -> Iterator[tuple[Index, Index]]:
    """The products and margins of neighbouring groups of one shape, stacked to be solved at once.

    None in a batch is a margin of another, since that one would have more margins.
    """
    for shape, same in groupby(margins, lambda pair: (len(pair[0]), len(pair[1]))):
        groups = list(same)
        size = max(_BATCH_CELLS // (rows * sum(shape)), 1)
        for start in range(0, len(groups), size):
            products, lower = map(np.array, zip(*groups[start : start + size], strict=True))
            yield products, lower


def _fits(x: Matrix, products: Index, lower: Index, centre: bool) -> Matrix:
    """Groups × margins × products: least squares, with 0 for a margin that earlier ones explain."""
    margins, responses = (x.T[columns].swapaxes(1, 2) for columns in (lower, products))
    gaps = np.isnan(margins.sum(axis=2, keepdims=True) + responses.sum(axis=2, keepdims=True))
    if gaps.any():
        margins, responses = (np.where(gaps, np.nan, part) for part in (margins, responses))
        margins, responses = (
            np.nan_to_num(part - present_means(part.swapaxes(0, 1))[:, None] * centre)
            for part in (margins, responses)
        )
    norms = np.maximum(np.linalg.norm(margins, axis=1, keepdims=True), 1e-300)
    margins = margins / norms
    fits = np.zeros((*lower.shape, products.shape[1]))
    independent = np.zeros(len(fits), bool)
    if lower.shape[1] < len(x):
        q, r = np.linalg.qr(margins)
        independent = (np.abs(np.einsum("gmm->gm", r)) > RANK_TOLERANCE).all(axis=1)
        fits[independent] = np.linalg.solve(
            r[independent], (q.swapaxes(1, 2) @ responses)[independent]
        )
    for group in np.flatnonzero(~independent & responses.any(axis=(1, 2))):
        kept = ~dependent_columns(margins[group])
        fits[group, kept] = np.linalg.lstsq(margins[group][:, kept], responses[group])[0]
    return fits / norms.swapaxes(1, 2)
