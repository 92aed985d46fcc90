"""Turns a source that came as coefficients into rows with the same likelihood.

Estimates b of C β, with the covariance V = L Lᵀ, are the rows x = σ L⁻¹ C and y = σ L⁻¹ b at the
noise variance σ². Whatever a table does not state of V, σ² or its size is inferred from the other
data sets' correlations and from the target's noise.
"""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.projection import covariances
from hiwreg.estimator.default.hyperparameters import HYPER, MIN_NOISE
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain


def with_coefficients_as_rows(problem: Problem, scaling: Scaling) -> Problem:
    """The problem with each source of coefficients turned into rows that say the same.

    All else in the problem is standardised, as are these sources' columns.
    """
    ready = {k: source for k, source in enumerate(problem.sources) if source.has_rows}
    for whitened in (True, False):  # a whole covariance tells of the covariates, as rows do
        known = replace(problem, sources=tuple(ready[k] for k in sorted(ready)))
        for k, source in enumerate(problem.sources):
            if isinstance(source, CoefficientDomain) and source.whitened == whitened:
                ready[k] = _as_rows(source, known, scaling)
    return replace(problem, sources=tuple(ready[k] for k in sorted(ready)))


def _as_rows(source: CoefficientDomain, known: Problem, scaling: Scaling) -> CoefficientDomain:
    """One source of coefficients as reduced rows, with the same score and information.

    Its noise variance is factored out of V, so that the model weighs it as it would its rows.
    """
    target = known.target
    nobs = source.sample_size
    # One of its rows has this weight in the target's unit.
    weight = float(scaling.relative_weights(source))
    if target.family.is_least_squares:  # so its own weights, in any unit, are part of its noise
        row_weight, noise_weight = 1.0, weight
        noise = source.noise / target.spread**2
    else:  # a target row may stand for many trials
        row_weight, noise_weight = weight, 1.0
        noise = source.noise / target.spread**2 / target.weight_unit
        noise = (target.known_noise or np.nan) if np.isnan(noise) else noise

    if source.whitened:
        x, y = source.x * target.spread, source.y
        sizes = np.einsum("ij,ij->j", x, x)
    else:
        y = source.y / target.spread
        variances, correlations = _implied(source, y, known)
        if source.errors is None:
            noise = _target_noise(target) if np.isnan(noise) else noise
            errors = np.sqrt(np.where(variances > 0, variances, 1.0) * noise / nobs / row_weight)
        else:
            errors = source.errors / target.spread
        whitener = np.linalg.inv(np.linalg.cholesky(correlations)) / errors
        x, y = whitener @ source.x, whitener @ y
        sizes = variances / errors**2
    # Each size is about nobs / noise, if the covariates vary as much as they do in the target.
    size = float(np.exp(np.median(np.log(sizes[sizes > 0])))) / row_weight if sizes.any() else 1.0
    if np.isnan(noise):  # so a dispersion that is in V counts once
        noise = max(nobs / size if nobs > 0 else _target_noise(target), target.min_noise)
    if np.isnan(nobs):
        most = HYPER.max_implied_size * target.nobs if target.family.has_units else np.inf
        noise = min(noise, most / size)
        nobs = max(size * noise, len(y) + 2)
    noise *= noise_weight
    df = source.noise_df if source.noise_df >= 0 else nobs - len(y) - 1
    root = np.sqrt(noise)
    # Weighting divides the linear predictor's variance v by about 1 + curvature · w v, where w is a
    # row's information. Under the weights, w v is Wald's χ² over the rows.
    explained = target.family.curvature * float(y @ y) / nobs * source.whitened
    return replace(
        source,
        x=x * root,
        y=y * root,
        whitened=source.whitened or known.working is not None,  # the user's B is taken as known
        errors=None,
        sample_size=nobs,
        noise=noise,
        noise_df=df,
        variance_ratio=1 / max(1 - explained, 1 / HYPER.max_variance_ratio),
    )


def _implied(source: CoefficientDomain, estimates: Vector, known: Problem) -> tuple[Vector, Matrix]:
    """The estimates' variances from one row of unit noise, and their correlations, under B."""
    x = source.x
    known = known.restricted(source.observed)
    if not known.width:
        return np.zeros(len(x)), np.eye(len(x))
    working = known.working
    if working is None:
        working = HYPER.correlations.shrunk(covariances(known.target, known.batches, unit=True))
    if source.errors is None and not known.target.is_quadratic:
        # A large effect leaves few events, or few others, to tell of it.
        rows = known.target.linearised(np.linalg.lstsq(x, estimates)[0]).x
        shares = np.where(known.target.x.any(axis=0), np.mean(rows**2, axis=0), 1.0)
        x = x / np.sqrt(np.clip(shares, 1e-12, 1))
    covariance = x @ np.linalg.solve(working, x.T)
    variances = covariance.diagonal()
    spreads = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = (1 - HYPER.borrowed_correlation_ridge) * covariance / spreads / spreads[:, None]
    np.fill_diagonal(correlations, 1.0)
    return variances, correlations


def _target_noise(target: Domain) -> float:
    """The target's noise variance under least squares; or else its response's whole variance."""
    return max(target.own_fit.noise, MIN_NOISE) if target.has_own_fit else 1.0
