"""The target and the formula fix the design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.atoms import Atom, Scanner, UnknownName
from hiwreg.design.encoding import Design, code_terms, refuse_infinity
from hiwreg.design.factors import Context, learn
from hiwreg.design.formula import MOST_COLUMNS, Formula, Model, check_width
from hiwreg.design.frames import Frame
from hiwreg.design.functions import built_in
from hiwreg.design.log import Event, Log
from hiwreg.design.sampling import Sampling
from hiwreg.design.table import Levels, Survey, Table, survey
from hiwreg.errors import HIWError, abridged, quoted

FEWEST_ROWS = 4


@dataclass(frozen=True)
class Target:
    """The target's complete rows."""

    design: Design
    table: Table
    x: Matrix
    y: Vector
    offset: Vector
    index: pd.Index
    weights: Vector | None
    groups: Index | None


def read_target(
    text: Any, frame: Frame, missing: str, sampling: Sampling, context: Context, log: Log
) -> Target:
    own = sampling.read(frame, list(frame.positions), log)
    if own.weightless.any():
        log.add(Event.WEIGHTLESS, frame.where, [f"{own.weightless.sum():,}"])
        if (~own.weightless).sum() < FEWEST_ROWS:
            raise HIWError(
                f"The target: column {sampling.weights!r} gives fewer than {FEWEST_ROWS} rows a "
                "weight above 0. Correct the weights."
            )
        frame = replace(frame, data=frame.data[~own.weightless])
        own = sampling.read(frame, list(frame.positions), log)
    formula = _read_formula(text, frame, context, log)
    if formula.has_dot:  # before any value is read
        surely = len(frame.positions) - len(formula.named)
        check_width(surely if surely > MOST_COLUMNS else 0, at_least=True)
    columns = survey(frame)
    model = formula.expand(_dot(formula, columns, sampling, log) if formula.has_dot else [])
    atoms = list(dict.fromkeys(atom for term in model.terms for atom in term))
    _refuse_leak(formula.response, [*atoms, *model.offsets])
    if not (model.terms or model.intercept):
        raise HIWError("Formula: it has no term and no intercept, so there is nothing to fit.")

    used = [formula.response, *atoms, *model.offsets]
    variables = list(dict.fromkeys(name for atom in used for name in atom.names))
    columns.accept(variables, {atom.names[0] for atom in used if atom.code is None}, log)
    values = columns.table.select(variables)
    refuse_infinity(values, variables, frame.where)
    complete = _complete_rows(np.isnan(values), variables, missing, frame.where, log)
    table = _on_levels_present(values[complete], variables, columns.table)

    design = _design(text, formula.response, model, atoms, table, frame, context)
    x, _ = design.matrix(table, table.places, context, log, strict=True)
    y, offset = (
        design.response.values(table, context, log, True)[:, 0],
        design.offset(table, context),
    )
    if is_constant(y - offset):
        raise HIWError(
            f"The target: the response {formula.response.label!r} is constant, so there is nothing "
            "to explain. Choose another response."
        )
    if np.isnan(x).any():
        undefined = [design.names[j] for j in np.flatnonzero(np.isnan(x).any(axis=0))]
        raise HIWError(f"The target: {quoted(undefined)} is undefined in some rows. Drop them.")
    log.add(Event.LEAK, frame.where, (repr(design.names[j]) for j in _copies(x, y)))
    return Target(design, table, x, y, offset, frame.data.index[complete], *own.of_rows(complete))


def is_constant(y: Vector) -> bool:
    return bool(np.ptp(y) <= max(1e-14 * np.abs(y).max(), 1e-100))


def _read_formula(text: Any, frame: Frame, context: Context, log: Log) -> Formula:
    if not isinstance(text, str):
        raise HIWError(f"The formula must be text such as 'y ~ .', not {type(text).__name__}.")
    try:
        return Formula(Scanner(text, frame.positions, {*built_in(), *context}, log))
    except UnknownName as error:
        raise HIWError(f"{error}{frame.misread_hint()}") from None


