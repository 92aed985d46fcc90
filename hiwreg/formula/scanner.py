"""Cuts a formula into atoms, and finds what each name in it stands for."""

import re
from collections.abc import Collection
from functools import cached_property
from types import ModuleType

from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.function import Function
from hiwreg.formula.calls.library import NAMESPACES, Context, built_in
from hiwreg.formula.calls.parser import Unreadable, parse
from hiwreg.formula.calls.tokens import Token, needs_backticks, tokenise
from hiwreg.formula.calls.tree import Node, Precedence, R
from hiwreg.formula.limits import MAX_CALL_TOKENS, MAX_DEPTH, too_deep
from hiwreg.formula.r_packages import RANDOM_EFFECTS, other_way, without_packages
from hiwreg.frames.names import Spellings
from hiwreg.log import Event, Log

_HYPHENATED = re.compile(r"[\w.]++(?:-[\w.]++){1,7}")
_OPERATORS = {"~", "+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")"}

DOT = "everything"


class UnknownName(HIWError):
    """The formula names a column that the target lacks."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


class Scanner:
    """Turns a formula into algebra over its atoms, which are called `t0`, `t1`, …."""

    def __init__(
        self,
        formula: str,
        columns: Collection[str],
        context: Context,
        log: Log,
        precedence: Precedence = R,
    ) -> None:
        self.formula = formula
        self.columns = columns
        self.context = context
        self.log = log
        self.precedence = precedence
        self.tokens = without_packages(tokenise(formula))
        self.atoms: dict[str, Atom] = {}
        self._aliases: dict[Atom, str] = {}
        self._calls: dict[str, Atom] = {}
        #: The text of each call.
        self.written: dict[Atom, str] = {}

    def algebra(self) -> list[str]:
        out = []
        i = 0
        depth = 0
        while i < len(self.tokens):
            token = self.tokens[i]
            end = i + 1
            if token.text == "{" or (token.kind == "name" and self._text(end) == "("):
                end = self._closing(i if token.text == "{" else end) + 1
                inner = (i + 1, end - 1) if token.text == "{" else (i, end)
                atom = self._call(*inner)
                self.written.setdefault(atom, self.formula[token.start : self.tokens[end - 1].end])
                out.append(self._alias(atom))
            elif token.text == ".":
                out.append(DOT)
            elif token.kind in ("name", "quoted"):
                self._refuse_hyphen(token)
                out.append(self._alias(Atom.column(self._column(token.name))))
            elif token.text in _OPERATORS or (token.kind == "number" and token.text.isdigit()):
                self._refuse_hyphen(token)
                out.append(token.text)
                if (depth := depth + (token.text == "(") - (token.text == ")")) > MAX_DEPTH:
                    raise too_deep()
            else:
                ending = f" {RANDOM_EFFECTS}" if token.text in ("|", "||") else ""
                raise self.error(
                    f"cannot use {token.text[:40]!r} outside a call such as I(...).{ending}"
                )
            i = end
        return out

    def error(self, message: str) -> HIWError:
        """An error in the formula, with a word on backticks if a name in it needs them."""
        bare = re.sub(r"`[^`]*`", " ", self.formula)
        odd = [n for n in self.columns if n.strip() == n and needs_backticks(n) and n in bare]
        if odd := [name for name in odd if re.search(r"\w", name)]:
            name = max(odd, key=len)
            message += f" If you mean the column {name!r}, put it in backticks: `{name}`."
        return HIWError(f"Formula: {message}")

    def _text(self, i: int) -> str:
        return self.tokens[i].text if 0 <= i < len(self.tokens) else ""

    def _alias(self, atom: Atom) -> str:
        alias = self._aliases.setdefault(atom, f"t{len(self._aliases)}")
        self.atoms.setdefault(alias, atom)
        return alias

    def _closing(self, start: int) -> int:
        depth = 0
        for i in range(start, min(len(self.tokens), start + MAX_CALL_TOKENS)):
            depth += (self._text(i) in ("(", "[", "{")) - (self._text(i) in (")", "]", "}"))
            if depth == 0:
                return i
            if depth > MAX_DEPTH:
                raise too_deep()
        if len(self.tokens) > start + MAX_CALL_TOKENS:
            raise self.error(
                f"a call has over {MAX_CALL_TOKENS:,} names, numbers and signs. Compute it as a "
                "column beforehand."
            )
        raise self.error("a bracket or a quote is never closed.")

    def _refuse_hyphen(self, token: Token) -> None:
        if run := _HYPHENATED.match(self.formula, token.start):
            parts = run[0].split("-")
            for name in ("-".join(parts[:n]) for n in range(2, len(parts) + 1)):
                if name in self.columns:
                    raise HIWError(
                        f"Formula: {name} would be read as a subtraction. Put the column's name "
                        f"in backticks, `{name}`, or put spaces around the minus sign."
                    )

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.columns)

    def _column(self, name: str) -> str:
        if name in self.columns:
            return name
        readings = self._spellings.readings(name)
        if len(readings) == 1:
            self.log.add(Event.RENAMED, "the formula", [f"{name!r} as {readings[0]!r}"])
            return readings[0]
        if readings:
            raise self.error(f"{name!r} could be any of the target's columns {quoted(readings)}.")
        name = name[:200]
        raise UnknownName(
            str(self.error(f"the target has no column {name!r}.{suggestion(name, self.columns)}")),
            name,
        )

    def _resolve(self, token: Token, called: bool) -> tuple[Node, list[str]]:
        """A column comes first, unless the name is called."""
        text = token.text
        parts = token.text.split(".")
        if token.kind == "quoted" or (not called and text in self.columns):
            return Node("column", self._column(token.name), spelling=text), []
        known = built_in().get(text)
        module = isinstance(self.context.get(parts[0]), ModuleType)
        if text in self.context or text in built_in() or module:
            passed_over = isinstance(known, Function) and not called and text not in self.context
            if not (passed_over and self._spellings.readings(text)):
                return self._name(text), []
        if not called and len(parts) > 1 and self._spellings.readings(text):
            return Node("column", self._column(text), spelling=text), []
        for count in range(min(len(parts) - 1, 20), 0, -1):
            if (name := ".".join(parts[:count])) in self.columns:
                return Node("column", name, spelling=name), parts[count:]
        if len(parts) > 1 and (parts[0] in self.context or parts[0] in NAMESPACES):
            return self._name(text), []
        if called and (instead := other_way(text)):
            raise self.error(f"{text}() is no term here. {instead}")
        if called:
            functions = [name for name in (*built_in(), *self.context) if name[:3] != "np."]
            raise self.error(
                f"there is no function {text[:200]!r}.{suggestion(text[:200], functions)} "
                "Pass your own functions in context=."
            )
        return Node("column", self._column(text), spelling=text), []

    def _name(self, text: str) -> Node:
        if re.search(r"(^|\.)__|^_v[0-9]", text):
            raise self.error(f"{text[:200]!r} is a reserved name, which a formula may not use.")
        # Coefficients' names have always had underscores in these.
        joined = text == "as.factor" or text in self.context
        return Node("name", text, spelling=text.replace(".", "_") if joined else text)

    def _call(self, start: int, end: int) -> Atom:
        written = self.formula[self.tokens[start].start : self.tokens[end - 1].end]
        if (atom := self._calls.get(written)) is None:
            atom = self._calls[written] = self._parsed(start, end, written)
        return atom

    def _parsed(self, start: int, end: int, written: str) -> Atom:
        written = written if len(written) <= 200 else f"{written[:200]}..."
        try:
            atom = Atom.call(parse(self.tokens[start:end], self._resolve, self.precedence))
        except Unreadable as error:
            raise self.error(f"cannot read {written}: {error}.") from None
        if not atom.names:
            raise self.error(f"{written} uses no column of the target.")
        return atom
