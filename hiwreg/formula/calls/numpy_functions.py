"""What `np.` offers a formula: the functions that work row by row, and a few for constants."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.formula.calls.function import Cast, Function, constant, elementwise
from hiwreg.formula.calls.operators import IF_ELSE, INFIX, PREFIX, broadcast, if_else
from hiwreg.formula.calls.r_functions import R_FUNCTIONS, bind, is_missing
from hiwreg.formula.calls.vectors import (
    OtherRows,
    is_rows,
    kind_of,
    numbers,
    row_parts,
    size_of,
    spelt_numbers,
    text,
)
from hiwreg.formula.limits import check_values

_OPERATORS = {
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "true_divide": "/",
    "power": "^",
    "equal": "==",
    "not_equal": "!=",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "dot": "@",
    "matmul": "@",
    "isin": "in",
    "logical_and": "&",
    "logical_or": "|",
}
_OWN_GAPS = {"isnan", "isfinite", "fmax", "fmin"}
_REDUCTIONS = """sum prod mean median std var min max amin amax ptp any all average count_nonzero
    argmin argmax quantile percentile linalg.norm nansum nanprod nanmean nanmedian nanstd nanvar
    nanmin nanmax"""
_CONSTANTS = """cumsum cumprod diff sort argsort unique flip roll ravel size shape ndim
    timedelta64 datetime64"""


def cast(x: Any, dtype: Any) -> Any:
    """pandas' `astype`. Text and levels give the numbers that they spell."""
    name = dtype.dtype if isinstance(dtype, Cast) else dtype
    if not isinstance(name, str):
        raise TypeError("astype() takes float, int, bool, str or 'category'")
    if name in ("category", "object", "O"):
        return x.astype("category") if name == "category" else x
    if name in ("str", "string"):
        return x.astype(str).astype(object) if isinstance(x, pd.Series) else text(x)
    kind = np.dtype(name.lower().replace("boolean", "bool")).kind if name.isalnum() else ""
    if kind not in ("f", "i", "u", "b") or kind_of(x) in ("date", "duration"):
        raise TypeError(f"it cannot convert to {name!r}. For dates, use as.Date() or as.numeric()")
    values = spelt_numbers(x)
    if kind == "f":
        return values
    if not np.all(np.isfinite(values)):
        raise ValueError(f"it cannot convert words or infinite values to {name!r}")
    whole = values.astype(bool if kind == "b" else int)
    return whole if np.ndim(whole) else whole.item()


def _cast(dtype: str) -> Cast:
    return Cast(lambda x: cast(x, dtype), None, "text" if dtype == "str" else "open", dtype=dtype)


def _array(x: Any, dtype: Any = None) -> Any:
    """A list of columns stays one, and stands for a matrix with the rows along its second axis."""
    if row_parts(x):
        return x if dtype is None or not is_rows(x) else cast(x, dtype)
    check_values(size_of(x))
    return np.array(x) if dtype is None else cast(np.array(x), dtype)


def _ufunc(ufunc: np.ufunc) -> Function:
    def run(*values: Any) -> Any:
        if len(values) != ufunc.nin:
            fault = f"np.{ufunc.__name__} takes {ufunc.nin} of them, not {len(values)}"
            if ufunc in (np.maximum, np.minimum):
                fault += ". For more columns use pmax() or pmin()"
            raise TypeError(fault)
        whole = all(
            str(getattr(v, "dtype", type(v).__name__))[:3] in ("int", "boo") for v in values
        )
        takes_floats = any(types.startswith("d" * ufunc.nin) for types in ufunc.types)
        if takes_floats or not whole:
            values = tuple(numbers(v) if takes_floats else cast(v, "int") for v in values)
        return broadcast(ufunc, *values)

    return elementwise(run, own_gaps=ufunc.__name__ in _OWN_GAPS)


