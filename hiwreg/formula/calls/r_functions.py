"""R's functions that work row by row."""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.formula.calls.function import Function, constant, elementwise
from hiwreg.formula.calls.operators import IF_ELSE, broadcast
from hiwreg.formula.calls.vectors import (
    DAY,
    Combined,
    alike,
    as_logical,
    dates,
    is_gap,
    kind_of,
    logical,
    numbers,
    row_parts,
    size_of,
    spelt_numbers,
    text,
)
from hiwreg.formula.limits import check_values

_UNITS = {"secs": 1 / 86_400, "mins": 1 / 1_440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _numeric(run: Callable[..., Any]) -> Function:
    return elementwise(lambda x: broadcast(run, numbers(x)))


def _special(name: str) -> Function:
    def run(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return _numeric(run)


def _abs(x: Any) -> Any:
    return abs(x) if kind_of(x) == "duration" else broadcast(np.abs, numbers(x))


def _log(x: Any, base: Any = None) -> Any:
    natural = broadcast(np.log, numbers(x))
    return natural if base is None else broadcast(np.divide, natural, np.log(numbers(base)))


def _round(x: Any, digits: Any = 0, *, decimals: Any = None) -> Any:
    """To the nearer of the two decimals as they are stored, and in a tie to the even one."""
    places = np.clip(numbers(digits if decimals is None else decimals), -300, 300).round()

    def nearer(x: Any, places: Any) -> Any:
        unit = 10.0 ** np.abs(places)
        scaled = np.where(places < 0, x / unit, x * unit)
        steps = np.floor(scaled), np.ceil(scaled)
        low, high = (np.where(places < 0, step * unit, step / unit) for step in steps)
        lower = (x - low < high - x) | ((x - low == high - x) & (steps[0] % 2 == 0))
        return np.where(np.abs(scaled) < 1e15, np.where(lower, low, high), x)[()]

    return broadcast(nearer, numbers(x), places)


def _signif(x: Any, digits: Any = 6) -> Any:
    x = numbers(x)
    unit = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(x) + (x == 0))))
    return np.rint(x * unit) / unit


def _parallel(keeping: np.ufunc, skipping: np.ufunc, *values: Any, na_rm: Any = False) -> Any:
    rows = row_parts(values)
    ufunc = skipping if na_rm else keeping
    if rows and {"date", "duration"} & set(map(kind_of, values)):
        return reduce(ufunc, alike(values, rows[0].index))
    return reduce(partial(broadcast, ufunc), map(numbers, values))


def _as_numeric(x: Any) -> Any:
    """A factor gives the places of its levels, as in R."""
    if kind_of(x) == "factor":
        return (x.cat.codes + 1.0).astype(float)
    return spelt_numbers(x)


def _as_date(x: Any, format: str | None = None, origin: Any = None) -> Any:
    if origin is not None and kind_of(x) == "number":
        return dates(origin) + pd.to_timedelta(x, "D")
    moments = dates(x, format)
    return getattr(moments, "dt", moments).normalize()


def _difftime(time1: Any, time2: Any, *, units: str = "days") -> Any:
    if units not in _UNITS:
        raise ValueError(f"its units must be one of {', '.join(_UNITS)}")
    return (dates(time1) - dates(time2)) / DAY / _UNITS[units]


def _format(x: Any, format: str) -> Any:
    if re.search(r"%[^a-zA-Z%]*\d", format) or kind_of(x) not in ("date", "text"):
        raise ValueError("it takes a date and a format such as '%Y-%m'")
    check_values(30 * len(format))
    moments = dates(x)
    return getattr(moments, "dt", moments).strftime(format)


def _combine(*values: Any, **named: Any) -> Any:
    if named and values:
        raise TypeError("c() must name all its values, or none")
    check_values(size_of(values))
    parts = (v if isinstance(v, list | tuple | np.ndarray) else [v] for v in values)
    return named or Combined(item for part in parts for item in part)


def _sequence(start: Any = 1, to: Any = None, by: Any = None, length_out: Any = None) -> Combined:
    if length_out is not None:
        check_values(length_out)
        to = start + (by or 1) * (length_out - 1) if to is None else to
        return Combined(np.linspace(start, to, int(length_out)))
    start, to = (1, start) if to is None else (start, to)
    by = (1 if start <= to else -1) if by is None else by
    if (steps := (to - start) / by) < 0:
        raise ValueError("the sign of by= is wrong")
    check_values(steps)
    return Combined(start + by * i for i in range(int(steps + 1e-10) + 1))


def _seq(*args: Any, **options: Any) -> Combined:
    if "from" in options:
        options["start"] = options.pop("from")
    return _sequence(*args, **options)


def bind(*columns: Any, **named: Any) -> pd.DataFrame:
    """Side by side, numbered from 0 unless they are all named."""
    values = [*columns, *named.values()]
    index = row_parts(values)[0].index
    bound = pd.concat(
        [pd.DataFrame(numbers(v), index, None if np.ndim(v) else [0]) for v in values], axis=1
    )
    check_values(bound.shape[1])
    return bound.set_axis(
        [*named] if len(named) == bound.shape[1] else range(bound.shape[1]), axis=1
    )


