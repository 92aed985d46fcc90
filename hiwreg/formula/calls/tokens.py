"""Cuts the text of a formula into names, numbers, strings and signs."""

import re
from typing import NamedTuple

from hiwreg.errors import HIWError
from hiwreg.formula.limits import MAX_CHARACTERS, MAX_TOKENS

_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]*`|\bQ\(\s*(?:"[^"]*"|'[^']*')\s*\))
      | (?P<string>[rR]?(?:"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'))
      | (?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?(?![\w.]))
      | (?P<name>[\w.][\w.\u0300-\u036f]*)
      | (?P<space>\s+)
      | (?P<sign>%in%|%[/*]?%|\*\*|//|&&|\|\||[=!<>]=|.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int

    @property
    def name(self) -> str:
        """The token's text without its backticks or its `Q("...")`."""
        if self.kind != "quoted":
            return self.text
        return self.text[1:-1] if self.text[0] == "`" else self.text[2:-1].strip()[1:-1]


def tokenise(text: str) -> list[Token]:
    """The text's tokens. They stop at a quote that is never closed, which no reader accepts."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        if len(tokens) == MAX_TOKENS or len(text) > MAX_CHARACTERS:
            raise HIWError(
                f"Formula: it is too long. The limits are {MAX_CHARACTERS:,} characters, and "
                f"{MAX_TOKENS:,} names, numbers and signs. Use '.' for the columns."
            )
        if match.lastgroup != "space":
            tokens.append(Token(str(match.lastgroup), match[0], *match.span()))
        if match[0] in ("'", '"', "`"):
            break
    return tokens


def as_written(name: str) -> str:
    """A column's name as a formula must have it."""
    if "`" in name:
        return f"Q('{name}')" if '"' in name else f'Q("{name}")'
    return f"`{name}`" if needs_backticks(name) else name


def needs_backticks(name: str) -> bool:
    return not re.fullmatch(r"[^\W\d][\w.]*", name)
