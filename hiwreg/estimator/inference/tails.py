"""How the sources split α between a test's two tails.

The split may not depend on the estimate that is tested. So the sources are combined without the
target, and are judged only by the part of its least squares that is independent of that estimate.
A saved fit is read with the constants of `TailPrior.split`, so they are part of format version 2.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.inference.statistics import DISTANCES
from hiwreg.likelihood.quadratic import Quadratic

#: How far the target may be from the sources, as multiples of its own sampling variance, and
#: the probability of each beforehand.
SPREADS = np.array([0.0, 0.5, 2.0, 8.0, 32.0, 1000.0])
CHANCES = np.array([0.35, 0.2, 0.15, 0.1, 0.1, 0.1])
#: The most of α that one tail gets. More would gain little, and cost much if the sources erred.
MAX_SHARE = 0.97
#: At the 5% level, the best split has log odds of about this × distance / prior variance.
_STEEPNESS = 5.0
#: The prior degrees of freedom of a source's misfit, if its noise is estimated or known.
_MISFIT_DF = 1, 8
_ROUNDS = 5


def sources_alone(sources: SourceMoments, width: int) -> Quadratic:
    """Their pooled information, each weighted by its misfit to the others and not the target."""
    squares = sources.residual * sources.design_effects + sources.total_variances
    noise = np.maximum(squares / (sources.residual_df + 1), 1e-8)
    weights: Vector = 1 / np.maximum(sources.total_variances, noise)
    vague = np.full(sources.scores.shape[1], 1e-3)
    for _ in range(_ROUNDS):
        consensus = sources.pooled(weights).posterior(vague)
        weights = 1 / sources.misfits(consensus, noise, _MISFIT_DF[sources.known_noise])
    return sources.pooled(weights).leading(width)


@dataclass(frozen=True)
class TailPrior:
    """The sources' view, in directions in which the target's estimates are independent."""

    #: Coefficients × directions: the part of the covariance's square root that the sources span.
    root: Matrix
    #: In each direction, the sources' precision, and the target's estimate less theirs.
    precisions: Vector
    differences: Vector

    @classmethod
    def of(cls, estimates: Vector, covariance: Matrix, sources: Quadratic) -> Self:
        """From the target's own fit. The sources say nothing of any intercept."""
        gram, cross = (
            np.pad(part, (len(estimates) - len(part), 0))
            for part in (sources.information, sources.score)
        )
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))
        precisions, rotation = np.linalg.eigh(root.T @ gram @ root)
        spanned = precisions > max(1e-6, 1e-10 * precisions.max(initial=0))
        root = root @ rotation[:, spanned]
        precisions = precisions[spanned]
        return cls(root, precisions, (gram @ estimates - cross) @ root / precisions)

    def split(self, combinations: Matrix, errors: Vector) -> tuple[Vector, Matrix]:
        """The `modes` and the `shares` of `Statistics`, for these combinations of coefficients."""
        unit = combinations @ self.root / np.where(errors > 0, errors, np.inf)[:, None]
        weights = 1 / (1 + SPREADS + 1 / self.precisions[:, None])
        # For each spread: the precision with which all else predicts the estimate, and its pull.
        precision = np.maximum(unit**2 @ weights, 1e-12)
        pull = unit @ (weights * self.differences[:, None])
        squares = self.differences**2 @ weights - pull**2 / precision
        log_chances = np.log(CHANCES) + (np.log(weights).sum(0) - np.log(precision) - squares) / 2
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)

        modes = -(chances * pull).sum(axis=1) / (chances * precision).sum(axis=1)
        variances = np.maximum(1 / precision - 1, 1e-3)[:, :, None]
        log_odds = _STEEPNESS * (DISTANCES[1:] + DISTANCES[:-1]) / 2 / variances
        shares = np.minimum(1 / (1 + np.exp(-log_odds)), MAX_SHARE)
        return modes, (chances[:, :, None] * shares).sum(axis=1)
