"""Reads the target: its fitted rows under the design, with their response and their errors."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import MIN_ROWS
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.formula.variables import Variables
from hiwreg.frames.gathering import Frame
from hiwreg.frames.summaries import ColumnSummary
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Log, Remark
from hiwreg.options import Options
from hiwreg.study.checks.outcomes import check_lost_rows
from hiwreg.study.design import DesignedRows, constant_error, fix_design, on_same_design
from hiwreg.study.error_model import are_sampling_weights, errors_shown
from hiwreg.study.fitted_rows import Gaps, filled_gaps, too_few_rows
from hiwreg.study.response import check_offset, read_response
from hiwreg.study.sampling import RowSampling, Sampling
from hiwreg.study.unseen import Unseen


@dataclass(frozen=True, kw_only=True)
class Target:
    """The target's fitted rows. Under `missing="impute"`, `x` has NaN for each gap."""

    fixed: DesignedRows
    table: Variables
    x: Matrix
    y: Vector
    offset: Vector
    index: pd.Index
    #: The user's, times the trials.
    weights: Vector | None
    groups: Index | None
    #: The kind of errors, in which the weights may have a say; and the events' dispersion.
    cov_type: str
    dispersion: float = 1.0
    #: For survival times, with the weights as they were given.
    times: SurvivalTimes | None
    gaps: Gaps
    #: It has enough rows and outcomes for a fit of its own. If not, its intercept is borrowed.
    stands_alone: bool
    #: The variables that were read from all the frames, with the fitted rows among their rows.
    all_frames: Variables | None
    #: The columns that code a category: two values 1 apart, or a contrast of −1, 0 and 1.
    binary: Mask

    @property
    def design(self) -> Design:
        return self.fixed.design

    @property
    def empty(self) -> Collection[str]:
        """The variables that have no value in it."""
        return self.fixed.unseen.empty

    @cached_property
    def summary(self) -> ColumnSummary:
        """The summary of the variables in `table`."""
        return ColumnSummary.of(self.table.values)

    def outcomes(self, context: Context) -> Outcomes:
        """What predictions of its rows are scored against."""
        exposure = self.design.exposure(self.table, context)
        outcomes = replace(self.domain.outcomes, y=self.y, offset=self.offset, exposure=exposure)
        return outcomes.sampled(self.cov_type, self.groups, self.dispersion)

    @property
    def domain(self) -> Domain:
        return domain_of(
            self.design.family,
            self.y,
            self.offset,
            self.weights,
            self.times,
            x=self.x,
            observed=np.arange(self.x.shape[1]),
            groups=self.groups,
            has_intercept=self.design.is_centred,
        )


def read_target(
    text: Any,
    options: Options,
    frame: Frame,
    sampling: Sampling,
    context: Context,
    log: Log,
    sources: Mapping[str, Any],
    excluded: Collection[str] = (),
) -> Target:
    """The target and its design. The `sources` fix only what the target has not seen.

    `.` does not stand for the `excluded` columns.
    """
    frame, sampled = _weighted_rows(frame, sampling, options, log)
    fixed = fix_design(text, options, frame, sampling, context, log, sources, excluded)
    return _target(fixed, frame, sampled, options, context, log)


def read_like_target(
    other: Target, frame: Frame, options: Options, sampling: Sampling, context: Context, log: Log
) -> Target:
    """A frame as a target with the `other` one's design, all of whose variables it has."""
    frame, sampled = _weighted_rows(frame, sampling, options, log)
    fixed = on_same_design(other.fixed, frame, options, context, log)
    target = _target(fixed, frame, sampled, options, context, log)
    return replace(target, binary=other.binary, all_frames=other.all_frames or other.table)


def _weighted_rows(
    frame: Frame, sampling: Sampling, options: Options, log: Log
) -> tuple[Frame, RowSampling]:
    """The frame without its rows of weight 0, and the others' weights and groups."""
    sampled = sampling.read(frame, list(frame.positions), log)
    if not sampled.weightless.any():
        return frame, sampled
    log.add(Remark.WEIGHTLESS, frame.where, [f"{sampled.weightless.sum():,}"])
    if (~sampled.weightless).sum() < options.fewest_rows:
        raise HIWError(
            f"The target: column {sampling.weights!r} gives fewer than {MIN_ROWS} rows a "
            "weight above 0. Correct the weights."
        )
    frame = replace(frame, data=frame.data[~sampled.weightless])
    return frame, sampling.read(frame, list(frame.positions), log)


