"""R's term algebra, with a limit on its size."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any

from hiwreg.errors import HIWError
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.parser import Unreadable, parse
from hiwreg.formula.calls.tokens import Token, as_written
from hiwreg.formula.calls.tree import POWERS, Node
from hiwreg.formula.limits import MAX_COLUMNS, MAX_STEPS, check_width
from hiwreg.formula.scanner import DOT, Scanner, UnknownName
from hiwreg.frames.gathering import Frame
from hiwreg.log import Event, Log

Term = tuple[Atom, ...]
#: Terms in order, as tuples of atom numbers, by their sets. The empty one is the intercept.
_Terms = dict[frozenset[int], tuple[int, ...]]


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What a formula asks for."""

    terms: list[Term]
    offsets: list[Atom]
    intercept: bool
    #: The left side; and the text of each call, as it was written.
    response: Atom
    written: Mapping[Atom, str]

    def text(self, atom: Atom) -> str:
        return self.written.get(atom) or as_written(atom.names[0])

    @property
    def formula(self) -> str:
        """The formula with every term spelt out."""
        parts = [":".join(map(self.text, term)) for term in self.terms]
        parts += map(self.text, self.offsets)
        right = " + ".join(parts or ["1"]) + ("" if self.intercept else " - 1")
        return f"{self.text(self.response)} ~ {right}"


