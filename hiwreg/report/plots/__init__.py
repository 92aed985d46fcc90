"""The pictures of a fit, by their kind."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.errors import HIWError, quoted, require_choice
from hiwreg.formula.calls.library import Context
from hiwreg.report.evaluation import ScoredRows
from hiwreg.report.labels import display_names
from hiwreg.report.plots import choices, diagnostics, sensitivity, slopes, sources, survival, terms
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.predicted_design import PredictedDesign
from hiwreg.report.record import Record

_BY_SLOPE = {
    "coef": slopes.coef,
    "differences": slopes.differences,
    "n_eff": slopes.n_eff,
    "observed": slopes.observed,
    "sources": sources.forest,
}
#: The plots of a table that takes refits.
_REFITTED = {"influence": slopes.influence, "sensitivity": sensitivity.sensitivity}
_OF_SLOPES = (*_BY_SLOPE, *_REFITTED, "term")
_OF_RATIOS = ("coef", "sources", *_REFITTED, "term")
_OTHERS = {
    "selection": choices.selection,
    "tuning": choices.tuning,
    "resid": diagnostics.resid,
    "qq": diagnostics.qq,
}


def plot(
    record: Record,
    kind: str,
    ax: Axes | None,
    choice: SlopeChoice,
    newdata: Any,
    context: Context,
    times: Any,
    refits: Mapping[str, Callable[[], pd.DataFrame]],
) -> Any:
    """Draw one kind. `refits` gives the table of each kind that needs one."""
    require_choice("kind", kind, [*_OF_SLOPES, *_OTHERS, "calibration", "survival"])
    for name in ("sort", "standardize", "exponentiate"):
        if not isinstance(value := getattr(choice, name), bool | np.bool_):
            raise HIWError(f"{name} must be True or False, not {value!r}.")
    for field in fields(choice):
        kinds = _OF_RATIOS if field.name == "exponentiate" else _OF_SLOPES
        if kind not in kinds and np.any(getattr(choice, field.name) != field.default):
            raise HIWError(f"{field.name} is for the plots {quoted(kinds, 8)}, not for {kind!r}.")
    if kind in ("selection", "observed", "sources") and not record.sources:
        raise HIWError(f"The fit has no sources, so there is no {kind!r} plot.")
    display_names(record.design, choice.labels)  # a fault shows before any figure is opened
    calibrates_times = kind == "calibration" and bool(record.family.measures_by_time)
    if newdata is not None and kind not in ("survival", "calibration"):
        raise HIWError(f"newdata is for the plots 'survival' and 'calibration', not for {kind!r}.")
    if times is not None and not calibrates_times:
        raise HIWError("times is for the plot 'calibration', in a fit to survival times.")
    if kind in ("resid", "qq", "calibration") and not record.nobs and newdata is None:
        raise HIWError(f"The target has no rows, so there is no {kind!r} plot.")
    if kind in ("tuning", "differences") and not record.stands_alone:
        raise HIWError(f"The target has no fit of its own, so there is no {kind!r} plot.")
    if kind == "survival":
        drawn = None if newdata is None else PredictedDesign.of(record, newdata, context)
        return survival.curves(record, ax, drawn)
    if kind == "calibration":
        new = None if newdata is None else ScoredRows.of(record, newdata, context, calibrates_times)
        if calibrates_times:
            return survival.calibration(record, ax, times, new)
        return diagnostics.calibration(record, ax, new)
    if kind in _OTHERS:
        return _OTHERS[kind](record, ax)
    if not record.design.names:
        raise HIWError(f"The fit has no slopes, so there is no {kind!r} plot.")
    if kind == "term":
        return terms.term(record, context, ax, choice)
    if kind in _REFITTED:
        return _REFITTED[kind](record, ax, choice, refits[kind]())
    return _BY_SLOPE[kind](record, ax, choice)
