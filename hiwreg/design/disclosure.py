"""Where a fit's sums and settings would tell about a single row, even with no row saved."""

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.fitted_rows import MIN_ROWS
from hiwreg.design.formula.structure import reference_levels
from hiwreg.design.frames.values import read_labels
from hiwreg.design.study import Study
from hiwreg.design.target import Target
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import principal_axes

#: At leverage 1, the cross-products of the columns give the row back exactly.
_DISCLOSIVE_LEVERAGE = 0.9


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    #: The cross-products of the target's columns, or of a source's, would give a row away.
    target: bool
    sources: bool
    #: The design columns in which one target row differs from all the others.
    lone_columns: Index
    #: The terms with a level, a knot or a limit that belongs to one target row.
    terms: list[str]
    #: By variable in a call, the labels that at most one target row has, and no term needs.
    rare_labels: dict[str, list[str]]


def disclosure(study: Study, filled: Matrix, weights: Vector) -> Disclosure:
    """`filled` are the target's rows without gaps, and `weights` theirs in its cross-products."""
    target = study.target
    design = study.target.design
    references = reference_levels(design)
    sources = any(_is_disclosive(source, references) for source in study.usable.values())
    if len(target.y) < MIN_ROWS:  # the borrowed intercept tells of their responses
        terms = [design.response.atom.label, *target.disclosive] if len(target.y) else []
        return Disclosure(
            target=bool(terms),
            sources=sources,
            lone_columns=np.arange(0),
            terms=terms,
            rare_labels={},
        )
    lone = np.flatnonzero(_lone(target.x))
    alone = [c[0] for c in references if _lone(target.x[:, c].sum(axis=1, keepdims=True))[0]]
    terms = [*(design.terms[j] for j in [*lone, *alone]), *target.disclosive]
    if _lone(target.y[:, None])[0]:
        terms.append(design.response.atom.label)
    rare = {}
    for name, column_type in design.types.items():
        if labels := _rare_labels(target, name):
            calls = [f for f in design.all_factors if f.atom.code and name in f.atom.names]
            if column_type.declared:  # their places are their codes
                terms += [factor.atom.label for factor in calls]
            elif not any(factor.memory.levels for factor in calls):
                rare[name] = labels
    complete = ~np.isnan(target.x[:, ~target.domain.empty_columns]).any(axis=1)
    # The target's own fit may rest on its complete rows.
    has_own_sums = not complete.all() and complete.sum() > filled.shape[1] + 1
    summed = [slice(None), complete] if has_own_sums else [slice(None)]
    return Disclosure(
        target=any(_has_leverage(filled[rows], weights[rows]) for rows in summed),
        sources=sources,
        lone_columns=lone,
        terms=list(dict.fromkeys(terms)),
        rare_labels=rare,
    )


def _lone(x: Matrix) -> Mask:
    """Two of any three rows of such a column are equal, so few need a closer look.

    A column with one or two values among its gaps counts too, as its mean and spread show them.
    """
    if (gaps := np.isnan(x)).any():
        low, high = np.fmin.reduce(x), np.fmax.reduce(x)
        values = (~gaps).sum(axis=0)
        commonest = np.maximum((x == low).sum(axis=0), (x == high).sum(axis=0))
        return (commonest == values - 1) | (values == 1)
    first, second, third = x[:3]
    usual = np.where(first == second, first, third)
    lone = (first == second) | (first == third) | (second == third)
    others = x[:, lone]
    lone[lone] = (others != usual[lone]).sum(axis=0) == 1
    return lone


def _has_leverage(x: Matrix, weights: Vector) -> bool:
    rows, width = x.shape
    if width + 1 >= _DISCLOSIVE_LEVERAGE * rows:
        return True
    x = np.c_[np.ones(rows), x - x.mean(axis=0)]
    x *= np.sqrt(weights)[:, None]
    x /= np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    values, vectors = principal_axes(x.T @ x)
    return bool(((x @ vectors) ** 2 @ (1 / values)).max() > _DISCLOSIVE_LEVERAGE)


def _is_disclosive(source: Domain, references: list[Index]) -> bool:
    """A source's sums are kept only in a mixture, so it takes few rows, or a lone one."""
    if source.width + 1 >= _DISCLOSIVE_LEVERAGE * source.nobs:
        return True
    if not source.has_rows:
        return False
    sums = [source.x[:, np.isin(source.observed, columns)].sum(axis=1) for columns in references]
    return bool(_lone(source.x).any() or (sums and _lone(np.column_stack(sums)).any()))


def _rare_labels(target: Target, name: str) -> list[str]:
    column_type = target.design.types[name]
    if not column_type.levels:
        return []
    frames = target.all_frames
    column = read_labels(
        (frames if frames and name in frames.columns else target.table).columns[name]
    )
    counts = dict(zip(column.labels, np.bincount(column.codes[column.codes >= 0]), strict=True))
    return [v for v in column_type.levels if counts.get(v, 2 * column_type.declared) < 2]
