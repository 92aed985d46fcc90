"""Takes out of each product or power the terms that it is built from, its margins.

As it stands, `year:g` is all but a multiple of `g`, and a penalty would shrink it away. What is
left of it after regression on its margins does not change when `year` is shifted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.solvers.linear_algebra import dependent_columns

#: What is left of a product is rounding if it is under this share of the numbers subtracted.
_ROUNDING = 1e-14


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
        """T, as a sparse array."""
        from scipy import sparse

        added = sparse.csr_array((self.multiples, (self.margins, self.products)), (width, width))
        return sparse.eye_array(width, format="csr") + added

    def check(self, width: int) -> None:
        """Raise ValueError unless the entries are in range, and no column is its own margin."""
        from scipy.sparse.csgraph import connected_components

        cycles = connected_components(self.matrix(width), connection="strong")[0] < width
        if cycles or (self.margins == self.products).any():
            raise ValueError("a column is its own margin")

    def rows(self, x: Matrix, observed: Index, width: int) -> Matrix:
        """A domain's rows in this basis. One that observes a product observes its margins."""
        return x @ self.matrix(width)[observed][:, observed] if self else x

    def slopes(self, slopes: Vector) -> Vector:
        """Slopes in this basis, back on the design's columns."""
        return self.matrix(len(slopes)) @ slopes if self else slopes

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
        """The reverse of `projection_in`."""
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
    which nothing is left.
    """
    vanished = np.zeros(x.shape[1], bool)
    if not margins:
        return Basis(), vanished
    sizes = np.abs(x).max(axis=0)
    left = x - x.mean(axis=0) * centre
    left[:, np.abs(left).max(axis=0) <= _ROUNDING * sizes] = 0.0
    added: dict[int, dict[int, float]] = {}
    for products, lower in margins:
        products = products[left[:, products].any(axis=0)]
        lower = lower[~dependent_columns(left[:, lower])]
        norms = np.linalg.norm(left[:, lower], axis=0)
        fits = np.linalg.lstsq(left[:, lower] / norms, left[:, products])[0] / norms[:, None]
        left[:, products] -= left[:, lower] @ fits
        sizes[products] += sizes[lower] @ np.abs(fits)
        vanished[products] = np.abs(left[:, products]).max(axis=0) <= _ROUNDING * sizes[products]
        left[:, products[vanished[products]]] = 0.0
        for product, fit in zip(products.tolist(), fits.T, strict=True):
            column = added[product] = {}
            for margin, slope in zip(lower.tolist(), fit, strict=True):
                for j, multiple in {margin: 1.0, **added.get(margin, {})}.items():
                    column[j] = column.get(j, 0.0) - slope * multiple
    entries = [(i, j, value) for j, column in added.items() for i, value in column.items()]
    rows, columns, multiples = np.reshape(entries, (-1, 3)).T
    return Basis(rows.astype(int), columns.astype(int), multiples), vanished
