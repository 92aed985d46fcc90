"""Gives each factor's reference level a column too, so that the priors treat all levels alike."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Quadratic


@dataclass(frozen=True)
class AllLevels:
    """The problem's columns, then one standardised column for each reference level."""

    #: Each added column, as a combination of the problem's own.
    combinations: Matrix
    #: The penalty factor of every column.
    factors: Vector

    @classmethod
    def of(cls, problem: Problem, spreads: Vector | None = None) -> Self:
        """The problem's columns with its factors' reference levels.

        A factor whose levels have penalty factors of their own is left as it is coded.

        Given the columns' `spreads`, a level need not vary in the target, and is left unscaled.
        """
        added = []
        factors = list(problem.penalty_factors)
        for columns, multiples in problem.references:
            given = problem.penalty_factors[columns]
            spread = np.sqrt(np.mean((problem.target.x[:, columns] @ multiples) ** 2))
            spread = spread if spreads is None else float(multiples @ spreads[columns])
            if given.min() == given.max() > 0 and spread > 1e-6 * np.abs(multiples).max():
                added.append(np.bincount(columns, multiples / spread, problem.width))
                factors.append(given[0])
        return cls(np.array(added, float).reshape(-1, problem.width).T, np.array(factors))

    def extended(self, x: Matrix) -> Matrix:
        """These rows with the reference levels' columns appended."""
        return np.hstack([x, x @ self.combinations]) if self.combinations.size else x

    def extended_domain(self, domain: Domain) -> Domain:
        return replace(domain, x=self.extended(domain.x), observed=np.arange(len(self.factors)))

    def contrasts(self, slopes: Vector) -> Vector:
        """Slopes on all the columns, along the first axis, as slopes on the problem's own."""
        width = len(self.combinations)
        return slopes[:width] + self.combinations @ slopes[width:]

    def of_contrasts(self, covariance: Matrix) -> Matrix:
        """The covariance of the problem's own slopes, from that of those on all the columns."""
        return (
            self.contrasts(self.contrasts(covariance).T) if self.combinations.size else covariance
        )

    def extended_quadratic(self, given: Quadratic) -> Quadratic:
        """A likelihood of the problem's own slopes, as one of the slopes on all the columns."""
        return Quadratic(
            self.extended(self.extended(given.information).T), self.extended(given.score)
        )