def _target(
    fixed: DesignedRows,
    frame: Frame,
    sampled: RowSampling,
    options: Options,
    context: Context,
    log: Log,
) -> Target:
    """The target of a frame's fitted rows, once their response is read and checked."""
    design, whole, table, rows = fixed.design, fixed.whole, fixed.table, fixed.rows
    family, atom, unseen, complete = design.family, design.response.atom, fixed.unseen, rows.fitted
    others = (*design.factors, *design.strata, *design.offsets)
    unfilled = (atom, *(factor.atom for factor in others if factor.atom not in fixed.fillable))
    needed = dict.fromkeys(name for each in unfilled for name in each.names)
    if miscoding := check_lost_rows(design, whole, ~complete, needed, context, log):
        raise miscoding.refusal(frame.where)
    response = read_response(design, table, sampled.weights is not None, context, log)
    if (tried := ~np.isnan(response.y)).sum() < len(tried):  # the others have no trials
        log.add(Remark.WEIGHTLESS, frame.where, [f"{(~tried).sum():,}"])
        if tried.sum() < options.fewest_rows:
            raise HIWError(
                f"The target: {atom.label} has trials in fewer than {MIN_ROWS} rows. Add rows."
            )
        table = table.take(tried)
        response = response.take(tried)
        complete = complete.copy()
        complete[complete] = tried
    y = response.y
    offset = design.offset(table, context)
    weights, groups = sampled.of_rows(complete)
    has_rows = family.has_enough_rows(y, response.weights(weights, "nonrobust"))
    if not (has_rows or options.borrows_intercept):
        raise too_few_rows(rows.lost, len(y), len(complete), options)
    stands_alone = has_rows and not family.is_constant(y, offset)
    if not (stands_alone or options.borrows_intercept):
        raise constant_error(options, atom, y[0], rows)
    if stands_alone and family.looks_binary(y):
        log.add(Remark.YES_NO, frame.where, [repr(atom.label)])
    with design.within_memory():
        x, _ = design.matrix(table, table.places, context, log, strict=True)
        _check_columns(x, design, bool(fixed.fillable))
    index = frame.data.index[complete]
    if times := response.survival_times(
        design.stratum_numbers(table, context), options.control.ties
    ):
        stands_alone = stands_alone and (not x.shape[1] or times.compares_rows)
        if not (stands_alone or options.borrows_intercept):
            raise HIWError(
                f"The target: no other row is at risk at any event of {atom.label}, so "
                "no effect on the hazard can be estimated. Merge strata, or add rows."
            )
        times = times if weights is None else replace(times, weights=weights)
    cov_type = options.cov_type
    if are_sampling_weights(weights, response, x, options, frame.where, log):
        cov_type = "HC1"
    weights = response.weights(weights, cov_type)
    if stands_alone:
        if miscoding := check_offset(design, y, offset, weights, frame.where, log):
            raise miscoding.refusal(frame.where)
        log.add(Remark.UNSEEN_LEVELS, frame.where, _unseen_levels(design, table, unseen, context))
    all_frames = unseen.after(complete, table)
    target = Target(
        fixed=fixed,
        table=table,
        x=x,
        y=y,
        offset=offset,
        index=index,
        weights=weights,
        groups=groups,
        cov_type=cov_type,
        times=times,
        gaps=filled_gaps(rows.gaps, complete, frame.where, log),
        stands_alone=stands_alone,
        all_frames=all_frames,
        binary=_binary(design, x, all_frames, context),
    )
    return _with_errors_shown(target, options, log) if stands_alone else target


def _binary(design: Design, x: Matrix, all_frames: Variables | None, context: Context) -> Mask:
    """`Target.binary`, by the target's rows `x` and by the other frames' rows that were read."""
    if all_frames is not None and (names := all_frames.places.keys() - design.smooth_variables):
        values, columns = design.matrix(all_frames, names, context, Log(), False)
        x = np.vstack([x, np.full((len(values), x.shape[1]), np.nan)])
        x[len(x) - len(values) :, columns] = values
    low, high = np.fmin.reduce(x, initial=np.nan), np.fmax.reduce(x, initial=np.nan)
    x = np.where(np.isnan(x), low, x)
    two_values = ((x == low) | (x == high)).all(axis=0) & (high - low == 1)
    return (two_values | ((x == 0) | (np.abs(x) == 1)).all(axis=0)) & ~design.in_smooth_terms()


def _with_errors_shown(target: Target, options: Options, log: Log) -> Target:
    """The target with robust errors, or with a dispersion, if its residuals call for them."""
    cov_type, dispersion = errors_shown(target.domain, replace(options, cov_type=target.cov_type))
    if cov_type != target.cov_type:
        log.add(Remark.SAMPLING_WEIGHTS, target.table.where, ["residuals that do not follow them"])
    return replace(target, cov_type=cov_type, dispersion=dispersion)


def _unseen_levels(
    design: Design, table: Variables, unseen: Unseen, context: Context
) -> Iterator[str]:
    for factor in design.factors:
        names = set(factor.atom.names)
        if factor.levels and names.intersection(unseen.whole) and names.isdisjoint(unseen.empty):
            seen = set(factor.values(table, context, Log(), False)[:, 0])
            absent = (level for i, level in enumerate(factor.levels) if i not in seen)
            yield from (f"{level!r} of {factor.atom.label!r}" for level in absent)


def _check_columns(x: Matrix, design: Design, allows_gaps: bool) -> None:
    if not allows_gaps and np.isnan(x).any():
        undefined = [design.names[j] for j in np.flatnonzero(np.isnan(x).any(axis=0))]
        raise HIWError(f"The target: {quoted(undefined)} is undefined in some rows. Drop them.")
    sizes = np.fmax.reduce(np.abs(x), initial=0)
    if (tiny := np.flatnonzero((sizes > 0) & (sizes < 1e-100))).size:
        raise HIWError(
            f"The target: {quoted(design.names[j] for j in tiny)} is under 1e-100 throughout, so "
            "its coefficient would overflow. Change its units."
        )
