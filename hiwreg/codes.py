"""The codes and labels that registries use for "unknown", other codes, and advice on those."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.errors import abridged

#: The numbers that stand for a missing value by convention.
UNKNOWN_CODES = tuple(
    float(sign * code)
    for code in (9, 99, 999, 9999, 99999, 999999, 777, 888, 998, 7777, 8888, 9998, 99.9, 999.9)
    for sign in (1, -1)
)
_UNKNOWN_WORDS = (
    r"unknown|unk|missing|refused|no data|don'?t know|indeterminate"
    r"|not (?:available|applicable|known|reported|recorded|evaluated|stated|specified)"
)
_UNKNOWN_LABEL = re.compile(_UNKNOWN_WORDS, re.IGNORECASE)
_GAP_MARK = re.compile(
    rf"'?[-_.?*\u2013\u2014]{{2,}}|[\u2013\u2014]|null|[\[(<](?:{_UNKNOWN_WORDS}|discrepancy|n/?a)[\])>]",
    re.IGNORECASE,
)
_EVENT_LABEL = re.compile(
    r"(?:1:)?(?:dead|died|death|deceased|event|yes|y|case|failed|failure|relapsed?|positive)",
    re.IGNORECASE,
)
#: An outcome with more values than this is a measurement, and no code.
MOST_CODES = 6
#: A pattern is no accident if chance would give it less often than this.
BY_CHANCE = 1e-3

#: The number of rows that have each code.
CodeCounts = Mapping[float, int]


def is_unknown_code(values: Vector) -> Mask:
    """Whether each number is one that stands for a missing value by convention."""
    return np.asarray(np.equal.outer(values, UNKNOWN_CODES).any(axis=-1))


def is_gap_mark(label: str) -> bool:
    """Whether an export wrote this label for a gap, as in '--' or '[Not Available]'."""
    return bool(_GAP_MARK.fullmatch(label))


def means_unknown(label: str) -> bool:
    """Whether a label is a gap mark, or a word such as 'Unknown' that may be meant as a level."""
    return is_gap_mark(label) or bool(_UNKNOWN_LABEL.fullmatch(label.replace("_", " ")))


def code_counts(values: Vector) -> CodeCounts:
    """The number of rows with each code. It is empty unless the values are a few whole numbers."""
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(codes) > MOST_CODES or (codes % 1).any():
        return {}
    return dict(zip(codes.tolist(), counts.tolist(), strict=True))


def are_other_codes(theirs: CodeCounts, ours: CodeCounts) -> bool:
    """Two other codes, or a count from 1 for one from 0, where chance does not explain it."""
    if len(theirs) != len(ours) or len(ours) < 2:
        return False
    shifts = np.subtract(sorted(theirs), sorted(ours))
    from_0_and_1 = {min(theirs), min(ours)} == {0, 1} and not np.ptp(shifts)
    is_shown = lacks_codes(theirs, ours, ours) or lacks_codes(ours, theirs, theirs)
    return bool((len(ours) == 2 or from_0_and_1) and is_shown)


def lacks_codes(frame: CodeCounts, other: CodeCounts, codes: Iterable[float]) -> bool:
    """Whether a frame lacks some of these codes of the `other`, and not by chance."""
    share = sum(other[code] for code in codes if code not in frame) / (sum(other.values()) + 1)
    return bool((1 - share) ** sum(frame.values()) < BY_CHANCE)


def event_advice(name: str, values: Sequence[float | str], call: str = "{}") -> str:
    """How to make an event of an outcome with these distinct values. `call` wraps a condition."""
    values = [_number_if_spelt(value) for value in values]
    codes = [value for value in values if isinstance(value, float)]
    if len(codes) > MOST_CODES:
        limit = 0 if min(codes) == 0 else sorted(codes)[len(codes) // 2]
        return f"Say which values are the event, as in {call.format(f'{name} > {limit:g}')}"
    unknown = [value for value in values if _may_be_unknown(value, codes)]
    known = [value for value in values if value not in unknown]
    steps = []
    if unknown:
        steps.append(f"If {abridged(map(_shown, unknown))} stands for unknown, replace it with NaN")
    if known and not set(known) <= {0, 1}:
        likely = [v for v in known if isinstance(v, str) and _EVENT_LABEL.fullmatch(v)]
        choices = likely or (known[1:] if codes and known[1:] else known)
        conditions = (call.format(f"{name} == {_shown(value)}") for value in choices)
        steps.append(f"Name the event, as in {abridged(conditions, 3, ' or ')}")
    return ". ".join(steps) or "Convert it to the numbers 0 and 1"


def _number_if_spelt(value: float | str) -> float | str:
    return value if isinstance(value, str) and not re.fullmatch(r"-?\d+", value) else float(value)


def _may_be_unknown(value: float | str, codes: list[float]) -> bool:
    """A word among codes, a conventional code, or a code far from 0 and 1 when both are there."""
    if isinstance(value, str):
        return means_unknown(value) or len(codes) > 1
    stray = {0, 1} <= set(codes) and (value < 0 or value >= MOST_CODES)
    return stray or value in UNKNOWN_CODES


def _shown(value: float | str) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.10g}"
