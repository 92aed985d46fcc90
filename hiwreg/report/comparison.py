"""What `compare` returns."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.options import CHOICES
from hiwreg.report.document import Summary
from hiwreg.report.text.numbers import share, shared
from hiwreg.report.text.render import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Comparison:
    """Held-out errors of the four methods, over the same splits of the target."""

    #: The name of the error, and its values by split and method; and so for any further scores.
    _measure: str
    _errors: Matrix
    _others: Mapping[str, Matrix]
    #: The target's rows, and those that a split holds out.
    _rows: int
    _held: int
    _formula: str
    _preset: str
    _notes: list[str]
    #: The times of the Brier scores of survival times.
    _horizons: Sequence[float]

    @property
    def errors(self) -> pd.DataFrame:
        """One row for each split, and one column for each method."""
        splits = pd.RangeIndex(len(self._errors), name="split")
        methods = pd.Index(CHOICES["method"], name="method")
        return pd.DataFrame(self._errors, splits, methods, copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """By method: `mse`, its `ratio` to and `difference` from the target's, and the paired `se`.

        For events and counts the mean `deviance` stands in for `mse`, and events also have `auc`
        and `brier`, and survival times `concordance` and `brier`. The last column is the
        `calibration_slope`. Splits share rows, so `se` has Nadeau and Bengio's correction: more
        splits do not drive it to zero.
        """
        errors = self.errors
        differences = errors.sub(errors["target"], axis=0)
        means = errors.mean()
        inflation = 1 / len(errors) + self._held / (self._rows - self._held)
        columns = {
            self._measure: means,
            "ratio": means / means["target"],
            "difference": differences.mean(),
        }
        others = {
            name: pd.DataFrame(scores, columns=errors.columns).mean()
            for name, scores in self._others.items()
        }
        return pd.DataFrame({**columns, "se": np.sqrt(differences.var() * inflation), **others})

    @property
    def _margins(self) -> pd.Series:
        """Half of each difference's 95% interval, for the verdict and the plot alike."""
        return self.table["se"] * critical_value(0.05, len(self._errors) - 1)

    def summary(self) -> Summary:
        """The table with a verdict, as text, HTML, LaTeX or CSV."""
        table = self.table
        splits = len(self._errors)
        header = [
            ("Formula", textwrap.shorten(self._formula, 400, placeholder=" ...")),
            ("Preset", self._preset),
            (
                "Splits",
                f"{splits:,}, each holding out {self._held:,} of {self._rows:,} target rows",
            ),
        ]
        difference = table.loc["hiw", "difference"]
        verdict = "These data cannot tell HIW from the target alone at the 5% level."
        if abs(difference) > self._margins["hiw"]:
            effect = "helped" if difference < 0 else "hurt"
            verdict = f"Transfer {effect}: HIW differs from the target alone at the 5% level."
        number = shared(np.r_[table[self._measure], 10 * table["se"]])
        figures = Table(
            ("method", *table.columns),
            list(table.itertuples(name=None)),
            [number, share, number, number, *[share] * len(self._others)],
        )
        notes = [
            verdict,
            "se is that of the paired difference, and allows for splits that share rows.",
        ]
        if "auc" in table and table["auc"].isna().any():
            notes.append("There is no AUC, as no split held out both outcomes.")
        if self._horizons:
            listed = ", ".join(f"{time:.6g}" for time in self._horizons)
            notes.append(
                "deviance is what a held-out row adds to that of the partial likelihood, as in a "
                f"fit's summary. brier is the squared error of the risks by time {listed}."
            )
        if "calibration_slope" in table:
            notes.append("A calibration slope under 1 means that the predictions vary too much.")
        tables, notes = [Table((), header), figures], notes + self._notes
        return Summary("Held-out error on the target", tables, notes, tables, notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's difference from the target alone, and return the axes."""
        from hiwreg.report.plots.choices import comparison

        return comparison(self.errors, self.table, self._margins, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
