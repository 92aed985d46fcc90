"""The pictures of a fit, by their kind."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.errors import HIWError, quoted, require_choice
from hiwreg.report.plots import choices, rows, slopes, sources, survival
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.record import Record
from hiwreg.report.rows import PredictedDesign

_BY_SLOPE = {
    "coef": slopes.coef,
    "differences": slopes.differences,
    "n_eff": slopes.n_eff,
    "observed": slopes.observed,
    "sources": sources.forest,
}
_OTHERS = {
    "selection": choices.selection,
    "tuning": choices.tuning,
    "resid": rows.resid,
    "qq": rows.qq,
    "calibration": rows.calibrated,
}


def plot(
    record: Record,
    kind: str,
    ax: Axes | None,
    choice: SlopeChoice,
    new_rows: PredictedDesign | None,
    times: Any,
    without_each_source: Callable[[], pd.DataFrame],
) -> Axes:
    by_slope = [*_BY_SLOPE, "influence"]
    require_choice("kind", kind, [*by_slope, *_OTHERS, "survival"])
    for name in ("sort", "standardize", "exponentiate"):
        if not isinstance(value := getattr(choice, name), bool | np.bool_):
            raise HIWError(f"{name} must be True or False, not {value!r}.")
    if choice.exponentiate and kind not in (ratios := ("coef", "influence", "sources")):
        raise HIWError(f"exponentiate is for the plots {quoted(ratios)}, not for {kind!r}.")
    if kind in ("selection", "observed", "sources") and not record.sources:
        raise HIWError(f"The fit has no sources, so there is no {kind!r} plot.")
    if kind not in by_slope and (choice.terms is not None or choice.sort or not choice.standardize):
        raise HIWError(
            f"terms, sort and standardize are for the plots {quoted(by_slope)}, not for {kind!r}."
        )
    calibrates_times = kind == "calibration" and record.survival is not None
    if new_rows is not None and kind != "survival":
        raise HIWError(f"newdata is for the plot 'survival', not for {kind!r}.")
    if times is not None and not calibrates_times:
        raise HIWError("times is for the plot 'calibration', in a fit to survival times.")
    if kind in ("resid", "qq", "calibration") and not record.nobs:
        raise HIWError(f"The target has no rows, so there is no {kind!r} plot.")
    if kind in ("tuning", "differences") and not record.stands_alone:
        raise HIWError(f"The target has no fit of its own, so there is no {kind!r} plot.")
    if kind == "survival":
        return survival.curves(record, ax, new_rows)
    if calibrates_times:
        return survival.calibration(record, ax, times)
    if kind in _OTHERS:
        return _OTHERS[kind](record, ax)
    if not record.design.names:
        raise HIWError(f"The fit has no slopes, so there is no {kind!r} plot.")
    if kind == "influence":
        return slopes.influence(record, ax, choice, without_each_source())
    return _BY_SLOPE[kind](record, ax, choice)
