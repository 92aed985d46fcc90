"""Long tails of a numeric response, which the target and its sources must treat alike.

A source's outlying responses are left out, as rows that follow another model. If the target has as
many, they belong to the response and to its mean, and are taken back. And where the sources show
long tails, one extreme row is no proof that the target differs from them.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import batches
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.likelihood.reduced import ReducedDomain, Tail


def with_supported_tails(problem: Problem) -> Problem:
    """The problem with each source's outliers back, if the target's residuals are like them.

    A source with far more outliers than the others has rows of another model among them.
    """
    from scipy.special import ndtr

    tails = _tails(problem)
    most = HYPER.tail_ratio * np.median([tail.share for tail in tails.values()] or 0)
    tails = {k: tail for k, tail in tails.items() if 0 < tail.share <= most}
    if not tails or len(problem.target.y) < 2:
        return problem
    sizes = np.abs(_residuals(problem.target, _pooled_fit(problem)))
    spread = np.median(sizes) / 0.674 + 1e-100  # the median distance of a normal error
    sources = list(problem.sources)
    for k, tail in tails.items():
        source = cast(ReducedDomain, sources[k])
        # The target's residuals beyond the threshold are Poisson: the normal ones, and the tail's.
        by_chance = 2 * ndtr(-(threshold := tail.threshold * source.tail_unit) / spread)
        alike, unlike = len(sizes) * (by_chance + tail.share * np.array([1, HYPER.rarer_tail]))
        if np.sum(sizes > threshold) * np.log(alike / unlike) > alike - unlike:
            sources[k] = source.with_tail()
    return replace(problem, sources=tuple(sources))


def winsorised(problem: Problem, alone: Normal, noise: float) -> Domain:
    """The target with its largest residual cut to the next, if the sources' tails are long.

    The row must be the most extreme both for the sources, and for the target's own fit `alone`.
    The more that fit leans on it, the further it is cut: to √(1 − leverage) times the next.
    """
    target = problem.target
    is_long = any(tail.longest > HYPER.wild_z for tail in _tails(problem).values())
    if not is_long or target.nobs < HYPER.mixture_rows_per_column:
        return target
    fits = _pooled_fit(problem), Normal(alone.mean, alone.covariance / noise)
    residuals = np.array([_residuals(target, fit) for fit in fits])
    row = np.abs(residuals[0]).argmax()
    sign = np.sign(residuals[0, row])
    sizes, limits = sign * residuals[:, row], np.abs(np.delete(residuals, row, axis=1)).max(axis=1)
    if (sizes <= limits).any():
        return target
    leverage = min(target.leverages(fits[1].covariance)[row], 1.0)
    y = target.y.copy()
    y[row] -= sign * (sizes - limits * np.sqrt(1 - leverage)).min()
    return replace(target, y=y).centred()


def _tails(problem: Problem) -> dict[int, Tail]:
    """The outlying responses of each source that was searched for them, by its position."""
    sources = enumerate(problem.sources)
    return {k: s.tail for k, s in sources if isinstance(s, ReducedDomain) and s.tail is not None}


def _pooled_fit(problem: Problem) -> Normal:
    """A rough ridge fit to all the data sets, at unit noise. An absent column counts as 0."""
    width = problem.width
    information, score = np.zeros((width, width)), np.zeros(width)
    for batch in (*batches([problem.target]), *problem.batches):
        x, y, noises = batch.each("x"), batch.each("y"), np.maximum(batch.each("mean_square"), 1.0)
        weighted = np.concatenate(x / noises[:, None, None])
        information[np.ix_(batch.observed, batch.observed)] += weighted.T @ x.reshape(
            weighted.shape
        )
        score[batch.observed] += y.ravel() @ weighted
    return Quadratic(information, score).posterior(np.full(width, float(width)))


def _residuals(target: Domain, fit: Normal) -> Vector:
    """Each row's residual if it were left out of the fit, less their median."""
    of_mean = target.has_intercept * target.all_weights / target.all_weights.sum()
    left = np.maximum(1 - of_mean - target.leverages(fit.covariance), 1e-3)
    residuals = (target.y - target.x @ fit.mean) / left
    return (
        residuals - target.has_intercept * np.median(residuals / target.constant) * target.constant
    )
