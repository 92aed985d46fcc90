"""Calibration: the outcomes' slope on a fit's linear predictor, and their means within groups."""

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.families import family_of
from hiwreg.families.base import ExponentialFamily
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import cluster_totals
from hiwreg.scoring.influence_values import Statistic, degrees_of_freedom, variance


def calibration_slope(outcomes: Outcomes, eta: Vector) -> tuple[float, float, float]:
    """The slope, its standard error and their degrees of freedom; or NaN if it has no estimate.

    The regression is in the fit's family, with an intercept or a baseline hazard of its own. An
    exposure keeps its coefficient of 1. Any other offset is part of the prediction.
    """
    effects = eta - outcomes.exposure
    if np.ptp(effects) <= 1e-12 * np.abs(eta).max():
        return np.nan, np.nan, np.nan
    unit = float(effects.std())
    rows = domain_of(
        outcomes.family,
        outcomes.y,
        np.zeros(len(eta)) + outcomes.exposure,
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


def limits_of_mean(observed: Statistic, rows: Outcomes) -> Vector:
    """The 95% score interval for the mean outcome of some rows, at their effective number.

    That number is the family's variance over the one that the influences give, which allows for
    clusters and weights as `evaluate` does (Korn and Graubard, 1998). For events it is never over
    Kish's. If all have one outcome, no variance shows, and a cluster counts as one row. For
    survival times, the mean is a risk by a time.
    """
    from scipy.special import stdtrit

    family = family_of("binomial") if rows.family.has_times else rows.family
    assert isinstance(family, ExponentialFamily)
    estimate, shares = observed.estimate, rows.weights / rows.weights.sum()
    independent = float(shares @ (shares / rows.weights if rows.has_frequencies else shares))
    if not family.has_units and not 1e-12 < estimate < family.max_mean - 1e-12:
        totals = shares if rows.groups is None else cluster_totals(shares, rows.groups)
        inverse_size = independent if rows.groups is None else float(totals @ totals)
    else:
        inverse_size = variance(observed.influences, rows, not rows.has_frequencies)
        inverse_size /= float(family.variance(estimate))
        inverse_size = np.maximum(inverse_size, independent * (family.max_mean == 1))
    k = stdtrit(degrees_of_freedom(rows), 0.975) ** 2 * inverse_size
    centre, half = family.score_interval(np.array([estimate]), np.array([k]))
    return np.r_[centre - half, centre + half]
