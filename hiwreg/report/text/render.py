"""Tables as text, HTML and CSV. Whatever a user named stays text in each."""

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

from hiwreg.report.text.numbers import Format

WIDTH = 100
#: Stands for the spaces that tabulate would strip. `visible` spells it out in a user's text.
_KEPT_SPACE = "\ue000"


@dataclass(frozen=True)
class Table:
    """A label and then numbers in each row; or, without headers, labels and text.

    Pickles of a summary name this class. They hold its `cells` in place of its `formats`.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    #: How each column of numbers is written.
    formats: Sequence[Format] = ()
    #: Each block's title and its number of columns. Together they span the figures.
    blocks: Sequence[tuple[str, int]] = ()

    @cached_property
    def cells(self) -> list[list[str]]:
        """The rows as they are shown. Most of a wide fit's never are."""

        def shown(value: str | float, column: int) -> str:
            if isinstance(value, str):
                return visible(value)
            return "" if math.isnan(value) else self.formats[column - 1](value)

        return [[shown(value, j) for j, value in enumerate(row)] for row in self.rows]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"formats": (), "cells": self.cells}

    @property
    def spans(self) -> list[tuple[str, range]]:
        """Each block's title, and the places of its columns."""
        ends = accumulate((count for _, count in self.blocks), initial=1)
        titles = (title for title, _ in self.blocks)
        return [(title, range(*pair)) for title, pair in zip(titles, pairwise(ends), strict=False)]

    def padded_cells(self) -> list[list[tuple[str, str]]]:
        """Each with the text whose width, left blank after it, lines up its column's decimals."""
        whole_part = re.compile(r"^-?\w*?(?=[.e]|$)")
        decimals = [["", *(whole_part.sub("", cell) for cell in row[1:])] for row in self.cells]
        longest = [max(column, key=len) for column in zip(*decimals, strict=True)]
        return [
            [
                (cell, most[len(ending) :] if cell and self.headers else "")
                for cell, ending, most in zip(row, endings, longest, strict=True)
            ]
            for row, endings in zip(self.cells, decimals, strict=True)
        ]


def visible(text: str) -> str:
    """The text with its line breaks and other control characters spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _display_width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(c) in "WF" for c in text if c > "~")


def _wrapped(text: str, width: int) -> list[str]:
    width = width if _display_width(text) == len(text) else width // 2
    return textwrap.wrap(text, max(width, 1), break_on_hyphens=False) or [""]


def text_table(table: Table) -> str:
    """Within `WIDTH` columns. A label too long for its column gets lines of its own."""
    from tabulate import simple_separated_format, tabulate

    cells = [[text + _KEPT_SPACE * len(pad) for text, pad in row] for row in table.padded_cells()]
    if not table.headers:
        indent = max(len(label) for label, _ in cells) + 2
        separator = "\n" + " " * indent
        return "\n".join(
            f"{k + ':':{indent}}{separator.join(_wrapped(v, WIDTH - indent))}" for k, v in cells
        )

    def lines(rows: list[list[str]], headers: list[str], separator: str) -> list[str]:
        # The headers go in as a row, since tabulate would pad them.
        align = ["left"] + ["right"] * (len(headers) - 1)
        style = simple_separated_format(separator)
        text = tabulate([headers, *rows], (), style, disable_numparse=True, colalign=align)
        return list(text.split("\n"))

    for separator in ("  ", " "):
        headers, titles = _block_headers(table, cells, separator)
        figures = sum(len(separator) + width for width in _widths(headers, cells)[1:])
        if not any(long := [_display_width(row[0]) > WIDTH - figures for row in cells]):
            break
    labelled = [["" if cut else r[0], *r[1:]] for r, cut in zip(cells, long, strict=True)]
    head, *body = lines(labelled, headers, separator)
    out = [titles.rjust(len(head))] if titles else []
    out += [head, "-" * len(head)]
    for line, row, cut in zip(body, cells, long, strict=True):
        out += [*(_wrapped(row[0], WIDTH) if cut else []), line]
    return "\n".join(line.replace(_KEPT_SPACE, " ").rstrip() for line in out)


def _widths(headers: list[str], cells: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(headers, *cells, strict=True)]


def _block_headers(table: Table, cells: list[list[str]], separator: str) -> tuple[list[str], str]:
    """The headers, widened to set the blocks apart and to hold their titles; and the titles."""
    headers = [header or _KEPT_SPACE * (j > 0) for j, header in enumerate(table.headers)]
    widths = _widths(headers, cells)
    titles: list[str] = []
    for title, span in table.spans:
        taken = sum(widths[j] for j in span) + len(separator) * (len(span) - 1)
        width = max(taken, len(title) + 4)
        gap = separator if titles else ""
        first = widths[span.start] + width - taken + len(gap)
        headers[span.start] = headers[span.start].rjust(first, _KEPT_SPACE)
        titles.append(gap + f" {title} ".center(width, "-"))
    return headers, separator.join(titles)


def text_notes(notes: Sequence[str]) -> str:
    return "\n".join("- " + "\n  ".join(_wrapped(visible(note), WIDTH - 2)) for note in notes)


def html_text(text: str) -> str:
    # An element around each delimiter keeps MathJax from pairing them.
    escaped = html.escape(visible(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def html_table(table: Table) -> str:
    """No colour is set, so the page's own theme shows through."""
    later_blocks = [span.start for _, span in table.spans[1:]]

    def row(cells: Sequence[tuple[str, str]], tag: str) -> str:
        parts = []
        for j, (cell, pad) in enumerate(cells):
            side = "right" if j and table.headers else "left"
            if side == "right" and tag == "td":
                side += ";white-space:nowrap"
            elif re.search(r"\S{30}", cell):  # or it would push the figures out of sight
                side += ";overflow-wrap:anywhere;min-width:14em"
            kind = tag if j or table.headers else "th"
            style = f"padding:0.15em 0.5em;text-align:{side}"
            if j in later_blocks:
                style += ";border-left:1px solid"
            # A punctuation space is as wide as a point, and a figure space as a digit.
            blank = "".join("&#x2008;" if c == "." else "&#x2007;" for c in pad)
            parts.append(f'<{kind} style="{style}">{html_text(cell)}{blank}</{kind}>')
        return f"<tr>{''.join(parts)}</tr>"

    head = ""
    if table.headers:
        names = row([(header, "") for header in table.headers], "th")
        head = f'<thead style="border-bottom:1px solid">{_html_titles(table)}{names}</thead>'
    body = "\n".join(row(cells, "td") for cells in table.padded_cells())
    style = "color:inherit;font-size:inherit;border-collapse:collapse;margin:0 0 1em 0"
    style += ";font-variant-numeric:tabular-nums"
    return f'<table style="{style}">{head}<tbody>\n{body}\n</tbody></table>'


def _html_titles(table: Table) -> str:
    cells = [
        f'<th colspan="{count}" style="padding:0.15em 0.5em;text-align:center'
        f'{";border-left:1px solid" if k else ""}">{html_text(title)}</th>'
        for k, (title, count) in enumerate(table.blocks)
    ]
    return f"<tr><th></th>{''.join(cells)}</tr>" if cells else ""


def csv_table(table: Table) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: str | float) -> str:
        if isinstance(value, str):
            quote = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
            return quote + visible(value)
        return "" if math.isnan(value) else repr(float(value))

    out = io.StringIO()
    rows = [table.headers, *table.rows] if table.headers else table.rows
    csv.writer(out, lineterminator="\n").writerows([map(cell, row) for row in rows])
    return out.getvalue()
