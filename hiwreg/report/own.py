"""The target's own fit, taken out of a record as a whole record of its own."""

from dataclasses import replace

import numpy as np

from hiwreg.errors import HIWError, quoted
from hiwreg.estimator.estimate import Differences, Heterogeneity
from hiwreg.report import tables
from hiwreg.report.record import Record


def own_record(record: Record) -> Record:
    """The record that reports the target's own block, with nothing of the sources or the tuning."""
    if record.is_own:
        return record
    if (own := record.own) is None:
        raise HIWError(record.lack_of_own)
    filling, width = record.filling, len(record.means)
    if filling is not None and own.nobs < record.nobs:
        gaps = {cause: own.nobs for cause, n in filling.gaps.items() if n == record.nobs}
        filling = replace(filling, rows=0, gaps=gaps, sizes=(filling.sizes > 0) * 1.0 * own.nobs)
    record = record.with_block(own)
    notes = ["The notes on the data are in the summary of the fit that this one was taken from."]
    unknown = np.isnan(tables.statistics(record).errors)
    if names := quoted(np.array(record.coefficient_names)[unknown]):
        notes.insert(0, f"The target cannot estimate {names} by itself.")
    return replace(
        record,
        is_own=True,
        is_plain=True,
        method="target",
        target_params=own.params,
        filling=filling,
        notes=notes,
        sources=[],
        borrowed_rows=np.zeros((2, width)),
        borrows_intercept=False,
        workings=[],
        working_columns=np.arange(0),
        differences=Differences.unknown(width),
        heterogeneity=Heterogeneity.unknown(0, width),
        row_information=None,
        cv_error=np.nan,
        cv_takes_long=False,
        tuning=[{"stage": "penalty", "candidate": own.penalty, "cv_error": np.nan, "weight": 1.0}],
        chosen={},
    )
