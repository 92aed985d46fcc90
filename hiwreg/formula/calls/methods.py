"""The attributes and methods that a formula may use: pandas' row-wise ones, and no others."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.formula.calls.function import Cast, Function, Use, elementwise
from hiwreg.formula.calls.numpy_functions import NUMPY, across, cast
from hiwreg.formula.calls.operators import INFIX, if_else, is_in, keys, members, negated
from hiwreg.formula.calls.r_functions import R_FUNCTIONS, bind, each_text, is_missing
from hiwreg.formula.calls.vectors import (
    OtherRows,
    as_rows,
    dates,
    is_gap,
    is_rows,
    kind_of,
    text,
    with_gaps,
)
from hiwreg.formula.limits import check_values

_OPERATORS = {
    "add": "+",
    "sub": "-",
    "subtract": "-",
    "mul": "*",
    "multiply": "*",
    "div": "/",
    "divide": "/",
    "truediv": "/",
    "floordiv": "//",
    "mod": "%",
    "pow": "^",
}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "dot": "@"}
_ACROSS_COLUMNS = "sum prod mean median std var min max any all count"
_OTHER_ROWS = """rank shift diff pct_change cumsum cumprod cummax cummin rolling expanding ewm
    groupby ffill bfill interpolate quantile mode nunique unique value_counts duplicated sem skew
    kurt iloc loc iat at index size shape head tail sort_values sample idxmax idxmin argmax argmin
    argsort factorize corr cov item"""
_STR = """lower upper title capitalize casefold swapcase strip lstrip rstrip len contains startswith
    endswith match fullmatch count find rfind slice get replace split rsplit extract findall
    partition rpartition removeprefix removesuffix slice_replace normalize zfill pad center ljust
    rjust isdigit isalpha isnumeric isalnum isdecimal islower isupper isspace istitle"""
_DT_FIELDS = """year quarter month day hour minute second microsecond weekday dayofweek day_of_week
    dayofyear day_of_year days_in_month daysinmonth is_month_start is_month_end is_quarter_start
    is_quarter_end is_year_start is_year_end is_leap_year date time days seconds microseconds"""
_DT_METHODS = "total_seconds month_name day_name normalize isocalendar"
_DT_METHODS_WITH_ARGUMENTS = "floor ceil round to_period tz_localize tz_convert"


@dataclass(frozen=True)
class Accessor:
    """A column's `.str`, `.dt` or `.cat`."""

    name: str
    column: pd.Series


@dataclass(frozen=True)
class Member:
    """A method or, if it is a `field`, an attribute. Its first argument is the column."""

    function: Function
    field: bool = False


def refuse_files(*arguments: Any) -> None:
    """pandas opens whatever path follows 'dateutil/' in the name of a time zone."""
    if any(isinstance(argument, str) and "dateutil/" in argument for argument in arguments):
        raise ValueError("name a time zone plainly, as in 'Europe/Paris'")


def _operator(symbol: str, reflected: bool) -> Function:
    def run(x: Any, other: Any, *, fill_value: Any = None) -> Any:
        if fill_value is not None:
            both = is_missing(x) & is_missing(other)
            x, other = (if_else(both, np.nan, _fill(v, fill_value)) for v in (x, other))
        return INFIX[symbol].run(*((other, x) if reflected else (x, other)))

    return elementwise(run, own_gaps="fill_value")


def _fill(x: Any, value: Any) -> Any:
    return if_else(negated(is_missing(x)), x, value)


