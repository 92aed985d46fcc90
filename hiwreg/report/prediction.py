"""Predictions with their intervals, as statsmodels' `get_prediction` gives them."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError


def critical_value(alpha: float, df: float) -> float:
    """The two-sided t quantile."""
    from scipy.special import stdtrit

    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise HIWError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(-stdtrit(df, alpha / 2))


class Prediction:
    """`predicted_mean`, its standard error `se_mean`, and that of a new observation, `se_obs`."""

    def __init__(self, mean: pd.Series, errors: Vector, variance: float, df: float) -> None:
        self.predicted_mean = mean.to_numpy()
        self.se_mean = errors.copy()
        self.se_obs = np.sqrt(errors**2 + variance)
        self._index, self._df = mean.index, df

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Matrix:
        """Limits for the mean, or with `obs` for a new observation."""
        half = critical_value(alpha, self._df) * (self.se_obs if obs else self.se_mean)
        return np.column_stack([self.predicted_mean - half, self.predicted_mean + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error, and both intervals at level 1 − `alpha`."""
        limits = [self.conf_int(obs, alpha) for obs in (False, True)]
        names = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        values = np.column_stack([self.predicted_mean, self.se_mean, *limits])
        return pd.DataFrame(values, self._index, names)
