"""What each source says on its own: its fit θ, its noise, and which of its rows are wild."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.initial import best_initial, residual_sd
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.estimator.weights import reference_errors

_MOST_FITS = 3


@dataclass(frozen=True)
class OwnFit:
    tame: Mask
    #: xᵀθ, with the intercept of the tame rows.
    fitted: Vector
    sigma: float
    #: The rows that train the classifier, and their draws of ν.
    sample: Index
    noise: Vector


def own_fit(problem: Problem, k: int, settings: Settings) -> OwnFit:
    """Fit θ to source k, and again without its wild rows if it has any."""
    source = part = problem.sources[k]
    rng, tame = source.generator(settings.seed), np.ones(len(source.y), bool)
    for _ in range(_MOST_FITS):
        fit = best_initial(part, problem.intercept, rng)
        fitted = source.x @ fit.slopes
        fitted += problem.intercept * (source.y - fitted)[tame].mean()
        within = _within_bounds(source.y - fitted, residual_sd(fit))
        if settings.method == "pooled" or (within == tame).all():
            break
        tame, part = within, source.take(np.flatnonzero(within)).centred(problem.intercept)
    sample = rng.permutation(np.flatnonzero(tame))[: recipe.CLASSIFIER_ROWS]
    noise = reference_errors(rng, len(sample), settings.reference_df)
    return OwnFit(tame, fitted, residual_sd(fit), sample, noise)


def _within_bounds(residuals: Vector, sigma: float) -> Mask:
    """The scale comes from the 80% point, so that a fifth of the rows may be wild."""
    size = np.abs(residuals - np.median(residuals))
    robust = np.quantile(size, 0.8) / 1.28
    return size <= max(recipe.WILD * robust, 2 * sigma)
