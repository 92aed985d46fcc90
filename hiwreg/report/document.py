"""`Summary`: a title, tables and notes, shown in any of four formats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hiwreg.report.text import latex, render
from hiwreg.report.text.render import Table


@dataclass(repr=False, eq=False)
class Summary:
    """A report. It prints as text, and shows as HTML in Jupyter."""

    _title: str
    #: What programs get, from `tables` and `as_csv`.
    _tables: Sequence[Table]
    _csv_notes: Sequence[str]
    #: What readers are shown.
    _shown: Sequence[Table]
    _notes: Sequence[str]

    @property
    def tables(self) -> list[Any]:
        """Each table as a statsmodels `SimpleTable`: the header first, then the figures.

        As in `as_csv`, they have the printed columns, for every coefficient and source.
        """
        from hiwreg.report.text.simple_table import EscapedTable

        return [EscapedTable(table) for table in self._tables]

    def as_text(self) -> str:
        """Plain text, at most 100 columns wide."""
        parts = [*map(render.text_table, self._shown), render.text_notes(self._notes)]
        return f"{self._title}\n{'=' * len(self._title)}\n" + "\n\n".join(parts).rstrip()

    def as_html(self) -> str:
        """A fragment of HTML that takes its colours from the page."""
        notes = "".join(f"<li>{render.html_text(note)}</li>" for note in self._notes)
        return "\n".join(
            [
                '<div class="hiwreg tex2jax_ignore mathjax_ignore" style="overflow-x:auto">',
                f"<p><strong>{render.html_text(self._title)}</strong></p>",
                *map(render.html_table, self._shown),
                f'<ul style="font-size:90%;max-width:65em">{notes}</ul></div>',
            ]
        )

    def as_latex(self) -> str:
        """A fragment of LaTeX that needs no package."""
        parts = [
            rf"\textbf{{{latex.latex_text(self._title)}}}",
            *map(latex.latex_table, self._shown),
            "\\par\n".join(map(latex.latex_text, self._notes)),
        ]
        opening = f"\\begin{{flushleft}}{latex.SMALL_TYPE}\n"
        return opening + "\n\\par\\medskip\n".join(parts) + "\n\\end{flushleft}\n"

    def as_csv(self) -> str:
        """The tables and the notes, parted by blank lines, with numbers in full."""
        notes = Table((), [("Note", note) for note in self._csv_notes])
        return "\n".join(map(render.csv_table, [*self._tables, notes]))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
