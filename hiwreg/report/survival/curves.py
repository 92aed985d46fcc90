"""The chance of outliving given times, with its interval, as R's `survfit` gives them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.errors import HIWError, abridged, warn
from hiwreg.estimator.inference.wald import WaldStatistics, critical_value
from hiwreg.likelihood.survival_times import TIME_TOLERANCE
from hiwreg.report.predicted_design import PredictedDesign
from hiwreg.report.record import Record

CONF_TYPES = ("log-log", "log")
#: Curves are computed in pieces of this many numbers.
_PIECE_CELLS = 1_000_000
#: A prediction with its intervals holds about this many arrays of rows × times at once.
_STATISTICS_SIZE = 16


@dataclass(frozen=True, kw_only=True)
class Curves:
    """Some rows' curves by time. A row has NaN for a gap, and beyond its stratum's follow-up."""

    record: Record
    rows: PredictedDesign
    times: Vector
    #: The rows of each stratum that have no gap.
    strata: dict[int, Index]

    @classmethod
    def of(cls, record: Record, rows: PredictedDesign, times: Vector, warns: bool = True) -> Self:
        follow_up = record.survival_record.follow_up
        if not (record.stands_alone or any(follow_up.values())):
            raise HIWError(
                "The target has too few events for a baseline hazard, so there are no risks. "
                "Predict which='linear', the log hazard ratio."
            )
        strata = np.nan_to_num(rows.strata, nan=-1).astype(int)
        if unseen := sorted(set(strata.tolist()) - {-1, *follow_up}):
            labels = abridged(repr(record.design.stratum_label(number)) for number in unseen)
            raise HIWError(f"The new data: the target has no row in stratum {labels}. Drop those.")
        order = np.flatnonzero((strata >= 0) & ~np.isnan(rows.linear))
        order = order[np.argsort(strata[order], kind="stable")]
        numbers, firsts = np.unique(strata[order], return_index=True)
        members = dict(zip(numbers.tolist(), np.split(order, firsts[1:]), strict=False))
        if warns and members:
            _warn_beyond(record, {number: follow_up[number] for number in members}, times)
        return cls(record=record, rows=rows, times=times, strata=members)

    def chances(self, which: str) -> Matrix:
        """Rows × times: the survival, or the risk."""
        baseline = self.record.survival_record.baseline
        found = self._blank()
        for stratum, rows, times in self._pieces(1):
            values, origins = baseline.at(stratum, self.times[times])
            hazards = _risks(self.rows.linear[rows], origins) * values[:, 0]
            found[np.ix_(rows, times)] = chances(hazards, which)
        return found

    def statistics(self) -> WaldStatistics:
        """The statistics of the cumulative hazards, row by row."""
        record, given = self.record, self.rows
        baseline = record.survival_record.baseline
        record.require_covariances()
        if given.x is None or given.filled is None:
            raise HIWError(
                "A fit this large does not keep its rows' columns. Pass the rows as exog."
            )
        z = record.standardised(np.nan_to_num(given.filled))
        unknown = record.unknown_variances(given.x)
        hazards, errors = self._blank(_STATISTICS_SIZE), self._blank()
        for stratum, rows, times in self._pieces(1 + z.shape[1]):
            cells = np.ix_(rows, times)
            values, origins = baseline.at(stratum, self.times[times])
            risks, hazard = _risks(given.linear[rows], origins), values[:, 0]
            slopes = z[rows, None] * hazard[:, None]
            slopes[:, :, baseline.columns] -= values[:, 2:]
            each = np.tile(hazard, len(rows))
            of_slopes = record.uncertainty.of_rows(slopes.reshape(len(each), -1), each)
            variances = of_slopes.reshape(risks.shape) ** 2 + unknown[rows, None] * hazard**2
            hazards[cells] = risks * hazard
            errors[cells] = np.maximum(risks, 1e-300) * np.sqrt(values[:, 1] + variances)
        errors[record.needs_unseen(z * ~np.isnan(given.x))[:, None] & ~np.isnan(hazards)] = np.inf
        return WaldStatistics(estimates=hazards.ravel(), errors=errors.ravel(), df=np.inf)

    def _pieces(self, width: int) -> Iterator[tuple[int, Index, Index]]:
        """A stratum, some of its rows, and some of the times that are within its follow-up."""
        cells = max(_PIECE_CELLS // width, 1)
        for stratum, rows in self.strata.items():
            end = self.record.survival_record.follow_up[stratum]
            times = np.flatnonzero(self.times <= end * (1 + TIME_TOLERANCE))
            for first in range(0, len(times), cells):
                part = times[first : first + cells]
                size = cells // len(part)
                yield from ((stratum, rows[i : i + size], part) for i in range(0, len(rows), size))

    def _blank(self, arrays: int = 1) -> Matrix:
        """Rows × times of NaN, if the machine has room for this many such arrays."""
        shape = len(self.rows.index), len(self.times)
        size = 8 * arrays * shape[0] * shape[1]
        with suppress(MemoryError):
            if size < _physical_memory():
                np.empty(size, np.uint8)
                return np.full(shape, np.nan)
        raise HIWError(
            f"There is not enough memory for {shape[0]:,} rows at {shape[1]:,} times, which need "
            f"{size / 1e9:,.1f} GB. Ask for fewer rows or times in each call."
        )


def _physical_memory() -> float:
    """A system may grant more than this, and kill the process once it is used."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return np.inf


