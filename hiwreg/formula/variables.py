"""A frame's variables as floats, with factors held as their place among the target's levels."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.frames.gathering import Frame
from hiwreg.frames.levels import level_places, level_warnings
from hiwreg.frames.names import folded
from hiwreg.frames.values import (
    Labels,
    is_plain_number,
    read_labels,
    read_numbers,
    without_gap_marks,
)
from hiwreg.log import Event, Log, Remark, sentence

#: The levels of a factor, or None for a number. A variable that only calls read, and not as a
#: number, has no levels: its values then only show its gaps.
Levels = tuple[str, ...] | None

_ROW_NUMBER = re.compile(
    r"unnamed: \d+(\.\d+)?|index|level_0|row(names?|_?n(r|o|um|umber))?|\.{3}1|"
)
_IDENTIFIER = re.compile(
    r"(?i:(.*[_. ])?id|id[_. ].*|seqn|(patient|subject|sample)(id)?)|.*[a-z]I[dD]"
)


@dataclass(frozen=True)
class Variables:
    """One column for each variable, with NaN for a gap."""

    values: Matrix
    places: dict[str, int]
    levels: Mapping[str, Levels]
    where: str
    #: The frame's own columns for the variables in calls, and their types in the target.
    columns: Mapping[str, pd.Series] = field(default_factory=dict)
    types: Mapping[str, ColumnType] = field(default_factory=dict)

    def select(self, names: Iterable[str]) -> Matrix:
        return self.values[:, [self.places[name] for name in names]]

    def complete(self, names: Iterable[str]) -> Mask:
        """The rows that have all of these."""
        return np.asarray(~np.isnan(self.select(names)).any(axis=1))

    def only(self, names: Collection[str]) -> Self:
        places = {name: j for j, name in enumerate(names)}
        columns = {name: self.columns[name] for name in names if name in self.columns}
        return replace(self, values=self.select(names), places=places, columns=columns)

    def with_gaps(self, cells: Mapping[str, Mask]) -> Self:
        """The table with gaps in these rows of these variables."""
        values, columns = self.values.copy(), dict(self.columns)
        for name, rows in cells.items():
            values[rows, self.places[name]] = np.nan
            if name in columns:
                columns[name] = columns[name].mask(rows)
        return replace(self, values=values, columns=columns)

    def take(self, rows: Index | Mask) -> Self:
        columns = {name: column.iloc[rows] for name, column in self.columns.items()}
        return replace(self, values=self.values[rows], columns=columns)


def _numeric_columns(frame: Frame, names: Mapping[str, str]) -> tuple[Matrix, set[str]]:
    """All the columns of a numeric dtype in one step, and the names of the others."""
    dtypes = frame.data.dtypes.tolist()
    positions = np.array([frame.positions[name] for name in names.values()], int)
    used = [dtypes[j] for j in positions.tolist()]
    plain = np.array([*map(is_plain_number, used)], bool)
    in_order = np.array_equal(positions[plain], np.arange(len(dtypes)))
    block = frame.data if in_order else frame.data.iloc[:, positions[plain]]
    native = all(isinstance(dtype, np.dtype) for dtype in used)
    numbers = block.to_numpy(float) if native else block.astype("float64").to_numpy()
    if plain.all():
        numbers = np.asfortranarray(numbers).view()
        numbers.flags.writeable = False  # it may be the frame's own memory
        return numbers, set()
    values = np.full((len(block), len(positions)), np.nan, order="F")
    values[:, plain] = numbers
    return values, {name for name, done in zip(names, plain, strict=True) if not done}


@dataclass
class TargetColumns:
    """Every target column, read once. Its faults count only if the formula uses it."""

    table: Variables
    complaints: dict[str, str] = field(default_factory=dict)
    dates: set[str] = field(default_factory=set)
    logical: set[str] = field(default_factory=set)
    events: dict[str, list[tuple[Event | Remark, list[str]]]] = field(default_factory=dict)

    def not_covariates(self) -> tuple[set[str], dict[str, str]]:
        """What `.` leaves out: the empty columns, and others with the reason."""
        table = self.table
        reasons = dict.fromkeys(self.dates, "dates")
        counts = (~np.isnan(table.values)).sum(axis=0)
        empty = {n for n, j in table.places.items() if not counts[j] and n not in self.complaints}
        for name, j in table.places.items():
            levels = table.levels[name]
            if name in empty or name in reasons or name in self.complaints:
                continue
            if levels is not None:
                if len(levels) == counts[j] > 4 or len(levels) > max(20, counts[j] / 2):
                    reasons[name] = "an identifier"
            elif name == "X" and (np.diff(table.values[:, j], prepend=0) == 1).all():
                reasons[name] = "row numbers"  # as R's read.csv names them
            elif (numbered := _ROW_NUMBER.fullmatch(folded(name))) or _IDENTIFIER.fullmatch(name):
                values = table.values[:, j][np.isfinite(table.values[:, j])]
                if (values % 1 == 0).all() and len(np.unique(values)) > max(2, len(values) / 4):
                    reasons[name] = "row numbers" if numbered else "an identifier"
        return empty, reasons

    def variables(self, atoms: Sequence[Atom], frame: Frame) -> Variables:
        """The variables of these atoms, on all the rows of the frame that was read."""
        names = list(dict.fromkeys(name for atom in atoms for name in atom.names))
        columns = {name: frame.column(name) for atom in atoms if atom.code for name in atom.names}
        types = {name: ColumnType.of(column) for name, column in columns.items()}
        places = {name: j for j, name in enumerate(names)}
        values = self.table.select(names)
        return Variables(values, places, self.table.levels, frame.where, columns, types)

    def accept(self, names: Iterable[str], log: Log) -> None:
        """Raise or log what reading these columns met. They stand outside any call."""
        for name in names:
            if name in self.complaints:
                raise HIWError(self.complaints[name])
            if name in self.dates:
                raise HIWError(
                    f"The target: column {name!r} holds dates. Convert it to a number, such as "
                    "days with as.numeric(), or wrap it in C() to make it a factor."
                )
            for event, items in self.events.get(name, ()):
                log.add(event, self.table.where, items)


def read_columns(target: Frame) -> TargetColumns:
    """Decide, for each target column, between a number and a factor."""
    values, others = _numeric_columns(target, {name: name for name in target.positions})
    levels: dict[str, Levels] = dict.fromkeys(target.positions)
    columns = TargetColumns(Variables(values, target.positions, levels, target.where))
    kinds = zip(target.positions, target.data.dtypes.tolist(), strict=True)
    columns.logical = {name for name, dtype in kinds if getattr(dtype, "kind", "") == "b"}
    for name in others:
        try:
            column = read_labels(target.column(name))
        except HIWError as error:
            columns.complaints[name] = str(error)
            continue
        j = target.positions[name]
        reading = read_numbers(column)
        if reading.numbers is not None and not column.declared:
            values[:, j] = reading.numbers
            columns.events[name] = _number_events(name, column, reading.gap_marks)
            columns.logical |= {name} if reading.logical else set()
        elif column.declared or column.dates or reading.wordy:
            column, marks = without_gap_marks(column, column.labels if column.declared else ())
            values[:, j] = np.where(column.codes < 0, np.nan, column.codes)
            levels[name] = tuple(column.labels)
            columns.events[name] = [
                (Remark.GAP_MARKS, [*map(repr, marks)]),
                *level_warnings(column, name),
            ]
            if column.dates:
                columns.dates.add(name)
        else:
            columns.complaints[name] = f"The target: column {name!r} {reading.complaint}"
    return columns


def _number_events(
    name: str, column: Labels, marks: list[str]
) -> list[tuple[Event | Remark, list[str]]]:
    converted = [repr(name)] if column.textual else []
    return [(Remark.NUMBERS, converted), (Remark.GAP_MARKS, [*map(repr, marks)])]


def read_like(
    frame: Frame,
    names: Mapping[str, str],
    levels: Mapping[str, Levels],
    types: Mapping[str, ColumnType],
    bare: Collection[str],
    log: Log,
    strict: bool,
) -> Variables:
    """Read the frame's columns as the target's were read. `names` maps those to its own.

    A `bare` variable must be declared alike in both. `strict` refuses a new level.
    """
    values, others = _numeric_columns(frame, names)
    if any(levels[name] is not None for name in names):
        values = np.require(values, requirements="W")
    for j, (name, spelling) in enumerate(names.items()):
        known = levels[name]
        if known is None and name not in others:
            continue
        opening = f"{sentence(frame.where)}: column {spelling!r}"
        column = read_labels(frame.column(spelling))
        if known is not None:
            column, marks = without_gap_marks(column, known or types[name].declared_levels)
            if not known:
                values[:, j] = np.where(column.codes < 0, np.nan, column.codes)
                continue
            log.add(Remark.GAP_MARKS, frame.where, map(repr, marks))
            if name not in others and column.labels and name in bare:
                raise HIWError(
                    f"{opening} holds numbers, but is a factor in the target ({quoted(known, 3)}). "
                    "Give it the same coding and type in both."
                )
            values[:, j] = level_places(column, known, spelling, frame.where, log, strict)
            continue
        if column.dates:
            raise HIWError(
                f"{opening} holds dates or durations, but is a number in the target. Convert it to "
                "the target's unit, as with .dt.days."
            )
        reading = read_numbers(column)
        if column.labels and (reading.wordy or (column.declared and name in bare)):
            detail = reading.complaint or "is a category. Give it the same type in both."
            raise HIWError(f"{opening} is a number in the target, but here a factor: it {detail}")
        if reading.numbers is None:
            raise HIWError(f"{opening} {reading.complaint}")
        values[:, j] = reading.numbers
        for event, items in _number_events(spelling, column, reading.gap_marks):
            log.add(event, frame.where, items)
    places = {name: j for j, name in enumerate(names)}
    columns = {name: frame.column(spelling) for name, spelling in names.items() if name in types}
    return Variables(values, places, levels, frame.where, columns, types)
