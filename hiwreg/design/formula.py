"""R's term algebra, worked out on formulaic's syntax tree with a limit on its size."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any

from hiwreg.design.atoms import Atom
from hiwreg.design.limits import MOST_COLUMNS, check_width
from hiwreg.design.log import Event
from hiwreg.design.scanner import DOT, Scanner

Term = tuple[Atom, ...]
#: Terms in order, as tuples of atom numbers, by their sets. The empty one is the intercept.
_Terms = dict[frozenset[int], tuple[int, ...]]


@dataclass(frozen=True)
class Model:
    """What a formula asks for."""

    terms: list[Term]
    offsets: list[Atom]
    intercept: bool


class Formula:
    """A formula whose names are checked, and whose `.` is yet to be spelt out."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        sides = scanner.algebra().split("~")
        if len(sides) != 2 or not sides[1].strip():
            raise scanner.error("it must be 'response ~ terms', such as 'y ~ x1 + x2' or 'y ~ .'.")
        if (left := sides[0].strip("( )")) not in scanner.atoms:
            raise scanner.error(
                "the left side must be one column or one call, such as log(y) or I(a - b)."
            )
        self.response = scanner.atoms[left]
        self.has_dot = DOT in sides[1]
        self.atoms = list(dict.fromkeys(scanner.atoms.values()))
        self._tree = self._parse(sides[1])
        self._numbers: dict[Atom, int] = {}
        self._atoms: list[Atom] = []
        self._dot: _Terms = {}

    def _parse(self, algebra: str) -> Any:
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        # A leading 1 is R's implied intercept; `- 1` and `+ 0` take it out again.
        joined = algebra if re.match(r"\s*[+-]", algebra) else f"+ {algebra}"
        try:
            return DefaultFormulaParser(include_intercept=False).get_ast(f"1 {joined}")
        except (FormulaicError, IndexError, RecursionError):
            raise self._scanner.error(
                "cannot read its right side. Check its operators and brackets."
            ) from None

    def expand(self, dot: Sequence[str]) -> Model:
        """The terms in order of degree, with `.` standing for these columns."""
        self._dot = self._gathered((self._number(Atom.column(name)),) for name in dot)
        try:
            found = self._terms(self._tree)
        except RecursionError:
            raise self._scanner.error("its brackets are nested too deeply.") from None
        atoms = self._atoms
        terms = [tuple(atoms[i] for i in term) for term in sorted(found.values(), key=len) if term]
        offsets = {atom for atom in atoms if atom.function == "offset"}
        if offsets and any(len(term) > 1 and offsets.intersection(term) for term in terms):
            raise self._scanner.error("an offset cannot be part of an interaction.")
        return Model(
            [term for term in terms if term[0] not in offsets] if offsets else terms,
            [term[0] for term in terms if term[0] in offsets] if offsets else [],
            frozenset() in found,
        )

    def _number(self, atom: Atom) -> int:
        if atom not in self._numbers:
            self._numbers[atom] = len(self._atoms)
            self._atoms.append(atom)
        return self._numbers[atom]

    def _terms(self, node: Any) -> _Terms:
        # Long sums nest to the left: walk down that side, where recursion would overflow.
        steps = []
        while len(getattr(node, "args", ())) == 2:
            steps.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        if hasattr(node, "args"):
            terms = self._terms(node.args[0]) if node.operator.symbol == "+" else self._negated()
        else:
            terms = self._leaf(str(node.token))
        for symbol, right in reversed(steps):
            terms = self._apply(symbol, terms, right)
            check_width(len(terms) - 1, at_least=True)
        return terms

    def _negated(self) -> _Terms:
        raise self._scanner.error("write '- term', '- 1' or '+ 0' outside all brackets.")

    def _leaf(self, token: str) -> _Terms:
        if token == DOT:
            return dict(self._dot)
        if token in self._scanner.atoms:
            return self._gathered([(self._number(self._scanner.atoms[token]),)])
        if token == "1":
            return self._gathered([()])
        raise self._scanner.error(f"the number {token} is no term. Put arithmetic inside I(...).")

    def _apply(self, symbol: str, left: _Terms, node: Any) -> _Terms:
        if symbol in ("^", "**"):
            return self._power(left, str(getattr(node, "token", "")))
        right = self._terms(node)
        if symbol == "+":
            left.update({key: term for key, term in right.items() if key not in left})
            return left
        if symbol == "-":
            return self._less(left, right)
        if symbol == "in":
            symbol, right = ":", self._gathered([tuple(chain(*right.values()))])
        nesting = [tuple(chain(*left.values()))] if symbol == "/" else list(left.values())
        check_width(len(nesting) * len(right) // 4, at_least=True)
        products = (a + b for a, b in product(nesting, right.values()))
        margins = {":": [], "/": [*left.values()], "*": [*left.values(), *right.values()]}[symbol]
        return self._gathered(chain(margins, products))

    def _less(self, left: _Terms, right: _Terms) -> _Terms:
        """`- c(a, b)` removes both columns, as those who write it mean."""
        atoms = [self._atoms[i] for term in right.values() for i in term]
        if len(atoms) == 1 and atoms[0].function == "c" and _lists_columns(atoms[0]):
            atoms = [Atom.column(name) for name in atoms[0].names]
            right = self._gathered((self._number(atom),) for atom in atoms)
        removed = [left.pop(key) for key in right if key in left]
        # `.` may have left a column out by itself.
        harmless = self.has_dot and len(atoms) == len(right) and not any(a.code for a in atoms)
        if atoms and not (removed or harmless):
            labels = (":".join(self._atoms[i].label for i in term) for term in right.values())
            self._scanner.log.add(Event.NOT_REMOVED, "the formula", labels)
        return left

    def _power(self, terms: _Terms, exponent: str) -> _Terms:
        if not exponent.isdecimal() or int(exponent) < 1:
            raise self._scanner.error("^ takes a positive whole number. For a power use I(x^2).")
        if len(terms) == 1 and int(exponent) > 1:
            labels = [self._atoms[i].label for i in sorted(next(iter(terms)))]
            self._scanner.log.add(Event.POWER, "the formula", [f"{':'.join(labels)}^{exponent}"])
        orders, count = range(1, min(int(exponent), len(terms)) + 1), 0
        for order in orders:
            count += math.comb(len(terms), order)
            check_width(count, at_least=True)
        chosen = chain.from_iterable(combinations(terms.values(), order) for order in orders)
        return self._gathered(tuple(chain(*group)) for group in chosen)

    @staticmethod
    def _gathered(terms: Iterable[tuple[int, ...]]) -> _Terms:
        found: _Terms = {}
        for term in terms:
            if (key := frozenset(term)) not in found:
                found[key] = term if len(key) == len(term) else tuple(dict.fromkeys(term))
                if len(found) > MOST_COLUMNS + 1:
                    check_width(len(found), at_least=True)
        return found


def _lists_columns(call: Atom) -> bool:
    return call.tree is not None and all(part.kind == "column" for part in call.tree.parts[1:])
