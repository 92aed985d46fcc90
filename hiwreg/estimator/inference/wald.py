"""Wald tests and intervals for single quantities."""

import numbers
from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError


@dataclass(frozen=True, kw_only=True)
class WaldStatistics:
    #: What the fit reports, and the way from that to the estimate that is tested.
    estimates: Vector
    offsets: Vector
    #: The standard errors of the estimates that are tested.
    errors: Vector
    df: float

    @property
    def tested(self) -> Vector:
        return self.estimates + self.offsets

    def of_tested(self) -> "WaldStatistics":
        """The statistics that report the tested estimates, and NaN for any with no error."""
        estimates = np.where(np.isnan(self.errors), np.nan, self.tested)
        return replace(self, estimates=estimates, offsets=np.zeros(len(estimates)))

    def t_values(self, null: Vector | float = 0.0) -> Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.tested - null) / self.errors

    def p_values(self, null: Vector | float = 0.0) -> Vector:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(self.t_values(null)))

    def tested_limits(self, alpha: float) -> Matrix:
        """The interval that goes with the test."""
        half_widths = critical_value(alpha, self.df) * self.errors
        return np.c_[self.tested - half_widths, self.tested + half_widths]

    def limits(self, alpha: float) -> Matrix:
        """The test's interval, widened to hold the reported estimate, as error bars need."""
        lower, upper = self.tested_limits(alpha).T
        return np.c_[np.minimum(lower, self.estimates), np.maximum(upper, self.estimates)]


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise HIWError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def critical_value(alpha: float, df: float) -> float:
    """The two-sided t quantile."""
    from scipy.special import stdtrit

    check_alpha(alpha)
    return float(-stdtrit(df, alpha / 2))
