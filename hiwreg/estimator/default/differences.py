"""Where the sources differ from the target: each side's own estimate of a slope, compared."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.model import Model
from hiwreg.estimator.default.posterior import Information
from hiwreg.estimator.inference.sandwich import LeastSquares, can_judge, degrees_of_freedom
from hiwreg.estimator.likelihood import at_own_fit
from hiwreg.estimator.problem import Gaps, Problem
from hiwreg.solvers.paths import square_root


def gaps(model: Model, cov_type: str) -> Gaps | None:
    """None if no source has weight, the design is in low-rank form, or the target is separated."""
    problem, learnt = model.problem, model.learnt
    if model.sources is None or model.space.reduced is not None or not learnt.weights.any():
        return None
    pooled = model.sources.divided(learnt.units).pooled(learnt.weights)
    sources, observed = Information(*pooled).leading(problem.width), np.zeros(problem.width, bool)
    for source, weight in zip(problem.sources, learnt.weights, strict=True):
        observed[source.observed] |= (weight > 0) & source.x.any(axis=0)
    if problem.has_room and model.space.label is None:
        return _by_least_squares(problem, sources, observed, cov_type)
    return _debiased(model, sources, observed)


def _by_least_squares(
    problem: Problem, sources: Information, observed: Mask, cov_type: str
) -> Gaps | None:
    """A slope that no source observes stands, in their consensus, at the target's estimate."""
    target = at_own_fit(problem.target, problem.intercept, np.zeros(problem.width))
    first = int(problem.intercept)
    own = LeastSquares.of(np.c_[target.constant, target.x][:, 1 - first :])
    if not (len(target.y) and can_judge(target, own, cov_type)):
        return None
    slopes, collinear = (own.solver @ target.y)[first:], own.collinear[first:]

    block = sources.matrix[np.ix_(observed, observed)]
    theirs = LeastSquares.of(square_root(block, sources.vector[observed])[0])
    inverse = np.zeros(sources.matrix.shape)
    inverse[np.ix_(observed, observed)] = theirs.directions.T / theirs.values**2 @ theirs.directions
    passed = inverse @ sources.matrix
    compared = observed & ~collinear
    compared[observed] &= ~theirs.collinear
    gap = inverse @ (sources.vector - sources.matrix @ slopes)
    covariance = inverse + passed @ own.covariance(target, cov_type)[first:, first:] @ passed.T
    df = degrees_of_freedom(target, cov_type, own.df)
    return Gaps(np.where(collinear, np.nan, slopes), gap, covariance, compared, df)


def _debiased(model: Model, sources: Information, observed: Mask) -> Gaps:
    """With no room for least squares, each slope in turn is freed while the rest are shrunk."""
    learnt, width = model.learnt, model.problem.width
    assert learnt.kappa.shrinkage is not None
    prior = learnt.kappa.shrinkage.prior_variances[:width]
    theirs = learnt.scale**2 * prior
    if learnt.gamma is not None and learnt.gamma.shrinkage is not None:
        theirs += learnt.gamma.shrinkage.prior_variances[:width]
    target = learnt.own.leading(width)
    (own, own_variances), (other, variances) = _freed(target, prior), _freed(sources, theirs)
    covariance: Matrix = np.diag(own_variances + variances)
    return Gaps(own, np.where(observed, other - own, 0), covariance, observed, learnt.target.df)


def _freed(given: Information, prior_variances: Vector) -> tuple[Vector, Vector]:
    """Each slope's estimate and its variance, with its own penalty taken off."""
    ridge = 1 / prior_variances
    fit = given.normal(ridge)
    variances = fit.covariance.diagonal()
    precisions = np.maximum(1 / variances - ridge, 1e-8 * ridge)
    return fit.mean / variances / precisions, 1 / precisions
