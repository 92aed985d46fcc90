"""Reads a formula against the target's columns: its names, its `.`, and its strata."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.errors import HIWError
from hiwreg.families.base import Family
from hiwreg.formula.algebra import Formula, Terms, read_formula
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.categories import CATEGORIES
from hiwreg.formula.calls.library import Context
from hiwreg.formula.scanner import UnknownName
from hiwreg.formula.variables import TargetColumns
from hiwreg.frames.gathering import Frame
from hiwreg.log import Event, Log, Remark
from hiwreg.study.sampling import Sampling


def checked_formula(
    text: Any, frame: Frame, sources: Mapping[str, Any], context: Context, log: Log
) -> Formula:
    """A name that only a source has is still an error, since most unknown names are mistyped."""
    try:
        return read_formula(text, frame, context, log)
    except UnknownName as error:
        if error.name == frame.split_by:
            raise HIWError(
                f"Formula: {error.name!r} is the column of by=, so it has one value in each data "
                "set, and each has its own intercept already. Remove it from the formula."
            ) from None
        frames = [each for each in sources.values() if isinstance(each, Frame)]
        if 0 < len(frames) == len(sources) and all(error.name not in f.positions for f in frames):
            raise
        case = "To take it from the sources" if sources else "If it was not recorded"
        raise HIWError(
            f"{error} {case}, add it to the target empty, with target[{error.name!r}] = np.nan."
        ) from None


def _is_strata(atom: Atom, context: Context) -> bool:
    return atom.function == "strata" and "strata" not in context


def strata_among(atoms: list[Atom], family: Family, context: Context) -> list[Atom]:
    strata = [atom for atom in atoms if _is_strata(atom, context)]
    if strata and not family.has_times:
        raise HIWError(
            f"Formula: {strata[0].label} is for survival times, whose left side is Surv(time, "
            "event). For any other response, make it a factor with C()."
        )
    return strata


def dot_columns(
    formula: Formula, columns: TargetColumns, sampling: Sampling, context: Context, log: Log
) -> list[str]:
    """The columns that `.` stands for."""
    empty, reasons = columns.not_covariates()
    table = columns.table
    named = {name for atom in formula.atoms if atom.code is None for name in atom.names}
    stratifying = (n for atom in formula.atoms if _is_strata(atom, context) for n in atom.names)
    reserved = {*formula.response.names, *sampling.columns, *stratifying}
    named |= reserved
    for atom in formula.atoms:
        if atom.code and atom.function not in (*CATEGORIES, "offset"):
            for name in atom.names:
                if table.levels[name] is None:  # it is used as a number, so it is a covariate
                    reasons.pop(name, None)
    unnamed = [name for name in table.places if name not in named]
    log.add(Remark.EMPTY, table.where, (repr(name) for name in unnamed if name in empty))
    told = (f"{name!r} ({reasons[name]})" for name in unnamed if name in reasons)
    log.add(Event.NOT_COVARIATES, table.where, told)
    out = {*empty, *reasons, *reserved}
    return [name for name in table.places if name not in out]


def without_empty_terms(model: Terms, columns: TargetColumns, log: Log) -> Terms:
    """The model without each term that has an empty column, for a target that has no source."""
    table = columns.table
    answered = table.complete(model.response.names)
    lacks = np.asarray(np.isnan(table.values[answered]).all(axis=0) & answered.any())
    empty = {n for n, j in table.places.items() if lacks[j] and n not in columns.complaints}
    lost = [term for term in model.terms if any(empty.intersection(a.names) for a in term)]
    log.add(Event.EMPTY_TERMS, table.where, (repr(":".join(a.label for a in t)) for t in lost))
    return replace(model, terms=[term for term in model.terms if term not in lost])


def refuse_leak(response: Atom, atoms: list[Atom]) -> None:
    if {name for atom in atoms for name in atom.names}.issuperset(response.names):
        culprit = next(atom for atom in atoms if response.names[0] in atom.names)
        raise HIWError(
            f"Formula: the response {response.label!r} is on the right side too, in "
            f"{culprit.label!r}. Remove that term."
        )
