"""A source that came as coefficients, as the fewest rows that have its moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.projection import covariances
from hiwreg.estimator.default.working import shrunk_correlations
from hiwreg.estimator.inference.sandwich import LeastSquares
from hiwreg.estimator.linearising import linearised
from hiwreg.estimator.problem import Domain, Problem, Unlisted

#: Correlations that are borrowed keep this share of the identity. Otherwise an error in them, or
#: a rounded coefficient, would be taken for a precise statement.
DOUBT = 0.02


def with_rows(problem: Problem, weight: float) -> Problem:
    """All else in the problem is standardised. A source's row has this `weight` in the target's."""
    sources = list(problem.sources)
    for whitened in (True, False):  # a whole covariance tells of the covariates, as rows do
        known = replace(problem, sources=tuple(s for s in sources if s.reported is None))
        for k, source in enumerate(sources):
            if source.reported is not None and source.reported.whitened == whitened:
                sources[k] = _as_rows(source, known, weight)
    return replace(problem, sources=tuple(sources))


def _as_rows(source: Domain, known: Problem, weight: float) -> Domain:
    """Its noise variance is split from V, so that it is weighed as its rows would be."""
    given, outcome = source.reported, known.target.outcome
    assert given is not None
    x, y, noise, nobs, errors = source.x, source.y, given.noise, given.nobs, given.errors
    if outcome is not None and np.isnan(noise):
        noise = outcome.unit_noise
    per_row = 1.0 if outcome is None else weight  # a target row may stand for many trials

    if given.whitened:
        sizes = np.einsum("ij,ij->j", x, x)
    else:
        variances, correlations = _implied(source, known, errors is None and outcome is not None)
        if errors is None:
            noise = _own_noise(known) if np.isnan(noise) else noise
            errors = np.sqrt(np.where(variances > 0, variances, 1.0) * noise / nobs / per_row)
        whitener = np.linalg.inv(np.linalg.cholesky(correlations)) / errors
        x, y, sizes = whitener @ x, whitener @ y, variances / errors**2
    # Each size is about nobs / noise, if the covariates vary as much as they do in the target.
    size = float(np.exp(np.median(np.log(sizes[sizes > 0])))) / per_row if sizes.any() else 1.0
    if np.isnan(noise):
        noise = nobs / size if nobs > 0 else _own_noise(known)
    if np.isnan(nobs):
        nobs = max(size * noise, len(y) + 2)
    df = given.df if given.df >= 0 else nobs - len(y) - 1
    noise *= weight if outcome is None else 1.0
    fixed, root = known.target.known_noise is not None, np.sqrt(noise)
    unlisted = Unlisted(nobs, df, noise, weight, given.whitened, fixed)
    return Domain(
        x * root, y * root, source.observed, design_effect=given.design_effect, unlisted=unlisted
    )


def _implied(source: Domain, known: Problem, at_estimates: bool) -> tuple[Vector, Matrix]:
    """The estimates' variances from one row of unit noise, and their correlations, under B."""
    own, x = known.restricted(source.observed), source.x
    if not own.width:
        return np.zeros(len(x)), np.eye(len(x))
    working = own.working
    if working is None:
        working = shrunk_correlations(covariances(own.target, own.sources, unit=True))
    if at_estimates:  # a large effect leaves few events, or few others, to tell of it
        rows = linearised(own.target, np.linalg.lstsq(x, source.y)[0], own.intercept).x
        x = x / np.sqrt(np.clip(np.mean(rows**2, axis=0), 1e-12, 1))
    covariance = x @ np.linalg.solve(working, x.T)
    variances = covariance.diagonal()
    spreads = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = (1 - DOUBT) * covariance / spreads / spreads[:, None]
    np.fill_diagonal(correlations, 1.0)
    return variances, correlations


def _own_noise(known: Problem) -> float:
    """That of least squares, which is independent of its slopes; or else the whole variance."""
    target = known.target
    if not known.has_room:
        return 1.0
    fit = LeastSquares.of(np.c_[known.intercept * target.constant, target.x])
    return max(fit.noise(target), 1e-8)
