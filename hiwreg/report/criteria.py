"""The information criteria, on the target's rows and with effective degrees of freedom."""

import numpy as np

from hiwreg.report.record import Record


def coefficient_count(record: Record) -> float:
    """The effective one, with any intercept. An old fit knows it only if it is plain."""
    return np.nan if record.is_old and not record.is_plain else record.nobs - record.residual_df


def model_df(record: Record) -> float:
    design = record.design
    has_constant = design.intercept or design.constant_columns is not None
    return coefficient_count(record) - has_constant * (record.nobs > 0)


def aic(record: Record) -> float:
    return 2 * (coefficient_count(record) - record.log_likelihood)


def bic(record: Record) -> float:
    """Schwarz's criterion, on the family's own count of the sample."""
    size = record.family.sample_size(record.nobs, record.events)
    return float(np.log(size or np.nan) * coefficient_count(record) - 2 * record.log_likelihood)
