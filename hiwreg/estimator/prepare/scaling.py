"""To the scale that the paper assumes: each domain centred, all in the target's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.default.coefficient_sources import with_rows
from hiwreg.estimator.inference.sandwich import design_effect
from hiwreg.estimator.linearising import at_no_slopes
from hiwreg.estimator.prepare.basis import Basis, dependent_columns, orthogonal_basis
from hiwreg.estimator.prepare.gaps import filled
from hiwreg.estimator.problem import Domain, Problem, Settings

#: Variation below this share of a column's size is rounding.
_FLAT = 1e-14


@dataclass(frozen=True)
class Scaling:
    """The target's means and standard deviations, and the covariates that are estimated."""

    #: The means and spreads are those of the columns in this basis.
    basis: Basis
    means: Vector
    spreads: Vector
    response_mean: float
    response_spread: float
    #: The mean weight of a target row; and its mean variance function, which is part of that.
    weight: float
    variance: float
    #: The design column behind each column of the standardised problem.
    columns: Index
    constant: Mask
    aliased: Mask

    @property
    def error_unit(self) -> float:
        """What turns a standardised error into a mean squared error, or a mean deviance."""
        return self.response_spread**2 * self.variance

    def penalty_unit(self, penalty: str) -> float:
        """What turns a standardised λ into glmnet's."""
        return self.variance * (self.response_spread if "lasso" in penalty else 1.0)

    def coefficients(self, slopes: Vector) -> Vector:
        """The intercept and every slope, in the user's units."""
        full = np.zeros(len(self.means))
        full[self.columns] = slopes * self.response_spread / self.spreads[self.columns]
        return np.r_[self.response_mean - self.means @ full, self.basis.slopes(full)]

    def errors(self, errors: Vector, block: Index, covariance: Matrix) -> Vector:
        """The slopes' standard errors in the user's units, and NaN for those not estimated.

        Of the standardised slopes, only those in `block` are correlated, as `covariance` says.
        """
        units = 1 / self.spreads[self.columns]
        variances: Vector = np.zeros(len(self.means))
        variances[self.columns] = (errors * units) ** 2
        covariance = covariance * units[block] * units[block, None]
        variances = self.basis.variances(variances, self.columns[block], covariance)
        return np.where(self.constant | self.aliased, np.nan, variances**0.5 * self.response_spread)


