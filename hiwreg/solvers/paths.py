"""Lasso, ridge and logistic fits with absolute penalties, from rows or from a Gram matrix."""

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import NotConverged
from hiwreg.solvers import bindings
from hiwreg.solvers.linear_algebra import PIVOT_TOLERANCE, gram_tolerance, principal_axes

#: glmnet thresholds: enough to rank candidates, and enough to report.
LOOSE, TIGHT = 1e-7, 1e-16

#: A short path down to the wanted penalty, since glmnet is surest from warm starts.
_APPROACH = np.array([8.0, 4.0, 2.0, 1.0])


def lasso_path(
    x: Matrix, y: Vector, lambdas: Vector, factors: Vector, tolerance: float = LOOSE
) -> Matrix:
    """Minimise ½‖y − xβ‖² + λ Σ factors_j |β_j|, one row for each λ of a decreasing path.

    From the first λ at which glmnet does not converge, the rows are NaN.
    """
    _check(x, y, lambdas, factors)
    path = np.zeros((len(lambdas), x.shape[1]))
    if not (x.any() and y.any()):
        return path
    if not factors.any():
        return path + np.linalg.lstsq(x, y)[0]
    # glmnet drops constant columns, even without an intercept. A zero row leaves none.
    x, y = np.vstack([x, np.zeros(x.shape[1])]), np.append(y, 0.0)
    scaled = lambdas * factors.mean() / len(y)
    slopes = bindings.installed()(bindings.Request(x, y, scaled, factors, tolerance))[1]
    path[: len(slopes)] = slopes
    path[len(slopes) :] = np.nan
    return path


def converged(path: Matrix) -> Matrix:
    """The part of a path that glmnet finished, or the null fit if that is none of it."""
    finished = path[~np.isnan(path).any(axis=1)]
    return finished if len(finished) else np.zeros((1, path.shape[1]))


def gram_lasso_path(
    gram: Matrix, cross: Vector, lambdas: Vector, factors: Vector, tolerance: float = LOOSE
) -> Matrix:
    """`lasso_path` from xᵀx and xᵀy."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.diagonal().max(initial=1e-200)))
    root, y = square_root(gram, cross)
    return lasso_path(root / scale, y, lambdas, factors / scale, tolerance) / scale


def square_root(gram: Matrix, cross: Vector) -> tuple[Matrix, Vector]:
    """As few rows x and y as have this xᵀx and xᵀy, from a pivoted Cholesky factor."""
    from scipy.linalg import lapack

    if not gram.diagonal().max(initial=0) > 0:
        return np.zeros((0, len(cross))), np.zeros(0)
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.diagonal().max()))
    root, pivots, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=PIVOT_TOLERANCE)
    root = np.triu(root[:rank])
    order = pivots - 1
    y = lapack.dtrtrs(root[:, :rank], (cross / scale)[order[:rank]], trans=1)[0]
    # Back in the caller's order: rounding decides the pivots, and must not steer the descent.
    return root[:, np.argsort(order)] * scale, y


def gram_lasso(gram: Matrix, cross: Vector, penalties: Vector) -> Vector:
    """Minimise ½βᵀ gram β − crossᵀβ + Σ penalties_j |β_j|, to a standard fit to report.

    Coordinate descent crawls along near-collinear columns, but soon finds the signs. Given
    those, the solution is a linear system, and the optimality conditions can confirm it.
    """
    for tolerance in (LOOSE, TIGHT):
        slopes = gram_lasso_path(gram, cross, _APPROACH, penalties, tolerance)[-1]
        if np.isnan(slopes).any():
            break
        if (exact := _with_signs(gram, cross, penalties, np.sign(slopes))) is not None:
            return exact
        if tolerance == TIGHT:
            return slopes
    raise NotConverged(
        "The lasso did not converge: its penalty is too small for columns that are this nearly "
        "collinear. Raise Control(lam=), remove such columns, or use penalty='ridge' or 'none'."
    )


def _with_signs(gram: Matrix, cross: Vector, penalties: Vector, signs: Vector) -> Vector | None:
    """The lasso's solution if it has these signs, and else None."""
    active = signs != 0
    slopes = np.zeros(len(cross))
    block, wanted = gram[np.ix_(active, active)], (cross - penalties * signs)[active]
    slopes[active] = np.linalg.lstsq(block, wanted)[0]
    score = cross - gram @ slopes
    slack = 1e-10 * np.abs(cross).max()
    excess = np.where(
        slopes != 0, np.abs(score - penalties * np.sign(slopes)), np.abs(score) - penalties
    )
    return slopes if (excess <= slack + 1e-7 * penalties).all() else None


def gram_ridge_path(gram: Matrix, cross: Vector, lambdas: Vector, factors: Vector) -> Matrix:
    """Minimise ½‖y − xβ‖² + ½λ Σ factors_j β_j². λ = 0 gives the shortest least squares fit."""
    free = factors == 0
    if free.any():
        held = ~free
        block = gram[np.ix_(free, free)]
        inverse = np.linalg.pinv(block, rcond=gram_tolerance(len(block)), hermitian=True)
        link = gram[np.ix_(free, held)]
        path = np.zeros((len(lambdas), len(cross)))
        path[:, held] = gram_ridge_path(
            gram[np.ix_(held, held)] - link.T @ inverse @ link,
            cross[held] - link.T @ inverse @ cross[free],
            lambdas,
            factors[held],
        )
        path[:, free] = (cross[free] - path[:, held] @ link.T) @ inverse
        return path
    scale = np.sqrt(factors)
    values, vectors = principal_axes(gram / scale / scale[:, None])
    return ((cross / scale) @ vectors / (values + lambdas[:, None])) @ vectors.T / scale


def logistic(x: Matrix, labels: Vector, penalty: float, lasso: bool) -> tuple[float, Vector]:
    """Intercept and slopes for mean log-loss + penalty · (‖β‖₁ if lasso, else ½‖β‖²)."""
    lambdas = np.array([penalty])
    factors = np.ones(x.shape[1])
    _check(x, labels, lambdas, factors)
    share = labels.mean()
    if not 0 < share < 1:
        raise ValueError("A logistic fit needs both classes.")
    if (x != x[0]).any():
        request = bindings.Request(x, labels, lambdas, factors, 1e-10, True, float(lasso))
        intercepts, slopes = bindings.installed()(request)
        if len(slopes):
            return float(intercepts[0]), slopes[0]
    return float(np.log(share / (1 - share))), np.zeros(x.shape[1])


def _check(x: Matrix, y: Vector, lambdas: Vector, factors: Vector) -> None:
    """Refuse what glmnet would answer wrongly, or crash on."""
    if x.shape != (len(y), len(factors)):
        raise ValueError("The design, the response and the penalty factors differ in shape.")
    if not np.isfinite(x.sum() + y.sum() + lambdas.sum() + factors.sum()):
        raise ValueError("glmnet needs finite input.")
    if factors.min(initial=0) < 0 or lambdas[-1] < 0 or (lambdas[1:] > lambdas[:-1]).any():
        raise ValueError("Penalties must be non-negative, and the path decreasing.")
