"""To the scale that the paper assumes: each domain centred, all in the target's units."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.prepare.basis import Basis, orthogonal_basis
from hiwreg.estimator.prepare.gaps import filled, present_means
from hiwreg.estimator.prepare.scaling import FLAT, Scaling, root_mean_square
from hiwreg.estimator.prepare.unseen import (
    sources_response_spread,
    with_empty_origins,
    with_sources_margins,
    with_unseen,
    without_aliases_of_levels,
)
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import design_effect
from hiwreg.options import Options
from hiwreg.solvers.linear_algebra import dependent_columns


def standardise(problem: Problem, options: Options) -> tuple[Problem, Scaling]:
    """Centre, scale and weight, fill the sources' gaps, and leave out what cannot be estimated.

    The target's gaps get their columns' means for now, and the problem's `gaps` marks them.
    """
    given, given_sources = problem.target, problem.sources
    basis, vanished = orthogonal_basis(given.x, problem.margins, given.has_intercept)
    empty = given.empty_columns
    basis = with_sources_margins(basis, empty, problem)
    problem = _in_basis(problem, basis).mapped(lambda domain: domain.at_no_slopes())
    target = problem.target
    gaps = np.isnan(target.x) if options.missing == "impute" or empty.any() else None
    if gaps is not None and gaps.any():
        target = replace(
            target, x=np.where(gaps, present_means(target.x, target.weights), target.x)
        )
    else:
        gaps = None
    scaling = _scaling(target, gaps, basis, vanished, float(given.all_weights.mean()), options)
    if problem.has_placeholder and target.family.has_units:
        scaling = replace(scaling, response_spread=sources_response_spread(problem))
    if options.preset == "default" and options.method != "target":
        lacks_reference = any(target.x[:, j].sum(axis=1).all() for j, _ in problem.references)
        if lacks_reference and scaling.aliased.any():
            scaling = without_aliases_of_levels(scaling, target, vanished, problem.sources)
        scaling, empty = with_empty_origins(scaling, empty, problem)
        flat = scaling.constant | vanished
        scaling = with_unseen(scaling, flat, empty, given_sources, problem.sources)
    spreads = scaling.spreads
    if shifts := problem.stratum_shifts:
        in_basis = basis.rows(shifts.shifts, target.observed, target.width)
        shifts = replace(shifts, shifts=in_basis / spreads)
    problem = replace(
        problem,
        target=replace(target, bends=target.bends.rescaled(spreads)),
        gaps=gaps,
        stratum_shifts=shifts,
        working=None if problem.working is None else problem.working / spreads / spreads[:, None],
        projections={
            k: g * spreads[problem.sources[k].observed, None] / spreads
            for k, g in problem.projections.items()
        },
        references=[(j, multiples * spreads[j]) for j, multiples in problem.references],
    )

    kept_spreads = spreads[scaling.columns]

    def standardised(domain: Domain) -> Domain:
        # `restricted` made a copy of the columns.
        _scale_in_place(domain.x, kept_spreads[domain.observed], domain.has_intercept)
        if not domain.has_rows:
            return domain
        own_unit = domain.all_weights.mean() if domain.has_observations else domain.weight_unit
        unit = scaling.weight if scaling.shares_weight_unit else float(own_unit)
        return _standardised(domain, scaling.response_spread, unit, options.cov_type)

    problem = replace(
        problem.restricted(scaling.columns),
        unseen=int(scaling.unseen.sum()),
        empty=int((scaling.unseen & empty).sum()),
    )
    if problem.unseen:
        problem.target.x[:, -problem.unseen :] = 0.0
        if problem.gaps is not None:
            problem.gaps[:, -problem.unseen :] = False
    problem = problem.mapped(standardised)
    if problem.gaps is not None and not problem.gaps.any():  # none is in a column that is estimated
        problem = replace(problem, gaps=None)
    return problem, scaling


def in_own_units(source: Domain, problem: Problem, cov_type: str) -> tuple[Domain, Basis, Vector]:
    """A source in a basis and units of its own; and that basis, and those units."""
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
    spread = float(root_mean_square(y, rows.weights)) or 1.0
    return _standardised(rows, spread, float(rows.all_weights.mean()), cov_type), basis, spreads


def _standardised(domain: Domain, spread: float, weight_unit: float, cov_type: str) -> Domain:
    """Rows whose columns are scaled already, with their gaps filled and their design effect."""
    if not domain.has_observations:
        return domain.standardised(spread, weight_unit)
    domain = replace(domain, x=filled(domain.x, domain.has_intercept))
    domain = domain.standardised(spread, weight_unit)
    return replace(domain, design_effect=design_effect(domain, cov_type))


def _scaling(
    target: Domain,
    gaps: Mask | None,
    basis: Basis,
    vanished: Mask,
    prior_weight: float,
    options: Options,
) -> Scaling:
    """The target's origin, units and estimable columns. `prior_weight` is the mean weight."""
    x, y, weights = target.x, target.y, target.weights
    means = present_means(x, weights) * target.has_intercept
    spreads = root_mean_square(x - means, weights)
    if gaps is not None and target.has_intercept:  # those of the values that are there
        spreads /= np.sqrt(np.maximum(present_means(1.0 * ~gaps, weights), 1e-300))
    constant = (spreads <= FLAT * np.abs(means)) & ~vanished
    if gaps is not None:  # rounding in the mean is all that varies among a few equal values
        present = np.where(gaps, np.nan, x)
        constant |= (
            ~(np.fmin.reduce(present) < np.fmax.reduce(present)) & target.has_intercept & ~vanished
        )
    spreads[constant | vanished] = 1.0
    response_mean = float(present_means(y, weights) * target.has_intercept)
    response_spread = target.response_spread(float(root_mean_square(y - response_mean, weights)))
    weight = float(target.all_weights.mean())
    if len(y) == 1:  # a placeholder has no spread, but on a link's scale its mean implies one
        response_spread = float(np.sqrt(prior_weight / weight))

    x = (x - means) / spreads * ~(constant | vanished)
    free = x if target.strata is None else target.free_columns(x * target.constant[:, None])
    aliased = vanished | (~free.any(axis=0) & ~constant)
    if options.penalty == "none":
        is_bend = target.bends.mask(len(means))
        aliased = np.where(is_bend, aliased, dependent_columns(free * ~is_bend) & ~constant)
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
        shares_weight_unit=options.method == "pooled" or not target.family.is_least_squares,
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
