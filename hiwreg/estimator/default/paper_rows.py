"""The paper's selection and weights of a source's rows, where the default is asked for them."""

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.borrowing.importance import PredictedRows, bound_for, importance, select
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Bound, Options
from hiwreg.solvers.linear_algebra import ridge_fit

_GOLDEN = (np.sqrt(5) - 1) / 2


def paper_shares(
    sources: Sequence[Domain],
    kept: Sequence[Vector],
    transferred: Sequence[Vector],
    noise: float,
    bounds: tuple[float | None, Bound | None],
    options: Options,
) -> list[Vector]:
    """Each row's weight within its source, given the rows that are no outliers, Gβ, σ², R and M."""
    discrepancy = np.inf if bounds[1] is None else bounds[1]
    shares = list(kept)
    for k, source in enumerate(sources):
        if source.has_rows:
            inside = kept[k] > 0
            rows = predicted_rows(source, inside, transferred[k], np.sqrt(noise))
            shares[k] = paper_weights(rows, inside, bounds[0], bound_for(discrepancy, k), options)
    return shares


def predicted_rows(source: Domain, kept: Mask, slopes: Vector, sigma: float) -> PredictedRows:
    """A source's rows with their predictions xᵀGβ and xᵀθ, where θ is from the `kept` rows."""
    source = source.centred(kept)
    x, y = source.x, source.y
    fitted = ridge_fit(x, np.where(kept, y, 0.0)) / kept.mean()
    return PredictedRows(
        x=x, y=y / sigma, transferred=x @ slopes / sigma, source_fitted=fitted / sigma
    )


def paper_weights(
    rows: PredictedRows,
    kept: Mask,
    residual_bound: float | None,
    discrepancy_bound: float,
    options: Options,
) -> Vector:
    """The paper's weights ω on its set I_k, with mean 1. A given R replaces the outlier search."""
    if residual_bound is None:
        selected = kept & select(rows, np.inf, discrepancy_bound)
    else:
        selected = select(rows, residual_bound, discrepancy_bound)
    if not selected.any():
        return np.zeros(len(selected))
    real = rows.take(kept)
    order = np.lexsort((real.y.round(9), real.transferred.round(9)))
    real = real.take(order[:: -(-len(order) // LIMITS.classifier_rows)])
    pseudo = real.with_pseudo_responses(_reference_errors(len(real.y), options.reference_df))
    ratios = importance(pseudo, real, rows, options.classifier, sparse=True)
    weights = selected * ratios**HYPER.importance_power
    return weights / weights[selected].mean()


def _reference_errors(size: int, df: float | None) -> Vector:
    """ν at evenly scattered quantiles, in place of random draws."""
    from scipy.special import ndtri, stdtrit

    shares = (0.5 + _GOLDEN * np.arange(size)) % 1
    return ndtri(shares) if df is None else stdtrit(df, shares)