def across(run: Callable[..., Any], x: Any, *args: Any, **options: Any) -> Any:
    """A reduction. Of rows it is allowed only along the columns: `np.mean([a, b], axis=0)`."""
    if set(options) - {"axis", "ddof", "q", "weights", "ord", "skipna"}:
        raise TypeError("it takes only axis=, ddof=, q=, weights= and ord=")
    if not row_parts(x):
        return run(numbers(x), *args, **options)
    columns = (1, -1, "columns") if isinstance(x, pd.DataFrame) else () if is_rows(x) else (0,)
    if options.get("axis", "none") not in columns or np.ndim(
        options.get("q", args[0] if args else 0)
    ):
        raise OtherRows
    matrix = numbers(x) if isinstance(x, pd.DataFrame) else bind(*x)
    seen = matrix.notna().any(axis=1)
    reduced = run(matrix[seen].to_numpy(), *args, **options | {"axis": 1})
    return pd.Series(reduced, matrix.index[seen]).reindex(matrix.index)


def _fold(function: Function, x: Any, axis: int = 0) -> Any:
    """A ufunc's `reduce`."""
    if isinstance(x, pd.DataFrame) and axis in (1, -1):
        x = [column for _, column in x.items()]
    elif is_rows(x) or (axis != 0 and row_parts(x)):
        raise OtherRows
    index = [part.index for part in row_parts(x)]

    def step(a: Any, b: Any) -> Any:
        return pd.Series(function.run(a, b), index[0]) if index else function.run(a, b)

    return reduce(step, x)


