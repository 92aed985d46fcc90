"""The columns that `weights=` and `groups=` name, read and checked in each frame."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.errors import HIWError, counted, suggestion
from hiwreg.frames.gathering import TARGET, Frame
from hiwreg.frames.names import match_columns
from hiwreg.frames.values import (
    is_plain_number,
    read_labels,
    read_numbers,
    without_gap_marks,
)
from hiwreg.log import Log, sentence


@dataclass(frozen=True)
class Sampling:
    """The names of the columns, where given."""

    weights: str | None = None
    groups: str | None = None

    @classmethod
    def of(cls, weights: Any, groups: Any, target: Frame) -> Sampling:
        for option, name in (("weights", weights), ("groups", groups)):
            if name is not None and not isinstance(name, str | int):
                raise HIWError(
                    f"{option} must be a column's name, not a {type(name).__name__}. Add the "
                    "values to the frame as a column."
                )
            if name is not None and str(name) not in target.positions:
                hint = target.misread_hint() or suggestion(name, target.positions) or " Add it."
                raise HIWError(f"The target has no column {name!r}, which {option}= names.{hint}")
        return cls(*(None if name is None else str(name) for name in (weights, groups)))

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.weights, self.groups) if name is not None]

    def read(self, frame: Frame, others: list[str], log: Log) -> RowSampling:
        """A frame's weights and groups, if it has them. `others` are the target's other columns."""
        if not self.columns:
            return RowSampling(frame.where)
        others = [name for name in others if name not in self.columns]
        names, _ = match_columns(frame.positions, self.columns, others, frame.where, log)
        weights, groups = names.get(self.weights or ""), names.get(self.groups or "")
        return RowSampling(
            frame.where,
            Sampling(weights, groups),
            None if weights is None else read_weights(frame, weights),
            None if groups is None else _read_groups(frame, groups),
        )


@dataclass(frozen=True)
class RowSampling:
    """Each row's weight, with NaN for a gap; and its group's number, with −1 for one."""

    where: str
    names: Sampling = Sampling()
    weights: Vector | None = None
    groups: Index | None = None

    @property
    def weightless(self) -> Mask | np.bool_:
        return np.False_ if self.weights is None else self.weights == 0

    def of_rows(self, rows: Mask) -> tuple[Vector | None, Index | None]:
        """The weights and groups of the rows that are fitted, where a gap is an error.

        A column that is empty throughout is absent, as a source's is in a long frame.
        """
        weights = self._complete(self.weights, rows, "weight")
        return weights, self._complete(self.groups, rows, "group")

    def _complete(self, values: Any, rows: Mask, what: str) -> Any:
        if values is None:
            return None
        gaps = ~(values[rows] >= 0)
        if gaps.all() and self.where != TARGET:
            return None
        if gaps.any():
            name = self.names.weights if what == "weight" else self.names.groups
            raise HIWError(
                f"{sentence(self.where)}: the {what} in column {name!r} is missing in "
                f"{counted(int(gaps.sum()), 'row')}. Fill it in, or drop those rows."
            )
        return values[rows]


def new_weights(frame: Frame, sampling: Sampling) -> Vector | None:
    """The weights of rows to predict, if they have any."""
    return Sampling(sampling.weights).read(frame, [], Log()).weights


def _read_groups(frame: Frame, name: str) -> Index:
    """A blank is no cluster's name. Nor is 'NA' or '?', unless a category has it."""
    column = read_labels(frame.column(name))
    declared = [label for label in column.labels if label and column.declared]
    return without_gap_marks(column, declared)[0].codes


def read_weights(frame: Frame, name: str) -> Vector:
    opening = f"{sentence(frame.where)}: the weights in column {name!r}"
    column = frame.column(name)
    if is_plain_number(column.dtype):
        weights = column.astype("float64").to_numpy()
    elif (weights := read_numbers(read_labels(column)).numbers) is None:
        raise HIWError(f"{opening} are not numbers. Convert them.")
    for bad, what in ((weights < 0, "negative"), (weights > 1e100, "infinite")):
        if bad.any():
            raise HIWError(
                f"{opening} are {what} in {counted(int(bad.sum()), 'row')}. Correct them, or give "
                "those rows weight 0."
            )
    return np.asarray(weights)
