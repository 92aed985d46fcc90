"""Rows on which a source's terms and the target's columns are computed, to compare them."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.arrays import Index
from hiwreg.design.formula.calls.columns import ColumnType
from hiwreg.design.formula.variables import Table
from hiwreg.design.frames.values import read_labels
from hiwreg.design.target import Target


class Probe:
    """The target's rows, and then many with its values in new combinations.

    Those fill the cells that a small target leaves empty. Variables that share a call stay
    together, so that the call is defined in every row.
    """

    def __init__(self, target: Target, terms: int) -> None:
        self._table, self._added = target.table, 200 + 10 * terms
        self.size = len(target.y) + self._added
        calls = (factor.atom.names for factor in target.design.all_factors if factor.atom.code)
        self._partners = {name: group for group in joined(calls) for name in group}
        self._rows: dict[str, Index] = {}

    def table(self, names: Collection[str]) -> Table:
        """Of these variables, each of which a call can read."""
        own, places = self._table, {name: j for j, name in enumerate(names)}
        values = np.empty((self.size, len(places)), order="F")
        columns, types = {}, {}
        for name, j in places.items():
            rows = self._drawn(name)
            values[:, j] = own.values[rows, own.places[name]]
            if name in own.columns:
                columns[name], types[name] = own.columns[name].iloc[rows], own.types[name]
            elif levels := own.levels[name]:
                columns[name] = pd.Series(np.array(levels, object)[values[:, j].astype(int)])
                types[name] = ColumnType.of(columns[name])
            else:
                columns[name], types[name] = pd.Series(values[:, j]), ColumnType("number")
        return replace(own, values=values, places=places, columns=columns, types=types)

    def _drawn(self, name: str) -> Index:
        """Each distinct value is as likely as any other. The draws depend only on the name."""
        if name not in self._rows:
            own, group = self._table, sorted(self._partners.get(name, [name]))
            values = [
                read_labels(own.columns[n]).codes if own.levels[n] == () else own.select([n])[:, 0]
                for n in group
            ]
            distinct = np.unique(np.column_stack(values), axis=0, return_index=True)[1]
            rng = np.random.default_rng(zlib.crc32(group[0].encode(errors="replace")))
            rows = np.r_[np.arange(len(own.values)), rng.choice(distinct, self._added)]
            self._rows.update((partner, rows) for partner in group)
        return self._rows[name]


def joined(sets: Iterable[Iterable[str]]) -> list[frozenset[str]]:
    """The unions of those that overlap."""
    groups: dict[str, frozenset[str]] = {}
    for names in map(frozenset, sets):
        union = names.union(*(groups.get(name, ()) for name in names))
        groups |= dict.fromkeys(union, union)
    return sorted(set(groups.values()), key=sorted)
