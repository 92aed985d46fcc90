"""Predictions with their intervals, as statsmodels' `get_prediction` gives them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.families.base import Family


class Prediction:
    """Predictions: `predicted_mean`, its standard error `se_mean`, and a new row's, `se_obs`.

    An event or a count has no `se_obs`. Its intervals are made on the scale of the link.
    """

    def __init__(
        self,
        linear: WaldStatistics,
        variances: Vector | float | None,
        index: pd.Index,
        scale: Family,
    ) -> None:
        """`scale` is the family whose mean is wanted."""
        self.predicted_mean = np.array(scale.mean(linear.estimates))
        self.se_mean = linear.errors * np.where(
            np.isinf(linear.errors), 1.0, scale.link.slope(linear.estimates)
        )
        self.se_obs = None if variances is None else np.hypot(linear.errors, np.sqrt(variances))
        self._linear = linear
        self._index = index
        self._scale = scale

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Matrix:
        """Limits for the mean, or with `obs` for a new observation."""
        linear = self._linear
        if obs:
            if self.se_obs is None:
                raise HIWError("A new event or count has no interval. Drop obs=, for its mean's.")
            linear = replace(linear, errors=self.se_obs)
        limits = linear.limits(alpha)
        return np.where(limits == np.inf, self._scale.max_mean, self._scale.mean(limits))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean, its standard error, and the intervals at level 1 − `alpha`."""
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        for kind in ["mean"] if self.se_obs is None else ["mean", "obs"]:
            lower, upper = self.conf_int(kind == "obs", alpha).T
            columns |= {f"{kind}_ci_lower": lower, f"{kind}_ci_upper": upper}
        return pd.DataFrame(columns, self._index, copy=True)
