"""The exceptions e: slopes in which the target departs from all its sources.

Each has a spike-and-slab prior,

    e_j = 0 with probability 1 − π,    and else e_j ~ N(0, v),

where v has one of three values, from a usual deviation's variance to that of all the slopes'
effect. The share π is integrated over a grid, so all the slopes inform it. The rest of the model
needs normal priors, so each e_j gets the normal one that gives it the same posterior mean.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER

_series = lru_cache(np.geomspace)


@dataclass(frozen=True, kw_only=True)
class Exceptions:
    """The posterior of each coefficient's exception e. Every array has a row for each c."""

    #: The variances of the normal priors that would give the posterior means.
    variances: Matrix
    #: The posterior variance beyond that under the normal priors in use, over the square of that
    #: one's ratio to the prior variance.
    excess: Matrix
    #: What turns the log evidence under the normal priors in use into that under the prior itself.
    log_ratios: Vector
    #: Along a last axis of slabs: the posterior probability, and a part of the posterior variance.
    chances: Matrix
    parts: Matrix

    @classmethod
    def given(cls, scores: Matrix, informations: Matrix, variances: Matrix, is_line: Mask) -> Self:
        """The exceptions' posterior, from each one's score and information.

        Those were found under normal priors with these `variances`, whose effect is first undone.
        A bend has no such exception.
        """
        left = np.maximum(1 - variances * informations, 1e-9)
        scores, precisions = scores / left, np.maximum(informations / left, 0)
        slab = _series(HYPER.between, HYPER.explained_share, 3)
        spreads = slab / (1 + slab * precisions[..., None])
        log_factors = (scores[..., None] ** 2 * spreads + np.log(spreads / slab)) / 2
        log_factors *= is_line[:, None]
        largest = np.maximum(log_factors.max(axis=2, keepdims=True), 0)
        factors = np.exp(log_factors - largest) / len(slab)
        in_slab = factors.sum(axis=2, keepdims=True)

        shares = _series(HYPER.exception_share, HYPER.exception_count / max(is_line.sum(), 1), 5)
        shares = shares * is_line[:, None]
        marginals = (1 - shares) * np.exp(-largest) + shares * in_slab
        logs = (np.log(marginals) + largest).sum(axis=1)
        log_evidence = np.logaddexp.reduce(logs, axis=1)
        odds = (np.exp(logs - log_evidence[:, None])[:, None] * shares / marginals).sum(axis=2)
        kept = odds * (factors * spreads).sum(axis=2)  # the posterior mean over the score
        second = odds * (factors * spreads**2).sum(axis=2)

        chances = odds[..., None] * factors
        squares = chances * (spreads + (scores[..., None] * spreads) ** 2) + 1e-300
        held = variances * left
        posterior_variances = kept + scores**2 * (second - kept**2)
        normal = (scores**2 * held + np.log(left)).sum(axis=1) / 2
        return cls(
            variances=np.maximum(kept / np.maximum(1 - kept * precisions, 1e-9), 1e-12),
            excess=np.maximum(posterior_variances - held, 0) / left**2,
            log_ratios=log_evidence - np.log(shares.shape[1]) - normal,
            chances=chances,
            parts=squares * (posterior_variances / left**2 / squares.sum(axis=2))[..., None],
        )


def interval_shares(variances: Vector, chances: Matrix, parts: Matrix) -> Vector:
    """The factor on each posterior variance, under which a normal has the same 95% interval.

    An exception that is improbable but large makes much of the variance, and little of the
    interval. Each slab has these `chances`, and makes these `parts` of the `variances`.
    """
    from scipy.special import ndtr, ndtri

    rest = np.maximum(variances - parts.sum(axis=1), variances / 100)[:, None]
    spreads = np.sqrt(np.c_[rest, rest + parts / np.maximum(chances, 1e-100)] / variances[:, None])
    chances = np.c_[1 - chances.sum(axis=1), chances]
    low, high = np.zeros(len(variances)), np.ones(len(variances))
    for _ in range(30):  # bisection, on the interval's width over the normal one's
        middle = (low + high) / 2
        is_short = (chances * ndtr(ndtri(0.025) * middle[:, None] / spreads)).sum(axis=1) > 0.025
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high**2
