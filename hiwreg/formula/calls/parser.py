"""Reads the tokens of one call, in the syntax of R or of Python, into a tree."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hiwreg.formula.calls.tokens import Token
from hiwreg.formula.calls.tree import POWERS, Node, Precedence, R
from hiwreg.formula.limits import MAX_DEPTH, too_deep

#: Makes a name, which may be called, into a column or a name, and the attributes that follow it.
Resolver = Callable[[Token, bool], tuple[Node, list[str]]]

_WORDS = {"True": True, "False": False, "None": None}
_RESERVED = {"and", "or", "not", "in", "if", "else"}
_HINTS = {
    "&&": "use & for rows",
    "||": "use | for rows",
    "=": "use == to compare",
    "$": "name the column alone",
    "lambda": "pass a function in context=",
}
_ESCAPE = re.compile(
    r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|[0-7]{1,3}|N\{[^}]*\}|.)", re.DOTALL
)
_ESCAPED = dict(zip("abfnrtv\\'\"\n", [*"\a\b\f\n\r\t\v\\'\"", ""], strict=True))
_END = Token("end", "", 0, 0)


class Unreadable(SyntaxError):
    """What is wrong with the syntax."""


def parse(tokens: Sequence[Token], resolve: Resolver, precedence: Precedence = R) -> Node:
    parser = _Parser(tokens, resolve, precedence)
    tree = parser.expression()
    parser.expect("")
    return tree


def _node(kind: str, value: Any = None, *parts: Node, spelling: str = "") -> Node:
    if (depth := 1 + max((part.depth for part in parts), default=0)) > MAX_DEPTH:
        raise too_deep()
    return Node(kind, value, parts, spelling, depth=depth)


class _Parser:
    """Precedence climbing. A colon is R's range, except directly in a subscript or a dict."""

    def __init__(self, tokens: Sequence[Token], resolve: Resolver, precedence: Precedence) -> None:
        self._tokens = tokens
        self._resolve = resolve
        self._precedence = precedence
        self._place = self._depth = 0

    def _peek(self, ahead: int = 0) -> Token:
        place = self._place + ahead
        return self._tokens[place] if place < len(self._tokens) else _END

    def _next(self) -> Token:
        self._place += 1
        return self._peek(-1)

    def _accept(self, text: str) -> bool:
        matches = self._peek().text == text
        self._place += matches
        return matches

    def expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected(self._peek())

    @staticmethod
    def _unexpected(token: Token) -> Unreadable:
        if token is _END:
            return Unreadable("it ends too soon")
        hint = f": {_HINTS[token.text]}" if token.text in _HINTS else ""
        return Unreadable(f"{token.text[:40]!r} is out of place{hint}")

    def _operator(self, ranges: bool) -> tuple[str, int]:
        """The infix operator that comes next, and its rank; 0 if there is none."""
        symbol = self._peek().text
        if symbol == "not" and self._peek(1).text == "in":
            symbol = "not in"
        absent = symbol in ("!", "not", "sign") or (symbol == ":" and not ranges)
        return symbol, 0 if absent else self._precedence.get(symbol, 0)

    def expression(self, least: int = 1, ranges: bool = True) -> Node:
        """The expression as far as the first operator that ranks under `least`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise too_deep()
        left = self._operand(ranges)
        while (rank := self._operator(ranges)[1]) >= least:
            if self._accept("if"):
                test = self.expression(rank + 1, ranges)
                self.expect("else")
                left = _node("if", None, left, test, self.expression(rank, ranges))
                continue
            symbols = []
            parts = [left]
            while (operator := self._operator(ranges))[1] == rank:
                self._place += len(operator[0].split())
                symbols.append(operator[0])
                parts.append(self.expression(rank + (operator[0] not in POWERS), ranges))
            if rank == self._precedence["=="] and len(symbols) > 1:
                raise Unreadable("join its comparisons with &, as in (0 < x) & (x < 1)")
            left = _node("chain", tuple(symbols), *parts)
        self._depth -= 1
        return left

    def _operand(self, ranges: bool) -> Node:
        if (symbol := self._peek().text) in ("-", "+", "~", "!", "not"):
            self._place += 1
            rank = self._precedence["not" if symbol in ("!", "not") else "sign"]
            return _node("prefix", symbol, self.expression(rank, ranges))
        node = self._primary()
        while True:
            token = self._peek()
            if self._accept("("):
                node = _node("call", None, node, *self._listed(self._argument, ")")[0])
            elif self._accept("["):
                items, comma = self._listed(self._index, "]")
                if not items:
                    raise Unreadable("a subscript is empty")
                index = _node("tuple", None, *items) if comma else items[0]
                node = _node("subscript", None, node, index)
            elif token.kind == "name" and token.text[0] == ".":
                names = self._next().text[1:] or self._next().text
                node = _with_attributes(node, names.split("."))
            else:
                return node

    def _primary(self) -> Node:
        token = self._next()
        if token.kind == "string":
            return _node("constant", _string(token.text))
        if token.kind == "number" or re.fullmatch(r"[0-9]+L", token.text):
            digits = token.text.rstrip("L")
            whole = digits.isdigit() and len(digits) < 300
            return _node("constant", int(digits) if whole else float(digits))
        if token.kind in ("name", "quoted"):
            return self._named(token)
        if token.text == "(":
            items, comma = self._listed(self.expression, ")")
            if len(items) == 1 and not comma:
                return replace(items[0], bracketed=True)
            return _node("tuple", None, *items)
        if token.text == "[":
            return _node("list", None, *self._listed(self.expression, "]")[0])
        if token.text == "{":
            entries = self._listed(self._entry, "}")[0]
            if len(sizes := {len(entry) for entry in entries} or {2}) > 1:
                raise Unreadable("give each key a value")
            parts = (part for entry in entries for part in entry)
            return _node("dict" if sizes == {2} else "set", None, *parts)
        raise self._unexpected(token)

    def _named(self, token: Token) -> Node:
        """The node for a name. A column may bear any, even that of a constant or an operator."""
        try:
            node, attributes = self._resolve(token, self._peek().text == "(")
            if node.kind == "column" or token.text not in {*_WORDS, *_RESERVED}:
                return _with_attributes(node, attributes)
        except ValueError:
            if token.text not in {*_WORDS, *_RESERVED, *_HINTS}:
                raise
        if token.text in _WORDS:
            return _node("constant", _WORDS[token.text])
        raise self._unexpected(token)

    def _listed(self, item: Callable[[], Any], closing: str) -> tuple[list[Any], bool]:
        """The items up to a closing bracket, and whether there was a comma."""
        items = []
        comma = False
        while not self._accept(closing):
            items.append(item())
            if self._peek().text != closing:
                self.expect(",")
                comma = True
        return items, comma

    def _argument(self) -> Node:
        token = self._peek()
        if token.text in ("*", "**"):
            self._place += 1
            return _node("keyword", token.text, self.expression(), spelling=token.text)
        if token.kind in ("name", "quoted", "string") and self._peek(1).text == "=":
            self._place += 2
            name = _string(token.text) if token.kind == "string" else token.name
            if name[:1] in ("", "*", "_"):
                raise self._unexpected(token)
            return _node("keyword", name, self.expression(), spelling=keyword_spelling(name))
        return self.expression()

    def _index(self) -> Node:
        limits: list[Node] = []
        while len(limits) < 3:
            absent = self._peek().text in (":", "]", ",")
            limits.append(_node("nothing") if absent else self.expression(ranges=False))
            if not self._accept(":"):
                break
        if limits == [_node("nothing")]:
            raise self._unexpected(self._peek())
        return limits[0] if len(limits) == 1 else _node("slice", None, *limits)

    def _entry(self) -> list[Node]:
        key = self.expression(ranges=False)
        return [key, self.expression(ranges=False)] if self._accept(":") else [key]


def keyword_spelling(name: str) -> str:
    """Coefficients' names have always had an underscore in this one."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", name)
    return "Boundary_knots" if name == "Boundary.knots" else name if plain else repr(name)


def _with_attributes(node: Node, names: list[str]) -> Node:
    for name in names:
        if not name.isidentifier():
            raise Unreadable(f"{name!r} cannot follow a dot")
        if node.kind == "name":
            node = Node("name", f"{node.value}.{name}", spelling=f"{node.spelling}.{name}")
        else:
            node = _node("attribute", name, node)
    return node


def _string(text: str) -> str:
    if text[0] in "rR":
        return text[2:-1]

    def character(match: re.Match[str]) -> str:
        escape = match[1]
        if escape[0] in "01234567":
            return chr(int(escape, 8))
        if len(escape) == 1:
            return _ESCAPED.get(escape, match[0])
        try:
            return (
                unicodedata.lookup(escape[2:-1]) if escape[0] == "N" else chr(int(escape[1:], 16))
            )
        except KeyError:
            raise Unreadable(f"{match[0]} names no character") from None

    return _ESCAPE.sub(character, text[1:-1])
