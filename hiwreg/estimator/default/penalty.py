"""The last step: one penalised fit to the target and to what the sources lend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.learning import Learnt
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.posterior import Information
from hiwreg.estimator.default.priors import Prior, Shrinkage
from hiwreg.estimator.linearising import losses
from hiwreg.estimator.problem import Problem
from hiwreg.solvers.paths import gram_lasso, square_root
from hiwreg.solvers.symmetric import inverse

#: A part of the prior is null if it would keep under this share of a slope's estimate.
NULL = 0.25
#: A fit is sparse if the null parts hold under the first share of Σβ², and the others hold
#: fewer slopes than the second share of the target's rows.
SPARSE = 0.25, 0.25
#: A sparse fit's ridge is this many times the slab's. With the shrinkage then undone, it only
#: evens out the slopes of correlated columns, where the lasso would pick one of them.
GROUPING = 15.0


@dataclass(frozen=True)
class Solution:
    slopes: Vector
    penalty: str
    #: The mean squared error, or deviance, of leaving out one target row at a time.
    error: float
    converged: bool = True


def solution(problem: Problem, levels: AllLevels, learnt: Learnt, penalty: str) -> Solution:
    """The fit under the learnt penalty. `auto` is sparse only where the target has no room."""
    total = learnt.own + learnt.lent
    prior, shrinkage = learnt.kappa.prior, learnt.kappa.shrinkage
    if shrinkage is None:  # the ridge was chosen, and not learnt
        lam = learnt.kappa.ridge[0] * learnt.noise / problem.factors[0]
        return fixed_solution(problem, learnt, "ridge", lam, 1.0)
    if penalty == "lasso":
        slopes = _adaptive_lasso(total, shrinkage, prior)
    elif penalty == "auto" and _is_sparse(problem, shrinkage, prior):
        slopes, penalty = _elastic_net(total, shrinkage, prior), "lasso + ridge"
    else:
        slopes, penalty = total.normal(learnt.kappa.ridge).mean, "ridge"
    # The learnt penalties follow the target's rows too, and the local ridge allows for that.
    x = levels.extended(problem.target.x)
    leverages = _leverages(x, total.matrix, shrinkage.local_ridge) / learnt.noise
    slopes = levels.contrasts(slopes)
    return Solution(slopes, penalty, _leave_one_out(problem, slopes, leverages))


def fixed_solution(
    problem: Problem, learnt: Learnt, penalty: str, lam: float, total_weight: float
) -> Solution:
    """No penalty, or the user's λ on glmnet's scale, where the rows weigh `total_weight`."""
    x, y, lent = problem.target.x, problem.target.y, learnt.lent.leading(problem.width)
    lent_gram, lent_cross = learnt.noise * lent.matrix, learnt.noise * lent.vector
    gram, amounts = x.T @ x + lent_gram, lam * total_weight * problem.factors
    ridge: Vector
    if penalty == "lasso" and amounts.any():
        slopes = gram_lasso(gram, y @ x + lent_cross, amounts)
        active, ridge = slopes != 0, np.zeros(problem.width)
    else:
        # From rows and not from their Gram matrix, which would square its condition number.
        root, response = square_root(lent_gram + np.diag(amounts), lent_cross)
        slopes = np.linalg.lstsq(np.vstack([x, root]), np.r_[y, response])[0]
        active, ridge = np.ones(problem.width, bool), amounts
    leverages = _leverages(x[:, active], gram[np.ix_(active, active)], ridge[active])
    return Solution(slopes, penalty, _leave_one_out(problem, slopes, leverages))


def _null_parts(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, float, float]:
    """Each slope's probability of being null; and Σβ² in the null parts, and in the others."""
    kept, chances = shrinkage.kept, shrinkage.probabilities
    squares = kept**2 * shrinkage.estimates[:, None] ** 2 + kept / shrinkage.precisions[:, None]
    squares *= chances * prior.factors[:, None]
    null = kept < NULL
    return (chances * null).sum(axis=1), float(squares[null].sum()), float(squares[~null].sum())


def _is_sparse(problem: Problem, shrinkage: Shrinkage, prior: Prior) -> bool:
    if prior.screened or problem.has_room:
        return bool(prior.screened)
    null, small, large = _null_parts(shrinkage, prior)
    few = ((null < 0.5) & (prior.factors > 0)).sum() < SPARSE[1] * len(problem.target.y)
    return bool(few and small < SPARSE[0] * (small + large))


def _sparse_penalties(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, Vector]:
    """λ_j, the universal threshold times the probability of being null; and the slab's ridge."""
    null, _, large = _null_parts(shrinkage, prior)
    universal = np.sqrt(2 * np.log(max(len(null) + prior.screened, 2)) * shrinkage.precisions)
    count = (1 - null)[prior.factors > 0].sum()
    slab = count / large if min(count, large) > 1e-12 else 0.0
    return universal * null * prior.factors, slab * prior.factors


def _adaptive_lasso(total: Information, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """No slope's λ is under that of a Laplace prior as wide as the slab."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    return gram_lasso(total.matrix, total.vector, np.maximum(lasso, np.sqrt(2 * ridge)))


def _elastic_net(total: Information, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """The penalised slopes are then scaled, by one factor, to the size that the slab gives them."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    slopes = gram_lasso(total.matrix + np.diag(GROUPING * ridge), total.vector, lasso)
    free = prior.factors == 0
    directions = np.column_stack([np.where(free, 0, slopes), np.eye(len(slopes))[:, free]])
    gram = directions.T @ (total.matrix + np.diag(ridge)) @ directions
    return directions @ np.linalg.lstsq(gram, total.vector @ directions)[0]


def _leverages(x: Matrix, gram: Matrix, ridge: Vector) -> Vector:
    return ((x @ inverse(gram, ridge)) * x).sum(axis=1)


def _leave_one_out(problem: Problem, slopes: Vector, leverages: Vector) -> float:
    """A row that nothing else can predict, such as the only one of its level, gets the mean."""
    target = problem.target
    left = 1 - leverages - problem.intercept * target.level_leverages
    residuals = (target.y - target.x @ slopes) / np.maximum(left, 1e-6)
    return float(np.mean(losses(target, np.where(left > 1e-6, residuals, target.y))))
