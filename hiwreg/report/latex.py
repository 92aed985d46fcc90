"""Text and tables as LaTeX that needs no package, and that fits the page of a plain article."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from hiwreg.report.render import Table, visible

#: The type that the measures below are for.
SMALL_TYPE = r"\scriptsize\setlength{\tabcolsep}{2pt}"
#: In digits' widths: a line of a 10-point article, the gap between columns, and the widest letter.
_LINE, _GAP, _WIDE = 86, 1.0, 2.1
#: A tabular cannot break across pages, so a new one starts after this many lines.
_LINES = 45
#: A word may break after each run of this many characters.
_RUN = 20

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
        return f"{{[U+{ord(c):04X}]}}\\allowbreak{{}}"

    runs = re.split(rf"(\S{{{_RUN}}})(?=\S)", visible(text))
    return "".join(
        "".join(map(escaped, run)) + r"\allowbreak{}" * (k % 2) for k, run in enumerate(runs)
    )


def _width(text: str) -> float:
    """At least that of the set text, in digits' widths."""

    def of(c: str) -> float:
        if c in "mwMW" or not c.isascii():
            return 10 if "U+" in latex_text(c) else _WIDE
        return 1.0 if c.isdigit() else 0.7 if c in ".,:[]() il" else 1.2 if c.islower() else 1.8

    return sum(map(of, text))


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(columns: str, lines: Sequence[str]) -> str:
    opening = rf"\begin{{tabular}}{{{columns}}}"
    return "\n".join([opening, r"\hline", *lines, r"\hline", r"\end{tabular}"])


def latex_table(table: Table) -> str:
    """A label too long for its column gets lines of its own."""
    if not table.headers:
        pairs = (map(latex_text, row) for row in table.cells())
        rows = [rf"{label} & \raggedright {text}\tabularnewline" for label, text in pairs]
        return _tabular(r"lp{0.8\linewidth}", rows)
    cells, count = table.padded_cells(), len(table.headers)
    columns = zip(table.headers, *([text + pad for text, pad in row] for row in cells), strict=True)
    room = _LINE - _GAP * count - sum(max(map(_width, texts)) for texts in list(columns)[1:])
    pages: list[list[str]] = [[]]
    used = 0.0
    for (label, _), *figures in cells:
        if used >= _LINES:
            pages, used = [*pages, []], 0
        first, used = latex_text(label), used + 1
        if (width := _width(label)) > room:
            own = rf"\multicolumn{{{count}}}{{p{{0.9\linewidth}}}}{{\raggedright {first}}}"
            pages[-1].append(_row([own]))
            first, used = "", used + 1 + width // (0.9 * _LINE)
        pages[-1].append(_row([first, *(_figure(text, pad) for text, pad in figures)]))
    head = [_row([latex_text(header) for header in table.headers]), r"\hline"]
    return "\n\\par\n".join(_tabular("l" + "r" * (count - 1), head + page) for page in pages)


def _figure(text: str, pad: str) -> str:
    return (text + rf"\phantom{{{pad}}}" * bool(pad)).replace("-", "$-$")