def standardise(problem: Problem, settings: Settings) -> tuple[Problem, Scaling]:
    """Centre, scale and weight, fill the sources' gaps, and leave out what cannot be estimated."""
    basis, vanished = orthogonal_basis(problem.target.x, problem.margins, problem.intercept)
    problem, outcome = _in_basis(problem, basis), problem.target.outcome
    if outcome is not None:
        own, *others = (
            d if d.reported else at_no_slopes(d, problem.intercept)
            for d in (problem.target, *problem.sources)
        )
        problem = replace(problem, target=own, sources=tuple(others))
    x, y, centre = problem.target.x, problem.target.y, problem.intercept
    weights, drop_aliased = problem.target.weights, settings.penalty == "none"
    means = _mean(x, weights) * centre
    spreads = _root_mean_square(x - means, weights)
    constant = (spreads <= _FLAT * np.abs(means)) & ~vanished
    spreads[constant | vanished] = 1.0
    response_mean = float(_mean(y, weights) * centre)
    response_spread = float(_root_mean_square(y - response_mean, weights))
    weight = 1.0 if weights is None else float(weights.mean())

    x = (x - means) / spreads * ~(constant | vanished)
    aliased = dependent_columns(x) & ~constant if drop_aliased else vanished
    columns = np.flatnonzero(~constant & ~aliased)
    # An order that the data fix, so that no solver's tolerance can tell how the frame was laid out.
    strength = np.abs((y - response_mean) / response_spread @ x[:, columns]) / len(y)
    columns = columns[np.argsort(-strength.round(9), kind="stable")]

    given = {
        k: g * spreads[problem.sources[k].observed, None] / spreads
        for k, g in problem.projections.items()
    }
    working = None if problem.working is None else problem.working / spreads / spreads[:, None]
    references = [(j, multiples * spreads[j]) for j, multiples in problem.references]
    problem = replace(problem, working=working, projections=given, references=references)
    ordered = problem.restricted(columns)
    for domain in (ordered.target, *ordered.sources):  # `restricted` made these copies
        own_spreads = spreads[columns][domain.observed]
        _standardise_in_place(domain.x, own_spreads, centre and not domain.reported)

    def finished(domain: Domain) -> Domain:
        if domain.reported is not None:
            return _reported(domain, response_spread, 1.0 if outcome is None else weight)
        response = (domain.y - domain.y.mean() * centre) / response_spread
        domain = replace(domain, x=filled(domain.x, centre), y=response)
        # A source has its own noise variance, and so its own unit of weight, unless it is pooled.
        # Events and counts have the same unit everywhere.
        unit = 1.0 if domain.weights is None else float(domain.weights.mean())
        unit = weight if settings.method == "pooled" or outcome is not None else unit
        domain = _weighted(domain, unit, centre)
        if domain.outcome is not None:
            domain = replace(
                domain, outcome=replace(domain.outcome, unit=unit, spread=response_spread)
            )
        return replace(domain, design_effect=design_effect(domain, settings.cov_type))

    scaled = replace(
        ordered, target=finished(ordered.target), sources=tuple(map(finished, ordered.sources))
    )
    variance = 1.0 if outcome is None else weight / float(outcome.weights.mean())
    shared = settings.method == "pooled" or outcome is not None
    scaled = with_rows(scaled, variance / weight if shared else 1.0)
    return scaled, Scaling(
        basis, means, spreads, response_mean, response_spread, weight, variance, columns, constant,
        aliased,
    )  # fmt: skip


def _in_basis(problem: Problem, basis: Basis) -> Problem:
    if not basis:
        return problem

    def changed(domain: Domain) -> Domain:
        return replace(domain, x=basis.rows(domain.x, domain.observed, problem.width))

    t, given = basis.matrix(problem.width), problem.projections.items()
    return replace(
        problem,
        target=changed(problem.target),
        sources=tuple(map(changed, problem.sources)),
        working=None if problem.working is None else t.T @ problem.working @ t,
        projections={k: basis.projection_in(g, problem.sources[k].observed) for k, g in given},
    )


def _reported(domain: Domain, spread: float, unit: float) -> Domain:
    """For a response with this spread, and working weights in this unit."""
    given = domain.reported
    assert given is not None
    given = replace(given, noise=given.noise / spread**2 / unit)
    if given.whitened:
        return replace(domain, x=domain.x * spread, reported=given)
    errors = None if given.errors is None else given.errors / spread
    return replace(domain, y=domain.y / spread, reported=replace(given, errors=errors))


def _weighted(domain: Domain, unit: float, centre: bool) -> Domain:
    if domain.weights is None and unit == 1:
        return domain
    domain = replace(domain, weights=domain.constant**2 / unit)
    root = domain.constant
    return replace(domain, x=domain.x * root[:, None], y=domain.y * root).centred(centre)


def _standardise_in_place(x: Matrix, spreads: Vector, centre: bool) -> None:
    if centre:
        present = ~np.isnan(x)
        flat = np.fmax.reduce(x, axis=0) == np.fmin.reduce(x, axis=0)
        x -= x.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        x[:, flat] = 0.0
    x /= spreads


def _mean(x: Matrix, weights: Vector | None) -> Vector:
    return x.mean(axis=0) if weights is None else weights @ x / weights.sum()


def _root_mean_square(x: Matrix, weights: Vector | None) -> Vector:
    """By column, without overflow."""
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    return size * np.sqrt(_mean((x / size) ** 2, weights))
