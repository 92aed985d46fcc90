"""Matches a column's labels to the levels that the target fixed, and never merges two of them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.frames.names import Spellings, folded
from hiwreg.frames.values import Labels, number_of
from hiwreg.log import Event, Log, sentence


def level_warnings(column: Labels, name: str) -> list[tuple[Event, list[str]]]:
    """What may be amiss in the levels of a factor of the target."""
    spelt = Counter(map(folded, column.labels))
    alike = [repr(v) for v in column.labels if spelt[folded(v)] > 1 and len(v) > 2]
    words = [label for label in column.labels if not any(map(str.isdigit, label))]
    numerals = sum(not np.isnan(number_of(label)) for label in {*column.labels} - {*words})
    stray = words if 2 * numerals > len(column.labels) and not column.declared else []
    return [
        (Event.ALIKE, alike),
        (Event.PADDED, [f"{label!r} of {name!r}" for label in column.padded]),
        (Event.STRAY_WORDS, [f"{word!r} of {name!r}" for word in stray]),
    ]


def respelt(column: Labels, levels: Sequence[str], where: str, log: Log) -> list[str]:
    """Each label as the level that it stands for, or as it is if there is none.

    '2.0' stands for '2' only if nothing else in the column does.
    """
    known = set(levels)
    if not (unmatched := [label for label in column.labels if label not in known]):
        return column.labels
    spellings = Spellings(levels)
    matches = {}
    number_counts = Counter(map(number_of, column.labels))
    by_number: dict[float, list[str]] = {}
    for level in levels:
        by_number.setdefault(number_of(level), []).append(level)
    for label in unmatched:
        number = number_of(label)
        readings = spellings.readings(label)
        if not readings and not np.isnan(number) and number_counts[number] == 1:
            readings = by_number.get(number, [])
        if len(readings) == 1:
            matches[label] = readings[0]
    if column.textual:
        log.add(Event.RELABELLED, where, (f"{a!r} as {b!r}" for a, b in matches.items()))
    return [matches.get(label, label) for label in column.labels]


def level_places(
    column: Labels, levels: Sequence[str], name: str, where: str, log: Log, strict: bool
) -> Vector:
    """Each row's place among the target's levels. A level that it lacks is NaN, or an error."""
    place = {level: float(i) for i, level in enumerate(levels)}
    labels = respelt(column, levels, where, log)
    unseen = [label for label in labels if label not in place]
    if unseen and strict:
        raise HIWError(
            f"{sentence(where)}: {name!r} has levels that the fit never saw: {quoted(unseen)}. "
            f"Recode them as one of {quoted(levels)}, or drop those rows."
        )
    return np.array([*(place.get(label, np.nan) for label in labels), np.nan])[column.codes]
