"""Survival curves, and the calibration of a fit to survival times."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hiwreg.errors import HIWError
from hiwreg.formula.survival import time_and_event
from hiwreg.likelihood.kaplan_meier import median_event_time
from hiwreg.likelihood.survival_times import TIME_TOLERANCE
from hiwreg.report.evaluation import ScoredRows, check_time
from hiwreg.report.plots.axes import AS_TEXT, legend, new_axes
from hiwreg.report.plots.diagnostics import calibration_plot, risk_groups
from hiwreg.report.predicted_design import PredictedDesign
from hiwreg.report.record import Record
from hiwreg.report.survival.curves import CurvePrediction, Curves
from hiwreg.report.text.render import visible
from hiwreg.scoring.calibration import limits_of_mean
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.influence_values import Statistic, mean
from hiwreg.study.times import checked_times

#: The most curves in a plot, the most that have bands, and the most points in one.
MAX_CURVES = 20
MAX_BANDS = 6
MAX_POINTS = 400


def curves(record: Record, ax: Axes | None, rows: PredictedDesign | None) -> Axes:
    survival = record.survival_record
    rows = _at_means(record) if rows is None else rows
    if not 0 < len(rows.index) <= MAX_CURVES:
        raise HIWError(
            f"The plot would have {len(rows.index):,} curves, and it takes 1 to {MAX_CURVES}. Give "
            "those rows in newdata=."
        )
    if (gaps := np.isnan(rows.linear + rows.strata)).any():
        raise HIWError(f"The new data: row {rows.index[gaps][0]!r} has a gap. Fill it, or drop it.")
    baseline = survival.baseline
    steps = np.unique(baseline.times)
    steps = steps[:: -(-len(steps) // MAX_POINTS) or 1]
    ends = [survival.follow_up.get(int(number), 0.0) for number in rows.strata]
    times = np.unique(np.r_[0.0, steps, ends])
    drawn = Curves.of(record, rows, times, warns=False)
    limits = None
    if len(rows.index) <= MAX_BANDS and record.has_covariances:
        limits = CurvePrediction(drawn.statistics(), "survival", rows.index, times).conf_int()
    ax = new_axes(ax, 14)
    step: Any = "post" if baseline.is_step.all() else None
    lines = []
    for k, curve in enumerate(drawn.chances("survival")):
        lines += ax.plot(times, curve, drawstyle="steps-post" if step else "default")
        if limits is not None:
            lower, upper = limits[k].T
            ax.fill_between(
                times, lower, upper, step=step, color=lines[-1].get_color(), alpha=0.15, lw=0
            )
    title = "Survival" if limits is None else "Survival, with 95% intervals"
    ax.set(title=title, ylabel="Chance of no event", ylim=(0, 1.02), xlim=(0, None))
    call = record.design.response.atom.tree
    assert call is not None
    ax.set_xlabel(visible(time_and_event(call)[0]), **AS_TEXT)
    key = legend(ax, handles=lines, labels=["-"] * len(lines))  # it would pass over some labels
    for text, label in zip(key.get_texts(), rows.index, strict=True):
        text.set(text=visible(str(label)), **AS_TEXT)
    return ax


def _at_means(record: Record) -> PredictedDesign:
    strata = list(record.survival_record.follow_up)
    x = record.basis.design_rows(np.tile(record.means, (len(strata), 1)))
    return PredictedDesign(
        index=pd.Index([record.design.stratum_label(k) or "the target's means" for k in strata]),
        linear=np.zeros(len(strata)),
        strata=np.array(strata, float),
        x=x,
        filled=x,
    )


def calibration_table(record: Record, time: float, new: ScoredRows | None = None) -> pd.DataFrame:
    """By group of people's fitted risk: its mean, and Kaplan and Meier's with its 95% limits.

    A group that was not followed so long is left out, unless none of it was left by then.
    """
    people = (new or ScoredRows.fitted(record)).as_people("The new data" if new else "The target")
    outcomes, times, survival = people.outcomes, people.outcomes.times, record.survival_record
    assert times is not None
    if new is not None:
        check_time(record, outcomes, time)
    ends = np.array([survival.follow_up[stratum] for stratum in times.strata.tolist()])
    known = np.flatnonzero((time <= ends * (1 + TIME_TOLERANCE)) & (times.start < time))
    if not known.size:
        raise HIWError(f"The target was followed only up to {times.stop.max():.6g}. Lower times=.")
    risks = survival.baseline.risks(times, people.linear, time)
    groups, table = risk_groups(risks[known]), []
    for members in (known[groups == group] for group in range(groups.max() + 1)):
        own, followed = outcomes.take(members), times.take(members)
        end = followed.stop.max()
        if end < time and not followed.event[followed.stop == end].all():
            continue
        events = EventsByTime.of(followed, time)
        observed = events.with_censoring(mean(events.y, events.weights))
        if not np.ptp(events.y[seen := events.weights > 0]):  # only those rows show it
            own, observed = own.take(seen), Statistic(observed.estimate, observed.influences[seen])
        limits = limits_of_mean(observed, own)
        table.append([mean(risks[members], followed.weights).estimate, observed.estimate, *limits])
    return pd.DataFrame(table, columns=["fitted", "observed", "lower", "upper"])


def calibration(record: Record, ax: Axes | None, given: Any, new: ScoredRows | None) -> Axes:
    times = (new and new.outcomes.times) or record.fitted_times
    time, *others = (
        [median_event_time(times)]
        if given is None
        else checked_times(given, record.design).tolist()
    )
    if others:
        raise HIWError("The plot 'calibration' takes one time. Draw one for each.")
    what = f"risk by time {time:.6g}"
    return calibration_plot(
        calibration_table(record, time, new), ax, what, f"{what} (Kaplan-Meier)", new
    )
