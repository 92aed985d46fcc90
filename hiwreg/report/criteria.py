"""The information criteria, on the target's rows and with effective degrees of freedom."""

import numpy as np

from hiwreg.report.record import Record


def model_df(record: Record) -> float:
    design = record.design
    has_constant = design.intercept or design.constant_columns is not None
    return record.coefficient_count - has_constant * (record.nobs > 0)


def aic(record: Record) -> float:
    return 2 * (record.coefficient_count - record.log_likelihood)


def bic(record: Record) -> float:
    """Schwarz's criterion, on the family's own count of the sample."""
    size = record.family.sample_size(record.nobs, record.events)
    return float(np.log(size or np.nan) * record.coefficient_count - 2 * record.log_likelihood)
