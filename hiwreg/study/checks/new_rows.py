"""Looks for signs that new rows are in other units or codes than those that a fit was made on.

A prediction gets a warning for each sign. A score is refused if the sign is plain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.codes import UNKNOWN_CODES, CodeCounts
from hiwreg.errors import HIWError, counted
from hiwreg.formula.design import Design, NewRows
from hiwreg.formula.variables import Variables
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Event, Log
from hiwreg.study.checks.comparability import column_codes, describe_other_codes
from hiwreg.study.checks.stray_values import codes_apart, is_named_code
from hiwreg.study.usual_values import UsualValues, usual_follow_up

#: The median of this many values says where a column lies. Fewer may be a few unusual people.
_BATCH = 8
#: A column is plainly in other units if that median is this many widths beyond the usual range, or
#: if all its values are this many times nearer to 0 than that range is. It is doubtful at a third
#: of the distance. A few values are only ever doubtful, at twice these figures.
_DISTANCE = 4.0
_SMALLER = 6.0
#: Beside a usual range that holds 0, many values are doubtful if they span under this share of it.
_NARROW = 0.03
#: Many values are doubtful if over this share of them lie beyond one end of the usual range.
_APART_SHARE = 0.8
#: A code is doubtful if this share of the rows are beyond its usual ones.
_STRAY_SHARE = 0.25
#: Follow-up may be in another unit if it is this many times as long or as short as the target's.
_TIME_RATIO = 5.0


class Doubt(NamedTuple):
    description: str
    is_plain: bool


def check_covariates(usual: UsualValues, design: Design, rows: NewRows, scoring: bool) -> None:
    """Warn of doubtful covariates. If `scoring`, refuse those that are plainly miscoded."""
    log = Log()
    _report(_doubts(usual, design, rows.table, [*rows.table.places]), scoring, log)
    places = {name: j for j, name in enumerate(design.levels)}
    for block, span in design.spans:
        atom = design.factors[block[0][0]].atom
        if len(block) == 1 and atom.function == "bs":
            # Within its knots, B-splines are positive and sum to at most 1.
            x, values = rows.x[:, span], rows.table.select(atom.names)
            extended = (x < -1e-9).any(axis=1) | (x.sum(axis=1) > 1 + 1e-9)
            low, high = (ends[[places[n] for n in atom.names]] for ends in (usual.low, usual.high))
            if count := int((extended & ~((values >= low) & (values <= high)).all(axis=1)).sum()):
                log.add(
                    Event.BEYOND_KNOTS,
                    rows.table.where,
                    [f"{atom.label} ({counted(count, 'row')})"],
                )
    log.close()


def check_response(usual: UsualValues, design: Design, table: Variables, log: Log) -> None:
    """Refuse outcomes in other codes or units."""
    for name, ours in usual.outcome_codes.items():
        theirs = column_codes(table.columns[name])
        counts: CodeCounts = {float(code): rows for code, rows in ours.items()}
        if found := describe_other_codes(design, name, theirs, counts, name in usual.partly_listed):
            raise HIWError(f"The new data has {found}, so its outcomes would be misread.")
    names = [name for name in table.places if name not in usual.outcome_codes]
    doubts = _doubts(usual, design, table, names, has_range=design.family.has_units)
    _report(doubts, True, log)


def check_time_unit(usual: UsualValues, times: SurvivalTimes, log: Log) -> None:
    theirs, ours = usual_follow_up(times), usual.follow_up
    if theirs > _TIME_RATIO * ours or ours > _TIME_RATIO * theirs:
        found = f"a usual follow-up of {theirs:g}, where the target's is {ours:g},"
        log.add(Event.TIME_UNIT, "the new data", [found])


def _report(doubts: Iterator[Doubt], scoring: bool, log: Log) -> None:
    for doubt in doubts:
        if scoring and doubt.is_plain:
            raise HIWError(
                f"The new data has {doubt.description}, so its scores would be wrong. Give it the "
                "fit's units and codes, with NaN for what is unknown."
            )
        log.add(Event.NEW_VALUES, "the new data", [doubt.description])


def _doubts(
    usual: UsualValues, design: Design, table: Variables, names: list[str], has_range: bool = True
) -> Iterator[Doubt]:
    """What is doubtful in these variables. Without `has_range`, any size of value is in order."""
    places = {name: j for j, name in enumerate(design.levels)}
    own = np.array([places[name] for name in names], int)
    x, low, high = table.select(names), usual.low[own], usual.high[own]
    least, greatest = (f.reduce(x, initial=np.nan) for f in (np.fmin, np.fmax))
    is_narrow = greatest - least < _NARROW * (high - low)
    for j in np.flatnonzero((least < low) | (greatest > high) | is_narrow).tolist():
        name, values = names[j], x[~np.isnan(x[:, j]), j]
        if name in design.as_is or name in design.discrete:
            continue
        usually = f"the fit's rows have about {low[j]:g} to {high[j]:g}"
        is_marked = np.isin(values, UNKNOWN_CODES)
        rest = np.r_[values[~is_marked], low[j], high[j]]
        for code, is_code in codes_apart(values[is_marked], rest):
            if not is_named_code(design, name, code):
                may_be_value = 0 < code < 99 and not usual.is_code[own[j]]
                yield Doubt(f"{code:g} in {name!r} ({usually})", is_code and not may_be_value)
            values = values[values != code]
        judge = _other_codes if usual.is_code[own[j]] else _other_units
        if has_range and len(values) and (is_plain := judge(values, low[j], high[j])) is not None:
            ends = f"from {values.min():.4g} to" if np.ptp(values) else "of"
            yield Doubt(f"{name!r} {ends} {values.max():.4g} ({usually})", is_plain)


def _other_codes(values: Vector, low: float, high: float) -> bool | None:
    """None if the codes seem to be the usual ones; and else whether they plainly are not."""
    codes, is_batch = np.unique(values), len(values) >= _BATCH
    strays = float(np.mean((values < low) | (values > high)))
    is_moved = is_batch and len(codes) == high - low + 1 and codes[0] != low
    if strays and is_moved and (len(codes) == 2 or codes[0] + low == 1):
        return len(values) >= 3 * _BATCH and (len(codes) == 2 or strays > _STRAY_SHARE / 2)
    return False if strays > _STRAY_SHARE and (is_batch or high - low == 1) else None


def _other_units(values: Vector, low: float, high: float) -> bool | None:
    """None if the values seem to be in the usual units; and else whether they plainly are not."""
    if not high > low or 1800 < min(low, values.min()) < 2200:  # later years are to be expected
        return None
    is_batch = len(values) >= _BATCH
    distance = np.median(np.maximum(low - values, values - high)) / (high - low)
    if is_batch and (distance > _DISTANCE or 0 < _SMALLER * values.max() < low):
        return bool(values.any())
    if not is_batch:
        return False if distance > 2 * _DISTANCE or 0 < 2 * _SMALLER * values.max() < low else None
    is_narrow = np.abs(values).max() < _NARROW * max(-low, high)
    is_apart = max(np.mean(values < low), np.mean(values > high)) > _APART_SHARE
    has_many = len(np.unique(values)) >= 2 * _BATCH
    return False if distance > _DISTANCE / 3 or (has_many and (is_narrow or is_apart)) else None
