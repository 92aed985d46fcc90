"""Where the sources differ from the target: each side's own estimate of a slope, compared."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.default.priors import unpenalised
from hiwreg.estimator.estimate import Differences, OwnEstimate
from hiwreg.estimator.inference.joint import unit_rows
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import Decomposition
from hiwreg.solvers.paths import square_root


def slope_differences(model: BorrowingModel, own: OwnEstimate, scaling: Scaling) -> Differences:
    """Each slope's estimate in the target and in the sources, and the error of their gap.

    The target's side is its own fit. The sources' needs some weight, and no low-rank form.
    """
    safe, width = own.uncertainty, model.whole.width
    seen = len(safe.unknown)
    each = unit_rows(width, 1 + seen, 1)
    tested = np.pad(
        (own.coefficients if own.debiased is None else own.debiased)[1:], (0, width - seen)
    )
    own_errors = safe.slopes.errors(each)
    known = np.pad(~safe.unknown, (0, width - seen)) & np.isfinite(own_errors)
    target = np.where(scaling.on_design(known, False), scaling.coefficients(tested)[1:], np.nan)

    problem, narrowing = model.problem, model.narrowing
    # Without an empty column, the target's own slopes are those of another model.
    is_comparable = narrowing.form != "low-rank" and not model.whole.empty
    if not is_comparable or (sources := _consensus(model)) is None:
        return replace(Differences.unknown(len(target)), target=target)
    compared = np.zeros(problem.width, bool)
    for source, weight in zip(problem.sources, model.source_weights, strict=True):
        compared[source.observed] |= (weight > 0) & source.x.any(axis=0)
    slopes = tested[narrowing.columns]
    if narrowing.form == "whole" and safe.kind != "approximate":
        target_slopes = Normal(slopes, safe.slopes.between(each, each))
        gaps, compared = _by_least_squares(target_slopes, sources, compared)
    else:
        theirs, precisions = _unpenalised_in_turn(model, sources)
        variances = np.where(known, own_errors**2, 0)[narrowing.columns] + 1 / precisions
        gaps = Normal(np.where(compared, theirs - slopes, 0), np.diag(variances))

    errors = narrowing.lift(np.sqrt(gaps.covariance.diagonal()))
    errors = scaling.errors(errors, narrowing.columns, gaps.covariance)
    consensus = scaling.coefficients(tested + narrowing.lift(gaps.mean))[1:]
    compared = scaling.on_design((narrowing.lift(1.0 * compared) > 0) & known, False)
    return Differences(
        target=target,
        sources=np.where(compared, consensus, np.nan),
        errors=np.where(compared, errors, np.nan),
        df=safe.df,
    )


def _consensus(model: BorrowingModel) -> Quadratic | None:
    """The sources' likelihood of their own mean slopes.

    The mean of K sources takes up a K-th of their variance d, so one source by itself has none.
    """
    if model.pooled is not None:
        return model.pooled.from_sources.leading(model.problem.width) / model.borrowing
    if model.posterior is None:
        return None
    scatter = model.posterior.related.scatter
    return replace(scatter, between=scatter.between * (1 - 1 / scatter.used.sum())).on_slopes


def _by_least_squares(target: Normal, sources: Quadratic, observed: Mask) -> tuple[Normal, Mask]:
    """The gaps between the sources' slopes and the target's, and which of them can be estimated.

    A slope that no source observes stands, in their consensus, at the target's estimate.
    """
    block = np.ix_(observed, observed)
    theirs = Decomposition.of(square_root(sources.information[block], sources.score[observed])[0])
    inverse = np.zeros(sources.information.shape)
    inverse[block] = theirs.directions.T / theirs.values**2 @ theirs.directions
    passed = inverse @ sources.information
    compared = observed.copy()
    compared[observed] = ~theirs.collinear
    differences = Normal(
        inverse @ (sources.score - sources.information @ target.mean),
        inverse + passed @ target.covariance @ passed.T,
    )
    return differences, compared


def _unpenalised_in_turn(model: BorrowingModel, sources: Quadratic) -> tuple[Vector, Vector]:
    """The sources' slopes and precisions, each unpenalised in turn while the rest are shrunk."""
    if model.posterior is None:
        prior = (model.pooled or model.alone).penalties.learnt.prior_variances[: len(sources.score)]
    else:
        related = model.posterior.related
        prior = related.units**2 @ related.next_penalties.learnt.prior_variances
    fit = sources.posterior(1 / prior)
    return unpenalised(fit.mean, fit.covariance.diagonal(), 1 / prior)
