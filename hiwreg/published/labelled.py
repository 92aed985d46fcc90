"""Reads numbers that are labelled by term: a dict, a Series, a list or a matrix."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.frames.gathering import Frame, as_frame
from hiwreg.frames.names import trimmed
from hiwreg.frames.values import is_plain_number, label_of, read_labels, read_numbers
from hiwreg.published.cells import read_cells


def is_table(given: Any) -> bool:
    return hasattr(given, "columns") or is_simple_table(given)


def is_simple_table(given: Any) -> bool:
    """Whether it is a statsmodels `SimpleTable`, as in a summary's `tables`."""
    return any(kind.__name__ == "SimpleTable" for kind in type(given).__mro__)


def row_names(frame: Frame, header: str | None, what: str) -> tuple[list[str], str | None]:
    """A table's row names: from that column, or the index, or a first or unnamed text column.

    Also gives the column that they came from.
    """
    labels = frame.data.index.to_series()
    if header is None and is_plain_number(labels.dtype):
        unnamed = [name for name in frame.positions if name.startswith("Unnamed: ")]
        candidates = [*list(frame.positions)[:1], *unnamed]
        header = next((name for name in candidates if is_wordy(frame.column(name))), None)
        if header is None:
            raise HIWError(
                f"Published: {what} does not name its terms. Put the names in its index, or in a "
                f"column called 'term'.{frame.misread_hint()}"
            )
    return texts_of(labels if header is None else frame.column(header)), header


def texts_of(column: pd.Series) -> list[str]:
    gaps = column.isna().tolist()
    return ["" if gap else label_of(label) for label, gap in zip(column, gaps, strict=True)]


def is_wordy(column: pd.Series) -> bool:
    return not is_plain_number(column.dtype) and read_numbers(read_labels(column)).wordy


def _numbers(column: pd.Series, what: str) -> Vector:
    return read_cells(column, what).numbers[:, 0]


def checked_names(labelled: Any, what: str) -> Any:
    if "" in labelled.index:
        raise HIWError(f"Published: {what} has a row with no term. Name it, or drop it.")
    if twice := [name for name, count in Counter(labelled.index).items() if count > 1]:
        raise HIWError(
            f"Published: {what} lists {quoted(twice)} more than once. Give the rows of one model."
        )
    return labelled


def by_term(given: Any, what: str, names: Sequence[str] | None = None) -> pd.Series:
    """A dict or a Series; or a list, in the order of these names."""
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), list(given), object)
    elif not isinstance(given, pd.Series) or is_plain_number(given.index.dtype):
        if names is None or np.ndim(given) != 1 or len(given) != len(names):
            order = ", or a list in the order of params" if names else ", or a whole table"
            read = " Read a file with pd.read_csv first." if isinstance(given, str) else ""
            raise HIWError(f"Published: {what} must be a dict or a Series by term{order}.{read}")
        given = pd.Series(list(given), names, object)
    labels = pd.Index([trimmed(str(label)) for label in given.index], object)
    return checked_names(pd.Series(_numbers(given, what), labels), what)


def as_rows(given: Any, what: str, names: Sequence[str], width: int) -> pd.DataFrame:
    """A frame or a dict of rows by term; or an array, in the order of these names."""
    try:
        if isinstance(given, Mapping):
            given = pd.DataFrame.from_dict(dict(given), orient="index")
        elif not is_table(given):
            given = pd.DataFrame(given)
    except (TypeError, ValueError, AttributeError):
        raise HIWError(f"Published: {what} must have one row of numbers for each term.") from None
    frame = as_frame(given, what)
    unlabelled = is_plain_number(frame.data.index.dtype)
    headers = list(frame.positions)
    if unlabelled and frame.data.shape == (len(names), width):
        labels = list(names)
    elif unlabelled and (len(headers) < 2 or all(map(is_plain_number, frame.data.dtypes))):
        raise HIWError(
            f"Published: {what} has no terms in its index, so it must be {len(names)} by {width}, "
            f"in the order of params, and not {' by '.join(map(str, frame.data.shape))}."
            + (frame.misread_hint() if len(headers) < 2 else "")
        )
    else:
        labels, _ = row_names(frame, None, what)
        headers = headers[unlabelled:]
    columns = {trimmed(header): _numbers(frame.column(header), what) for header in headers}
    return checked_names(pd.DataFrame(columns, pd.Index(labels, object)), what)
