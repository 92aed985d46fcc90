"""The default's working matrix B, from the covariates alone."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.projection import Covariances, covariances, needs_working, repaired
from hiwreg.estimator.problem import Problem

#: The prior of a correlation, on Fisher's scale, is a mixture of normals with these variances.
VARIANCES = np.r_[0.0, np.geomspace(1e-3, 1, 7)]
#: Its shares are fitted by this many steps of EM.
_EM_STEPS = 100
#: B keeps at least this much of the identity, so that it can always be inverted.
_LEAST_RIDGE = 1e-3


def working_matrix(problem: Problem, rho: tuple[float, float] | None) -> Matrix:
    """The user's own B; the paper's, at the user's ρ; or else the shrunk pooled correlations."""
    if problem.working is not None:
        return problem.working
    if not needs_working(problem):
        return np.eye(problem.width)
    pooled = covariances(problem.target, problem.sources, unit=True)
    return shrunk_correlations(pooled) if rho is None else pooled.fused(rho)


def shrunk_correlations(pooled: Covariances) -> Matrix:
    """Each correlation's posterior mean, plus a ridge as large as the noise that is left in them.

    Their prior is learnt from all of them: weak ones vanish among columns that are mostly
    independent, and stay among columns that are mostly correlated.
    """
    width = len(pooled.entrywise)
    pairs = np.triu_indices(width, 1)
    correlations, errors = pooled.entrywise[pairs], 1 / np.maximum(pooled.counts[pairs] - 3, 1)
    totals = errors[:, None] + VARIANCES
    scores = np.arctanh(np.clip(correlations, -0.999, 0.999))
    densities = np.exp(-(scores[:, None] ** 2) / (2 * totals)) / np.sqrt(totals)
    shares = _mixture_shares(densities)
    kept = (densities / totals) @ (shares * VARIANCES) / (densities @ shares)
    upper = np.zeros((width, width))
    upper[pairs] = kept * correlations
    noise = np.sqrt(2 * (kept**2 @ errors) / width)
    return repaired(upper + upper.T + np.eye(width)) + (noise + _LEAST_RIDGE) * np.eye(width)


def _mixture_shares(densities: Matrix) -> Vector:
    """By EM, with a tenth of an observation given to each part."""
    count, parts = densities.shape
    shares = np.full(parts, 1 / parts)
    for _ in range(_EM_STEPS):
        shares = (shares * ((1 / (densities @ shares)) @ densities) + 0.1) / (count + 0.1 * parts)
    return shares
