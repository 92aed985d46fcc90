"""Arithmetic, comparisons and logic, as R means them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.formula.calls.function import Function, elementwise
from hiwreg.formula.calls.vectors import (
    DAY,
    Combined,
    alike,
    as_logical,
    dates,
    is_gap,
    is_rows,
    kind_of,
    logical,
    numbers,
    row_parts,
    size_of,
    spelt_numbers,
    text,
)
from hiwreg.formula.limits import check_values
from hiwreg.frames.values import label_of, read_labels

_WORDS = {"text", "factor"}
_TIMES = {"date", "duration"}


def broadcast(run: Callable[..., Any], *values: Any, **options: Any) -> Any:
    """`run` on plain arrays. Beside a matrix, a column stands for each of its columns."""
    matrices = [value for value in values if isinstance(value, pd.DataFrame)]
    arrays = [
        np.asarray(value)[:, None]
        if matrices and isinstance(value, pd.Series)
        else np.asarray(value)
        for value in values
    ]
    if not row_parts(values):
        check_values(np.broadcast(*arrays).size)
    result = run(*arrays, **options)
    if matrices and np.shape(result) == matrices[0].shape:
        return pd.DataFrame(result, columns=matrices[0].columns)
    return Combined(result) if any(isinstance(value, Combined) for value in values) else result


def _arithmetic(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    kinds = {kind_of(a), kind_of(b)}
    if ufunc in (np.add, np.multiply) and (joined := _python_lists(ufunc, a, b)) is not None:
        return joined
    if ufunc is np.add and kinds <= _WORDS:
        return text(a) + text(b)
    if kinds & _TIMES or (ufunc is np.subtract and kinds == {"text"}):
        return _on_times(ufunc, a, b)
    result = broadcast(ufunc, numbers(a), numbers(b))
    whole = all(map(_is_whole, (a, b))) and ufunc is not np.divide
    exact = whole and np.all(np.abs(result) < 2**53) and np.all(result % 1 == 0)
    return (result.astype(int) if np.ndim(result) else int(result)) if exact else result


def _is_whole(value: Any) -> bool:
    """Whether a value's type is whole, so that counts stay fit for `df=` and for subscripts."""
    return isinstance(value, int) or getattr(getattr(value, "dtype", None), "kind", "") in (
        "i",
        "u",
    )


def _python_lists(ufunc: np.ufunc, a: Any, b: Any) -> list[Any] | None:
    if type(b) in (list, tuple) and ufunc is np.multiply:
        a, b = b, a
    if type(a) in (list, tuple) and ufunc is np.add and type(b) in (list, tuple):
        return [*a, *b]
    if type(a) in (list, tuple) and ufunc is np.multiply and isinstance(b, int):
        check_values(size_of(a) * b)
        return list(a) * b
    return None


