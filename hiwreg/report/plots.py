"""The pictures of a fit and of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from hiwreg.arrays import Index
from hiwreg.errors import HIWError, require_choice
from hiwreg.estimator.inference.statistics import critical_value
from hiwreg.families import BINOMIAL
from hiwreg.report import tables
from hiwreg.report.calibration import calibration
from hiwreg.report.record import Record
from hiwreg.report.render import visible

# From Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#E69F00", "#777777", "#E6E6E6"

#: The most names that one axis carries.
MOST_LABELS = 30
#: Keeps a user's text from being read as mathematics.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot(record: Record, kind: str, ax: Axes | None) -> Axes:
    require_choice("kind", kind, _KINDS)
    if kind in ("selection", "observed") and not record.sources:
        raise HIWError(f"The fit has no sources, so there is no {kind!r} plot.")
    if kind in ("coef", "n_eff", "observed") and not record.design.names:
        raise HIWError(f"The fit has no slopes, so there is no {kind!r} plot.")
    return _KINDS[kind](record, ax)


def _axes(ax: Axes | None, rows: int = 12) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        height = 1.8 + 0.22 * min(max(rows, 4), MOST_LABELS)
        return plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise HIWError(f"ax must be matplotlib axes, not {type(ax).__name__}.")
    return ax


def _name_axis(axis: Any, names: Sequence[str], **style: Any) -> None:
    """Label every place, or evenly spaced ones if there are many."""
    places = np.arange(0, len(names), -(-len(names) // MOST_LABELS))
    texts = [visible(names[j]) for j in places.tolist()]
    short = [text if len(text) <= 36 else f"{text[:20]}…{text[-15:]}" for text in texts]
    axis.set_ticks(places, short, **_AS_TEXT, **style)


def _rows(ax: Axes | None, names: Iterable[str]) -> tuple[Axes, Index]:
    """Axes with one named row for each item, from the top."""
    names = list(names)
    ax = _axes(ax, len(names))
    _name_axis(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax, np.arange(len(names))


def _legend(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)


def _shown(record: Record) -> tuple[Index, str]:
    """The slopes to draw, and what the title must say of the rest."""
    width = len(record.design.names)
    if width <= MOST_LABELS:
        return np.arange(width), ""
    if len(leading := record.leading_slopes(MOST_LABELS)):
        return leading, f": the {len(leading)} largest of {width:,} slopes"
    return np.arange(MOST_LABELS), f": the first {MOST_LABELS} of {width:,} slopes, all 0"


def _linear_scale(record: Record) -> str:
    label = visible(record.design.response.atom.label)
    return label if record.family.linear else f"{record.family.link_name} of {label}"


def _coef(record: Record, ax: Axes | None) -> Axes:
    shown, rest = _shown(record)
    tidy = tables.tidy(record, 0.05).iloc[shown + record.design.intercept]
    ax, y = _rows(ax, tidy["term"])
    ax.axvline(0, color=GREY, linewidth=0.8)
    label = record.method.upper() if "hiw" in record.method else record.method
    if tidy["std_error"].notna().any():
        ax.hlines(y - 0.12, tidy["conf_low"], tidy["conf_high"], color=BLUE, label="95% interval")
    ax.plot(tidy["estimate"], y - 0.12, "o", color=BLUE, markersize=5, label=label)
    ax.plot(tidy["target_estimate"], y + 0.18, "D", color=ORANGE, markersize=4, label="target only")
    ax.set_xlabel(f"Coefficient (response: {_linear_scale(record)})", **_AS_TEXT)
    ax.set(title=f"Coefficients{rest}", ylabel="Covariate")
    _legend(ax)
    return ax


def _differences(record: Record, ax: Axes | None) -> Axes:
    table = tables.differences(record).assign(spread=record.spreads).dropna()
    if table.empty:
        raise HIWError(
            "This fit compares no slope with the sources', so there is no 'differences' plot. It "
            "takes the default preset, and a source with some weight."
        )
    shown = table[table["p_value"].rank(method="first") <= MOST_LABELS]
    ax, y = _rows(ax, shown.index)
    ax.axvline(0, color=GREY, linewidth=0.8)
    gaps, clear = shown["gap"] * shown["spread"], tables.clear_differences(record).index
    half = critical_value(0.05, record.differences.df) * shown["std_error"] * shown["spread"]
    for rows, label, colour, marker in (
        (~shown.index.isin(clear), "could be chance", BLUE, "o"),
        (shown.index.isin(clear), "clear", ORANGE, "D"),
    ):
        if rows.any():
            ax.errorbar(gaps[rows], y[rows], xerr=half[rows], fmt=marker, color=colour, label=label)
    rest = f": the {len(shown)} clearest of {len(table):,}" * (len(shown) < len(table))
    ax.set(title=f"Where the sources differ{rest}", ylabel="Covariate")
    ax.set_xlabel(f"Sources' slope less the target's, {_linear_scale(record)} per s.d.", **_AS_TEXT)
    _legend(ax, title="95% intervals")
    return ax


def _n_eff(record: Record, ax: Axes | None) -> Axes:
    shown, rest = _shown(record)
    sizes = tables.effective_sizes(record).iloc[shown]
    ax, y = _rows(ax, sizes.index)
    left = np.zeros(len(y))
    for part, colour in (("target", GREY), ("direct", BLUE), ("imputed", ORANGE)):
        ax.barh(y, sizes[part], left=left, color=colour, label=part)
        left = left + sizes[part].to_numpy()
    ax.set_xlim(0, 1.04 * left.max())
    ax.set(title=f"Effective sample sizes{rest}", xlabel="N_j (rows)", ylabel="Covariate")
    _legend(ax)
    return ax


def _selection(record: Record, ax: Axes | None) -> Axes:
    selection = tables.selection(record)
    ax, y = _rows(ax, selection.index)
    bars = ax.barh(y, selection["proportion"].fillna(0), color=BLUE)
    if len(y) <= MOST_LABELS:
        labels = [
            f"no rows: coefficients worth {s.effective:,.0f} target rows"
            if np.isnan(s.selected)
            else f"{s.selected:,.0f} of {s.rows:,.0f}"
            + f", weight {s.mean_weight:.2g}" * (s.selected > 0)
            for s in selection.itertuples()
        ]
        ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.set(title="Rows selected from each source", xlabel="Selection proportion", ylabel="Source")
    ax.set(xlim=(0, 1.7), xticks=np.linspace(0, 1, 6))
    return ax


def _observed(record: Record, ax: Axes | None) -> Axes:
    observed = tables.observed(record)
    ax = _axes(ax, len(observed) + 6)
    colours = ListedColormap([PALE, BLUE])
    ax.imshow(
        observed.to_numpy(float), colours, vmin=0, vmax=1, aspect="auto", interpolation="nearest"
    )
    _name_axis(ax.yaxis, list(observed.index))
    _name_axis(ax.xaxis, list(observed.columns), rotation=90)
    ax.set(title="Covariates that each source observes", xlabel="Covariate", ylabel="Source")
    _legend(ax, handles=[Patch(color=BLUE, label="observed"), Patch(color=PALE, label="absent")])
    return ax


def _tuning(record: Record, ax: Axes | None) -> Axes:
    table = tables.tuning(record)
    best = table.sort_values(["chosen", "cv_error"], ascending=[False, True], kind="stable")
    shown = table.loc[best.index[:MOST_LABELS].sort_values()]
    ax, y = _rows(ax, shown["candidate"])
    for chosen, colour, marker in ((False, ORANGE, "x"), (True, BLUE, "o")):
        if (rows := (shown["chosen"] == chosen).to_numpy()).any():
            label = "used" if chosen else "not used"
            ax.scatter(shown["cv_error"][rows], y[rows], 60, colour, marker=marker, label=label)
    for border in y[1:][shown["stage"].to_numpy()[1:] != shown["stage"].to_numpy()[:-1]]:
        ax.axhline(border - 0.5, color=GREY, linewidth=0.6)
    rest = f": the best {len(shown)} of {len(table):,}" * (len(shown) < len(table))
    ax.set(title=f"Fits tried{rest}", ylabel="Fit")
    ax.set_xlabel(f"Cross-validated {'MSE' if record.family.linear else 'deviance'} on the target")
    _legend(ax)
    return ax


def _resid(record: Record, ax: Axes | None) -> Axes:
    rows, ax = record.fitted_rows, _axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    sizes, kind = rows.resid, "Residual"
    if not record.family.linear:
        variances = np.maximum(record.family.variance(rows.statistics.estimates), 1e-300)
        sizes, kind = sizes * np.sqrt(rows.all_weights / variances), "Pearson residual"
    ax.scatter(rows.fitted, sizes, 14, BLUE, alpha=0.7, linewidths=0)
    ax.set_xlabel(f"Fitted {visible(record.design.response.atom.label)}", **_AS_TEXT)
    ax.set(title="Residuals of the target rows", ylabel=kind)
    return ax


def _calibration(record: Record, ax: Axes | None) -> Axes:
    table, ax = calibration(record), _axes(ax, 14)
    label = visible(record.design.response.atom.label)
    ends = [
        table[["fitted", "observed"]].min(axis=None),
        table[["fitted", "observed"]].max(axis=None),
    ]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="calibrated")
    ax.vlines(table["fitted"], table["lower"], table["upper"], color=BLUE, label="95% interval")
    ax.plot(table["fitted"], table["observed"], "o", color=BLUE, label="a group of rows")
    what = "share with the event" if record.family is BINOMIAL else "mean"
    ax.set_xlabel(f"Fitted {what} ({label})", **_AS_TEXT)
    ax.set(title="Calibration on the target rows that were fitted", ylabel=f"Observed {what}")
    _legend(ax)
    return ax


_KINDS: dict[str, Callable[[Record, Axes | None], Axes]] = {
    "coef": _coef, "differences": _differences, "n_eff": _n_eff, "selection": _selection,
    "observed": _observed, "tuning": _tuning, "resid": _resid, "calibration": _calibration,
}  # fmt: skip


def plot_comparison(
    errors: pd.DataFrame, table: pd.DataFrame, margins: pd.Series, ax: Axes | None
) -> Axes:
    """Each method's error less the target's, split by split and on average."""
    ax, y = _rows(ax, table.index)
    ax.axvline(0, color=GREY, linewidth=0.8)
    gaps = errors.sub(errors["target"], axis=0).to_numpy()
    ax.plot(gaps.ravel(), np.tile(y + 0.2, len(gaps)), "|", color=ORANGE, label="one split")
    ax.errorbar(
        table["difference"], y, xerr=margins, fmt="o", color=BLUE, label="mean, 95% interval"
    )
    ax.set(title="Did transfer help? Left of 0 is better", ylabel="Method")
    ax.set_xlabel(
        f"Held-out {'MSE' if 'mse' in table else 'deviance'}, less that of the target alone"
    )
    _legend(ax)
    return ax
