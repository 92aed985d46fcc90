"""The values in a call, and the conversions between their types.

What has a value for each row is a Series or a DataFrame. Anything else is a constant.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.formula.calls.function import Function
from hiwreg.frames.values import label_of, number_of, read_labels, read_numbers

DAY = pd.Timedelta(days=1)
_EPOCH = pd.Timestamp("1970-01-01")
_ISO = r"\d{4}([-/.])\d\d?\1\d\d?"


class OtherRows(Exception):
    """A row's value would depend on the other rows."""


class Combined(list[Any]):
    """What R's `c()` and `:` give. Unlike a Python list, it takes part in arithmetic."""


@dataclass(frozen=True)
class Foreign:
    """A function, a table or another object from `context=`."""

    value: Any


def unwrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(unwrapped, value))
    if type(value) is dict:
        return {key: unwrapped(item) for key, item in value.items()}
    return value.value if isinstance(value, Foreign) else value


def is_rows(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def row_parts(value: Any) -> list[Any]:
    """The Series and DataFrames in a value, which may be a list of them."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [part for item in value for part in row_parts(item)]
    return [value] if is_rows(value) else []


def size_of(value: Any) -> int:
    if isinstance(value, list | tuple):
        return max(sum(map(size_of, value)), 1)
    return value.size if isinstance(value, np.ndarray) else 1


def is_gap(value: Any) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def gaps(rows: Any) -> Mask:
    missing = rows.isna().to_numpy()
    return missing if missing.ndim == 1 else missing.any(axis=1)


def on_rows(value: Any, kept: Mask) -> Any:
    """A constant repeated on some rows, which have no gap, and so need no nullable dtype."""
    if is_rows(value):
        value = value if kept.all() else value[kept]
        plain = isinstance(value, pd.Series) and str(value.dtype) in ("boolean", "Int64", "UInt64")
        return value.astype(value.dtype.numpy_dtype) if plain else value
    if isinstance(value, dict):
        return {key: on_rows(item, kept) for key, item in value.items()}
    if isinstance(value, list | tuple) and row_parts(value):
        return [on_rows(item, kept) for item in value]
    return value


def as_rows(result: Any, index: pd.Index) -> Any:
    """What a function gave for these rows."""
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        result = pd.DataFrame({key: np.asarray(column) for key, column in result.items()})
    shape = np.shape(result)
    if not shape:
        raise OtherRows
    if shape[0] != len(index) or len(shape) > 2 or 0 in shape[1:]:
        raise ValueError("it must give one value for each row")
    if len(shape) == 2:
        return pd.DataFrame(result).set_axis(index)
    result = pd.Series(result).set_axis(index)
    return result.infer_objects() if result.dtype == object else result


def with_gaps(rows: Any, index: pd.Index) -> Any:
    """The reverse of `on_rows`."""
    if len(rows) == len(index):
        return rows
    if isinstance(rows, pd.Series) and rows.dtype.kind in "bi":
        rows = rows.astype("boolean" if rows.dtype.kind == "b" else "Int64")
    return rows.reindex(index)


def kind_of(value: Any) -> str:
    """One of logical, number, date, duration, factor and text."""
    if isinstance(value, Function):
        raise TypeError("it uses a function as a value. If you mean a column, check its name")
    if isinstance(value, pd.DataFrame):
        return "number"
    if isinstance(value, list | tuple):
        return next((kind_of(item) for item in value if not is_gap(item)), "number")
    if isinstance(value, datetime.date):
        return "date"
    if isinstance(value, datetime.timedelta):
        return "duration"
    if isinstance(value, int) and not isinstance(value, bool):
        return "number"
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "factor"
    kinds = {"b": "logical", "M": "date", "m": "duration", **dict.fromkeys("fiuc", "number")}
    return kinds.get(dtype.kind, "text")


def numbers(value: Any) -> Any:
    """Logical values count as 0 and 1, and dates and durations as days."""
    if isinstance(value, pd.DataFrame):
        return value.astype(float)
    if isinstance(value, list | tuple):
        items = [numbers(item) for item in value]
        return items if row_parts(items) else np.array(items, float)
    kind = kind_of(value)
    if kind == "date":
        value = dates(value)
        zone = getattr(value, "dt", value).tz
        return (value - (_EPOCH if zone is None else _EPOCH.tz_localize("UTC"))) / DAY
    if kind == "duration":
        return value / DAY.to_timedelta64()
    if kind in ("factor", "text"):
        if isinstance(value, pd.Series) and value.isna().all():
            return pd.Series(np.nan, value.index)
        what = "a factor" if kind == "factor" else "text"
        cure = "as.numeric(as.character(...))" if kind == "factor" else "as.numeric(...)"
        raise TypeError(f"it uses {what} as a number. If it spells numbers, use {cure}")
    if np.iscomplexobj(value):
        raise TypeError("it gives complex numbers")
    return value.astype("float64") if hasattr(value, "astype") else np.float64(value)


def spelt_numbers(value: Any) -> Any:
    """The numbers that text or levels spell, with NaN for words."""
    if kind_of(value) not in ("factor", "text"):
        return numbers(value)
    if not isinstance(value, pd.Series):
        return np.vectorize(lambda item: number_of(label_of(item)), [float])(value)[()]
    column = read_labels(value)
    if (values := read_numbers(column).numbers) is None:
        values = np.array([*map(number_of, column.labels), np.nan])[column.codes]
    return pd.Series(values, value.index)


def logical(value: Any) -> Any:
    """Values as 1, 0, or NaN for a gap. Any other number is true."""
    value = numbers(value)
    return np.abs(np.sign(value))


def as_logical(truth: Any) -> Any:
    """The reverse of `logical`."""
    if isinstance(truth, pd.Series):
        return pd.Series(pd.arrays.BooleanArray(truth.to_numpy() > 0, gaps(truth)), truth.index)
    return truth if np.isnan(truth).any() else truth > 0


def text(value: Any) -> Any:
    """Numbers are written as levels are, and logical values as in R."""

    def written(item: Any) -> Any:
        if isinstance(item, bool | np.bool_):
            return str(item).upper()
        if isinstance(item, pd.Timestamp) and item == item.normalize():
            return str(item.date())
        return item if isinstance(item, str | list | tuple) else label_of(item)

    if isinstance(value, pd.Series):
        return value.astype(object).map(written, na_action="ignore").astype(object)
    if isinstance(value, list | tuple | np.ndarray):
        return [text(item) for item in value]
    if not pd.api.types.is_scalar(value):
        raise TypeError("it uses something as text that is none")
    return value if is_gap(value) else written(value)


def dates(value: Any, form: str | None = None) -> Any:
    """Text must have the year first, unless its `form` is given. Numbers are days since 1970."""
    kind = kind_of(value)
    if kind == "date":
        return value if isinstance(value, pd.Series) else pd.to_datetime(value)
    if kind == "number":
        return _EPOCH + pd.to_timedelta(value, "D")
    value = text(value)
    written = pd.Series(value, dtype=object).dropna()
    if form is None and not (iso := written.astype(str).astype(object).str.match(_ISO)).all():
        raise ValueError(
            f"{written[~iso].iloc[0]!r} is no date with the year first. Give its format, as in "
            "as.Date(x, '%d/%m/%Y')"
        )
    return pd.to_datetime(value, format=form or "ISO8601")


def alike(values: Sequence[Any], index: pd.Index) -> list[pd.Series]:
    """Series of the one type that holds them all. A factor keeps its levels' order."""
    if any(np.ndim(value) != isinstance(value, pd.Series) for value in values):
        raise OtherRows
    typed = [value for value in values if kind_of(value) != "number" and not is_gap(value)]
    values = [None if np.all(pd.isna(value)) else value for value in values]
    given = [value for value in values if value is not None] or typed
    kinds = {kind_of(value) for value in given}
    if kinds <= {"logical", "number"}:
        columns = [pd.Series(np.nan if v is None else numbers(v), index, "float64") for v in values]
        return [*map(as_logical, columns)] if kinds == {"logical"} else columns
    dtype: Any = object
    if kinds == {"duration"}:
        dtype = "timedelta64[us]"
    elif "date" in kinds:
        dtype = pd.Series(dates(given[0])).dt.as_unit("us").dtype
        values = [None if value is None else dates(value) for value in values]
    else:
        factors = [value.dtype for value in given if kind_of(value) == "factor"]
        values = [text(value) for value in values]
        if factors:
            others = pd.concat([pd.Series(value, dtype=object) for value in values]).dropna()
            listed = [level for factor in factors for level in factor.categories]
            levels = list(dict.fromkeys([*listed, *read_labels(others).labels]))
            values = [_trimmed(value) for value in values]
            ordered = factors[0].ordered and len(levels) == len(factors[0].categories)
            dtype = pd.CategoricalDtype(pd.Index(levels, object), ordered)
    return [pd.Series(value, index, object).astype(dtype) for value in values]


def _trimmed(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return value.map(label_of, na_action="ignore")
    return value if is_gap(value) else label_of(value)
