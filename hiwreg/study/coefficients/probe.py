"""Rows on which a source's terms and the target's columns are computed, to compare them."""

import zlib
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Vector
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.formula.variables import Variables
from hiwreg.frames.values import read_labels
from hiwreg.study.target import Target


class ProbeRows:
    """The target's rows, and then many with its values in new combinations.

    Those fill the cells that a small target leaves empty. Variables that share a call stay
    together, so that the call is defined in every row. Another row's value stands in for a gap.
    A variable that was read from all the frames takes their values too.
    A number that is constant in the target is varied, so that a source's slope on it is matched.
    """

    def __init__(self, target: Target, terms: int) -> None:
        self._target = target.table
        self._all_frames = target.all_frames
        self._added = 200 + 10 * terms
        self.size = len(target.y) + self._added
        calls = (factor.atom.names for factor in target.design.all_factors if factor.atom.code)
        self._partners = {name: group for group in joined(calls) for name in group}
        self._logical = {f.atom.label for f in target.design.factors if f.logical}
        self._rows: dict[str, Index] = {}
        self._gaps = {name: target.gaps.get(repr(name), np.False_) for name in target.table.places}
        for atom in (factor.atom for factor in target.design.factors):
            for name in atom.names if atom.label in target.gaps else ():
                self._gaps[name] = self._gaps[name] | target.gaps[atom.label]

    def table(self, names: Collection[str]) -> Variables:
        """The probe's rows of these variables, each of which a call can read."""
        places = {name: j for j, name in enumerate(names)}
        values = np.empty((self.size, len(places)), order="F")
        columns = {}
        types = {}
        for name, j in places.items():
            target = self._table([name, *self._partners.get(name, ())])
            rows = self._drawn(name)
            values[:, j] = target.values[rows, target.places[name]]
            if self._is_constant_number(name, values[:, j]):
                rng = np.random.default_rng(zlib.crc32(name.encode(errors="replace")))
                step = max(abs(values[0, j]), 1.0)
                values[-self._added :, j] += step * rng.integers(5, size=self._added)
                if name in self._logical:
                    values[:, j] %= 2
                columns[name], types[name] = pd.Series(values[:, j]), ColumnType("number")
            elif name in target.columns:
                columns[name], types[name] = target.columns[name].iloc[rows], target.types[name]
            elif levels := target.levels[name]:
                columns[name] = pd.Series(np.array(levels, object)[values[:, j].astype(int)])
                types[name] = ColumnType.of(columns[name])
            else:
                columns[name] = pd.Series(values[:, j])
                types[name] = ColumnType("number")
        return replace(self._target, values=values, places=places, columns=columns, types=types)

    def _table(self, names: Collection[str]) -> Variables:
        frames = self._all_frames
        return frames if frames and frames.places.keys() >= set(names) else self._target

    def _is_constant_number(self, name: str, values: Vector) -> bool:
        """Whether a column has one value, and is free to take another: no label, in no call."""
        is_free = self._target.levels[name] is None and name not in self._partners
        return is_free and bool(values.min() == values.max())

    def _drawn(self, name: str) -> Index:
        """Each distinct value is as likely as any other. The draws depend only on the name."""
        if name not in self._rows:
            group = sorted(self._partners.get(name, [name]))
            target = self._table(group)
            values = [
                read_labels(target.columns[n]).codes
                if target.levels[n] == ()
                else target.select([n])[:, 0]
                for n in group
            ]
            rows = np.arange(len(target.values))
            own = len(self._target.values)
            gaps = ~target.complete(group)
            gaps[:own] = reduce(or_, (self._gaps[n] for n in group), np.zeros(own, bool))
            if not gaps.all():
                rows[gaps] = np.resize(rows[~gaps], gaps.sum())
            distinct = rows[np.unique(np.column_stack(values)[rows], axis=0, return_index=True)[1]]
            rng = np.random.default_rng(zlib.crc32(group[0].encode(errors="replace")))
            rows = np.r_[rows[:own], rng.choice(distinct, self._added)]
            self._rows.update((partner, rows) for partner in group)
        return self._rows[name]


def joined(sets: Iterable[Iterable[str]]) -> list[frozenset[str]]:
    """The sets, with any that overlap merged into one."""
    groups: dict[str, frozenset[str]] = {}
    for names in map(frozenset, sets):
        union = names.union(*(groups.get(name, ()) for name in names))
        groups |= dict.fromkeys(union, union)
    return sorted(set(groups.values()), key=sorted)
