"""Reads a source's rows, coded with the target's state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.codes import is_unknown_code
from hiwreg.errors import HIWError, counted, quoted, suggestion
from hiwreg.families.base import MIN_ROWS
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import refuse_infinity
from hiwreg.formula.variables import Variables, read_like
from hiwreg.frames.gathering import Frame
from hiwreg.frames.levels import respelt
from hiwreg.frames.names import match_columns
from hiwreg.frames.summaries import ColumnSummary, usual_ranges
from hiwreg.frames.values import read_labels, without_gap_marks
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.domain import Domain
from hiwreg.log import Event, Log, Remark, sentence
from hiwreg.options import Options
from hiwreg.published.tables import has_estimates
from hiwreg.study.checks.comparability import miscoded_columns, other_outcome_codes
from hiwreg.study.checks.outcomes import check_lost_rows, check_time_at_risk
from hiwreg.study.checks.stray_values import plain_codes
from hiwreg.study.error_model import are_sampling_weights
from hiwreg.study.response import check_offset, read_response, source_strata
from hiwreg.study.sampling import Sampling
from hiwreg.study.source_columns import UntakenLevels, observed_columns
from hiwreg.study.target import Target

NO_ROWS = Domain(x=np.zeros((0, 0)), y=np.zeros(0), observed=np.arange(0))


@dataclass(frozen=True, kw_only=True)
class SourceRisks:
    """What a fit's figures could tell about single rows of one source."""

    #: Its cross-products would give a row away.
    is_disclosive: bool
    #: Some estimate of its own rests on under five of its rows or events.
    has_rare_figures: bool
    #: By column and then by reference level: its rows that differ from the commonest, up to five.
    unusual_rows: Index


@dataclass(frozen=True, kw_only=True)
class Source:
    #: Its `x` has NaN for a gap, and no column if the source cannot be used.
    domain: Domain
    #: The frame's rows, and those that are in the domain.
    index: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    rows: Mask = field(default_factory=lambda: np.zeros(0, bool))
    #: The domain's columns that its other slopes are adjusted for, and of which it says nothing.
    adjusted: Index = field(default_factory=lambda: np.arange(0))
    #: For each of the target's variables, or NaN: its least and greatest value, of which a number
    #: such as 9 or 99 is neither; and the ends of its usual range.
    ranges: Matrix | None = None
    #: Its columns that gave a smooth term knots, with a gap for each value that proved unusable.
    mended: Mapping[str, Vector] = field(default_factory=dict)
    #: If it lacks the response: the error to raise if every source does.
    lack_of_response: str = ""
    #: Where several studies share it: the domain as the estimator has reduced it, and its risks.
    reduced: Domain | None = None
    risks: SourceRisks | None = None

    def left_out(self) -> Self:
        """The source with no column, so that it is listed and not used."""
        domain = replace(self.domain, x=self.domain.x[:, :0], observed=np.arange(0))
        return replace(self, domain=domain, adjusted=np.arange(0))

    def without_rows(self, removed: Mask) -> Self:
        """The source without these rows of its domain. It is left out if too little remains."""
        rows = self.rows.copy()
        rows[rows] = ~removed
        source = replace(self, domain=self.domain.take(~removed), rows=rows)
        return source.left_out() if why_unusable(source.domain) else source


