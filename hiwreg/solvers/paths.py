"""Lasso, ridge and logistic fits with absolute penalties, from rows or from a Gram matrix."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.solvers import bindings

#: glmnet thresholds: enough to rank candidates, and enough to report.
LOOSE, TIGHT = 1e-7, 1e-16

_RANK_TOLERANCE = 1e-11


def lasso_path(
    x: Matrix, y: Vector, lambdas: Vector, factors: Vector, tolerance: float = LOOSE
) -> Matrix:
    """Minimise ½‖y − xβ‖² + λ Σ factors_j |β_j|, one row for each λ of a decreasing path.

    Where glmnet does not converge, the rest of the path is retried at looser thresholds.
    """
    _check(x, y, lambdas, factors)
    path = np.zeros((len(lambdas), x.shape[1]))
    if not (x.any() and y.any()):
        return path
    if not factors.any():
        return path + np.linalg.lstsq(x, y)[0]
    # glmnet drops constant columns, even without an intercept. A zero row leaves none.
    x, y = np.vstack([x, np.zeros(x.shape[1])]), np.append(y, 0.0)
    scaled, done = lambdas * factors.mean() / len(y), 0
    while done < len(path):
        if tolerance > 1:
            raise RuntimeError("glmnet did not converge at any threshold.")
        slopes = bindings.installed()(bindings.Request(x, y, scaled, factors, tolerance))[1]
        path[done : len(slopes)] = slopes[done:]
        done, tolerance = max(done, len(slopes)), tolerance * 100
    return path


def gram_lasso_path(
    gram: Matrix, cross: Vector, lambdas: Vector, factors: Vector, tolerance: float = LOOSE
) -> Matrix:
    """`lasso_path` from xᵀx and xᵀy. A pivoted Cholesky factor stands in for the rows."""
    from scipy.linalg import lapack

    if not gram.any():
        return np.zeros((len(lambdas), len(cross)))
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-12 * gram.diagonal().max()))
    root, pivots, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=_RANK_TOLERANCE)
    root, order = np.triu(root[:rank]), pivots - 1
    y = lapack.dtrtrs(root[:, :rank], (cross / scale)[order[:rank]], trans=1)[0]
    # Back in the caller's order: rounding decides the pivots, and must not steer the descent.
    return lasso_path(root[:, np.argsort(order)], y, lambdas, factors / scale, tolerance) / scale


def gram_ridge_path(gram: Matrix, cross: Vector, lambdas: Vector, factors: Vector) -> Matrix:
    """Minimise ½‖y − xβ‖² + ½λ Σ factors_j β_j². λ = 0 gives the shortest least squares fit."""
    free = factors == 0
    if free.any():
        held = ~free
        inverse = np.linalg.pinv(gram[np.ix_(free, free)], rcond=_RANK_TOLERANCE, hermitian=True)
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
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    kept = values > 1e-14 * len(values) * values.max(initial=0)
    values, vectors = values[kept], vectors[:, kept]
    return ((cross / scale) @ vectors / (values + lambdas[:, None])) @ vectors.T / scale


def logistic(x: Matrix, labels: Vector, penalty: float, lasso: bool) -> tuple[float, Vector]:
    """Intercept and slopes for mean log-loss + penalty · (‖β‖₁ if lasso, else ½‖β‖²)."""
    lambdas, factors = np.array([penalty]), np.ones(x.shape[1])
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