class Formula:
    """A formula whose names are checked, and whose `.` is yet to be spelt out."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        algebra = scanner.algebra()
        tilde = algebra.index("~") if algebra.count("~") == 1 else len(algebra)
        if not (right := algebra[tilde + 1 :]):
            raise scanner.error("it must be 'response ~ terms', such as 'y ~ x1 + x2' or 'y ~ .'.")
        left = [word for word in algebra[:tilde] if word not in "()"]
        if len(left) != 1 or left[0] not in scanner.atoms:
            raise scanner.error(
                "the left side must be one column or one call, such as log(y), I(a - b) or "
                "cbind(events, others)."
            )
        self.response = scanner.atoms[left[0]]
        self.has_dot = DOT in right
        self.atoms = list(scanner.atoms.values())
        try:
            self._tree = parse(_tokens(right), lambda token, _: (Node("column", token.text), []))
        except Unreadable:
            raise self._unreadable() from None
        self._numbers: dict[Atom, int] = {}
        self._atoms: list[Atom] = []
        self._dot: _Terms = {}
        self._dot_is_columns = False
        self._steps = 0
        #: A `- 1` has been read. As in R, it acts on the whole formula even from inside brackets.
        self._removes_intercept = False

    def _unreadable(self) -> Exception:
        return self._scanner.error("cannot read its right side. Check its operators and brackets.")

    def expand(self, dot: Sequence[str]) -> Terms:
        """The terms in order of degree, with `.` standing for these columns."""
        self._dot_is_columns = self.has_dot
        return self._expanded([(Atom.column(name),) for name in dot], {})

    def updating(self, old: Terms) -> Terms:
        """The formula with `.` standing for another formula's terms."""
        return self._expanded(old.terms, old.written)

    def _expanded(self, dot: Sequence[Term], written: Mapping[Atom, str]) -> Terms:
        self._dot = self._gathered(tuple(map(self._number, term)) for term in dot)
        expanded = self._terms(self._tree)
        atoms = self._atoms
        terms = [
            tuple(atoms[i] for i in term) for term in sorted(expanded.values(), key=len) if term
        ]
        offsets = {atom for atom in atoms if atom.function == "offset"}
        if offsets and any(len(term) > 1 and offsets.intersection(term) for term in terms):
            raise self._scanner.error("an offset cannot be part of an interaction.")
        return Terms(
            terms=[term for term in terms if term[0] not in offsets] if offsets else terms,
            offsets=[term[0] for term in terms if term[0] in offsets] if offsets else [],
            intercept=frozenset() in expanded,
            response=self.response,
            written={**self._scanner.written, **written},
        )

    def _number(self, atom: Atom) -> int:
        if atom not in self._numbers:
            self._numbers[atom] = len(self._atoms)
            self._atoms.append(atom)
        return self._numbers[atom]

    def _terms(self, node: Node) -> _Terms:
        if node.kind == "chain":
            terms = self._terms(node.parts[0])
            for symbol, right in zip(node.value, node.parts[1:], strict=True):
                terms = self._apply(symbol, terms, right)
                if self._removes_intercept and node is self._tree:
                    terms.pop(frozenset(), None)
                    self._removes_intercept = False
                check_width(len(terms) - 1, at_least=True)
            return terms
        if node.kind == "prefix" and node.value == "+":
            return self._terms(node.parts[0])
        if node.kind == "prefix":
            raise self._scanner.error("write '- term', '- 1' or '+ 0' outside all brackets.")
        if node.kind == "constant" and node.value != 1:
            raise self._scanner.error(
                f"the number {node.value:.15g} is no term. Put arithmetic inside I(...)."
            )
        if node.kind not in ("column", "constant"):
            raise self._unreadable()
        if node.value == DOT:
            self._count(len(self._dot))
            return dict(self._dot)
        named = node.kind == "column"
        return self._gathered([(self._number(self._scanner.atoms[node.value]),) if named else ()])

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise self._scanner.error(
                f"it takes over {MAX_STEPS:,} steps to spell out. Write it without repeats."
            )

    def _apply(self, symbol: str, left: _Terms, node: Node) -> _Terms:
        if symbol in POWERS:
            return self._power(left, node.value if node.kind == "constant" else 0)
        right = self._terms(node)
        if symbol == "+":
            left.update({key: term for key, term in right.items() if key not in left})
            return left
        if symbol == "-":
            if self._removes_intercept and node.kind == "chain":
                raise self._scanner.error("write '- 1' or '+ 0' outside all brackets.")
            self._removes_intercept |= frozenset() in right
            return self._less(left, right)
        if symbol == "%in%":
            symbol = ":"
            right = self._gathered([tuple(chain(*right.values()))])
        nesting = [tuple(chain(*left.values()))] if symbol == "/" else list(left.values())
        check_width(len(nesting) * len(right) // 4, at_least=True)
        products = (a + b for a, b in product(nesting, right.values()))
        margins = {":": [], "/": [*left.values()], "*": [*left.values(), *right.values()]}[symbol]
        return self._gathered(chain(margins, products))

    def _less(self, left: _Terms, right: _Terms) -> _Terms:
        """The left terms without the right ones. `- c(a, b)` removes both columns."""
        atoms = [self._atoms[i] for term in right.values() for i in term]
        if len(atoms) == 1 and atoms[0].function == "c" and _lists_columns(atoms[0]):
            atoms = [Atom.column(name) for name in atoms[0].names]
            right = self._gathered((self._number(atom),) for atom in atoms)
        removed = [left.pop(key) for key in right if key in left]
        # `.` may have left a column out by itself.
        harmless = (
            self._dot_is_columns and len(atoms) == len(right) and not any(a.code for a in atoms)
        )
        if atoms and not (removed or harmless):
            labels = (":".join(self._atoms[i].label for i in term) for term in right.values())
            self._scanner.log.add(Event.NOT_REMOVED, "the formula", labels)
        return left

    def _power(self, terms: _Terms, exponent: float) -> _Terms:
        if exponent < 1:
            raise self._scanner.error("^ takes a positive whole number. For a power use I(x^2).")
        if len(terms) == 1 and exponent > 1:
            labels = [self._atoms[i].label for i in sorted(next(iter(terms)))]
            self._scanner.log.add(Event.POWER, "the formula", [f"{':'.join(labels)}^{exponent}"])
        orders = range(1, int(min(exponent, len(terms))) + 1)
        count = 0
        for order in orders:
            count += math.comb(len(terms), order)
            check_width(count, at_least=True)
        chosen = chain.from_iterable(combinations(terms.values(), order) for order in orders)
        return self._gathered(tuple(chain(*group)) for group in chosen)

    def _gathered(self, terms: Iterable[tuple[int, ...]]) -> _Terms:
        distinct: _Terms = {}
        for term in terms:
            self._count(len(term))
            if (key := frozenset(term)) not in distinct:
                distinct[key] = term if len(key) == len(term) else tuple(dict.fromkeys(term))
                if len(distinct) > MAX_COLUMNS + 1:
                    check_width(len(distinct), at_least=True)
        return distinct


def _tokens(words: list[str]) -> list[Token]:
    """A leading 1 is R's implied intercept. 0 is -1, and a run of signs is one sign."""
    parts = ["1", "+"]
    for word in words:
        for part in ["-", "1"] if word == "0" and parts[-1] not in POWERS else [word]:
            if part in ("+", "-") and parts[-1] in ("+", "-"):
                parts[-1] = "+" if part == parts[-1] else "-"
            else:
                parts.append(part)
    kinds = ("number" if w.isdigit() else "name" if w.isalnum() else "sign" for w in parts)
    return [Token(kind, word, 0, 0) for kind, word in zip(kinds, parts, strict=True)]


def _lists_columns(call: Atom) -> bool:
    return call.tree is not None and all(part.kind == "column" for part in call.tree.parts[1:])


def read_formula(text: Any, frame: Frame, context: Context, log: Log) -> Formula:
    if not isinstance(text, str):
        raise HIWError(f"The formula must be text such as 'y ~ .', not {type(text).__name__}.")
    try:
        return Formula(Scanner(text, frame.positions, context, log))
    except UnknownName as error:
        raise UnknownName(f"{error}{frame.misread_hint()}", error.name) from None
