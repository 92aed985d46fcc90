"""Which of the target's rows are fitted: those in which no term has a gap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.design.formula.atoms import Atom
from hiwreg.design.formula.calls.application import Memory
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.calls.running import Call, Outcome
from hiwreg.design.formula.calls.transforms import EVERY_ROW
from hiwreg.design.formula.variables import Table
from hiwreg.design.log import Event, Log
from hiwreg.errors import HIWError, abridged

FEWEST_ROWS = 4


@dataclass(frozen=True)
class FittedRows:
    #: The rows that the calls learn from, and each call's outcome on those.
    learnt: Mask
    outcomes: dict[Atom, Outcome]
    #: Those less the rows in which a call, such as `cut`, made a gap of its own.
    fitted: Mask


def fitted_rows(
    atoms: Sequence[Atom], table: Table, context: Context, missing: str, log: Log
) -> FittedRows:
    calls = [atom for atom in atoms if atom.code is not None]
    holes = np.isnan(table.values)
    bare = {atom.names[0] for atom in atoms if atom.code is None}
    blame = {
        repr(name): holes[:, j]
        for name, j in table.places.items()
        if name in bare and holes[:, j].any()
    }
    memories = {atom: Memory() for atom in calls}
    for atom in calls if holes.any() else ():
        for name, rows in _inherited_gaps(atom, table, context, memories[atom], log).items():
            blame[repr(name)] = blame.get(repr(name), np.False_) | rows
    learnt = _complete(blame, len(holes), missing)
    part = table.take(learnt) if calls else table
    outcomes = {
        atom: Call(atom, part, context).evaluate(memories[atom], log, True) for atom in calls
    }
    for atom, outcome in outcomes.items():
        blame[atom.label] = np.zeros(len(holes), bool)
        blame[atom.label][learnt] = outcome.gaps
    fitted = _complete(blame, len(holes), missing)
    if dropped := int((~fitted).sum()):
        event = Event.MANY_DROPPED if dropped > 0.2 * len(holes) else Event.DROPPED
        log.add(event, table.where, [f"{dropped:,} of {len(holes):,} (gaps: {_blamed(blame)})"])
    return FittedRows(learnt, outcomes, fitted)


def _inherited_gaps(
    atom: Atom, table: Table, context: Context, memory: Memory, log: Log
) -> dict[str, Mask]:
    """By column, the gaps that the call does not handle. `memory` gets what `na.rm=` asks for."""
    try:
        found = Call(atom, table, context).attempt(Memory(), Log(), False)
    except HIWError:  # if it is not the gaps' doing, it comes again without them
        return {name: table.columns[name].isna().to_numpy() for name in atom.names}
    memory.states += [s if EVERY_ROW in s else {} for s in found.application.memory.states]
    if found.application.fills_gaps and found.gaps.any():
        log.add(Event.NOT_GIVEN_GAPS, table.where, [atom.label])
    if marks := found.reader.log.items(Event.GAP_MARKS, table.where):
        log.add(Event.GAP_MARKS, table.where, marks)
    return {name: rows & found.gaps for name, rows in found.reader.missing.items()}


def _blamed(blame: dict[str, Mask]) -> str:
    counts = sorted(((name, int(rows.sum())) for name, rows in blame.items()), key=lambda c: -c[1])
    return abridged((f"{name} {count:,}" for name, count in counts if count), 4)


def _complete(blame: dict[str, Mask], rows: int, missing: str) -> Mask:
    complete = ~np.any([np.zeros(rows, bool), *blame.values()], axis=0)
    if (kept := int(complete.sum())) < rows and missing == "raise":
        raise HIWError(
            f"The target: {rows - kept:,} of {rows:,} rows have gaps ({_blamed(blame)}). "
            "Fill them, or pass missing='drop'."
        )
    if kept < FEWEST_ROWS:
        cure = f" Gaps by column: {_blamed(blame)}. Fill those columns or remove them."
        raise HIWError(
            f"The target has too few complete rows: {kept} of {rows:,}, and a fit needs "
            f"{FEWEST_ROWS}.{cure * (kept < rows)}"
        )
    return complete
