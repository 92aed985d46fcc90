"""A summary's table as statsmodels' `SimpleTable`. Imported on first use, for its cost."""

from typing import Any

from statsmodels.iolib.table import SimpleTable

from hiwreg.report.text import latex, render


class EscapedTable(SimpleTable):
    """Has the cells of a `SimpleTable`, but writes them as the summary does, escaped."""

    def __init__(self, table: render.Table) -> None:
        super().__init__(table.cells or [[""] * len(table.headers)], list(table.headers) or None)
        self._table = table

    def __reduce__(self) -> tuple[Any, ...]:
        return EscapedTable, (self._table,)

    def as_text(self, **_: Any) -> str:
        return render.text_table(self._table)

    def as_html(self, **_: Any) -> str:
        return render.html_table(self._table)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        tabular = f"{{{latex.SMALL_TYPE}\n{latex.latex_table(self._table)}\n}}"
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular

    def as_csv(self, **_: Any) -> str:
        return render.csv_table(self._table)