def _risks(linear: Vector, origins: Vector) -> Matrix:
    """Rows × times. Beyond the cap, every chance is 0 or 1."""
    return np.exp(np.minimum(linear[:, None] - origins, 300))


def _warn_beyond(record: Record, ends: dict[int, float], times: Vector) -> None:
    is_shared = record.survival_record.baseline.is_coarse
    if lacking := [k for k, end in ends.items() if is_shared and not end and times.any()]:
        labels = abridged(repr(record.design.stratum_label(number)) for number in lacking)
        where = f" for stratum {labels}" if record.design.strata else ""
        warn(
            f"This file has no baseline hazard{where}, as it would have rested on too few events, "
            "so those predictions are NaN."
        )
    end = min((end for k, end in ends.items() if k not in lacking), default=np.inf)
    if late := abridged(f"{time:.6g}" for time in times[times > end * (1 + TIME_TOLERANCE)]):
        opening = "This file follows the target" if is_shared else "The target was followed"
        where = " in some strata" if record.design.strata else ""
        warn(
            f"{opening} only up to {end:.6g}{where}, so the predictions at {late} are NaN. Ask for "
            "earlier times, in its unit."
        )


def chances(hazards: Matrix, which: str) -> Matrix:
    return np.exp(-hazards) if which == "survival" else -np.expm1(-hazards)


class CurvePrediction:
    """`predicted_mean` and its standard error `se_mean`: by row, or rows × times for a list.

    The intervals are made for log(−log survival) or, under `conf_type="log"`, for log survival.
    """

    def __init__(
        self,
        hazards: WaldStatistics,
        which: str,
        index: pd.Index,
        times: Vector | None,
        conf_type: str | None = None,
    ) -> None:
        """`times` is None for a single time."""
        self._shape = (len(index),) if times is None else (len(index), len(times))
        self.predicted_mean = chances(hazards.estimates, which).reshape(self._shape)
        survival = np.where(np.isinf(hazards.errors), 1.0, np.exp(-hazards.estimates))
        self.se_mean = (hazards.errors * survival).reshape(self._shape)
        self._hazards = hazards
        self._which = which
        self._index = index
        self._times = times
        self._conf_type = conf_type

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """The lower and the upper limit, along the last axis."""
        hazards = self._hazards
        limits = hazards.limits(alpha) if self._conf_type == "log" else _log_log(hazards, alpha)
        return np.sort(chances(np.maximum(limits, 0), self._which)).reshape(*self._shape, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The chances, their errors and their limits; with a list of times, by row and time."""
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


def _log_log(hazards: WaldStatistics, alpha: float) -> Matrix:
    """Limits for the cumulative hazard, made for its logarithm."""
    hazard, half_widths = hazards.estimates, critical_value(alpha, np.inf) * hazards.errors
    with np.errstate(over="ignore"):
        factors = np.exp(half_widths / np.maximum(hazard, 1e-300))
        upper = np.where(np.isinf(half_widths), np.inf, hazard * np.minimum(factors, 1e300))
    return np.c_[hazard / factors, upper]
