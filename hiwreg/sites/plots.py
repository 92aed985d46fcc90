"""Forest plots with a line for each site: of a slope, and of a validated score."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, require_choice
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.keywords import as_list
from hiwreg.report import tables
from hiwreg.report.effect_curves import curve, typical_value, usual_values
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREEN, GREY, ORANGE, SERIES, name_axis, panels
from hiwreg.report.plots.slopes import SlopeChoice
from hiwreg.report.plots.terms import set_axes, variables
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible
from hiwreg.sites.validation import NEW_SITE, POOLED

#: The most sites that are each named, and the most panels unless `terms` names the slopes.
_MOST_NAMED, _MOST_PANELS = 120, 3
#: The value of a perfect calibration.
_IDEALS = {"observed_expected": 1.0, "calibration_slope": 1.0, "mean_error": 0.0}


def slopes(
    records: Mapping[str, Record],
    spread: pd.DataFrame,
    context: Context,
    ax: Any,
    terms: Any,
    exponentiate: bool,
    labels: Any,
) -> Any:
    """A panel for each slope, with the sites sorted; and one for each curve, with them all."""
    first = next(iter(records.values()))
    if not first.design.names:
        raise HIWError("The fits have no slopes, so there is no 'coef' plot.")
    choice = SlopeChoice(terms, True, False, exponentiate, labels)
    sizes = np.median([np.abs(record.slopes * record.spreads) for record in records.values()], 0)
    design, most = first.design, 1 if isinstance(ax, Axes) else _MOST_PANELS
    curved, named = _curved(design, terms, most)
    shown = np.arange(0)
    if named or (terms is None and len(curved) < most and not design.in_smooth_terms().all()):
        sizes[design.in_smooth_terms()] = np.nan
        of_lines = replace(choice, terms=named or None)
        shown, _ = of_lines.places(first, sizes, most=most - len(curved))
    names = choice.names(first)

    def lines(of_record: Any) -> Matrix:
        fits = map(of_record, records.values())
        return np.array(
            [choice.drawn(first, shown, np.c_[f.estimates, f.limits(0.05)]) for f in fits]
        )

    borrowed, own = lines(tables.statistics), lines(tables.own_statistics)
    ranges = np.pad(spread[["mean", "low", "high"]], ((int(first.design.intercept), 0), (0, 0)))
    ranges = choice.drawn(first, shown, ranges)
    axes = panels(ax, len(shown) + len(curved), _height(len(records) + 1) if len(shown) else 4.2)
    for name, panel in zip(curved, axes[len(shown) :], strict=True):
        _curves(records, context, panel, name, choice)
    for i, (j, panel) in enumerate(zip(shown, axes, strict=False)):
        order = np.argsort(borrowed[:, 0, i], kind="stable")
        choice.set_axis(first, panel)
        series = {"the site's own": own[order, :, i], "with the others": borrowed[order, :, i]}
        sites = np.array(list(records), object)[order]
        _forest(panel, sites, series, {NEW_SITE: ranges[:, i]}, float(exponentiate))
        panel.set_title(visible(names[j]), pad=22, **AS_TEXT)
        panel.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderpad=0
        )
    return axes[0] if len(axes) == 1 else axes


def _curved(design: Design, terms: Any, most: int) -> tuple[list[str], list[str]]:
    """The variables whose curves are drawn, and the rest of what `terms` names.

    A curve is asked for by its variable or by its smooth term. By default each smooth term has one.
    """
    if terms is None:
        smooth = (min(design.variables[columns[0]]) for columns in design.smooth_terms.values())
        return list(dict.fromkeys(smooth))[:most], []
    names = as_list(terms)
    slopes = {*design.names, *design.terms}.difference(design.smooth_terms)
    curved = [name for name in names if name not in slopes]
    named = [name for name in names if name in slopes]
    return variables(design, curved) if curved or not names else [], named


def _curves(
    records: Mapping[str, Record], context: Context, ax: Axes, name: str, choice: SlopeChoice
) -> None:
    """The sites' borrowed curves, each over its own rows' range, from one value of the variable."""
    largest = max(records.values(), key=lambda record: record.nobs)
    drawn, at = set_axes(largest, ax, name, choice, ""), typical_value(largest, name)
    place = list(largest.design.levels).index(name)
    for (site, record), (colour, _) in zip(records.items(), cycle(SERIES)):
        low, high = usual_values(record).ranges[0, :, place]
        values = np.linspace(low, high, 50) if low < high else None
        table = drawn(curve(record, context, name, at, values, 0.05))
        style = {"color": colour} if len(records) <= len(SERIES) else {"color": BLUE, "alpha": 0.4}
        ax.plot(
            table.index, table["estimate"], "-" if low < high else ":", label=visible(site), **style
        )
    ax.set_title("Each site's curve, over its own rows")
    if len(records) > len(SERIES):
        return
    for text in ax.legend(ax.lines[1:], map(visible, records), frameon=False).texts:
        text.set(**AS_TEXT)


def validation(table: pd.DataFrame, ax: Any, measure: Any, rows: int) -> Any:
    """A panel for each measure and time, with the sites sorted by their scores."""
    known = list(dict.fromkeys(table["measure"]))
    if measure is None:
        measure = next((name for name in ("auc", "concordance") if name in known), known[0])
    measures = list(measure) if isinstance(measure, list | tuple) else [measure]
    for name in measures or [None]:
        require_choice("measure", name, known)
    table = table.assign(time=table.get("time", np.nan)).set_index("site")
    parts = [
        part
        for name in measures
        for _, part in table[table["measure"] == name].groupby("time", dropna=False)
    ]
    axes = panels(ax, len(parts), _height(max(map(len, parts))))
    for part, panel in zip(parts, axes, strict=True):
        name, time = part.iloc[0][["measure", "time"]]
        lines = part[["estimate", "conf_low", "conf_high"]]
        sites = lines.drop([POOLED, NEW_SITE]).sort_values("estimate", kind="stable")
        if name in _IDEALS:
            panel.axvline(_IDEALS[name], color=GREY, linewidth=0.8)
        totals = {label: lines.loc[label].to_numpy() for label in (POOLED, NEW_SITE)}
        _forest(panel, sites.index, {"sites": sites.to_numpy()}, totals, _IDEALS.get(name, np.nan))
        panel.set_xlabel(f"{name}{f' by time {time:.6g}' * bool(time >= 0)}, with 95% limits")
        panel.set_title(f"Fitted with {f'{rows:,}' if rows else 'none'} of the site's rows")
    return axes[0] if len(axes) == 1 else axes


def _height(lines: int) -> float:
    return 1.9 + max(0.15 * min(lines, _MOST_NAMED), min(0.3 * lines, 5))


def _forest(
    ax: Axes,
    sites: Iterable[str],
    series: Mapping[str, Matrix],
    totals: Mapping[str, Vector],
    null: float,
) -> None:
    """Draw the sites' lines, each of an estimate and its limits, above those for all the sites.

    Of two series the first is the sites' own. An arrow ends a line that is cut off.
    """
    rows = np.arange(len(names := list(sites)))
    ends = len(rows) + 0.5 + np.arange(len(totals))
    name_axis(ax.yaxis, names, _MOST_NAMED, fontsize=8 if len(rows) > 30 else None)
    named = [*(label.get_text() for label in ax.get_yticklabels()), *totals]
    ax.set_yticks([*ax.get_yticks(), *ends], named, **AS_TEXT)
    ax.set_ylim(ends[-1] + 0.7, -0.7)
    ax.axhline(len(rows) - 0.25, color=GREY, linewidth=0.4)
    styles = [(ORANGE, "D", rows - 0.17), (BLUE, "o", rows + 0.17 * (len(series) - 1))]
    styles = [*styles[-len(series) :], (GREEN, "s", ends)]
    series = {**series, "": np.array([*totals.values()])}
    left, right = ax.set_xlim(_ends(ax.xaxis.get_transform(), [*series.values()], null))
    for (label, lines), (colour, marker, y) in zip(series.items(), styles, strict=True):
        ax.hlines(y, lines[:, 1], lines[:, 2], colour, linewidth=1.2)
        ax.plot(lines[:, 0], y, marker, color=colour, markersize=3.5, label=label)
        for end, cut, arrow in ((left, lines[:, 1] < left, "<"), (right, lines[:, 2] > right, ">")):
            if cut.any():
                ax.plot(np.full(cut.sum(), end), y[cut], arrow, c=colour, ms=3.5, clip_on=False)


def _ends(scale: Any, series: list[Matrix], null: float) -> Any:
    """The ends of the axis, for series of lines of which the last is for all the sites.

    It holds the `null`, the estimates of the last two series, and all but the outer tenth of the
    sites' limits. It reaches any other limit that is no further from those than half their span.
    """
    *of_sites, totals = (np.reshape(scale.transform(each.ravel()), (-1, 3)) for each in series)
    outward = np.vstack(of_sites)[:, 1:] * [1, -1]
    inner = np.sort(outward, axis=0)[np.isfinite(outward[:, 0]).sum() // 10] * [1, -1]
    held = np.r_[scale.transform([null]), inner, of_sites[-1][:, 0], totals[:, 0]]
    low, high = np.nanmin(held := held[np.isfinite(held)]), held.max()
    others = np.vstack([*of_sites, totals]).ravel()
    near = np.r_[held, others[np.abs(others - (low + high) / 2) <= high - low]]
    margin = 0.05 * (np.ptp(near) or 1.0)
    return scale.inverted().transform([near.min() - margin, near.max() + margin])
