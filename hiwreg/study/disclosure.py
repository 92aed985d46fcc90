"""Where a fit's sums and settings would tell about single rows, even with no row saved."""

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import MIN_ROWS
from hiwreg.formula.limits import MIN_SHARED
from hiwreg.formula.structure import reference_levels
from hiwreg.frames.values import read_labels
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.linear_algebra import Decomposition, principal_axes
from hiwreg.study.reading import Study
from hiwreg.study.sources import SourceRisks
from hiwreg.study.target import Target

#: At leverage 1, the cross-products of the columns give the row back exactly.
_DISCLOSIVE_LEVERAGE = 0.9


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    #: The cross-products of the target's columns, or of a source's, would give a row away.
    target: bool
    sources: bool
    #: The design columns in which one target row differs from all the others.
    lone_columns: Index
    #: The design columns whose unpenalised coefficients would follow one target row's response.
    isolating_columns: Index
    #: The terms with a level, a knot, a limit or an outcome that under five rows have.
    terms: list[str]
    #: By variable in a call, the labels that may stand for single rows, and that no term needs.
    rare_labels: dict[str, list[str]]
    #: Some source's own estimate rests on under five of its rows or events.
    rare_in_sources: bool


def disclosure(study: Study, filled: Matrix, weights: Vector) -> Disclosure:
    """What in a fit could tell about single rows.

    `filled` are the target's rows without gaps, and `weights` theirs in its cross-products.
    """
    target = study.target
    design = study.target.design
    references = reference_levels(design)
    usable = (source for source in study.sources.values() if source.domain.width)
    sources = [s.risks or source_risks(s.domain, len(design.names), references) for s in usable]
    terms = [*_rare_terms(study, sources, references), *target.fixed.disclosive]
    risks = Disclosure(
        target=bool(len(target.y)),
        sources=any(source.is_disclosive for source in sources),
        lone_columns=np.arange(0),
        isolating_columns=np.arange(0),
        terms=list(dict.fromkeys(terms)),
        rare_labels={},
        rare_in_sources=any(source.has_rare_figures for source in sources),
    )
    if len(target.y) < MIN_ROWS:
        return risks
    rare = {}
    for name, column_type in design.types.items():
        calls = [f for f in design.all_factors if f.atom.code and name in f.atom.names]
        is_listed = any(not callable(study.context[given]) for f in calls for given in f.given)
        if labels := [*column_type.levels] if is_listed else _rare_labels(target, name):
            is_identifier = 2 * len(labels) > len(column_type.levels)
            if column_type.declared and not is_identifier:  # new rows need their codes
                terms += [factor.atom.label for factor in calls]
            elif not any(factor.memory.levels for factor in calls):
                rare[name] = labels
    complete = ~np.isnan(target.x[:, ~target.domain.empty_columns]).any(axis=1)
    if filled.shape[1] < complete.sum() < min(MIN_SHARED, len(filled)):
        terms.append("the fit to the complete rows")
    # The target's own fit may rest on its complete rows.
    has_own_sums = not complete.all() and complete.sum() > filled.shape[1] + 1
    summed = [slice(None), complete] if has_own_sums else [slice(None)]
    levered = [filled[rows] for rows in summed if _has_leverage(filled[rows], weights[rows])]
    is_line = ~design.in_smooth_terms(1)  # a bend is penalised, and follows no one row
    return replace(
        risks,
        target=bool(levered),
        isolating_columns=np.flatnonzero(
            np.any([_isolating(x * is_line, references) for x in levered], 0)
        ),
        lone_columns=np.flatnonzero(_lone(target.x)),
        terms=list(dict.fromkeys(terms)),
        rare_labels=rare,
    )


