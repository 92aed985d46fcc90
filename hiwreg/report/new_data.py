"""Predicts new data, for `predict` and `get_prediction`."""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, require_choice
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.formula.calls.library import Context
from hiwreg.report.predicted_design import PredictedDesign
from hiwreg.report.prediction import Prediction
from hiwreg.report.record import Record
from hiwreg.report.survival.curves import CONF_TYPES, CurvePrediction, Curves
from hiwreg.study.sampling import new_weights
from hiwreg.study.times import checked_times
from hiwreg.threads import filters_held

_CURVES = ("survival", "risk")


def either(exog: Any, newdata: Any) -> Any:
    """The new rows, under whichever of their two names was given."""
    if exog is not None and newdata is not None:
        raise HIWError("exog and newdata are two names for the new rows. Give only one.")
    return newdata if exog is None else exog


def _kind(record: Record, which: str | None, times: Any) -> str:
    choices = record.family.predictions
    which = choices[0] if which is None else which
    require_choice("which", which, choices)
    if times is not None and which not in _CURVES:
        raise HIWError("times is for which='survival' or 'risk', in a fit to survival times.")
    return which


def predict(
    record: Record, context: Context, data: Any, which: str | None, times: Any
) -> pd.Series | pd.DataFrame:
    which = _kind(record, which, times)
    rows = PredictedDesign.of(record, data, context)
    if which not in _CURVES:
        values = rows.linear if which == "linear" else record.family.mean(rows.linear)
        return pd.Series(values, rows.index, copy=True)
    values = Curves.of(record, rows, checked_times(times, record.design)).chances(which)
    if np.ndim(times) == 0:
        return pd.Series(values[:, 0], rows.index)
    return pd.DataFrame(values, rows.index, pd.Index(np.asarray(times), name="time"), copy=False)


def prediction(
    record: Record,
    context: Context,
    data: Any,
    which: str | None,
    times: Any,
    conf_type: str | None,
) -> Prediction | CurvePrediction:
    which = _kind(record, which, times)
    if conf_type is not None:
        require_choice("conf_type", conf_type, CONF_TYPES)
        if which not in _CURVES:
            raise HIWError("conf_type is for which='survival' or 'risk'. Drop it.")
    rows = PredictedDesign.of(record, data, context)
    if which in _CURVES:
        curves = Curves.of(record, rows, checked_times(times, record.design))
        listed = curves.times if np.ndim(times) else None
        return CurvePrediction(curves.statistics(), which, rows.index, listed, conf_type)
    weights: Vector | None
    if data is None:
        errors, weights = record.fitted_rows.errors, record.fitted_rows.weights
    else:
        assert rows.x is not None and rows.filled is not None
        errors = np.where(np.isnan(rows.linear), np.nan, record.mean_errors(rows.x, rows.filled))
    means = WaldStatistics(estimates=rows.linear, errors=errors, df=record.uncertainty.df)
    if not record.family.is_least_squares:
        return Prediction(means, None, rows.index, record.family if which == "mean" else GAUSSIAN)
    if data is not None:
        with filters_held():
            weights = new_weights(record.design.new_frame(data), record.sampling)
    noise = record.uncertainty.variance + record.uncertainty.excess_variance
    with np.errstate(divide="ignore"):
        variances = noise if weights is None else noise / weights
    return Prediction(means, variances, rows.index, GAUSSIAN)
