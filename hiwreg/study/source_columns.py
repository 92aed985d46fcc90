"""The design columns that a source observes, once what cannot be used of it is set aside."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix
from hiwreg.codes import are_other_codes, code_counts
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.formula.variables import Variables
from hiwreg.frames.summaries import ColumnSummary
from hiwreg.frames.values import Labels, read_labels, without_gap_marks
from hiwreg.log import Event, Log, Remark
from hiwreg.study.target import Target

#: A column that is mostly gaps is filled by a regression on the rows that have it. On fewer than
#: this, that is worse than the projection of an absent column.
_FEWEST_VALUES = 30


@dataclass(frozen=True)
class UntakenLevels:
    """A source's rows at levels that the design does not have. They are never filled as gaps."""

    #: The rows to leave out, as most of their factor's rows are at the design's levels.
    rows: Mask
    #: The other variables, such as a site's own clinics, with each row's level.
    own: Mapping[str, Index]

    @classmethod
    def of(
        cls,
        table: Variables,
        columns: Mapping[str, pd.Series],
        target: Target,
        context: Context,
        log: Log,
    ) -> Self:
        """Those of a table, whose `columns` of labels are given as the frame has them."""
        design, rows = target.design, np.zeros(len(table.values), bool)
        own: dict[str, Index] = {}
        for factor in design.factors if design.discrete else design.compound_factors:
            names = factor.atom.names
            labelled = [name for name in names if name in design.discrete]
            if not (factor.levels or labelled) or not all(name in table.places for name in names):
                continue
            if not (untaken := np.isnan(factor.values(table, context, Log(), False)[:, 0])).any():
                continue
            labels = {name: _labels(columns[name], design, name) for name in labelled}
            present = table.complete(name for name in names if name not in labels)
            present &= np.all([each.codes >= 0 for each in labels.values()], axis=0)
            untaken &= present
            is_own = 2 * untaken.sum() > present.sum() and bool(labels)
            is_own = is_own or any(
                are_other_codes(
                    *(code_counts(t.select([name])[:, 0]) for t in (table, target.table))
                )
                for name in labels
                if table.levels[name] is None
            )
            for name, each in labels.items():
                found = (each.labels[code] for code in np.unique(each.codes[untaken]))
                event = Event.OWN_LEVELS if is_own else Event.NEW_LEVELS
                log.add(event, table.where, (f"{label!r} of {name!r}" for label in found))
            if is_own:
                own |= {name: each.codes for name, each in labels.items()}
            elif untaken.any():
                rows |= untaken
                log.add(Remark.NO_LEVEL, table.where, [] if labels else [factor.atom.label])
        return cls(rows, {name: codes[~rows] for name, codes in own.items()})

    def within_levels(self, values: Matrix) -> Matrix:
        """The columns with one mean at each of the source's own levels, which adjusts for those."""
        frame = pd.DataFrame(values)
        return (frame - frame.groupby([*self.own.values()]).transform("mean") + frame.mean()).values

    def with_own_factors(
        self, x: Matrix, observed: Index, target: Target
    ) -> tuple[Matrix, Index, Index]:
        """The adjusted design and its places; and the places of the factors that were adjusted for.

        Their columns are constant. If they were absent, the other slopes would be taken to hold
        their effects. A product with one of them is absent.
        """
        design = target.design
        spans = (
            span
            for block, span in design.spans
            if all(name in self.own for i, _ in block for name in design.factors[i].atom.names)
        )
        adjusted = np.array([j for span in spans for j in span], int)
        means = np.nan_to_num(pd.DataFrame(target.x[:, adjusted]).mean().to_numpy(float))
        order = np.argsort(places := np.r_[observed, adjusted])
        x = np.c_[self.within_levels(x), np.tile(means, (len(x), 1))]
        return x[:, order], places[order], adjusted


def _labels(column: pd.Series, design: Design, name: str) -> Labels:
    known = design.levels[name] or (
        design.types[name].declared_levels if name in design.types else ()
    )
    return without_gap_marks(read_labels(column), known)[0]


def observed_columns(
    table: Variables,
    summary: ColumnSummary,
    unusable: Collection[str],
    target: Target,
    context: Context,
    log: Log,
) -> tuple[Matrix, Index]:
    """The source's design with NaN for a gap, and the places of its columns among the target's."""
    design = target.design
    variables = _measured_variables(table, summary, unusable, target, log)
    x, observed = design.matrix(table, variables, context, log, False)
    if (empty := _is_empty((~np.isnan(x)).sum(axis=0), len(x))).any():
        log.add(Remark.MOSTLY_EMPTY, table.where, (repr(design.names[j]) for j in observed[empty]))
        return x[:, ~empty], observed[~empty]
    return x, observed


def _is_empty(counts: Index, rows: int) -> Mask:
    return counts < min(_FEWEST_VALUES, rows / 2)


def _measured_variables(
    table: Variables, summary: ColumnSummary, unusable: Collection[str], target: Target, log: Log
) -> set[str]:
    """The variables that the source measured.

    A constant that the target never has, such as 0 for cholesterol, stands for "not measured".
    """
    names = list(table.places)
    usable = np.array([name not in unusable for name in names], bool)
    absent = _is_empty(summary.counts, len(table.values)) & usable
    flat = np.flatnonzero((summary.low == summary.high) & ~absent & usable)
    constant = np.array([j for j in flat.tolist() if table.levels[names[j]] != ()], int)
    log.add(Remark.MOSTLY_EMPTY, table.where, (repr(names[j]) for j in np.flatnonzero(absent)))
    in_target = target.table.select(names[j] for j in constant)
    low, high = np.fmin.reduce(in_target, initial=np.nan), np.fmax.reduce(in_target, initial=np.nan)
    log.add(Remark.CONSTANT, table.where, (repr(names[j]) for j in constant[low < high]))
    absent[constant] = ~(in_target == summary.low[constant]).any(axis=0)
    for j in constant.tolist():  # a level is a measurement, whether or not the target has it
        absent[j] &= table.levels[names[j]] is None
    return {names[j] for j in np.flatnonzero(usable & ~absent).tolist()}
