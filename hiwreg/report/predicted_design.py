"""Rows that are to be predicted: their design, and their linear predictors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import warn
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import NewRows
from hiwreg.report.record import Record
from hiwreg.study.checks.new_rows import check_covariates
from hiwreg.study.fitted_rows import gap_counts
from hiwreg.threads import filters_held, one_thread


@dataclass(frozen=True, kw_only=True)
class PredictedDesign:
    index: pd.Index
    #: NaN for a row with a gap that is not filled.
    linear: Vector
    strata: Vector
    #: Before and after any filling. None for fitted rows whose design was not kept.
    x: Matrix | None = None
    filled: Matrix | None = None

    @classmethod
    def of(cls, record: Record, data: Any, context: Context) -> Self:
        """The design of new rows, or without `data` that of the fitted ones."""
        if data is None:
            return cls._fitted(record)
        design = record.design
        with filters_held(), one_thread(), design.within_memory():
            rows = design.new_rows(data, context)
            check_new_rows(record, rows, scoring=False)
            return cls.of_new(record, rows)

    @classmethod
    def of_new(cls, record: Record, rows: NewRows) -> Self:
        """The design of new rows that have been coded already."""
        with one_thread():
            filled = record.filled(rows.x, rows.strata)
            linear = filled @ record.slopes + record.constant + rows.offset
            linear = record.averaged(linear, rows.x) + record.shifts(rows.x)
        linear[np.isnan(filled).any(axis=1) | rows.beyond_breaks] = np.nan
        if record.is_own:
            linear[_beyond_own_fit(record, rows.x, filled)] = np.nan
        return cls(index=rows.index, linear=linear, strata=rows.strata, x=rows.x, filled=filled)

    @classmethod
    def _fitted(cls, record: Record) -> Self:
        rows = record.fitted_rows
        survival = record.survival
        if survival is None or survival.times is None:
            return cls(index=rows.index, linear=rows.linear, strata=np.zeros(record.nobs))
        return cls(
            index=rows.index,
            linear=rows.linear,
            strata=survival.times.strata.astype(float),
            x=survival.x,
            filled=None if survival.x is None else record.filled(survival.x, survival.times.strata),
        )


def check_new_rows(record: Record, rows: NewRows, scoring: bool) -> None:
    """Warn of new rows' doubtful values and their gaps. If `scoring`, refuse plain miscoding."""
    if record.usual_values is not None:
        check_covariates(record.usual_values, record.design, rows, scoring)
    _warn_of_gaps(record, rows)


def _warn_of_gaps(record: Record, rows: NewRows) -> None:
    """Count the gaps of new rows by column, unless the user has asked to have them filled."""
    if record.filling is None or not record.filling.is_default or not rows.gaps:
        return
    count = int(np.any([*rows.gaps.values()], axis=0).sum())
    found = f"{count:,} of the {len(rows.x):,} new rows ({gap_counts(rows.gaps)})"
    if record.filling.imputation is None:
        warn(
            f"There is no prediction for the gaps in {found}, as this fit was saved or pickled "
            "without what fills them. Fill them, or use the original fit."
        )
    else:
        warn(f"Filled the gaps in {found}. Fit with missing='impute' to do so without a warning.")


def _beyond_own_fit(record: Record, x: Matrix, filled: Matrix) -> Mask:
    """The rows whose mean needs an effect that the target cannot estimate by itself.

    A column with no value in the target is no part of its own model.
    """
    z = np.nan_to_num(record.standardised(filled))
    beyond = record.needs_unseen(z * ~np.isnan(x) * (record.target_sizes > 0))
    if len(record.null_space):
        z = record.seen_columns(filled)
        beyond |= np.linalg.norm(z @ record.null_space.T, axis=1) > 1e-6 * np.linalg.norm(z, axis=1)
    return beyond
