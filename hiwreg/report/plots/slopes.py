"""Plots that have a place for each slope."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.report import tables
from hiwreg.report.labels import display_names
from hiwreg.report.plots.axes import (
    AS_TEXT,
    BLUE,
    GREY,
    MAX_LABELS,
    ORANGE,
    PALE,
    SERIES,
    legend,
    name_axis,
    named_rows,
    new_axes,
    ratio_axis,
)
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible

#: A log axis cannot place its ticks for ratios far beyond this.
_MAX_LOG = 200


@dataclass(frozen=True)
class SlopeChoice:
    """Which slopes a plot shows and how, as `HIWResults.plot` takes that."""

    terms: str | Iterable[str] | None = None
    sort: bool = False
    standardize: bool = True
    exponentiate: bool = False
    labels: Any = None

    def names(self, record: Record) -> list[str]:
        """What each slope is called in the plot."""
        return display_names(record.design, self.labels)[int(record.design.intercept) :]

    def places(
        self, record: Record, sizes: Vector, word: str = "largest", most: int = MAX_LABELS
    ) -> tuple[Index, str]:
        """The slopes to draw, and what the title must say of the rest. A size of NaN is none.

        Unless `terms` names the slopes, at most `most` are drawn, and no bend of a smooth term.
        """
        if self.terms is not None:
            places = _named(record, self.terms)
            return (_by_size(places, sizes) if self.sort else places), ""
        places = np.flatnonzero(~np.isnan(sizes) & ~record.design.in_smooth_terms(1))
        if len(places) <= most:
            return (_by_size(places, sizes) if self.sort else places), ""
        if not len(shown := _by_size(places[sizes[places] > 0], sizes)[:most]):
            return places[:most], f": the first {most} of {len(places):,} slopes"
        count = f"{len(shown)} " * (len(shown) > 1)
        return shown, f": the {count}{word} of {len(places):,} slopes"

    def units(self, record: Record) -> tuple[Vector, str]:
        """What multiplies each slope, and what it is then a change for."""
        if not self.standardize or record.binary.all():
            return np.ones(len(record.spreads)), "per unit of the covariate"
        if not record.binary.any():
            return record.spreads, "per s.d. of the covariate"
        units = np.where(record.binary, 1.0, record.spreads)
        return units, "per s.d. of the covariate, or per unit if it is binary"

    def drawn(self, record: Record, shown: Index, values: Matrix) -> Matrix:
        """Where these slopes go on the axis. `values` has a row, and this a column, for each."""
        values = values[shown + record.design.intercept].T * self.units(record)[0][shown]
        return np.exp(np.clip(values, -_MAX_LOG, _MAX_LOG)) if self.exponentiate else values

    def set_axis(self, record: Record, ax: Axes) -> None:
        """Set up the axis of the coefficients, with a line at no effect."""
        what = f"Change in {_response(record)}"
        if self.exponentiate:
            ratio_axis(ax.xaxis)
            what = f"{record.family.ratio_name} for {visible(record.design.response.atom.label)}"
        ax.axvline(float(self.exponentiate), color=GREY, linewidth=0.8)
        ax.set_xlabel(f"{what}\n{self.units(record)[1]}", **AS_TEXT)


def _response(record: Record) -> str:
    return record.family.link_label(visible(record.design.response.atom.label))


def _by_size(places: Index, sizes: Vector) -> Index:
    return places[np.argsort(-sizes[places], kind="stable")]


def _named(record: Record, names: Any) -> Index:
    """A term stands for all its columns."""
    known: dict[str, list[int]] = {}
    for j, pair in enumerate(zip(record.design.names, record.design.terms, strict=True)):
        for name in set(pair):
            known.setdefault(name, []).append(j)
    names = [names] if isinstance(names, str) else names
    if not np.iterable(names) or not (names := [str(name) for name in names]):
        raise HIWError(f"terms must name one or more of {quoted(record.design.names)}.")
    for name in names:
        if name not in known:
            raise HIWError(f"terms names {name!r}, which is no slope.{suggestion(name, known)}")
    return np.array(list(dict.fromkeys(j for name in names for j in known[name])))


def slope_rows(
    record: Record, ax: Axes | None, choice: SlopeChoice, places: Index, height: int = 1
) -> tuple[Axes, Index]:
    """Axes with a row for each of these slopes, which is `height` lines high."""
    names = choice.names(record)
    ax, y = named_rows(new_axes(ax, height * len(places)), (names[j] for j in places))
    ax.set_ylabel("Covariate")
    return ax, y


def coef(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    shown, rest = choice.places(record, np.abs(record.slopes * choice.units(record)[0]))
    ax, y = slope_rows(record, ax, choice, shown)
    choice.set_axis(record, ax)
    fits = {"the target's own": tables.statistics(record)}
    if not record.is_plain:
        name = {"target": "penalised", "pooled": "pooled"}.get(record.method, record.method.upper())
        fits = {name: tables.statistics(record), "the target's own": tables.own_statistics(record)}
    unbounded = []
    for k, (name, fit) in enumerate(fits.items()):
        colour, marker = (BLUE, ORANGE)[k], "oD"[k]
        row = y + 0.34 * (k - (len(fits) - 1) / 2)
        values, limits = (
            choice.drawn(record, shown, part) for part in (fit.estimates, fit.limits(0.05))
        )
        bounded = np.isfinite(limits).all(axis=0)
        style: dict[str, Any] = {"color": colour, "markersize": 4.5}
        if bounded.any():
            ax.hlines(row[bounded], *limits[:, bounded], color=colour)
            ax.plot(values[bounded], row[bounded], marker, label=name, **style)
        if (lacking := ~bounded & ~np.isnan(values)).any():
            label = f"{name}: no interval"
            ax.plot(values[lacking], row[lacking], marker, fillstyle="none", label=label, **style)
            unbounded += [(height, colour) for height in row[lacking]]
    for height, colour in unbounded:
        ax.axhline(height, color=colour, linewidth=0.7, linestyle=":")
    ax.set_title(f"Coefficients{rest}")
    if ax.get_legend_handles_labels()[0]:
        legend(ax, title="95% intervals" if ax.collections else None)
    return ax


def influence(record: Record, ax: Axes | None, choice: SlopeChoice, table: pd.DataFrame) -> Axes:
    """The sources that move the shown slopes most have markers of their own."""
    estimates = table.to_numpy()
    moves = np.abs(estimates - record.params)[:, record.design.intercept :]
    moves *= choice.units(record)[0]
    shown, rest = choice.places(record, moves.max(axis=0), "most moved")
    ax, y = slope_rows(record, ax, choice, shown)
    choice.set_axis(record, ax)
    limits = choice.drawn(record, shown, tables.statistics(record).limits(0.05))
    fitted = choice.drawn(record, shown, record.params)
    key: dict[str, Any] = {"all the sources": ax.vlines(fitted, y - 0.4, y + 0.4, color="black")}
    if np.isfinite(limits).any():
        key["its 95% interval"] = ax.barh(y, np.ptp(limits, axis=0), left=limits[0], color=PALE)
        ax.use_sticky_edges = False
    order = np.argsort(-moves[:, shown].max(axis=1), kind="stable")
    heights = np.linspace(-0.3, 0.3, len(order) + 2)[1:-1]
    for rank in reversed(range(len(order))):
        named = rank < len(SERIES)
        colour, marker = SERIES[rank] if named else (GREY, ".")
        values = choice.drawn(record, shown, estimates[order[rank]])
        label = f"without {visible(table.index[order[rank]])}" if named else "without another"
        ax.plot(values, y + heights[rank], marker, color=colour, markersize=4.5, label=label)
    lines = ax.lines[: -len(order) - 1 : -1][: len(SERIES) + 1]
    ax.set_title(f"Without each source{rest}")
    labels = [*key, *(line.get_label() for line in lines)]
    for text in legend(ax, handles=[*key.values(), *lines], labels=labels).get_texts():
        text.set(**AS_TEXT)
    return ax


def differences(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    table = tables.differences(record)
    clearness = (table["gap"] / table["std_error"]).abs().to_numpy()
    if np.isnan(clearness).all():
        raise HIWError(
            "This fit compares no slope with the sources', so there is no 'differences' plot. It "
            "takes the default preset, and a source with some weight."
        )
    units, per = choice.units(record)
    shown, rest = choice.places(record, clearness, "clearest")
    ax, y = slope_rows(record, ax, choice, shown)
    ax.axvline(0, color=GREY, linewidth=0.8)
    estimates, errors = table[["gap", "std_error"]].to_numpy()[shown].T * units[shown]
    half = critical_value(0.05, record.differences.df) * errors
    clear = np.isin(shown, tables.clear_differences(record))
    kinds = (~clear, "could be chance", BLUE, "o"), (clear, "clear", ORANGE, "D")
    for rows, name, colour, marker in kinds:
        if rows.any():
            ax.errorbar(
                estimates[rows], y[rows], xerr=half[rows], fmt=marker, color=colour, label=name
            )
    ax.set_title(f"Where the sources differ{rest}")
    ax.set_xlabel(f"Sources less target, in {_response(record)}\n{per}", **AS_TEXT)
    legend(ax, title="95% intervals")
    return ax


def n_eff(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    sizes = tables.effective_sizes(record)
    shown, rest = choice.places(record, np.abs(record.slopes * record.spreads))
    shown = _by_size(shown, sizes["total"].to_numpy()) if choice.sort else shown
    ax, y = slope_rows(record, ax, choice, shown)
    left = np.zeros(len(y))
    for part, colour in (("target", GREY), ("direct", BLUE), ("imputed", ORANGE)):
        widths = sizes[part].to_numpy()[shown]
        ax.barh(y, widths, left=left, color=colour, label=part)
        left = left + widths
    ax.set_xlim(0, 1.04 * left.max(initial=1))
    ax.set(title=f"Effective sample sizes{rest}", xlabel="N_j (rows)")
    legend(ax)
    return ax


def observed(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    seen = tables.observed(record).set_axis(choice.names(record), axis=1)
    shown = np.arange(seen.shape[1])
    shown = shown if choice.terms is None else _named(record, choice.terms)
    seen = seen.iloc[:, _by_size(shown, seen.sum().to_numpy(float)) if choice.sort else shown]
    ax = new_axes(ax, len(seen) + 6)
    colours = ListedColormap([PALE, BLUE])
    ax.imshow(seen.to_numpy(float), colours, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    name_axis(ax.yaxis, list(seen.index))
    name_axis(ax.xaxis, list(seen.columns), rotation=90)
    ax.set(title="Covariates that each source observes", xlabel="Covariate", ylabel="Source")
    legend(ax, handles=[Patch(color=BLUE, label="observed"), Patch(color=PALE, label="absent")])
    return ax
