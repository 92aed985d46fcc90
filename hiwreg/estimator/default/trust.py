"""How far each source is trusted as a whole, before any candidate is tried."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.weights import Rows


def trust(
    sources: Sequence[Rows], noise: Vector, target_shape: tuple[int, ...]
) -> tuple[Vector, Vector]:
    """Each source's weight from 0 to 1, and its distance: the mean of η² over its rows.

    `noise` holds the sources' residual variances, in units of the target's.
    """
    rows, widths = np.array([(len(s.y), s.x.shape[1]) for s in sources]).T
    # The squared errors of least squares, which two fits to one model differ by.
    initial_error = min(target_shape[1] / target_shape[0], 1.0)
    chance = initial_error + np.minimum(widths / rows, 1.0)
    distances = np.array([np.mean((s.own - s.transferred) ** 2) for s in sources])
    distances = np.maximum(distances, 0.1 * chance)
    weights = np.minimum(recipe.GATE * chance / distances, 1.0) ** 2
    weights *= _follows_target(sources, rows / noise, initial_error)
    if recipe.NOISE_WEIGHTS:
        weights /= np.maximum(noise, 1.0)
    return np.where(weights < 1e-12, 0.0, weights), distances


def _follows_target(sources: Sequence[Rows], precision: Vector, initial_error: float) -> Vector:
    """Near 0 where y likelier has slope 0 on the target's prediction than slope 2·FAINT.

    Such a source only shrinks the fit, as a ridge would, while its rows count in N_j.
    """
    found = np.array([s.y @ s.transferred / len(s.y) for s in sources])
    expected = np.array([s.transferred @ s.transferred / len(s.y) for s in sources])
    # The initial estimate's own error may account for some of what it predicts, or for all.
    needed = recipe.FAINT * (expected - initial_error)
    log_odds = np.where(needed > 0, 2 * recipe.FAINT * precision * (found - needed), 0.0)
    odds, share = np.exp(np.clip(log_odds, -50, 50)), 0.5
    for _ in range(5):  # a doubtful source is judged by the company that it keeps
        posterior = share * odds / (share * odds + 1 - share)
        share = (0.5 + posterior.sum()) / (1 + len(sources))
    return np.minimum(2 * posterior, 1.0) ** 2
