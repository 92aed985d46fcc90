"""Fixes from all the frames what the target has not seen: levels, empty columns, and knots."""

import copy
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Vector
from hiwreg.codes import is_gap_mark
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.categories import CATEGORIES, Coded
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.running import Call, CallResult
from hiwreg.formula.calls.transforms import SPLINES
from hiwreg.formula.calls.tree import Node
from hiwreg.formula.calls.vectors import kind_of
from hiwreg.formula.factors import Factor, of_call
from hiwreg.formula.smooth_terms import is_smooth
from hiwreg.formula.variables import Variables, read_columns
from hiwreg.frames.gathering import Frame, as_frame
from hiwreg.frames.names import match_columns
from hiwreg.frames.stacking import has_values, padded, stacked
from hiwreg.log import Log, Remark
from hiwreg.options import Options
from hiwreg.published.given import Published
from hiwreg.published.reported_levels import reported_levels
from hiwreg.study.lent_levels import lenders

#: Under a borrowed intercept, the target fixes a call's centre or knots only if it has this many
#: rows for each column that the call gives.
ROWS_PER_COLUMN = 10
_ALL_FRAMES = "the target with its sources"


@dataclass(frozen=True, kw_only=True)
class Unseen:
    """What all the frames fixed. It is empty if the target has seen everything."""

    #: The variables that were read from all the frames. The target's rows come first.
    table: Variables | None = None
    logical: Collection[str] = ()
    #: The variables that have no value in the target's rows; and those that keep every level.
    empty: Collection[str] = ()
    whole: Collection[str] = ()
    #: The sources that were found to add a level.
    lenders: Collection[str] = ()
    #: The calls that learnt from that table, and the variables that those read as numbers.
    factors: Mapping[Atom, Factor] = field(default_factory=dict)
    numeric: Collection[str] = ()

    def in_target(self, target: Variables) -> Variables:
        """The target's variables, with each that is fixed from all the frames read in that way."""
        if self.table is None:
            return target
        ours = self.table.take(np.arange(len(target.values)))
        values = target.values.copy()
        values[:, [target.places[name] for name in ours.places]] = ours.values
        return replace(
            target,
            values=values,
            levels={**target.levels, **ours.levels},
            columns={**target.columns, **ours.columns},
            types={**target.types, **ours.types},
        )

    def other_levels(self, name: str, rows: int) -> Vector:
        """The places of the levels that a variable takes from beyond the target's `rows`."""
        if self.table is None or name not in self.whole or name not in self.table.places:
            return np.zeros(0)
        places = self.table.select([name])[rows:, 0]
        return np.unique(places[~np.isnan(places)])

    def after(self, rows: Mask, target: Variables) -> Variables | None:
        """The table with these of the target's rows first, in the levels that the design kept."""
        if self.table is None:
            return None
        others = np.arange(len(self.table.values)) >= len(rows)
        table = self.table.take(np.r_[np.flatnonzero(rows), np.flatnonzero(others)])
        for name, j in table.places.items():
            if (kept := target.levels[name]) and (read := table.levels[name]) != kept:
                places = [kept.index(v) if v in kept else np.nan for v in read or ()]
                codes = np.nan_to_num(table.values[:, j], nan=-1).astype(int)
                table.values[:, j] = np.array([*places, np.nan])[codes]
        return replace(table, levels=target.levels, where=target.where)


