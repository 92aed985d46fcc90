"""To the scale that the paper assumes: each domain centred, all in the target's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.basis import Basis, orthogonal_basis
from hiwreg.estimator.prepare.gaps import filled, present_means
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import design_effect
from hiwreg.options import Options
from hiwreg.solvers.linear_algebra import dependent_columns

#: Variation below this share of a column's size is rounding.
_FLAT = 1e-14


@dataclass(frozen=True, kw_only=True)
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
    #: The sources' weights are in the target's unit. If not, each source has its own noise
    #: variance, and so its own unit.
    shares_weight_unit: bool
    #: The design column behind each column of the standardised problem.
    columns: Index
    #: The design's columns that are left out, since they are constant or collinear in the target.
    constant: Mask
    aliased: Mask
    #: Those that the target cannot estimate and the sources can. They come last in `columns`.
    unseen: Mask
    #: Under `missing="impute"`: what fills the standardised columns, and the mean share of a row's
    #: weight that is then left.
    imputation: Imputation | None = None
    reliability: float = 1.0

    @property
    def error_unit(self) -> float:
        """What turns a standardised error into a mean squared error, or a mean deviance."""
        return self.response_spread**2 * self.variance / self.reliability

    @property
    def noise_unit(self) -> float:
        """What turns a standardised noise variance into one at weight 1, or into a dispersion."""
        return self.response_spread**2 * self.weight

    def penalty_unit(self, penalty: str) -> float:
        """What turns a standardised λ into glmnet's."""
        return self.variance * (self.response_spread if "lasso" in penalty else 1.0)

    def relative_weights(self, source: Domain) -> Vector:
        """The user's weights of a source that is not yet standardised, in the fit's unit."""
        weights = source.all_weights
        if self.shares_weight_unit:
            return weights * self.variance / self.weight
        return weights / weights.mean()

    def on_design(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Values by standardised column, along the last axis, at their places in the design.

        Those of the unseen columns may be left off the end.
        """
        placed = np.full((*values.shape[:-1], len(self.means)), fill, values.dtype)
        placed[..., self.columns[: values.shape[-1]]] = values
        return placed

    def moved(self, means: Vector, response_mean: float) -> Self:
        """With its origin at these standardised values."""
        return replace(
            self,
            means=self.means + self.on_design(means, 0) * self.spreads,
            response_mean=self.response_mean + response_mean * self.response_spread,
        )

    @property
    def design_imputation(self) -> Imputation | None:
        """What fills the design's own columns. One that is not estimated gets its mean."""
        if (given := self.imputation) is None:
            return None
        return Imputation(
            basis=self.basis,
            means=self.means + self.on_design(given.means, 0) * self.spreads,
            spreads=self.spreads * self.on_design(given.spreads, 1),
            loadings=self.on_design(given.loadings.T, 0).T,
            unique=self.on_design(given.unique, 1),
        )

    def coefficients(self, slopes: Vector, intercept: float = 0.0) -> Vector:
        """The intercept and every slope, in the user's units."""
        slopes = self.on_design(slopes, 0) * self.response_spread / self.spreads
        at_means = self.response_mean + intercept * self.response_spread
        return np.r_[at_means - self.means @ slopes, self.basis.slopes(slopes)]

    def errors(self, errors: Vector, block: Index, covariance: Matrix) -> Vector:
        """The slopes' standard errors in the user's units, and NaN for those not estimated.

        Of the standardised slopes, only those in `block` are correlated, as `covariance` says.
        """
        units = 1 / self.spreads[self.columns]
        variances = self.on_design((errors * units) ** 2, 0)
        covariance = covariance * units[block] * units[block, None]
        variances = self.basis.variances(variances, self.columns[block], covariance)
        return np.where(self.constant | self.aliased, np.nan, variances**0.5 * self.response_spread)


def standardise(problem: Problem, options: Options) -> tuple[Problem, Scaling]:
    """Centre, scale and weight, fill the sources' gaps, and leave out what cannot be estimated.

    The target's gaps get their columns' means for now, and the problem's `gaps` marks them.
    """
    given, given_sources = problem.target, problem.sources
    basis, vanished = orthogonal_basis(given.x, problem.margins, given.has_intercept)
    problem = _in_basis(problem, basis).mapped(lambda domain: domain.at_no_slopes())
    target = problem.target
    gaps = np.isnan(target.x) if options.missing == "impute" else None
    if gaps is not None and gaps.any():
        target = replace(
            target, x=np.where(gaps, present_means(target.x, target.weights), target.x)
        )
    else:
        gaps = None
    scaling = _scaling(target, gaps, basis, vanished, float(given.all_weights.mean()), options)
    if options.preset == "default" and options.method != "target":
        scaling = _with_unseen(scaling, scaling.constant | vanished, given_sources, problem.sources)
    spreads = scaling.spreads
    problem = replace(
        problem,
        target=target,
        gaps=gaps,
        working=None if problem.working is None else problem.working / spreads / spreads[:, None],
        projections={
            k: g * spreads[problem.sources[k].observed, None] / spreads
            for k, g in problem.projections.items()
        },
        references=[(j, multiples * spreads[j]) for j, multiples in problem.references],
    )

    def standardised(domain: Domain) -> Domain:
        # `restricted` made a copy of the columns.
        _scale_in_place(domain.x, spreads[scaling.columns][domain.observed], domain.has_intercept)
        if not domain.has_rows:
            return domain
        own_unit = domain.all_weights.mean() if domain.has_observations else domain.weight_unit
        unit = scaling.weight if scaling.shares_weight_unit else float(own_unit)
        return _standardised(domain, scaling.response_spread, unit, options.cov_type)

    problem = replace(problem.restricted(scaling.columns), unseen=int(scaling.unseen.sum()))
    if problem.unseen:
        problem.target.x[:, -problem.unseen :] = 0.0
        if problem.gaps is not None:
            problem.gaps[:, -problem.unseen :] = False
    problem = problem.mapped(standardised)
    if problem.gaps is not None and not problem.gaps.any():  # none is in a column that is estimated
        problem = replace(problem, gaps=None)
    return problem, scaling


def in_own_units(source: Domain, problem: Problem, cov_type: str) -> tuple[Domain, Basis, Vector]:
    """One of the problem's sources, in its own basis and units; and that basis, and those units."""
    basis, vanished = orthogonal_basis(
        source.x, problem.margins_among(source.observed), source.has_intercept
    )
    x = basis.rows(source.x, np.arange(source.width), source.width) * ~vanished
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    spreads = high - low if source.has_intercept else np.maximum(high, -low)
    spreads[~(spreads > 1e-290)] = 1.0
    _scale_in_place(x, spreads, source.has_intercept)
    rows = replace(source, x=x).at_no_slopes()
    y = rows.y - present_means(rows.y, rows.weights) * rows.has_intercept
    spread = float(_root_mean_square(y, rows.weights)) or 1.0
    return _standardised(rows, spread, float(rows.all_weights.mean()), cov_type), basis, spreads


def _standardised(domain: Domain, spread: float, weight_unit: float, cov_type: str) -> Domain:
    """Rows whose columns are scaled already, with their gaps filled and their design effect."""
    if not domain.has_observations:
        return domain.standardised(spread, weight_unit)
    domain = replace(domain, x=filled(domain.x, domain.has_intercept))
    domain = domain.standardised(spread, weight_unit)
    return replace(domain, design_effect=design_effect(domain, cov_type))


def _with_unseen(
    scaling: Scaling, flat: Mask, given: Sequence[Domain], in_basis: Sequence[Domain]
) -> Scaling:
    """With each of the columns that are `flat` in the target estimated, if it varies in a source.

    Its spread is the largest that a source's rows give it.
    """
    varies, spreads = np.zeros(len(flat), bool), np.zeros(len(flat))
    for before, source in zip(given, in_basis, strict=True):
        local = np.flatnonzero(flat[source.observed])
        if not (len(local) and len(source.y)):
            continue
        x, columns = source.x[:, local], source.observed[local]
        found = _root_mean_square(np.nan_to_num(x - present_means(x) * source.has_intercept), None)
        differs = found > 1e3 * _FLAT * np.fmax.reduce(np.abs(before.x[:, local]), initial=0)
        varies[columns] |= differs
        if source.has_rows:
            found *= differs * np.sqrt(len(source.y) / source.nobs)
            spreads[columns] = np.maximum(spreads[columns], found)
    return replace(
        scaling,
        spreads=np.where(spreads > 0, spreads, scaling.spreads),
        columns=np.r_[scaling.columns, np.flatnonzero(varies)],
        constant=scaling.constant & ~varies,
        aliased=scaling.aliased & ~varies,
        unseen=varies,
    )


def _scaling(
    target: Domain,
    gaps: Mask | None,
    basis: Basis,
    vanished: Mask,
    prior_weight: float,
    options: Options,
) -> Scaling:
    """`prior_weight` is the mean of the user's weights."""
    x, y, weights = target.x, target.y, target.weights
    means = present_means(x, weights) * target.has_intercept
    spreads = _root_mean_square(x - means, weights)
    if gaps is not None and target.has_intercept:  # those of the values that are there
        spreads /= np.sqrt(np.maximum(present_means(1.0 * ~gaps, weights), 1e-300))
    constant = (spreads <= _FLAT * np.abs(means)) & ~vanished
    if gaps is not None:  # rounding in the mean is all that varies among a few equal values
        present = np.where(gaps, np.nan, x)
        constant |= (
            ~(np.fmin.reduce(present) < np.fmax.reduce(present)) & target.has_intercept & ~vanished
        )
    spreads[constant | vanished] = 1.0
    response_mean = float(present_means(y, weights) * target.has_intercept)
    response_spread = target.response_spread(float(_root_mean_square(y - response_mean, weights)))
    weight = float(target.all_weights.mean())

    x = (x - means) / spreads * ~(constant | vanished)
    free = target.free_columns(x * target.constant[:, None]) if target.family.has_baseline else x
    aliased = vanished | (~free.any(axis=0) & ~constant)
    if options.penalty == "none":
        aliased = dependent_columns(free) & ~constant
    columns = np.flatnonzero(~constant & ~aliased)
    # An order that the data fix, so that no solver's tolerance can tell how the frame was laid out.
    strength = np.abs((y - response_mean) / response_spread @ x[:, columns]) / len(y)
    return Scaling(
        basis=basis,
        means=means,
        spreads=spreads,
        response_mean=response_mean,
        response_spread=response_spread,
        weight=weight,
        variance=weight / prior_weight,
        shares_weight_unit=options.method == "pooled" or not target.family.has_units,
        columns=columns[np.argsort(-strength.round(9), kind="stable")],
        constant=constant,
        aliased=aliased,
        unseen=np.zeros(len(means), bool),
    )


def _in_basis(problem: Problem, basis: Basis) -> Problem:
    if not basis:
        return problem

    def changed(domain: Domain) -> Domain:
        return replace(domain, x=basis.rows(domain.x, domain.observed, problem.width))

    t = basis.matrix(problem.width)
    given = problem.projections.items()
    return replace(
        problem.mapped(changed),
        working=None if problem.working is None else t.T @ problem.working @ t,
        projections={k: basis.projection_in(g, problem.sources[k].observed) for k, g in given},
    )


def _scale_in_place(x: Matrix, spreads: Vector, centre: bool) -> None:
    if centre:
        flat = np.fmax.reduce(x, axis=0) == np.fmin.reduce(x, axis=0)
        means = x.sum(axis=0) / max(len(x), 1)
        if (gappy := np.isnan(means)).any():
            means[gappy] = present_means(x[:, gappy])
        x -= means
        x[:, flat] = 0.0
    x /= spreads


def _root_mean_square(x: Matrix, weights: Vector | None) -> Vector:
    """By column, without overflow."""
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    return size * np.sqrt(present_means((x / size) ** 2, weights))
