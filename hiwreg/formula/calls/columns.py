"""A frame's columns as a call sees them: each in the type that it has in the target."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.calls.function import Use
from hiwreg.formula.calls.vectors import as_logical, dates, gaps, kind_of, logical
from hiwreg.frames.levels import level_places, level_warnings, respelt
from hiwreg.frames.values import (
    Labels,
    as_declared,
    declared_labels,
    is_plain_number,
    label_of,
    number_of,
    read_labels,
    read_numbers,
    without_gap_marks,
)
from hiwreg.log import Event, Log, Remark, sentence


@dataclass(frozen=True)
class ColumnType:
    #: "numerals" are numbers written as text. "numbered" is a category of numbers.
    kind: Literal[
        "number", "logical", "numerals", "text", "category", "numbered", "date", "duration"
    ]
    #: The target's labels. Text without any takes whatever comes.
    levels: tuple[str, ...] = ()
    ordered: bool = False

    @property
    def declared(self) -> bool:
        return self.kind in ("category", "numbered")

    @property
    def has_labels(self) -> bool:
        return bool(self.levels) and self.kind != "numerals"

    @property
    def declared_levels(self) -> tuple[str, ...]:
        return self.levels if self.declared else ()

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        column = as_declared(column)
        if is_plain_number(column.dtype):
            return cls("logical" if column.dtype.kind == "b" else "number")
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.cat.categories
            levels = tuple(declared_labels(categories.tolist()))
            numbered = is_plain_number(categories.dtype)
            return cls("numbered" if numbered else "category", levels, bool(column.cat.ordered))
        first = column.dropna()[:1].tolist()
        if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
            return cls("duration" if column.dtype.kind == "m" else "date")
        if first and (kind := kind_of(first[0])) in ("date", "duration"):
            return cls("date" if kind == "date" else "duration")
        labels = read_labels(column)
        if labels.dates:
            return cls("text")
        if (reading := read_numbers(labels)).wordy:
            return cls("text", tuple(labels.labels))
        if reading.logical or not labels.textual:
            return cls("logical" if reading.logical else "number")
        return cls("numerals", tuple(labels.labels))


@dataclass
class Reader:
    """Reads columns for one call, by their `Use`.

    "value": in its own type. A level that the target lacks is a gap, or if `strict` an error.
    "open": the same, but text may be new, since the call converts it.
    "match": to be compared with text, so numerals are text too.
    "level": to be made a factor, which looks out for new levels itself.
    "text": for its characters.
    """

    columns: Mapping[str, pd.Series]
    types: Mapping[str, ColumnType]
    where: str
    log: Log
    strict: bool
    #: The text in the call. What it spells out, such as 'NA', is no gap.
    literals: Collection[str] = ()
    #: By column, the gaps that were met; and the columns that were read as numbers.
    missing: dict[str, Mask] = field(default_factory=dict)
    numeric: set[str] = field(default_factory=set)

    def read(self, name: str, use: Use) -> pd.Series:
        kind = self.types[name].kind
        column = self.columns[name]
        if kind in ("number", "logical") or (kind == "numerals" and use in ("value", "open")):
            values = self._numbers(name, column)
            if kind == "logical" and use in ("match", "text"):
                values = as_logical(logical(values))
        elif kind in ("date", "duration"):
            values = self._times(name, column)
        else:
            values = self._words(name, column, use)
        self.missing[name] = self.missing.get(name, np.False_) | gaps(values)
        return values

    def _opening(self, name: str) -> str:
        return f"{sentence(self.where)}: column {name!r}"

    def _numbers(self, name: str, column: pd.Series) -> pd.Series:
        self.numeric.add(name)
        if not is_plain_number(column.dtype):
            labels = read_labels(column)
            reading = read_numbers(labels)
            if reading.numbers is None:
                raise HIWError(f"{self._opening(name)} {reading.complaint}")
            self.log.add(Remark.NUMBERS, self.where, [repr(name)] if labels.textual else [])
            self.log.add(Remark.GAP_MARKS, self.where, map(repr, reading.gap_marks))
            return pd.Series(reading.numbers)
        values = column.astype("float64").to_numpy(copy=True)
        if column.dtype.kind in "iu" and (np.abs(values) >= 2**53).any():
            whole = column.astype("Int64" if column.dtype.kind == "i" else "UInt64")
            return whole.reset_index(drop=True)  # codes that floats would merge
        if column.dtype.kind == "f" and (size := getattr(column.dtype, "itemsize", 8)) < 8:
            # The decimal that it prints as, so that a float32 0.1 equals 0.1.
            distinct, places = np.unique(values.astype(f"f{size}"), return_inverse=True)
            values = distinct.astype(str).astype(float)[places]
        return pd.Series(values)

    def _times(self, name: str, column: pd.Series) -> pd.Series:
        kind = self.types[name].kind
        column = column.reset_index(drop=True)
        if isinstance(column.dtype, pd.PeriodDtype):
            return column.dt.to_timestamp()
        if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and kind_of(column) == kind:
            return column.copy()
        if is_plain_number(column.dtype) and column.notna().any():
            raise HIWError(
                f"{self._opening(name)} holds numbers, but the target's is a {kind}. Convert it."
            )
        labels = without_gap_marks(read_labels(column))[0]
        values = column.astype(object).where(labels.codes >= 0, None)
        try:
            if kind == "duration":
                return pd.to_timedelta(values)
            return dates(values) if labels.textual else pd.to_datetime(values)
        except (ValueError, TypeError) as error:
            raise HIWError(
                f"{self._opening(name)} is a {kind} in the target, but cannot be read as one "
                f"here: {error}. Convert it beforehand."
            ) from None

    def _words(self, name: str, column: pd.Series, use: Use) -> pd.Series:
        column_type = self.types[name]
        labels = read_labels(column)
        kept = {*self.literals, *column_type.declared_levels}
        labels, marks = without_gap_marks(labels, kept)
        self.log.add(Remark.GAP_MARKS, self.where, map(repr, marks))
        if labels.padded:
            self.log.add(Event.PADDED, self.where, dict(level_warnings(labels, name))[Event.PADDED])
        closed = use in ("value", "match") or (column_type.declared and use == "open")
        if closed and column_type.has_labels:
            levels = (
                column_type.levels
                if column_type.declared
                else _without_marks(column_type.levels, kept)
            )
            places = level_places(labels, levels, name, self.where, self.log, self.strict)
            labels = Labels(np.nan_to_num(places, nan=-1).astype(int), list(levels))
        else:
            labels = self._open(name, labels, use)
        factor = pd.Series(labels.as_factor())
        if column_type.declared and use != "text":
            return factor.cat.as_ordered() if column_type.ordered else factor
        return factor.astype(object)

    def _open(self, name: str, column: Labels, use: Use) -> Labels:
        """The target's levels, and then any others."""
        column_type = self.types[name]
        labels = respelt(column, column_type.levels, self.where, self.log)
        unmatched = set(labels).difference(column_type.levels)
        if unmatched and use == "text" and not column.textual and not column_type.declared:
            raise HIWError(
                f"{self._opening(name)} holds numbers ({quoted(sorted(unmatched), 3)}), but is "
                "text in the target. Read it as text, which keeps its zeros."
            )
        if column_type.kind == "numerals" and use == "level":
            labels = _plainly(labels, column_type.levels)
        levels = list(dict.fromkeys([*column_type.declared_levels, *labels]))
        place = {level: i for i, level in enumerate(levels)}
        codes = np.array([*(place[label] for label in labels), -1])[column.codes]
        return replace(column, codes=codes, labels=levels)


def _without_marks(levels: tuple[str, ...], kept: Collection[str]) -> list[str]:
    return without_gap_marks(Labels(np.arange(0), list(levels)), kept)[0].labels


def _plainly(labels: list[str], levels: tuple[str, ...]) -> list[str]:
    """'01' and '1.50' name the levels 1 and 1.5, unless that would merge two of the target's."""

    def plain(label: str) -> str:
        number = number_of(label)
        return label_of(number) if abs(number) < 2**53 else label

    names = {level: plain(level) for level in levels}
    if len(taken := set(names.values())) < len(names):
        return labels
    return [names.get(label, f"{label} (new)" if label in taken else label) for label in labels]