def _rare_terms(study: Study, sources: list[SourceRisks], references: list[Index]) -> list[str]:
    """The terms whose coefficients or levels rest on under five rows; and such a response."""
    target = study.target
    design = target.design
    x = _with_references(target.x, np.arange(len(design.names)), references)
    counts = _unusual_rows(x)
    counts = np.where(counts, counts, sum(source.unusual_rows for source in sources))
    labels = [*design.terms, *(design.terms[columns[0]] for columns in references)]
    terms = [labels[j] for j in np.flatnonzero((counts > 0) & (counts < MIN_SHARED))]
    if _has_rare_outcome(target.domain):
        terms.append(design.response.atom.label)
    if target.times is not None and design.strata:
        sizes = np.unique(target.times.strata, return_counts=True)[1]
        terms += [factor.atom.label for factor in design.strata if (sizes < MIN_SHARED).any()]
    return terms


def _with_references(x: Matrix, observed: Index, references: list[Index]) -> Matrix:
    """These columns, and one for each reference level whose other levels they hold."""
    held = (
        np.isin(observed, columns) for columns in references if np.isin(columns, observed).all()
    )
    sums = [x[:, columns].sum(axis=1) for columns in held]
    return np.column_stack([x, *sums]) if sums else x


def _unusual_rows(x: Matrix) -> Index:
    """By column, the rows that differ from its commonest value; but at most five.

    In a column with under five values, each counts. One with a single value in more rows has none.
    """
    counts = np.full(x.shape[1], MIN_SHARED)
    # A value that all but four rows have is the median of any nine, so few columns need counting.
    head = np.sort(x[: 2 * MIN_SHARED - 1], axis=0)
    is_whole = ~np.isnan(head).any(axis=0) & (len(head) == 2 * MIN_SHARED - 1)
    if is_whole.any():
        medians = head[MIN_SHARED - 1]
        likely = is_whole & ((head == medians).sum(axis=0) >= MIN_SHARED)
        others = (x[:, likely] < medians[likely]) | (x[:, likely] > medians[likely])
        counts[likely] = others.sum(axis=0)
    for j in np.flatnonzero(~is_whole).tolist():
        values = x[:, j][~np.isnan(x[:, j])]
        commonest = np.unique(values, return_counts=True)[1].max(initial=0)
        counts[j] = len(values) - commonest * (len(values) >= MIN_SHARED)
    return np.minimum(counts, MIN_SHARED)


def _has_rare_outcome(domain: Domain) -> bool:
    """Whether under five rows are there, or have an event, or have an uncommon outcome."""
    if domain.strata is not None:
        return bool(domain.y.sum() < MIN_SHARED)
    return bool(0 < _unusual_rows(domain.y[:, None])[0] < MIN_SHARED)


def source_risks(source: Domain, width: int, references: list[Index]) -> SourceRisks:
    """What a source's figures could tell of its rows, under a design of this width."""
    has = np.array([np.isin(columns, source.observed).all() for columns in references], bool)
    places = np.r_[source.observed, width + np.flatnonzero(has)]
    counts = np.zeros(width + len(references), int)
    counts[places] = MIN_SHARED
    if source.has_rows:
        counts[places] = _unusual_rows(_with_references(source.x, source.observed, references))
    is_rare = ((counts > 0) & (counts < MIN_SHARED)).any()
    return SourceRisks(
        is_disclosive=_is_disclosive(source, references),
        has_rare_figures=source.has_rows and bool(is_rare or _has_rare_outcome(source)),
        unusual_rows=counts,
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


def _isolating(x: Matrix, references: list[Index]) -> Mask:
    """The columns that together set one row apart, so that least squares fits it exactly.

    A wide design fits every row so, and there only a column or a level that does so alone counts.
    """
    if len(x) > x.shape[1] + 1:
        x = x - x.mean(axis=0)
        fit = Decomposition.of(np.c_[np.ones(len(x)), x / np.maximum(x.std(axis=0), 1e-300)])
        return np.asarray((np.abs(fit.solver[1:, fit.leverages > 1 - 1e-9]) > 1e-9).any(axis=1))
    lone = _lone(x)
    for columns in references:
        lone[columns] |= _lone(x[:, columns].sum(axis=1, keepdims=True))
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
    return [
        v
        for v in column_type.levels
        if counts.get(v, MIN_SHARED * column_type.declared) < MIN_SHARED
    ]