def _across(method: str, x: Any, na_rm: Any = False) -> Any:
    if not isinstance(x, pd.DataFrame):
        raise TypeError("it takes columns bound with cbind()")
    return getattr(numbers(x), method)(axis=1, skipna=bool(na_rm))


def each_text(run: Callable[..., Any], x: Any, *args: Any, **options: Any) -> Any:
    """`run` on each distinct text."""
    written = text(x)
    if not isinstance(written, pd.Series):
        return run(written, *args, **options)
    codes, distinct = pd.factorize(written)
    results = [run(item, *args, **options) for item in distinct]
    check_values(max((len(item) for item in results if isinstance(item, str)), default=0))
    return pd.Series(results).to_numpy()[codes]


def _on_text(run: Callable[..., Any]) -> Function:
    return Function(partial(each_text, run), use="text")


def _paste(*values: Any, sep: str = " ") -> Any:
    """R's `paste`, except that a gap stays a gap."""
    joined = reduce(lambda a, b: a + sep + b, map(text, values))
    each_text(str, joined)
    return joined


def _grepl(pattern: str, x: Any, ignore_case: Any = False, *, fixed: Any = False) -> Any:
    if "[:" in pattern and not fixed:
        raise ValueError("write a class such as [[:digit:]] as \\\\d or [0-9]")
    expression = re.compile(re.escape(pattern) if fixed else pattern, re.I if ignore_case else 0)
    return each_text(lambda item: bool(expression.search(item)), x)


def is_missing(x: Any) -> Any:
    return x.isna() if hasattr(x, "isna") else np.vectorize(is_gap, [bool])(x)[()]


def _find_interval(x: Any, vec: Any) -> Any:
    if (np.diff(numbers(vec)) < 0).any():
        raise ValueError("its breaks must be sorted")
    return np.searchsorted(numbers(vec), numbers(x), "right").astype(float)


_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY = {
    **{name: name for name in ("sqrt", "exp", "exp2", "expm1", "log2", "log10", "log1p")},
    **{name: name for name in ("sign", "floor", "trunc", *_TRIGONOMETRY)},
    **{f"a{name}": f"arc{name}" for name in _TRIGONOMETRY},
    "ceiling": "ceil",
}
_SPECIAL = {
    "gamma": "gamma",
    "lgamma": "gammaln",
    "plogis": "expit",
    "qlogis": "logit",
    "pnorm": "ndtr",
    "qnorm": "ndtri",
}

R_FUNCTIONS = {
    **{name: _numeric(getattr(np, ufunc)) for name, ufunc in _NUMPY.items()},
    **{name: _special(ufunc) for name, ufunc in _SPECIAL.items()},
    "abs": elementwise(_abs),
    "log": elementwise(_log),
    "atan2": elementwise(lambda y, x: broadcast(np.arctan2, numbers(y), numbers(x))),
    "round": elementwise(_round),
    "signif": elementwise(_signif),
    "pmin": elementwise(partial(_parallel, np.minimum, np.fmin), own_gaps=True),
    "pmax": elementwise(partial(_parallel, np.maximum, np.fmax), own_gaps=True),
    "ifelse": IF_ELSE,
    "xor": elementwise(lambda x, y: as_logical(np.abs(logical(x) - logical(y)))),
    "is.na": elementwise(is_missing, "open", own_gaps=True),
    "is.finite": elementwise(lambda x: broadcast(np.isfinite, numbers(x)), own_gaps=True),
    **dict.fromkeys(("as.numeric", "as.double"), elementwise(_as_numeric, "open")),
    "as.integer": elementwise(lambda x: np.trunc(_as_numeric(x)), "open"),
    "as.logical": elementwise(lambda x: as_logical(logical(spelt_numbers(x))), "open"),
    "as.character": elementwise(text, "text"),
    "as.Date": Function(_as_date, use="text"),
    "difftime": elementwise(_difftime),
    "format": Function(_format),
    "months": Function(lambda x: dates(x).dt.month_name()),
    "weekdays": Function(lambda x: dates(x).dt.day_name()),
    "findInterval": Function(_find_interval),
    "seq": constant(_seq),
    "cbind": elementwise(bind, own_gaps=True),
    "rowSums": Function(partial(_across, "sum"), own_gaps=True),
    "rowMeans": Function(partial(_across, "mean"), own_gaps=True),
    "paste": elementwise(_paste, "text"),
    "paste0": elementwise(partial(_paste, sep=""), "text"),
    "grepl": Function(_grepl, (1, "x"), "text"),
    "substr": _on_text(lambda x, start, stop: x[max(int(start), 1) - 1 : max(int(stop), 0)]),
    "nchar": _on_text(lambda x: float(len(x))),
    "tolower": _on_text(str.lower),
    "toupper": _on_text(str.upper),
    "trimws": _on_text(str.strip),
    "startsWith": _on_text(lambda x, prefix: x.startswith(prefix)),
    "endsWith": _on_text(lambda x, suffix: x.endswith(suffix)),
}

#: These hand on what they are given, whatever it is.
TRANSPARENT: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "offset": lambda x: x,
    "c": _combine,
}
