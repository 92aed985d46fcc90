"""The calibration slope: that of the outcomes on a fit's linear predictor."""

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.outcomes import Outcomes


def calibration_slope(outcomes: Outcomes, eta: Vector) -> tuple[float, float, float]:
    """The slope, its standard error and their degrees of freedom; or NaN if it has no estimate.

    The regression is in the fit's family, with an intercept or a baseline hazard of its own. Any
    offset keeps its coefficient of 1.
    """
    effects = eta - outcomes.offset
    if np.ptp(effects) <= 1e-12 * np.abs(eta).max():
        return np.nan, np.nan, np.nan
    unit = float(effects.std())
    rows = domain_of(
        outcomes.family,
        outcomes.y,
        outcomes.offset,
        outcomes.weights,
        outcomes.times,
        x=(effects - effects.mean())[:, None] / unit,
        observed=np.arange(1),
        groups=outcomes.groups,
    )
    if rows.has_one_outcome and not rows.is_quadratic:
        return np.nan, np.nan, np.nan
    rows = rows.at_no_slopes()
    fit = rows.standardised(1.0, float(rows.all_weights.mean())).own_fit
    if len(fit.null_space):
        return np.nan, np.nan, np.nan
    cov_type, slope = outcomes.cov_type, float(fit.slopes[0]) / unit
    if not fit.has_covariance(cov_type):
        return slope, np.nan, np.nan
    error = np.sqrt(fit.covariance(cov_type, one_dispersion=True)[1, 1]) / unit
    return slope, float(error), fit.degrees_of_freedom(cov_type)
