"""Cholesky factors, inverses and fits for a Gram matrix plus a ridge."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector


def cholesky(gram: Matrix, ridge: Vector) -> Matrix:
    """The lower factor. The diagonal is raised by as little as will outweigh rounding."""
    from scipy.linalg import lapack

    diagonal = np.maximum(gram.diagonal(), 0)
    size = diagonal + 1e-3 * (diagonal.mean() or 1.0)
    for jitter in (1e-13, 1e-10, 1e-7, 1e-4):
        matrix = np.array(gram.T, order="F")
        np.fill_diagonal(matrix, diagonal + jitter * size + ridge)
        factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("A Gram matrix is not positive semi-definite.")


def inverse(gram: Matrix, ridge: Vector) -> Matrix:
    from scipy.linalg import lapack

    if not len(gram):
        return gram
    lower = lapack.dpotri(cholesky(gram, ridge), lower=True, overwrite_c=True)[0]
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


def ridge_fit(x: Matrix, y: Vector) -> Vector:
    """The fitted values of a ridge that suits an R² of a half."""
    rows, width = x.shape
    ridge = np.vdot(x, x) / rows + 1e-9
    if width > rows:
        return y - ridge * inverse(x @ x.T, np.full(rows, ridge)) @ y
    return x @ (inverse(x.T @ x, np.full(width, ridge)) @ (y @ x))
