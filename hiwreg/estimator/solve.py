"""The weighted, penalised fit, along a path of λ or at one penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.moments import Moments
from hiwreg.estimator.problem import Penalty
from hiwreg.solvers.paths import LOOSE, TIGHT, gram_lasso_path, gram_ridge_path


@dataclass(frozen=True)
class Ladder:
    """Decreasing strengths of one kind of penalty, comparable across folds and candidates.

    With N the total weight of the rows, the objective is RSS / 2N plus
    λ Σ factors_j √(N_j / N) |β_j| for the lasso, or ½λ Σ factors_j β_j² for ridge.
    """

    kind: str
    steps: Vector
    #: If set, a lasso step counts standard errors of the score: λ = step · σ / √N.
    sigma: float | None = None

    def lam(self, step: Vector | float, mass: float) -> Vector:
        return np.asarray(step) * (1.0 if self.sigma is None else self.sigma / np.sqrt(mass))

    def profile(self, pooled: Moments, factors: Vector) -> Vector:
        """The absolute penalty on each coefficient at λ = 1."""
        if self.kind == "lasso":
            return factors * np.sqrt(np.maximum(pooled.sizes, 1.0) * pooled.mass)
        return factors * pooled.mass

    def path(self, pooled: Moments, factors: Vector) -> Matrix:
        """The fit at every step, one in each row."""
        lambdas, profile = self.lam(self.steps, pooled.mass), self.profile(pooled, factors)
        if self.kind == "lasso":
            return gram_lasso_path(pooled.gram, pooled.cross, lambdas, profile)
        return gram_ridge_path(pooled.gram, pooled.cross, lambdas, profile)

    def penalty(self, step: float, pooled: Moments, factors: Vector) -> Penalty:
        amounts = self.lam(step, pooled.mass) * self.profile(pooled, factors)
        none = np.zeros_like(amounts)
        return Penalty(amounts, none) if self.kind == "lasso" else Penalty(none, amounts)


def ladder(
    kind: str, sigma: float, rows: int, width: int, lambdas: tuple[float, ...] | None = None
) -> Ladder:
    """The user's grid of λ, or one that suits a target of this shape and noise."""
    if kind == "none":
        return Ladder(kind, np.zeros(1))
    if lambdas is not None:
        return Ladder(kind, np.sort(lambdas)[::-1])
    roomy = rows > 2 * width
    if kind == "lasso":
        return Ladder(kind, 2.0 ** (np.arange(8, -7 if roomy else -5, -1) / 2), sigma)
    # The weakest useful ridge falls with the noise, which is at most 1 on this scale.
    weakest = min(0.1 * sigma**2 / rows, 0.01)
    return Ladder(kind, np.geomspace(100, weakest, 2 + int(np.log(100 / weakest) / np.log(2))))


def solve(pooled: Moments, penalty: Penalty, exact: bool = True) -> Vector:
    """Minimise half the weighted sum of squares plus the penalty."""
    if not penalty.lasso.any():
        return gram_ridge_path(pooled.gram, pooled.cross, np.ones(1), penalty.ridge)[0]
    gram, approach = pooled.gram + np.diag(penalty.ridge), np.array([8.0, 4.0, 2.0, 1.0])
    tolerance = TIGHT if exact else LOOSE
    return gram_lasso_path(gram, pooled.cross, approach, penalty.lasso, tolerance)[-1]
