"""Which sources lend the target their levels of a factor, where the user has not said."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.codes import are_other_codes, is_gap_mark
from hiwreg.frames.gathering import Frame
from hiwreg.frames.levels import respelt
from hiwreg.frames.names import match_columns
from hiwreg.frames.values import Labels, number_of, read_labels, without_gap_marks
from hiwreg.log import Log
from hiwreg.published.given import Published
from hiwreg.published.reported_levels import reported_levels

#: A factor to which the sources would add more levels than this lists places or people.
_MOST_LENT = 20


def lenders(
    columns: Mapping[str, pd.Series], target: Frame, sources: Mapping[str, Any]
) -> dict[str, dict[str, bool]]:
    """For each of the target's `columns`: the sources in its codes, and whether each adds a level.

    Each data set has its own intercept, so a level's effect can be told only through levels that
    the target has, or that such a source has. Another site's clinics share none, and nor does a
    factor in other codes, but for a stray level such as 'other'.
    """
    ours = {name: _counts(without_gap_marks(read_labels(c))[0]) for name, c in columns.items()}
    theirs: dict[str, dict[str, Counter[str]]] = {name: {} for name in columns}
    for key, source in sources.items():
        for name, counts in _source_counts(source, ours, target):
            theirs[name][key] = counts
    return {name: _connected(ours[name], theirs[name]) for name in columns}


def _connected(ours: Counter[str], theirs: Mapping[str, Counter[str]]) -> dict[str, bool]:
    known = set(ours)
    found: dict[str, bool] = {}
    while joining := [k for k, c in theirs.items() if k not in found and _shares(c, ours, known)]:
        found |= {key: not theirs[key].keys() <= ours.keys() for key in joining}
        known.update(*(theirs[key] for key in joining))
    return found if len(known) - len(ours) <= _MOST_LENT else {}


def _shares(theirs: Counter[str], ours: Counter[str], known: set[str]) -> bool:
    """Whether a third of a source's rows are at known levels, or half the target's at its own."""
    codes = [{number_of(label): n for label, n in each.items()} for each in (theirs, ours)]
    are_numbers = not np.isnan([*codes[0], *codes[1]]).any()
    if not theirs.keys() <= known and are_numbers and are_other_codes(*codes):
        return False
    is_known = 3 * sum(theirs[level] for level in known) > theirs.total()
    return is_known or 2 * sum(ours[level] for level in theirs) > ours.total()


def _source_counts(
    source: Any, ours: Mapping[str, Counter[str]], target: Frame
) -> Iterator[tuple[str, Counter[str]]]:
    """Each variable that a source has, with its rows by level, spelt as in the target."""
    others = target.positions.keys() - ours.keys()
    reported = {} if isinstance(source, Frame) else reported_levels(source)
    present = source.positions if isinstance(source, Frame) else reported
    for name, spelling in match_columns(present, ours, others, "", Log())[0].items():
        levels = list(ours[name])
        column = (
            source.column(spelling) if isinstance(source, Frame) else pd.Series(reported[spelling])
        )
        labels = without_gap_marks(read_labels(column), levels)[0]
        counts = _counts(labels, respelt(labels, levels, "", Log()))
        if isinstance(source, Published) and len(unlisted := ours[name].keys() - counts) == 1:
            counts.update(unlisted)  # its reference level
        yield name, counts


def _counts(column: Labels, labels: Sequence[str] | None = None) -> Counter[str]:
    counts: Counter[str] = Counter()
    rows = np.bincount(column.codes[column.codes >= 0], minlength=len(column.labels)).tolist()
    for label, count in zip(labels or column.labels, rows, strict=True):
        counts[label] += count * (not is_gap_mark(label))
    return +counts
