"""Which of the target's rows are fitted: those with no gap, or with none that cannot be filled."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.errors import HIWError, abridged
from hiwreg.families.base import MIN_ROWS
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.running import Call, CallResult
from hiwreg.formula.calls.transforms import EVERY_ROW
from hiwreg.formula.variables import Variables
from hiwreg.log import Event, Log, Remark
from hiwreg.options import Options
from hiwreg.study.unseen import Unseen

#: A column has hardly any values if it has fewer than the first, or than the second × the rows.
_FEW_VALUES = (5, 0.2)

#: The rows with a gap, by its cause: a column's name in quotes, or a call that made its own gaps.
Gaps = dict[str, Mask]


@dataclass(frozen=True, kw_only=True)
class FittedRows:
    #: The rows that each call learns from, and its outcome on those.
    learnt: dict[Atom, Mask]
    outcomes: dict[Atom, CallResult]
    fitted: Mask
    #: How many rows are not fitted, and why; empty if all are.
    dropped: str
    #: The gaps that drop their rows; and those that are to be filled, if their rows are fitted.
    lost: Gaps
    gaps: Gaps


def fitted_rows(
    atoms: Sequence[Atom],
    fillable: Collection[Atom],
    table: Variables,
    unseen: Unseen,
    options: Options,
    context: Context,
    log: Log,
) -> FittedRows:
    """A gap drops its row, unless its atom is `fillable`."""
    absent = np.isnan(table.values)
    size = len(absent)
    memories = {atom: Memory() for atom in atoms if atom.code and atom not in unseen.factors}
    has_gaps = absent.sum(axis=0).tolist()
    gappy = {name: absent[:, j] for name, j in table.places.items() if has_gaps[j]}
    gaps: dict[Atom, Gaps] = {}
    for atom, factor in unseen.factors.items():
        made = np.isnan(factor.values(table, context, log, True)).any(axis=1)
        gaps[atom] = {repr(name): gappy[name] & made for name in atom.names if name in gappy}
        gaps[atom][atom.label] = made & ~_any(gaps[atom], size)
    for atom in atoms if gappy else ():
        if atom in memories:
            gaps[atom] = _inherited_gaps(atom, table, context, memories[atom], log)
        elif atom.code is None and (name := atom.names[0]) in gappy:
            gaps[atom] = {repr(name): gappy[name]}

    def gaps_of(filled: bool) -> Gaps:
        merged: Gaps = {}
        for atom, causes in gaps.items():
            for cause, rows in causes.items():
                is_known = cause == atom.label and atom.has_breaks  # its value is at no level
                if (atom in fillable and not is_known) == filled:
                    merged[cause] = merged.get(cause, np.False_) | rows
        return merged

    kept = _complete(gaps_of(False), size, options)
    _refuse_empty(gaps_of(True), kept, unseen.empty)
    learnt = {atom: kept & ~_any(gaps.get(atom, {}), size) for atom in memories}
    outcomes = {}
    for atom, rows in learnt.items():
        call = Call(atom, table.only(atom.names).take(rows), context)
        outcomes[atom] = call.evaluate(memories[atom], log, True)
        made = np.zeros(size, bool)
        made[rows] = outcomes[atom].gaps
        gaps.setdefault(atom, {})[atom.label] = made
    fitted = _complete(gaps_of(False), size, options)
    filled = gaps_of(True)
    _refuse_empty(filled, fitted, unseen.empty)
    dropped = ""
    if count := int((~fitted).sum()):
        dropped = f"{count:,} of {size:,} (gaps: {gap_counts(gaps_of(False))})"
        is_many = count > 0.2 * size
        many = Event.MANY_UNFILLABLE if options.missing == "impute" else Event.MANY_DROPPED
        log.add(many if is_many else Remark.DROPPED, table.where, [dropped])
    return FittedRows(
        learnt=learnt,
        outcomes=outcomes,
        fitted=fitted,
        dropped=dropped,
        lost=gaps_of(False),
        gaps=filled,
    )


def filled_gaps(gaps: Gaps, rows: Mask, where: str, log: Log) -> Gaps:
    """The gaps among these rows, the commonest cause first."""
    gaps = {cause: marked[rows] for cause, marked in gaps.items() if marked[rows].any()}
    gaps = dict(sorted(gaps.items(), key=lambda item: -item[1].sum()))
    size = int(rows.sum())
    values = {cause: size - int(marked.sum()) for cause, marked in gaps.items()}
    least = max(_FEW_VALUES[0], _FEW_VALUES[1] * size)
    few = (f"{cause} ({n:,} of {size:,})" for cause, n in values.items() if 0 < n < least)
    log.add(Event.FEW_VALUES, where, few)
    return gaps


def _inherited_gaps(
    atom: Atom, table: Variables, context: Context, memory: Memory, log: Log
) -> Gaps:
    """The gaps that the call does not handle. `memory` gets what `na.rm=` asks for."""
    try:
        run = Call(atom, table, context).attempt(Memory(), Log(), False)
    except HIWError:  # if it is not the gaps' doing, it comes again without them
        return {repr(name): table.columns[name].isna().to_numpy() for name in atom.names}
    memory.states += [s if EVERY_ROW in s else {} for s in run.application.memory.states]
    if run.application.fills_gaps and run.gaps.any():
        log.add(Event.NOT_GIVEN_GAPS, table.where, [atom.label])
    if marks := run.reader.log.items(Remark.GAP_MARKS, table.where):
        log.add(Remark.GAP_MARKS, table.where, marks)
    return {repr(name): rows & run.gaps for name, rows in run.reader.missing.items()}


def _any(gaps: Mapping[str, Mask], size: int) -> Mask:
    return np.any([np.zeros(size, bool), *gaps.values()], axis=0)


def gap_counts(gaps: Gaps) -> str:
    """The commonest causes of gaps, each with its number of rows."""
    counts = sorted(((name, int(rows.sum())) for name, rows in gaps.items()), key=lambda c: -c[1])
    return abridged((f"{name} {count:,}" for name, count in counts if count), 4)


def _refuse_empty(gaps: Gaps, rows: Mask, borrowed: Collection[str]) -> None:
    """An empty column can be `borrowed`, but a call that has no value for another reason cannot."""
    causes = (cause for cause, marked in gaps.items() if rows.any() and marked[rows].all())
    known = set(map(repr, borrowed))
    if empty := [cause for cause in causes if cause not in known]:
        raise HIWError(
            f"The target has no value of {abridged(empty)} in any row with a response, so there "
            "is nothing to fill its gaps from. Remove it from the formula."
        )


def _complete(gaps: Gaps, size: int, options: Options) -> Mask:
    complete = ~_any(gaps, size)
    if (kept := int(complete.sum())) < size and options.missing == "raise":
        raise HIWError(
            f"The target: {size - kept:,} of {size:,} rows have gaps ({gap_counts(gaps)}). "
            "Fill them, or pass missing='drop' or missing='impute'."
        )
    if kept < options.fewest_rows:
        raise too_few_rows(gaps, kept, size, options)
    return complete


def too_few_rows(gaps: Gaps, kept: int, size: int, options: Options) -> HIWError:
    cure = f" Gaps by column: {gap_counts(gaps)}. Fill those columns or remove them"
    may_fill = options.missing != "impute" and options.preset == "default"
    cure += ", or for covariates pass missing='impute'." if may_fill else "."
    has_empty_column = size >= MIN_ROWS and any(rows.all() for rows in gaps.values())
    cure = cure * (kept < size) + options.small_target_cure * (not has_empty_column)
    return HIWError(
        f"The target has too few complete rows: {kept} of {size:,}, and a fit needs "
        f"{MIN_ROWS}.{cure}"
    )