def read_unseen(
    atoms: Sequence[Atom],
    fillable: Collection[Atom],
    table: Variables,
    frame: Frame,
    sources: Mapping[str, Any],
    options: Options,
    context: Context,
    log: Log,
) -> Unseen:
    """What all the frames fix of the design, where the target has not seen it.

    `atoms` are the response and then the others, but for strata. `table` has their variables.
    """
    all_levels = options.levels == "all"
    lends_knots = bool(sources) and options.method != "target"
    smooth = [atom for atom in atoms if lends_knots and is_smooth(atom, context)]
    if not (options.levels != "target" or fillable or options.borrows_intercept or smooth):
        return Unseen()
    rows = table.complete(name for atom in atoms if atom not in fillable for name in atom.names)
    if not rows.any() and not options.borrows_intercept:
        return Unseen()
    names = dict.fromkeys(name for atom in atoms for name in atom.names)
    counts = (~np.isnan(table.values[rows])).sum(axis=0).tolist()
    empty = {name for name in names if not counts[table.places[name]]}
    response = atoms[0].names
    whole = empty | ({*names} - {*response} if all_levels else set())
    if options.borrows_intercept and len(np.unique(table.select(response)[rows], axis=0)) < 2:
        whole |= {*response}
    lent: dict[str, dict[str, bool]] = {}
    if options.levels == "shared" and sources:
        extensible, lent = _lent_levels(atoms, table, rows, whole, frame, sources, context)
        whole |= extensible
        lent = {name: lent[name] for name in extensible & lent.keys()}

    shared = [name for name in names if name in empty or (name in whole and table.levels[name])]
    memories: dict[Atom, Memory] = {}
    for atom in (atom for atom in atoms if atom.code is not None):
        is_whole = not whole.isdisjoint(atom.names)
        if atom in smooth:
            memories[atom] = Memory()
            shared += atom.names
        elif is_whole or options.borrows_intercept:
            own = _attempt(atom, table, rows, context)
            if (memory := _memory(own, is_whole, empty & {*atom.names}, options)) is not None:
                memories[atom] = memory
            shared += atom.names if is_whole or atom in memories else ()
    if not shared:
        return Unseen()
    stacked_names = list(dict.fromkeys(shared))
    everything, unknown = stacked_frame(stacked_names, frame, sources, whole, lent, atoms)
    columns = read_columns(everything)
    bare = {atom.names[0] for atom in atoms if atom.code is None}
    columns.accept(bare.intersection(shared), Log())
    in_calls = [atom for atom in atoms if {*atom.names} <= {*shared}]
    stack = columns.variables(in_calls, everything)
    factors, numeric = {}, set()
    for atom, memory in memories.items():
        fixed_before = bool(memory.states)
        run = _learn(atom, stack, table, memory, context)
        factors[atom] = of_call(atom, run, np.ones(len(run.rows), bool), context)
        numeric |= run.reader.numeric
        if atom in smooth:
            _refuse_unknown(atom, unknown)
        elif any(memory.states) and not fixed_before and _has_learnt(atom, stack, memory, context):
            _refuse_unknown(atom, unknown)
            log.add(Remark.FIXED_FROM_ALL, frame.where, [atom.label])
    return Unseen(
        table=stack,
        logical=columns.logical,
        empty=empty,
        whole=whole,
        lenders={key for each in lent.values() for key, adds in each.items() if adds},
        factors=factors,
        numeric=numeric,
    )


def _lent_levels(
    atoms: Sequence[Atom],
    table: Variables,
    rows: Mask,
    fixed: Collection[str],
    frame: Frame,
    sources: Mapping[str, Any],
    context: Context,
) -> tuple[set[str], dict[str, dict[str, bool]]]:
    """The variables whose factors may gain levels; and for those that are labels, their `lenders`.

    More levels must leave the target's own coefficients as they are. So a variable gains none if a
    call ranks its levels, lists them, or codes them otherwise than against a reference.
    """
    labelled, cut, closed = set(), set(), {*fixed, *atoms[0].names}
    for atom in atoms[1:]:
        if atom.code is None:
            labelled |= {name for name in atom.names if table.levels[name]}
            continue
        labels = {*atom.labelled, *(name for name in atom.names if table.types[name].has_labels)}
        if not (labels or atom.has_breaks or atom.function in CATEGORIES):
            continue
        own = _attempt(atom, table, rows, context)
        if own is None or not _takes_more_levels(atom, own):
            closed |= {*atom.names} if own is None or isinstance(own.result, Coded) else labels
        else:
            labelled |= labels
            cut |= {*atom.names} if len(atom.names) > 1 or not labels else set()
    columns = {n: frame.column(n).iloc[rows] for n in table.places if n in labelled - closed}
    lent = lenders(columns, frame, sources)
    return {name for name, each in lent.items() if any(each.values())} | (cut - closed), lent


