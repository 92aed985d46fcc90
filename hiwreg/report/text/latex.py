"""Text and tables as LaTeX that needs no package, and that fits the page of a plain article."""

import re
import string
import unicodedata
from collections.abc import Sequence

from hiwreg.report.text.render import Table, visible

#: The type that the measures below are for.
SMALL_TYPE = r"\scriptsize\setlength{\tabcolsep}{2pt}"
#: Widths are in digits, each half an em: the line of a 10-point article, and of its header table.
_LINE = 86
_HEADER_LINE = 68
#: A label is at least this wide.
_MIN_LABEL_WIDTH = 10
#: The most that these characters measure. Any other is taken as the widest capital.
_WIDTHS = {
    **dict.fromkeys(string.ascii_uppercase + "mw-+=<>%#&~", 1.7),
    **dict.fromkeys("abdghknpquvxy_", 1.13),
    **dict.fromkeys(string.digits + "ceoz", 1.0),
    **dict.fromkeys("rst() ", 0.8),
    **dict.fromkeys("fijl.,:[]|", 0.7),
    "M": 2.1,
    "W": 2.1,
}
#: A tabular cannot break across pages, so a new one starts after this many lines.
_LINES = 45

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: f"{{{c}}}" for c in "[]*-"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r'\texttt{"}',
    "×": r"$\times$",
    "²": r"$^2$",
    "−": "$-$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "–": "--",
    "—": "---",
    "’": "'",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"


def _escaped(c: str) -> str:
    if c in _LATEX or c.isascii():
        return _LATEX.get(c, c)
    if c in _GREEK:
        name = unicodedata.name(c).split()[-1]
        return f"$\\{name.lower() if c.islower() else name.title()}$"
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[U+{ord(c):04X}]}}"


def _width(text: str) -> float:
    return sum(_WIDTHS.get(c, 10 if "U+" in _escaped(c) else 2.1) for c in text)


def _pieces(word: str, max_width: float) -> list[str]:
    """A word that is too wide may break at its punctuation or, failing that, anywhere."""
    if _width(word) <= max_width:
        return [word]
    parts = re.split(r"(?<=[_:,(])|(?=\[)", word)
    return [piece for part in parts for piece in ([part] if _width(part) <= max_width else part)]


def latex_text(text: str, max_width: float = _HEADER_LINE) -> str:
    """ASCII that plain pdflatex accepts. A script that it lacks appears as its code point."""
    words = (_pieces(word, max_width) for word in visible(text).split(" "))
    return " ".join(
        r"\allowbreak{}".join("".join(map(_escaped, piece)) for piece in word) for word in words
    )


def _tabular(columns: str, lines: Sequence[str]) -> str:
    opening = rf"\begin{{tabular}}{{{columns}}}"
    return "\n".join([opening, r"\hline", *lines, r"\hline", r"\end{tabular}"])


def latex_table(table: Table) -> str:
    """A table in LaTeX. If it is too wide, its headers take two lines, and then its labels wrap."""
    if not table.headers:
        pairs = (map(latex_text, row) for row in table.cells)
        rows = [rf"{label} & \raggedright {text}\tabularnewline" for label, text in pairs]
        return _tabular(r"lp{0.8\linewidth}", rows)
    cells = table.padded_cells()
    headers = [list(table.headers)]
    if sum(_column_widths(headers, cells)) > _LINE:
        split = (header.rpartition(" ")[::2] for header in table.headers)
        headers = [list(row) for row in zip(*split, strict=True) if any(row)]
    labels, *others = _column_widths(headers, cells)
    for title, span in table.spans:  # one that is wider than its block widens the last column
        others[span[-1] - 1] += max(_width(title) + 1 - sum(others[j - 1] for j in span), 0)
    taken = min(sum(others) + 1, _LINE - _MIN_LABEL_WIDTH)
    max_width = _LINE - taken
    wraps = labels + sum(others) > _LINE
    ragged = r"\raggedright " if wraps else ""
    pages: list[list[str]] = [[]]
    used = 0.0
    for (label, _), *figures in cells:
        lines = 1 + _width(label) // (0.8 * max_width)
        if used and used + lines > _LINES:
            pages = [*pages, []]
            used = 0
        row = [ragged + latex_text(label, max_width), *(_figure(*f) for f in figures)]
        pages[-1].append(" & ".join(row) + r" \\")
        used += lines
    first = rf"p{{\dimexpr\linewidth-{taken / 2:.1f}em\relax}}" if wraps else "l"
    head = [" & ".join(map(latex_text, row)) + r" \\" for row in headers] + [r"\hline"]
    figure_columns = "r" * len(others)
    if table.blocks:
        figure_columns = "|".join("r" * count for _, count in table.blocks)
        styles = ["c|"] * (len(table.blocks) - 1) + ["c"]
        titles = [
            rf"\multicolumn{{{count}}}{{{style}}}{{{latex_text(title)}}}"
            for style, (title, count) in zip(styles, table.blocks, strict=True)
        ]
        head.insert(0, " & ".join(["", *titles]) + r" \\")
    return "\n\\par\n".join(_tabular(first + figure_columns, head + page) for page in pages)


def _column_widths(headers: list[list[str]], cells: list[list[tuple[str, str]]]) -> list[float]:
    """Each column's width, with the gap between columns."""
    rows = [*headers, *([text + pad for text, pad in row] for row in cells)]
    return [max(map(_width, column)) + 1 for column in zip(*rows, strict=True)]


def _figure(text: str, pad: str) -> str:
    return (rf"{text}\phantom{{{pad}}}" if pad else text).replace("-", "$-$")
