"""The curve of each variable's effect, with the target's own beside it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.errors import HIWError
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.keywords import as_list
from hiwreg.report.effect_curves import curve, levels_of, typical_value, usual_values, variable_of
from hiwreg.report.own import own_record
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREY, ORANGE, name_axis, panels, ratio_axis
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible

_MOST_PANELS = 6
#: The bars that show where rows lie: whose, at what height in the panel, and in what colour.
_BARS = ("target", 0.06, ORANGE), ("sources", 0.02, GREY)


def variables(design: Design, terms: Any, most: int = _MOST_PANELS) -> list[str]:
    """Those that `terms` names. By default: the smooth terms' variables, or else the first few."""
    if terms is None:
        smooth = [design.variables[columns[0]] for columns in design.smooth_terms.values()]
        found = dict.fromkeys(name for each in smooth or design.variables for name in sorted(each))
        return sorted(found, key=lambda name: levels_of(design, name) is not None)[:most]
    names = as_list(terms)
    if not names:
        raise HIWError("terms must name one or more variables.")
    return list(dict.fromkeys(variable_of(design, name) for name in names))


def term(record: Record, context: Context, ax: Any, choice: SlopeChoice) -> Any:
    """A panel for each variable. The own curve covers only the target's range."""
    names = variables(record.design, choice.terms, 1 if isinstance(ax, Axes) else _MOST_PANELS)
    tables = [curve(record, context, name, None, None, 0.05) for name in names]
    axes = panels(ax, len(names), 4.2)
    for name, table, panel in zip(names, tables, axes, strict=True):
        _panel(record, context, panel, name, table, choice)
    lines = (line for panel in axes for line in panel.lines)
    key = {line.get_label(): line for line in lines if line.get_label()[0] != "_"}
    owner, place = (axes[0].figure, "outside upper center") if ax is None else (axes[0], "best")
    owner.legend(key.values(), key, loc=place, ncols=2 if len(axes) == 1 else 4, frameon=False)
    return axes[0] if len(axes) == 1 else axes


def _panel(
    record: Record, context: Context, ax: Axes, name: str, table: pd.DataFrame, choice: SlopeChoice
) -> None:
    """Draw a variable's curve from its table, the own curve, and where the rows lie."""
    drawn, is_factor = set_axes(record, ax, name, choice), levels_of(record.design, name)
    label = "with the sources" if record.borrows else "the fit"
    x = _draw(ax, drawn(table), BLUE, "the target's own" if record.is_plain else label)
    limits = ax.get_ylim()
    ranges = usual_values(record).ranges[:, :, list(record.design.levels).index(name)]
    if record.own is not None and not record.is_plain:
        own = curve(own_record(record), context, name, None, table["x"], 0.05)
        own = own if is_factor else own[~((x < ranges[0, 0]) | (x > ranges[0, 1]))]
        _draw(ax, drawn(own), ORANGE, "the target's own")
    bar: Any = {"transform": ax.get_xaxis_transform(), "alpha": 0.6, "solid_capstyle": "butt"}
    for (low, high), (whose, height, colour) in zip(ranges, _BARS, strict=True):
        if low < high and not is_factor:
            ax.plot([low, high], [height] * 2, colour, lw=5, label=f"rows of the {whose}", **bar)
    _limit(ax, limits)


def set_axes(
    record: Record, ax: Axes, name: str, choice: SlopeChoice, limits: str = ", with 95% limits"
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Label a variable's panel. Returns what puts a curve's table on the scale that is drawn."""
    labels, at, response = choice.labels or {}, typical_value(record, name), record.design.response
    terms = (
        t for t, v in zip(record.design.terms, record.design.variables, strict=True) if v == {name}
    )
    ax.set_xlabel(
        visible(next((labels[t] for t in (name, *terms) if t in labels), name)), **AS_TEXT
    )
    what = f"Change in {record.family.link_label(visible(response.atom.label))}"
    if choice.exponentiate:
        ratio_axis(ax.yaxis)
        what = f"{record.family.ratio_name} for {visible(response.atom.label)}"
    reference = f"{at:.6g}" if isinstance(at, float) else visible(str(at))
    ax.set_ylabel(f"{what}\nfrom {reference}{limits}", **AS_TEXT)
    ax.axhline(float(choice.exponentiate), color=GREY, linewidth=0.8)

    def drawn(table: pd.DataFrame) -> pd.DataFrame:
        figures = table.set_index("x")
        return np.exp(figures.clip(-200, 200)) if choice.exponentiate else figures

    return drawn


def _draw(ax: Axes, table: pd.DataFrame, colour: str, label: str) -> Any:
    """Draw a curve with its band, or a factor's levels with their intervals. Returns their x."""
    x, (middle, low, high), is_own = table.index, table.to_numpy().T, colour == ORANGE
    if not pd.api.types.is_float_dtype(x):
        name_axis(ax.xaxis, list(map(str, x)))
        x = np.arange(len(x)) + 0.1 * is_own
        ax.vlines(x, low, high, colour)
        ax.set_xlim(-0.5, len(x) - 0.5)
        ax.plot(x, middle, "D" if is_own else "o", color=colour, label=label)
    elif np.isfinite(middle).sum() > 1:
        ax.fill_between(x, low, high, color=colour, alpha=0.12 if is_own else 0.25, linewidth=0)
        ax.plot(x, middle, "--" if is_own else "-", color=colour, label=label)
    return x


def _limit(ax: Axes, held: tuple[float, float]) -> None:
    """Let the own band widen the axis by at most half, and leave room for the bars beneath."""
    scale = ax.yaxis.get_transform()
    (low, high), (bottom, top) = scale.transform(held), scale.transform(ax.get_ylim())
    bottom, top = max(bottom, 1.5 * low - high / 2), min(top, 1.5 * high - low / 2)
    ax.set_ylim(*scale.inverted().transform([bottom - 0.08 * (top - bottom), top]))
