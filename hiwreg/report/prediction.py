"""Predictions with their intervals, as statsmodels' `get_prediction` gives them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.inference.statistics import Statistics

_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]


class Prediction:
    """`predicted_mean`, its standard error `se_mean`, and that of a new observation, `se_obs`."""

    def __init__(self, means: Statistics, variances: Vector | float, index: pd.Index) -> None:
        self.predicted_mean, self.se_mean = means.estimates.copy(), means.errors.copy()
        self.se_obs = np.sqrt(means.errors**2 + variances)
        self._means, self._index = means, index

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Matrix:
        """Limits for the mean, or with `obs` for a new observation."""
        means = self._means
        if obs:
            means = Statistics.even(means.estimates, means.offsets, self.se_obs, means.df)
        return means.limits(alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error, and both intervals at level 1 − `alpha`."""
        limits = [self.conf_int(obs, alpha) for obs in (False, True)]
        values = np.column_stack([self.predicted_mean, self.se_mean, *limits])
        return pd.DataFrame(values, self._index, _COLUMNS)
