"""Which terms each source observes, coded with the target's state."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Vector
from hiwreg.design.checks.comparability import check_columns
from hiwreg.design.checks.outcomes import check_lost_rows, check_time_at_risk
from hiwreg.design.checks.repeats import repeats_target
from hiwreg.design.checks.stray_values import check_unknown_codes
from hiwreg.design.error_model import are_sampling_weights
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.design import refuse_infinity
from hiwreg.design.formula.variables import Variables, read_like
from hiwreg.design.frames.gathering import Frame
from hiwreg.design.frames.levels import respelt
from hiwreg.design.frames.names import match_columns
from hiwreg.design.frames.summaries import ColumnSummary
from hiwreg.design.frames.values import read_labels, without_gap_marks
from hiwreg.design.log import Event, Log, Remark, sentence
from hiwreg.design.published.tables import has_estimates
from hiwreg.design.response import check_offset, read_response, source_strata
from hiwreg.design.sampling import Sampling
from hiwreg.design.target import Target
from hiwreg.errors import HIWError, counted, quoted, suggestion
from hiwreg.families.base import MIN_ROWS
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options


@dataclass(frozen=True, kw_only=True)
class Source:
    #: Its `x` has NaN for a gap, and no column if the source cannot be used.
    domain: Domain
    #: The frame's rows, and those with a response and a weight above 0.
    index: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    rows: Mask = field(default_factory=lambda: np.zeros(0, bool))
    #: If it lacks the response: the error to raise if every source does.
    lack_of_response: str = ""


def read_source(
    frame: Frame, target: Target, options: Options, sampling: Sampling, context: Context, log: Log
) -> Source:
    design = target.design
    where = frame.where
    names, extra = match_columns(frame.positions, design.levels, design.unused, where, log)
    for name in design.response.atom.names:
        if name not in names:
            return _without_response(frame, name, extra, log)
    if any(name not in names for name in design.covariates):  # which an extra one may stand for
        log.add(Remark.EXTRA, where, map(repr, extra))
    if design.response.levels is not None and design.response.atom.code is None:
        _check_outcomes(frame, names[design.response.atom.names[0]], design.response.levels)
    table = read_like(frame, names, design.levels, design.types, design.bare, log, strict=False)
    refuse_infinity(table.values, list(names.values()), where)

    sampled = sampling.read(frame, [*design.levels, *design.unused], log)
    weighted = sampled.weights is not None and not np.isnan(sampled.weights).all()
    response = read_response(design, table, weighted, context, log)
    if len(response.y) >= MIN_ROWS and np.isnan(response.y).all():
        return _without_response(frame, "", extra, log)
    has_offsets = all(name in names for factor in design.offsets for name in factor.atom.names)
    offset = design.offset(table, context) if has_offsets else np.zeros(len(response.y))
    absent = np.isnan(response.y + offset)
    for event, dropped in ((Remark.NO_RESPONSE, absent), (Remark.WEIGHTLESS, sampled.weightless)):
        log.add(event, where, [f"{dropped.sum():,}"] if dropped.any() else [])
    needed = [n for f in (design.response, *design.offsets) for n in f.atom.names if n in names]
    check_lost_rows(design, table, absent, dict.fromkeys(needed), context, log)
    rows = ~absent & ~sampled.weightless
    if not rows.all():
        table = table.take(rows)
        response = response.take(rows)
        offset = offset[rows]
    y = response.y
    times = response.survival_times(
        source_strata(design, table, context, log), options.control.ties
    )

    def source(weights: Vector | None, **columns: Any) -> Source:
        domain = domain_of(
            design.family, y, offset, weights, times, has_intercept=design.is_centred, **columns
        )
        return Source(domain=domain, index=frame.data.index, rows=rows)

    def left_out(reason: str) -> Source:
        log.add(Event.LEFT_OUT, where, [reason])
        return source(None, x=np.empty((len(y), 0)), observed=np.arange(0))

    if not has_offsets:
        return left_out("no column for the offset")
    if (
        len(y) < 2
        or design.family.observations(y, response.trials, sampled.of_rows(rows)[0]) < MIN_ROWS
    ):
        return left_out(f"too few rows (under {MIN_ROWS})")
    if design.family.is_constant(y, offset):
        return left_out(design.family.constant_name)
    if times is not None and not times.compares_rows:
        return left_out("no other row at risk at any event")
    if times is not None:
        check_time_at_risk(design, times, where, log)
    summary = ColumnSummary.of(table.values)
    variables = _observed_variables(table, summary, target, log)
    x, observed = design.matrix(table, variables, context, log, False)
    gaps = np.isnan(x)
    if (mostly_missing := 2 * gaps.sum(axis=0) > len(y)).any():
        log.add(
            Remark.MOSTLY_EMPTY, where, (repr(design.names[j]) for j in observed[mostly_missing])
        )
        x = x[:, ~mostly_missing]
        gaps = gaps[:, ~mostly_missing]
        observed = observed[~mostly_missing]
    if not len(observed):
        return left_out("no shared column" + f" (it has {quoted(extra, 2)})" * bool(extra))
    if gaps.any():
        log.add(Remark.FILLED, where, [counted(int(gaps.any(axis=1).sum()), "row")])
    if len(target.y) >= MIN_ROWS:
        check_columns(table, summary, target, log)
        if repeats_target(x, y - offset, target, observed):
            log.add(Event.REPEATED, where, ["found"])
    else:
        check_unknown_codes(table, summary, design, log)
    weights, groups = sampled.of_rows(rows)
    if weights is not None and are_sampling_weights(weights, response, x, options, where, log):
        weights = weights * weights.sum() / (weights @ weights)  # they sum to Kish's effective size
    weights = response.weights(weights, options.cov_type)
    check_offset(design, y, offset, weights, where, log)
    return source(weights, x=x, observed=observed, groups=groups)


def _without_response(frame: Frame, name: str, extra: list[str], log: Log) -> Source:
    """A source that lacks the response's column of this `name`, or whose response is empty."""
    lack = f"no column {name!r}, the response" if name else "no value of the response"
    opening = f"{sentence(frame.where)} has {lack}."
    if name and has_estimates(frame):
        raise HIWError(f"{opening} If it is a table of coefficients, give Published(table).")
    if name and name in map(str, frame.data.index.tolist()):
        raise HIWError(f"{opening} It is among its row labels, so transpose it with .T.")
    if name and (hint := frame.misread_hint()):
        raise HIWError(opening + hint)
    hint = suggestion(name, extra) if name else ""
    log.add(Event.LEFT_OUT, frame.where, [lack + f" ({hint.strip()})" * bool(hint)])
    return Source(
        domain=Domain(x=np.zeros((0, 0)), y=np.zeros(0), observed=np.arange(0)),
        index=frame.data.index,
        rows=np.zeros(len(frame.data), bool),
        lack_of_response=f"{opening}{hint} Add it, or drop the source.",
    )


