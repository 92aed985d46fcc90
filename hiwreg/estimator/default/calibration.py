"""One factor on all the slopes, fitted to the target alone, to undo shared bias in their size."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.moments import Moments


def calibration(path: Matrix, target: Moments, sigma: float) -> Vector:
    """The posterior mean of c in y = c·xᵀβ + ε, for each β.

    Beforehand c is 1, or normal about 1, with even odds. The result stays within [0.4, 2.5].
    """
    size = ((path @ target.gram) * path).sum(axis=-1) / sigma**2
    score = path @ target.cross / sigma**2 - size
    spread = 1 + recipe.CALIBRATION**2 * size
    shift = recipe.CALIBRATION**2 * score / spread
    odds_of_one = np.sqrt(spread) * np.exp(-shift * score / 2)
    return np.clip(1 + shift / (1 + odds_of_one), 0.4, 2.5)
