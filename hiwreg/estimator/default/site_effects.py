"""The predictive distribution of a new data set's intercept, or of its mean of a column."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS


@dataclass(frozen=True)
class PredictiveT:
    """The t distribution of one more value, like the ones that the sources have."""

    centre: float
    #: The square of its scale, with the error in the centre.
    scale: float

    @classmethod
    def of(cls, values: Vector, unit_variance: float) -> Self:
        """The distribution fitted to the sources' values, by EM.

        With few values its scale stays near a prior one, which is a share of `unit_variance`.
        """
        prior, df = HYPER.site_variance * unit_variance, HYPER.source_df
        centre, scale = float(np.median(values)), prior
        for _ in range(LIMITS.rough_steps):
            weights = (df + 1) / (df + (values - centre) ** 2 / scale)
            centre = float(np.average(values, weights=weights))
            squares = float(weights @ (values - centre) ** 2) + HYPER.prior_df * prior
            scale = squares / (len(values) - 1 + HYPER.prior_df)
        return cls(centre, scale * (1 + 1 / len(values)))

    @property
    def variance(self) -> float:
        return self.scale * HYPER.source_df / (HYPER.source_df - 2)

    def widened(self, variance: float) -> Self:
        """The distribution with an independent error of this variance added."""
        return type(self)(self.centre, self.scale * (1 + variance / self.variance))

    def log_density(self, values: Vector) -> Vector:
        """The log density at these values, but for a constant."""
        df = HYPER.source_df
        return -(df + 1) / 2 * np.log1p((values - self.centre) ** 2 / self.scale / df)
