"""The meaning that calls had in a fit of format version 1, where it differs from R's.

Such a fit's coefficients belong to the columns that it computed, so it must predict from those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.design.formula.calls.application import Application
from hiwreg.design.formula.calls.categories import CATEGORIES
from hiwreg.design.formula.calls.columns import Reader
from hiwreg.design.formula.calls.function import Function, Use
from hiwreg.design.formula.calls.library import built_in
from hiwreg.design.formula.calls.methods import COLUMN
from hiwreg.design.formula.calls.numpy_functions import NUMPY
from hiwreg.design.formula.calls.operators import INFIX
from hiwreg.design.formula.calls.r_functions import R_FUNCTIONS
from hiwreg.design.formula.calls.tree import Node
from hiwreg.design.formula.calls.vectors import kind_of
from hiwreg.design.frames.values import number_of

_SUMS = (INFIX["+"], COLUMN["add"].function, COLUMN["radd"].function)
_OF_TWO = (R_FUNCTIONS["pmin"], R_FUNCTIONS["pmax"], NUMPY["minimum"], NUMPY["maximum"])


_BUILT_IN = """np contr log log10 log2 log1p exp exp2 expm1 sqrt abs sin cos tan tanh sign floor
    ceiling round pi cc cr cs bs ns poly center scale standardize Treatment Poly Sum Helmert Diff
    I offset factor as.factor C relevel c ifelse pmin pmax mean median min max sd TRUE FALSE T F
    NULL int float"""


def surely_from_context(tree: Node) -> tuple[str, ...]:
    """The names that were not built in then. Today's `cut` is not the one that it was given."""
    names, known = (node.value for node in tree.walk() if node.kind == "name"), _BUILT_IN.split()
    today = (name for name in names if name in built_in())
    return tuple(dict.fromkeys(n for n in today if n not in known and n.split(".")[0] not in known))


def read_as_numbers(levels: Sequence[str]) -> bool:
    """Whether calls saw these levels as numbers."""
    numbers = {number_of(level) for level in levels if not level.isalpha()}
    return len(numbers) == len(levels) and bool(np.isfinite(list(numbers)).all())


class OldReader(Reader):
    """A float32 was not rounded to its decimal."""

    def read(self, name: str, use: Use) -> pd.Series:
        found, column = super().read(name, use), self.columns[name]
        widened = column.dtype.kind == "f" and found.dtype == float
        return pd.Series(column.astype("float64").to_numpy()) if widened else found


@dataclass
class OldApplication(Application):
    #: How the call was misread, if it was.
    fault: str = ""

    def __call__(
        self, function: Function, args: Sequence[Any], options: Mapping[str, Any] | None = None
    ) -> Any:
        if function is CATEGORIES["relevel"]:
            return args[0]  # the saved contrasts hold the reference level
        if function is R_FUNCTIONS["round"]:
            function = NUMPY["round"]
        elif function in _SUMS and all(kind_of(arg) == "logical" for arg in args):
            function, self.fault = INFIX["|"], "+ as 'or'"
        elif function in _OF_TWO and len(args) > 2:
            args, self.fault = args[:2], "only two arguments"
        elif function.use == "match" and function is not COLUMN["replace"].function:
            column = next((arg for arg in args if isinstance(arg, pd.Series)), None)
            args = [self._literal(arg, column) for arg in args]
        return super().__call__(function, args, options)

    def _literal(self, value: Any, column: pd.Series | None) -> Any:
        """Text never equalled a level that looks like a number, or that had outer spaces."""
        if isinstance(value, list | tuple):
            return [self._literal(item, column) for item in value]
        if not isinstance(value, str) or column is None or kind_of(column) == "text":
            return value
        levels = column.cat.categories if kind_of(column) == "factor" else ["0"]
        if (read_as_numbers(levels) and np.isfinite(number_of(value))) or value != value.strip():
            self.fault = f"{value!r} as no level"
            return "\0"
        return value
