"""The target's residuals, on scales where their sizes can be judged."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError
from hiwreg.families import BINOMIAL
from hiwreg.report.record import Record


def pearson_residuals(record: Record) -> Vector:
    rows = record.fitted_rows
    variances = np.maximum(record.family.variance(rows.statistics.estimates), 1e-300)
    return rows.resid * np.sqrt(rows.all_weights / variances)


def quantile_residuals(record: Record) -> Vector:
    """Standard normal if the model is right, also for events and counts (Dunn and Smyth, 1996).

    Those are placed at random within their own probability, always in the same way. Overdispersed
    counts are taken as negative binomial, with the fit's variance.
    """
    from scipy import stats

    if record.family.linear:
        found = pearson_residuals(record)
        return found / max(np.sqrt(np.mean(found**2)), 1e-300)
    rows, dispersion = record.fitted_rows, record.uncertainty.variance
    trials, counts = rows.all_weights, rows.all_weights * (rows.fitted + rows.resid)
    whole = np.r_[counts, trials] if record.family is BINOMIAL else counts
    if np.abs(whole - whole.round()).max() > 1e-6:
        raise HIWError(
            "These weights do not make whole counts of the response, so there is no 'qq' plot. "
            "Use 'calibration' or 'resid'."
        )
    if record.family is BINOMIAL:
        law = stats.binom(trials.round(), rows.fitted)
    elif dispersion > 1:
        law = stats.nbinom(trials * rows.fitted / (dispersion - 1), 1 / dispersion)
    else:
        law = stats.poisson(trials * rows.fitted)
    counts, within = counts.round(), np.random.default_rng(0).random(len(counts))
    below = law.cdf(counts - 1) + within * law.pmf(counts)
    above = law.sf(counts) + (1 - within) * law.pmf(counts)
    return np.sign(above - below) * stats.norm.ppf(np.maximum(np.minimum(below, above), 1e-300))
