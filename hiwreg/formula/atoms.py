"""The columns and the calls that a formula's terms are made of."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from hiwreg.formula.calls import tree as trees
from hiwreg.formula.calls.categories import CATEGORIES
from hiwreg.formula.calls.parser import parse
from hiwreg.formula.calls.tokens import Token, as_written, tokenise
from hiwreg.formula.calls.tree import Node, Precedence, R

#: The functions that give each value of a column a level of its own.
_LABELLING = {*CATEGORIES, "strata"} - {"cut"}


@dataclass(frozen=True)
class Atom:
    """A column; or a call, in whose `code` `_v0`, `_v1`, … stand for the columns in `names`."""

    names: tuple[str, ...]
    code: str | None = None
    label: str = field(default="", compare=False)

    @classmethod
    def column(cls, name: str) -> Self:
        return cls((name,), None, name)

    @classmethod
    def call(cls, tree: Node) -> Self:
        names = tuple(dict.fromkeys(tree.columns))
        return cls(names, trees.code(tree, names), trees.label(tree))

    @cached_property
    def tree(self) -> Node | None:
        return None if self.code is None else read_code(self.code, self.names)

    @property
    def function(self) -> str:
        """The outermost function's name, if it has one."""
        return "" if self.code is None or self.tree is None else self.tree.function

    @property
    def has_breaks(self) -> bool:
        """Whether it cuts a number, which leaves a value beyond the breaks at no level."""
        return self.tree is not None and any(node.function == "cut" for node in self.tree.walk())

    @property
    def is_plain_factor(self) -> bool:
        """Whether it names no levels, labels, reference or contrasts, if it is a factor at all."""
        calls = (n for n in self.tree.walk() if n.function in _LABELLING) if self.tree else ()
        return all(len(call.parts) == 2 or call.function == "interaction" for call in calls)

    @property
    def labelled(self) -> list[str]:
        """The columns that it makes factors of as they are, as `C(dose)` does."""
        calls = (n for n in self.tree.walk() if n.function in _LABELLING) if self.tree else ()
        return [part.value for call in calls for part in call.parts[1:] if part.kind == "column"]


def read_code(code: str, names: Sequence[str], precedence: Precedence = R) -> Node:
    def resolve(token: Token, called: bool) -> tuple[Node, list[str]]:
        head, *attributes = token.text.split(".")
        if re.fullmatch(r"_v[0-9]+", head):
            name = names[int(head[2:])]
            return Node("column", name, spelling=as_written(name)), attributes
        return Node("name", token.text, spelling=token.text), []

    return parse(tokenise(code), resolve, precedence)
