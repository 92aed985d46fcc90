"""The reference where the target has no room for least squares. It still uses the target alone.

A core of columns is fitted freely, and the other slopes are random with one common variance.
Each of those others is then freed in turn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import MOST_COLUMNS
from hiwreg.estimator.inference.reference import Reference
from hiwreg.estimator.inference.sandwich import LeastSquares, inflations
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
    model = _MixedModel(problem, estimate)
    each, precisions, shown = model.each, model.precisions, model.shown
    gram = model.whitened[:, shown].T @ model.whitened[:, shown]
    prior, inverse = each * np.eye(len(shown)), 1 / precisions[shown]
    freed = _Others(
        model.scores / precisions,
        prior + gram * (np.outer(inverse, inverse) - each * (inverse + inverse[:, None])),
        np.maximum(1 / precisions - each, 0),
    )
    posterior = _Others(
        each * model.scores,
        prior - each**2 * gram,
        np.maximum(each - each**2 * np.where(model.random, precisions, 0), 0),
    )
    slopes, means = model.references([freed, posterior], cov_type)
    return Debiased(slopes, means, model.noise, model.free.df, model.unknown)


@dataclass(frozen=True)
class _Others:
    """Estimates of the random slopes, the covariance of those shown, and the variance of each."""

    estimates: Vector
    covariance: Matrix
    variances: Vector


class _MixedModel:
    """The intercept and the core are fixed effects. Every other slope has variance `each`."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.target, self.reported = problem.target, estimate.slopes
        x, rows = self.target.x, len(self.target.y)
        self.core = core_columns(problem, estimate.slopes)
        self.free = LeastSquares.of(
            np.c_[problem.intercept * self.target.constant, x[:, self.core]]
        )
        rest, self.residuals = self.free.residuals(x), self.free.residuals(self.target.y)
        # The core's own directions get eigenvalue −1, which sets them apart.
        kernel = rest @ rest.T / problem.width - self.free.basis @ self.free.basis.T
        values, vectors = (part[..., -self.free.df :] for part in np.linalg.eigh(kernel))
        values = np.maximum(values, 0)
        noise, signal = _variances(values, self.residuals @ vectors, self.target.known_noise)
        # Picking the core flatters its residuals, and rows that were left out do not.
        least = estimate.error * self.free.df / rows * (len(self.core) > 0)
        least *= self.target.known_noise is None
        self.noise = max(noise, least - signal * values.mean(), self.target.least_noise)
        self.each = signal / problem.width

        self.whitener = vectors / np.sqrt(self.noise + signal * values)
        self.whitened = self.whitener.T @ rest
        precisions = (self.whitened**2).sum(axis=0)
        outside = ~np.isin(np.arange(problem.width), self.core)
        self.unknown = outside & (precisions * self.noise < 1e-10 * rows)
        self.random = outside & ~self.unknown
        self.precisions = np.where(self.random, precisions, np.inf)
        self.scores = self.residuals @ self.whitener @ self.whitened * self.random
        order = np.argsort(-np.abs(estimate.slopes), kind="stable")
        #: The random slopes whose covariances are kept.
        self.shown = order[self.random[order]][:MOST_COLUMNS]

    def references(self, views: list[_Others], cov_type: str) -> list[Reference]:
        """Generalised least squares for the fixed effects, beside each view of the others."""
        solver, each, shown = self.free.solver, self.each, self.shown
        loadings = solver @ self.target.x * self.random
        fixed = solver @ self.target.y - loadings @ (each * self.scores)
        through = each * loadings @ self.whitened.T
        own = self.noise * solver @ solver.T + each * loadings @ loadings.T - through @ through.T
        cross = each * (through @ self.whitened[:, shown] - loadings[:, shown])

        weights = np.c_[solver[0], self.whitener @ self.whitened]
        weights[:, 1 + self.core] = solver[1:].T
        inflation = np.maximum(inflations(weights, self.residuals, self.target, cov_type), 1)
        block, found = np.r_[0, 1 + self.core, 1 + shown], []
        null_space = np.pad(self.free.null_space[:, 1:], ((0, 0), (1, len(shown))))
        for view in views:
            estimates, variances = np.r_[0, view.estimates], np.r_[0, view.variances * self.random]
            estimates[block[: len(fixed)]], variances[block] = fixed, 0
            covariance = np.block([[own, cross], [cross.T, view.covariance]])
            covariance *= np.sqrt(np.outer(inflation[block], inflation[block]))
            offsets = estimates - np.r_[0, self.reported]
            found.append(Reference(offsets, block, covariance, variances * inflation, null_space))
        return found


def _variances(values: Vector, scores: Vector, known: float | None) -> tuple[float, float]:
    """Of the noise and of the other columns together: means over `RATIOS`, by likelihood."""
    totals = 1 + RATIOS[:, None] * values
    squares = np.maximum((scores**2 / totals).mean(axis=1), 1e-30)
    noise = squares if known is None else np.full(len(RATIOS), known)
    log_likelihood = -(len(values) * (np.log(noise) + squares / noise) + np.log(totals).sum(1)) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    return float(np.average(noise, 0, weights)), float(np.average(RATIOS * noise, 0, weights))
