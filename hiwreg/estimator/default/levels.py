"""Gives each factor's reference level a column too, so that the priors treat all levels alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.problem import Problem


@dataclass(frozen=True)
class AllLevels:
    """The problem's columns, then one standardised column for each reference level."""

    #: Each added column, as a combination of the problem's own.
    combinations: Matrix
    #: The penalty factor of every column.
    factors: Vector

    @classmethod
    def of(cls, problem: Problem) -> AllLevels:
        """A factor whose levels have penalty factors of their own is left as it is coded."""
        added, factors = [], list(problem.factors)
        for columns, multiples in problem.references:
            own, values = problem.factors[columns], problem.target.x[:, columns] @ multiples
            spread = np.sqrt(np.mean(values**2))
            if own.min() == own.max() > 0 and spread > 1e-6 * np.abs(multiples).max():
                added.append(np.bincount(columns, multiples / spread, problem.width))
                factors.append(own[0])
        return cls(np.array(added, float).reshape(-1, problem.width).T, np.array(factors))

    def extended(self, x: Matrix) -> Matrix:
        return np.hstack([x, x @ self.combinations]) if self.combinations.size else x

    def contrasts(self, slopes: Vector) -> Vector:
        """Slopes on all the columns, along the first axis, as slopes on the problem's own."""
        width = len(self.combinations)
        return slopes[:width] + self.combinations @ slopes[width:]