def _on_times(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    """A number beside a date or a duration is days, except as a multiple."""
    a, b = (dates(value) if kind_of(value) in {"date", *_WORDS} else value for value in (a, b))
    if ufunc in (np.add, np.subtract):
        a, b = (v if kind_of(v) in _TIMES else pd.to_timedelta(numbers(v), "D") for v in (a, b))
        return a + b if ufunc is np.add else a - b
    if "date" in (kind_of(a), kind_of(b)):
        raise TypeError("a date can only be added to or subtracted. Use as.numeric() for its days")
    result = broadcast(ufunc, numbers(a), numbers(b))
    scaled = ufunc is np.multiply or (ufunc in (np.divide, np.remainder) and kind_of(a) in _TIMES)
    if scaled and (kind_of(a) != kind_of(b) or ufunc is np.remainder):
        return pd.to_timedelta(result, "D")
    return result


def equal(a: Any, b: Any) -> Any:
    """Text is compared with text, without outer spaces; and with numbers by what it spells."""
    kinds = {kind_of(a), kind_of(b)}
    if kinds <= _WORDS:
        return broadcast(operator.eq, _labels(a), _labels(b))
    return _ordered(operator.eq, a, b)


def _labels(value: Any) -> Any:
    if not isinstance(value, pd.Series):
        return np.vectorize(label_of, [object])(value)
    column = read_labels(value)
    return pd.Series(np.array([*column.labels, None], object)[column.codes], dtype=object)


def _ordered(relation: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    kinds = {kind_of(a), kind_of(b)}
    written = any(kind_of(v) == "text" and read_labels(pd.Series(v)).dates for v in (a, b))
    if "date" in kinds or (written and kinds == {"text"}):
        return relation(dates(a), dates(b))
    if "duration" in kinds:
        a, b = (pd.to_timedelta(v) / DAY if kind_of(v) == "text" else v for v in (a, b))
    elif "factor" in kinds and relation is not operator.eq:
        a, b = _ranks(a, b)
    elif kinds == {"text"}:
        return broadcast(relation, _labels(a), _labels(b))
    elif kinds <= {"number"} and _is_whole(a) and _is_whole(b):
        return broadcast(relation, a, b)  # exactly, beyond 2^53 too
    first, second = spelt_numbers(a), spelt_numbers(b)
    if relation is not operator.eq and (np.any(np.isnan(first)) or np.any(np.isnan(second))):
        raise TypeError("it ranks words against numbers")
    return broadcast(relation, first, second)


def _ranks(a: Any, b: Any) -> list[Any]:
    dtype = (a if kind_of(a) == "factor" else b).dtype
    if not dtype.ordered:
        raise TypeError(
            "it ranks the levels of a factor that has no order. Use ordered(), or for numbers "
            "as.numeric(as.character(...))"
        )
    place = {level: float(i) for i, level in enumerate(dtype.categories)}
    operands = [_labels(value) for value in (a, b)]
    if unknown := {label for labels in operands for label in np.ravel(labels)} - {*place}:
        raise ValueError(f"{min(unknown)!r} is not one of the levels")
    return [np.vectorize(place.get, [float])(labels) for labels in operands]


def _unequal(a: Any, b: Any) -> Any:
    same = equal(a, b)
    return ~same if is_rows(same) else np.logical_not(same)


def _logic(both: bool, a: Any, b: Any) -> Any:
    """A gap is unknown, so TRUE | NA is TRUE. Columns of `astype(int)` combine their bits."""
    has_bits = _is_whole(a) and _is_whole(b) and "logical" not in map(kind_of, (a, b))
    if has_bits and row_parts([a, b]):
        return a & b if both else a | b
    first, second = logical(a), logical(b)
    decided = np.fmin(first, second) == 0 if both else np.fmax(first, second) == 1
    truth = np.where(decided, float(not both), first * second)
    rows = row_parts([a, b])
    return as_logical(pd.Series(truth, rows[0].index) if rows else truth[()])


def negated(value: Any) -> Any:
    return as_logical(1 - logical(value))


def members(table: Any) -> list[Any]:
    return [table] if pd.api.types.is_scalar(table) else list(table)


def is_in(x: Any, table: Any, gaps_stay: bool = False) -> Any:
    """Whether each value is in the table.

    In R a gap is in no table, unless that has one. Python's `isin` leaves it a gap.
    """
    items = members(table)
    if not isinstance(x, pd.Series):
        return is_in(pd.Series(members(x)), items).to_numpy(bool).reshape(np.shape(x))[()]
    codes, distinct = pd.factorize(x)
    listed = np.zeros(len(distinct))
    distinct = pd.Series(distinct)
    for kind in {kind_of(item) for item in items if not is_gap(item)}:
        group = [item for item in items if not is_gap(item) and kind_of(item) == kind]
        row_keys, table_keys = keys(distinct, group)
        listed = np.maximum(listed, pd.Index(row_keys).isin(pd.Index(table_keys).dropna()))
    missing = 1.0 if any(map(is_gap, items)) else np.nan if gaps_stay else 0.0
    return as_logical(pd.Series(np.r_[listed, missing][codes], x.index))


def keys(x: pd.Series, items: list[Any]) -> list[Any]:
    """Both, in the form in which `equal` compares them."""
    kinds = {kind_of(x), kind_of(items)}
    if kinds <= _WORDS:
        return [_labels(x), _labels(items)]
    if "date" in kinds:
        return [dates(x), dates(items)]
    if _is_whole(x) and all(type(item) is int for item in items):
        return [x, items]
    return [spelt_numbers(x), spelt_numbers(items)]


def if_else(test: Any, yes: Any, no: Any) -> Any:
    """A gap counts only in the test, and in the branch that is taken."""
    truth = logical(test)
    if not (rows := row_parts([test, yes, no])):
        return np.where(truth, yes, no) if np.ndim(truth) else {1: yes, 0: no}.get(truth, np.nan)
    if any(isinstance(part, pd.DataFrame) for part in rows):
        picked = partial(broadcast, lambda t, a, b: np.where(np.isnan(t), t, np.where(t, a, b)))
        return picked(truth, numbers(yes), numbers(no))
    index = rows[0].index
    first, second = alike([yes, no], index)
    truth = pd.Series(truth, index)
    return first.where(truth == 1, second).where(truth.notna())


def _range(first: Any, last: Any) -> Combined:
    check_values(abs(last - first))
    step = 1 if first <= last else -1
    return Combined(first + step * i for i in range(int(abs(last - first) + 1e-10) + 1))


def _product(a: Any, b: Any) -> Any:
    """Rows times a constant vector or matrix."""
    if row_parts(a) and not isinstance(a, pd.DataFrame):
        raise TypeError("it multiplies along the rows. Bind columns with cbind()")
    check_values(np.prod(np.shape(b)[1:]) * (1 if is_rows(a) else size_of(a)))
    return np.asarray(numbers(a)) @ numbers(b)


_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "**": np.power,
    "%": np.remainder,
    "%%": np.remainder,
    "//": np.floor_divide,
    "%/%": np.floor_divide,
}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISIN = partial(is_in, gaps_stay=True)

INFIX = {
    **{symbol: elementwise(partial(_arithmetic, ufunc)) for symbol, ufunc in _ARITHMETIC.items()},
    **{symbol: elementwise(partial(_ordered, relation)) for symbol, relation in _ORDER.items()},
    **dict.fromkeys(("&", "and"), elementwise(partial(_logic, True), own_gaps=True)),
    **dict.fromkeys(("|", "or"), elementwise(partial(_logic, False), own_gaps=True)),
    **dict.fromkeys(("@", "%*%"), Function(_product)),
    "==": elementwise(equal, "match"),
    "!=": elementwise(_unequal, "match"),
    "%in%": Function(is_in, use="match", own_gaps=True),
    "in": Function(_ISIN, use="match", own_gaps=True),
    "not in": Function(lambda x, table: negated(_ISIN(x, table)), use="match", own_gaps=True),
    ":": Function(_range, ()),
}
PREFIX = {
    "-": elementwise(lambda x: -x if kind_of(x) == "duration" else _arithmetic(np.subtract, 0, x)),
    "+": elementwise(partial(_arithmetic, np.add, 0)),
    **dict.fromkeys(("!", "not", "~"), elementwise(negated, own_gaps=True)),
}
IF_ELSE = elementwise(if_else, own_gaps=True)
