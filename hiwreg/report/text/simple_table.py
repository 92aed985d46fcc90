"""A summary's table as statsmodels' `SimpleTable`. Imported on first use, for its cost."""

from typing import Any

from statsmodels.iolib.table import SimpleTable

from hiwreg.report.text import latex, render


class EscapedTable(SimpleTable):
    """Has the cells of a `SimpleTable`, but writes them as the summary does, escaped."""

    def __init__(self, table: render.Table, title: str = "") -> None:
        cells = table.cells or [[""] * len(table.headers)]
        super().__init__(cells, list(table.headers) or None, title=title)
        self._table = table

    def __reduce__(self) -> tuple[Any, ...]:
        return EscapedTable, (self._table, self.title)

    def as_text(self, **_: Any) -> str:
        text = render.text_table(self._table)
        return f"{self.title}\n{text}" if self.title else text

    def as_html(self, **_: Any) -> str:
        title = f"<p>{render.html_text(self.title)}</p>" if self.title else ""
        return title + render.html_table(self._table)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        tabular = "\n".join(["{" + latex.SMALL_TYPE, latex.latex_table(self._table), "}"])
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular

    def as_csv(self, **_: Any) -> str:
        return render.csv_table(self._table)