def _dot(formula: Formula, columns: Survey, sampling: Sampling, log: Log) -> list[str]:
    """The columns that `.` stands for."""
    empty, reasons = columns.not_covariates()
    table = columns.table
    unnamed = [name for name in table.places if name not in formula.named]
    unnamed = [name for name in unnamed if name not in sampling.columns]
    log.add(Event.EMPTY, table.where, (repr(name) for name in unnamed if name in empty))
    told = (f"{name!r} ({reasons[name]})" for name in unnamed if name in reasons)
    log.add(Event.NOT_COVARIATES, table.where, told)
    out = {*empty, *reasons, *formula.response.names, *sampling.columns}
    return [name for name in table.places if name not in out]


def _refuse_leak(response: Atom, atoms: list[Atom]) -> None:
    if {name for atom in atoms for name in atom.names}.issuperset(response.names):
        culprit = next(atom for atom in atoms if response.names[0] in atom.names)
        raise HIWError(
            f"Formula: the response {response.label!r} is on the right side too, in "
            f"{culprit.label!r}. Remove that term."
        )


def _complete_rows(gaps: Any, names: list[str], missing: str, where: str, log: Log) -> Any:
    complete, counts = ~gaps.any(axis=1), gaps.sum(axis=0)
    rows, kept = len(complete), int(complete.sum())
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    blame = abridged((f"{names[j]!r} {counts[j]:,}" for j in worst), 4)
    if kept < rows and missing == "raise":
        raise HIWError(
            f"The target: {rows - kept:,} of {rows:,} rows have gaps ({blame}). "
            "Fill them, or pass missing='drop'."
        )
    if kept < FEWEST_ROWS:
        cure = f" Gaps by column: {blame}. Fill those columns or remove them." if blame else ""
        raise HIWError(
            f"The target has too few complete rows: {kept} of {rows:,}, and a fit needs "
            f"{FEWEST_ROWS}.{cure}"
        )
    if kept < rows:
        event = Event.MANY_DROPPED if kept < 0.8 * rows else Event.DROPPED
        log.add(event, where, [f"{rows - kept:,} of {rows:,} (gaps: {blame})"])
    return complete


def _on_levels_present(values: Matrix, names: list[str], whole: Table) -> Table:
    """The kept rows, with only the levels that they have."""
    levels: dict[str, Levels] = dict.fromkeys(names)
    for j, name in enumerate(names):
        if (known := whole.levels[name]) is not None:
            present, values[:, j] = np.unique(values[:, j], return_inverse=True)
            levels[name] = tuple(known[int(i)] for i in present)
    return Table(values, {name: j for j, name in enumerate(names)}, levels, whole.where)


def _design(
    text: str, response: Atom, model: Model, atoms: list[Atom], table: Table, frame: Frame,
    context: Context,
) -> Design:  # fmt: skip
    numeric = [learn(atom, table, context) for atom in (response, *model.offsets)]
    for factor in numeric:
        if factor.levels is not None or len(factor.suffixes) != 1:
            role = "the response " if factor.atom is response else ""
            holds = f", but it holds {quoted(factor.levels, 3)}" if factor.levels else ""
            raise HIWError(
                f"The target: {role}{factor.atom.label!r} must be one numeric column{holds}. "
                "Convert it to numbers."
            )
    # A factor with one level has no contrasts. Its one column is reported as constant.
    factors = [learn(atom, table, context) for atom in atoms]
    number = {atom: i for i, atom in enumerate(atoms)}
    terms = [tuple(number[atom] for atom in term) for term in model.terms]
    blocks = [
        tuple((i, full or not factors[i].suffixes) for i, full in block)
        for block in code_terms(terms, factors, model.intercept)
    ]
    design = Design(
        text, model.intercept, numeric[0], numeric[1:], factors, list(dict.fromkeys(blocks)),
        dict(table.levels), [name for name in frame.positions if name not in table.places],
    )  # fmt: skip
    design.check()
    return design


def _copies(x: Matrix, y: Vector) -> Any:
    """The columns that are the response in other units, where there are others besides."""
    if len(y) < 10 or x.shape[1] < 2:
        return []
    x, y = x - x.mean(axis=0), (y - y.mean()) / np.ptp(y)
    sizes = np.linalg.norm(x, axis=0) * np.linalg.norm(y)
    return np.flatnonzero((np.abs(y @ x) > (1 - 1e-12) * sizes) & (sizes > 0))
