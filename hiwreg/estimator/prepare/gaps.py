"""Fills scattered gaps in a source's covariates by projection on each row's other columns."""

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.solvers.factor_covariance import FactorCovariance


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
    # Gaps start at the mean, which weakens the covariances. More passes mend that where it matters.
    for _ in range(3 if gaps.mean(axis=0).max() > 0.1 else 1):
        _project_gaps(z, gaps)
    complete = np.where(gaps, means + z * spreads, x)
    return complete - complete.mean(axis=0) * centred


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
    pulls = covariance.precision_times(z)
    shifts = covariance.conditional_times(gaps, pulls)
    # By Sherman and Morrison's formula, taking a row out of the covariance only scales its shift.
    z -= shifts / (1 - np.einsum("ij,ij->i", pulls, z - shifts))[:, None]
