"""The functions that make a factor: R's, and formulaic's `C`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import quoted
from hiwreg.formula.calls.function import Function, State
from hiwreg.formula.calls.operators import members
from hiwreg.formula.calls.vectors import kind_of, numbers, text
from hiwreg.formula.limits import MAX_COLUMNS, check_values, check_width
from hiwreg.frames.values import Labels, label_of, number_of, read_labels

#: Each row's place among these levels, with NaN for a gap.
Places = Callable[[Labels, Sequence[str]], Vector]


@dataclass(frozen=True)
class Coded:
    """A factor, with how it is to be coded."""

    values: pd.Series
    contrasts: Any = None
    #: Its levels were listed, so each gets a column even if no row has it.
    listed: bool = False


def find_level(wanted: Any, levels: Sequence[str]) -> str | None:
    """A level's place, by its label or else by its number, so that TRUE finds the level 1."""
    label = label_of(wanted)
    matches = (
        [label] if label in levels else [v for v in levels if number_of(v) == number_of(label)]
    )
    return matches[0] if len(matches) == 1 else None


def _series(places: Vector, levels: Sequence[str], index: pd.Index, ordered: Any) -> pd.Series:
    """Levels that are given the same label merge, as R's do."""
    distinct = {label: i for i, label in enumerate(dict.fromkeys(levels))}
    codes = np.array([*(distinct[label] for label in levels), -1])
    codes = codes[np.nan_to_num(places, nan=-1).astype(int)]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(distinct, object), ordered), index)


def _factor(
    x: Any,
    levels: Any = None,
    labels: Any = None,
    *,
    ordered: Any = None,
    _state: State,
    _places: Places,
) -> Coded:
    column = read_labels(x)
    if "levels" not in _state:
        _state["levels"] = tuple(column.labels if levels is None else _listed(levels, column))
    known = names = _state["levels"]
    if labels is not None:
        names = [label_of(label) for label in members(labels)]
        if len(names) == 1 < len(known):
            names = [f"{names[0]}{i + 1}" for i in range(len(known))]
        if len(names) != len(known):
            raise ValueError(f"it has {len(names)} labels for the levels {quoted(known)}")
    if ordered is None:
        ordered = kind_of(x) == "factor" and x.cat.ordered
    values = _series(_places(replace(column, textual=False), known), names, x.index, bool(ordered))
    return Coded(values, listed=levels is not None)


def _listed(levels: Any, column: Labels) -> list[str]:
    wanted = [label_of(level) for level in members(levels) if not pd.isna(level)]
    present = set(column.labels)
    if len(set(wanted)) < len(wanted):
        raise ValueError("it lists a level twice")
    unlisted = [v for v in column.labels if v not in wanted]
    stand_ins = [find_level(label, [v for v in wanted if v not in present]) for label in unlisted]
    if None in stand_ins or len(set(stand_ins)) < len(stand_ins):
        raise ValueError(f"it does not list the levels {quoted(unlisted)}")
    return wanted


def _contrasts(x: Any, contrasts: Any = None, *, levels: Any = None, **memory: Any) -> Coded:
    return replace(_factor(x, levels, **memory), contrasts=contrasts)


def _ordered(x: Any, levels: Any = None, labels: Any = None, **memory: Any) -> Coded:
    return _factor(x, levels, labels, ordered=True, **memory)


def _relevel(x: Any, ref: Any, **memory: Any) -> pd.Series:
    """A number is a level's label if it can be, and else its place."""
    values = _factor(x, **memory).values
    levels = list(values.cat.categories)
    first = find_level(ref, levels)
    if first is None and type(ref) is int and 1 <= ref <= len(levels):
        first = levels[ref - 1]
    if first is None:
        raise ValueError(f"{label_of(ref)!r} is not one of its levels, {quoted(levels)}")
    return values.cat.reorder_categories(pd.Index(dict.fromkeys([first, *levels]), object))


def _add_gap_level(x: Any, **memory: Any) -> pd.Series:
    return with_gap_level(x, _factor(x, **memory).values)


