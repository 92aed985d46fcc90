"""Plots of the target's fitted rows."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from hiwreg.families import BINOMIAL
from hiwreg.report.calibration import calibration
from hiwreg.report.plots.axes import (
    AS_TEXT,
    BLUE,
    GREY,
    legend,
    new_axes,
)
from hiwreg.report.record import Record
from hiwreg.report.residuals import pearson_residuals, quantile_residuals
from hiwreg.report.text.render import visible


def resid(record: Record, ax: Axes | None) -> Axes:
    rows, ax, linear = record.fitted_rows, new_axes(ax), record.family.linear
    ax.axhline(0, color=GREY, linewidth=0.8)
    sizes = rows.resid if linear else pearson_residuals(record)
    ax.scatter(rows.fitted, sizes, 14, BLUE, alpha=0.7, linewidths=0)
    ax.set_xlabel(f"Fitted {visible(record.design.response.atom.label)}", **AS_TEXT)
    ax.set(
        title="Residuals of the target rows", ylabel="Residual" if linear else "Pearson residual"
    )
    return ax


def qq(record: Record, ax: Axes | None) -> Axes:
    from scipy.special import betaincinv, ndtri

    found, ax = np.sort(quantile_residuals(record)), new_axes(ax, 14)
    ranks = np.arange(1, len(found) + 1)
    # The k-th smallest of n uniform values has a beta distribution.
    low, middle, high = (ndtri(betaincinv(ranks, ranks[::-1], p)) for p in (0.025, 0.5, 0.975))
    ax.fill_between(middle, low, high, color=GREY, alpha=0.25, lw=0, label="95% pointwise band")
    ax.plot(middle, middle, color=GREY, linewidth=0.8)
    ax.scatter(middle, found, 14, BLUE, linewidths=0, label="a target row", zorder=3)
    kind = "Standardised residual" if record.family.linear else "Randomised quantile residual"
    ax.set(title="Normal QQ plot of the target rows", xlabel="Normal quantile", ylabel=kind)
    legend(ax)
    return ax


def calibrated(record: Record, ax: Axes | None) -> Axes:
    table, ax = calibration(record), new_axes(ax, 14)
    label = visible(record.design.response.atom.label)
    ends = [
        table[["fitted", "observed"]].min(axis=None),
        table[["fitted", "observed"]].max(axis=None),
    ]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="calibrated")
    ax.vlines(table["fitted"], table["lower"], table["upper"], color=BLUE, label="95% interval")
    ax.plot(table["fitted"], table["observed"], "o", color=BLUE, label="a group of rows")
    what = "share with the event" if record.family is BINOMIAL else "mean"
    ax.set_xlabel(f"Fitted {what} ({label})", **AS_TEXT)
    ax.set(title="Calibration on the target rows that were fitted", ylabel=f"Observed {what}")
    legend(ax)
    return ax