def _takes_more_levels(atom: Atom, own: CallResult) -> bool:
    """Whether a call's values in the target's rows would be the same beside more levels."""
    assert atom.tree is not None
    nodes = list(atom.tree.walk())
    if isinstance(own.result, Coded):
        is_listed = any(n.function in ("factor", "ordered") and n.parts[2:] for n in nodes)
        coding = "Treatment" if own.result.contrasts is None else own.result.contrasts
        return not (is_listed or own.result.listed) and "Treatment" in repr(coding)
    ranks = any(n.kind == "chain" and {*n.value} & {"<", "<=", ">", ">="} for n in nodes)
    return kind_of(own.result) == "logical" and not ranks


def stacked_frame(
    names: Sequence[str],
    target: Frame,
    sources: Mapping[str, Any],
    whole: Collection[str],
    lent: Mapping[str, Collection[str]],
    atoms: Sequence[Atom] = (),
) -> tuple[Frame, set[str]]:
    """The target's rows, the sources', and one for each level that is only declared or reported.

    Also the numbers that no frame has, which get placeholders that suit the `atoms`. Only the
    `whole` variables get rows for their levels. One that is `lent` has only those sources' levels,
    and none that is only declared.
    """
    others = target.positions.keys() - names
    frames = [(target, {name: name for name in names})]
    reported: dict[str, list[str]] = {}
    with_reference = set()
    for key, source in sources.items():
        wanted = [name for name in names if key in lent.get(name, [key])]
        unused = others | {*names}.difference(wanted)
        if isinstance(source, Frame):
            matches, _ = match_columns(source.positions, wanted, unused, source.where, Log())
            frames.append((source, matches))
            continue
        levels = reported_levels(source)
        for name, spelling in match_columns(levels, wanted, unused, "", Log())[0].items():
            reported.setdefault(name, []).extend(levels[spelling])
            with_reference |= set() if isinstance(source, Published) else {name}
    starts = np.cumsum([0, *(len(frame.data) for frame, _ in frames)])
    columns, unknown = {}, set()
    for name in names:
        parts = [
            frame.column(matches[name]).set_axis(pd.RangeIndex(start, start + len(frame.data)))
            for (frame, matches), start in zip(frames, starts, strict=False)
            if name in matches
        ]
        parts[1:] = map(_without_marks, parts[1:]) if name in lent else parts[1:]
        labels = [*parts[0].cat.categories] if parts[0].dtype == "category" else []
        is_typed = labels or name in with_reference or any(map(has_values, parts))
        if name in whole and name in reported and not is_typed:
            reported[name] = _with_reference(name, reported[name])
        labels = [*labels * (name not in lent), *reported.get(name, ())] if name in whole else []
        if not (column := _with_rows(parts, labels, starts[-1])).notna().any():
            column = _with_rows(parts, _placeholders(name, atoms), starts[-1])
            unknown.add(name)
        columns[name] = column
    size = max(starts[-1], *(column.index.max() + 1 for column in columns.values()))
    data = {name: padded(column, size) for name, column in columns.items()}
    return as_frame(pd.DataFrame(data), _ALL_FRAMES), unknown


def _placeholders(name: str, atoms: Sequence[Atom]) -> Vector:
    """Values for a number that no frame has: 1 to 100, or some between each two of its knots."""
    splines = (a.tree for a in atoms if a.tree and a.function in SPLINES and a.names == (name,))
    arguments = (part for call in splines if call.parts[1].kind == "column" for part in call.parts)
    listed = (each for each in arguments if each.kind == "keyword" and each.value.endswith("knots"))
    knots = np.unique([number for each in listed for number in _numbers_in(each)])
    if len(knots) < 2:
        return np.arange(1.0, 101.0)
    return np.interp(np.linspace(0, len(knots) - 1, 100), np.arange(len(knots)), knots)


