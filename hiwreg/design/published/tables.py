"""Reads numbers that are labelled by term, in the forms in which people have them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.design.frames.gathering import Frame, as_frame
from hiwreg.design.frames.names import folded, trimmed
from hiwreg.design.frames.values import is_plain_number, read_labels, read_numbers
from hiwreg.errors import HIWError, quoted

#: What R, broom, statsmodels and hiwreg call each column, in letters and digits alone.
_HEADERS = {
    "term": "term terms variable parameter predictor covariate",
    "estimate": "estimate coef coefficient coefficients params beta",
    "ratio": "oddsratio rateratio or irr rr expcoef",
    "error": "stderror stderr stderrlog se bse standarderror",
    "statistic": "statistic t z tvalue zvalue",
    "lower": "conflow lower cilow cilower lowerci",
    "upper": "confhigh upper cihigh ciupper upperci",
}
_ROLES = {header: role for role, headers in _HEADERS.items() for header in headers.split()}
#: "[0.025" in statsmodels, and "2.5 %" or "X2.5.." in R.
_QUANTILE = re.compile(r"\[?(0[.,]\d+)\]?|x?(\d\d?(?:[.,]\d+)?)(?: ?%|\.\.)")


def is_table(given: Any) -> bool:
    return hasattr(given, "columns") or _is_simple_table(given)


def _is_simple_table(given: Any) -> bool:
    """As in a summary's `tables`."""
    return any(kind.__name__ == "SimpleTable" for kind in type(given).__mro__)


def has_estimates(frame: Frame) -> bool:
    return any(_role(header) in ("estimate", "ratio") for header in frame.positions)


def read_table(given: Any) -> pd.DataFrame:
    """The columns that it has, by term and under the names of `_HEADERS`. A quantile is a float."""
    if _is_simple_table(given):
        given = pd.DataFrame(given.data[1:], columns=given.data[0])
    frame = as_frame(given, "the table")
    by_role: dict[Any, list[str]] = {}
    for header in frame.positions:
        by_role.setdefault(_role(header), []).append(header)
    by_role.pop(None, None)
    if not has_estimates(frame):
        cure = frame.misread_hint() or " Name the column of coefficients 'estimate'."
        raise HIWError(
            f"Published: the table has no estimates among {quoted(frame.positions)}.{cure}"
        )
    if twice := [headers for headers in by_role.values() if len(headers) > 1]:
        raise HIWError(f"Published: the table has both {quoted(twice[0])}. Drop one of them.")
    names = _row_names(frame, by_role.pop("term", [None])[0], "the table")
    columns = {role: _numbers(frame.column(h), f"column {h!r}") for role, (h,) in by_role.items()}
    table = pd.DataFrame(columns, names)
    return _checked(table[(table.index != "") | table.notna().any(axis=1)], "the table")


def _role(header: str) -> str | float | None:
    if quantile := _QUANTILE.fullmatch(folded(header)):
        value = float((quantile[1] or quantile[2]).replace(",", "."))
        return value if quantile[1] else value / 100
    return _ROLES.get(re.sub(r"[^a-z0-9]", "", folded(header)))


def _row_names(frame: Frame, header: str | None, what: str) -> list[str]:
    """From that column, or else the index, or else a first or unnamed column of words."""
    labels = frame.data.index.to_series() if header is None else frame.column(header)
    if header is None and is_plain_number(labels.dtype):
        unnamed = [name for name in frame.positions if name.startswith("Unnamed: ")]
        columns = map(frame.column, [*list(frame.positions)[:1], *unnamed])
        if (labels := next(filter(_is_wordy, columns), None)) is None:
            raise HIWError(
                f"Published: {what} does not name its terms. Put the names in its index, or in a "
                f"column called 'term'.{frame.misread_hint()}"
            )
    return ["" if pd.isna(label) else trimmed(str(label)) for label in labels]


def _is_wordy(column: pd.Series) -> bool:
    return not is_plain_number(column.dtype) and read_numbers(read_labels(column)).wordy


def _numbers(column: pd.Series, what: str) -> Vector:
    if is_plain_number(column.dtype):
        return column.astype("float64").to_numpy(copy=True)
    reading = read_numbers(read_labels(column))
    if reading.numbers is None:
        raise HIWError(f"Published: {what} {reading.complaint}")
    return reading.numbers


def _checked(labelled: Any, what: str) -> Any:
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
    return _checked(pd.Series(_numbers(given, what), labels), what)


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
        labels = _row_names(frame, None, what)
        headers = headers[unlabelled:]
    columns = {trimmed(header): _numbers(frame.column(header), what) for header in headers}
    return _checked(pd.DataFrame(columns, pd.Index(labels, object)), what)


def limits_of(table: pd.DataFrame) -> tuple[pd.DataFrame | None, float]:
    """A table's lower and upper limits, and their level, which is 0.95 unless it is stated."""
    roles = [_role(c) if isinstance(c, str) else c for c in table.columns]
    places = {role: j for j, role in enumerate(roles)}
    ends = sorted(role for role in roles if isinstance(role, float))
    if len(ends) == 2 and 0 < ends[0] < 0.5 < ends[1] < 1:
        return table.iloc[:, [places[end] for end in ends]], ends[1] - ends[0]
    if "lower" in places and "upper" in places:
        return table.iloc[:, [places["lower"], places["upper"]]], 0.95
    return None, 0.95
