"""Reads a whole table of coefficients. Each column is used, known to be harmless, or named."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Vector
from hiwreg.errors import HIWError, quoted
from hiwreg.frames.gathering import Frame, as_frame
from hiwreg.frames.names import folded
from hiwreg.published.cells import Cells, has_shape, read_cells
from hiwreg.published.headers import ESTIMATES, Header, read_header
from hiwreg.published.labelled import (
    checked_names,
    is_simple_table,
    is_wordy,
    row_names,
    texts_of,
)
from hiwreg.published.spellings import BLANK, RATIOS

#: What a table may leave open.
EFFECT_CODING = (
    "that SAS compared each level with a reference (PARAM=REF), which is not its default"
)
LOG_ERRORS = "that the standard errors of ratios are on the log scale, which Stata's are not"
#: The later spellings of "term" give way to an index of names.
_SURE_TERMS = 5


@dataclass(kw_only=True)
class CoefficientRows:
    """A table as it was read."""

    names: list[str]
    #: By role: the "estimate", and any of "error", "lower", "upper", "statistic" and "p-value".
    columns: dict[str, Vector]
    level: float = 0.95
    #: The kind of ratio that a header names; and whether the estimates are those, or their logs.
    ratio: str = ""
    holds_ratios: bool = False
    #: Whether the statistics are χ², and the errors on the log scale; None if no header says.
    squared: bool | None = None
    log_errors: bool | None = None
    #: The places of the rows that are marked as a reference level.
    references: list[int] = field(default_factory=list)
    #: The headers of the columns that were not read, and of those among them that hold numbers.
    unread: list[str] = field(default_factory=list)
    unread_numbers: list[str] = field(default_factory=list)
    #: What had to be assumed.
    assumptions: list[str] = field(default_factory=list)


def has_estimates(frame: Frame) -> bool:
    return any(read_header(text).role in ESTIMATES for text in frame.positions)


def read_table(given: Any) -> CoefficientRows:
    if is_simple_table(given):
        given = pd.DataFrame(given.data[1:], columns=given.data[0])
    return _TableReader(as_frame(given, "the table")).rows()


def limits_of(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Two columns as the lower and the upper limits, and their level: 0.95 unless it is stated."""
    headers = [read_header(str(text)) for text in table.columns]
    if limits := _limit_headers(headers):
        lower, upper, level = limits
        return table.iloc[:, [headers.index(lower), headers.index(upper)]], level or 0.95
    return table, 0.95


def _limit_headers(headers: list[Header]) -> tuple[Header, Header, float | None] | None:
    """The headers of the limits. Of two pairs, for coefficients and for ratios, the first."""
    ends = sorted((h for h in headers if h.role == "quantile"), key=lambda h: h.level or 0)
    low, high = ([end.level or 0.0 for end in ends] + [0.0, 0.0])[:2]
    if len(ends) == 2 and 0 < low < 0.5 < high < 1:
        return ends[0], ends[1], high - low
    pair = []
    for side in ("lower", "upper"):
        sides = [header for header in headers if header.role == side]
        sides = [header for header in sides if header.companion not in RATIOS] or sides
        if len(sides) > 1:
            raise _two_columns(sides)
        pair += sides
    return (pair[0], pair[1], pair[0].level or pair[1].level) if len(pair) == 2 else None


def _two_columns(headers: list[Header]) -> HIWError:
    texts = quoted(header.text for header in headers)
    return HIWError(f"Published: the table has both {texts}. Drop one of them.")


