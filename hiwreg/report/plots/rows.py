"""Plots of the target's fitted rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.estimator.inference.wald import critical_value
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREY, legend, new_axes
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible

#: The calibration plot has at most this many groups, each of about this many rows or more.
MAX_GROUPS = 10
GROUP_ROWS = 20


def resid(record: Record, ax: Axes | None) -> Axes:
    rows = record.fitted_rows
    ax = new_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    sizes = record.family.plotted_residuals(rows.resid, rows.linear, rows.all_weights)
    ax.scatter(rows.fitted, sizes, 14, BLUE, alpha=0.7, linewidths=0)
    ax.set_xlabel(f"Fitted {visible(record.design.response.atom.label)}", **AS_TEXT)
    ax.set(title="Residuals of the target rows", ylabel=record.family.residual_name)
    return ax


def qq(record: Record, ax: Axes | None) -> Axes:
    from scipy.special import betaincinv, ndtri

    rows = record.fitted_rows
    residuals = record.family.quantile_residuals(
        rows.resid, rows.linear, rows.all_weights, record.uncertainty.variance
    )
    ax = new_axes(ax, 14)
    ranks = np.arange(1, len(residuals) + 1)
    # The k-th smallest of n uniform values has a beta distribution.
    low, middle, high = (ndtri(betaincinv(ranks, ranks[::-1], p)) for p in (0.025, 0.5, 0.975))
    ax.fill_between(middle, low, high, color=GREY, alpha=0.25, lw=0, label="95% pointwise band")
    ax.plot(middle, middle, color=GREY, linewidth=0.8)
    ax.scatter(middle, np.sort(residuals), 14, BLUE, linewidths=0, label="a target row", zorder=3)
    kind = record.family.quantile_residual_name
    ax.set(title="Normal QQ plot of the target rows", xlabel="Normal quantile", ylabel=kind)
    legend(ax)
    return ax


def calibration_table(record: Record) -> pd.DataFrame:
    """By group: `fitted`, `observed`, and the 95% score interval of that, as `lower` and `upper`.

    Rows with the same prediction stay together.
    """
    rows = record.fitted_rows
    count = int(np.clip(record.nobs // GROUP_ROWS, 3, MAX_GROUPS))
    ranks = pd.Series(rows.fitted).rank().to_numpy() - 0.5
    groups = np.unique(ranks * count // record.nobs, return_inverse=True)[1]
    sizes = np.bincount(groups, rows.all_weights)
    fitted, observed = (
        np.bincount(groups, rows.all_weights * values) / sizes
        for values in (rows.fitted, rows.fitted + rows.resid)
    )
    k = critical_value(0.05, np.inf) ** 2 * record.uncertainty.variance / sizes
    centre, half = record.family.score_interval(observed, k)
    limits = {"lower": centre - half, "upper": centre + half}
    return pd.DataFrame({"fitted": fitted, "observed": observed, **limits})


def calibrated(record: Record, ax: Axes | None) -> Axes:
    table = calibration_table(record)
    ax = new_axes(ax, 14)
    label = visible(record.design.response.atom.label)
    ends = [
        table[["fitted", "observed"]].min(axis=None),
        table[["fitted", "observed"]].max(axis=None),
    ]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="calibrated")
    ax.vlines(table["fitted"], table["lower"], table["upper"], color=BLUE, label="95% interval")
    ax.plot(table["fitted"], table["observed"], "o", color=BLUE, label="a group of rows")
    what = record.family.mean_name
    ax.set_xlabel(f"Fitted {what} ({label})", **AS_TEXT)
    ax.set(title="Calibration on the target rows that were fitted", ylabel=f"Observed {what}")
    legend(ax)
    return ax
