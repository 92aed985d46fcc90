"""Matches names and levels that differ only in how they were typed or saved."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from hiwreg.errors import HIWError, quoted
from hiwreg.log import Event, Log, sentence

# A byte-order mark, as read in UTF-8 and in Latin-1, and a zero-width space.
_INVISIBLE = re.compile("\ufeff|\u00ef\u00bb\u00bf|\u200b")


def trimmed(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def folded(text: str) -> str:
    """A name without its case, outer spaces, byte-order mark or Unicode form."""
    return unicodedata.normalize("NFKC", trimmed(text)).casefold()


def _dotted(name: str) -> str:
    """A folded name as R's `make.names` would spell it."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.\D", name) else f"x{name}")


class Spellings:
    """Known names, looked up by any spelling."""

    def __init__(self, names: Iterable[str]) -> None:
        self._plain: dict[str, list[str]] = {}
        self._dotted: dict[str, list[str]] = {}
        for name in names:
            key = folded(name)
            self._plain.setdefault(key, []).append(name)
            self._dotted.setdefault(_dotted(key), []).append(name)

    def readings(self, name: str) -> list[str]:
        """The known names that this one may stand for. 'CD4+' never stands for 'CD4-'."""
        key = folded(name)
        candidates = (
            self._plain.get(key) or self._dotted.get(key) or self._plain.get(_dotted(key), [])
        )
        return [known for known in candidates if trimmed(known) == trimmed(name)] or candidates


def match_columns(
    present: Collection[str], wanted: Collection[str], unused: Collection[str], where: str, log: Log
) -> tuple[dict[str, str], list[str]]:
    """The frame's name for each wanted column that it has, and its columns that the target lacks.

    `unused` are the target's other columns, which claim their own spellings first.
    """
    known = {*wanted, *unused}
    have = set(present)
    matches = {name: name for name in wanted if name in have}
    unmatched = [name for name in present if name not in known]
    if not unmatched:
        return matches, []
    spellings = Spellings(name for name in (*wanted, *unused) if name not in have)
    extra = []
    for name in unmatched:
        readings = spellings.readings(name)
        if not readings:
            extra.append(name)
        elif any(reading in wanted for reading in readings):
            if len(readings) > 1:
                raise HIWError(
                    f"{sentence(where)}: column {name!r} could be any of the target's "
                    f"{quoted(readings)}. Rename it."
                )
            if matches.setdefault(readings[0], name) != name:
                raise HIWError(
                    f"{sentence(where)}: columns {matches[readings[0]]!r} and {name!r} could both "
                    f"be the target's {readings[0]!r}. Rename or drop one."
                )
    log.add(
        Event.RENAMED,
        where,
        (f"{spelling!r} as {to!r}" for to, spelling in matches.items() if spelling != to),
    )
    return matches, extra
