"""Wald tests and intervals for single quantities."""

import numbers
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError


@dataclass(frozen=True, kw_only=True)
class WaldStatistics:
    """Estimates, their standard errors, and the degrees of freedom of their t distribution."""

    estimates: Vector
    errors: Vector
    df: float

    def t_values(self, null: Vector | float = 0.0) -> Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.estimates - null) / self.errors

    def p_values(self, null: Vector | float = 0.0) -> Vector:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(self.t_values(null)))

    def limits(self, alpha: float) -> Matrix:
        """The lower and upper limits at level 1 − `alpha`, as two columns."""
        half_widths = critical_value(alpha, self.df) * self.errors
        return np.c_[self.estimates - half_widths, self.estimates + half_widths]


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise HIWError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def critical_value(alpha: float, df: float) -> float:
    """The two-sided t quantile."""
    from scipy.special import stdtrit

    check_alpha(alpha)
    return float(-stdtrit(df, alpha / 2))
