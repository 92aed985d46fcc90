"""The paper's row step: selection by R and M, and importance weights from a classifier."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.options import Bound
from hiwreg.solvers.paths import logistic
from hiwreg.threads import quietly

#: Odds from a small sample can overflow, so weights stay within this factor of 1.
MAX_WEIGHT = 20.0


@dataclass(frozen=True, kw_only=True)
class PredictedRows:
    """Source rows with their two predictions, in target residual standard deviations."""

    x: Matrix
    y: Vector
    #: xᵀGβ, from the target's initial estimate.
    transferred: Vector
    #: xᵀθ, from the source's own.
    source_fitted: Vector

    def take(self, rows: Any) -> PredictedRows:
        return PredictedRows(**{name: values[rows] for name, values in vars(self).items()})

    def with_pseudo_responses(self, noise: Vector) -> PredictedRows:
        """The rows with the pseudo-responses y⁽ᵏ⁰⁾ = xᵀGβ + ν in place of y."""
        return replace(self, y=self.transferred + noise)


def select(rows: PredictedRows, residual_bound: float, discrepancy_bound: float) -> Mask:
    """The set I_k: |y − xᵀGβ| ≤ R and |η| = |xᵀ(Gβ − θ)| ≤ M. R = 0 selects nothing."""
    close = np.abs(rows.y - rows.transferred) <= residual_bound
    agreed = np.abs(rows.transferred - rows.source_fitted) <= discrepancy_bound
    return close & agreed & (residual_bound > 0)


def bound_for(bound: Bound, source: int) -> float:
    """M_k, from one M for all sources or one for each."""
    return bound[source] if isinstance(bound, tuple) else bound


def bound_label(name: str, bound: Bound) -> str:
    return f"{name}=by source" if isinstance(bound, tuple) else f"{name}={bound:g}"


def features(rows: PredictedRows, classifier: Any) -> Matrix:
    """What the classifier sees.

    For normal errors the log density ratio is linear in the two squared residuals.
    """
    residuals = np.column_stack([rows.y - rows.transferred, rows.y - rows.source_fitted])
    if classifier == "quadratic":
        return residuals**2
    if classifier == "linear":
        return np.column_stack([rows.y, rows.x])
    return np.column_stack([residuals, residuals**2, rows.y, rows.x])


def importance(
    pseudo: PredictedRows, real: PredictedRows, rows: PredictedRows, classifier: Any, sparse: bool
) -> Vector:
    """ω = D / (1 − D) at `rows`, where D is trained on `pseudo` (L = 1) and `real` (L = 0)."""
    if classifier == "none" or min(len(pseudo.y), len(real.y)) < 2:
        return np.ones(len(rows.y))
    x = np.vstack([features(pseudo, classifier), features(real, classifier)])
    labels = np.zeros(len(x))
    labels[: len(pseudo.y)] = 1.0
    x = x - (centre := x.sum(axis=0) / len(x))
    spread = np.sqrt((x * x).sum(axis=0) / len(x))
    spread[spread < 1e-9] = np.inf
    x = x / spread
    new = (features(rows, classifier) - centre) / spread
    if isinstance(classifier, str):
        lasso = sparse and classifier == "linear"
        # The lasso's level is the noise level of the score; the ridge is a unit normal prior.
        penalty = np.sqrt(np.log(x.shape[1] + 1) / (2 * len(x))) if lasso else 1 / len(x)
        intercept, slopes = logistic(x, labels, penalty, lasso)
        log_odds = intercept + new @ slopes
    else:
        log_odds = _foreign_log_odds(classifier, x, labels, new)
    log_odds += np.log(len(real.y) / len(pseudo.y))
    return np.exp(np.clip(log_odds, -np.log(MAX_WEIGHT), np.log(MAX_WEIGHT)))


def _foreign_log_odds(classifier: Any, x: Matrix, labels: Vector, new: Matrix) -> Vector:
    from joblib import parallel_config
    from sklearn.base import clone

    try:
        model = clone(classifier)
        unseeded = [k for k, v in model.get_params().items() if "random_state" in k and v is None]
        model.set_params(**dict.fromkeys(unseeded, 0))
        # Tasks of its own would queue behind ours, which wait for the lock that `quietly` holds.
        with quietly(), parallel_config("sequential"):
            probability = model.fit(x, labels.astype(int)).predict_proba(new)[:, 1]
    except Exception as error:
        raise HIWError(
            f"Control: the classifier failed on {len(x)} rows ({error}). Choose another."
        ) from error
    probability = np.clip(probability, 1e-12, 1 - 1e-12)
    return np.log(probability / (1 - probability))
