"""How far each source is trusted as a whole, before any candidate is tried."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.weights import Rows


def initial_error(target_shape: tuple[int, ...], slopes: Vector, variances: Vector) -> float:
    """How far the initial estimate's predictions in a source may be off by chance, over σ².

    That is p/n₀, and more where a covariate varies far more in the source than in the target:
    there a slope within three standard errors of 0 may be all noise, and is magnified.
    """
    rows, width = target_shape
    magnified = np.maximum(variances - 4, 0) @ np.minimum(slopes**2, 9 / rows)
    return min(width / rows, 1.0) + float(magnified)


def trust(sources: Sequence[Rows], noise: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """Each source's weight from 0 to 1, and its distance: the mean of η² over its rows.

    `noise` holds the sources' residual variances over σ², and `errors` their `initial_error`.
    """
    rows, widths = np.array([(len(s.y), s.x.shape[1]) for s in sources]).T
    chance = errors + np.minimum(widths / rows, 1.0)
    distances = np.array([np.mean((s.own - s.transferred) ** 2) for s in sources])
    distances = np.maximum(distances, 0.1 * chance)
    weights = np.minimum(recipe.GATE * chance / distances, 1.0) ** 2
    weights *= _follows_target(sources, rows / noise, errors)
    if recipe.NOISE_WEIGHTS:
        weights /= np.maximum(noise, 1.0)
    return np.where(weights < 1e-12, 0.0, weights), distances


def _follows_target(sources: Sequence[Rows], precision: Vector, errors: Vector) -> Vector:
    """Near 0 where y likelier has slope 0 on the target's prediction than slope 2·FAINT.

    Such a source only shrinks the fit, as a ridge would, while its rows count in N_j.
    """
    found = np.array([s.y @ s.transferred / len(s.y) for s in sources])
    expected = np.array([s.transferred @ s.transferred / len(s.y) for s in sources])
    # The initial estimate's own error may account for some of what it predicts. If for all,
    # only a clearly opposite response counts, and only against the source.
    sure = expected - errors
    log_odds = 2 * recipe.FAINT * precision * (found - np.minimum(recipe.FAINT * sure, sure))
    log_odds = np.where(sure > 0, log_odds, np.minimum(log_odds, 0))
    odds, share = np.exp(np.clip(log_odds, -50, 50)), 0.5
    for _ in range(5):  # a doubtful source is judged by the company that it keeps
        posterior = share * odds / (share * odds + 1 - share)
        share = (0.5 + posterior.sum()) / (1 + len(sources))
    return np.minimum(2 * posterior, 1.0) ** 2
