"""Each slope's interval from no borrowing to all, and where it starts to leave out 0."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.arrays import Mask
from hiwreg.report.plots.axes import BLUE, ORANGE, legend
from hiwreg.report.plots.slopes import SlopeChoice, slope_rows
from hiwreg.report.record import Record
from hiwreg.report.sensitivity import BORROWINGS

#: The most slopes that are drawn unless `terms` names them.
MAX_SLOPES = 10
#: The share of its row that a slope's band takes.
_HEIGHT = 0.7


def sensitivity(record: Record, ax: Axes | None, choice: SlopeChoice, table: pd.DataFrame) -> Axes:
    """Each slope is a band, with no borrowing at its top and all at its foot."""
    shown, rest = choice.places(record, np.abs(record.slopes * record.spreads), most=MAX_SLOPES)
    ax, y = slope_rows(record, ax, choice, shown, height=3)
    choice.set_axis(record, ax)
    borrowings, null = np.array(BORROWINGS), float(choice.exponentiate)
    estimates, lower, upper = (
        choice.drawn(record, shown, table[name].to_numpy().reshape(-1, len(borrowings))).T
        for name in ("estimate", "conf_low", "conf_high")
    )
    key: dict[str, Any] = {}
    for row, middle, low, high in zip(y, estimates, lower, upper, strict=True):
        heights = row + _HEIGHT * (borrowings - 0.5)
        key["95% interval"] = ax.fill_betweenx(heights, low, high, color=BLUE, alpha=0.25, lw=0)
        key["estimate"] = ax.plot(middle, heights, color=BLUE)[0]
        for place in tipping_places((low > null) | (high < null), np.isnan(low)):
            is_clear = low[place] > null or high[place] < null
            what = "first leaves out" if is_clear else "first holds"
            style: dict[str, Any] = {
                "color": ORANGE,
                "fillstyle": "full" if is_clear else "none",
                "zorder": 3,
            }
            key[f"{what} {null:g}"] = ax.plot(null, heights[place], "D", **style)[0]
            side = 1 if middle[place] < null else -1
            ax.annotate(
                f"{borrowings[place]:g}",
                (null, heights[place]),
                (7 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
            )
    ends = ax.secondary_yaxis("right")
    ends.set_ticks(np.add.outer(y, [-_HEIGHT / 2, _HEIGHT / 2]).ravel(), ["0", "1"] * len(y))
    ends.set_ylabel("Borrowing")
    ax.use_sticky_edges = False
    ax.margins(x=0.08)
    ax.set_title(f"From the target alone to the full fit{rest}")
    legend(ax, handles=list(key.values()), labels=list(key)).set_bbox_to_anchor((1.1, 1))
    return ax


def tipping_places(is_clear: Mask, is_unknown: Mask) -> list[int]:
    """Where an interval first leaves out 0, and where it then first holds 0 again."""
    first = np.flatnonzero(is_clear)[:1]
    if not len(first):
        return []
    again = np.flatnonzero(~is_clear & ~is_unknown & (np.arange(len(is_clear)) > first[0]))[:1]
    return [*first.tolist(), *again.tolist()]
