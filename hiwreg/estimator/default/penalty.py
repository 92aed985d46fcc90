"""The last step: one penalised fit to the target's rows and to the sources' information."""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.learning import Variances
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.priors import Prior, Shrinkage
from hiwreg.estimator.problem import Estimate
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.solvers.linear_algebra import inverse
from hiwreg.solvers.paths import gram_lasso, square_root


def learnt_fit(rows: Domain, levels: AllLevels, state: Variances, penalty: str) -> Estimate:
    """Under the learnt penalty. `auto` is sparse only where least squares is impossible."""
    kappa = state.slope_penalties
    if (shrinkage := kappa.shrinkage) is None:  # the ridge was chosen, and not learnt
        return fixed_fit(rows, state, "ridge", kappa.ridge * state.noise)
    extended = levels.extended_domain(rows)
    total = extended.quadratic() / state.noise + state.from_sources
    if penalty == "lasso":
        slopes = _adaptive_lasso(total, shrinkage, kappa.prior)
    elif penalty == "auto" and _is_sparse(rows, shrinkage, kappa.prior):
        penalty = "lasso + ridge"
        slopes = _elastic_net(total, shrinkage, kappa.prior)
    else:
        penalty = "ridge"
        slopes = total.posterior(kappa.ridge).mean
    # The learnt penalties follow the target's rows too, and the local ridge allows for that.
    leverages = _leverages(extended.x, total.information, shrinkage.local_ridge) / state.noise
    return _estimate(rows, levels.contrasts(slopes), penalty, leverages)


def fixed_fit(rows: Domain, state: Variances, penalty: str, amounts: Vector) -> Estimate:
    """With these amounts of the penalty on each slope, beside half the residual sum of squares."""
    sources = state.from_sources.leading(rows.width) * state.noise
    total = rows.quadratic() + sources
    if penalty == "lasso" and amounts.any():
        slopes = gram_lasso(total.information, total.score, amounts)
        active = slopes != 0
        gram = total.information[np.ix_(active, active)]
        leverages = _leverages(rows.x[:, active], gram, np.zeros(len(gram)))
    else:
        # From rows and not from their Gram matrix, which would square its condition number.
        root, response = square_root(sources.information + np.diag(amounts), sources.score)
        slopes = np.linalg.lstsq(np.vstack([rows.x, root]), np.r_[rows.y, response])[0]
        leverages = _leverages(rows.x, total.information, amounts)
    return _estimate(rows, slopes, penalty, leverages)


def _estimate(rows: Domain, slopes: Vector, penalty: str, leverages: Vector) -> Estimate:
    error = leave_one_out(rows, rows.y - rows.x @ slopes, leverages)
    return Estimate(slopes=slopes, penalty=penalty, cv_error=float(error))


def _null_parts(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, float, float]:
    """Each slope's probability of being null; and Σβ² in the null parts, and in the others."""
    kept = shrinkage.kept
    chances = shrinkage.probabilities
    squares = kept**2 * shrinkage.estimates[:, None] ** 2 + kept / shrinkage.precisions[:, None]
    squares *= chances * prior.factors[:, None]
    null = kept < HYPER.null_share
    return (chances * null).sum(axis=1), float(squares[null].sum()), float(squares[~null].sum())


def _is_sparse(rows: Domain, shrinkage: Shrinkage, prior: Prior) -> bool:
    if prior.screened or rows.residual_df > 0:
        return bool(prior.screened)
    null, small, large = _null_parts(shrinkage, prior)
    of_squares, of_rows = HYPER.sparse_shares
    few = ((null < 0.5) & (prior.factors > 0)).sum() < of_rows * len(rows.y)
    return bool(few and small < of_squares * (small + large))


def _sparse_penalties(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, Vector]:
    """λ_j, the universal threshold times the probability of being null; and the slab's ridge."""
    null, _, large = _null_parts(shrinkage, prior)
    universal = np.sqrt(2 * np.log(max(len(null) + prior.screened, 2)) * shrinkage.precisions)
    count = (1 - null)[prior.factors > 0].sum()
    slab = count / large if min(count, large) > 1e-12 else 0.0
    return universal * null * prior.factors, slab * prior.factors


def _adaptive_lasso(total: Quadratic, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """No slope's λ is under that of a Laplace prior as wide as the slab."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    return gram_lasso(total.information, total.score, np.maximum(lasso, np.sqrt(2 * ridge)))


def _elastic_net(total: Quadratic, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """The penalised slopes are then scaled, by one factor, to the size that the slab gives them."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    slopes = gram_lasso(
        total.information + np.diag(HYPER.grouping_ridge * ridge), total.score, lasso
    )
    free = prior.factors == 0
    directions = np.column_stack([np.where(free, 0, slopes), np.eye(len(slopes))[:, free]])
    gram = directions.T @ (total.information + np.diag(ridge)) @ directions
    return directions @ np.linalg.lstsq(gram, total.score @ directions)[0]


def _leverages(x: Matrix, gram: Matrix, ridge: Vector) -> Vector:
    return ((x @ inverse(gram, ridge)) * x).sum(axis=1)
