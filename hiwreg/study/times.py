"""Reads `times=`, the times by which risks are asked for, in the unit of a fit's response."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError
from hiwreg.formula.calls.application import Application, Memory
from hiwreg.formula.calls.columns import Reader
from hiwreg.formula.calls.evaluation import Evaluation
from hiwreg.formula.calls.vectors import DAY, kind_of
from hiwreg.formula.design import Design
from hiwreg.formula.survival import SurvArguments, time_and_event
from hiwreg.log import Log

#: A value of each kind of column. Text in a time can only spell a date.
_EXAMPLES = {"duration": DAY, "date": pd.Timestamp(0), "text": "2000-01-01"}


def checked_times(given: Any, design: Design) -> Vector:
    """Numbers as they are. Durations become days, as the times of a response that is one do."""
    if not design.family.has_times:
        raise HIWError(
            "times is for survival times, whose left side is Surv(time, event). Drop it."
        )
    if given is None:
        raise HIWError("A survival or a risk is by some time. Give times=, in the target's unit.")
    times = np.asarray(given)
    kinds = datetime.timedelta | np.timedelta64
    if times.size and times.dtype.kind in "mO" and all(isinstance(t, kinds) for t in times.flat):
        if not _is_duration(design):
            assert design.response.atom.tree is not None
            time, _ = time_and_event(design.response.atom.tree)
            raise HIWError(
                f"times is a duration, but the target's {time!r} is a number, whose unit is not "
                "known. Give times as a number in that unit."
            )
        times = (pd.to_timedelta(times.ravel()) / DAY).to_numpy().reshape(times.shape)
    if times.dtype.kind not in "iuf" or times.ndim > 1 or not times.size or not (times >= 0).all():
        raise HIWError(f"times must be a number of 0 or more, or a list of them, not {given!r}.")
    return np.atleast_1d(times).astype(float)


def _is_duration(design: Design) -> bool:
    """Whether the response's stop is one, which shows when it is computed on a made-up row."""
    assert design.response.atom.tree is not None
    stop = SurvArguments.of(design.response.atom.tree).stop
    columns = {n: pd.Series([_EXAMPLES.get(design.types[n].kind, 1.0)]) for n in stop.columns}
    reader = Reader(columns, design.types, "", Log(), strict=False)
    application = Application(pd.RangeIndex(1), Memory(), lambda *_: np.zeros(1))
    try:
        return kind_of(Evaluation(reader, {}, application).plain(stop)) == "duration"
    except Exception:  # such as a function from the context, whose result cannot be foreseen
        return False
