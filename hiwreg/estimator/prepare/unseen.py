"""Origins and units for the columns that the target has not seen, which its sources must give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector, medians
from hiwreg.errors import HIWError
from hiwreg.estimator.prepare.basis import Basis, orthogonal_basis
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.estimator.prepare.scaling import FLAT, Scaling, root_mean_square
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.batches import batches, stacked
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.solvers.linear_algebra import dependent_columns

#: A placeholder's times, if its family has any.
_ONE_EVENT = SurvivalTimes(
    start=np.zeros(1),
    stop=np.ones(1),
    event=np.ones(1),
    strata=np.zeros(1, int),
    weights=np.ones(1),
    ties="efron",
)


def with_placeholder(problem: Problem) -> Problem:
    """The problem with a placeholder for a target that has too few rows or outcomes to fit.

    The placeholder is one row with no covariate. It has no information on any slope, and only sets
    the units from the sources.
    """
    target = problem.target
    averages = [s.average for s in problem.sources if s.average and np.isfinite(s.average.linear)]
    if not averages:
        raise HIWError(
            "The target has too few rows or outcomes for a fit of its own, and no source gives an "
            "intercept. Give a source as rows, as a fitted model, or as a table with its intercept."
        )
    weights = [target.all_weights.mean()] if len(target.y) else []
    if target.weights is not None:
        weights = weights or [s.weight_unit for s in problem.sources if s.has_rows]
    row = domain_of(
        target.family,
        np.array([np.median([average.response_mean for average in averages])]),
        np.zeros(1),
        np.array([np.median(weights or 1.0)]),
        _ONE_EVENT,
        has_intercept=target.has_intercept,
        bends=target.bends,
        x=np.full((1, target.width), np.nan),
        observed=target.observed,
    )
    return replace(problem, target=row, actual_target=target)


def sources_response_spread(problem: Problem) -> float:
    """The response's median spread in the sources; or else that in the target's few rows."""
    assert problem.actual_target is not None
    spreads = [s.average.response_spread for s in problem.sources if s.average]
    if known := [spread for spread in spreads if spread > 0]:
        return float(np.median(known))
    if len(y := problem.actual_target.y) and np.ptp(y):
        return float(y.std(ddof=1))
    raise HIWError(
        "Neither the target's rows nor any source shows how much the response varies. Give a table "
        "its standard errors and nobs=, or give a source as rows or as a fitted model."
    )


def with_sources_margins(basis: Basis, empty: Mask, problem: Problem) -> Basis:
    """The basis with each product that is `empty` in the target orthogonalised in the sources."""
    sources = [source for source in problem.sources if source.has_correlations]
    if not (sources and any(empty[products].any() for products, _ in problem.margins)):
        return basis
    blocks = [np.full((len(source.y), problem.width), np.nan) for source in sources]
    for block, source in zip(blocks, sources, strict=True):
        block[:, source.observed] = source.x - present_means(source.x) * source.has_intercept
    theirs, _ = orthogonal_basis(np.vstack(blocks), problem.margins, False)
    own, taken = ~empty[basis.products], empty[theirs.products]
    pairs = zip(vars(basis).values(), vars(theirs).values(), strict=True)
    return Basis(*(np.r_[ours[own], others[taken]] for ours, others in pairs))


def with_empty_origins(scaling: Scaling, empty: Mask, problem: Problem) -> tuple[Scaling, Mask]:
    """The scaling with each empty column's origin at the sources' usual mean; and those columns.

    A placeholder needs no true mean, since its intercept is borrowed at the same origin.
    """
    if not empty.any():
        return scaling, empty
    otherwise: Vector | float = np.nan
    if (rows := problem.actual_target) is not None:
        x = scaling.basis.rows(rows.x, rows.observed, rows.width)
        otherwise = present_means(x) if len(x) else 0.0
    means = medians(source_means(problem.sources, scaling.basis, len(empty)), otherwise)
    placed = empty & scaling.constant & ~np.isnan(means)
    return replace(scaling, means=np.where(placed, means, scaling.means)), placed


def without_aliases_of_levels(
    scaling: Scaling, target: Domain, vanished: Mask, sources: Sequence[Domain]
) -> Scaling:
    """The scaling without the aliases that are due only to a missing reference level.

    A factor whose reference level has no row is collinear in the target, but not in its sources.
    """
    blocks = [(target.x - scaling.means) / scaling.spreads]
    for source in sources:
        blocks.append(np.zeros((len(source.y), target.width)))
        x = np.nan_to_num(source.x - present_means(source.x) * source.has_intercept)
        blocks[-1][:, source.observed] = x / scaling.spreads[source.observed]
    freed = scaling.aliased & ~vanished & ~dependent_columns(np.vstack(blocks))
    columns = np.r_[scaling.columns, np.flatnonzero(freed)]
    return replace(scaling, aliased=scaling.aliased & ~freed, columns=columns)


def with_unseen(
    scaling: Scaling, flat: Mask, empty: Mask, given: Sequence[Domain], in_basis: Sequence[Domain]
) -> Scaling:
    """The scaling that estimates each column which is `flat` in the target, but not in a source.

    Its spread is the largest that a source's rows give it; but an `empty` column's is their median,
    since it is projected in that unit. Failing rows, it is the one that coefficients imply.
    """
    spreads, implied = np.full((2, len(given), len(flat)), np.nan)
    varies = np.zeros(len(flat), bool)
    for batch in batches(in_basis):
        local = np.flatnonzero(flat[batch.observed])
        if not (len(local) and len(batch.first.y)):
            continue
        cells, rows = (batch.places[:, None], batch.observed[local]), len(batch.first.y)
        x = stacked([source.covariates[:, local] for source in batch.members]).swapaxes(0, 1)
        x = np.nan_to_num(x - present_means(x) * batch.first.has_intercept)
        before = stacked([given[k].x[:, local] for k in batch.places.tolist()])
        found = root_mean_square(x, None)
        differs = found > 1e3 * FLAT * np.fmax.reduce(np.abs(before), axis=1, initial=0)
        varies[cells[1]] |= differs.any(axis=0)
        if isinstance(batch.first, CoefficientDomain):
            unit = scaling.response_spread
            found = stacked([implied_spreads(s, unit)[local] for s in batch.members])
            implied[cells] = np.where(differs & (found > 0), found, np.nan)
        else:
            weights = batch.each("row_weight") if isinstance(batch.first, ReducedDomain) else 1.0
            found *= np.sqrt(rows / batch.each("nobs") / weights)[:, None]
            spreads[cells] = np.where(differs, found, np.nan)
    if not varies.any():
        return scaling
    usual = medians(spreads, medians(implied, scaling.spreads))
    return replace(
        scaling,
        spreads=np.where(empty, usual, np.fmax(np.fmax.reduce(spreads), usual)),
        columns=np.r_[scaling.columns, *map(np.flatnonzero, (varies & empty, varies & ~empty))],
        constant=scaling.constant & ~varies,
        aliased=scaling.aliased & ~varies,
        unseen=varies,
    )


def source_means(sources: Sequence[Domain], basis: Basis, width: int) -> Matrix:
    """The sources' means by column, in this basis, with NaN for one that a source does not show."""
    means = np.full((len(sources), width), np.nan)
    for row, source in zip(means, sources, strict=True):
        if (average := source.average) and average.has_means:
            row[average.observed] = average.x
    gaps = np.isnan(means)
    means = basis.rows(np.nan_to_num(means), np.arange(width), width)
    means[gaps] = np.nan
    return means


def implied_spreads(source: Domain, response_spread: float) -> Vector:
    """Each column's standard deviation, roughly, as its slope's precision and the rows imply.

    Without those, it is the one at which all the slopes together would explain the response.
    """
    assert isinstance(source, CoefficientDomain)
    errors = 1.0 if source.whitened else np.nan if source.errors is None else source.errors
    sizes = np.linalg.norm(source.x.T / errors, axis=1) / np.sqrt(source.nobs)
    if np.isnan(sizes).any():
        slopes = np.abs(np.linalg.lstsq(source.x, source.y)[0])
        sizes = 1 / np.where(slopes > 0, slopes, np.inf) / np.sqrt(source.width)
    return sizes * response_spread
