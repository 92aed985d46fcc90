"""Cuts a formula into atoms, the columns and calls, with a safe alias for each column's name."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from hiwreg.design.log import Event, Log
from hiwreg.design.names import Spellings
from hiwreg.errors import HIWError, quoted, suggestion

_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|\bQ\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.]))
      | (?P<name>[\w.][\w.\u0300-\u036f]*)
      | (?P<space>\s+)
      | (?P<sign>%in%|\*\*|[=!<>]=|.)""",
    re.VERBOSE | re.DOTALL,
)
_HYPHENATED = re.compile(r"[\w.]+(?:-[\w.]+)+")
_ALIAS = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|\b_v(\d+)\b""")
_OPERATORS = {"~", "+", "-", "*", "/", ":", "^", "**", "%in%", "(", ")"}

DOT = "everything"


@dataclass(frozen=True)
class Atom:
    """A column, or Python code in which `_v0`, `_v1`, … stand for the columns in `names`."""

    names: tuple[str, ...]
    code: str | None = None
    label: str = field(default="", compare=False)

    @classmethod
    def column(cls, name: str) -> Atom:
        return cls((name,), None, name)


class Scanner:
    """Turns a formula into algebra over `t0`, `t1`, …, which any parser can read."""

    def __init__(
        self, formula: str, columns: Collection[str], functions: Collection[str], log: Log
    ) -> None:
        self.formula, self.columns, self.functions, self.log = formula, columns, functions, log
        self.tokens = [token for token in _TOKEN.finditer(formula) if token.lastgroup != "space"]
        self.atoms: dict[str, Atom] = {}

    def algebra(self) -> str:
        out, i = [], 0
        while i < len(self.tokens):
            token, end = self.tokens[i], i + 1
            if token[0] == "{" or (token.lastgroup == "name" and self._text(end) == "("):
                end = self._closing(i if token[0] == "{" else end) + 1
                inner = (i + 1, end - 1) if token[0] == "{" else (i, end)
                out.append(self._alias(self._call(*inner)))
            elif token[0] == ".":
                out.append(DOT)
            elif token.lastgroup in ("name", "quoted"):
                self._refuse_hyphen(token)
                out.append(self._alias(Atom.column(self._column(token))))
            elif token[0] in _OPERATORS or token[0].isdigit():
                self._refuse_hyphen(token)
                out.append(token[0])
            else:
                raise self.error(f"cannot use {token[0]!r} outside a call such as I(...).")
            i = end
        return " ".join(out)

    def error(self, message: str) -> HIWError:
        """An error in the formula, with a word on backticks if a name in it needs them."""
        bare = re.sub(r"`[^`]*`", " ", self.formula)
        odd = [n for n in self.columns if n.strip() == n and n in bare and _needs_backticks(n)]
        if odd := [name for name in odd if re.search(r"\w", name)]:
            name = max(odd, key=len)
            message += f" If you mean the column {name!r}, put it in backticks: `{name}`."
        return HIWError(f"Formula: {message}")

    def _text(self, i: int) -> str:
        return self.tokens[i][0] if 0 <= i < len(self.tokens) else ""

    def _alias(self, atom: Atom) -> str:
        alias = f"t{len(self.atoms)}"
        self.atoms[alias] = atom
        return alias

    def _closing(self, start: int) -> int:
        depth = 0
        for i in range(start, len(self.tokens)):
            depth += (self._text(i) in ("(", "[", "{")) - (self._text(i) in (")", "]", "}"))
            if depth == 0:
                return i
        raise self.error("a bracket is never closed.")

    def _refuse_hyphen(self, token: re.Match[str]) -> None:
        if run := _HYPHENATED.match(self.formula, token.start()):
            parts = run[0].split("-")
            for name in ("-".join(parts[:n]) for n in range(2, min(len(parts), 8) + 1)):
                if name in self.columns:
                    raise HIWError(
                        f"Formula: {name} would be read as a subtraction. Put the column's name "
                        f"in backticks, `{name}`, or put spaces around the minus sign."
                    )

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.columns)

    def _column(self, token: re.Match[str], name: str | None = None) -> str:
        name = _unquoted(token) if name is None else name
        if name in self.columns:
            return name
        readings = self._spellings.readings(name)
        if len(readings) == 1:
            self.log.add(Event.RENAMED, "the formula", [f"{name!r} as {readings[0]!r}"])
            return readings[0]
        if readings:
            raise self.error(f"{name!r} could be any of the target's columns {quoted(readings)}.")
        raise UnknownName(
            str(self.error(f"the target has no column {name!r}.{suggestion(name, self.columns)}"))
        )

    def _call(self, start: int, end: int) -> Atom:
        spelt: dict[str, str] = {}

        def alias(token: re.Match[str], name: str | None = None) -> str:
            column = self._column(token, name)
            spelt.setdefault(column, name or token[0])
            return f"_v{list(spelt).index(column)}"

        pieces = []
        for i in range(start, end):
            token, text, after = self.tokens[i], self._text(i), self._text(i + 1)
            head, dot, tail = text.partition(".")
            if token.lastgroup == "quoted":
                text = alias(token)
            elif token.lastgroup != "name":
                pass
            elif after == "=":
                text = text.replace(".", "_")
            elif after != "(" and text in self.columns:
                text = alias(token)
            elif text in self.functions:
                text = text.replace(".", "_")
            elif head in self.functions or not head or text in _KEYWORDS:
                pass
            elif dot and head in self.columns:
                text = f"{alias(token, head)}.{tail}"
            elif after == "(":
                raise self.error(
                    f"there is no function {text!r}.{suggestion(text, self.functions)} "
                    "Pass your own functions in context=."
                )
            else:
                text = alias(token)
            pieces.append(text)

        written = self.formula[self.tokens[start].start() : self.tokens[end - 1].end()]
        if not spelt:
            raise self.error(f"{written} uses no column of the target.")
        try:
            label = _normalised(pieces)
            code = _normalised(["**" if piece == "^" else piece for piece in pieces])
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error(f"cannot read {written}.") from None
        texts = list(spelt.values())
        return Atom(tuple(spelt), code, _ALIAS.sub(lambda m: m[1] or texts[int(m[2])], label))


class UnknownName(HIWError):
    """The formula names a column that the target lacks."""


_KEYWORDS = {"True", "False", "None", "and", "or", "not", "in", "if", "else"}


def _normalised(pieces: list[str]) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.unparse(ast.parse(" ".join(pieces), mode="eval"))


def _unquoted(token: re.Match[str]) -> str:
    if token.lastgroup == "name":
        return token[0]
    return token[0][1:-1] if token[0][0] == "`" else token[0][2:-1].strip()[1:-1]


def _needs_backticks(name: str) -> bool:
    return not re.fullmatch(r"[^\W\d][\w.]*", name)
