"""The chance of outliving given times, with its interval, as R's `survfit` gives them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.formula.survival import TIME_TOLERANCE
from hiwreg.errors import HIWError, abridged, warn
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.report.record import Record
from hiwreg.report.rows import PredictedDesign


def checked_times(given: Any) -> Vector:
    if given is None:
        raise HIWError("A survival or a risk is by some time. Give times=, in the target's unit.")
    times = np.asarray(given)
    if times.dtype.kind not in "iuf" or times.ndim > 1 or not times.size or not (times >= 0).all():
        raise HIWError(f"times must be a number of 0 or more, or a list of them, not {given!r}.")
    return np.atleast_1d(times).astype(float)


@dataclass(frozen=True, kw_only=True)
class Curves:
    """For some rows, by time. A row has NaN for a gap, and beyond its stratum's follow-up."""

    record: Record
    rows: PredictedDesign
    times: Vector
    strata: Index
    #: Rows × times: exp(η), or NaN.
    risks: Matrix

    @classmethod
    def of(cls, record: Record, rows: PredictedDesign, times: Vector, warns: bool = True) -> Self:
        follow_up = record.survival_record.follow_up
        strata = np.nan_to_num(rows.strata, nan=-1).astype(int)
        if unseen := sorted(set(strata.tolist()) - {-1, *follow_up}):
            labels = abridged(repr(record.design.stratum_label(number)) for number in unseen)
            raise HIWError(f"The new data: the target has no row in stratum {labels}. Drop those.")
        ends = np.array([follow_up.get(number, np.nan) for number in strata.tolist()])
        beyond = times > ends[:, None] * (1 + TIME_TOLERANCE)
        if warns and beyond.any():
            where = " in some strata" if record.design.strata else ""
            late = abridged(f"{time:.6g}" for time in times[beyond.any(axis=0)])
            warn(
                f"The target was followed only up to {ends[beyond.any(axis=1)].min():.6g}{where}, "
                f"so the predictions at {late} are NaN. Ask for earlier times, in its unit."
            )
        risks = np.exp(np.minimum(rows.linear, 300))[:, None]
        risks = np.where(beyond | (strata < 0)[:, None], np.nan, risks)
        return cls(record=record, rows=rows, times=times, strata=strata, risks=risks)

    @property
    def hazards(self) -> Matrix:
        """The cumulative hazards."""
        baseline = self.record.survival_record.baseline
        return self.risks * np.transpose([baseline.at(self.strata, t)[:, 0] for t in self.times])

    def statistics(self) -> WaldStatistics:
        """Of those, row by row. Under safe inference they are about the target's own curve."""
        record, rows = self.record, self.rows
        survival = record.survival_record
        baseline = (
            survival.own_baseline if record.inference == "safe" else None
        ) or survival.baseline
        record.require_covariances()
        if rows.x is None or rows.filled is None:
            raise HIWError(
                "A fit this large does not keep its rows' columns. Pass the rows as exog."
            )
        z = record.standardised(np.nan_to_num(rows.filled))
        unknown = record.unknown_variances(rows.x)
        uncertainty = record.uncertainty
        risks = self.risks * np.exp(np.minimum(z @ uncertainty.of_means.offsets[1:], 300))[:, None]
        tested, errors = np.empty((2, *risks.shape))
        for k, time in enumerate(self.times.tolist()):
            values = baseline.at(self.strata, time)
            hazard, variance = values[:, 0], values[:, 1]
            slopes = z * hazard[:, None]
            slopes[:, baseline.columns] -= values[:, 2:]
            of_slopes = uncertainty.of_rows(slopes, hazard, hazard).errors
            tested[:, k] = risks[:, k] * hazard
            errors[:, k] = risks[:, k] * np.sqrt(variance + of_slopes**2 + unknown * hazard**2)
        errors[record.needs_unseen(z * ~np.isnan(rows.x))] = np.inf
        hazards = self.hazards.ravel()
        return WaldStatistics(
            estimates=hazards, offsets=tested.ravel() - hazards, errors=errors.ravel(), df=np.inf
        )


def chances(hazards: Matrix, which: str) -> Matrix:
    return np.exp(-hazards) if which == "survival" else -np.expm1(-hazards)


class CurvePrediction:
    """`predicted_mean` and its standard error `se_mean`: by row, or rows × times for a list.

    As in R, the intervals are made for the logarithm of the survival.
    """

    def __init__(
        self, hazards: WaldStatistics, which: str, index: pd.Index, times: Vector | None
    ) -> None:
        """`times` is None for a single time."""
        self._shape = (len(index),) if times is None else (len(index), len(times))
        self.predicted_mean = chances(hazards.estimates, which).reshape(self._shape)
        survival = np.where(np.isinf(hazards.errors), 1.0, np.exp(-hazards.tested))
        self.se_mean = (hazards.errors * survival).reshape(self._shape)
        self._hazards = hazards
        self._which = which
        self._index = index
        self._times = times

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """The lower and the upper limit, along the last axis."""
        limits = np.sort(chances(np.maximum(self._hazards.limits(alpha), 0), self._which))
        return limits.reshape(*self._shape, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """With a list of times, it has a row for each row and time."""
        lower, upper = self.conf_int(alpha).reshape(-1, 2).T
        columns = {
            "mean": self.predicted_mean.ravel(),
            "mean_se": self.se_mean.ravel(),
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        if self._times is None:
            return pd.DataFrame(columns, self._index, copy=True)
        frame = pd.DataFrame(columns, self._index.repeat(len(self._times)), copy=True)
        return frame.set_index(
            pd.Index(np.resize(self._times, len(frame)), name="time"), append=True
        )
