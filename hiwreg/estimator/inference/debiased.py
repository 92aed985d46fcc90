"""The target's own estimate where least squares is impossible: a debiased fit to it alone.

A *core* of columns, those of the largest slopes, are fixed effects. The other slopes are random:

    y = X_core β_core + X_rest b + N(0, σ² I),    b ~ N(0, v I).

Each of those others is then estimated as a fixed effect in turn, by generalised least squares.
"""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.estimate import Estimate, OwnEstimate
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.own_fit import degrees_of_freedom, inflations
from hiwreg.solvers.linear_algebra import Decomposition

#: The core has at most this many columns for each target row.
CORE_SHARE = 1 / 3
#: The covariances of at most this many other slopes are kept.
MAX_COVARIANCES = 500
#: The ratios that are weighed: the variance that the other columns explain, over the noise's.
RATIOS = np.r_[0.0, np.geomspace(0.03, 30, 16)]


def core_columns(problem: Problem, slopes: Vector) -> Index:
    """The unpenalised columns and, if the fit is sparse, those that it keeps; largest first."""
    sizes = np.where(problem.penalty_factors == 0, np.inf, np.abs(slopes) * (not slopes.all()))
    most = min(np.count_nonzero(sizes), int(CORE_SHARE * len(problem.target.y)))
    return np.argsort(-sizes, kind="stable")[:most]


def debiased(problem: Problem, estimate: Estimate, cov_type: str) -> OwnEstimate:
    """The estimate of a wide target's slopes without shrinkage, and its uncertainty.

    Tests use the unshrunk slopes. Predictions keep the shrunk ones, as the others are too noisy.
    """
    model = _MixedModel(problem, estimate)
    variance, precisions, shown = model.variance, model.precisions, model.shown
    gram = model.whitened[:, shown].T @ model.whitened[:, shown]
    prior = variance * np.eye(len(shown))
    inverse = 1 / precisions[shown]
    freed = _RandomSlopes(
        model.scores / precisions,
        prior + gram * (np.outer(inverse, inverse) - variance * (inverse + inverse[:, None])),
        np.maximum(1 / precisions - variance, 0),
    )
    posterior = _RandomSlopes(
        variance * model.scores,
        prior - variance**2 * gram,
        np.maximum(variance - variance**2 * np.where(model.random, precisions, 0), 0),
    )
    (tested, slopes), (shrunk, means) = model.joint_estimates([freed, posterior], cov_type)
    df = model.free.residual_df
    uncertainty = Uncertainty(
        kind="approximate",
        cov_type=cov_type,
        variance=model.noise,
        df_resid=float(df),
        df=degrees_of_freedom(problem.target, cov_type, df),
        slopes=slopes,
        means=means,
        unknown=model.unknown,
    )
    return OwnEstimate(
        coefficients=shrunk, debiased=tested, penalty=estimate.penalty, uncertainty=uncertainty
    )


@dataclass(frozen=True)
class _RandomSlopes:
    """Estimates of the random slopes, the covariance of those shown, and the variance of each."""

    estimates: Vector
    covariance: Matrix
    variances: Vector


class _MixedModel:
    """The intercept and the core are fixed effects. The other slopes share one variance."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.target = problem.target
        rows = len(self.target.y)
        self.core = core_columns(problem, estimate.slopes)
        self.free = Decomposition.of(
            np.c_[self.target.has_intercept * self.target.constant, self.target.x[:, self.core]]
        )
        rest = self.free.residuals(self.target.x)
        self.residuals = self.free.residuals(self.target.y)
        # The core's own directions get eigenvalue −1, which sets them apart.
        kernel = rest @ rest.T / problem.width - self.free.basis @ self.free.basis.T
        values, vectors = (part[..., -self.free.residual_df :] for part in np.linalg.eigh(kernel))
        values = np.maximum(values, 0)
        noise, signal = _variances(values, self.residuals @ vectors, self.target.known_noise)
        # Picking the core flatters its residuals, and rows that were left out do not.
        least = estimate.cv_error * self.free.residual_df / rows * (len(self.core) > 0)
        least *= self.target.known_noise is None
        self.noise = max(noise, least - signal * values.mean(), self.target.min_noise)
        self.variance = signal / problem.width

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
        self.shown = order[self.random[order]][:MAX_COVARIANCES]

    def joint_estimates(
        self, views: list[_RandomSlopes], cov_type: str
    ) -> list[tuple[Vector, JointCovariance]]:
        """Generalised least squares for the fixed effects, beside each view of the others."""
        solver = self.free.solver
        variance = self.variance
        shown = self.shown
        loadings = solver @ self.target.x * self.random
        fixed = solver @ self.target.y - loadings @ (variance * self.scores)
        through = variance * loadings @ self.whitened.T
        fixed_covariance = (
            self.noise * solver @ solver.T + variance * loadings @ loadings.T - through @ through.T
        )
        cross = variance * (through @ self.whitened[:, shown] - loadings[:, shown])

        weights = np.c_[solver[0], self.whitener @ self.whitened]
        weights[:, 1 + self.core] = solver[1:].T
        inflation = np.maximum(inflations(weights, self.residuals, self.target, cov_type), 1)
        block = np.r_[0, 1 + self.core, 1 + shown]
        joints = []
        null_space = np.pad(self.free.null_space[:, 1:], ((0, 0), (1, len(shown))))
        for view in views:
            estimates, variances = np.r_[0, view.estimates], np.r_[0, view.variances * self.random]
            estimates[block[: len(fixed)]] = fixed
            variances[block] = 0
            covariance = np.block([[fixed_covariance, cross], [cross.T, view.covariance]])
            covariance *= np.sqrt(np.outer(inflation[block], inflation[block]))
            joint = JointCovariance(
                block=block,
                covariance=covariance,
                variances=variances * inflation,
                null_space=null_space,
            )
            joints.append((estimates, joint))
        return joints


def _variances(values: Vector, scores: Vector, known: float | None) -> tuple[float, float]:
    """The posterior means of σ² and of p v, over the grid of their ratio.

    `scores` are the residuals along the eigenvectors of X_rest X_restᵀ / p, with these `values`.
    """
    totals = 1 + RATIOS[:, None] * values
    squares = np.maximum((scores**2 / totals).mean(axis=1), 1e-30)
    noise = squares if known is None else np.full(len(RATIOS), known)
    log_likelihood = -(len(values) * (np.log(noise) + squares / noise) + np.log(totals).sum(1)) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    return float(np.average(noise, 0, weights)), float(np.average(RATIOS * noise, 0, weights))