def _between(x: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
    if inclusive not in ("both", "neither", "left", "right"):
        raise ValueError("inclusive must be 'both', 'neither', 'left' or 'right'")
    above = ">=" if inclusive in ("both", "left") else ">"
    below = "<=" if inclusive in ("both", "right") else "<"
    return INFIX[above].run(x, left) & INFIX[below].run(x, right)


def look_up(x: pd.Series, table: Any) -> pd.Series:
    """pandas' `map`. What the table lacks is NaN."""
    if not isinstance(table, Mapping | pd.Series):
        raise TypeError("it takes a dict or a function")
    pairs = [(key, value) for key, value in table.items() if not is_gap(key)]
    default = (getattr(table, "default_factory", None) or (lambda: np.nan))()
    codes, distinct = pd.factorize(x)
    results = [default] * len(distinct)
    for kind in {kind_of(key) for key, _ in pairs}:
        group = [pair for pair in pairs if kind_of(pair[0]) == kind]
        row_keys, table_keys = keys(pd.Series(distinct), [key for key, _ in group])
        values = {key: pair[1] for key, pair in zip(table_keys, group, strict=True) if key == key}
        results = [values.get(key, old) for key, old in zip(row_keys, results, strict=True)]
    mapped = pd.Series([*results, np.nan] if (codes < 0).any() else results, dtype=object)
    mapped = as_rows(mapped.to_numpy()[codes], x.index)
    if kind_of(x) == "factor" and kind_of(mapped) == "text":
        order = look_up(pd.Series(x.cat.categories, dtype=object), table).dropna()
        return mapped.astype(pd.CategoricalDtype(pd.Index(order.unique(), object)))
    return mapped


def _replace(x: pd.Series, to_replace: Any, value: Any = ...) -> Any:
    if value is ...:
        pairs = list(to_replace.items())
    else:
        old = members(to_replace)
        pairs = list(
            zip(old, members(value) if np.ndim(value) else [value] * len(old), strict=True)
        )
    replaced = x
    for old, new in pairs:
        replaced = if_else(negated(is_in(x, [old])), replaced, new)
    numeric = all(kind_of(new) == "number" for _, new in pairs if new is not None)
    if numeric and kind_of(replaced) in ("text", "factor"):
        spelt = cast(replaced, "float")
        return spelt if spelt.isna().equals(replaced.isna()) else replaced
    return replaced


def _case_when(x: Any, caselist: Any) -> Any:
    for test, value in reversed(caselist):
        x = if_else(test, value, x)
    return x


def _reshape(x: Any, *shape: Any) -> Any:
    match list(np.ravel(shape)):
        case [-1]:
            return _flat(x)
        case [-1, 1]:
            return bind(_flat(x))
    raise OtherRows


def _flat(x: Any) -> Any:
    if isinstance(x, pd.DataFrame) and x.shape[1] > 1:
        raise OtherRows
    return x.iloc[:, 0] if isinstance(x, pd.DataFrame) else x


def _reduction(name: str) -> Function:
    def run(matrix: Any, axis: int, **options: Any) -> Any:
        return getattr(pd.DataFrame(matrix), name)(axis=1, **options).to_numpy()

    def along(x: Any, axis: Any = None, **options: Any) -> Any:
        return across(run, x, axis=axis, **options)

    # A gap stays a gap, as it is unclear whether these are pandas' methods or numpy's.
    return Function(along)


def _str(name: str) -> Function:
    def run(x: pd.Series, *args: Any, **options: Any) -> Any:
        if "na" in options:
            missing = options.pop("na")
            kept = x.notna().to_numpy()
            result = run(x[kept], *args, **options) if kept.any() else pd.Series([], dtype=bool)
            return if_else(x.notna(), with_gaps(result, x.index), missing)
        written = text(x)
        given = [*args, *options.values()]
        if name in ("zfill", "pad", "center", "ljust", "rjust"):
            check_values(max(width for width in given if isinstance(width, int)))
        if name == "replace":
            check_values(written.str.len().max() * len(str(given)) / 100)
        if name == "contains":
            return as_rows(_contains(written, *args, **options), x.index)
        result = as_rows(getattr(written.str, name)(*args, **options), x.index)
        if kind_of(result) == "text":
            check_values(max(map(len, map(str, result))))
        return _flat(result) if result.shape[1:] == (1,) else result

    return Function(run, use="text", own_gaps="na")


def _contains(x: Any, pat: str, case: Any = True, flags: int = 0, *, regex: Any = True) -> Any:
    """pandas' own warns of any group in the pattern."""
    expression = re.compile(pat if regex else re.escape(pat), flags | (0 if case else re.I))
    return each_text(lambda item: bool(expression.search(item)), x)


def _concatenate(x: Any, others: Any, sep: str = "") -> Any:
    return R_FUNCTIONS["paste"].run(x, *([others] if is_rows(others) else others), sep=sep)


def _dt(name: str, x: pd.Series, *args: Any, **options: Any) -> Any:
    refuse_files(*args, *options.values())
    if kind_of(x) not in ("date", "duration", "text", "factor"):
        raise TypeError(".dt needs dates or durations")
    member = getattr((x if kind_of(x) == "duration" else dates(x)).dt, name)
    if name in _DT_FIELDS.split():
        return member
    if (args or options) and name in _DT_METHODS.split():
        raise TypeError(f".dt.{name}() takes no arguments in a formula")
    return member(*args, **options)


def _codes(x: pd.Series) -> Any:
    if kind_of(x) != "factor":
        raise TypeError(".cat needs a category. Use as.numeric(factor(...))")
    return x.cat.codes.astype(int)


def _methods(functions: Mapping[str, Function]) -> dict[str, Member]:
    return {name: Member(function) for name, function in functions.items()}


def _handling_gaps(run: Callable[..., Any], use: Use = "value") -> Function:
    return elementwise(run, use, own_gaps=True)


_SAME = Function(lambda x, *_, **__: x, own_gaps=True)

COLUMN = _methods(
    {
        **{name: _operator(symbol, False) for name, symbol in _OPERATORS.items()},
        **{f"r{name}": _operator(symbol, True) for name, symbol in _OPERATORS.items()},
        **{name: INFIX[symbol] for name, symbol in _RELATIONS.items()},
        **{name: _reduction(name) for name in _ACROSS_COLUMNS.split()},
        **dict.fromkeys(("isna", "isnull"), R_FUNCTIONS["is.na"]),
        **dict.fromkeys(("notna", "notnull"), _handling_gaps(lambda x: x.notna(), "open")),
        **dict.fromkeys(("copy", "rename", "infer_objects", "convert_dtypes"), _SAME),
        **dict.fromkeys(("ravel", "flatten", "squeeze"), Function(_flat, own_gaps=True)),
        "abs": NUMPY["abs"],
        "round": NUMPY["round"],
        "clip": elementwise(lambda x, lower=None, upper=None: NUMPY["clip"].run(x, lower, upper)),
        "between": elementwise(_between),
        "isin": Function(lambda x, values: is_in(x, values, True), use="match", own_gaps=True),
        "astype": Function(cast, use="open"),
        "to_numpy": NUMPY["array"],
        "to_frame": Function(bind, own_gaps=True),
        "reshape": Function(_reshape, own_gaps=True),
        "map": Function(lambda x, arg, **options: look_up(x, arg), use="match"),
        "replace": Function(_replace, use="match", own_gaps=True),
        "fillna": _handling_gaps(_fill),
        "combine_first": _handling_gaps(_fill),
        "where": _handling_gaps(lambda x, cond, other=np.nan: if_else(cond, x, other)),
        "mask": _handling_gaps(lambda x, cond, other=np.nan: if_else(negated(cond), x, other)),
        "case_when": Function(_case_when, (0, 1, "caselist"), own_gaps=True),
    }
) | {
    **dict.fromkeys(("values", "array"), Member(_SAME, field=True)),
    "T": Member(NUMPY["transpose"], field=True),
}

ACCESSORS = {
    "str": _methods({name: _str(name) for name in _STR.split()})
    | {"cat": Member(Function(_concatenate, (0, 1, "others"), "text"))},
    "dt": {
        name: Member(Function(partial(_dt, name)), name in _DT_FIELDS.split())
        for name in f"{_DT_FIELDS} {_DT_METHODS} {_DT_METHODS_WITH_ARGUMENTS}".split()
    }
    | {"strftime": Member(R_FUNCTIONS["format"])},
    "cat": {"codes": Member(Function(_codes), field=True)},
}


def use_of_cast(dtype: Any) -> Use:
    """How `astype` reads its column."""
    name = dtype.dtype if isinstance(dtype, Cast) else str(dtype)
    return "text" if name in ("str", "string") else "level" if name == "category" else "open"


def member(owner: Any, name: str) -> Member:
    """An allowed member of some rows, or of one of their accessors."""
    table = ACCESSORS[owner.name] if isinstance(owner, Accessor) else COLUMN
    if name in table:
        return table[name]
    if name in _OTHER_ROWS.split() or name in ("get_dummies", "categories"):
        raise OtherRows
    raise TypeError(f".{name} is not among the methods that a formula may use")
