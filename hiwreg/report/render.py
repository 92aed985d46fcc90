"""Tables as text, HTML, LaTeX and CSV. Whatever a user named stays text in each."""

from __future__ import annotations

import csv
import html
import io
import math
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

WIDTH = 100


@dataclass(frozen=True)
class Table:
    """A label and then numbers in each row; or, without headers, labels and text."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    formats: Sequence[Callable[[float], str]] = ()

    def cells(self) -> list[list[str]]:
        def shown(value: str | float, column: int) -> str:
            if isinstance(value, str):
                return visible(value)
            return "" if math.isnan(value) else self.formats[column - 1](value)

        return [[shown(value, j) for j, value in enumerate(row)] for row in self.rows]


def number(value: float) -> str:
    """At least three significant digits in at most ten characters, at any size."""
    size = float(f"{abs(value):.3e}")
    if size == 0:
        return "0"
    if not 1e-3 <= size < 1e6:
        return f"{value:.2e}"
    return f"{value:.{min(5, max(0, 3 - math.floor(math.log10(size))))}f}"


def count(value: float) -> str:
    return f"{value:.0f}" if value < 1e7 else f"{value:.1e}"


def share(value: float) -> str:
    return f"{value:.3f}"


def visible(text: str) -> str:
    """With line breaks and other control characters spelt out."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    )


def _display_width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _wrapped(text: str, width: int) -> list[str]:
    width = width if _display_width(text) == len(text) else width // 2
    return textwrap.wrap(text, max(width, 1), break_on_hyphens=False) or [""]


def text_table(table: Table) -> str:
    """Within `WIDTH` columns. A label too long for its column gets lines of its own."""
    from tabulate import simple_separated_format, tabulate

    cells = table.cells()
    if not table.headers:
        indent = max(len(label) for label, _ in cells) + 2
        gap = "\n" + " " * indent
        return "\n".join(
            f"{k + ':':{indent}}{gap.join(_wrapped(v, WIDTH - indent))}" for k, v in cells
        )

    def lines(rows: list[list[str]], gap: str) -> list[str]:
        # The headers go in as a row, since tabulate would pad them.
        align = ["left"] + ["right"] * (len(table.headers) - 1)
        style = simple_separated_format(gap)
        text = tabulate([table.headers, *rows], (), style, disable_numparse=True, colalign=align)
        return list(text.split("\n"))

    for gap in ("  ", " "):
        figures = len(lines([["", *row[1:]] for row in cells], gap)[0]) - len(table.headers[0])
        if not any(long := [_display_width(row[0]) > WIDTH - figures for row in cells]):
            break
    labelled = [["" if cut else r[0], *r[1:]] for r, cut in zip(cells, long, strict=True)]
    head, *body = lines(labelled, gap)
    out = [head, "-" * len(head)]
    for line, row, cut in zip(body, cells, long, strict=True):
        out += [*(_wrapped(row[0], WIDTH) if cut else []), line]
    return "\n".join(line.rstrip() for line in out)


def text_notes(notes: Sequence[str]) -> str:
    return "\n".join("- " + "\n  ".join(_wrapped(visible(note), WIDTH - 2)) for note in notes)


def html_text(text: str) -> str:
    # An element around each delimiter keeps MathJax from pairing them.
    escaped = html.escape(visible(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def html_table(table: Table) -> str:
    """No colour is set, so the page's own theme shows through."""

    def row(cells: Sequence[str], tag: str) -> str:
        parts = []
        for j, cell in enumerate(cells):
            side = "right;white-space:nowrap" if j and table.headers else "left"
            kind = tag if j or table.headers else "th"
            style = f"padding:0.15em 0.7em;text-align:{side}"
            parts.append(f'<{kind} style="{style}">{html_text(cell)}</{kind}>')
        return f"<tr>{''.join(parts)}</tr>"

    head = ""
    if table.headers:
        head = f'<thead style="border-bottom:1px solid">{row(table.headers, "th")}</thead>'
    body = "\n".join(row(cells, "td") for cells in table.cells())
    style = "color:inherit;font-size:inherit;border-collapse:collapse;margin:0 0 1em 0"
    return f'<table style="{style}">{head}<tbody>\n{body}\n</tbody></table>'


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"}, **{c: f"{{{c}}}" for c in "[]*-"},
    "\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}", '"': r'\texttt{"}', "×": r"$\times$", "²": r"$^2$", "−": "$-$",
    "±": r"$\pm$", "µ": r"$\mu$", "°": r"$^\circ$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}",
    "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}", "Ł": r"\L{}", "–": "--", "—": "---", "’": "'",
    "≤": r"$\le$", "≥": r"$\ge$", "λ": r"$\lambda$", "Λ": r"$\Lambda$",
}  # fmt: skip
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"


def latex_text(text: str) -> str:
    """ASCII that plain pdflatex accepts. A script that it lacks appears as its code point."""

    def escaped(c: str) -> str:
        if c in _LATEX or c.isascii():
            return _LATEX.get(c, c)
        if c in _GREEK:
            name = unicodedata.name(c).split()[-1]
            return f"$\\{name.lower() if c.islower() else name.title()}$"
        base, *marks = list(unicodedata.normalize("NFD", c))
        if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        return f"{{[U+{ord(c):04X}]}}"

    return "".join(map(escaped, visible(text)))


def latex_table(table: Table) -> str:
    def row(cells: Sequence[str], numeric: bool) -> str:
        parts = [
            cell.replace("-", "$-$") if numeric and j else latex_text(cell)
            for j, cell in enumerate(cells)
        ]
        return " & ".join(parts) + r" \\"

    body = [row(cells, bool(table.headers)) for cells in table.cells()]
    if table.headers:
        columns, body = (
            "l" + "r" * (len(table.headers) - 1),
            [row(table.headers, False), r"\hline", *body],
        )
    else:
        columns = r"lp{0.75\linewidth}"
    return "\n".join(
        [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *body, r"\hline", r"\end{tabular}"]
    )


def csv_table(table: Table) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading quote."""

    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + visible(value)
        return "" if math.isnan(value) else repr(float(value))

    out = io.StringIO()
    rows = [table.headers] * bool(table.headers) + list(table.rows)
    csv.writer(out, lineterminator="\n").writerows([map(cell, row) for row in rows])
    return out.getvalue()