def _check_outcomes(frame: Frame, name: str, levels: tuple[str, ...]) -> None:
    """An outcome that the target lacks is no gap: dropping its rows would bias the rest."""
    column = without_gap_marks(read_labels(frame.column(name)), levels)[0]
    if others := [v for v in respelt(column, levels, frame.where, Log()) if v not in levels]:
        raise HIWError(
            f"{sentence(frame.where)}: the response {name!r} holds {quoted(others)}, but the "
            f"target's outcomes are {quoted(levels)}. Recode it as those."
        )


def _observed_variables(
    table: Variables, summary: ColumnSummary, target: Target, log: Log
) -> set[str]:
    """The variables that the source measured.

    A constant that the target never has, such as 0 for cholesterol, stands for "not measured".
    """
    names = list(table.places)
    mostly_missing = 2 * summary.counts < len(table.values)
    flat = np.flatnonzero((summary.low == summary.high) & ~mostly_missing)
    constant = np.array([j for j in flat.tolist() if table.levels[names[j]] != ()], int)
    log.add(
        Remark.MOSTLY_EMPTY, table.where, (repr(names[j]) for j in np.flatnonzero(mostly_missing))
    )
    in_target = target.table.select(names[j] for j in constant)
    low, high = np.fmin.reduce(in_target, initial=np.nan), np.fmax.reduce(in_target, initial=np.nan)
    log.add(Remark.CONSTANT, table.where, (repr(names[j]) for j in constant[low < high]))
    mostly_missing[constant] = ~(in_target == summary.low[constant]).any(axis=0)
    for j in constant.tolist():  # a level is a measurement, whether or not the target has it
        mostly_missing[j] &= table.levels[names[j]] is None
    return {name for name, absent in zip(names, mostly_missing.tolist(), strict=True) if not absent}
