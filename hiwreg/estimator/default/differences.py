"""Where the sources differ from the target: each side's own estimate of a slope, compared."""

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.default.learning import Variances
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.default.priors import unpenalised
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Differences
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import Decomposition
from hiwreg.solvers.paths import square_root


def slope_differences(model: BorrowingModel, scaling: Scaling, cov_type: str) -> Differences | None:
    """None if no source has weight, or the design is in low-rank form."""
    problem, learnt = model.problem, model.learnt
    if model.sources is None or model.narrowing.form == "low-rank" or not learnt.weights.any():
        return None
    sources = (
        model.sources.divided(learnt.source_taus).pooled(learnt.weights).leading(problem.width)
    )
    compared = np.zeros(problem.width, bool)
    for source, weight in zip(problem.sources, learnt.weights, strict=True):
        compared[source.observed] |= (weight > 0) & source.x.any(axis=0)
    df: float
    if not problem.target.has_own_fit or model.narrowing.form != "whole":
        target, differences = _debiased(learnt, sources, compared)
        df = learnt.target.df
    elif problem.target.own_fit.has_covariance(cov_type):
        target, differences, compared = _by_own_fit(problem.target, sources, compared, cov_type)
        df = problem.target.own_fit.degrees_of_freedom(cov_type)
    else:
        return None

    lift = model.narrowing.lift
    errors = lift(np.sqrt(differences.covariance.diagonal()))
    errors = scaling.errors(errors, model.narrowing.columns, differences.covariance)
    fitted = scaling.on_design(lift(np.ones(problem.width)) > 0, False)
    compared = scaling.on_design(lift(1.0 * compared) > 0, False)
    return Differences(
        target=np.where(fitted, scaling.coefficients(lift(target))[1:], np.nan),
        sources=np.where(
            compared, scaling.coefficients(lift(target + differences.mean))[1:], np.nan
        ),
        errors=np.where(compared, errors, np.nan),
        df=float(df),
    )


def _by_own_fit(
    target: Domain, sources: Quadratic, observed: Mask, cov_type: str
) -> tuple[Vector, Normal, Mask]:
    """Its slopes, their differences, and those that both sides can estimate.

    A slope that no source observes stands, in their consensus, at the target's estimate.
    """
    fit = target.own_fit
    first = int(target.has_intercept)
    slopes = fit.slopes
    collinear = fit.decomposition.collinear[first:]

    block = np.ix_(observed, observed)
    theirs = Decomposition.of(square_root(sources.information[block], sources.score[observed])[0])
    inverse = np.zeros(sources.information.shape)
    inverse[block] = theirs.directions.T / theirs.values**2 @ theirs.directions
    passed = inverse @ sources.information
    compared = observed & ~collinear
    compared[observed] &= ~theirs.collinear
    differences = Normal(
        inverse @ (sources.score - sources.information @ slopes),
        inverse + passed @ fit.covariance(cov_type)[first:, first:] @ passed.T,
    )
    return np.where(collinear, np.nan, slopes), differences, compared


def _debiased(learnt: Variances, sources: Quadratic, observed: Mask) -> tuple[Vector, Normal]:
    """Where least squares is impossible, each slope in turn is freed while the rest are shrunk."""
    width = len(observed)
    kappa, gamma = learnt.slope_penalties, learnt.difference_penalties
    assert kappa.shrinkage is not None
    target_prior = kappa.shrinkage.prior_variances[:width]
    source_prior = learnt.tau**2 * target_prior
    if gamma is not None and gamma.shrinkage is not None:
        source_prior += gamma.shrinkage.prior_variances[:width]
    slopes, precisions = _freed(learnt.from_target.leading(width), 1 / target_prior)
    theirs, their_precisions = _freed(sources, 1 / source_prior)
    covariance = np.diag(1 / precisions + 1 / their_precisions)
    return slopes, Normal(np.where(observed, theirs - slopes, 0), covariance)


def _freed(likelihood: Quadratic, ridge: Vector) -> tuple[Vector, Vector]:
    fit = likelihood.posterior(ridge)
    return unpenalised(fit.mean, fit.covariance.diagonal(), ridge)
