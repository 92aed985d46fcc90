"""What a formula may reach through the objects in `context=`, and what their functions get."""

import datetime
import inspect
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.formula.calls.function import Cast, Function
from hiwreg.formula.calls.methods import COLUMN
from hiwreg.formula.calls.tree import Node
from hiwreg.formula.calls.vectors import (
    Foreign,
    gaps,
    is_rows,
    on_rows,
    row_parts,
    unwrapped,
)
from hiwreg.frames.values import number_of

#: These also read and write files, so of them and their objects only the names below are open.
_GUARDED = ("pandas", "numpy", "formulaic", "builtins")
_OF_PANDAS = """cut qcut concat get_dummies to_numeric to_datetime to_timedelta Series DataFrame
    Categorical CategoricalDtype Timestamp Timedelta DateOffset Interval IntervalIndex NA NaT"""
_OF_DATA = """mean median std var min max sum prod quantile round abs dropna unique tolist to_list
    to_dict values keys items get index columns loc iloc at iat shape size T item lower upper strip
    split year month day days total_seconds from_tuples from_breaks"""
_DATA = (str, int, float, list, tuple, set, frozenset, dict, datetime.date, datetime.timedelta)
#: After these, a function expects an array and not a Series.
_ARRAYS = {"values", "to_numpy", "reshape", "np.array", "np.asarray", "np.column_stack", "np.stack"}


def wrapped(value: Any) -> Any:
    """Plain data is a constant. Anything else is foreign."""
    if isinstance(value, range | np.ndarray) and len(np.shape(value)) == 0:
        return np.asarray(value)[()]
    plain = isinstance(value, (*_DATA, np.ndarray, np.generic, Function)) or value is None
    tables = plain and row_parts(value)  # which would pass for the frame's own rows
    return value if plain and not tables else Foreign(value)


def _library(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0]
    definition = value if isinstance(value, type) or inspect.isroutine(value) else type(value)
    return str(getattr(definition, "__module__", None) or "builtins").partition(".")[0]


def attribute(owner: Any, name: str) -> Any:
    """An attribute of a constant or a foreign object; never a private name or another package."""
    owner = unwrapped(owner)
    if owner is pd and name in ("isna", "isnull", "notna", "notnull"):
        return COLUMN[name].function
    if isinstance(owner, ModuleType):
        allowed = name in _OF_PANDAS.split() if owner is pd else _library(owner) not in _GUARDED
    elif isinstance(owner, _DATA) or _library(owner) in _GUARDED:
        columns = (
            owner.columns if isinstance(owner, pd.DataFrame) else getattr(owner, "_fields", ())
        )
        allowed = name in _OF_DATA.split() or (name in columns and not hasattr(pd.DataFrame, name))
    else:
        allowed = not isinstance(owner, Function)
    if name.startswith("_") or not allowed:
        raise TypeError(f".{name} is not among the attributes that a formula may use")
    value = getattr(owner, name)
    if isinstance(value, ModuleType) and _library(value) != _library(owner):
        raise TypeError(f".{name} is another package, which a formula may not reach")
    return wrapped(value)


def argument(
    node: Node, value: Any, rows: Mask, types: Mapping[str, ColumnType], truth: bool
) -> Any:
    """A copy of these rows, numbered from 0. With gaps, it has a nullable dtype.

    A logical column is 0 and 1, so that it adds up, unless the function needs its `truth`.
    """
    if isinstance(value, Function):
        return value.dtype if isinstance(value, Cast) else value.run
    if isinstance(value, list | tuple) and row_parts(value):
        return [argument(node, item, rows, types, truth) for item in value]
    if not is_rows(value):
        return unwrapped(value)
    value = value[rows].convert_dtypes() if gaps(value)[rows].any() else on_rows(value, rows)
    value = value.reset_index(drop=True).copy()
    kind = types[node.value].kind if node.kind == "column" else ""
    if kind == "logical" and truth:
        return value > 0
    if kind == "numbered":
        return value.cat.rename_categories(number_of)
    callee = node.parts[0] if node.kind == "call" else node
    return value.to_numpy() if callee.kind != "column" and callee.value in _ARRAYS else value
