"""The package's errors and warnings, and the wording helpers that they share."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from hiwreg.threads import filters_held

_PACKAGE = Path(__file__).parent
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class HIWError(ValueError):
    """Input that cannot be fitted. The message names the frame, the column and the cure."""


class NotConverged(HIWError):
    """A solver stopped short of the solution."""


class NotForThisFamily(HIWError, AttributeError):
    """A part of a fit that only another family has. `hasattr` is false for it."""


class HIWWarning(UserWarning):
    """Input that was fitted, but perhaps not as its owner meant."""


def warn(message: str) -> None:
    """Raise an `HIWWarning` that points at the first line outside this package."""
    if (collected := _collected.get()) is not None:
        return collected.append(message)
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, depth = frame.f_back, depth + 1
    with filters_held():  # or another thread's filters might swallow it
        warnings.warn(message, HIWWarning, stacklevel=depth)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collects the messages of this thread's calls of `warn`, in place of raising them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


class Note(NamedTuple):
    """A line for a summary's notes, a warning, or both."""

    text: str
    warning: str = ""

    @classmethod
    def warned(cls, text: str) -> Note:
        return cls(text, warning=text)


def issue(notes: Iterable[Note]) -> list[str]:
    """Raise the warnings, and give the lines."""
    notes = list(notes)
    for note in notes:
        if note.warning:
            warn(note.warning)
    return [note.text for note in notes if note.text]


def abridged(items: Iterable[str], most: int = 5, separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    if len(items) <= most + 1:
        return separator.join(items)
    return f"{separator.join(items[:most])} and {len(items) - most:,} more"


def quoted(names: Iterable[object], most: int = 5) -> str:
    """The first few names in quotes, and a count of the rest."""
    return abridged((repr(str(name)) for name in names), most)


def counted(number: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' for the nearest known name, or nothing if none is near."""
    folded = {str(k).casefold(): str(k) for k in known}
    typed = str(name).casefold()
    close = difflib.get_close_matches(typed, folded, n=5, cutoff=0.5)
    near = (folded[other] for other in close if _is_near(typed, other))
    return next((f" Did you mean {other!r}?" for other in near), "")


def _is_near(typed: str, known: str) -> bool:
    """Whether two names share most letters in order, or differ by an abbreviation or a slip."""
    likeness = difflib.SequenceMatcher(None, known, typed).ratio()
    shorter, longer = sorted((typed, known), key=len)
    if len(shorter) < 3:
        return likeness >= 0.75
    slip = len(shorter) == len(longer) and likeness > 0.65
    return likeness >= 0.75 or slip or longer.startswith(shorter) or longer.endswith(shorter)


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is none of its choices."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise HIWError(f"{name} must be one of {quoted(choices, 20)}, not {value!r}.")
