"""Applies one function to its arguments, with the rules for gaps, state and other rows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.formula.calls.categories import Coded, Places
from hiwreg.formula.calls.function import Function, State
from hiwreg.formula.calls.vectors import (
    OtherRows,
    as_rows,
    gaps,
    is_gap,
    is_rows,
    kind_of,
    numbers,
    on_rows,
    row_parts,
    unwrapped,
    with_gaps,
)
from hiwreg.formula.limits import MIN_SHARED


@dataclass
class Memory:
    """What a call's functions learn on the target, in the order in which they run."""

    states: list[State] = field(default_factory=list)
    levels: list[State] = field(default_factory=list)


@dataclass
class Application:
    """The state of one run of one call, which notes what happens on the way."""

    index: pd.Index
    memory: Memory
    places: Places
    #: Replace what is undefined, so that only the true gaps are left.
    mending: bool = False

    #: A function made NaN of numbers.
    undefined: bool = False
    #: A function from the context was given rows, so the tree cannot tell if it mixes them.
    opaque: bool = False
    #: Such a function has values for rows with gaps, which it was not given.
    fills_gaps: bool = False
    #: What was learnt holds a value, such as a level or a boundary knot, that under five rows have.
    disclosive: bool = False
    _used: dict[str, int] = field(default_factory=dict)

    def __call__(
        self, function: Function, args: Sequence[Any], options: Mapping[str, Any] | None = None
    ) -> Any:
        options = dict(options or {})
        parts = _checked_rows(function, args, options)
        state = self.state(function.learns) if function.learns else {}
        own_gaps = function.own_gaps is True or function.own_gaps in options
        learning = not state
        kept = self._complete([] if own_gaps else parts)
        spoilt = function.rows is None and any(is_gap(arg) and arg is not None for arg in args)
        if (spoilt and not own_gaps) or (parts and not kept.any()):
            return pd.Series(np.nan, self.index) if parts else np.nan
        if not own_gaps:
            args, options = [on_rows(arg, kept) for arg in args], on_rows(options, kept)
        memory: dict[str, Any] = {"_state": state} if function.learns else {}
        memory |= {"_places": self.places} if function.learns == "levels" else {}
        result = function.run(*unwrapped(list(args)), **unwrapped(options), **memory)
        learning = learning and function.shows_rows
        if function.learns == "state" and learning and parts:
            self.disclosive |= _holds_a_rare_value(state, parts[0], [*args[1:], *options.values()])
        elif function.learns and learning:
            self.disclosive |= any((part.value_counts() == 1).any() for part in parts)
        if function.summary and self.undefined and not self.mending:
            return result if self._complete(parts).all() or options.get("na_rm") else np.nan
        columns = isinstance(result, list) and bool(row_parts(result))
        if not parts or function.summary or columns or isinstance(result, Coded):
            return result[()] if isinstance(result, np.ndarray) else result
        rows = as_rows(result, self.index[kept])
        return rows if own_gaps else with_gaps(self._defined(rows), self.index)

    def foreign(self, run: Callable[[Mask], Any], values: Sequence[Any]) -> Any:
        """A function from the context, which `run` calls on the rows that it is told."""
        self.opaque = True
        kept = self._complete(row_parts(values))
        if not kept.any():
            return pd.Series(np.nan, self.index)
        rows = as_rows(run(kept), self.index[kept])
        if not kept.all():
            with suppress(Exception):
                self.fills_gaps |= not gaps(as_rows(run(~kept), self.index[~kept])).all()
        return with_gaps(self._defined(rows), self.index)

    def state(self, kind: str) -> State:
        """The state of the call's next stateful function. It is empty on the target."""
        states = self.memory.states if kind == "state" else self.memory.levels
        self._used[kind] = self._used.get(kind, 0) + 1
        if len(states) < self._used[kind]:
            states.append({})
        return states[self._used[kind] - 1]

    def _complete(self, parts: list[Any]) -> Mask:
        kept = np.ones(len(self.index), bool)
        for part in parts:
            kept &= ~gaps(part)
        return kept

    def _defined(self, rows: Any) -> Any:
        """Rows that had no gap, and so should have none now."""
        if not gaps(rows).any():
            return rows
        self.undefined = True
        if not self.mending:
            return rows
        if kind_of(rows) == "number":
            return rows.fillna(1.0)
        return rows.mask(rows.isna(), rows.dropna().iloc[0])


def _checked_rows(function: Function, args: Sequence[Any], options: Mapping[str, Any]) -> list[Any]:
    """The rows among the arguments. Refuses them where the function would mix them."""
    parts = []
    for key, value in (*enumerate(args), *options.items()):
        if (rows := row_parts(value)) and function.rows is not None and key not in function.rows:
            raise OtherRows
        parts += rows
    if function.rows is None and parts:
        width = max(part.shape[1] if part.ndim == 2 else 1 for part in parts)
        for value in (*args, *options.values()):
            if row_parts(value) and not is_rows(value):
                raise TypeError("it is given a list of columns. Bind them with cbind()")
            if not is_rows(value) and np.shape(unwrapped(value)) not in ((), (1,), (width,)):
                raise OtherRows
    return parts


def leaves(value: Any) -> list[Any]:
    """The single values in a state, or in arguments."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item)]
    return value.ravel().tolist() if isinstance(value, np.ndarray) else [value]


def _holds_a_rare_value(state: State, rows: Any, constants: list[Any]) -> bool:
    if kind_of(rows) == "text":
        return True
    values, counts = np.unique(numbers(rows), return_counts=True)
    learnt, given = (
        {v for v in leaves(held) if isinstance(v, float | int)} for held in (state, constants)
    )
    floats = {value for value in learnt - given if isinstance(value, float)}
    return bool(floats.intersection(values[counts < MIN_SHARED].tolist()))
