"""One column of several frames, as one column with one type and one spelling of each level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.frames.levels import respelt
from hiwreg.frames.values import (
    Labels,
    as_declared,
    declared_labels,
    is_plain_number,
    number_of,
    read_labels,
    read_numbers,
    without_gap_marks,
)
from hiwreg.log import Log


def stacked(parts: Sequence[pd.Series]) -> pd.Series:
    """The parts of a column as one, each on its own index.

    The first that has a value, or declares levels, fixes the type. What does not fit that type is
    a gap here, and an error when its frame is read by itself.
    """
    parts = [as_declared(part) for part in parts]
    if not (typed := [part for part in parts if _declared(part) or has_values(part)]):
        return pd.Series(np.nan, parts[0].index)
    first = typed[0]
    labels = None if is_plain_number(first.dtype) else read_labels(first)
    if labels is None or not (labels.declared or labels.textual):
        return pd.concat([first, *(_like(part, first) for part in typed[1:])])
    declared = _declared(first)
    levels = declared or labels.labels
    columns = [labels]
    for part in typed[1:]:
        column = without_gap_marks(read_labels(part), levels)[0]
        columns.append(replace(column, labels=respelt(column, levels, "", Log())))
        levels = list(dict.fromkeys([*levels, *columns[-1].labels]))
    values = pd.concat(
        [pd.Series(_texts(c), part.index) for c, part in zip(columns, typed, strict=True)]
    )
    return _as_category(values, first, levels) if declared else values


def padded(column: pd.Series, size: int) -> pd.Series:
    """The column on this many rows. Whole numbers and truth values keep their types among gaps."""
    exact = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub"
    return (column.convert_dtypes() if exact else column).reindex(pd.RangeIndex(size))


def has_values(column: pd.Series) -> bool:
    if is_plain_number(column.dtype):
        return bool(column.notna().any())
    return bool(without_gap_marks(read_labels(column), _declared(column))[0].labels)


def _declared(column: pd.Series) -> list[str]:
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    return declared_labels(column.cat.categories.tolist()) if is_category else []


def _texts(column: Labels) -> np.ndarray:
    return np.array([*column.labels, None], object)[column.codes]


def _like(part: pd.Series, first: pd.Series) -> pd.Series:
    """A column as numbers, as truth values or as moments, whichever the first holds."""
    if part.dtype == first.dtype != object:
        return part
    reading = read_numbers(read_labels(first))
    if reading.numbers is None:
        return part.astype(object)
    numbers = pd.Series(read_numbers(read_labels(part)).numbers, part.index, float)
    return numbers.map({0: False, 1: True}).astype("boolean") if reading.logical else numbers


def _as_category(values: pd.Series, first: pd.Series, levels: list[str]) -> pd.Series:
    """Levels that the first does not declare come last. Their rank is unknown, so none is kept."""
    categories = first.cat.categories
    added = sorted(levels[len(categories) :], key=lambda v: (np.nan_to_num(number_of(v)), v))
    codes = pd.Index([*levels[: len(categories)], *added]).get_indexer(values)
    numbers = [*map(number_of, added)]
    numbered = is_plain_number(categories.dtype) and len({*numbers, *categories}) == len(levels)
    if numbered and not np.isnan(numbers).any():
        categories = pd.Index([*categories, *numbers])
    elif added:
        categories = pd.Index([*levels[: len(categories)], *added], object)
    ordered = first.cat.ordered and not added
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered), values.index)
