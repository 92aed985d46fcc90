"""Plots of single rows: the residuals of the fitted ones, and the calibration on any."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.arrays import Index, Vector
from hiwreg.errors import HIWError
from hiwreg.families.base import ExponentialFamily
from hiwreg.report.evaluation import ScoredRows
from hiwreg.report.plots.axes import AS_TEXT, BLUE, GREY, legend, new_axes
from hiwreg.report.record import Record
from hiwreg.report.text.render import visible
from hiwreg.scoring.calibration import limits_of_mean
from hiwreg.scoring.influence_values import mean

#: The calibration plot has at most this many groups, each of about this many rows or more.
MAX_GROUPS = 10
GROUP_ROWS = 20


def resid(record: Record, ax: Axes | None) -> Axes:
    rows = record.fitted_rows
    ax = new_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    sizes = record.family.plotted_residuals(rows.resid, rows.linear, rows.weights)
    ax.scatter(rows.fitted, sizes, 14, BLUE, alpha=0.7, linewidths=0)
    label = record.family.mean_label(visible(record.design.response.atom.label))
    ax.set_xlabel(f"Fitted {label}", **AS_TEXT)
    ax.set(title="Residuals of the target rows", ylabel=record.family.residual_name)
    return ax


def qq(record: Record, ax: Axes | None) -> Axes:
    from scipy.special import betaincinv, ndtri

    rows = record.fitted_rows
    if not isinstance(family := record.family, ExponentialFamily):
        raise HIWError("Survival times have no 'qq' plot. Use 'calibration', 'resid' or ph_test().")
    residuals = family.quantile_residuals(
        rows.resid, rows.linear, rows.weights, record.uncertainty.variance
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


def risk_groups(fitted: Vector) -> Index:
    """Each row's group, of about equal size. Rows with the same prediction stay together."""
    count = int(np.clip(len(fitted) // GROUP_ROWS, 3, MAX_GROUPS))
    ranks = pd.Series(fitted).rank().to_numpy() - 0.5
    return np.unique(ranks * count // len(fitted), return_inverse=True)[1]


def calibration_table(record: Record, new: ScoredRows | None = None) -> pd.DataFrame:
    """By group: `fitted`, `observed`, and that one's 95% limits, `lower` and `upper`."""
    rows, family = new or ScoredRows.fitted(record), record.family
    assert isinstance(family, ExponentialFamily)
    means = family.mean(rows.linear)
    groups, table = risk_groups(means), []
    for members in (groups == group for group in range(groups.max() + 1)):
        own = rows.outcomes.take(members)
        fitted, observed = mean(means[members], own.weights), mean(own.y, own.weights)
        if not own.has_frequencies:  # whose variance is the family's, and needs no residuals
            residuals = mean(own.y - means[members], own.weights)
            observed = observed._replace(influences=residuals.influences)
        table.append([fitted.estimate, observed.estimate, *limits_of_mean(observed, own)])
    return pd.DataFrame(table, columns=["fitted", "observed", "lower", "upper"])


def calibration(record: Record, ax: Axes | None, new: ScoredRows | None) -> Axes:
    what = record.family.mean_name
    label = visible(record.design.response.atom.label)
    return calibration_plot(calibration_table(record, new), ax, f"{what} ({label})", what, new)


def calibration_plot(
    table: pd.DataFrame, ax: Axes | None, fitted: str, observed: str, new: ScoredRows | None
) -> Axes:
    ax = new_axes(ax, 14)
    ends = [
        table[["fitted", "observed"]].min(axis=None),
        table[["fitted", "observed"]].max(axis=None),
    ]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="calibrated")
    ax.vlines(table["fitted"], table["lower"], table["upper"], color=BLUE, label="95% interval")
    ax.plot(table["fitted"], table["observed"], "o", color=BLUE, label="a group of rows")
    ax.set_xlabel(f"{'Predicted' if new else 'Fitted'} {fitted}", **AS_TEXT)
    rows = f"{len(new.linear):,} new rows" if new else "the target rows that were fitted"
    ax.set(title=f"Calibration on {rows}", ylabel=f"Observed {observed}")
    legend(ax)
    return ax
