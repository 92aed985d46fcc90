"""The axes, labels and colours that all plots share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.ticker import Formatter

from hiwreg.arrays import Index
from hiwreg.errors import HIWError
from hiwreg.report.text.render import visible

# From Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, GREEN, GREY, PALE = "#0072B2", "#E69F00", "#009E73", "#777777", "#E6E6E6"
#: A colour and a marker for each of a few things that are told apart.
SERIES = [(BLUE, "o"), (ORANGE, "D"), (GREEN, "s"), ("#CC79A7", "^"), ("#D55E00", "v")]

#: The most names that one axis carries.
MAX_LABELS = 30
#: Keeps a user's text from being read as mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_axes(ax: Axes | None, rows: int = 12, most: int = MAX_LABELS) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        height = 1.6 + 0.25 * min(max(rows, 4), most)
        return plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise HIWError(f"ax must be matplotlib axes, not {type(ax).__name__}.")
    return ax


def panels(ax: Any, count: int, height: float) -> Any:
    """An array of this many axes: the user's, or those of a new figure with three in each row."""
    if ax is None:
        import matplotlib.pyplot as plt

        rows, columns = -(-count // 3), min(count, 3)
        figure = plt.figure(figsize=(2.5 + 3.5 * columns, height * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = np.ravel(np.array(ax, object))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise HIWError(f"ax must be matplotlib axes, one for each panel. This plot has {count:,}.")
    return axes


def name_axis(axis: Any, names: Sequence[str], most: int = MAX_LABELS, **style: Any) -> None:
    """Label every place, or evenly spaced ones if there are many."""
    places = np.arange(0, len(names), -(-len(names) // most))
    texts = [visible(names[j]) for j in places.tolist()]
    short = [text if len(text) <= 36 else f"{text[:20]}…{text[-15:]}" for text in texts]
    axis.set_ticks(places, short, **AS_TEXT, **style)


def named_rows(ax: Axes | None, names: Iterable[str], every: bool = False) -> tuple[Axes, Index]:
    """Axes with a row for each item, from the top. Of many it names some, unless `every`."""
    names = list(names)
    most = len(names) if every else MAX_LABELS
    ax = new_axes(ax, len(names), most)
    name_axis(ax.yaxis, names, most)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax, np.arange(len(names))


class _RatioFormatter(Formatter):
    """Plain numbers on a logarithmic axis: more of them, the less it spans."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        assert self.axis is not None
        decades = np.ptp(np.log10(self.axis.get_view_interval()))
        leading = float(f"{value:e}".partition("e")[0])
        wanted = decades < 0.7 or leading == 1 or (decades < 3 and leading in (2, 5))
        return f"{value:g}" if wanted else ""


def ratio_axis(axis: Any) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(_RatioFormatter())
    axis.set_minor_formatter(_RatioFormatter())


def legend(ax: Axes, **options: Any) -> Legend:
    return ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)
