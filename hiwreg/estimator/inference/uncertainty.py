"""`Uncertainty`: all that a fit's intervals and tests need. docs/intervals.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.prepare.scaling import Scaling

#: "exact" is a plain fit's, and "safe" that of the target's own fit beside another. "approximate"
#: is for a target whose complete rows least squares cannot fit, and "borrowed" is a posterior.
INTERVAL_KINDS = ("safe", "exact", "approximate", "borrowed", "none")


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    kind: str
    cov_type: str
    #: The noise variance of a row of weight 1, or the dispersion; and its degrees of freedom.
    variance: float
    df_resid: float
    #: The degrees of freedom of the intervals.
    df: float
    #: With clusters: the part of `df` that is due to the sources, and not to the target's clusters.
    lent_df: float = 0.0
    slopes: JointCovariance
    #: The covariance for mean responses, where the slopes are debiased and those are not.
    means: JointCovariance | None = None
    #: The slopes that were not estimated, and so are in no test.
    unknown: Mask
    #: What a new observation adds to the noise variance, where the residuals have heavy tails.
    excess_variance: float = 0.0

    @property
    def of_means(self) -> JointCovariance:
        return self.means or self.slopes

    @property
    def clusters(self) -> float:
        """The number of the target's clusters, if its errors are clustered."""
        return self.df - self.lent_df + 1

    def approximated(self, factor: float) -> Uncertainty:
        """The uncertainty marked as approximate, with its variances this many times as large."""
        slopes, means = self.slopes.inflated(factor), self.means and self.means.inflated(factor)
        return replace(self, kind="approximate", slopes=slopes, means=means)

    def of_rows(self, x: Matrix, multiples: Vector | float = 1.0) -> Vector:
        """The mean responses' errors at standardised rows, with multiples of the intercept."""
        errors = self.of_means.errors(np.c_[np.ones(len(x)) * multiples, x])
        return errors * np.nan if self.kind == "none" else errors

    def on_design(self, scaling: Scaling) -> Uncertainty:
        """The uncertainty in the response's units, on the design's own columns."""
        placement = scaling.placement
        return replace(
            self,
            variance=self.variance * scaling.noise_unit,
            excess_variance=self.excess_variance * scaling.noise_unit,
            slopes=self.slopes.placed(*placement),
            means=self.means and self.means.placed(*placement),
            unknown=scaling.on_design(self.unknown, True),
        )
