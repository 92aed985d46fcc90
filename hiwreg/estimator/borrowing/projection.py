"""Imputes absent columns: the working covariance B, and each source's projection G.

With o for the columns that a source has, G = B_oo⁻¹ B_o,all, so that X_o G is the best linear
prediction of all the columns. B is pooled over the data sets, entry by entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import Batch
from hiwreg.likelihood.domain import Domain


def project(working: Matrix, observed: Index) -> Matrix:
    """G = B[Θ, Θ]⁻¹ B[Θ, :], which maps a source's columns onto the target's."""
    absent = np.ones(len(working), bool)
    absent[observed] = False
    projection = np.zeros((len(observed), len(working)))
    projection[np.arange(len(observed)), observed] = 1.0
    if absent.any():
        rows = working[observed]
        projection[:, absent] = np.linalg.solve(rows[:, observed], rows[:, absent])
    return projection


def projections(problem: Problem, working: Matrix) -> list[Matrix]:
    """Each source's G: the user's own where there is one, and P_B elsewhere."""
    maps: dict[int, Matrix] = {}
    for batch in problem.batches:
        maps |= dict.fromkeys(batch.places.tolist(), project(working, batch.observed))
    return [problem.projections.get(k, maps[k]) for k in range(len(maps))]


def needs_working(problem: Problem) -> bool:
    """Whether the choice of ρ can change any projection."""
    return problem.working is None and any(
        len(source.observed) < problem.width and k not in problem.projections
        for k, source in enumerate(problem.sources)
    )


@dataclass(frozen=True)
class Covariances:
    """The target's Σ⁽⁰⁾, the entry-wise pooled Σᴬ, and the rows behind each entry of it."""

    target: Matrix
    entrywise: Matrix
    counts: Matrix

    @cached_property
    def pooled(self) -> Matrix:
        return repaired(self.entrywise)

    def fused(self, rho: tuple[float, float]) -> Matrix:
        """B = (1 − ρ₁ − ρ₂) I + ρ₁ Σ⁽⁰⁾ + ρ₂ Σᴬ."""
        pooled = self.pooled if rho[1] else self.entrywise
        return (1 - sum(rho)) * np.eye(len(pooled)) + rho[0] * self.target + rho[1] * pooled


def covariances(
    target: Domain, sources: Sequence[Batch], unit: bool = False, gaps: Mask | None = None
) -> Covariances:
    """Pool each entry over the domains that observe both of its covariates.

    With `unit`, correlations are pooled, so that a source in other units spoils no other's G.
    `gaps` marks the target's cells that hold 0 for want of a value.
    """
    target_gram = target.x.T @ target.x
    total = target_gram.copy()
    counts = np.full(total.shape, float(target.complete_nobs))
    if gaps is not None:
        present = 1.0 * ~gaps
        counts = np.maximum(present.T @ present, 1.0)
    if unit:  # a column that does not vary in the target has no correlations there
        varies = target_gram.diagonal() > 1e-18
        counts *= np.outer(varies, varies)
    for batch in (batch for batch in sources if batch.first.has_correlations):
        x, sizes = batch.each("covariates"), batch.each("nobs")
        present = np.ones((len(x), x.shape[2]))
        if unit:
            spreads = np.sqrt(np.einsum("kij,kij->kj", x, x) / sizes[:, None])
            present = 1.0 * (spreads > 1e-9)
            x = x * (present / np.maximum(spreads, 1e-9))[:, None]
        x = x.reshape(len(x) * x.shape[1], x.shape[2])
        block = np.ix_(batch.observed, batch.observed)
        total[block] += x.T @ x
        counts[block] += present.T * sizes @ present
    counts[counts == 0] = 1.0
    own = target_gram / target.complete_nobs
    return Covariances(target=own, entrywise=total / counts, counts=counts)


def repaired(matrix: Matrix) -> Matrix:
    """The nearest positive semi-definite matrix, rescaled to keep the diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    if values.min(initial=0) >= 0:
        return matrix
    nearest = (vectors * np.maximum(values, 0)) @ vectors.T
    scale = np.sqrt(matrix.diagonal() / np.maximum(nearest.diagonal(), 1e-300))
    return nearest * scale * scale[:, None]


@dataclass(frozen=True, kw_only=True)
class CorrelationPrior:
    """The prior on the correlations: on Fisher's scale, a mixture of normals that is learnt.

    Weak ones then vanish among columns that are mostly independent, and stay among columns that
    are mostly correlated.
    """

    variances: tuple[float, ...]
    #: B keeps at least this much of the identity, so that it can always be inverted.
    min_ridge: float

    def working_matrix(
        self, problem: Problem, rho: tuple[float, float] | None, learnt: Matrix | None = None
    ) -> Matrix:
        """The user's own B; the paper's, at the user's ρ; or else the shrunk correlations.

        Those need not be shrunk again if they are given as `learnt`.
        """
        if problem.working is not None:
            return problem.working
        if not needs_working(problem):
            return np.eye(problem.width)
        if rho is None and learnt is not None:
            return learnt
        pooled = covariances(problem.target, problem.batches, unit=True)
        return self.shrunk(pooled) if rho is None else pooled.fused(rho)

    def shrunk(self, pooled: Covariances, light: bool = False) -> Matrix:
        """The matrix of each correlation's posterior mean, plus a ridge for the noise left in them.

        A correlation from n rows has the variance 1 / (n − 3) on Fisher's scale. The ridge is of
        the order of the largest eigenvalue of that noise, or if it is `light`, the square of that.
        """
        width = len(pooled.entrywise)
        pairs = np.triu_indices(width, 1)
        correlations = pooled.entrywise[pairs]
        errors = 1 / np.maximum(pooled.counts[pairs] - 3, 1)
        totals = np.add.outer(self.variances, errors)
        scores = np.arctanh(np.clip(correlations, -0.999, 0.999))
        densities = np.exp(-(scores**2) / (2 * totals)) / np.sqrt(totals)
        parts, count = densities.shape
        shares, total = np.full(parts, 1 / parts), count + 0.1 * parts
        for _ in range(100):  # steps of EM, with a tenth of an observation given to each part
            shares = (shares * densities.dot(1 / shares.dot(densities)) + 0.1) / total
        kept = (shares * self.variances) @ (densities / totals) / (shares @ densities)
        upper = np.zeros((width, width))
        upper[pairs] = kept * correlations
        noise = np.sqrt(2 * (kept**2 @ errors) / max(width, 1))
        ridge = (min(noise, noise**2) if light else noise) + self.min_ridge
        return repaired(upper + upper.T + np.eye(width)) + ridge * np.eye(width)
