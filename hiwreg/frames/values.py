"""Reads one column's values as numbers, as the levels of a factor, or as neither."""

import datetime
import numbers
import re
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Vector
from hiwreg.errors import HIWError
from hiwreg.frames.names import trimmed

_STATA_AND_SAS = {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}
_EXCEL = {"#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_GAPS = {"", "?", ".", "na", "n/a", "<na>", "nan", *_EXCEL}
# Among words these may be levels; among numbers they cannot.
_NUMBER_GAPS = _GAPS | _STATA_AND_SAS | {"-", "--", "\u2013", "\u2014", "..", "null", "none"}
_TRUTH = {"true": 1.0, "false": 0.0}

_EXPONENT = r"(?:e[+-]?\d+)?"
_SPACES = " \u00a0\u202f'\u2019"


def _notation(point: str, separators: str) -> tuple[re.Pattern[str], dict[int, Any]]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+|\d+)" if separators else r"\d+"
    pattern = rf"[+\-\u2212]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}|inf(?:inity)?)"
    table = {**dict.fromkeys(map(ord, separators)), ord(point): ".", 0x2212: "-"}
    return re.compile(pattern, re.IGNORECASE | re.ASCII), table


_PLAIN = _notation(".", "")
_GROUPED = _notation(".", "," + _SPACES)
_DECIMAL_COMMA = _notation(",", "." + _SPACES)
_NUMBER_LIKE = re.compile(
    r"[<>~=$€£(+\-\s]*[\d.,]*\d[\d.,]*(?:e[+-]?\d+)?(?:\s?[%€$£)*]|\s\w{1,5})?"
)
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){1,2}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4})"
    r"(?:[ t]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Labels:
    """A column as distinct labels, and each row's place among them (−1 for a gap)."""

    codes: Index
    labels: list[str]
    #: The dtype says that it is a factor, whatever its labels look like.
    declared: bool = False
    dates: bool = False
    #: It held text, not numbers or booleans in an object column.
    textual: bool = True
    #: The labels that stand for several spellings, with and without outer spaces.
    padded: tuple[str, ...] = ()

    def as_factor(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, pd.Index(self.labels, object))


@dataclass(frozen=True)
class Reading:
    """A column's numbers, or why it has none."""

    numbers: Vector | None
    gap_marks: list[str] = field(default_factory=list)
    complaint: str = ""
    #: Its labels are words, so that it can be a factor.
    wordy: bool = False
    #: They are TRUE and FALSE.
    logical: bool = False


