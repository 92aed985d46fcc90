"""How each slope varies between the data sets, as a meta-analysis would report it."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.estimate import Heterogeneity
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import Decomposition


def heterogeneity(model: BorrowingModel, scaling: Scaling) -> Heterogeneity:
    """Each slope's mean and spread between the data sets, and each source's own estimate.

    The spread of a slope needs two sources that observe it, and its mean needs one.
    """
    assert model.sources is not None
    sources, columns = model.problem.sources, model.narrowing.columns
    found = Heterogeneity.unknown(len(sources), len(scaling.means))
    if model.narrowing.form == "whole":
        each = zip(sources, model.sources.residual_variances, model.taus, strict=True)
        for k, (source, noise, tau) in enumerate(each):
            slopes, errors = _own_estimates(source, source.known_noise or noise, scaling)
            found.estimates[k], found.errors[k] = slopes / tau, errors / abs(tau)
    if model.posterior is None or not len(columns):
        return found
    related = model.posterior.related
    observers = np.zeros(len(scaling.means))
    for source, used in zip(sources, related.scatter.used, strict=True):
        observers[scaling.columns[columns[source.observed]]] += used & source.x.any(axis=0)
    units, between = related.units, related.mixture.prior.between
    mean, sd = _on_design(units @ related.common.mean, units @ between @ units.T, columns, scaling)
    unsure = _on_design(
        0.0 * columns, units @ related.common.covariance @ units.T, columns, scaling
    )
    sd[observers < 2] = np.nan
    reach = np.hypot(sd, unsure[1]) * critical_value(0.05, observers.max() - 1 + HYPER.prior_df)
    mean[observers < 1] = np.nan
    return replace(found, mean=mean, sd=sd, low=mean - reach, high=mean + reach)


def _own_estimates(source: Domain, noise: float, scaling: Scaling) -> tuple[Vector, Vector]:
    """A source's unpenalised slopes and their errors, with NaN for those that it cannot give."""
    fit = Decomposition.of(source.x)
    covariance = noise * source.design_effect * fit.solver @ fit.solver.T
    slopes, errors = _on_design(fit.solver @ source.y, covariance, source.observed, scaling)
    known = np.zeros(len(slopes), bool)
    known[scaling.columns[source.observed]] = ~fit.collinear
    return np.where(known, slopes, np.nan), np.where(known, errors, np.nan)


def _on_design(
    mean: Vector, covariance: Matrix, columns: Index, scaling: Scaling
) -> tuple[Vector, Vector]:
    """The slopes of these standardised columns, and their errors, in the user's units."""
    slopes, errors = np.zeros((2, len(scaling.columns)))
    slopes[columns], errors[columns] = mean, np.sqrt(np.maximum(covariance.diagonal(), 0))
    return scaling.coefficients(slopes)[1:], scaling.errors(errors, columns, covariance)
