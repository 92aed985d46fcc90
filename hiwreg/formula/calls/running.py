"""Runs one call on one frame, and tells its gaps from what is undefined."""

import copy
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.errors import HIWError
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Application, Memory
from hiwreg.formula.calls.categories import Coded
from hiwreg.formula.calls.columns import Reader
from hiwreg.formula.calls.evaluation import Evaluation
from hiwreg.formula.calls.library import Context, Unknown
from hiwreg.formula.calls.vectors import (
    OtherRows,
    gaps,
    is_rows,
    kind_of,
    numbers,
    row_parts,
)
from hiwreg.formula.survival import UnknownStatus
from hiwreg.formula.variables import Variables
from hiwreg.frames.levels import level_places
from hiwreg.log import Log, sentence


@dataclass(frozen=True)
class CallResult:
    """A call's values on one frame.

    `result` is a factor, a logical Series, a Series of floats or a DataFrame of them.
    """

    result: Coded | pd.Series | pd.DataFrame
    reader: Reader
    application: Application

    @property
    def rows(self) -> Any:
        return self.result.values if isinstance(self.result, Coded) else self.result

    @property
    def gaps(self) -> Mask:
        return gaps(self.rows)


@dataclass(frozen=True)
class Call:
    """One call on one frame."""

    atom: Atom
    table: Variables
    context: Context
    #: How it reads columns and applies functions. Those of an old saved fit differ.
    reader: type[Reader] = Reader
    application: type[Application] = Application

    @property
    def _opening(self) -> str:
        return f"{sentence(self.table.where)}: {self.atom.label}"

    def evaluate(self, memory: Memory, log: Log, strict: bool) -> CallResult:
        """The call's values on its frame.

        On the target `memory` is filled. An infinite or undefined value is an error.
        """
        before = copy.deepcopy(memory)
        run = self.attempt(memory, log, strict)
        undefined = run.gaps & run.application.undefined
        if undefined.any():
            with suppress(HIWError):
                undefined &= ~self.attempt(before, Log(), False, mending=True).gaps
        infinite = np.zeros(0) if isinstance(run.result, Coded) else np.isinf(numbers(run.result))
        faults = {"infinite": pd.DataFrame(infinite).any(axis=1), "undefined": undefined}
        for fault, rows in faults.items():
            if count := int(rows.sum()):
                raise HIWError(
                    f"{self._opening} is {fault} in {count:,} of its rows. Drop them, or change "
                    "the term."
                )
        return run

    def attempt(self, memory: Memory, log: Log, strict: bool, mending: bool = False) -> CallResult:
        """Whatever is undefined is left as NaN."""
        atom, table = self.atom, self.table
        assert atom.tree is not None
        constants = (node.value for node in atom.tree.walk() if node.kind == "constant")
        literals = {value.strip() for value in constants if isinstance(value, str)}
        reader = self.reader(table.columns, table.types, table.where, log, strict, literals)
        places = partial(level_places, name=atom.label, where=table.where, log=log, strict=strict)
        application = self.application(pd.RangeIndex(len(table.values)), memory, places, mending)
        try:
            with np.errstate(all="ignore"):
                result = _as_term(Evaluation(reader, self.context, application).value(atom.tree))
        except HIWError:
            raise
        except OtherRows:
            raise not_row_wise(atom) from None
        except Unknown as error:
            raise HIWError(f"{self._opening} needs {str(error)!r}. Pass it in context=.") from None
        except Exception as error:
            cause = error.with_advice(atom.tree) if isinstance(error, UnknownStatus) else str(error)
            cause = _without_private_names(cause).rstrip(".")
            raise HIWError(f"{self._opening} cannot be computed: {cause}.") from error
        return CallResult(result, reader, application)


def _without_private_names(cause: str) -> str:
    """Python's complaint about arguments names the function that runs, and counts hidden ones."""
    cause = re.sub(r"^[\w.<>]*(?:\b_\w+|<lambda>|<locals>[\w.]+)\(\) ", "a function in it ", cause)
    too_many = r"takes .* positional arguments? but .*|got multiple values for argument '_\w+'"
    cause = re.sub(too_many, "is given too many arguments", cause)
    return re.sub(r"\. Did you mean '_\w+'\?", "", cause)


def _as_term(result: Any) -> Coded | pd.Series | pd.DataFrame:
    if isinstance(result, Coded):
        return result
    if not is_rows(result):
        cure = ". Bind columns with cbind(), or add terms with +" if row_parts(result) else ""
        raise ValueError(f"it must give one value for each row{cure}")
    kind = kind_of(result)
    if kind == "date":
        raise TypeError("it gives dates. Use as.numeric() for days, or C() for a factor")
    if kind in ("text", "factor"):
        return Coded(result)
    return result if kind == "logical" else numbers(result)


def not_row_wise(atom: Atom) -> HIWError:
    return HIWError(
        f"Formula: a row's value of {atom.label} depends on the other rows, so it would differ "
        "between frames. Use center(), scale(), mean() or sd(), which keep the target's values, "
        "or compute the column beforehand."
    )