def read_source(
    frame: Frame,
    frames: Sequence[Frame],
    target: Target,
    options: Options,
    sampling: Sampling,
    context: Context,
    log: Log,
) -> Source:
    """The source of this frame, which is one of all the sources' `frames`."""
    design, where = target.design, frame.where
    names, extra = match_columns(frame.positions, design.levels, design.unused, where, log)
    for name in design.response.atom.names:
        if name not in names:
            return _without_response(frame, name, extra, log)
    if any(name not in names for name in design.covariates):  # which an extra one may stand for
        log.add(Remark.EXTRA, where, map(repr, extra))
    table, summary = _variables(frame, names, target, log)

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
    miscoding = check_lost_rows(design, table, absent, dict.fromkeys(needed), context, log)
    rows = ~absent & ~sampled.weightless
    table = table if rows.all() else table.take(rows)
    labels = {n: frame.column(names[n]).iloc[rows] for n in design.discrete if n in names}
    untaken = UntakenLevels.of(table, labels, target, context, log)
    rows[rows] = ~untaken.rows
    table = table.take(~untaken.rows) if untaken.rows.any() else table
    response, offset = response.take(rows), offset[rows]
    strata, kept = source_strata(design.strata, table, context, log)
    times = response.survival_times(strata, options.control.ties)
    given, groups = sampled.of_rows(rows)
    domain = domain_of(
        design.family,
        response.y,
        offset,
        response.weights(given, options.cov_type),
        times,
        has_intercept=design.is_centred,
        x=np.empty((len(offset), 0)),
        observed=np.arange(0),
        groups=groups,
    )
    source = Source(domain=domain, index=frame.data.index, rows=rows)

    def left_out(reason: str) -> Source:
        log.add(Event.LEFT_OUT, where, [reason])
        return source

    if not has_offsets:
        return left_out("no column for the offset")
    if reason := (miscoding and miscoding.advice) or why_unusable(domain):
        return left_out(reason)
    miscoding = None if times is None else check_time_at_risk(design, times, where, log)
    miscoding = miscoding or check_offset(design, response.y, offset, domain.weights, where, log)
    if reason := miscoding.advice if miscoding else other_outcome_codes(table.columns, target):
        return left_out(reason)

    summary = summary if rows.all() else ColumnSummary.of(table.values)
    unusable = set(untaken.own)
    if len(target.y) >= MIN_ROWS:
        unusable |= miscoded_columns(table, summary, untaken.own, frames, target, log)
    x, observed = observed_columns(table, summary, unusable, target, context, log)
    if not len(observed):
        return left_out("no shared column" + f" (it has {quoted(extra, 2)})" * bool(extra))
    if (gaps := np.isnan(x).any(axis=1)).any():
        log.add(Remark.FILLED, where, [counted(int(gaps.sum()), "row")])
    y = response.y
    if untaken.own and design.is_centred:
        x, observed, adjusted = untaken.with_own_factors(x, observed, target)
        source = replace(source, adjusted=adjusted)
        if design.family.is_least_squares:
            y = untaken.within_levels((y - offset)[:, None])[:, 0] + offset
    if given is not None and are_sampling_weights(given, response, x, options, where, log):
        given = given * given.sum() / (given @ given)  # they sum to Kish's effective size
    weights = response.weights(given, options.cov_type)
    columns = {"x": x, "observed": observed, "groups": groups, "has_intercept": design.is_centred}
    domain = domain_of(design.family, y, offset, weights, times, **columns)
    if target.times is not None and len(kept) < len(design.strata):
        merged = np.zeros(target.times.strata.max() + 1, int)
        merged[target.times.strata] = source_strata(kept, target.table, context, Log())[0]
        domain = replace(domain, target_strata=merged)
    smooth = design.smooth_variables.intersection(names)
    used = {n: np.where(n in unusable, np.nan, table.select([n])[:, 0]) for n in smooth}
    given_gaps = {n: frame.column(names[n]).isna().to_numpy()[rows] for n in smooth}
    mended = {names[n]: v for n, v in used.items() if (np.isnan(v) != given_gaps[n]).any()}
    ranges = _ranges(table, summary, unusable, target)
    return replace(source, domain=domain, ranges=ranges, mended=mended)


def _variables(
    frame: Frame, names: dict[str, str], target: Target, log: Log
) -> tuple[Variables, ColumnSummary]:
    """A source's variables, with a gap for each code for unknown; and their summary."""
    design = target.design
    if design.response.levels is not None and design.response.atom.code is None:
        _check_outcomes(frame, names[design.response.atom.names[0]], design.response.levels)
    table = read_like(frame, names, design.levels, design.types, design.bare, log, strict=False)
    refuse_infinity(table.values, list(names.values()), frame.where)
    summary = ColumnSummary.of(table.values)
    cells: dict[str, Mask] = {}
    for name, code, description in plain_codes(table, summary, target, target.table.values, log):
        cells[name] = cells.get(name, np.False_) | (table.select([name])[:, 0] == code)
        log.add(Event.CODES_AS_GAPS, frame.where, [description])
    if not cells:
        return table, summary
    table = table.with_gaps(cells)
    return table, ColumnSummary.of(table.values)


def why_unusable(domain: Domain) -> str:
    """What a source's outcomes lack, if they can tell nothing of any slope."""
    family, outcomes = domain.family, domain.outcomes
    if len(outcomes.y) < 2 or family.observations(outcomes.y, outcomes.weights) < MIN_ROWS:
        return f"too few rows (under {MIN_ROWS})"
    if family.is_constant(outcomes.y, outcomes.offset):
        return family.constant_name
    if outcomes.times is not None and not outcomes.times.compares_rows:
        return "no other row at risk at any event"
    return ""


def _ranges(table: Variables, summary: ColumnSummary, unusable: set[str], target: Target) -> Matrix:
    found = np.vstack([summary.low, summary.high, usual_ranges(table.values)])
    for j in np.flatnonzero(is_unknown_code(found[:2]).any(axis=0)).tolist():
        rest = table.values[~is_unknown_code(table.values[:, j]), j]
        found[:2, j] = [f.reduce(rest, initial=np.nan) for f in (np.fmin, np.fmax)]
    ranges = np.full((4, len(target.table.places)), np.nan)
    ranges[:, [target.table.places[name] for name in table.places]] = found
    ranges[:, [target.table.places[name] for name in unusable]] = np.nan
    return ranges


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
        domain=NO_ROWS,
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
