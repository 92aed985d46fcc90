"""What square brackets do in a call. They count from 0, as in Python."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.design.formula.calls.application import Application
from hiwreg.design.formula.calls.foreign import wrapped
from hiwreg.design.formula.calls.function import Function
from hiwreg.design.formula.calls.methods import Accessor, look_up, member
from hiwreg.design.formula.calls.numpy_functions import NUMPY
from hiwreg.design.formula.calls.r_functions import bind
from hiwreg.design.formula.calls.vectors import Combined, OtherRows, is_rows, row_parts, unwrapped


def subscript(value: Any, index: Any, apply: Application) -> Any:
    if isinstance(value, Combined):
        raise TypeError("R counts from 1 and Python from 0, so only a [list] takes a subscript")
    if isinstance(value, Accessor) and isinstance(index, slice):
        limits = [index.start, index.stop, index.step]
        return apply(member(value, "slice").function, [value.column, *limits])
    if isinstance(value, Accessor):
        return apply(member(value, "get").function, [value.column, index])
    if is_rows(value):
        return _part_of(value, index)
    if not row_parts(index):
        item = unwrapped(value)[index]
        return item if row_parts(value) else wrapped(item)
    if isinstance(value, list | tuple | np.ndarray):
        return apply(NUMPY["take"], [value, index])
    return apply(Function(look_up), [index, value])


def _part_of(rows: Any, index: Any) -> Any:
    """A matrix's column by its name or, after `:,`, its place. Or `[:, None]` of one column."""
    if row_parts(index):
        raise OtherRows
    if isinstance(index, tuple) and len(index) == 2 and index[0] == slice(None):
        return bind(rows) if index[1] is None else rows.iloc[:, index[1]]
    if isinstance(rows, pd.DataFrame) and isinstance(index, str | int):
        return rows[index]
    raise OtherRows
