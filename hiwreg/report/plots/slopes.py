"""Plots that have a place for each slope."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from hiwreg.arrays import Index, Vector
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.report import tables
from hiwreg.report.plots.axes import (
    AS_TEXT,
    BLUE,
    GREY,
    MAX_LABELS,
    ORANGE,
    PALE,
    legend,
    name_axis,
    named_rows,
    new_axes,
)
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible


@dataclass(frozen=True)
class SlopeChoice:
    """As `HIWResults.plot` takes them."""

    terms: str | Iterable[str] | None = None
    sort: bool = False
    standardize: bool = True

    def places(self, record: Record, sizes: Vector, word: str = "largest") -> tuple[Index, str]:
        """The slopes to draw, and what the title must say of the rest. A size of NaN is none."""
        if self.terms is not None:
            places = _named(record, self.terms)
            return (_by_size(places, sizes) if self.sort else places), ""
        places = np.flatnonzero(~np.isnan(sizes))
        if len(places) <= MAX_LABELS:
            return (_by_size(places, sizes) if self.sort else places), ""
        if not len(leading := _by_size(places[sizes[places] > 0], sizes)[:MAX_LABELS]):
            return places[:MAX_LABELS], f": the first {MAX_LABELS} of {len(places):,} slopes"
        return leading, f": the {len(leading)} {word} of {len(places):,} slopes"

    def units(self, record: Record) -> tuple[Vector, str]:
        """What multiplies each slope, and the label of the result."""
        label = record.family.link_label(visible(record.design.response.atom.label))
        if self.standardize:
            return record.spreads, f"{label} per s.d. of the covariate"
        return np.ones(len(record.spreads)), f"{label} per unit of the covariate"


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


def _slope_rows(record: Record, ax: Axes | None, places: Index) -> tuple[Axes, Index]:
    ax, y = named_rows(ax, (record.design.names[j] for j in places))
    ax.set_ylabel("Covariate")
    return ax, y


def coef(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    units, label = choice.units(record)
    shown, rest = choice.places(record, np.abs(record.slopes * units))
    ax, y = _slope_rows(record, ax, shown)
    ax.axvline(0, color=GREY, linewidth=0.8)
    name = record.method.upper() if "hiw" in record.method else record.method
    fits = [
        (name, record.params, tables.statistics(record), BLUE, "o"),
        ("target only", record.target_params, record.target_statistics, ORANGE, "D"),
    ]
    fits = fits[:1] if record.method == "target" else fits
    places = shown + record.design.intercept
    bars = False
    for k, (name, params, statistics, colour, marker) in enumerate(fits):
        row = y + 0.34 * (k - (len(fits) - 1) / 2)
        if statistics is not None and not np.isnan(statistics.errors[places]).all():
            ax.hlines(row, *(statistics.limits(0.05)[places].T * units[shown]), color=colour)
            bars = True
        estimates = params[places] * units[shown]
        ax.plot(estimates, row, marker, color=colour, markersize=4.5, label=name)
    ax.set_xlabel(f"Change in {label}", **AS_TEXT)
    ax.set_title(f"Coefficients{rest}")
    kind = " borrowed" if record.uncertainty.kind == "borrowed" else ""
    legend(ax, title=f"95%{kind} intervals" if bars else None)
    return ax


def differences(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    table = tables.differences(record)
    clearness = (table["gap"] / table["std_error"]).abs().to_numpy()
    if np.isnan(clearness).all():
        raise HIWError(
            "This fit compares no slope with the sources', so there is no 'differences' plot. It "
            "takes the default preset, and a source with some weight."
        )
    units, label = choice.units(record)
    shown, rest = choice.places(record, clearness, "clearest")
    ax, y = _slope_rows(record, ax, shown)
    ax.axvline(0, color=GREY, linewidth=0.8)
    estimates, errors = table[["gap", "std_error"]].to_numpy()[shown].T * units[shown]
    half = critical_value(0.05, record.differences.df) * errors
    clear = table.index[shown].isin(tables.clear_differences(record).index)
    for rows, name, colour, marker in (
        (~clear, "could be chance", BLUE, "o"),
        (clear, "clear", ORANGE, "D"),
    ):
        if rows.any():
            ax.errorbar(
                estimates[rows], y[rows], xerr=half[rows], fmt=marker, color=colour, label=name
            )
    ax.set_title(f"Where the sources differ{rest}")
    ax.set_xlabel(f"Sources less target, in {label}", **AS_TEXT)
    legend(ax, title="95% intervals")
    return ax


def n_eff(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    sizes = tables.effective_sizes(record)
    shown, rest = choice.places(record, np.abs(record.slopes * record.spreads))
    shown = _by_size(shown, sizes["total"].to_numpy()) if choice.sort else shown
    ax, y = _slope_rows(record, ax, shown)
    left = np.zeros(len(y))
    for part, colour in (("target", GREY), ("direct", BLUE), ("imputed", ORANGE)):
        widths = sizes[part].to_numpy()[shown]
        ax.barh(y, widths, left=left, color=colour, label=part)
        left = left + widths
    ax.set_xlim(0, 1.04 * left.max())
    ax.set(title=f"Effective sample sizes{rest}", xlabel="N_j (rows)")
    legend(ax)
    return ax


def observed(record: Record, ax: Axes | None, choice: SlopeChoice) -> Axes:
    seen = tables.observed(record)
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
