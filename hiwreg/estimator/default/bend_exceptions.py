"""The target's exceptions in its smooth terms: it may doubt the sources' bend, or have its own.

With m for the sources' bends of a term, the target's exception there is one of

    e = 0,    e ~ N(0, γ² m mᵀ),    e ~ N(0, v diag ω),

for a few values of γ and v. The second lets it have more or less of the same shape, or none. As in
`exceptions`, the rest of the model gets the normal prior that gives e the same posterior mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER


@dataclass(frozen=True, kw_only=True)
class BendExceptions:
    """The posterior of one term's exception e. Every array has a first axis for c."""

    #: The covariance of the normal prior that would give the posterior mean.
    covariances: Matrix
    #: R, where RᵀR is the posterior covariance beyond that under the normal prior in use, as a
    #: covariance of that prior's mean.
    excess_roots: Matrix
    #: What turns the log evidence under the normal prior in use into that under the prior itself.
    log_ratios: Vector

    @classmethod
    def given(
        cls,
        scores: Matrix,
        informations: Matrix,
        in_use: Matrix,
        common: Vector,
        sizes: Vector,
        terms: int,
    ) -> Self:
        """The posterior, from e's score and information under the prior covariances `in_use`.

        The sources have the bends `common`, and the model has this many smooth `terms`.
        """
        eye = np.eye(len(common))
        undone = np.linalg.inv(eye - informations @ in_use)
        scores, informations = undone @ scores[..., None], undone @ informations
        doubts = np.multiply.outer(np.square(HYPER.bend_doubts), np.outer(common, common))
        own = np.multiply.outer(HYPER.own_bends, np.diag(sizes))
        priors = np.concatenate([0 * eye[None], doubts, own])
        doubted, has_own = np.divide(HYPER.bend_chances, (1, terms))
        chances = (
            [1 - doubted - has_own],
            [doubted / len(doubts)] * len(doubts),
            [has_own / len(own)] * len(own),
        )
        log_prior = np.log(np.concatenate(chances))

        def update(
            prior: Matrix, information: Matrix, score: Matrix
        ) -> tuple[Matrix, Matrix, Matrix]:
            """Under a normal prior: the posterior's covariance and mean, and the log evidence."""
            gain = eye + prior @ information
            covariance = np.linalg.solve(gain, np.broadcast_to(prior, gain.shape))
            mean = covariance @ score
            twice_log = (score * mean).sum(axis=(-2, -1)) - np.linalg.slogdet(gain)[1]
            return covariance, mean, twice_log / 2

        covariances, means, logs = update(priors, informations[:, None], scores[:, None])
        log_evidence = np.logaddexp.reduce(logs + log_prior, axis=1)
        weights = np.exp(logs + log_prior - log_evidence[:, None])[..., None, None]
        kept = (weights * covariances).sum(axis=1)
        gaps = means - (weights * means).sum(axis=1, keepdims=True)
        held, _, log_normal = update(in_use, informations, scores)
        excess = kept + (weights * gaps @ gaps.swapaxes(2, 3)).sum(axis=1) - held
        values, axes = np.linalg.eigh(undone.swapaxes(1, 2) @ excess @ undone)
        matched = np.linalg.solve(eye - kept @ informations, kept)
        return cls(
            covariances=(matched + matched.swapaxes(1, 2)) / 2,
            excess_roots=(axes * np.sqrt(np.maximum(values, 0))[:, None]).swapaxes(1, 2),
            log_ratios=log_evidence - log_normal,
        )
