"""The coordinates of the hierarchical model, in which columns have pooled variances of 1.

The problem is standardised by the target, but a target of a few rows may have little or no spread
in a column. Its own standard deviation would then misstate how large that slope can be. So the
priors are put on coefficients φ in units that are pooled over all the data sets.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.projection import covariances
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import Batch
from hiwreg.likelihood.bends import Bends
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.solvers.linear_algebra import inverse, sandwich


@dataclass(frozen=True)
class PooledUnits:
    """Coefficients φ whose columns have a pooled variance of 1. The problem's slopes are Tφ."""

    #: T. Its columns are the problem's, and then one for each factor's reference level.
    matrix: Matrix
    #: The penalty factor of each coefficient.
    factors: Vector
    #: The pooled covariance of the problem's columns, and standard deviation of the response.
    covariance: Matrix
    response_spread: float
    #: Λ, the shape of a data set's deviation from μ. Slopes vary most between data sets along the
    #: directions in which the columns vary least, so it is the inverse of their correlations.
    shape: Matrix
    #: The error variance of each correlation; and what shrinking took from each covariance.
    correlation_errors: Matrix
    shrinkage: Matrix
    #: The bends among the coefficients. Their deviations are scaled by their sizes ω.
    bends: Bends

    @classmethod
    def of(cls, problem: Problem, rotated: bool) -> Self:
        """The problem's pooled units.

        The directions of a `rotated` design keep their lengths, and so their prior.
        """
        sources, problem = problem.batches, problem.unprojected
        measured = np.delete(np.arange(problem.width), problem.empty_columns)
        target = problem.target
        if problem.empty:
            target = replace(target, x=target.x[:, measured], observed=measured)
        domains = (target, *problem.sources)
        response = _response_spread(domains, np.ones(len(domains)))
        if rotated:
            eye, factors = np.eye(problem.width), problem.penalty_factors
            return cls(response * eye, factors, eye, response, eye, 0 * eye, 0 * eye, Bends())
        spreads = _pooled_spreads(domains, sources, problem.width, None)
        levels = AllLevels.of(problem, spreads)
        matrix = levels.extended(_beyond_margins(problem, spreads))
        units = spreads
        if problem.margins or levels.combinations.size:
            units = _pooled_spreads(domains, sources, len(matrix.T), matrix)
        matrix /= units
        pooled = covariances(problem.target, sources, unit=True)
        covariance = HYPER.correlations.shrunk(pooled) * np.outer(spreads, spreads)
        shrinkage = pooled.entrywise * np.outer(spreads, spreads) - covariance
        np.fill_diagonal(shrinkage, 0)
        before, between = HYPER.correlation_variances
        errors = 1 / (pooled.counts + 1 / before) + between
        ridge = np.full(len(units), HYPER.shape_ridge)
        shape = inverse(sandwich(matrix.T, covariance), ridge) * (1 + HYPER.shape_ridge)
        bends = problem.bends.rescaled(units)
        shape *= np.outer(*[np.sqrt(bends.sizes(len(units)))] * 2)
        matrix *= response
        return cls(matrix, levels.factors, covariance, response, shape, errors, shrinkage, bends)

    def with_responses_divided(self, problem: Problem, taus: Vector) -> tuple[Self, float]:
        """The units once each source's response is divided by its τ; and the factor on T."""
        response = _response_spread((problem.target, *problem.sources), np.r_[1, taus])
        factor = response / self.response_spread
        return replace(self, matrix=self.matrix * factor, response_spread=response), factor


def _total_weight(domain: Domain, target: Domain) -> float:
    """A data set's total weight, in target rows.

    A source of coefficients counts its trials, of which a target row may stand for many.
    """
    if isinstance(domain, ReducedDomain):
        return domain.nobs * domain.row_weight
    return float(domain.all_weights.sum()) if domain.has_rows else domain.nobs / target.mean_trials


def _pooling_weight(domain: Domain) -> float:
    """A data set's weight in a pooled variance: its observations less 1, up to `unit_rows`."""
    return min(domain.nobs * domain.mean_trials, HYPER.unit_rows) - 1


def _pooled_spreads(
    domains: tuple[Domain, ...], sources: list[Batch], width: int, matrix: Matrix | None
) -> Vector:
    """The pooled standard deviation of each column; or of each combination of them in `matrix`.

    Each is from the data sets that have it: the target, which is first, and then the `sources`.
    """
    squares = np.full((len(domains), width), np.nan)
    for batch in (Batch([domains[0]], np.array([-1])), *sources):
        x, columns = batch.each("covariates"), batch.observed
        if matrix is not None:
            columns = np.flatnonzero(~np.delete(matrix, columns, axis=0).any(axis=0))
            x = x @ matrix[np.ix_(batch.observed, columns)]
        squares[1 + batch.places[:, None], columns] = np.einsum("kij,kij->kj", x, x)
    totals = np.array([_total_weight(domain, domains[0]) for domain in domains])
    return _pooled(domains, squares / totals[:, None])


def _response_spread(domains: tuple[Domain, ...], taus: Vector) -> float:
    """The response's pooled standard deviation. On a link's scale it is the target's unit.

    Without an intercept only the target's is known, as the sources' squares are about 0.
    """
    target = domains[0]
    if not target.family.has_units:
        return 1.0
    if not target.has_intercept:
        return max(float(np.sqrt(replace(target, has_intercept=True).centred().mean_square)), 1e-4)
    variances = np.array([domain.mean_square for domain in domains]) / taus**2
    return float(_pooled(domains, variances[:, None])[0])


def _pooled(domains: tuple[Domain, ...], variances: Matrix) -> Vector:
    """The root of each column's weighted mean variance, where NaN marks an absent column.

    A variance is capped at a multiple of the weighted median, so that one data set in other units
    cannot set the unit.
    """
    weights = np.array([*map(_pooling_weight, domains)])[:, None] * ~np.isnan(variances) + 1e-9
    variances = np.nan_to_num(variances)
    order = np.argsort(variances, axis=0, kind="stable")
    running = np.take_along_axis(weights * (variances > 1e-20), order, axis=0).cumsum(axis=0)
    middle = np.take_along_axis(order, (running >= running[-1] / 2).argmax(axis=0)[None], axis=0)
    most = HYPER.wild_z * np.take_along_axis(variances, middle, axis=0)
    pooled = np.average(np.minimum(variances, most), axis=0, weights=weights)
    return np.sqrt(np.where(pooled > 1e-20, pooled, 1.0))


def _beyond_margins(problem: Problem, spreads: Vector) -> Matrix:
    """The matrix that turns each product into its residual on its margins, over all data sets."""
    matrix = np.eye(problem.width)
    if not problem.margins:
        return matrix
    grams: list[tuple[Index, Matrix]] = []
    for domain in (problem.target, *problem.sources):
        if domain.has_correlations:
            places = np.full(problem.width, -1)
            places[domain.observed] = np.arange(domain.width)
            x = domain.x / spreads[domain.observed]
            total = _total_weight(domain, problem.target)
            grams.append((places, x.T @ x * (_pooling_weight(domain) / total)))
    for products, lower in problem.margins:
        columns = np.r_[lower, products]
        gram = np.zeros((len(lower), len(columns)))
        for places, each in grams:
            if (places[columns] >= 0).all():
                gram += each[np.ix_(places[lower], places[columns])]
        fits = np.linalg.lstsq(gram[:, : len(lower)], gram[:, len(lower) :], rcond=1e-10)[0]
        matrix[np.ix_(lower, products)] = -fits * spreads[products] / spreads[lower, None]
    return matrix