def with_gap_level(x: pd.Series, factor: pd.Series | None = None) -> pd.Series:
    """`x`, or the `factor` that was made of it, with one more level for its gaps."""
    values = pd.Series(read_labels(x).as_factor(), x.index) if factor is None else factor
    name = "NA" if "NA" not in values.cat.categories else "<NA>"
    return values.cat.add_categories(name).mask(x.isna(), name)


def _interaction(
    *factors: Any, drop: Any = True, sep: str = ".", _state: State, _places: Places
) -> pd.Series:
    """The first factor varies fastest. Only the cells that have rows become columns."""
    states = _state.setdefault("factors", [{} for _ in factors])
    parts = [
        _factor(factor, _state=state, _places=_places).values
        for factor, state in zip(factors, states, strict=True)
    ]
    if math.prod(len(part.cat.categories) for part in parts) > MAX_COLUMNS:
        check_width(MAX_COLUMNS + 1, at_least=True, term="interaction()")
    cells = product(*(part.cat.categories for part in reversed(parts)))
    levels = [sep.join(reversed(cell)) for cell in cells]
    if len(set(levels)) < len(levels):
        raise ValueError("two of its cells would have the same name. Give another sep=")
    places = np.zeros(len(parts[0]))
    for part in reversed(parts):
        places = places * len(part.cat.categories) + part.cat.codes.where(part.notna()).to_numpy()
    return _series(places, levels, parts[0].index, False)


def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: int = 3,
    ordered_result: Any = False,
    *,
    _state: State,
) -> pd.Series:
    """R's `cut`. A value outside the breaks is a gap."""
    values = numbers(x).to_numpy()
    breaks = np.sort(np.ravel(numbers(breaks)))
    if "range" not in _state:
        _state["range"] = [np.nanmin(values), np.nanmax(values)] if len(breaks) == 1 else []
    if len(breaks) == 1:
        check_values(breaks[0])
        low, high = _state["range"]
        if breaks[0] < 2 or low == high:
            raise ValueError("it needs two or more intervals, and values that vary")
        breaks = np.linspace(low, high, int(breaks[0]) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if len(breaks) < 2 or not (breaks[1:] > breaks[:-1]).all():
        raise ValueError("its breaks are not distinct")
    places = np.searchsorted(breaks, values, "left" if right else "right") - 1.0
    if include_lowest:
        places[values == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    places[(places < 0) | (places > len(breaks) - 2) | np.isnan(values)] = np.nan
    if labels is False:
        return pd.Series(places + 1, x.index)
    if labels is None:
        names = _intervals(breaks, right, include_lowest, dig_lab)
    elif len(names := [label_of(label) for label in text(members(labels))]) != len(breaks) - 1:
        raise ValueError(f"it has {len(names)} labels for {len(breaks) - 1} intervals")
    return _series(places, names, x.index, bool(ordered_result))


def _intervals(breaks: Vector, right: Any, include_lowest: Any, digits: int) -> list[str]:
    """The labels of `cut`'s intervals, with as many digits as keep the breaks apart."""
    for precision in range(min(max(digits, 1), 17), 18):
        ends = [f"{value + 0:.{precision}g}".replace("inf", "Inf") for value in breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if include_lowest:
        names[0 if right else -1] = f"[{names[0 if right else -1][1:-1]}]"
    return names


def _learning_levels(run: Callable[..., Any]) -> Function:
    return Function(run, use="level", own_gaps=True, learns="levels")


CATEGORIES = {
    **dict.fromkeys(("factor", "as.factor", "droplevels"), _learning_levels(_factor)),
    **dict.fromkeys(("ordered", "as.ordered"), _learning_levels(_ordered)),
    "C": _learning_levels(_contrasts),
    "relevel": _learning_levels(_relevel),
    "addNA": _learning_levels(_add_gap_level),
    "interaction": Function(_interaction, None, "match", own_gaps=True, learns="levels"),
    "cut": Function(_cut, own_gaps=True, learns="state", keys=["range"]),
}
