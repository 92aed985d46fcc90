"""`Bends`: the columns of smooth terms that a penalty on roughness applies to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Vector


@dataclass(frozen=True)
class Bends:
    """For each smooth term: the columns of its bends, and their coefficients' relative sizes ω.

    A term's coefficients have the prior variances v ω, where v is learnt and the ω sum to 1.
    """

    terms: tuple[tuple[Index, Vector], ...] = ()

    def __iter__(self) -> Iterator[tuple[Index, Vector]]:
        """The terms that have any bend."""
        return ((columns, sizes / sizes.sum()) for columns, sizes in self.terms if len(columns))

    def __len__(self) -> int:
        """The number of columns."""
        return sum(len(columns) for columns, _ in self.terms)

    def lines(self, width: int) -> int:
        """How many of so many columns are no bends; at least 1, since it divides a variance."""
        return max(width - len(self), 1)

    def mask(self, width: int) -> Mask:
        """Whether each of the first columns is a bend."""
        found = np.zeros(width, bool)
        for columns, _ in self.terms:
            found[columns[columns < width]] = True
        return found

    def sizes(self, width: int) -> Vector:
        """Each column's ω, which is 1 if it is no bend."""
        found = np.ones(width)
        for columns, sizes in self:
            found[columns] = sizes
        return found

    def rescaled(self, factors: Vector) -> Self:
        """The bends once each coefficient is multiplied by its factor."""
        return type(self)(tuple((j, sizes * factors[j] ** 2) for j, sizes in self.terms))

    def placed(self, place: Index) -> Self:
        """The bends with each column at its new place, or left out if that is −1."""
        kept = ((place[j], sizes) for j, sizes in self.terms)
        return type(self)(tuple((j[j >= 0], sizes[j >= 0]) for j, sizes in kept))

    def totals(self, values: Vector) -> Vector:
        """By term, the sum of these values of its bends."""
        return np.array([values[columns].sum() for columns, _ in self.terms])
