"""Looks for values that stand for a gap, or for another label, and would be fitted as they are."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.codes import UNKNOWN_CODES, is_gap_mark, means_unknown
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.factors import Factor
from hiwreg.design.formula.variables import Variables
from hiwreg.design.frames.names import folded
from hiwreg.design.frames.summaries import ColumnSummary
from hiwreg.design.frames.values import read_labels
from hiwreg.design.log import Event, Log
from hiwreg.errors import HIWError, quoted

#: A code for unknown is at least this far from a column's other values, as 9 is from 1 to 5.
_LEAST_GAP = 4


def check_unknown_codes(
    table: Variables, summary: ColumnSummary, design: Design, log: Log, told: Collection[str] = ()
) -> None:
    """Names each number such as 9 or −999 that stands apart, but not in a column already `told`."""
    names = list(table.places)
    ends = np.isin(summary.low, UNKNOWN_CODES) | np.isin(summary.high, UNKNOWN_CODES)
    for name in (names[j] for j in np.flatnonzero(ends) if names[j] not in told):
        if table.levels[name] is not None:
            continue
        values = table.values[:, table.places[name]]
        others = values[~np.isnan(values) & ~np.isin(values, UNKNOWN_CODES)]
        uses = [factor for factor in design.all_factors if name in factor.atom.names]
        for code in _codes_apart(values, others):
            if not all(abs(code) in _constants(factor) for factor in uses):
                rest = f"{others.min():.4g} to {others.max():.4g}"
                log.add(Event.UNKNOWN_CODE, table.where, [f"{code:g} in {name!r} (beside {rest})"])


def _codes_apart(values: Vector, others: Vector) -> Iterator[float]:
    """The codes that are further from the `others` than these are wide, or alone negative."""
    if not len(others) or not (width := np.ptp(others)):
        return
    codes, counts = np.unique(values[np.isin(values, UNKNOWN_CODES)], return_counts=True)
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        gap = max(code - others.max(), others.min() - code)
        # The tail of a small count can reach 9, but is then no commoner there than before.
        is_tail = (
            code == 9
            and width > 1
            and count <= min((others == others.max()).sum(), 2)
            and others.min() == 0
        )
        if (gap >= max(width, _LEAST_GAP) and not is_tail) or code < 0 <= others.min():
            yield code


def _constants(factor: Factor) -> list[object]:
    """The numbers, without their signs, and the texts that a call spells out."""
    nodes = factor.atom.tree.walk() if factor.atom.tree else ()
    return [node.value for node in nodes if node.kind == "constant"]


def check_gap_marks(design: Design, where: str, log: Log) -> None:
    """A word such as 'Unknown' may be meant as a level, but not as the reference or an outcome."""
    for factor in design.all_factors:
        if factor.plain:
            continue
        is_response = factor is design.response
        is_contrast = factor.levels and not any(factor is each for each in design.strata)
        reference = None
        if factor.levels and is_contrast and isinstance(factor.contrasts, int):
            reference = factor.levels[factor.contrasts]
        for name in factor.atom.names:
            labels = design.types[name].levels if factor.atom.code else factor.levels or ()
            is_graded = "+" in labels or "++" in labels
            marks = (
                label
                for label in labels
                if means_unknown(label)
                and (
                    (is_gap_mark(label) and not is_graded)
                    or is_response
                    or (label == reference and not is_graded)
                )
                and label not in _constants(factor)
            )
            log.add(Event.GAP_AS_LEVEL, where, (f"{label!r} of {name!r}" for label in marks))


def check_cases(design: Design, table: Variables, context: Context, log: Log) -> None:
    """Names the labels that differ only by case, where a call treats them differently.

    In a covariate, those of up to two letters are passed over, since 'Aa' and 'aa' are genotypes.
    """
    for factor in design.all_factors:
        for name in factor.atom.names if factor.atom.code else ():
            groups: dict[str, list[str]] = {}
            for label in design.types[name].levels:
                if len(label) > 2 or factor is design.response:
                    groups.setdefault(folded(label), []).append(label)
            for alike in (group for group in groups.values() if len(group) > 1):
                if _tells_apart(factor, name, alike, table, context):
                    log.add(Event.ALIKE, table.where, [f"{quoted(alike)} of {name!r}"])


def _tells_apart(
    factor: Factor, name: str, labels: list[str], table: Variables, context: Context
) -> bool:
    """Whether the call's values change once these labels of a column are all spelt as the first."""
    column = pd.Series(read_labels(table.columns[name]).as_factor()).astype(object)
    merged = replace(
        table, columns={**table.columns, name: column.mask(column.isin(labels), labels[0])}
    )
    with suppress(HIWError):
        before, after = (factor.values(rows, context, Log(), False) for rows in (table, merged))
        return not np.array_equal(before, after, equal_nan=True)
    return True
