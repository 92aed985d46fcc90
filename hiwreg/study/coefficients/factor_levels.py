"""Checks that a source gives each factor whole, and adds the levels that it had no rows of."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.log import Event, sentence
from hiwreg.published.estimates import Estimates
from hiwreg.study.coefficients.terms import Part, Term, TermReader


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
    absent = _absent_levels(terms, estimates, reader)
    added = []
    for group in _groups(terms):
        given = _given_levels(group)
        numbers = [part for part in group[0].parts if part.level is None]
        axes = [[*levels, *absent.get(factor, ())] for factor, levels in given.items()]
        for cell in product(*axes) if absent.keys() & given.keys() else ():
            if any(
                level in absent.get(factor, ()) for factor, level in zip(given, cell, strict=True)
            ):
                added.append(Term("", (*numbers, *map(reader.level, given, cell))))
    return added


def _absent_levels(
    terms: Sequence[Term], estimates: Estimates, reader: TermReader
) -> dict[Atom, list[str]]:
    """A factor's levels that the source lacks.

    Its levels are known from a fitted model, or from a table that lists the reference too.
    """
    known = {
        factor: {reader.level(factor, label).level for label in labels}
        for text, labels in estimates.levels.items()
        if (factor := reader.factor(text)) is not None
    }
    given = _given_levels(terms)
    references = _given_levels([t for t in reader.terms(estimates.references) if len(t.parts) == 1])
    known |= {factor: {*listed, *given.get(factor, ())} for factor, listed in references.items()}
    absent = {f: [v for v in reader.levels(f) if v not in listed] for f, listed in known.items()}
    return {factor: levels for factor, levels in absent.items() if levels}


def check_whole(terms: Sequence[Term], reader: TermReader) -> None:
    """Refuse a source that leaves out any level of a formula's factor but the reference."""
    opening = sentence(reader.where)
    named = [term for term in terms if term.name]
    added = _given_levels([term for term in terms if not term.name])
    coded = {factor for factor in _given_levels(named) if _is_coded(factor, reader)}
    for factor, levels in _given_levels(named).items():
        known = reader.levels(factor)
        if factor not in coded or not (others := [v for v in levels if v not in known]):
            continue
        shares_reference = 0 < len(added.get(factor, ())) < len(known)
        if others == levels and len(known) > 1 and not shares_reference:
            raise HIWError(
                f"{opening}: the levels of {factor.label!r} are {quoted(others)}, but the target's "
                f"are {quoted(known)}. Rename them, in the source or in the target."
            )
        passed = (f"{level!r} of {factor.label!r}" for level in others)
        reader.log.add(Event.OTHER_LEVELS, reader.where, passed)

    in_formula = set(reader.design.variables)
    for group in _groups(terms):
        given = _given_levels(group)
        if group[0].variables not in in_formula or not coded.issuperset(given):
            continue
        lacking = {f: [v for v in reader.levels(f) if v not in known] for f, known in given.items()}
        omitted = [
            f"{quoted(known)} of {f.label!r}" for f, known in lacking.items() if len(known) > 1
        ]
        if omitted or len(group) < math.prod(map(len, given.values())):
            present = quoted((term.name for term in group if term.name), 3)
            raise HIWError(
                f"{opening}: part of a factor is missing. It has {present}, but nothing for "
                f"{omitted[0] if omitted else 'some combinations of levels'}. Give every level but "
                "the reference, with NaN for one that was not estimated."
            )


def _is_coded(factor: Atom, reader: TermReader) -> bool:
    """Whether the formula tells all its levels apart."""
    levels = set(reader.levels(factor))
    codings = (f for f in reader.design.factors if set(f.atom.names) == set(factor.names))
    return any(levels == set(f.levels or ()) or (f.plain and len(levels) == 2) for f in codings)


def _groups(terms: Sequence[Term]) -> Iterator[list[Term]]:
    """The terms that differ only in their levels."""
    groups: dict[frozenset[tuple[Atom | None, bool]], list[Term]] = {}
    for term in terms:
        if all(part.values is not None for part in term.parts):
            key = frozenset((part.atom, part.level is None) for part in term.parts)
            groups.setdefault(key, []).append(term)
    return iter(groups.values())


def _given_levels(terms: Sequence[Term]) -> dict[Atom, list[str]]:
    by_factor: dict[Atom, dict[str, None]] = {}
    for part in (part for term in terms for part in term.parts):
        if part.atom is not None and part.level is not None:
            by_factor.setdefault(part.atom, {})[part.level] = None
    return {factor: list(levels) for factor, levels in by_factor.items()}
