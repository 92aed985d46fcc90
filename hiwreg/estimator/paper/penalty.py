"""The weighted, penalised fit, along a path of λ or at one penalty."""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.paper.moments import Moments
from hiwreg.solvers.linear_algebra import inverse
from hiwreg.solvers.paths import gram_lasso, gram_lasso_path, gram_ridge_path


@dataclass(frozen=True)
class PenaltyPath:
    """Decreasing strengths of one kind of penalty, comparable across folds and candidates.

    With N the total weight of the rows, the objective is RSS / 2N plus λ Σ factors_j |β_j| for
    the lasso, or ½λ Σ factors_j β_j² for ridge. λ is common to all slopes, as the paper allows:
    scaled by √N_j, it would be lightest on rarely observed slopes, most of which are null.
    """

    kind: str
    steps: Vector
    #: Without σ, a step is λ itself. With it, a lasso step counts standard errors of the
    #: score (λ = step · σ / √N), and a ridge step counts rows (λ = step / N).
    sigma: float | None = None

    def lam(self, step: Vector | float, total_weight: float) -> Vector:
        if self.sigma is None:
            return np.asarray(step)
        return np.asarray(step) * (
            self.sigma / np.sqrt(total_weight) if self.kind == "lasso" else 1 / total_weight
        )

    def path(self, pooled: Moments, factors: Vector) -> Matrix:
        """The fit at every step, one in each row."""
        lambdas = self.lam(self.steps, pooled.total_weight)
        profile = pooled.total_weight * factors
        if self.kind == "lasso":
            return gram_lasso_path(pooled.gram, pooled.cross, lambdas, profile)
        return gram_ridge_path(pooled.gram, pooled.cross, lambdas, profile)

    def fit(self, step: float, pooled: Moments, factors: Vector) -> Vector:
        """The fit at one step, to a standard fit to report."""
        amounts = self.lam(step, pooled.total_weight) * pooled.total_weight * factors
        if self.kind == "lasso" and amounts.any():
            return gram_lasso(pooled.gram, pooled.cross, amounts)
        return gram_ridge_path(pooled.gram, pooled.cross, np.ones(1), amounts)[0]

    def df(
        self, step: float, pooled: Moments, factors: Vector, slopes: Vector, part: Moments
    ) -> float:
        """The degrees of freedom that the fit at this step spends on a part of the pooled rows."""
        amounts = self.lam(step, pooled.total_weight) * pooled.total_weight * factors
        free = np.flatnonzero(slopes) if self.kind == "lasso" else np.arange(len(slopes))
        block = np.ix_(free, free)
        ridge = amounts[free] * (self.kind == "ridge")
        return float(np.vdot(part.gram[block], inverse(pooled.gram[block], ridge)))


def penalty_path(
    kind: str, sigma: float, rows: int, width: int, lambdas: tuple[float, ...] = ()
) -> PenaltyPath:
    """The user's grid of λ, or one that suits a target of this shape and noise."""
    if kind == "none":
        return PenaltyPath(kind, np.zeros(1))
    if lambdas:
        return PenaltyPath(kind, np.array(lambdas))
    if kind == "lasso":
        return PenaltyPath(
            kind, 2.0 ** (np.arange(8, -7 if rows > 2 * width else -5, -1) / 2), sigma
        )
    # If the slopes share a unit variance, the best ridge is at least σ²p rows. Weaker ones
    # serve only near-collinear designs, and get few steps.
    usual = min(sigma, 1.0) ** 2 * width
    steps = usual * 2.0 ** np.arange(int(np.log2(50 * max(rows, width) / usual)), -3, -1)
    return PenaltyPath(kind, np.r_[steps, usual / np.array([15, 300])], sigma)
