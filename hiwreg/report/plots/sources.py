"""A meta-analysis's forest plot: what each data set says of a slope, and the fit beside them."""

import numpy as np
from matplotlib.axes import Axes

from hiwreg.arrays import Matrix
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.report import tables
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREY, MAX_LABELS, ORANGE, SERIES, named_rows
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible

#: The lines that follow the sources', with the colour and the marker of each.
_OTHERS = {
    "a new data set": (SERIES[2][0], "|"),
    "the target's own": (ORANGE, "D"),
    "the fit": (BLUE, "o"),
}


def forest(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    """The forest plot. By default it has the largest slopes, as many as can be labelled.

    Within a slope the sources are sorted by their estimates. An arrow ends a line that is cut off.
    """
    spread = record.heterogeneity
    if np.isnan(spread.estimates).all() and np.isnan(spread.mean).all():
        raise HIWError(
            "This fit has no estimates by source, so there is no 'sources' plot. Those need the "
            "default preset, a design that is not in the low-rank form, and a file that holds them."
        )
    most = max(MAX_LABELS // (len(record.sources) + 4), 1)
    shown, rest = choice.places(record, np.abs(record.slopes * record.spreads), most=most)

    count, slopes = len(record.sources), choice.names(record)
    lines = np.array([choice.drawn(record, shown, line) for line in _lines(record)])
    order = np.argsort(lines[:count, 0], axis=0, kind="stable")
    lines[:count] = np.take_along_axis(lines[:count], order[:, None], axis=0)
    labels = []
    for j, ranked in zip(shown, order.T, strict=True):
        labels += [slopes[j], *(record.sources[k].name for k in ranked), *_OTHERS]
    ax, y = named_rows(ax, labels, every=True)
    y = y.reshape(len(shown), -1)
    ticks = ax.get_yticklabels()
    for heading in y[:, 0]:
        ticks[heading].set_fontweight("bold")
        ax.axhline(heading, color=GREY, linewidth=0.4)
    choice.set_axis(record, ax)
    left, right = np.exp(_axis(np.log(lines))) if choice.exponentiate else _axis(lines)
    styles = [(GREY, "s")] * count + list(_OTHERS.values())
    for (middle, low, high), place, (colour, marker) in zip(lines, y[:, 1:].T, styles, strict=True):
        ax.hlines(place, low, high, colour, linewidth=4 if marker == "|" else 1.5)
        ax.plot(middle, place, marker, color=colour, markersize=10 if marker == "|" else 5)
        for end, is_cut, arrow in ((left, low < left, "<"), (right, high > right, ">")):
            if is_cut.any():
                ax.plot(np.full(is_cut.sum(), end), place[is_cut], arrow, c=colour, clip_on=False)
    ax.set_xlim(left, right)
    ax.set_title(visible(f"Each data set's slope, with 95% limits{rest}"), **AS_TEXT)
    ax.set_ylabel("Slope, and data set")
    return ax


def _lines(record: Record) -> list[Matrix]:
    """For each line of the plot: coefficients × (estimate, lower, upper)."""
    spread = record.heterogeneity
    reaches = critical_value(0.05, np.inf) * spread.errors
    of_slopes = [np.c_[b, b - r, b + r] for b, r in zip(spread.estimates, reaches, strict=True)]
    of_slopes.append(np.c_[spread.mean, spread.low, spread.high])
    fits = tables.own_statistics(record), tables.statistics(record)
    return [
        *(np.pad(line, ((int(record.design.intercept), 0), (0, 0))) for line in of_slopes),
        *(np.c_[fit.estimates, fit.limits(0.05)] for fit in fits),
    ]


def _axis(lines: Matrix) -> Matrix:
    """The ends of the axis, for lines × (estimate, lower, upper) × slopes.

    It holds 0, the target's two intervals and all but the outer tenth of the sources' limits. It
    reaches any other value that is no further from those than they span.
    """
    count = len(lines) - len(_OTHERS)
    outward = lines[:count, 1:] * np.array([[1], [-1]])
    inner = np.sort(np.r_[outward, outward * np.nan], axis=0)[-(-count // 10)]
    held = np.r_[0.0, inner[0], -inner[1], lines[-2:].ravel()]
    low, high = np.nanmin(held), np.nanmax(held)
    near = np.r_[held, lines[np.abs(lines - (low + high) / 2) <= 1.5 * (high - low)]]
    low, high = np.nanmin(near), np.nanmax(near)
    return np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low or 1.0)
