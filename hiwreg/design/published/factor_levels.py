"""Checks that a source gives each factor whole, and adds the levels that it had no rows of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product

from hiwreg.design.formula.atoms import Atom
from hiwreg.design.log import Event, sentence
from hiwreg.design.published.estimates import Estimates
from hiwreg.design.published.terms import Part, Term, TermReader
from hiwreg.errors import HIWError, quoted


def refuse_twins(terms: Sequence[Term], where: str) -> None:
    seen: dict[frozenset[Part], str] = {}
    for term in terms:
        if (
            term.values is not None
            and seen.setdefault(frozenset(term.parts), term.name) != term.name
        ):
            raise HIWError(
                f"{sentence(where)}: {seen[frozenset(term.parts)]!r} and {term.name!r} are the "
                "same term. Drop one."
            )


def unestimated(terms: Sequence[Term], estimates: Estimates, reader: TermReader) -> list[Term]:
    """The terms for the target's levels that the source is known to lack."""
    absent, found = _absent_levels(terms, estimates, reader), []
    for group in _groups(terms):
        given = _given_levels(group)
        numbers = [part for part in group[0].parts if part.level is None]
        axes = [[*levels, *absent.get(factor, ())] for factor, levels in given.items()]
        for cell in product(*axes) if absent.keys() & given.keys() else ():
            if any(
                level in absent.get(factor, ()) for factor, level in zip(given, cell, strict=True)
            ):
                found.append(Term("", (*numbers, *map(reader.level, given, cell))))
    return found


def _absent_levels(
    terms: Sequence[Term], estimates: Estimates, reader: TermReader
) -> dict[Atom, list[str]]:
    """Its levels are known from a fitted model, or from a table that lists the reference too."""
    known = {
        factor: {reader.level(factor, label).level for label in labels}
        for text, labels in estimates.levels.items()
        if (factor := reader.factor(text)) is not None
    }
    given = _given_levels(terms)
    references = _given_levels([t for t in reader.terms(estimates.references) if len(t.parts) == 1])
    known |= {factor: {*own, *given.get(factor, ())} for factor, own in references.items()}
    absent = {f: [v for v in reader.levels(f) if v not in own] for f, own in known.items()}
    return {factor: levels for factor, levels in absent.items() if levels}


def check_whole(terms: Sequence[Term], reader: TermReader) -> None:
    """Of a factor in the formula, only the reference level may be left out."""
    opening, design = sentence(reader.where), reader.design
    named = [term for term in terms if term.name]
    added = _given_levels([term for term in terms if not term.name])
    coded = {factor for factor in _given_levels(named) if _is_coded(factor, reader)}
    for factor, levels in _given_levels(named).items():
        own = reader.levels(factor)
        if factor not in coded or not (others := [v for v in levels if v not in own]):
            continue
        shares_reference = 0 < len(added.get(factor, ())) < len(own)
        if others == levels and len(own) > 1 and not shares_reference:
            raise HIWError(
                f"{opening}: the levels of {factor.label!r} are {quoted(others)}, but the target's "
                f"are {quoted(own)}. Rename them, in the source or in the target."
            )
        passed = (f"{level!r} of {factor.label!r}" for level in others)
        reader.log.add(Event.OTHER_LEVELS, reader.where, passed)

    in_formula = set(design.variables)
    for group in _groups(terms):
        given = _given_levels(group)
        if group[0].variables not in in_formula or not coded.issuperset(given):
            continue
        lacking = {f: [v for v in reader.levels(f) if v not in own] for f, own in given.items()}
        gaps = [f"{quoted(own)} of {f.label!r}" for f, own in lacking.items() if len(own) > 1]
        if gaps or len(group) < math.prod(map(len, given.values())):
            present = quoted((term.name for term in group if term.name), 3)
            raise HIWError(
                f"{opening}: part of a factor is missing. It has {present}, but nothing for "
                f"{gaps[0] if gaps else 'some combinations of levels'}. Give every level but the "
                "reference, with NaN for one that was not estimated."
            )


def _is_coded(factor: Atom, reader: TermReader) -> bool:
    """Whether the formula tells all its levels apart."""
    levels = set(reader.levels(factor))
    own = (f for f in reader.design.factors if set(f.atom.names) == set(factor.names))
    return any(levels == set(f.levels or ()) or (f.plain and len(levels) == 2) for f in own)


def _groups(terms: Sequence[Term]) -> Iterator[list[Term]]:
    """The terms that differ only in their levels."""
    groups: dict[frozenset[tuple[Atom | None, bool]], list[Term]] = {}
    for term in terms:
        if all(part.values is not None for part in term.parts):
            key = frozenset((part.atom, part.level is None) for part in term.parts)
            groups.setdefault(key, []).append(term)
    return iter(groups.values())


def _given_levels(terms: Sequence[Term]) -> dict[Atom, list[str]]:
    found: dict[Atom, dict[str, None]] = {}
    for part in (part for term in terms for part in term.parts):
        if part.atom is not None and part.level is not None:
            found.setdefault(part.atom, {})[part.level] = None
    return {factor: list(levels) for factor, levels in found.items()}
