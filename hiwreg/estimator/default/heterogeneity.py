"""How each slope varies between the data sets, as a meta-analysis would report it."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.estimate import Estimate, Heterogeneity
from hiwreg.estimator.inference.meta_analysis import RandomEffects
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.likelihood.batches import Batch, stacked
from hiwreg.solvers.linear_algebra import RANK_TOLERANCE, sandwich


def heterogeneity(model: BorrowingModel, scaling: Scaling) -> Heterogeneity:
    """Each slope's mean and spread between the data sets, and each source's own estimate.

    They are a meta-analysis of those estimates, where two sources have one, and else the model's.
    The spread of a slope needs two sources that observe it, and its mean needs one. A bend has
    neither, since it means nothing by itself.
    """
    assert model.sources is not None
    sources, columns = model.problem.sources, model.narrowing.columns
    found = Heterogeneity.unknown(len(sources), len(scaling.means))
    if model.narrowing.form == "whole":
        stack, taus = model.sources, np.array(model.taus)[:, None]
        noises = stack.residual_variances if stack.known_noise is None else stack.known_noise
        for batch in model.problem.batches:
            k = batch.places
            slopes, errors = _own_estimates(batch, (noises * stack.design_effects)[k], scaling)
            found.estimates[k], found.errors[k] = slopes / taus[k], errors / np.abs(taus[k])
    if model.posterior is None or not len(columns):
        return found
    related = model.posterior.related
    scatter, common = related.scatter, related.units @ related.common.mean
    observers = np.zeros(len(scaling.means))
    for batch in model.problem.batches:
        varies = 1.0 * batch.each("x").any(axis=1)
        observers[scaling.columns[columns[batch.observed]]] += scatter.used[batch.places] @ varies

    def spread(covariance: Matrix) -> Vector:
        return _on_design(common, sandwich(related.units, covariance), columns, scaling)[1]

    mean = _on_design(common, np.diag(0 * common), columns, scaling)[0]
    sizes = (scatter.sizes / scatter.attenuations)[scatter.used]
    sd = np.hypot(spread(related.mixture.prior.between), sizes.std() * mean)
    unsure, df = spread(related.common.covariance), observers + HYPER.prior_df - 1
    if model.narrowing.form == "whole":
        factors = scatter.attenuations[:, None]
        estimates = found.estimates / factors - _due_to_absent(model, common, scaling)
        pooled = RandomEffects.of(estimates, found.errors / factors, np.fmax(sd, 1e-100))
        shared = 0.0 if scatter.shared is None else spread(scatter.shared / HYPER.fitted_error)
        analysed = pooled.mean, pooled.sd, np.sqrt(pooled.variance + shared**2), pooled.count
        mean, sd, unsure, df = np.where(pooled.count > 1, analysed, (mean, sd, unsure, df))
        observers = np.maximum(observers, pooled.count * (pooled.count > 1))
    observers[scaling.columns[model.whole.bends.mask(model.whole.width)]] = 0
    mean[observers < 1], sd[observers < 2] = np.nan, np.nan
    reach = np.hypot(sd, unsure) * [critical_value(0.05, each) for each in df]
    return replace(found, mean=mean, sd=sd, low=mean - reach, high=mean + reach)


def within_ranges(
    covariance: Matrix, estimate: Estimate, model: BorrowingModel, scaling: Scaling
) -> Matrix:
    """The slopes' covariance, with no unseen slope's interval wider than a new data set's range.

    The model lets the target be an exception in any slope, so that its own rows can show it. Of an
    unseen slope they show nothing, and the target is one more data set.
    """
    spread, whole = estimate.heterogeneity, model.whole
    if spread is None or not whole.unseen or model.narrowing.form != "whole" or not model.borrowing:
        return covariance
    slopes, errors = _on_design(estimate.slopes, covariance, np.arange(whole.width), scaling)
    reach = np.fmax(spread.high - slopes, slopes - spread.low) / np.sqrt(model.borrowing)
    ratios = reach / critical_value(0.05, np.inf) / np.fmax(errors, 1e-300)
    factors = np.where(scaling.unseen, np.fmin(ratios, 1), 1)[scaling.columns]
    for _, margins in whole.margins:  # whose slopes, and ranges, depend on the variables' origins
        factors[margins] = 1
    return covariance * factors * factors[:, None]


def _due_to_absent(model: BorrowingModel, common: Vector, scaling: Scaling) -> Matrix:
    """Sources × slopes: what its absent columns and strata add to each of a source's own slopes."""
    assert model.posterior is not None and model.working is not None
    problem, of_strata = model.problem, model.posterior.related.scatter.absent.of_strata
    added = np.zeros(problem.observed.shape)
    slopes = np.tile(common, (len(added), 1))
    for k, effect in of_strata.items():
        slopes[k] += effect.mean
    maps = projections(problem, model.working)
    for batch in problem.batches:
        g = stacked([maps[k] for k in batch.places.tolist()])
        added[batch.places[:, None], batch.observed] = (g @ slopes[batch.places, :, None])[..., 0]
    return (added - common) @ scaling.to_design.T


def _own_estimates(batch: Batch, noises: Vector, scaling: Scaling) -> tuple[Matrix, Matrix]:
    """Each source's unpenalised slopes and their errors, with NaN for those it cannot give."""
    left, values, right = np.linalg.svd(batch.each("x"), full_matrices=False)
    kept = values > RANK_TOLERANCE * values.max(axis=1, keepdims=True, initial=0)
    roots = (
        right * (kept / np.where(kept, values, 1))[..., None] @ scaling.to_design.T[batch.observed]
    )
    slopes = (batch.each("y")[:, None] @ left @ roots)[:, 0]
    errors = np.sqrt(noises[:, None] * np.einsum("kij,kij->kj", roots, roots))
    known = np.zeros(slopes.shape, bool)
    spanned = np.einsum("ki,kij->kj", 1.0 * kept, right**2)
    known[:, scaling.columns[batch.observed]] = spanned >= 1 - RANK_TOLERANCE
    return np.where(known, slopes, np.nan), np.where(known, errors, np.nan)


def _on_design(
    mean: Vector, covariance: Matrix, columns: Index, scaling: Scaling
) -> tuple[Vector, Vector]:
    """The slopes of these standardised columns, and their errors, in the user's units."""
    slopes, errors = np.zeros((2, len(scaling.columns)))
    slopes[columns], errors[columns] = mean, np.sqrt(np.maximum(covariance.diagonal(), 0))
    return scaling.coefficients(slopes)[1:], scaling.errors(errors, columns, covariance)
