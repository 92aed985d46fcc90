"""The meaning that calls had in a fit of format version 1, where it differs from R's.

Such a fit's coefficients belong to the columns that it computed, so it must predict from those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.errors import warn
from hiwreg.formula.calls.application import Application
from hiwreg.formula.calls.categories import CATEGORIES
from hiwreg.formula.calls.columns import Reader
from hiwreg.formula.calls.function import Function, Use
from hiwreg.formula.calls.library import Context, built_in
from hiwreg.formula.calls.methods import COLUMN
from hiwreg.formula.calls.numpy_functions import NUMPY
from hiwreg.formula.calls.operators import INFIX
from hiwreg.formula.calls.r_functions import R_FUNCTIONS
from hiwreg.formula.calls.running import Call, CallResult
from hiwreg.formula.calls.tree import PYTHON, Node
from hiwreg.formula.calls.vectors import kind_of
from hiwreg.formula.factors import Factor
from hiwreg.formula.variables import Variables
from hiwreg.frames.values import number_of
from hiwreg.log import Log

#: Version 1 of the saved format read calls as Python, but for `^`.
VERSION_1 = PYTHON | {"^": PYTHON["**"]}

_SUMS = (INFIX["+"], COLUMN["add"].function, COLUMN["radd"].function)
_OF_TWO = (R_FUNCTIONS["pmin"], R_FUNCTIONS["pmax"], NUMPY["minimum"], NUMPY["maximum"])


_BUILT_IN = """np contr log log10 log2 log1p exp exp2 expm1 sqrt abs sin cos tan tanh sign floor
    ceiling round pi cc cr cs bs ns poly center scale standardize Treatment Poly Sum Helmert Diff
    I offset factor as.factor C relevel c ifelse pmin pmax mean median min max sd TRUE FALSE T F
    NULL int float"""


def surely_from_context(tree: Node) -> tuple[str, ...]:
    """The names that were not built in then. Today's `cut` is not the one that it was given."""
    names = (node.value for node in tree.walk() if node.kind == "name")
    known = _BUILT_IN.split()
    today = (name for name in names if name in built_in())
    return tuple(dict.fromkeys(n for n in today if n not in known and n.split(".")[0] not in known))


def read_as_numbers(levels: Sequence[str]) -> bool:
    """Whether calls saw these levels as numbers."""
    numbers = {number_of(level) for level in levels if not level.isalpha()}
    return len(numbers) == len(levels) and bool(np.isfinite(list(numbers)).all())


class Version1Reader(Reader):
    """A float32 was not rounded to its decimal."""

    def read(self, name: str, use: Use) -> pd.Series:
        values = super().read(name, use)
        column = self.columns[name]
        widened = column.dtype.kind == "f" and values.dtype == float
        return pd.Series(column.astype("float64").to_numpy()) if widened else values


@dataclass
class Version1Application(Application):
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
            function = INFIX["|"]
            self.fault = "+ as 'or'"
        elif function in _OF_TWO and len(args) > 2:
            args = args[:2]
            self.fault = "only two arguments"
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


class Version1Factor(Factor):
    """A call that keeps its meaning, in whichever version it has been saved since."""

    def _call(self, table: Variables, context: Context) -> Call:
        """The file does not say which names came from the context."""
        return Call(self.atom, table, context, Version1Reader, Version1Application)

    def _as_matrix(self, run: CallResult, table: Variables, log: Log, strict: bool) -> Matrix:
        assert isinstance(run.application, Version1Application)
        if fault := run.application.fault:
            warn(
                "Predicted as this saved fit was made, by a release that misread a call (fit it "
                f"again): {self.atom.label} with {fault} in {table.where}."
            )
        values = super()._as_matrix(run, table, log, strict)
        values[np.any(list(run.reader.missing.values()), axis=0)] = np.nan  # no call kept a gap
        return values
