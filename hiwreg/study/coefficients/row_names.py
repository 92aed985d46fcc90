"""Sorts a table's rows into slopes, reference levels and the rest, and respells their names.

Other programs and journals name a level in their own ways. Those become `factor[T.level]`.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.frames.names import folded
from hiwreg.log import sentence
from hiwreg.published import spellings
from hiwreg.study.coefficients.terms import Part, TermReader


@dataclass(frozen=True, kw_only=True)
class SortedRows:
    names: list[str]
    slopes: Mask
    #: The terms that stand for a reference level, some of which may have had no row.
    references: list[str]
    #: The rows that are neither, the intercept and headings aside.
    others: list[str]
    has_intercept: bool
    #: The places of the rows that are named as an intercept.
    intercepts: list[int]


def sorted_rows(given: list[str], blank: Mask, marked: Mask, reader: TermReader) -> SortedRows:
    """A table's rows, sorted by what their names say that they are.

    `blank` rows have no estimate, and those `marked` are said to be a reference level.
    """
    speller = _Speller(reader)
    names = list(given)
    slopes = np.ones(len(names), bool)
    marked = marked.copy()
    others, intercepts = [], []
    has_intercept = False
    heading = None
    for i, name in enumerate(given):
        key = folded(name)
        if heading is not None and (level := speller.under(heading, name, marked[i])):
            names[i] = level
        elif not reader.is_column(name) and spellings.INTERCEPT.fullmatch(key):
            slopes[i] = False
            has_intercept = True
            intercepts.append(i)
        elif not reader.is_column(name) and _is_no_slope(key):
            slopes[i] = False
            others.append(name)
            has_intercept |= "|" in key or "intercept" in key
        elif blank[i] and not marked[i] and speller.has_levels(name):
            slopes[i] = False
            heading = name
        else:
            names[i], is_base = speller.respelt(name)
            marked[i] |= is_base
            heading = None if speller.parts(names[i]) else heading
    marked |= _blank_references(names, blank & slopes, slopes, marked, speller)
    listed = Counter(name for name, slope in zip(names, slopes & ~marked, strict=True) if slope)
    if twice := [name for name, count in listed.items() if count > 1]:
        raise HIWError(
            f"{sentence(reader.where)} lists {quoted(twice)} more than once. Give the rows of one "
            "model, and a level under the name of its factor."
        )
    references = [
        *np.array(names, object)[marked & slopes],
        *speller.stated_references(set(listed)),
    ]
    return SortedRows(
        names=names,
        slopes=slopes & ~marked,
        references=list(dict.fromkeys(references)),
        others=others,
        has_intercept=has_intercept,
        intercepts=intercepts,
    )


def _is_no_slope(key: str) -> bool:
    return len(key) < 200 and bool(
        spellings.NO_SLOPE.fullmatch(key) or spellings.FOOTER.fullmatch(key)
    )


def _blank_references(
    names: list[str], blank: Mask, slopes: Mask, marked: Mask, speller: "_Speller"
) -> Mask:
    """The rows without an estimate that stand for reference levels.

    If a table lists all of a factor's levels, the only one without an estimate is its reference.

    So is that level's blank row in a product. Any other blank row was not estimated.
    """
    if not (blank & ~marked).any():
        return marked
    parts = [
        speller.parts(name) if slope else () for name, slope in zip(names, slopes, strict=True)
    ]
    rows: dict[Atom, list[int]] = {}
    for i, term in enumerate(parts):
        if len(term) == 1 and term[0].atom is not None and term[0].level is not None:
            rows.setdefault(term[0].atom, []).append(i)
    references: set[Part] = set()
    for factor, places in rows.items():
        lacking = [i for i in places if marked[i]] or [i for i in places if blank[i]]
        whole = {parts[i][0].level for i in places} >= set(speller.reader.levels(factor))
        if len(lacking) == 1 and (whole or marked[lacking[0]]):
            references.add(parts[lacking[0]][0])
    return blank & np.array([bool(references.intersection(term)) for term in parts], bool)


class _Speller:
    def __init__(self, reader: TermReader) -> None:
        self.reader = reader
        #: By factor, the levels that "a vs b" named as b.
        self._versus: dict[str, set[str]] = {}

    def parts(self, name: str) -> tuple[Part, ...]:
        """Empty unless the target has all its variables."""
        with suppress(HIWError):
            parts = self.reader.term(name).parts
            return parts if all(part.atom is not None for part in parts) else ()
        return ()

    def has_levels(self, text: str) -> bool:
        factor = self.reader.factor(text)
        return factor is not None and self.reader.has_levels(factor)

    def _level(self, head: str, label: str) -> str | None:
        factor = self.reader.factor(head)
        known = factor is not None and self.reader.has_level(factor, label)
        return f"{head}[T.{label}]" if known and self.has_levels(head) else None

    def under(self, heading: str, name: str, is_reference: bool) -> str | None:
        """A row under a heading may be one of its levels, even one that the target lacks."""
        if level := self._level(heading, name):
            return level
        is_bare = not (self.parts(self.respelt(name)[0]) or self.reader.is_column(name))
        return f"{heading}[T.{name}]" if is_reference and is_bare else None

    def respelt(self, name: str) -> tuple[str, bool]:
        """A row's name in our spelling, and whether Stata marks it as a base level."""
        if self.reader.is_column(name) or len(name) > 200:
            return name, False
        if (factor := self._factor(name)) is not None:
            return factor
        pieces = self._with_own_levels(name) or spellings.BETWEEN_FACTORS.split(name)
        factors = [self._factor(piece) for piece in pieces]
        known = [
            f is not None or self.reader.is_column(p) for f, p in zip(factors, pieces, strict=True)
        ]
        if len(pieces) == 1 or not any(known) or ("(" in name and self.parts(name)):
            return name, False
        respelt = [factor or (piece, False) for factor, piece in zip(factors, pieces, strict=True)]
        powers = Counter(text for text, _ in respelt)
        product = (text if power == 1 else f"I(`{text}`^{power})" for text, power in powers.items())
        return ":".join(product), any(is_base for _, is_base in respelt)

    def _with_own_levels(self, name: str) -> list[str]:
        """SAS puts a product's levels after all its variables, as in "sex*age male"."""
        product, _, rest = name.partition(" ")
        variables = product.split("*")
        factors = [text for text in variables if self.has_levels(text)]
        levels = [rest] if len(factors) == 1 else rest.split()
        if len(variables) == 1 or not rest or len(levels) != len(factors):
            return []
        level_of = dict(zip(factors, levels, strict=True))
        return [f"{text} {level_of[text]}" if text in level_of else text for text in variables]

    def _factor(self, text: str) -> tuple[str, bool] | None:
        """One factor of a term, if it is in another program's spelling."""
        reader = self.reader
        if reader.is_column(text):
            return None
        for pattern in spellings.CODED_LEVELS:
            if (match := pattern.fullmatch(text)) and reader.is_column(match["factor"]):
                is_base = match.groupdict().get("flag") in ("b", "bo")
                level = match["level"]
                level = level.replace(",", ".") if level.replace(",", "").isdigit() else level
                return f"{match['factor']}[T.{'0' * level.startswith('.')}{level}]", is_base
        if (match := spellings.NUMBER_PREFIX.fullmatch(text)) and reader.is_column(match[1]):
            return match[1], False
        if (match := spellings.NUMBERED_LEVEL.fullmatch(text)) and self.has_levels(match[1]):
            raise HIWError(
                f"{sentence(reader.where)}: {text!r} numbers a level, as SPSS does, and the table "
                f"does not show which it is. Name it as '{match[1]}[T.level]', from SPSS's table "
                "of categorical variables codings."
            )
        for cut in spellings.BEFORE_LEVEL.finditer(text):
            head, rest = text[: cut.start()], text[cut.end() :]
            for label in (rest, rest[1:-1] if rest[:1] + rest[-1:] == "()" else rest):
                level, *others = spellings.VERSUS.split(label)
                if len(others) < 2 and (name := self._level(head, level)):
                    self._versus.setdefault(head, set()).update(others)
                    return name, False
        return None

    def stated_references(self, slopes: set[str]) -> list[str]:
        references = []
        for head, levels in self._versus.items():
            names = [f"{head}[T.{level}]" for level in sorted(levels)]
            if len(names) > 1 or slopes.intersection(names):
                raise HIWError(
                    f"{sentence(self.reader.where)} compares the levels of {head!r} with "
                    f"{quoted(sorted(levels))}. Give each level against the same reference."
                )
            references += names
        return references
