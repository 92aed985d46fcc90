"""`Uncertainty`: all that a fit's intervals and tests need. docs/intervals.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.scaling import Scaling

#: "exact" is a plain fit's, and "approximate" is for a target whose complete rows least
#: squares cannot fit.
INTERVAL_KINDS = ("safe", "exact", "approximate", "borrowed", "none")
#: The kinds that only version 1 has. It also has "exact", and "none" with degrees of freedom.
VERSION_1_KINDS = ("all", "selected", "dense")


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    kind: str
    cov_type: str
    #: The noise variance of a row of weight 1, or the dispersion; and its degrees of freedom.
    variance: float
    df_resid: float
    #: The degrees of freedom of the intervals.
    df: float
    slopes: JointEstimate
    #: The estimate for mean responses, if it is another.
    means: JointEstimate | None = None
    #: The slopes that were not estimated, and so are in no test.
    unknown: Mask
    #: What a new observation adds to the noise variance, where the residuals have heavy tails.
    excess_variance: float = 0.0

    @property
    def of_means(self) -> JointEstimate:
        return self.means or self.slopes

    def approximated(self, inflation: float) -> Uncertainty:
        """The uncertainty marked as approximate, with its variances this many times as large."""
        return replace(
            self,
            kind="none" if self.kind == "none" else "approximate",
            slopes=self.slopes.inflated(inflation),
            means=self.means and self.means.inflated(inflation),
        )

    def widened(self, offsets: Vector) -> Uncertainty:
        """The uncertainty with further slopes that it did not estimate, at these offsets."""
        return replace(
            self,
            slopes=self.slopes.widened(offsets),
            means=self.means and self.means.widened(offsets),
            unknown=np.r_[self.unknown, np.ones(len(offsets), bool)],
        )

    def of_rows(
        self, x: Matrix, estimates: Vector, multiples: Vector | float = 1.0
    ) -> WaldStatistics:
        """The mean responses' statistics at standardised rows, with multiples of the intercept."""
        means = self.of_means.statistics(np.c_[np.ones(len(x)) * multiples, x], estimates, self.df)
        return replace(means, errors=means.errors * np.nan) if self.kind == "none" else means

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