def _stack(columns: Any, axis: int = 0) -> Any:
    if not row_parts(columns):
        check_values(size_of(columns))
        return np.stack(columns, axis)
    return bind(*columns) if axis in (1, -1) else _array(list(columns))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = if_else(test, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    """numpy's `piecewise`, with constant pieces. The last condition that holds counts."""
    pieces = list(numbers(funclist))
    default = pieces.pop() if len(pieces) > len(condlist) else 0.0
    return _select(condlist[::-1], pieces[::-1], default)


def _take(a: Any, indices: Any) -> Any:
    check_values(np.prod(np.shape(a)[1:]) * size_of(indices))
    return np.asarray(a)[np.asarray(cast(indices, "int"))]


def _vander(x: Any, N: int, increasing: bool = False) -> Any:
    check_values(10 * N)
    return np.vander(x, N, increasing)


def _side_by_side(matrices: Any) -> Any:
    if not all(isinstance(matrix, pd.DataFrame) for matrix in matrices):
        raise OtherRows
    return bind(*matrices)


def transposed(x: Any) -> Any:
    if isinstance(x, pd.DataFrame):
        return [column for _, column in x.items()]
    return x if is_rows(x) else bind(*x) if row_parts(x) else np.transpose(x)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, limit in (("pmax", a_min), ("pmax", min), ("pmin", a_max), ("pmin", max)):
        a = a if limit is None else R_FUNCTIONS[name].run(a, limit)
    return a


def _sized(run: Callable[..., Any], count: Callable[..., Any]) -> Function:
    def checked(*args: Any, **options: Any) -> Any:
        if set(options) - {"start", "stop", "step", "num", "endpoint", "base"}:
            raise TypeError("it takes no such option in a formula")
        check_values(count(*args, **options))
        return run(*args, **options)

    return constant(checked)


def _steps(start: Any, stop: Any = 0, step: Any = 1) -> Any:
    return abs((stop - start) / step)


def _points(start: Any, stop: Any, num: Any = 50, endpoint: Any = True, base: Any = 10) -> Any:
    return num * np.size(start) * np.size(stop) * np.size(base)


def _rowwise(run: Callable[..., Any], *rows: int | str, own_gaps: bool = False) -> Function:
    def on_numbers(*args: Any, **options: Any) -> Any:
        if "out" in options or "copy" in options:
            raise TypeError("it takes no such option in a formula")
        plain = (np.array(numbers(arg)) if is_rows(arg) else arg for arg in args)
        return run(*plain, **options)

    return Function(on_numbers, rows or None, own_gaps=own_gaps)


def _named(path: str) -> Any:
    return reduce(getattr, path.split("."), np)


def _table() -> dict[str, Any]:
    ufuncs = {
        name: ufunc
        for name, ufunc in vars(np).items()
        if isinstance(ufunc, np.ufunc) and name[0] != "_" and not ufunc.signature
    }
    table: dict[str, Any] = {name: _ufunc(u) for name, u in ufuncs.items() if u.nout == 1}
    table |= {name: INFIX[symbol] for name, symbol in _OPERATORS.items()}
    table |= {
        f"{name}.reduce": Function(partial(_fold, table[name]), own_gaps=table[name].own_gaps)
        for name, ufunc in ufuncs.items()
        if (ufunc.nin, ufunc.nout) == (2, 1)
    }
    table |= {
        name: Function(partial(across, _named(name)), own_gaps=name.startswith("nan"))
        for name in _REDUCTIONS.split()
    }
    casts = "float64 float32 double int64 int32 int16 int8 uint8 bool_ bool"
    return table | {
        **{name: constant(_named(name)) for name in _CONSTANTS.split()},
        **{name: _cast(np.dtype(_named(name)).name) for name in casts.split()},
        **{name: _named(name) for name in ("pi", "e", "inf", "nan", "euler_gamma", "newaxis")},
        **{name: _rowwise(_named(name)) for name in ("sinc", "i0", "real", "isclose")},
        **{name: _rowwise(_named(name)) for name in ("isposinf", "isneginf", "emath.logn")},
        **{name: _sized(_named(name), _points) for name in ("linspace", "logspace", "geomspace")},
        **{name: _sized(_named(name), np.prod) for name in ("zeros", "ones")},
        **dict.fromkeys(("round", "around"), _rowwise(lambda a, decimals=0: np.round(a, decimals))),
        **dict.fromkeys(("array", "asarray", "vstack"), Function(_array, own_gaps=True)),
        **dict.fromkeys(("logical_not", "invert", "bitwise_not"), PREFIX["~"]),
        **dict.fromkeys(("abs", "absolute"), R_FUNCTIONS["abs"]),
        "fix": R_FUNCTIONS["trunc"],
        "isnat": elementwise(is_missing, own_gaps=True),
        "logical_xor": R_FUNCTIONS["xor"],
        "where": IF_ELSE,
        "select": Function(_select, (0, 1, 2, "condlist", "choicelist", "default"), own_gaps=True),
        "choose": Function(
            lambda a, choices: _select([a == i for i in range(len(choices))], choices, np.nan),
            (0, 1),
        ),
        "clip": elementwise(_clip),
        "nan_to_num": _rowwise(np.nan_to_num, own_gaps=True),
        "digitize": _rowwise(np.digitize, 0, "x"),
        "interp": _rowwise(np.interp, 0, "x"),
        "polyval": _rowwise(np.polyval, 1, "x"),
        "searchsorted": _rowwise(np.searchsorted, 1, "v"),
        "take": Function(_take, (1, "indices")),
        "vander": _rowwise(_vander, 0, "x"),
        "piecewise": Function(_piecewise, (0, 1, "x", "condlist"), own_gaps=True),
        "hstack": Function(_side_by_side, own_gaps=True),
        "transpose": Function(transposed, own_gaps=True),
        **{f"emath.{name}": table[name] for name in ("sqrt", "log", "log2", "log10")},
        "ones_like": elementwise(lambda a: np.ones(np.shape(a))),
        "zeros_like": elementwise(lambda a: np.zeros(np.shape(a))),
        "full_like": elementwise(lambda a, fill_value: np.full(np.shape(a), fill_value)),
        "arange": _sized(np.arange, _steps),
        "eye": _sized(np.eye, lambda n: n * n),
        "stack": Function(_stack, own_gaps=True),
        "column_stack": Function(partial(_stack, axis=1), own_gaps=True),
    }


NUMPY = _table()
CASTS = {name: _cast(name) for name in ("float", "int", "bool", "str")}
