"""The functions that a formula may call: formulaic's, and R's where it lacks them.

A function with a `_state` argument learns from the target, and reuses that everywhere else.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.design.formula import check_width

State = dict[str, Any]


@dataclass(frozen=True)
class Categories:
    """Values to be coded as a factor."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None


def _stateful(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return function


def _categories(values: Any, contrasts: Any = None, *, levels: Any = None) -> Categories:
    return Categories(
        values.values if isinstance(values, Categories) else values, contrasts, levels
    )


def _factor(values: Any, levels: Any = None) -> Categories:
    return _categories(values, levels=levels)


def _relevel(values: Any, ref: Any) -> Categories:
    from formulaic.transforms.contrasts import TreatmentContrasts

    factor = values if isinstance(values, Categories) else Categories(values)
    return replace(factor, contrasts=TreatmentContrasts(base=ref))


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _summary(statistic: Callable[[Any], Any]) -> Callable[..., Any]:
    @_stateful
    def of_target(x: Any, *, _state: State) -> float:
        if "value" not in _state:
            _state["value"] = float(statistic(np.asarray(x, float)))
        return float(_state["value"])

    return of_target


@_stateful
def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> dict[int, Vector]:
    from formulaic.transforms import poly

    check_width(degree)
    if not (raw or _state) and len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    columns = np.asarray(poly(np.asarray(x, float), degree, raw, _state=_state))
    return dict(enumerate(columns.T, start=0 if raw else 1))


@_stateful
def _bs(
    x: Any, *args: Any, intercept: bool = False, Boundary_knots: Any = None, **options: Any
) -> Any:
    from formulaic.transforms import basis_spline

    check_width(options.get("df", args[0] if args else 0) or 0)
    if Boundary_knots is not None:
        options["lower_bound"], options["upper_bound"] = map(float, Boundary_knots)
    if options.get("knots") is not None:
        options["knots"] = np.sort(np.atleast_1d(options["knots"])).tolist()
    options = {"extrapolation": "extend", "include_intercept": intercept, **options}
    return basis_spline(x, *args, **options)


@_stateful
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

    check_width(df or 0)
    x = np.asarray(x, float)
    if not _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
        if knots is None:
            shares = np.linspace(0, 1, (df or 1 + intercept) + 1 - intercept)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        inner = np.sort(np.atleast_1d(knots))
        if low == high or ((inner <= low) | (inner >= high)).any():
            raise ValueError("its knots must lie inside the range of the values; lower df")
        _state["knots"] = [float(knot) for knot in (*[low] * 4, *inner, *[high] * 4)]
    all_knots = np.array(_state["knots"])
    ends, first = all_knots[[0, -1]], 0 if intercept else 1
    splines = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, first:], 3)
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return dict(enumerate((basis @ straight).T, start=1))


@cache
def built_in() -> dict[str, Any]:
    """Every name that a formula knows, besides the target's columns and the user's context."""
    from formulaic.transforms import TRANSFORMS

    borrowed = "np log10 log2 exp exp2 cc cr cs center scale standardize contr"
    contrasts = "Treatment Poly Sum Helmert Diff"
    numpy = "sqrt abs log1p expm1 sin cos tan tanh sign floor round pi"
    return {
        **{name: TRANSFORMS[name] for name in f"{borrowed} {contrasts}".split()},
        **{name: getattr(np, name) for name in numpy.split()},
        **dict.fromkeys(("I", "offset"), lambda x: x),
        **dict.fromkeys(("factor", "as.factor"), _factor),
        "C": _categories, "relevel": _relevel, "c": lambda *values: list(values),
        "log": _log, "poly": _poly, "bs": _bs, "ns": _ns, "ceiling": np.ceil,
        "ifelse": np.where, "pmin": np.minimum, "pmax": np.maximum,
        "mean": _summary(np.mean), "median": _summary(np.median), "min": _summary(np.min),
        "max": _summary(np.max), "sd": _summary(lambda x: np.std(x, ddof=1)),
        "TRUE": True, "FALSE": False, "T": True, "F": False, "NULL": None,
        "int": int, "float": float,
    }  # fmt: skip
