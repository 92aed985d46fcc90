"""The functions that learn from the target's rows, and reuse that in every other frame."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.formula.calls.function import Function, State
from hiwreg.formula.calls.smooth import SMOOTH
from hiwreg.formula.calls.vectors import DAY, Combined, dates, kind_of, numbers, row_parts
from hiwreg.formula.limits import MAX_BASIS_COLUMNS, check_cells

#: Marks the state of a summary with `na.rm=TRUE`, which uses the rows that are dropped too.
EVERY_ROW = "every_row"


def _summary(statistic: Callable[[Vector], Any]) -> Function:
    def of_target(x: Any, *others: Any, na_rm: Any = False, _state: State) -> Any:
        if others and row_parts([x, *others]):
            raise TypeError("it takes one column. Row by row, use pmin(), pmax() or rowSums()")
        return _learnt(statistic, [x, *others] if others else x, na_rm, _state)

    return Function(
        of_target, range(9), own_gaps=True, learns="state", keys=["value"], summary=True
    )


def _learnt(statistic: Callable[[Vector], Any], x: Any, na_rm: Any, state: State) -> Any:
    x = dates(x) if kind_of(x) == "text" else x
    if "value" not in state:
        values = np.ravel(numbers(x))
        state["value"] = np.asarray(statistic(values[~np.isnan(values)]), float).tolist()
        state |= {EVERY_ROW: True} if na_rm else {}
    value = state["value"]
    kind = kind_of(x)
    if isinstance(value, list):
        return Combined(value)
    if kind == "date" and statistic in _OF_DATES:
        moment = dates(value).round("us")
        zone = getattr(getattr(x, "dt", x), "tz", None)
        return moment if zone is None else moment.tz_localize("UTC").tz_convert(zone)
    return (value * DAY).round("us") if kind == "duration" and statistic in _OF_DATES else value


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = False, **more: Any) -> Any:
    state = more.pop("_state")
    if set(more) - {"names"}:
        raise TypeError("quantile() takes only x, probs and na.rm")
    return _learnt(partial(np.quantile, q=numbers(probs)), x, na_rm, state)


def _checked_width(x: Any, *counts: Any) -> None:
    """Each is a number of columns, or a list of knots."""
    width = max(np.size(n) if np.ndim(n) else n or 0 for n in counts)
    if not width <= MAX_BASIS_COLUMNS:
        raise ValueError(
            f"it would make {width:,.0f} columns, and the limit for one spline or polynomial is "
            f"{MAX_BASIS_COLUMNS:,}"
        )
    check_cells(len(x), int(width), "a spline or polynomial")


def _whole(count: Any) -> Any:
    return int(count) if isinstance(count, float) and count.is_integer() else count


def _floats(value: Any) -> Any:
    """A centre or a scale, unless it only says whether to have one."""
    return value if isinstance(value, bool) else numbers(value)


def _scaling(name: str) -> Function:
    def run(x: Any, *args: Any, **options: Any) -> Any:
        from formulaic.transforms import TRANSFORMS

        if any(np.size(value) != np.prod(x.shape[1:]) > 0 < np.ndim(value) for value in args):
            raise ValueError("it takes one centre and one scale for each column")
        args = tuple(map(_floats, args))
        options = {key: v if key == "_state" else _floats(v) for key, v in options.items()}
        return TRANSFORMS[name](numbers(x), *args, **options)

    return Function(run, (0, "x", "data"), learns="state", keys=["ddof", "center", "scale"])


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> dict[int, Vector]:
    from formulaic.transforms import poly

    _checked_width(x, degree)
    if not (raw or _state) and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    columns = np.asarray(poly(np.asarray(numbers(x)), _whole(degree), raw, _state=_state))
    return dict(enumerate(columns.T, start=0 if raw else 1))


def _bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    *args: Any,
    intercept: bool = False,
    Boundary_knots: Any = None,
    **options: Any,
) -> Any:
    from formulaic.transforms import basis_spline

    _checked_width(x, df, knots, 50 * degree)
    if Boundary_knots is not None:
        options["lower_bound"], options["upper_bound"] = map(float, Boundary_knots)
    if knots is not None:
        knots = np.sort(np.atleast_1d(knots)).tolist()
    options = {
        "extrapolation": "extend",
        **({} if args else {"include_intercept": intercept}),
    } | options
    return basis_spline(numbers(x), _whole(df), knots, _whole(degree), *args, **options)


def _cubic(name: str) -> Function:
    def run(x: Any, df: Any = None, knots: Any = None, *args: Any, **options: Any) -> Any:
        from formulaic.transforms import TRANSFORMS

        _checked_width(x, df, knots)
        return TRANSFORMS[name](numbers(x), _whole(df), knots, *args, **options)

    return Function(run, learns="state", keys=[*_BOUNDS, "constraints", "cyclic"])


def _ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> dict[int, Vector]:
    """R's natural cubic spline basis: B-splines that are straight beyond the boundary."""
    from scipy.interpolate import BSpline

    _checked_width(x, df, knots)
    x = np.asarray(numbers(x))
    intercept = bool(intercept)
    if not _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
        if knots is None:
            shares = np.linspace(0, 1, _whole(df or 1 + intercept) + 1 - intercept)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
            if np.isin(knots, (low, high)).any() and (between := x[(low < x) & (x < high)]).size:
                knots = np.quantile(between, shares)  # many values are tied at an end
        inner = np.sort(np.atleast_1d(knots))
        if low == high or ((inner <= low) | (inner >= high)).any():
            raise ValueError(
                "its knots must lie inside the range of the values, and not on ties at its ends. "
                "Give other knots=, or lower df"
            )
        _state["knots"] = [float(knot) for knot in (*[low] * 4, *inner, *[high] * 4)]
    all_knots = np.array(_state["knots"])
    _checked_width(x, len(all_knots) - 8)
    ends = all_knots[[0, -1]]
    first = 0 if intercept else 1
    splines = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, first:], 3)
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((basis @ straight).T, start=1))


def _spread(power: float, values: Vector) -> float:
    return float(pd.Series(values).var() ** power)


def _mean(values: Vector) -> float:
    return float(values.sum() / len(values))


def _median(values: Vector) -> float:
    return float(np.quantile(values, 0.5))


_BOUNDS = ["lower_bound", "upper_bound", "knots"]
_OF_DATES: list[Callable[[Vector], Any]] = [_mean, _median, np.min, np.max]

TRANSFORMS = {
    **dict(zip(("mean", "median", "min", "max"), map(_summary, _OF_DATES), strict=True)),
    "sd": _summary(partial(_spread, 0.5)),
    "var": _summary(partial(_spread, 1)),
    "sum": _summary(np.sum),
    "range": _summary(lambda values: [values.min(), values.max()]),
    "IQR": _summary(lambda values: np.ptp(np.quantile(values, [0.25, 0.75]))),
    "quantile": Function(_quantile, own_gaps=True, learns="state", keys=["value"], summary=True),
    **{name: _scaling(name) for name in ("scale", "center", "standardize")},
    **{name: _cubic(name) for name in ("cr", "cs", "cc")},
    "poly": Function(_poly, learns="state", keys=["alpha", "norms2"]),
    "bs": Function(_bs, learns="state", keys=_BOUNDS),
    "ns": Function(_ns, learns="state", keys=["knots"]),
    "s": SMOOTH,
}
SPLINES = [name for name, function in TRANSFORMS.items() if "knots" in function.keys]
