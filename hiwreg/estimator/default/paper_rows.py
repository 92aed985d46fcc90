"""The paper's row step, which the default takes when it is given R, M, a classifier or ν."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.borrowing.importance import Rows, importance
from hiwreg.estimator.problem import Domain, Settings
from hiwreg.estimator.selection import select
from hiwreg.solvers.symmetric import ridge_fit

#: The classifier's weights are raised to this power. Exact ones would make every source follow
#: the initial estimate, and the fit would return to it.
STRENGTH = 0.5
#: The most rows that train the classifier.
CLASSIFIER_ROWS = 2000
_GOLDEN = (np.sqrt(5) - 1) / 2


def classifier_of(settings: Settings) -> object:
    """The user's classifier. A t reference error asks for one, too."""
    if settings.classifier == "auto":
        return "none" if settings.reference_df is None else "quadratic"
    return settings.classifier


def is_requested(settings: Settings) -> bool:
    bounds = settings.residual_bounds or settings.discrepancy_bounds
    return bool(bounds) or classifier_of(settings) != "none"


def source_rows(source: Domain, kept: Mask, slopes: Vector, sigma: float, intercept: bool) -> Rows:
    """With the predictions xᵀGβ and xᵀθ. θ and the source's means come from the `kept` rows."""
    source = source.centred(intercept, kept)
    x, y = source.x, source.y
    own = ridge_fit(x, np.where(kept, y, 0.0)) / kept.mean()
    return Rows(x, y / sigma, x @ slopes / sigma, own / sigma)


def row_weights(
    rows: Rows, kept: Mask, bounds: tuple[float | None, float], settings: Settings
) -> Vector:
    """ω on the set I_k, with mean 1. The user's R takes the place of the search for outliers."""
    residual_bound, discrepancy_bound = bounds
    if residual_bound is None:
        selected = kept & select(rows, np.inf, discrepancy_bound)
    else:
        selected = select(rows, residual_bound, discrepancy_bound)
    if not selected.any():
        return np.zeros(len(selected))
    real = rows.take(kept)
    order = np.lexsort((real.y.round(9), real.transferred.round(9)))
    real = real.take(order[:: -(-len(order) // CLASSIFIER_ROWS)])
    pseudo = real.with_pseudo_responses(_reference_errors(len(real.y), settings.reference_df))
    weights = selected * importance(pseudo, real, rows, classifier_of(settings), True) ** STRENGTH
    return weights / weights[selected].mean()


def _reference_errors(size: int, df: float | None) -> Vector:
    """ν at evenly scattered quantiles, in place of random draws."""
    from scipy.special import ndtri, stdtrit

    shares = (0.5 + _GOLDEN * np.arange(size)) % 1
    return ndtri(shares) if df is None else stdtrit(df, shares)
