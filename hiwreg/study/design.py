"""Fixes the design from the formula and the target, and finds the rows that it can code."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from hiwreg.errors import HIWError, quoted
from hiwreg.families.base import MIN_ROWS, Family
from hiwreg.formula.algebra import Terms
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.library import Context
from hiwreg.formula.contrasts import code_terms
from hiwreg.formula.design import Design, refuse_infinity
from hiwreg.formula.factors import Factor, of_call, of_column, probe, with_reference
from hiwreg.formula.limits import MAX_COLUMNS, check_width
from hiwreg.formula.smooth_terms import check_smooth_terms
from hiwreg.formula.variables import Variables, read_columns, read_like
from hiwreg.frames.gathering import TARGET, Frame
from hiwreg.frames.stacking import has_values
from hiwreg.log import Event, Log
from hiwreg.options import Options
from hiwreg.study.fitted_rows import FittedRows, fitted_rows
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
class DesignedRows:
    """A design, and a frame's variables under it."""

    design: Design
    #: The formula, with any `.` spelt out; and the variables that only `.` brought in.
    terms: Terms
    unnamed: Collection[str]
    #: The calls that learnt something which belongs to one row.
    disclosive: list[str]
    #: The variables on all the frame's rows, and on those that are fitted.
    whole: Variables
    table: Variables
    rows: FittedRows
    unseen: Unseen
    #: The terms' atoms whose gaps are filled. A gap in any other drops its row.
    fillable: Collection[Atom]


def fix_design(
    text: Any,
    options: Options,
    frame: Frame,
    sampling: Sampling,
    context: Context,
    log: Log,
    sources: Mapping[str, Any],
    excluded: Collection[str],
) -> DesignedRows:
    """The target's design. The `sources` fix only what the target has not seen.

    `.` does not stand for the `excluded` columns.
    """
    family = options.family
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
    check_smooth_terms(written, context, options.preset)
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
    table = _on_fitted_rows(whole, rows, bare, unseen)
    logical = {*columns.logical, *unseen.logical}
    factors = {
        atom: unseen.factors.get(atom) or _factor(atom, table, rows, logical, context, log)
        for atom in used
    }
    terms = [factors[atom] for atom in atoms]
    if frame.where == TARGET:  # and not all the sites together, which have no fit of their own
        factors |= _with_seen_references(terms, table, rows, context, options.levels == "all")

    if len(factors[formula.response].levels or ()) == 1:
        raise constant_error(options, formula.response, 0, rows)
    family.check_form(factors[formula.response].form)
    design = _design(text, family, formula.response, model, strata, factors, table, frame)
    source_rows = sum(len(each.data) for each in sources.values() if isinstance(each, Frame))
    design.check_size(len(table.values) + source_rows)
    design.check_names()
    return DesignedRows(
        design=design,
        terms=written,
        unnamed={*dot}.difference(*(atom.names for atom in formula.atoms)),
        disclosive=[a.label for a, run in rows.outcomes.items() if run.application.disclosive],
        whole=whole,
        table=table,
        rows=rows,
        unseen=unseen,
        fillable=fillable,
    )


def on_same_design(
    fixed: DesignedRows, frame: Frame, options: Options, context: Context, log: Log
) -> DesignedRows:
    """Another frame under a design that is fixed. It has every variable, though some may be empty.

    The terms of an empty variable are filled under any `missing`, unless the preset is the paper's.
    """
    design = fixed.design
    names = {name: name for name in design.levels}
    table = read_like(frame, names, design.levels, design.types, design.bare, log, strict=True)
    refuse_infinity(table.values, list(names), frame.where)
    counts = (~np.isnan(table.values[table.complete(design.response.atom.names)])).sum(axis=0)
    empty = {name for name, j in table.places.items() if not counts[j]}
    fillable = {
        atom
        for atom in fixed.fillable
        if options.missing == "impute" or (options.preset == "default" and empty & {*atom.names})
    }
    calls = {factor.atom: factor for factor in design.all_factors if factor.atom.code}
    unseen = Unseen(empty=empty, whole=design.covariates, factors=calls)
    used = [factor.atom for factor in design.all_factors]
    rows = fitted_rows(used, fillable, table, unseen, options, context, log)
    fitted = table.take(rows.fitted)
    return replace(fixed, whole=table, table=fitted, rows=rows, unseen=unseen, fillable=fillable)


def constant_error(options: Options, response: Atom, value: float, rows: FittedRows) -> HIWError:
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