def _numbers_in(node: Node) -> list[float]:
    """The numbers that an argument spells out, with their signs."""
    if node.kind == "constant":
        return [node.value] if isinstance(node.value, int | float) else []
    sign = -1 if (node.kind, node.value) == ("prefix", "-") else 1
    return [sign * number for part in node.parts for number in _numbers_in(part)]


def _without_marks(column: pd.Series) -> pd.Series:
    """A source's column without the labels, such as '--', that an export wrote for a gap."""
    marks = [v for v in column.dropna().unique() if isinstance(v, str) and is_gap_mark(v.strip())]
    return column.mask(column.isin(marks)) if marks else column


def _with_reference(name: str, levels: list[str]) -> list[str]:
    """Tables leave out a factor's reference level, which is known only beside True."""
    if set(levels) == {"True"}:
        return ["False", "True"]
    raise HIWError(
        f"The target has no value of {name!r}, and no source names its reference level. Declare "
        f"all its levels, with target[{name!r}].astype(pd.CategoricalDtype([...]))."
    )


def _with_rows(parts: list[pd.Series], values: Any, start: int) -> pd.Series:
    return stacked([*parts, pd.Series(values, pd.RangeIndex(start, start + len(values)))])


def _attempt(atom: Atom, table: Variables, rows: Mask, context: Context) -> CallResult | None:
    """The call on those of these rows that have its variables; None if they cannot fix it."""
    rows = rows & table.complete(atom.names)
    with suppress(HIWError):
        if rows.any():
            call = Call(atom, table.only(atom.names).take(rows), context)
            return call.evaluate(Memory(), Log(), True)
    return None


def _memory(
    own: CallResult | None, is_whole: bool, empty: Collection[str], options: Options
) -> Memory | None:
    """What a call keeps of its `own` run on the target; None if the target fixes all of it."""
    if own is None:
        return Memory() if empty or is_whole or options.borrows_intercept else None
    states = own.application.memory.states
    width = own.result.shape[1] if isinstance(own.result, pd.DataFrame) else 1
    if options.borrows_intercept and any(states) and len(own.rows) < ROWS_PER_COLUMN * width:
        return Memory()
    return Memory(copy.deepcopy(states)) if is_whole and isinstance(own.result, Coded) else None


def _learn(
    atom: Atom, stack: Variables, target: Variables, memory: Memory, context: Context
) -> CallResult:
    """Learn a call's state from all the frames.

    On the rows that have its variables, and on those of the target's whose gaps it handles.
    """
    rows = stack.complete(atom.names)
    if not rows[: len(target.values)].all():
        with suppress(HIWError):
            handled = ~Call(atom, target, context).attempt(Memory(), Log(), False).gaps
            rows[: len(handled)] |= handled
    if not rows.any():
        raise HIWError(
            f"Formula: no frame has a row with all of {quoted(atom.names)}, which {atom.label} "
            "needs. Remove that term."
        )
    table = stack.only(atom.names)
    return Call(atom, table if rows.all() else table.take(rows), context).attempt(
        memory, Log(), False
    )


def _has_learnt(atom: Atom, stack: Variables, memory: Memory, context: Context) -> bool:
    """Whether a call's state depends on the rows. It does not if the formula gives all of it."""
    values = stack.select(atom.names).sum(axis=1)
    middle = np.nanmedian(values)
    runs = (_attempt(atom, stack, rows, context) for rows in (values <= middle, values > middle))
    return any(
        run is None or repr(run.application.memory.states) != repr(memory.states) for run in runs
    )


def _refuse_unknown(atom: Atom, unknown: Collection[str]) -> None:
    if lacking := [name for name in atom.names if name in unknown]:
        raise HIWError(
            f"Formula: {atom.label} learns from the values of {quoted(lacking)}, and no frame has "
            "any. Give a spline its knots= and Boundary.knots=. Write any other term plainly, as "
            "in I(x^2) or I((x - 50) / 10)."
        )