def is_plain_number(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "fiub"


def label_of(value: Any) -> str:
    """A value as text. 1, 1.0 and np.int8(1) are the same level."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, numbers.Real | Decimal):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    return trimmed(text_of(value))


def text_of(value: Any, holder: str = "A column") -> str:
    """A value as text. Bytes, as SAS files give them, must be UTF-8."""
    try:
        return value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError:
        raise HIWError(
            f"{holder} holds bytes that are not UTF-8, such as {value[:40]!r}. Read the file with "
            "its encoding, as in pd.read_sas(path, encoding='cp1252'), or use .str.decode()."
        ) from None


def number_of(label: str) -> float:
    """The number that a label spells, or NaN."""
    if _PLAIN[0].fullmatch(label):
        return float(label.translate(_PLAIN[1]))
    return _TRUTH.get(label.lower(), np.nan)


def declared_labels(categories: list[Any]) -> list[str]:
    """Categories that would have the same label, such as 'a' and 'a ', get their `repr`."""
    texts = [label_of(value) for value in categories]
    counts = Counter(texts)
    return [t if counts[t] == 1 else repr(v) for t, v in zip(texts, categories, strict=True)]


def as_declared(column: pd.Series) -> pd.Series:
    """Arrow's dictionaries become pandas' categories, sorted unless they have an order."""
    if "dictionary" not in str(column.dtype):
        return column
    if column.dtype.pyarrow_dtype.ordered:
        return column.array.__arrow_array__().to_pandas().set_axis(column.index)
    return column.astype(object).astype("category")


def read_labels(column: pd.Series) -> Labels:
    """A category keeps its order; other labels are sorted, numbers by value."""
    column = as_declared(column)
    if declared := isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.intp)
        values = column.cat.categories.tolist()
    else:
        try:
            codes, uniques = pd.factorize(column)
        except (TypeError, NotImplementedError):  # cells that hold lists, or Stata's gaps
            codes, uniques = pd.factorize(column.astype(object).map(_hashable))
        values = list(uniques)
    texts = declared_labels(values) if declared else [label_of(value) for value in values]
    labels = list(dict.fromkeys(texts[code] for code in np.unique(codes[codes >= 0])))
    if not declared:
        numeric = all(_PLAIN[0].fullmatch(text) for text in labels)
        labels.sort(key=(lambda text: float(text.translate(_PLAIN[1]))) if numeric else None)
    place = {label: i for i, label in enumerate(labels)}
    codes = np.array([*(place.get(text, -1) for text in texts), -1])[codes]
    moments = datetime.date | datetime.time | datetime.timedelta | pd.Period
    words = [label for label in labels if label.lower() not in _NUMBER_GAPS]
    dates = any(isinstance(value, moments) for value in values[:1]) or (
        bool(words) and all(map(_DATE.fullmatch, words))
    )
    textual = any(isinstance(value, str) for value in values)
    spellings = Counter(t for t, v in zip(texts, values, strict=True) if isinstance(v, str))
    padded = tuple(label for label in words if spellings[label] > 1)
    return Labels(codes, labels, declared, dates and not declared, textual, padded)


def _hashable(value: Any) -> Any:
    if type(value).__name__ == "StataMissingValue":
        return None
    return value if isinstance(value, Hashable) else str(value)


def without_gap_marks(column: Labels, levels: Collection[str] = ()) -> tuple[Labels, list[str]]:
    """A factor without its '?' and 'NA', unless `levels` has them. '-' is a level beside '+'."""
    marks = _GAPS | _STATA_AND_SAS | ({"-"} if "+" not in column.labels else set())
    gaps = [label for label in column.labels if label.lower() in marks and label not in levels]
    labels = [label for label in column.labels if label not in gaps]
    place = {label: i for i, label in enumerate(labels)}
    codes = np.array([*(place.get(label, -1) for label in column.labels), -1])[column.codes]
    return replace(column, codes=codes, labels=labels), gaps


def read_numbers(column: Labels) -> Reading:
    """Numbers, if all labels but the gap marks are numbers in one and only one notation."""
    gaps = [label for label in column.labels if label.lower() in _NUMBER_GAPS]
    texts = [label for label in column.labels if label.lower() not in _NUMBER_GAPS]
    if logical := all(text.lower() in _TRUTH for text in texts):
        readings = [[_TRUTH[text.lower()] for text in texts]]
    elif plain := _parsed(texts, _PLAIN):
        readings = [plain]
    else:
        readings = [r for r in (_parsed(texts, _GROUPED), _parsed(texts, _DECIMAL_COMMA)) if r]
    if not readings:
        return _refusal(texts)
    for text, one, other in zip(texts, readings[0], readings[-1], strict=True):
        if one != other:
            return Reading(
                None,
                complaint=f"holds {text!r}, which could be {one:g} or {other:g}. Read the file "
                "with thousands=',' or decimal=','.",
            )
    value = dict(zip(texts, readings[0], strict=True))
    table = np.array([*(value.get(label, np.nan) for label in column.labels), np.nan])
    return Reading(table[column.codes], gaps, logical=logical and bool(texts))


def _parsed(texts: list[str], notation: tuple[re.Pattern[str], dict[int, Any]]) -> list[float]:
    pattern, table = notation
    if all(map(pattern.fullmatch, texts)):
        return [float(text.translate(table)) for text in texts]
    return []


def _refusal(texts: list[str]) -> Reading:
    notations = (_PLAIN, _GROUPED, _DECIMAL_COMMA)
    odd = [text for text in texts if not any(pattern.fullmatch(text) for pattern, _ in notations)]
    example = (odd or [text for text in texts if not _PLAIN[0].fullmatch(text)])[0]
    number_like = sum(bool(_NUMBER_LIKE.fullmatch(text)) for text in texts)
    wordy = bool(odd) and (number_like <= 8 or number_like < len(texts) / 2)
    complaint = f"holds text such as {example[:40]!r}. Convert it to numbers or drop it."
    return Reading(None, complaint=complaint, wordy=wordy)
