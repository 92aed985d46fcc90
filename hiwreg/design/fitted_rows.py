"""Which of the target's rows are fitted: those in which no term has a gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.design.formula.atoms import Atom
from hiwreg.design.formula.calls.application import Memory
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.calls.running import Call, CallResult
from hiwreg.design.formula.calls.transforms import EVERY_ROW
from hiwreg.design.formula.variables import Variables
from hiwreg.design.log import Event, Log
from hiwreg.errors import HIWError, abridged

MIN_ROWS = 4


@dataclass(frozen=True)
class FittedRows:
    #: The rows that the calls learn from, and each call's outcome on those.
    learnt: Mask
    outcomes: dict[Atom, CallResult]
    #: Those less the rows in which a call, such as `cut`, made a gap of its own.
    fitted: Mask
    #: How many rows are not fitted, and why; empty if all are.
    dropped: str


def fitted_rows(
    atoms: Sequence[Atom], table: Variables, context: Context, missing: str, log: Log
) -> FittedRows:
    calls = [atom for atom in atoms if atom.code is not None]
    gaps = np.isnan(table.values)
    bare = {atom.names[0] for atom in atoms if atom.code is None}
    gaps_by_cause = {
        repr(name): gaps[:, j]
        for name, j in table.places.items()
        if name in bare and gaps[:, j].any()
    }
    memories = {atom: Memory() for atom in calls}
    for atom in calls if gaps.any() else ():
        for name, rows in _inherited_gaps(atom, table, context, memories[atom], log).items():
            gaps_by_cause[repr(name)] = gaps_by_cause.get(repr(name), np.False_) | rows
    learnt = _complete(gaps_by_cause, len(gaps), missing)
    part = table.take(learnt) if calls else table
    outcomes = {
        atom: Call(atom, part, context).evaluate(memories[atom], log, True) for atom in calls
    }
    for atom, outcome in outcomes.items():
        gaps_by_cause[atom.label] = np.zeros(len(gaps), bool)
        gaps_by_cause[atom.label][learnt] = outcome.gaps
    fitted = _complete(gaps_by_cause, len(gaps), missing)
    dropped = ""
    if count := int((~fitted).sum()):
        dropped = f"{count:,} of {len(gaps):,} (gaps: {_gap_counts(gaps_by_cause)})"
        event = Event.MANY_DROPPED if count > 0.2 * len(gaps) else Event.DROPPED
        log.add(event, table.where, [dropped])
    return FittedRows(learnt, outcomes, fitted, dropped)


def _inherited_gaps(
    atom: Atom, table: Variables, context: Context, memory: Memory, log: Log
) -> dict[str, Mask]:
    """By column, the gaps that the call does not handle. `memory` gets what `na.rm=` asks for."""
    try:
        run = Call(atom, table, context).attempt(Memory(), Log(), False)
    except HIWError:  # if it is not the gaps' doing, it comes again without them
        return {name: table.columns[name].isna().to_numpy() for name in atom.names}
    memory.states += [s if EVERY_ROW in s else {} for s in run.application.memory.states]
    if run.application.fills_gaps and run.gaps.any():
        log.add(Event.NOT_GIVEN_GAPS, table.where, [atom.label])
    if marks := run.reader.log.items(Event.GAP_MARKS, table.where):
        log.add(Event.GAP_MARKS, table.where, marks)
    return {name: rows & run.gaps for name, rows in run.reader.missing.items()}


def _gap_counts(gaps_by_cause: dict[str, Mask]) -> str:
    counts = sorted(
        ((name, int(rows.sum())) for name, rows in gaps_by_cause.items()), key=lambda c: -c[1]
    )
    return abridged((f"{name} {count:,}" for name, count in counts if count), 4)


def _complete(gaps_by_cause: dict[str, Mask], rows: int, missing: str) -> Mask:
    complete = ~np.any([np.zeros(rows, bool), *gaps_by_cause.values()], axis=0)
    if (kept := int(complete.sum())) < rows and missing == "raise":
        raise HIWError(
            f"The target: {rows - kept:,} of {rows:,} rows have gaps "
            f"({_gap_counts(gaps_by_cause)}). "
            "Fill them, or pass missing='drop'."
        )
    if kept < MIN_ROWS:
        cure = f" Gaps by column: {_gap_counts(gaps_by_cause)}. Fill those columns or remove them."
        raise HIWError(
            f"The target has too few complete rows: {kept} of {rows:,}, and a fit needs "
            f"{MIN_ROWS}.{cure if kept < rows else ''}"
        )
    return complete
