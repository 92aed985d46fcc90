"""The target and the formula fix the design."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import MIN_ROWS, Family
from hiwreg.formula.algebra import Terms
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.library import Context
from hiwreg.formula.contrasts import code_terms
from hiwreg.formula.design import Design, refuse_infinity
from hiwreg.formula.factors import Factor, of_call, of_column, probe, with_reference
from hiwreg.formula.limits import MAX_COLUMNS, check_width
from hiwreg.formula.variables import Variables, read_columns
from hiwreg.frames.gathering import Frame
from hiwreg.frames.stacking import has_values
from hiwreg.frames.summaries import ColumnSummary
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Event, Log, Remark
from hiwreg.options import Options
from hiwreg.study.checks.outcomes import check_lost_rows
from hiwreg.study.error_model import are_sampling_weights, errors_shown
from hiwreg.study.fitted_rows import FittedRows, Gaps, filled_gaps, fitted_rows, too_few_rows
from hiwreg.study.response import check_offset, read_response
from hiwreg.study.sampling import Sampling
from hiwreg.study.target_formula import (
    checked_formula,
    dot_columns,
    refuse_leak,
    strata_among,
    without_empty_terms,
)
from hiwreg.study.unseen import Unseen, read_unseen, stacked_frame


@dataclass(frozen=True, kw_only=True)
class Target:
    """The target's fitted rows. Under `missing="impute"`, `x` has NaN for each gap."""

    design: Design
    #: The formula, with any `.` spelt out.
    terms: Terms
    #: The variables that only `.` brought in.
    unnamed: Collection[str]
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
    #: The calls that learnt something which belongs to one row.
    disclosive: list[str]
    gaps: Gaps
    #: It has enough rows and outcomes for a fit of its own. If not, its intercept is borrowed.
    stands_alone: bool
    #: The variables that have no value in it.
    empty: Collection[str]
    #: The sources whose levels it took.
    lenders: Collection[str]
    #: Those that were read from all the frames: the fitted rows, and then the other frames'.
    all_frames: Variables | None

    @cached_property
    def summary(self) -> ColumnSummary:
        """The summary of the variables in `table`."""
        return ColumnSummary.of(self.table.values)

    def columns_anywhere(self, context: Context) -> Matrix:
        """The design `x`, above the other frames' rows of the columns read from them all."""
        if (table := self.all_frames) is None:
            return self.x
        x = np.full((len(table.values), self.x.shape[1]), np.nan)
        values, columns = self.design.matrix(table, table.places, context, Log(), False)
        x[:, columns] = values
        return np.vstack([self.x, x])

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
    family = options.family
    sampled = sampling.read(frame, list(frame.positions), log)
    if sampled.weightless.any():
        log.add(Remark.WEIGHTLESS, frame.where, [f"{sampled.weightless.sum():,}"])
        if (~sampled.weightless).sum() < options.fewest_rows:
            raise HIWError(
                f"The target: column {sampling.weights!r} gives fewer than {MIN_ROWS} rows a "
                "weight above 0. Correct the weights."
            )
        frame = replace(frame, data=frame.data[~sampled.weightless])
        sampled = sampling.read(frame, list(frame.positions), log)
    formula = checked_formula(text, frame, sources, context, log)
    if formula.has_dot:  # before any value is read
        surely = len(frame.positions) - len({n for atom in formula.atoms for n in atom.names})
        check_width(surely if surely > MAX_COLUMNS else 0, at_least=True)
    columns = read_columns(frame)
    dot = []
    if formula.has_dot:
        surveyed = columns
        if options.borrows_intercept and not has_values(frame.column(formula.response.names[0])):
            surveyed = read_columns(stacked_frame(list(frame.positions), frame, sources, (), {})[0])
        dot = [
            n for n in dot_columns(formula, surveyed, sampling, context, log) if n not in excluded
        ]
    model = written = formula.expand(dot)
    if not sources and options.missing != "raise":
        model = without_empty_terms(written, columns, log)
    atoms = list(dict.fromkeys(atom for term in model.terms for atom in term))
    strata = strata_among(atoms, family, context)
    refuse_leak(formula.response, [*atoms, *model.offsets])
    if family.has_intercept and not (model.terms or model.intercept):
        raise HIWError("Formula: it has no term and no intercept, so there is nothing to fit.")
    if options.borrows_intercept and not model.intercept:
        raise HIWError("Formula: it has no intercept to borrow. Remove its 0 or - 1.")

    used = [formula.response, *atoms, *model.offsets]
    bare = dict.fromkeys(atom.names[0] for atom in used if atom.code is None)
    columns.accept(bare, log)
    whole = columns.variables(used, frame)
    refuse_infinity(whole.values, list(whole.places), frame.where)
    fillable = set(atoms).difference(strata) if options.missing == "impute" else set()
    shareable = [atom for atom in used if atom not in strata]
    unseen = read_unseen(shareable, fillable, whole, frame, sources, options, context, log)
    whole = unseen.in_target(whole)
    rows = fitted_rows(used, fillable, whole, unseen, options, context, log)
    complete = rows.fitted
    table = _on_fitted_rows(whole, rows, bare, unseen)
    logical = {*columns.logical, *unseen.logical}
    factors = {
        atom: unseen.factors.get(atom) or _factor(atom, table, rows, logical, context, log)
        for atom in used
    }
    terms = [factors[atom] for atom in atoms]
    factors |= _with_seen_references(terms, table, rows, context, options.levels == "all")

    if len(factors[formula.response].levels or ()) == 1:
        raise _constant_error(options, formula.response, 0, rows)
    family.check_form(factors[formula.response].form)
    design = _design(text, family, formula.response, model, strata, factors, table, frame)
    source_rows = sum(len(each.data) for each in sources.values() if isinstance(each, Frame))
    design.check_size(len(table.values) + source_rows)
    design.check_names()
    needed = dict.fromkeys(name for atom in used if atom not in fillable for name in atom.names)
    if miscoding := check_lost_rows(design, whole, ~complete, needed, context, log):
        raise miscoding.refusal(frame.where)
    response = read_response(design, table, sampled.weights is not None, context, log)
    if (tried := ~np.isnan(response.y)).sum() < len(tried):  # the others have no trials
        log.add(Remark.WEIGHTLESS, frame.where, [f"{(~tried).sum():,}"])
        if tried.sum() < options.fewest_rows:
            raise HIWError(
                f"The target: {formula.response.label} has trials in fewer than {MIN_ROWS} "
                "rows. Add rows."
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
        raise _constant_error(options, formula.response, y[0], rows)
    if stands_alone and family.looks_binary(y):
        log.add(Remark.YES_NO, frame.where, [repr(formula.response.label)])
    with design.within_memory():
        x, _ = design.matrix(table, table.places, context, log, strict=True)
        _check_columns(x, design, options.missing == "impute")
    disclosive = [atom.label for atom, run in rows.outcomes.items() if run.application.disclosive]
    index = frame.data.index[complete]
    if times := response.survival_times(
        design.stratum_numbers(table, context), options.control.ties
    ):
        if x.shape[1] and not times.compares_rows:
            raise HIWError(
                f"The target: no other row is at risk at any event of {formula.response.label}, so "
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
    target = Target(
        design=design,
        terms=written,
        unnamed={*dot}.difference(*(atom.names for atom in formula.atoms)),
        table=table,
        x=x,
        y=y,
        offset=offset,
        index=index,
        weights=weights,
        groups=groups,
        cov_type=cov_type,
        times=times,
        disclosive=disclosive,
        gaps=filled_gaps(rows.gaps, complete, frame.where, log),
        stands_alone=stands_alone,
        empty=unseen.empty,
        lenders=unseen.lenders,
        all_frames=unseen.after(complete, table),
    )
    return _with_errors_shown(target, options, log) if stands_alone else target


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


def _constant_error(options: Options, response: Atom, value: float, rows: FittedRows) -> HIWError:
    error = str(options.family.constant_error(response.label, value))
    if rows.dropped:
        error += f" Or fill the gaps, for which rows were dropped: {rows.dropped}."
    if options.borrows_intercept:
        return HIWError(f"{error} Or make it a category that declares both outcomes.")
    return HIWError(error + options.small_target_cure * (not options.family.has_units))


def _with_seen_references(
    factors: list[Factor], table: Variables, rows: FittedRows, context: Context, if_varied: bool
) -> dict[Atom, Factor]:
    """The factors whose first level is not in the rows of the own fit, with the first that is.

    Those are the complete rows, if there are any to speak of. `if_varied` leaves a factor as it is
    if they have only one level, as the own fit then has no coefficient for it.
    """
    partial = (gaps for gaps in rows.gaps.values() if not gaps[rows.fitted].all())
    complete = ~np.any([np.zeros(len(rows.fitted), bool), *partial], axis=0)[rows.fitted]
    table = table.take(complete) if MIN_ROWS <= complete.sum() < len(complete) else table
    found = {}
    for factor in factors:
        if factor.levels and factor.atom.is_plain_factor and factor.atom.function != "strata":
            codes = factor.values(table, context, Log(), False)[:, 0]
            first, last = (f.reduce(codes, initial=np.nan) for f in (np.fmin, np.fmax))
            if first > 0 and (last > first or not if_varied):
                found[factor.atom] = with_reference(factor, int(first))
    return found


def _on_fitted_rows(
    whole: Variables, rows: FittedRows, bare: Collection[str], unseen: Unseen
) -> Variables:
    """The variables with only the fitted rows' levels, and those that other frames lend."""
    table = whole.take(rows.fitted)
    levels = {}
    numeric = {name for run in rows.outcomes.values() for name in run.reader.numeric}
    numeric.update(unseen.numeric)
    for name, j in table.places.items():
        known = whole.levels[name]
        if name not in bare:
            known = None if name in numeric else ()
        elif known is not None:
            seen = ~np.isnan(table.values[:, j])
            present = np.union1d(table.values[seen, j], unseen.other_levels(name, len(rows.fitted)))
            table.values[seen, j] = np.searchsorted(present, table.values[seen, j])
            known = tuple(known[int(i)] for i in present)
        levels[name] = known
    return replace(table, levels=levels)


def _factor(
    atom: Atom,
    table: Variables,
    rows: FittedRows,
    logical: Collection[str],
    context: Context,
    log: Log,
) -> Factor:
    if atom.code is None:
        return of_column(atom, table, atom.names[0] in logical)
    run = rows.outcomes[atom]
    factor = of_call(atom, run, rows.fitted[rows.learnt[atom]], context)
    if run.application.opaque:
        probe(factor, table, context)
    if factor.logical and run.rows.nunique() == 1 and len(run.rows) >= MIN_ROWS:
        log.add(Event.SAME_VALUE, table.where, [atom.label])
    return factor


def _design(
    text: str,
    family: Family,
    response: Atom,
    model: Terms,
    strata: list[Atom],
    known: dict[Atom, Factor],
    table: Variables,
    frame: Frame,
) -> Design:
    offsets = [known[atom] for atom in model.offsets]
    for factor in offsets:
        if factor.levels is not None or len(factor.suffixes) != 1:
            holds = f", but it holds {quoted(factor.levels, 3)}" if factor.levels else ""
            raise HIWError(
                f"The target: {factor.atom.label!r} must be one numeric column{holds}. "
                "Convert it to numbers."
            )
    # Strata take the place of their own terms, but are the margins of any product that has them.
    estimated = [term for term in model.terms if not set(term) <= set(strata)]
    number = {atom: i for i, atom in enumerate(dict.fromkeys(chain(*estimated)))}
    factors = [known[atom] for atom in number]
    absorbed = [(number[atom],) for atom in strata if atom in number]
    terms = [*absorbed, *(tuple(number[atom] for atom in term) for term in estimated)]
    # A factor with one level has no contrasts. Its one column is reported as constant.
    blocks = [
        tuple((i, full or not factors[i].suffixes) for i, full in block)
        for block in code_terms(terms, factors, model.intercept or not family.has_intercept)
    ][len(absorbed) :]
    return Design(
        formula=text,
        family_name=family.name,
        intercept=model.intercept and family.has_intercept,
        response=known[response],
        offsets=offsets,
        strata=[known[atom] for atom in strata],
        factors=factors,
        blocks=list(dict.fromkeys(blocks)),
        levels=dict(table.levels),
        unused=[name for name in frame.positions if name not in table.places],
        types=dict(table.types),
    )
