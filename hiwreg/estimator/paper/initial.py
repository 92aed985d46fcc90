"""Initial estimators: one domain's fit to its own rows, which are already centred."""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.crossval.folds import splits
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import principal_axes
from hiwreg.solvers.paths import converged, gram_ridge_path, lasso_path


@dataclass(frozen=True)
class Initial:
    slopes: Vector
    #: The residual variance, allowing for what was fitted.
    variance: float

    @property
    def sigma(self) -> float:
        """The residual standard deviation, kept off 0 so that an exact fit can serve as a unit."""
        return float(np.sqrt(max(self.variance, 1e-16)))


def least_squares(domain: Domain) -> Initial:
    """OLS; the shortest solution where there are many."""
    x, y = domain.x, domain.y
    slopes = gram_ridge_path(x.T @ x, y @ x, np.zeros(1), np.ones(x.shape[1]))[0]
    df = domain.residual_df
    variance = ((y - x @ slopes) ** 2).sum() / df if df > 0 else np.mean(y**2)
    return Initial(slopes, float(variance))


def lasso(domain: Domain, rng: np.random.Generator, factors: Vector | None = None) -> Initial:
    """The lasso at the λ of least cross-validated error, which serves as the variance."""
    x, y = domain.x, domain.y
    rows, width = x.shape
    factors = np.ones(width) if factors is None else factors
    top = np.abs(y @ x).max(initial=0) / rows
    if top == 0 or rows < 3 or not domain.clusters.any():
        return Initial(np.zeros(width), float(np.mean(y**2)))
    lambdas = top * np.geomspace(1, 0.03 if rows < width else 0.003, 15)
    errors = np.zeros(len(lambdas))
    for split in splits(domain, 5, rng):
        part = domain.take(split.train).centred()
        path = lasso_path(part.x, part.y, lambdas * len(part.y), factors, 1e-5)
        errors += split.errors(domain, path)
    best = int(errors.argmin())
    slopes = converged(lasso_path(x, y, lambdas[: best + 1] * rows, factors))[-1]
    return Initial(slopes, float(errors[best] / rows))


def ridge(domain: Domain) -> Initial:
    """Ridge at the λ of least generalised cross-validated error, which serves as the variance."""
    x, y = domain.x, domain.y
    rows, width = x.shape
    wide = width > rows
    values, vectors = principal_axes(x @ x.T if wide else x.T @ x)
    if not len(values):
        return Initial(np.zeros(width), float(np.mean(y**2)))
    scores = y @ vectors if wide else y @ x @ vectors / np.sqrt(values)
    lambdas = values.mean() * np.geomspace(1e3, 1e-3, 25)[:, None]
    left = lambdas / (values + lambdas)
    squares = max(y @ y - scores @ scores, 0) + ((left * scores) ** 2).sum(axis=1)
    df = rows - domain.intercept_df - (1 - left).sum(axis=1)
    errors = np.where(df > 0.1 * rows, rows * squares / np.maximum(df, 1e-9) ** 2, np.inf)
    best = int(errors.argmin())
    shrunk = scores / (values + lambdas[best])
    slopes = (vectors @ shrunk) @ x if wide else vectors @ (shrunk * np.sqrt(values))
    return Initial(slopes, float(min(errors[best], 2 * np.mean(y**2))))


def best_initial(domain: Domain, rng: np.random.Generator) -> Initial:
    """OLS where rows are plenty; otherwise the better of the lasso and ridge."""
    rows, width = domain.x.shape
    if rows >= 3 * width + 5:
        return least_squares(domain)
    return min(lasso(domain, rng), ridge(domain), key=lambda f: f.variance)


def initial_fit(
    domain: Domain, sparse: bool, rng: np.random.Generator, factors: Vector | None = None
) -> Initial:
    return lasso(domain, rng, factors) if sparse else least_squares(domain)
