"""Reads a column of a printed table: numbers, limits, or an estimate with either in brackets."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Matrix
from hiwreg.errors import HIWError
from hiwreg.frames.names import trimmed
from hiwreg.frames.values import is_plain_number, label_of, read_labels, read_numbers
from hiwreg.published.spellings import BLANK, FOOTNOTE, REFERENCE, UNESTIMATED

_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012–—\u2015−\uff0d", "-") | {"·": "."})
_NUMBER = r"([+-]?(?:(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:e[+-]?\d+)?|inf))"
#: A dash parts two numbers only if it has a space on both sides, or on neither. "1,5" is one.
_RANGE = rf"(?![+-]?\d*,\d+\s*(?:[)\]]|$)){_NUMBER}(?:\s*(?:to|[;,~])\s*|-|\s+-\s+|\s+){_NUMBER}"
_LABEL = r"(?:(?P<level>\d\d)\s?%\s*c\.?i\.?[:,=]?\s*)?"
_P_VALUE = r"(?:[,;]\s*p\s*[=<>]\s*[\d.,]+)?"

#: By shape, the pattern of a cell and its count of numbers.
_SHAPES = {
    "limits": (re.compile(rf"[(\[]?\s*{_RANGE}\s*[)\]]?"), 2),
    "estimate and limits": (
        re.compile(rf"{_NUMBER}(?:\s*[(\[]|[,;]\s)\s*{_LABEL}{_RANGE}{_P_VALUE}\s*[)\]]?"),
        3,
    ),
    "estimate and error": (re.compile(rf"{_NUMBER}\s*(?:[(\[]|±|\+/-)\s*{_NUMBER}\s*[)\]]?"), 2),
}


@dataclass(frozen=True, kw_only=True)
class Cells:
    #: "number", or one of `_SHAPES`.
    shape: str
    #: Rows × the shape's numbers, with NaN for a cell that has none.
    numbers: Matrix
    references: Mask
    unestimated: Mask
    #: That of the limits, if the cells state one.
    level: float | None = None


def read_cells(column: pd.Series, what: str, shapes: tuple[str, ...] = ()) -> Cells:
    """A column's cells, in the first of these shapes that any has, or else as single numbers."""
    if is_plain_number(column.dtype):
        numbers = column.astype("float64").to_numpy(copy=True)[:, None]
        unmarked = np.zeros(len(column), bool)
        return Cells(shape="number", numbers=numbers, references=unmarked, unestimated=unmarked)
    texts = [_cleaned(value) for value in column.tolist()]
    references = np.array([bool(REFERENCE.fullmatch(text)) for text in texts], bool)
    unestimated = np.array([bool(UNESTIMATED.fullmatch(text)) for text in texts], bool)
    marked = references | unestimated
    texts = ["" if mark or BLANK.fullmatch(t) else t for t, mark in zip(texts, marked, strict=True)]

    shape = next((name for name in shapes if any(_has_shape(text, name) for text in texts)), None)
    rows = [_parts(text, shape, what) for text in texts]
    parts = pd.Series([part for row, _ in rows for part in row], dtype=object)
    reading = read_numbers(read_labels(parts))
    if reading.numbers is None:
        raise HIWError(f"Published: {what} {reading.complaint}")
    if len(levels := {level for _, level in rows if level}) > 1:
        raise HIWError(f"Published: {what} has limits at several levels. Give them at one.")
    return Cells(
        shape=shape or "number",
        numbers=reading.numbers.reshape(len(texts), _SHAPES[shape][1] if shape else 1),
        references=references,
        unestimated=unestimated,
        level=int(levels.pop()) / 100 if levels else None,
    )


def has_shape(column: pd.Series, shape: str) -> bool:
    """Whether any of its cells has."""
    return any(_has_shape(_cleaned(value), shape) for value in column.tolist())


def _cleaned(value: Any) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = " ".join(label_of(value).translate(_SIGNS).lower().split())
    if quoted_for_excel := re.fullmatch(r'="(.*)"', text):
        text = trimmed(quoted_for_excel[1])
    text = re.sub(r"(^|[(\[,;] ?|to )- (?=[\d.])", r"\1-", text)
    return FOOTNOTE.sub("", text) if len(text) < 200 else text


def _has_shape(text: str, shape: str) -> bool:
    return len(text) < 200 and bool(_SHAPES[shape][0].fullmatch(text))


def _parts(text: str, shape: str | None, what: str) -> tuple[list[str], str | None]:
    """The texts of its numbers, and any level that it states."""
    if shape is None:
        return [text], None
    pattern, count = _SHAPES[shape]
    if not text or (shape != "limits" and re.fullmatch(_NUMBER, text)):
        return [text] + [""] * (count - 1), None
    if not _has_shape(text, shape) or not (match := pattern.fullmatch(text)):
        raise HIWError(
            f"Published: {what} holds {text[:40]!r}, where its other cells have the {shape}. Write "
            "it as they are, or leave it blank."
        )
    level = pattern.groupindex.get("level")
    numbers = [part for k, part in enumerate(match.groups(), 1) if k != level]
    return numbers, match[level] if level else None
