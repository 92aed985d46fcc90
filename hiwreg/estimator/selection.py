"""Row selection by R and M, and the effective sample sizes N_j that follow from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.borrowing.importance import Rows
from hiwreg.estimator.moments import moments
from hiwreg.estimator.problem import Domain, Problem

Bound = float | tuple[float, ...]


def select(rows: Rows, residual_bound: float, discrepancy_bound: float) -> Mask:
    """The set I_k: |y − xᵀGβ| ≤ R and |η| = |xᵀ(Gβ − θ)| ≤ M. R = 0 selects nothing."""
    close = np.abs(rows.y - rows.transferred) <= residual_bound
    agreed = np.abs(rows.transferred - rows.own) <= discrepancy_bound
    return close & agreed & (residual_bound > 0)


def bound_for(bound: Bound, source: int) -> float:
    """M_k, from one M for all sources or one for each."""
    return bound[source] if isinstance(bound, tuple) else bound


def bounds_label(residual_bound: float, discrepancy_bound: Bound) -> str:
    each = isinstance(discrepancy_bound, tuple)
    return f"R={residual_bound:g} M={'by source' if each else format(discrepancy_bound, 'g')}"


def imputed_squares(source: Domain, shares: Vector, projection: Matrix) -> Vector:
    """Σ over selected rows of each squared (imputed) covariate."""
    return ((moments(source, shares).gram @ projection) * projection).sum(axis=0)


def borrowed_sizes(
    width: int, sources: Sequence[Domain], shares: Sequence[Vector], projections: Sequence[Matrix]
) -> Matrix:
    """N_j^dir and N_j^imp, as two rows."""
    sizes = np.zeros((2, width))
    for source, share, projection in zip(sources, shares, projections, strict=True):
        kind = np.ones(width, int)
        kind[source.observed] = 0
        sizes[kind, np.arange(width)] += imputed_squares(source, share, projection)
    return np.maximum(sizes, 0)


def on_all_columns(
    sizes: Matrix, columns: Index, whole: Problem, shares: Sequence[Vector]
) -> Matrix:
    """`sizes` of the screened `columns`. Any other column counts the rows that observe it."""
    found = np.zeros((2, whole.width))
    if len(columns) < whole.width:
        for source, share in zip(whole.sources, shares, strict=True):
            found[0, source.observed] += np.einsum("i,ij,ij->j", share, source.x, source.x)
    found[:, columns] = sizes
    return found
