"""Decompositions and inverses, with the one cut-off for rank."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector

#: A direction is rounding if it is shorter than this share of the longest. R's `lm` has the same.
RANK_TOLERANCE = 1e-7
#: The exception is a pivoted Cholesky factor. It is also given differences of information
#: matrices, whose rounding that cut-off would take for directions.
PIVOT_TOLERANCE = 1e-11


def gram_tolerance(size: int) -> float:
    """The cut-off for the rank of a Gram matrix, which holds squares and sums of `size` terms."""
    return size * RANK_TOLERANCE**2


def principal_axes(gram: Matrix) -> tuple[Vector, Matrix]:
    """The eigenvalues and eigenvectors, without the null space."""
    values, vectors = np.linalg.eigh(gram)
    return values[kept := is_principal(values)], vectors[:, kept]


def is_principal(values: Matrix) -> Mask:
    """The eigenvalues of a Gram matrix, along the last axis, that are not rounding."""
    return values > gram_tolerance(values.shape[-1]) * values.max(axis=-1, keepdims=True, initial=0)


def dependent_columns(x: Matrix) -> Mask:
    """The columns that earlier ones explain exactly, as R's `lm` finds them."""
    rows, width = x.shape
    basis = np.empty((min(rows, width), rows))
    rank = 0
    dependent = np.ones(width, bool)
    for j in np.flatnonzero(x.any(axis=0)).tolist():
        if rank == len(basis):
            break
        rest = x[:, j]
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - (basis[:rank] @ rest) @ basis[:rank]
        if (size := np.linalg.norm(rest)) > RANK_TOLERANCE * np.linalg.norm(x[:, j]):
            basis[rank] = rest / size
            dependent[j] = False
            rank += 1
    return dependent


@dataclass(frozen=True)
class Decomposition:
    """x = basis · diag(values) · directions, without its null space."""

    basis: Matrix
    values: Vector
    directions: Matrix

    @classmethod
    def of(cls, x: Matrix) -> Self:
        basis, values, directions = np.linalg.svd(x, full_matrices=False)
        kept = values > RANK_TOLERANCE * values.max(initial=0)
        return cls(basis[:, kept], values[kept], directions[kept])

    @property
    def collinear(self) -> Mask:
        return (self.directions**2).sum(axis=0) < 1 - RANK_TOLERANCE

    @property
    def leverages(self) -> Vector:
        return (self.basis**2).sum(axis=1)

    @property
    def null_space(self) -> Matrix:
        """Rows that span the combinations of slopes that x cannot estimate."""
        rank, width = self.directions.shape
        if rank == width:
            return np.zeros((0, width))
        return np.linalg.qr(self.directions.T, mode="complete")[0][:, rank:].T

    @property
    def solver(self) -> Matrix:
        """The matrix that turns a response into its slopes."""
        return (self.directions.T / self.values) @ self.basis.T

    @property
    def residual_df(self) -> int:
        return len(self.basis) - len(self.values)

    def residuals(self, y: Matrix) -> Matrix:
        return y - self.basis @ (self.basis.T @ y)


def cholesky(gram: Matrix, ridge: Vector) -> Matrix:
    """The lower factor. The diagonal is raised by as little as will outweigh rounding."""
    from scipy.linalg import lapack

    if not len(gram):
        return gram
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


def ridge_slopes(x: Matrix, y: Vector) -> Vector:
    """The slopes of a ridge fit that suits an R² of a half. Several responses are given as rows."""
    rows, width = x.shape
    ridge = np.einsum("ij,ij->", x, x) / rows + 1e-9
    if width > rows:
        return y @ inverse(x @ x.T, np.full(rows, ridge)) @ x
    return y @ x @ inverse(x.T @ x, np.full(width, ridge))


def ridge_fit(x: Matrix, y: Vector) -> Vector:
    """The fitted values of `ridge_slopes`."""
    return x @ ridge_slopes(x, y)


def sandwich(change: Matrix, covariance: Matrix) -> Matrix:
    """T C Tᵀ, the covariance of T z if z has the covariance C. A diagonal T takes no product."""
    diagonal = change.diagonal()
    if change.shape == covariance.shape and np.count_nonzero(change) == np.count_nonzero(diagonal):
        return covariance * diagonal * diagonal[:, None]
    return change @ covariance @ change.T
