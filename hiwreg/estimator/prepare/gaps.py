"""Fills the gaps in a source's covariates by projection on each row's other columns."""

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.solvers.factor_covariance import FactorCovariance
from hiwreg.solvers.linear_algebra import ridge_slopes

#: Columns with over this share of gaps start at a regression. So many patterns of gaps get one.
_MANY_GAPS = 0.3
_MOST_PATTERNS = 30


def present_means(x: Matrix, weights: Vector | None = None) -> Vector:
    """The means along the first axis, of the values that are there; 0 where there is none."""
    if not (gaps := np.isnan(x)).any():
        return x.mean(axis=0) if weights is None else weights @ x / weights.sum()
    weights = np.ones(len(x)) if weights is None else weights
    totals = np.tensordot(weights, np.where(gaps, 0.0, x), 1)
    return totals / np.maximum(np.tensordot(weights, ~gaps, 1), 1e-300)


def filled(x: Matrix, centred: bool) -> Matrix:
    """The rows with each gap at its expectation, under the shrunk covariance of the other rows."""
    gaps = np.isnan(x)
    if not gaps.any():
        return x
    counts = np.maximum((~gaps).sum(axis=0), 1)
    means = present_means(x)
    z = np.where(gaps, 0.0, x - means)
    spreads = np.sqrt((z**2).sum(axis=0) / counts)
    z /= np.where(spreads > 0, spreads, 1.0)
    # Gaps start at the mean, which weakens the covariances. More passes mend that where it matters,
    # but each mends only the share of the rows that have the column.
    _start_at_regressions(z, gaps)
    for _ in range(3 if gaps.mean(axis=0).max() > 0.1 else 1):
        _project_gaps(z, gaps)
    complete = np.where(gaps, means + z * spreads, x)
    return complete - complete.mean(axis=0) * centred


def _start_at_regressions(z: Matrix, gaps: Mask) -> None:
    """Fill in place the columns with many gaps, by ridge regression in the rows that have them.

    Columns with the same gaps, as a factor's have, are regressed together on the others.
    """
    shares = gaps.mean(axis=0)
    patterns: dict[bytes, list[int]] = {}
    for j in np.flatnonzero((shares > _MANY_GAPS) & (shares < 1)).tolist():
        patterns.setdefault(gaps[:, j].tobytes(), []).append(j)
    for columns in sorted(patterns.values(), key=lambda each: shares[each[0]])[-_MOST_PATTERNS:]:
        rows, others = gaps[:, columns[0]], np.delete(z, columns, axis=1)
        others -= others[~rows].mean(axis=0)
        slopes = ridge_slopes(others[~rows], z[:, columns][~rows].T)
        z[np.flatnonzero(rows)[:, None], columns] = others[rows] @ slopes.T


def _shrunk_covariance(z: Matrix) -> FactorCovariance:
    """The rows' cross-products, plus a ridge."""
    rows, width = z.shape
    loadings = z.T
    if width <= rows:
        values, vectors = np.linalg.eigh(z.T @ z)
        loadings = vectors * np.sqrt(np.maximum(values, 0))
    return FactorCovariance(loadings, np.full(width, max(width, 0.001 * rows)))


def _project_gaps(z: Matrix, gaps: Mask) -> None:
    """Fill each gap from the rest of its row, once and in place."""
    covariance = _shrunk_covariance(z)
    scores = covariance.precision_times(z)
    shifts = covariance.conditional_times(gaps, scores)
    # By Sherman and Morrison's formula, taking a row out of the covariance only scales its shift.
    z -= shifts / (1 - np.einsum("ij,ij->i", scores, z - shifts))[:, None]
