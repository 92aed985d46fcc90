"""A random-effects meta-analysis of several quantities, each by itself.

estimate_k ~ N(mean, error_k² + sd²),    independently for each data set k.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector

#: The grid of the standard deviation between data sets, over its prior's scale.
_GRID = np.geomspace(1e-2, 1e4, 100)


@dataclass(frozen=True, kw_only=True)
class RandomEffects:
    """By quantity: the mean and its variance, and the standard deviation between the data sets."""

    mean: Vector
    variance: Vector
    sd: Vector
    #: The data sets that have an estimate.
    count: Vector

    @classmethod
    def of(cls, estimates: Matrix, errors: Matrix, scale: Vector) -> Self:
        """The analysis of data sets × quantities, with NaN for an estimate that is lacking.

        `sd` is the posterior median, from the restricted likelihood and a half-Cauchy prior of this
        `scale`. With many data sets that is REML's estimate, and with few it is never quite 0.
        """
        known = np.isfinite(estimates + errors)
        count = known.sum(axis=0)
        variances = np.where(known, (errors / scale) ** 2, np.inf).T.copy()
        values = np.where(known, estimates / scale, 0).T.copy()
        lacking = 1.0 * np.isinf(variances)

        def given(ratios: Matrix) -> tuple[Matrix, Matrix, Matrix]:
            """At these sd / scale: the mean, its precision, and twice the restricted likelihood."""
            weights = 1 / (variances + ratios[..., None] ** 2)
            precision = weights.sum(axis=-1) + 1e-300
            mean = np.vecdot(weights, values) / precision
            squares = np.vecdot(weights, (values - mean[..., None]) ** 2)
            twice_log = np.log(weights + lacking).sum(axis=-1) - squares - np.log(precision)
            return mean, precision, twice_log

        parts = np.array_split(_GRID, 1 + min(estimates.size // 300, len(_GRID) - 1))  # in cache
        logs = np.vstack([given(ratios[:, None])[2] / 2 for ratios in parts])
        chances = np.exp(logs - logs.max(axis=0)).T * _GRID / (1 + _GRID**2)
        below = (chances.cumsum(axis=1) - chances / 2) / chances.sum(axis=1, keepdims=True)
        ratios = np.exp([np.interp(0.5, each, np.log(_GRID)) for each in below])
        mean, precision, _ = given(ratios)
        variance = scale**2 / np.where(count > 0, precision, np.nan)
        return cls(mean=mean * scale, variance=variance, sd=scale * ratios, count=count)
