"""Matches a source's terms with the target's columns, by what the two span.

That one rule covers other spellings and reference levels, and other units and centres.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.formula.structure import margins
from hiwreg.log import Log
from hiwreg.published.estimates import ROUNDING
from hiwreg.study.coefficients.probe import ProbeRows, joined
from hiwreg.study.coefficients.terms import Term


@dataclass(frozen=True)
class Match:
    """The coefficients of the `matched` terms are `combinations` @ slopes + `free` @ anything."""

    matched: Mask
    #: Θ.
    observed: Index
    #: Terms × Θ.
    combinations: Matrix
    #: Its columns are what the target's rows cannot show, such as a level that they lack.
    free: Matrix
    #: Those of the columns Θ on the probe's rows.
    probe_means: Vector


def match(terms: Sequence[Term], design: Design, probe: ProbeRows, context: Context) -> Match:
    groups = joined(term.variables for term in terms if term.values is not None)
    names = [name for group in groups for name in sorted(group)]
    x, places = design.matrix(probe.table(names), set(names), context, Log(), False)
    means = (x := np.nan_to_num(x)).mean(axis=0)
    x, sizes = _normalised(x)
    group_of = {name: k for k, group in enumerate(groups) for name in group}
    column_groups, term_groups = (
        np.array([_group(rows, group_of) for rows in sets], int)
        for sets in ([design.variables[j] for j in places], [term.variables for term in terms])
    )
    lower = _lower_columns(design, places[x.any(axis=0)])

    matched = np.zeros(len(terms), bool)
    observed = np.zeros(len(places), bool)
    free = []
    combinations = np.zeros((len(terms), len(places)))
    for k in range(len(groups)):
        members = np.flatnonzero(term_groups == k).tolist()
        computed = {t: values for t in members if (values := terms[t].values) is not None}
        rows = np.array(list(computed))
        columns = np.flatnonzero((column_groups == k) & x.any(axis=0))
        z, units = _normalised(np.column_stack(list(computed.values())))
        kept, spanned = _common_span(z, x[:, columns], places[columns], lower)
        rows, columns, z, units = rows[kept], columns[spanned], z[:, kept], units[kept]
        matched[rows] = True
        observed[columns] = True
        left, singular, right = _svd(z)
        multiples = right.T @ (left.T @ x[:, columns] / singular[:, None])
        multiples *= np.abs(multiples) > ROUNDING**1.5
        combinations[np.ix_(rows, columns)] = multiples * sizes[columns] / units[:, None]
        for direction in np.linalg.qr(right.T, mode="complete")[0].T[len(right) :]:
            free.append(np.zeros(len(terms)))
            free[-1][rows] = direction * (np.abs(direction) > ROUNDING) / units
    free_matrix = np.reshape(free, (len(free), len(terms))).T
    return Match(matched, places[observed], combinations[:, observed], free_matrix, means[observed])


def _group(variables: frozenset[str], group_of: dict[str, int]) -> int:
    groups = {group_of.get(name, -1) for name in variables}
    return groups.pop() if len(groups) == 1 else -1


def _lower_columns(design: Design, varying: Index) -> dict[int, set[int]]:
    """Each product's margins, but for a factor that only stands in for the intercept."""
    needed = set(varying.tolist())
    for block, span in design.spans if not design.is_centred else ():
        needed -= set(span) if all(full for _, full in block) else set()
    return {
        j: needed.intersection(lower.tolist())
        for products, lower in margins(design)
        for j in products.tolist()
    }


def _common_span(
    z: Matrix, x: Matrix, places: Index, lower: dict[int, set[int]]
) -> tuple[Mask, Mask]:
    """The most terms z and columns x that span the same, with no product that lacks a margin."""
    terms = np.ones(z.shape[1], bool)
    columns = np.ones(x.shape[1], bool)
    while True:
        before = terms.sum() + columns.sum()
        columns &= _within(x, z[:, terms])
        present = set(places[columns].tolist())
        columns &= np.array([lower.get(j, set()) <= present for j in places.tolist()], bool)
        terms &= _within(z, x[:, columns])
        if terms.sum() + columns.sum() == before:
            return terms, columns


def _normalised(x: Matrix) -> tuple[Matrix, Matrix]:
    """Centred columns of length 1, with their lengths. A constant one is 0."""
    centred = x - x.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    varies = sizes > 1e-13 * np.linalg.norm(x, axis=0)
    sizes = np.where(varies, sizes, 1.0)
    return centred * (varies / sizes), sizes


def _svd(x: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    left, values, right = np.linalg.svd(x, full_matrices=False)
    kept = values > ROUNDING / 100
    return left[:, kept], values[kept], right[kept]


def _within(x: Matrix, others: Matrix) -> Mask:
    basis = _svd(others)[0]
    return np.linalg.norm(x - basis @ (basis.T @ x), axis=0) < ROUNDING
