"""The levels that a source without rows shows, before the target's design is known."""

import re
from typing import Any

from hiwreg.published.fitted import factor_levels
from hiwreg.published.given import Published

_FACTOR = re.compile(r"(?:C|factor|as\.factor)\(\s*([^\s,()]+)\s*(?:,.*)?\)|([^()]+)")
_LEVEL = re.compile(r"([^\[\]:]+)\[T\.([^\[\]]+)\]")


def reported_levels(source: Any) -> dict[str, list[str]]:
    """Each variable's levels: a fitted model's, or those that a table writes `g[T.level]`."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(source, Published):
        matches = (_LEVEL.fullmatch(name) for name in source._table().names)
        pairs = [(match[1], [match[2]]) for match in matches if match]
    elif hasattr(source, "_record"):
        pairs = [(f.atom.label, f.levels) for f in source._record.design.factors if f.levels]
    elif hasattr(getattr(source, "model", None), "data"):
        pairs = [*factor_levels(source.model).items()]
    levels: dict[str, list[str]] = {}
    for text, labels in pairs:
        if match := _FACTOR.fullmatch(text):
            levels.setdefault(match[1] or match[2], []).extend(labels)
    return levels
