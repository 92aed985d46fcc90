"""Initial estimators: one domain's fit to its own rows, which are already centred."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.crossval.folds import splits
from hiwreg.estimator.problem import Domain
from hiwreg.solvers.paths import converged, gram_ridge_path, lasso_path


@dataclass(frozen=True)
class Initial:
    slopes: Vector
    #: The residual variance, allowing for what was fitted.
    variance: float


def least_squares(domain: Domain, intercept: bool) -> Initial:
    """OLS; the shortest solution where there are many."""
    x, y = domain.x, domain.y
    slopes = gram_ridge_path(x.T @ x, y @ x, np.zeros(1), np.ones(x.shape[1]))[0]
    spare = len(y) - x.shape[1] - intercept
    variance = ((y - x @ slopes) ** 2).sum() / spare if spare > 0 else np.mean(y**2)
    return Initial(slopes, float(variance))


def lasso(
    domain: Domain, intercept: bool, rng: np.random.Generator, factors: Vector | None = None
) -> Initial:
    """The lasso at the λ of least cross-validated error, which serves as the variance."""
    (rows, width), x, y = domain.x.shape, domain.x, domain.y
    factors = np.ones(width) if factors is None else factors
    top = np.abs(y @ x).max(initial=0) / rows
    if top == 0 or rows < 3 or not domain.clusters.any():
        return Initial(np.zeros(width), float(np.mean(y**2)))
    lambdas = top * np.geomspace(1, 0.03 if rows < width else 0.003, 15)
    errors = np.zeros(len(lambdas))
    for split in splits(domain, 5, rng):
        part = domain.take(split.train).centred(intercept)
        path = lasso_path(part.x, part.y, lambdas * len(part.y), factors, 1e-5)
        errors += split.errors(domain, path, intercept)
    best = int(errors.argmin())
    slopes = converged(lasso_path(x, y, lambdas[: best + 1] * rows, factors))[-1]
    return Initial(slopes, float(errors[best] / rows))


def ridge(domain: Domain, intercept: bool) -> Initial:
    """Ridge at the λ of least generalised cross-validated error, which serves as the variance."""
    (rows, width), x, y = domain.x.shape, domain.x, domain.y
    wide = width > rows
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    kept = values > 1e-10 * values.max(initial=0)
    if not kept.any():
        return Initial(np.zeros(width), float(np.mean(y**2)))
    values, vectors = values[kept], vectors[:, kept]
    scores = y @ vectors if wide else y @ x @ vectors / np.sqrt(values)
    lambdas = values.mean() * np.geomspace(1e3, 1e-3, 25)[:, None]
    left = lambdas / (values + lambdas)
    squares = max(y @ y - scores @ scores, 0) + ((left * scores) ** 2).sum(axis=1)
    spare = rows - intercept - (1 - left).sum(axis=1)
    errors = np.where(spare > 0.1 * rows, rows * squares / np.maximum(spare, 1e-9) ** 2, np.inf)
    best = int(errors.argmin())
    shrunk = scores / (values + lambdas[best])
    slopes = (vectors @ shrunk) @ x if wide else vectors @ (shrunk * np.sqrt(values))
    return Initial(slopes, float(min(errors[best], 2 * np.mean(y**2))))


def best_initial(domain: Domain, intercept: bool, rng: np.random.Generator) -> Initial:
    """OLS where rows are plenty; otherwise the better of the lasso and ridge."""
    rows, width = domain.x.shape
    if rows >= 3 * width + 5:
        return least_squares(domain, intercept)
    return min(lasso(domain, intercept, rng), ridge(domain, intercept), key=lambda f: f.variance)


def residual_sd(fit: Initial) -> float:
    """σ, kept off zero so that an exact fit can still serve as a unit."""
    return float(np.sqrt(max(fit.variance, 1e-16)))
