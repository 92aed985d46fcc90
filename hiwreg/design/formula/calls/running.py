"""Runs one call on one frame, and tells its gaps from what is undefined."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.design.formula.atoms import Atom
from hiwreg.design.formula.calls.application import Application, Memory
from hiwreg.design.formula.calls.categories import Coded
from hiwreg.design.formula.calls.columns import Reader
from hiwreg.design.formula.calls.evaluation import Evaluation
from hiwreg.design.formula.calls.library import Context, Unknown
from hiwreg.design.formula.calls.vectors import (
    OtherRows,
    gaps,
    is_rows,
    kind_of,
    numbers,
    row_parts,
)
from hiwreg.design.formula.calls.version_1 import OldApplication, OldReader
from hiwreg.design.formula.variables import Table
from hiwreg.design.frames.levels import level_places
from hiwreg.design.log import Event, Log, sentence
from hiwreg.errors import HIWError


@dataclass(frozen=True)
class Outcome:
    """`result` is a factor, a logical Series, a Series of floats or a DataFrame of them."""

    result: Coded | pd.Series | pd.DataFrame
    reader: Reader
    application: Application

    @property
    def rows(self) -> Any:
        return self.result.values if isinstance(self.result, Coded) else self.result

    @property
    def gaps(self) -> Mask:
        return gaps(self.rows)


def evaluate(
    atom: Atom, table: Table, context: Context, memory: Memory, log: Log, strict: bool
) -> Outcome:
    """On the target `memory` is filled. An infinite or undefined value is an error."""
    before = copy.deepcopy(memory)
    found = attempt(atom, table, context, memory, log, strict)
    undefined = np.zeros(len(table.values), bool)
    if found.application.undefined and found.gaps.any():
        try:
            mended = attempt(atom, table, context, before, Log(), False, mending=True)
            undefined = found.gaps & ~mended.gaps
        except HIWError:
            undefined = found.gaps
    infinite = np.zeros(0) if isinstance(found.result, Coded) else np.isinf(numbers(found.result))
    for rows, what in ((pd.DataFrame(infinite).any(axis=1), "infinite"), (undefined, "undefined")):
        if count := int(rows.sum()):
            raise HIWError(
                f"{sentence(table.where)}: {atom.label} is {what} in {count:,} of its rows. "
                "Drop them, or change the term."
            )
    return found


def attempt(
    atom: Atom, table: Table, context: Context, memory: Memory, log: Log, strict: bool,
    mending: bool = False,
) -> Outcome:  # fmt: skip
    """Whatever is undefined is left as NaN."""
    assert atom.tree is not None
    literals = {node.value.strip() for node in atom.tree.walk() if _is_text(node)}
    reader = (OldReader if atom.old else Reader)(
        table.columns, table.types, table.where, log, strict, literals
    )
    places = partial(level_places, name=atom.label, where=table.where, log=log, strict=strict)
    index = pd.RangeIndex(len(table.values))
    application = (OldApplication if atom.old else Application)(index, memory, places, mending)
    opening = f"{sentence(table.where)}: {atom.label}"
    try:
        with np.errstate(all="ignore"):
            result = _as_term(Evaluation(reader, context, application).value(atom.tree))
    except HIWError:
        raise
    except OtherRows:
        raise not_row_wise(atom) from None
    except Unknown as error:
        raise HIWError(f"{opening} needs {str(error)!r}. Pass it in context=.") from None
    except Exception as error:
        raise HIWError(f"{opening} cannot be computed: {str(error).rstrip('.')}.") from error
    if isinstance(application, OldApplication) and application.fault:
        log.add(Event.MISREAD, table.where, [f"{atom.label} with {application.fault}"])
    return Outcome(result, reader, application)


def _is_text(node: Any) -> bool:
    return node.kind == "constant" and isinstance(node.value, str)


def _as_term(result: Any) -> Coded | pd.Series | pd.DataFrame:
    if isinstance(result, Coded):
        return result
    if not is_rows(result):
        cure = ". Bind columns with cbind(), or add terms with +" * bool(row_parts(result))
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
