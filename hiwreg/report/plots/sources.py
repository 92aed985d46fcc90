"""A meta-analysis's forest plot: what each data set says of a slope, and the fit beside them."""

import numpy as np
from matplotlib.axes import Axes

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.report import tables
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREY, MAX_LABELS, ORANGE, SERIES, named_rows
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible

#: The colour and the marker of a source, the range, the target's own estimate and the fit.
_STYLES = [(GREY, "s"), (SERIES[2][0], "|"), (ORANGE, "D"), (BLUE, "o")]


def forest(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    """The forest plot. By default it has the largest slopes, as many as can be labelled."""
    spread = record.heterogeneity
    if np.isnan(spread.estimates).all() and np.isnan(spread.mean).all():
        raise HIWError(
            "This fit has no estimates by source, so there is no 'sources' plot. Those need the "
            "default preset of hiwreg 0.3 or later, and a design that is not in the low-rank form."
        )
    most = max(MAX_LABELS // (len(record.sources) + 4), 1)
    shown, rest = choice.places(record, np.abs(record.slopes * record.spreads), most=most)

    names, lines = _lines(record)
    slopes = choice.names(record)
    labels = [label for j in shown for label in (slopes[j], *names)]
    ax, y = named_rows(ax, labels, every=True)
    y = y.reshape(len(shown), -1)
    ticks = ax.get_yticklabels()
    for heading in y[:, 0]:
        ticks[heading].set_fontweight("bold")
        ax.axhline(heading, color=GREY, linewidth=0.4)
    styles = [_STYLES[0]] * len(record.sources) + _STYLES[1:]
    for line, place, (colour, marker) in zip(lines, y[:, 1:].T, styles, strict=True):
        middle, low, high = choice.drawn(record, shown, line)
        ax.hlines(place, low, high, colour, linewidth=4 if marker == "|" else 1.5)
        ax.plot(middle, place, marker, color=colour, markersize=10 if marker == "|" else 5)
    choice.set_axis(record, ax)
    ax.set_title(visible(f"Each data set's slope, with 95% limits{rest}"), **AS_TEXT)
    ax.set_ylabel("Slope, and data set")
    return ax


def _lines(record: Record) -> tuple[list[str], list[Matrix]]:
    """For each line of the plot: its name, and coefficients × (estimate, lower, upper)."""
    spread = record.heterogeneity
    reaches = critical_value(0.05, np.inf) * spread.errors

    def of_slopes(*columns: Vector) -> Matrix:
        return np.pad(np.transpose(columns), ((int(record.design.intercept), 0), (0, 0)))

    lines = [of_slopes(b, b - r, b + r) for b, r in zip(spread.estimates, reaches, strict=True)]
    safe, borrowed = (tables.statistics_under(record, kind) for kind in ("safe", "borrowed"))
    lines += [
        of_slopes(spread.mean, spread.low, spread.high),
        np.c_[tables.own_estimates(record, safe), safe.limits(0.05)],
        np.c_[record.params, borrowed.limits(0.05)],
    ]
    names = [source.name for source in record.sources]
    return [*names, "a new data set", "the target's own", "the fit"], lines
