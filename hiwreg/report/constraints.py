"""Reads linear hypotheses. patsy does their algebra, and the names in them are found here."""

import re
from collections.abc import Iterator
from itertools import accumulate, product
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.formula.calls.parser import Unreadable, parse
from hiwreg.formula.calls.tokens import Token, tokenise
from hiwreg.formula.calls.tree import Node, label
from hiwreg.formula.design import Design

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_WORD = re.compile(r"[\w.]+")
_COLON = re.compile(r"\s*:\s*")
_SIGNS = "+-*/=(),"

#: A sign or a number; or the places of the coefficients that a name stands for.
Piece = str | list[int]


def constraints(design: Design, given: Any) -> tuple[Matrix, Vector]:
    """R and q of Rβ = q, from anything that statsmodels takes."""
    names = design.intercepts + design.names
    if isinstance(given, pd.Series | pd.DataFrame):
        labels = given.index if isinstance(given, pd.Series) else given.columns
        given = given[names] if set(labels) == set(names) else given
    texts = [given] if isinstance(given, str) else given
    known = names
    try:
        if isinstance(texts, list) and texts and all(isinstance(text, str) for text in texts):
            reader = _Reader(design)
            given = ", ".join(line for text in texts for line in reader.rewritten(text))
            known = [f"c{j}_" for j in range(len(names))]
        parsed = DesignInfo(known).linear_constraint(given)
        if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
            raise ValueError("it holds a number that is not finite")
    except HIWError:
        raise
    except (PatsyError, ValueError, TypeError, LookupError, ZeroDivisionError) as error:
        fault = re.sub(r"\s*\n.*", "", str(error), flags=re.DOTALL)
        raise HIWError(
            f"Cannot read the hypothesis: {fault}. Write one such as 'a = b, c = 0' with the "
            f"coefficients' names ({quoted(names)}), or give a matrix with {len(names)} columns."
        ) from None
    return parsed.coefs, parsed.constants.ravel()


class _Reader:
    """Finds coefficients by their names, and coefficients or terms as a formula may spell them."""

    def __init__(self, design: Design) -> None:
        first = len(design.intercepts)
        self._names = {name: j for j, name in enumerate(design.intercepts + design.names)}
        self._lengths = sorted({len(name) for name in self._names}, reverse=True)
        #: By factor, what may follow its label; and by their factors, terms and coefficients.
        self._suffixes: dict[str, set[str]] = {}
        self._places: dict[frozenset[tuple[str, str]], list[int]] = {}
        for block, span in design.spans:
            choices = []
            for i, full in reversed(block):
                atom = design.factors[i].atom
                key = atom.label if atom.code is None else _call_key(atom.label)
                suffixes = [name.removeprefix(atom.label) for name in design.factors[i].names(full)]
                self._suffixes.setdefault(key, {""}).update(suffixes)
                choices.append([(key, suffix) for suffix in suffixes])
            for j, factors in zip(span, product(*choices), strict=True):
                for spelling in {frozenset(factors), frozenset((key, "") for key, _ in factors)}:
                    self._places.setdefault(spelling, []).append(first + j)

    def rewritten(self, text: str) -> Iterator[str]:
        """The constraints on c0_, c1_, …. One on a whole term is repeated for each coefficient."""
        pieces: list[Piece] = []
        for piece in [*self._pieces(text), ","]:
            if piece != ",":
                pieces.append(piece)
                continue
            pieces = self._with_numbered_columns(pieces)
            counts = [len(p) for p in pieces if isinstance(p, list) and len(p) > 1]
            if len(counts) > 1:
                raise HIWError(
                    "Cannot read the hypothesis: one constraint has two terms that each have "
                    "several coefficients. Name the coefficients."
                )
            for k in range(max(counts, default=1)):
                yield " ".join(p if isinstance(p, str) else f"c{p[k % len(p)]}_" for p in pieces)
            pieces = []

    def _with_numbered_columns(self, pieces: list[Piece]) -> list[Piece]:
        """A number stands for the column of that name only if nothing else could be meant."""
        numbered = [p for p in pieces if isinstance(p, str) and p in self._names]
        if not numbered:
            return pieces
        if len(numbered) > 1 or any(isinstance(p, list) for p in pieces):
            name = numbered[-1]
            raise HIWError(
                f"In the hypothesis, {name} could be a number or the column of that name. Write "
                f"({name}e0) for the number, or `{name}` for the column."
            )
        return [[self._names[numbered[0]]] if p == numbered[0] else p for p in pieces]

    def _pieces(self, text: str) -> Iterator[Piece]:
        """The text's pieces. The longest reading wins at each place, and the first among equals."""
        while text := text.lstrip():
            readings: list[tuple[int, Piece]] = []
            if number := _NUMBER.match(text):
                readings.append((number.end(), number[0]))
            readings += [*self._named(text), *self._spelt(text)]
            if text[0] in _SIGNS:
                readings.append((1, text[0]))
            word = _WORD.match(text)
            end, piece = max(readings, key=lambda reading: reading[0], default=(0, ""))
            if not end or (word and end < word.end()):
                name = re.split(r"[\s=,]", text[:200])[0]
                raise HIWError(
                    f"Cannot read the hypothesis: {name!r} is no coefficient or term."
                    + (suggestion(name, self._names) or f" The names: {quoted(self._names)}.")
                )
            yield piece
            text = text[end:]

    def _named(self, text: str) -> Iterator[tuple[int, Piece]]:
        for length in self._lengths:
            if (name := text[:length]) in self._names:
                yield len(name), [self._names[name]]
        if text[0] == "`" and (name := text[1:].partition("`")[0]) in self._names:
            yield len(name) + 2, [self._names[name]]

    def _spelt(self, text: str) -> Iterator[tuple[int, Piece]]:
        factors = set()
        place = 0
        while True:
            key, length = _leading_factor(text[place:])
            if key not in self._suffixes:
                return
            place += length
            suffix = max((s for s in self._suffixes[key] if text.startswith(s, place)), key=len)
            place += len(suffix)
            factors.add((key, suffix))
            if frozenset(factors) in self._places:
                yield place, self._places[frozenset(factors)]
            if not (colon := _COLON.match(text, place)):
                return
            place = colon.end()


def _leading_factor(text: str) -> tuple[str | None, int]:
    """The column or the call that the text starts with, and its length there."""
    tokens = tokenise(text[:2000])
    signs = [token.text for token in tokens[:2]]
    if not tokens or not (tokens[0].kind in ("name", "quoted") or signs[0] == "{"):
        return None, 0
    braced = signs[0] == "{"
    if not braced and signs[1:] != ["("]:
        return tokens[0].name, tokens[0].end
    depths = accumulate((t.text in ("(", "[", "{")) - (t.text in (")", "]", "}")) for t in tokens)
    last = next((i for i, depth in enumerate(depths) if i and not depth), 0)
    try:
        tree = parse(tokens[1:last] if braced else tokens[: last + 1], _as_written)
    except Unreadable:
        return None, 0
    return _call_key(label(tree)), tokens[last].end


def _as_written(token: Token, called: bool) -> tuple[Node, list[str]]:
    return Node("name", token.text, spelling=token.text), []


def _call_key(written: str) -> str:
    """A call's key, which is the same for both signs of a power, and with or without dots."""
    return re.sub(r"\.(?=[\w.]*\()", "_", written.replace("**", "^"))
