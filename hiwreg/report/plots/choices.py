"""Plots of what a fit chose, and of how the methods compare."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.estimator.estimate import ALONE
from hiwreg.report import tables
from hiwreg.report.plots.axes import BLUE, GREY, MAX_LABELS, ORANGE, legend, named_rows
from hiwreg.report.record import Record


def selection(record: Record, ax: Axes | None) -> Axes:
    table = tables.selection(record)
    ax, y = named_rows(ax, table.index)
    lent = table["worth" if record.has_worth else "effective"]
    bars = ax.barh(y, lent, color=BLUE)
    if len(y) <= MAX_LABELS:
        labels = [
            "coefficients, with no rows"
            if np.isnan(s.selected)
            else f"from {s.selected:,.0f} of {s.rows:,.0f} rows"
            + f"\n× weight {s.mean_weight:.2g}" * bool(s.selected and not record.has_worth)
            for s in table.itertuples()
        ]
        ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set(title="What each source lent", ylabel="Source")
    meaning = f"Worth: {record.worth_meaning}"
    ax.set_xlabel(meaning if record.has_worth else "Effective rows, a target row being 1")
    ax.set_xlim(0, 1.6 * max(lent.max(), 1))
    return ax


def tuning(record: Record, ax: Axes | None) -> Axes:
    table = tables.tuning(record)
    best = table.sort_values(["chosen", "cv_error"], ascending=[False, True], kind="stable")
    shown = table.loc[best.index[:MAX_LABELS].sort_values()]
    ax, y = named_rows(ax, shown["candidate"])
    labels = np.where(shown["chosen"], "used", "not used").astype(object)
    labels[(shown["candidate"] == ALONE) & (record.preset == "default")] = "for comparison"
    marks = {"for comparison": (GREY, "s"), "not used": (ORANGE, "x"), "used": (BLUE, "o")}
    for label, (colour, marker) in marks.items():
        if (rows := labels == label).any():
            ax.scatter(shown["cv_error"][rows], y[rows], 60, colour, marker=marker, label=label)
    for border in y[1:][shown["stage"].to_numpy()[1:] != shown["stage"].to_numpy()[:-1]]:
        ax.axhline(border - 0.5, color=GREY, linewidth=0.6)
    rest = f": the best {len(shown)} of {len(table):,}" if len(shown) < len(table) else ""
    ax.set(title=f"Fits tried{rest}", ylabel="Fit")
    ax.set_xlabel(f"Cross-validated {record.family.error_name} on the target")
    legend(ax)
    return ax


def comparison(
    errors: pd.DataFrame, table: pd.DataFrame, margins: pd.Series, ax: Axes | None
) -> Axes:
    """Each method's error less the target's, split by split and on average."""
    ax, y = named_rows(ax, table.index)
    ax.axvline(0, color=GREY, linewidth=0.8)
    differences = errors.sub(errors["target"], axis=0).to_numpy()
    ax.plot(
        differences.ravel(),
        np.tile(y + 0.2, len(differences)),
        "|",
        color=ORANGE,
        label="one split",
    )
    ax.errorbar(
        table["difference"], y, xerr=margins, fmt="o", color=BLUE, label="mean, 95% interval"
    )
    ax.set(title="Did transfer help? Left of 0 is better", ylabel="Method")
    ax.set_xlabel(
        f"Held-out {'MSE' if 'mse' in table else 'deviance'}, less that of the target alone"
    )
    legend(ax)
    return ax
