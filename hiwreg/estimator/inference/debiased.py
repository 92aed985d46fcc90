"""The reference where the target has no room for least squares. It still uses the target alone.

A core of columns is fitted freely, and the other slopes are random with one common variance.
Each of those others is then freed in turn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.inference.reference import Reference
from hiwreg.estimator.inference.sandwich import LeastSquares, inflations
from hiwreg.estimator.narrowing import MOST_COLUMNS
from hiwreg.estimator.problem import Estimate, Problem

#: The core has at most this many columns for each target row.
CORE_SHARE = 1 / 3
#: The ratios that are weighed: the variance that the other columns explain, over the noise's.
RATIOS = np.r_[0.0, np.geomspace(0.03, 30, 16)]


@dataclass(frozen=True)
class Debiased:
    #: For slopes, each of which is freed; and for mean responses, which would be useless if so.
    slopes: Reference
    means: Reference
    noise: float
    df: int
    #: The slopes that the core's columns leave nothing of.
    unknown: Mask


def core_columns(problem: Problem, slopes: Vector) -> Index:
    """The unpenalised columns and, if the fit is sparse, those that it keeps; largest first."""
    sizes = np.where(problem.factors == 0, np.inf, np.abs(slopes) * (not slopes.all()))
    most = min(np.count_nonzero(sizes), int(CORE_SHARE * len(problem.target.y)))
    return np.argsort(-sizes, kind="stable")[:most]


def debiased(problem: Problem, estimate: Estimate, cov_type: str) -> Debiased:
    target, core = problem.target, core_columns(problem, estimate.slopes)
    free = LeastSquares.of(np.c_[problem.intercept * target.constant, target.x[:, core]])
    rest, residuals = free.residuals(target.x), free.residuals(target.y)
    values, vectors = np.linalg.eigh(rest @ rest.T / problem.width - free.basis @ free.basis.T)
    values, vectors = np.maximum(values[-free.df :], 0), vectors[:, -free.df :]
    noise, signal = _variances(values, residuals @ vectors)
    # Picking the core flatters its residuals, and rows that were left out do not.
    least = estimate.error * free.df / len(residuals) * (len(core) > 0)
    noise += max(least - noise - signal * values.mean(), 0)

    whitener, each = vectors / np.sqrt(noise + signal * values), signal / problem.width
    whitened = whitener.T @ rest
    precisions, scores = (whitened**2).sum(axis=0), residuals @ whitener @ whitened
    others = np.ones(problem.width, bool)
    others[core] = False
    unknown = others & (precisions * noise < 1e-10 * len(residuals))
    others &= ~unknown
    precisions, scores = np.where(others, precisions, np.inf), scores * others

    shown = np.argsort(-np.abs(estimate.slopes), kind="stable")
    shown = shown[others[shown]][:MOST_COLUMNS]
    loadings = free.solver @ target.x * others
    through, gram = loadings @ whitened.T, whitened[:, shown].T @ whitened[:, shown]
    own = noise * free.solver @ free.solver.T + each * loadings @ loadings.T
    own -= each**2 * through @ through.T
    cross = each**2 * through @ whitened[:, shown] - each * loadings[:, shown]
    level = free.solver @ target.y - loadings @ (each * scores)
    weights = np.c_[free.solver[0], whitener @ whitened]
    weights[:, 1 + core] = free.solver[1:].T
    inflation = np.maximum(inflations(weights, residuals, target, cov_type), 1)

    def reference(slopes: Vector, between: Matrix, variances: Vector) -> Reference:
        block, estimates = np.r_[0, 1 + core, 1 + shown], np.r_[0, slopes]
        estimates[block[: len(level)]] = level
        variances = np.r_[0, variances * others] * inflation
        variances[block] = 0
        spread = np.sqrt(inflation[block])
        covariance = np.block([[own, cross], [cross.T, between]]) * spread * spread[:, None]
        null_space = free.null_space[np.abs(free.null_space[:, 1:]).sum(axis=1) > 1e-9]
        null_space = np.c_[null_space, np.zeros((len(null_space), len(shown)))]
        null_space[:, 0] = 0
        return Reference(
            estimates - np.r_[0, estimate.slopes], block, covariance, variances, null_space
        )

    prior, inverse = each * np.eye(len(shown)), 1 / precisions[shown]
    freed = prior + gram * (np.outer(inverse, inverse) - each * (inverse + inverse[:, None]))
    unexplained = each - each**2 * np.where(others, precisions, 0)
    return Debiased(
        reference(scores / precisions, freed, np.maximum(1 / precisions - each, 0)),
        reference(each * scores, prior - each**2 * gram, np.maximum(unexplained, 0)),
        noise,
        free.df,
        unknown,
    )


def _variances(values: Vector, scores: Vector) -> tuple[float, float]:
    """Of the noise and of the other columns together: means over `RATIOS`, by likelihood."""
    totals = 1 + RATIOS[:, None] * values
    noise = np.maximum((scores**2 / totals).mean(axis=1), 1e-30)
    log_likelihood = -(len(values) * np.log(noise) + np.log(totals).sum(axis=1)) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    return float(np.average(noise, 0, weights)), float(np.average(RATIOS * noise, 0, weights))