class _TableReader:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._headers = [read_header(text) for text in frame.positions]
        self._used: set[str] = set()
        self._references: Mask = np.zeros(len(frame.data), bool)
        self._unestimated: Mask = np.zeros(len(frame.data), bool)

    def rows(self) -> CoefficientRows:
        if not has_estimates(self._frame):
            cure = self._frame.misread_hint() or " Name the column of coefficients 'estimate'."
            headers = quoted(self._frame.positions)
            raise HIWError(f"Published: the table has no estimates among {headers}.{cure}")
        table = CoefficientRows(names=[], columns={})
        self._read_names(table)
        self._read_estimates(table)
        if self._with_role("own estimate"):
            self._read_own_fit(table)
        self._read_tests(table)
        self._account_for_the_rest(table)
        marked = self._references | self._unestimated
        stated = np.abs(table.columns["estimate"]) > 1e-9
        stated &= np.abs(table.columns["estimate"] - 1) > 1e-9
        if (contradictory := marked & stated).any():
            raise HIWError(
                f"Published: {quoted(np.array(table.names)[contradictory])} has an estimate, but "
                "is marked as having none. Remove the one or the other."
            )
        figures = pd.DataFrame(table.columns).mask(pd.Series(marked), axis=0)
        figures = figures.set_axis(pd.Index(table.names, object))
        kept = (figures.index != "") | figures.notna().any(axis=1).to_numpy()
        figures = figures[kept]
        if "" in figures.index or figures["estimate"].notna().all():
            checked_names(figures, "the table")  # under headings, levels may have the same names
        table.names = list(figures.index)
        table.columns = {role: figures[role].to_numpy() for role in figures}
        table.references = np.flatnonzero(self._references[kept]).tolist()
        return table

    def _with_role(self, *roles: str) -> list[Header]:
        return [h for h in self._headers if h.role in roles and h.text not in self._used]

    def _only(self, *roles: str) -> Header | None:
        """The one column of a role. Of several, a robust one is meant, or they must be the same."""
        headers = self._with_role(*roles)
        self._used.update(header.text for header in headers)
        headers = [header for header in headers if header.is_robust] or headers
        columns = [self._frame.column(header.text) for header in headers]
        if not all(column.equals(columns[0]) for column in columns):
            raise _two_columns(headers)
        return headers[0] if headers else None

    def _cells(self, header: Header, *shapes: str) -> Cells:
        self._used.add(header.text)
        cells = read_cells(self._frame.column(header.text), f"column {header.text!r}", shapes)
        self._references |= cells.references
        self._unestimated |= cells.unestimated
        return cells

    def _read_names(self, table: CoefficientRows) -> None:
        frame = self._frame
        named = sorted(self._with_role("term"), key=lambda header: header.rank)
        first = self._headers[0]
        header = named[0].text if named else None
        has_index = not pd.api.types.is_numeric_dtype(frame.data.index.dtype)
        if named and has_index and named[0].rank > _SURE_TERMS:
            header = None
        if first.role == "estimate" and len(self._with_role(*ESTIMATES)) > 1 and not named:
            header = first.text if is_wordy(frame.column(first.text)) else None
        names, header = row_names(frame, header, "the table")
        self._used.update([header or "", *(each.text for each in named)])
        self._name_sas_levels()
        for role in ("level", "second level"):
            if level_header := self._only(role):
                names = _with_levels(names, texts_of(frame.column(level_header.text)))
                if level_header.rank == 0 and role == "level":
                    table.assumptions.append(EFFECT_CODING)
        table.names = names

    def _name_sas_levels(self) -> None:
        """SAS prints the levels under no header, between "Parameter" and "DF"."""
        texts = [folded(header.text) for header in self._headers]
        if "parameter" not in texts or "df" not in texts:
            return
        between = range(texts.index("parameter") + 1, texts.index("df"))
        for k, role in zip(between, ("level", "second level"), strict=False):
            if re.fullmatch(r"unnamed: \d+|", texts[k]):
                self._headers[k] = replace(self._headers[k], role=role)

    def _read_estimates(self, table: CoefficientRows) -> None:
        """Read the estimates. Of coefficients and ratios side by side, the first are used."""
        self._tell_limits_from_estimates()
        plain = self._only("estimate")
        beta = self._only("beta")
        ratio = self._only(*RATIOS)
        if not (header := plain or beta or ratio):
            raise HIWError("Published: the table has terms, and no estimates. Add them.")
        table.ratio = (ratio.role if ratio else header.log_of) or ""
        table.holds_ratios = header is ratio
        table.columns = self._estimates(header, table)
        if ratio is not None and not table.holds_ratios:
            beside = self._estimates(ratio, table)
            table.columns = beside | {"ratio": beside["estimate"]} | table.columns
        if "lower" not in table.columns:
            self._read_limits(table)
        if error := self._only("error", "log-scale error"):
            table.columns["error"] = self._cells(error).numbers[:, 0]
            table.log_errors = True if error.role == "log-scale error" else None
            if table.holds_ratios and error.text.lower().endswith("err."):
                table.assumptions.append(LOG_ERRORS)

    def _tell_limits_from_estimates(self) -> None:
        """Beside "Hazard Ratio", SAS's "95% Hazard Ratio Confidence Limits" has only the limits."""
        alone = {header.role for header in self._headers if header.companion is None}
        for k, header in enumerate(self._headers):
            if header.role in alone and header.role in ESTIMATES and header.companion == "interval":
                column = self._frame.column(header.text)
                if not has_shape(column, "estimate and limits"):
                    self._headers[k] = replace(header, role="interval", companion=None)

    def _estimates(self, header: Header, table: CoefficientRows) -> dict[str, Vector]:
        cells = self._cells(header, "estimate and limits", "estimate and error")
        if cells.shape == "estimate and error" and header.companion != "error":
            raise HIWError(
                f"Published: column {header.text!r} has a second number in its cells, and does not "
                "say what that is. If it is the standard error, name the column 'estimate (SE)'."
            )
        if cells.shape == "estimate and limits":
            table.level = cells.level or header.level or table.level
        roles = ["error"] if cells.shape == "estimate and error" else ["lower", "upper"]
        return dict(zip(["estimate", *roles], cells.numbers.T, strict=False))

    def _read_limits(self, table: CoefficientRows) -> None:
        if limits := _limit_headers(self._headers):
            *sides, level = limits
            ends = [self._cells(side).numbers[:, 0] for side in sides if isinstance(side, Header)]
            self._used.update(header.text for header in self._with_role("lower", "upper"))
            level = level or self._stated_level()
        elif interval := self._only("interval"):
            level = interval.level
            ends = list(self._cells(interval, "limits").numbers.T)
            following = self._headers[self._headers.index(interval) + 1 :][:1]
            if len(ends) == 1 and following and following[0].text.startswith("Unnamed: "):
                ends.append(self._cells(following[0]).numbers[:, 0])  # one header over two columns
            if len(ends) == 1:
                self._used.remove(interval.text)
                return
        else:
            return
        table.columns["lower"], table.columns["upper"] = ends
        table.level = level or table.level

    def _stated_level(self) -> float | None:
        """R's parameters package has it in a column called CI."""
        for header in self._with_role("interval"):
            values = (
                pd.to_numeric(self._frame.column(header.text), errors="coerce").dropna().unique()
            )
            if len(values) == 1 and 0.5 <= values[0] < 1:
                self._used.add(header.text)
                return float(values[0])
        return None

    def _read_own_fit(self, table: CoefficientRows) -> None:
        """Read a table that hiwreg made, of which only the target's own fit is lent."""
        own, own_error, borrowed = (
            None if header is None else self._cells(header).numbers[:, 0]
            for header in map(self._only, ("own estimate", "own error", "borrowed error"))
        )
        assert own is not None
        if np.array_equal(own, table.columns["estimate"], equal_nan=True):
            return
        error = table.columns.get("error") if own_error is None else own_error
        if error is None or (borrowed is not None and np.array_equal(error, borrowed, True)):
            raise HIWError(
                "Published: the table's standard errors are not those of its own_estimate. Give "
                "the hiwreg fit itself as the source."
            )
        table.columns = {"estimate": own, "error": error}
        table.log_errors = True
        self._used.update(header.text for header in self._with_role("z", "statistic", "p-value"))

    def _read_tests(self, table: CoefficientRows) -> None:
        """Read the tests. They only check the rest, so an unreadable one is passed over."""
        for name, roles in (
            ("statistic", ("z", "chi-square", "statistic")),
            ("p-value", ("p-value",)),
        ):
            headers = self._with_role(*roles)
            headers.sort(key=lambda h: (not h.is_robust, roles.index(h.role or ""), h.rank))
            self._used.update(header.text for header in headers[1:])
            if not headers:
                continue
            header = headers[0]
            column = self._frame.column(header.text)
            bounds = [
                text[:1] in ("<", ">", "≤") or text.lower() == "ns" for text in texts_of(column)
            ]
            try:
                cells = read_cells(column.mask(np.array(bounds, bool)), "")
            except HIWError:
                self._used.update([header.text] if name == "p-value" else [])
                continue
            self._used.add(header.text)
            table.columns[name] = cells.numbers[:, 0]
            if name == "statistic" and header.role != "statistic":
                table.squared = header.role == "chi-square"

    def _account_for_the_rest(self, table: CoefficientRows) -> None:
        for header in self._headers:
            if header.text in self._used or header.role == "harmless":
                continue
            texts = texts_of(self._frame.column(header.text))
            stated = [text for text in texts if not BLANK.fullmatch(text.lower().strip("*"))]
            first = int(stated[0]) if stated[:1] in (["0"], ["1"]) else 0
            if header.role is None and stated == [str(first + i) for i in range(len(stated))]:
                continue  # it is empty, or has stars or row numbers
            table.unread.append(header.text)
            if any(character.isdigit() for text in stated for character in text):
                table.unread_numbers.append(header.text)


def _with_levels(names: list[str], levels: list[str]) -> list[str]:
    """Each level after its term, which a table may give only once."""
    joined = []
    term = ""
    for name, level in zip(names, levels, strict=True):
        term = name or term
        if BLANK.fullmatch(level.lower()) and level.lower() != "none":
            joined.append(name)
        else:
            within = term.rstrip("]").endswith(level) and term != level and len(level) > 1
            joined.append(term if within else f"{term} {level}")
    return joined
