"""Looks for values that stand for a gap, or for another label, and would be fitted as they are."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.codes import UNKNOWN_CODES, is_gap_mark, is_unknown_code, means_unknown
from hiwreg.errors import HIWError, counted, quoted
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.tokens import as_written
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.formula.variables import Variables
from hiwreg.frames.gathering import TARGET
from hiwreg.frames.names import folded
from hiwreg.frames.summaries import ColumnSummary
from hiwreg.frames.values import read_labels
from hiwreg.log import Event, Log
from hiwreg.study.target import Target

#: A code for unknown is at least this far from a column's other values, as 9 is from 1 to 5.
_LEAST_GAP = 4
#: In one row, it is plainly a code if it is this many times as far from them as they are wide.
_PLAIN_GAP = 3
#: At most this share of a column's values are wild. They are this many times as far from its median
#: as all the others, in any frame; or the second factor, if no source has the column.
_MOST_WILD = 0.05
_WILD_GAPS = (3.5, 10.0)
_FEWEST_DISTINCT = 10


class UnknownCode(NamedTuple):
    """A number that seems to stand for a gap."""

    name: str
    code: float
    description: str


def plain_codes(
    table: Variables, summary: ColumnSummary, target: Target, others: Matrix, log: Log
) -> Iterator[UnknownCode]:
    """Each number such as 9 or −999 that is plainly no value. One that may be gets a warning.

    `others` are the other frames' rows, or their extremes, in the order of the target's variables.
    A value like any of theirs is no code.
    """
    names, design = list(table.places), target.design
    ends = is_unknown_code(summary.low) | is_unknown_code(summary.high)
    ends |= ((summary.low == 0) | (summary.low == 1)) & (summary.high % 1 == 0) & (summary.high > 5)
    ends |= (summary.low < 0) & (summary.low % 1 == 0)
    for name in (names[j] for j in np.flatnonzero(ends).tolist()):
        if table.levels[name] is not None or (name in design.as_is and table.where == TARGET):
            continue
        values = table.values[:, table.places[name]]
        candidates = [*UNKNOWN_CODES, *_other_candidates(values)]
        rest = np.r_[values[~np.isin(values, candidates)], others[:, target.table.places[name]]]
        codes = [c for c in candidates if c < 0 or c in UNKNOWN_CODES]
        rest = rest[~np.isnan(rest) & ~np.isin(rest, codes)]
        for code, is_plain in codes_apart(values[np.isin(values, candidates)], rest):
            if is_named_code(design, name, code):
                continue
            uses = [factor for factor in design.all_factors if name in factor.atom.names]
            text = f"{code:g} in {name!r} (beside {rest.min():.4g} to {rest.max():.4g})"
            # A factor gives it a level of its own, which biases nothing.
            if is_plain and any(name not in f.atom.labelled for f in uses):
                yield UnknownCode(name, code, text)
            else:
                log.add(Event.UNKNOWN_CODE, table.where, [text])


def is_named_code(design: Design, name: str, code: float) -> bool:
    """Whether each term of a variable spells this code out, and so deals with it."""
    uses = (factor for factor in design.all_factors if name in factor.atom.names)
    return all(abs(code) in _constants(factor) for factor in uses)


def _other_candidates(values: Vector) -> Iterator[float]:
    """Numbers that are no usual code, but that several rows have, far from the column's others.

    One is a 7 beside 0 and 1. Another is a lone negative number, such as −1 among ages.
    """
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    steps = np.diff(codes)
    if len(codes) == 3 and counts[2] > 1 and steps[1] > _LEAST_GAP * steps[0]:
        yield float(codes[2])
    is_negative = len(codes) > 2 and counts[0] > 1 and codes[0] < 0
    if is_negative and codes[1] >= max(steps[1:].sum() / 4, 1):
        yield float(codes[0])


def codes_apart(values: Vector, rest: Vector) -> Iterator[tuple[float, bool]]:
    """The `values` that are further from the `rest` than these are wide, or alone negative.

    Each comes with whether it is plainly a code: a usual one, in several rows or very far off.
    """
    if not len(rest) or not (width := np.ptp(rest)):
        return
    codes, counts = np.unique(values, return_counts=True)
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        gap = max(code - rest.max(), rest.min() - code)
        # The tail of a small count can reach 9, but is then no commoner there than before.
        is_tail = code == 9 and width > 1 and count <= min((rest == rest.max()).sum(), 2)
        is_negative = code < 0 <= rest.min()
        if is_negative or (gap >= max(width, _LEAST_GAP) and not (is_tail and rest.min() == 0)):
            is_clear = count > 1 or gap >= width * (0.5 if is_negative else _PLAIN_GAP)
            yield code, is_clear and (is_negative or code in UNKNOWN_CODES)


def refuse_unknown_codes(target: Target, sources: Matrix, log: Log) -> None:
    """Refuse a code for unknown in the target. `sources` are the extremes of their variables."""
    for found in plain_codes(target.table, target.summary, target, sources, log):
        raise HIWError(
            f"The target has {found.description}, which seems to stand for unknown. Replace it "
            f"with NaN. If it is a value, write I({as_written(found.name)}) in the formula."
        )


def check_odd_values(target: Target, sources: Matrix, log: Log) -> None:
    """Warn of a covariate that is 0 in the target alone, or that has a few wild values there.

    `sources` are the extremes of their variables.
    """
    table, ours, names = target.table, target.summary, list(target.table.places)
    low, high = (f.reduce(sources, initial=np.nan) for f in (np.fmin, np.fmax))
    zeros = (ours.low == 0) & (ours.high == 0) & ((low > 0) | (high < 0))
    reach = np.maximum(ours.high - ours.means, ours.means - ours.low)
    is_like_theirs = ours.high - ours.low <= _WILD_GAPS[0] * (high - low) / 2
    for j in np.flatnonzero(zeros | (reach > 3 * ours.spreads) & ~is_like_theirs).tolist():
        name, values = names[j], table.values[:, j]
        if table.levels[name] is not None or name in target.design.as_is:
            continue
        if name in target.design.response.atom.names:
            continue
        if zeros[j]:
            log.add(
                Event.ZEROS, table.where, [f"{name!r} ({low[j]:.4g} to {high[j]:.4g} in those)"]
            )
        elif len(np.unique(values := values[~np.isnan(values)])) >= _FEWEST_DISTINCT:
            middle = np.median(values)
            distances = np.sort(np.abs(values - middle))[::-1][: 2 + int(_MOST_WILD * len(values))]
            usual = np.fmax(distances[1:], max(high[j] - middle, middle - low[j]))
            if (wild := distances[:-1] > _WILD_GAPS[int(np.isnan(low[j]))] * usual).any():
                rows = counted(int(np.flatnonzero(wild)[-1]) + 1, "row")
                log.add(Event.WILD_COVARIATE, table.where, [f"{name!r} ({rows})"])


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
            found = [f"{label!r} of {name!r}" for label in marks if name not in design.as_is]
            if found and _merges_labels(factor, design):
                raise HIWError(
                    f"The target: {found[0]} seems to stand for a gap, and {factor.atom.label} "
                    "would take it for a value. Replace it with NaN. If it is a value, write "
                    f"I({as_written(name)}) in the formula."
                )
            log.add(Event.GAP_AS_LEVEL, where, found)


def _merges_labels(factor: Factor, design: Design) -> bool:
    """Whether a stray label would count as another value, and not as a level of its own."""
    return factor is design.response or factor.levels is None


def check_cases(design: Design, table: Variables, context: Context, log: Log) -> None:
    """Looks for labels that differ only by case, where a call treats them differently.

    In a covariate, those of up to two letters are passed over, since 'Aa' and 'aa' are genotypes.
    """
    for factor in design.all_factors:
        for name in factor.atom.names if factor.atom.code else ():
            groups: dict[str, list[str]] = {}
            for label in design.types[name].levels:
                if len(label) > 2 or factor is design.response:
                    groups.setdefault(folded(label), []).append(label)
            for alike in (group for group in groups.values() if len(group) > 1):
                is_meant = name in design.as_is or {*alike} <= {*_constants(factor)}
                if is_meant or not _tells_apart(factor, name, alike, table, context):
                    continue
                if _merges_labels(factor, design):
                    raise HIWError(
                        f"The target: {quoted(alike)} of {name!r} differ only by case, and "
                        f"{factor.atom.label} tells them apart. Spell them alike. If they do "
                        f"differ, write I({as_written(name)}) in the formula."
                    )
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
