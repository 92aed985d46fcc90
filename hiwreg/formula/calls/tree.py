"""A call as a tree, the precedence of its operators, and its text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

Precedence = Mapping[str, int]


def _ranked(*ranks: str) -> dict[str, int]:
    return {symbol: rank for rank, symbols in enumerate(ranks, 1) for symbol in symbols.split(",")}


_COMPARISONS = "<,<=,>,>=,==,!=,in,not in"
_ARITHMETIC = ("+,-", "*,/,//,%,@", "%in%,%%,%/%,%*%", ":", "sign")

#: Loosest first. "sign" is a leading -, + or ~.
R = _ranked("if", "|,or", "&,and", "!,not", _COMPARISONS, *_ARITHMETIC, "^,**")
PYTHON = _ranked("if", "or", "and", "!,not", _COMPARISONS, "|", "^", "&", *_ARITHMETIC, "**")

POWERS = ("^", "**")
BRACKETS = {"list": ("[", "]"), "tuple": ("(", ")"), "set": ("{", "}")}


@dataclass(frozen=True)
class Node:
    """A node of a call's syntax tree. Its `kind` says what `value` and `parts` are.

    "constant", "column", "name": the value or the name; no parts.
    "attribute": its name; its owner.
    "call": the function, then the arguments. "keyword": its name, or * or **; its value.
    "subscript": the owner and the index. "slice": its two or three limits, each maybe "nothing".
    "prefix": its symbol; its operand.
    "chain": symbols of one precedence; their operands, to be taken from the left.
    "if": the value if true, the condition, the value if false.
    "list", "tuple", "set": the items. "dict": keys and values in turn.
    """

    kind: str
    value: Any = None
    parts: tuple[Node, ...] = ()
    #: How the formula wrote a column or a name, and whether it put this in brackets.
    spelling: str = field(default="", compare=False)
    bracketed: bool = field(default=False, compare=False)
    depth: int = field(default=1, compare=False)

    def walk(self) -> Iterator[Node]:
        """Every node of the tree, parts first, which is the order of evaluation."""
        for part in self.parts:
            yield from part.walk()
        yield self

    @property
    def columns(self) -> list[str]:
        return [node.value for node in self.walk() if node.kind == "column"]

    @property
    def function(self) -> str:
        """The name that it calls, if it is such a call."""
        called = self.kind == "call" and self.parts[0].kind == "name"
        return self.parts[0].value if called else ""

    def rank(self, precedence: Precedence) -> int:
        match self.kind:
            case "chain":
                return precedence[self.value[0]]
            case "prefix":
                return precedence["not" if self.value in ("!", "not") else "sign"]
            case "if":
                return precedence["if"]
        return len(precedence)


def label(tree: Node) -> str:
    """A call's text as the formula wrote it, with regular spacing."""
    return _Printer(None).text(tree)


def code(tree: Node, columns: tuple[str, ...]) -> str:
    """One text for all the spellings of a tree, with `_v0`, `_v1`, … for these columns."""
    return _Printer({name: f"_v{i}" for i, name in enumerate(columns)}).text(tree)


@dataclass(frozen=True)
class _Printer:
    aliases: Mapping[str, str] | None

    def text(self, node: Node) -> str:
        parts = node.parts
        match node.kind:
            case "nothing":
                return ""
            case "constant":
                return "1e309" if node.value == float("inf") else repr(node.value)
            case "column":
                return node.spelling if self.aliases is None else self.aliases[node.value]
            case "name":
                return node.spelling if self.aliases is None else str(node.value)
            case "attribute":
                number = parts[0].kind == "constant" and not isinstance(parts[0].value, str)
                owner = f"({self.text(parts[0])})" if number else self._operand(parts[0], node)
                return f"{owner}.{node.value}"
            case "call":
                return f"{self._operand(parts[0], node)}({self._items(parts[1:])})"
            case "keyword":
                return node.spelling + ("" if node.value[0] == "*" else "=") + self.text(parts[0])
            case "subscript":
                several = parts[1].kind == "tuple" and len(parts[1].parts) > 0
                index = ", ".join(map(self._item, parts[1].parts if several else parts[1:]))
                comma = "," if several and len(parts[1].parts) == 1 else ""
                return f"{self._operand(parts[0], node)}[{index}{comma}]"
            case "slice":
                return ":".join(map(self._item, parts))
            case "prefix":
                return ("not " if node.value == "not" else node.value) + self._operand(
                    parts[0], node
                )
            case "chain":
                return self._chain(node)
            case "if":
                yes, test = (self._operand(part, node, tie=True) for part in parts[:2])
                return f"{yes} if {test} else {self.text(parts[2])}"
            case "dict":
                pairs = zip(parts[::2], parts[1::2], strict=True)
                return f"{{{', '.join(f'{self._item(k)}: {self._item(v)}' for k, v in pairs)}}}"
        opening, closing = BRACKETS[node.kind]
        items = ", ".join(map(self._item if node.kind == "set" else self.text, parts))
        comma = "," if node.kind == "tuple" and len(parts) == 1 else ""
        return f"{opening}{items}{comma}{closing}"

    def _items(self, nodes: tuple[Node, ...]) -> str:
        return ", ".join(map(self.text, nodes))

    def _item(self, node: Node) -> str:
        """Where a colon would be read as part of a slice or a dict, a range needs brackets."""
        ranges = node.kind != "slice" and any(
            part.kind == "chain" and part.value[0] == ":" for part in node.walk()
        )
        return f"({self.text(node)})" if ranges else self.text(node)

    def _chain(self, node: Node) -> str:
        power = node.value[0] in POWERS
        pieces = [self._operand(node.parts[0], node, tie=power)]
        for symbol, part in zip(node.value, node.parts[1:], strict=True):
            if symbol == "^" and self.aliases is not None:
                symbol = "**"
            bare = symbol == "^" and part.rank(R) == R["sign"]
            operand = self.text(part) if bare else self._operand(part, node, tie=not power)
            pieces.append(f":{operand}" if symbol == ":" else f" {symbol} {operand}")
        return "".join(pieces)

    def _operand(self, part: Node, whole: Node, tie: bool = False) -> str:
        """An operand's text, in brackets if R needs them, or in a label if Python would."""

        def needs(precedence: Precedence) -> bool:
            inner, outer = part.rank(precedence), whole.rank(precedence)
            return inner < outer or (inner == outer and (tie or inner == precedence["=="]))

        kept = self.aliases is None and part.bracketed and needs(PYTHON)
        return f"({self.text(part)})" if needs(R) or kept else self.text(part)
