"""Scores a fit's predictions on new rows, beside those of the fit to the target alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError, abridged, warn
from hiwreg.estimator.inference.wald import check_alpha, critical_value
from hiwreg.formula.calls.library import Context
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import TIME_TOLERANCE
from hiwreg.report.predicted_design import PredictedDesign, check_new_rows
from hiwreg.report.record import Record
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.measures import Measure, measure, measure_by_time
from hiwreg.scoring.people import People
from hiwreg.scoring.splits import check_horizon
from hiwreg.study.new_outcomes import read_outcomes
from hiwreg.study.times import checked_times
from hiwreg.threads import filters_held, one_thread


@dataclass(frozen=True)
class ScoredRows:
    """Rows' outcomes, and their linear predictors under `params` and under `target_params`."""

    outcomes: Outcomes
    linear: Vector
    #: None if the target has no fit of its own, or if the rows are the fitted ones.
    target_linear: Vector | None = None

    @classmethod
    def of(cls, record: Record, data: Any, context: Context, by_time: bool) -> Self:
        """The new rows that can be scored, read by the fit's `missing`, weights and groups.

        `by_time` says that risks by a time are to be scored.
        """
        design = record.design
        with filters_held(), one_thread(), design.within_memory():
            frame = design.new_frame(data)
            rows = design.new_rows(frame.data, context)
            check_new_rows(record, rows, scoring=True)
            predicted = PredictedDesign.of_new(record, rows)
            outcomes, kept = read_outcomes(
                design,
                frame,
                rows,
                ~np.isnan(predicted.linear + rows.strata),
                context,
                sampling=record.sampling,
                missing=record.missing,
                cov_type=record.uncertainty.cov_type,
                dispersion=record.uncertainty.variance,
                usual=record.usual_values,
                by_time=by_time,
                ties=record.survival.ties if record.survival else "",
            )
            linear = predicted.linear[kept]
            if not record.stands_alone:
                return cls(outcomes, linear)
            alone = PredictedDesign.of_new(replace(record, params=record.target_params), rows)
            return cls(outcomes, linear, alone.linear[kept])

    @classmethod
    def fitted(cls, record: Record) -> Self:
        """The target's rows that were fitted."""
        return cls(record.fitted_outcomes, record.fitted_rows.linear)

    def as_people(self, whose: str) -> Self:
        """Survival times with one row for each person, who has the first row's predictions."""
        people = People.of(self.outcomes, whose)
        if people.changes(self.linear):
            warn(
                f"{whose}: some people's covariates change between their rows. Each one's risk by "
                "a time is that of their first row, as if they did not."
            )
        first, alone = people.first_rows, self.target_linear
        return type(self)(
            people.outcomes, self.linear[first], None if alone is None else alone[first]
        )

    def measures(self) -> Iterator[tuple[Measure, Measure | None]]:
        """Each of the family's measures, of `linear` and of `target_linear`."""
        outcomes, theirs = self.outcomes, self.target_linear
        for name in outcomes.family.measures:
            alone = None if theirs is None else measure(name, outcomes, theirs)
            yield measure(name, outcomes, self.linear), alone

    def measures_by_time(
        self, record: Record, time: float
    ) -> Iterator[tuple[Measure, Measure | None]]:
        """The same for risks by a time. With no baseline hazard there is only the AUC."""
        outcomes, survival = self.outcomes, record.survival_record
        assert outcomes.times is not None
        known = EventsByTime.of(outcomes.times, time)
        if not (record.stands_alone or any(survival.follow_up.values()) or record.design.strata):
            check_horizon(outcomes.times, time, "The new data")
            yield (
                measure_by_time("auc", outcomes, known, np.exp(self.linear - self.linear.max())),
                None,
            )
            return
        check_time(record, outcomes, time)
        risks, theirs = survival.baseline.risks(outcomes.times, self.linear, time), None
        if self.target_linear is not None and (baseline := survival.target_baseline):
            theirs = baseline.risks(outcomes.times, self.target_linear, time)
        for name in outcomes.family.measures_by_time:
            alone = None if theirs is None else measure_by_time(name, outcomes, known, theirs)
            yield measure_by_time(name, outcomes, known, risks), alone


def evaluate(record: Record, context: Context, data: Any, times: Any, alpha: float) -> pd.DataFrame:
    """The table of `HIWResults.evaluate`."""
    check_alpha(alpha)
    horizons = [] if times is None else checked_times(times, record.design).tolist()
    rows = ScoredRows.of(record, data, context, bool(horizons))

    def line(found: Measure, alone: Measure | None, time: float = np.nan) -> list[Any]:
        limits = found.limits(critical_value(alpha, found.df))
        return [found.name, found.estimate, *limits, alone.estimate if alone else np.nan, time]

    with one_thread():
        lines = [line(*pair) for pair in rows.measures()]
        people = rows.as_people("The new data") if horizons else rows
        for time in dict.fromkeys(horizons):
            lines += [line(*pair, time) for pair in people.measures_by_time(record, time)]
    columns = ["measure", "estimate", "conf_low", "conf_high", "target", "time"]
    table = pd.DataFrame(lines, columns=columns).set_index("measure")
    return table if horizons else table.drop(columns="time")


def check_time(record: Record, outcomes: Outcomes, time: float) -> None:
    """New rows' risks by a time can be scored if both they and the target were followed so long."""
    assert outcomes.times is not None
    survival = record.survival_record
    ends = {k: survival.follow_up.get(k, 0.0) for k in np.unique(outcomes.times.strata).tolist()}
    if short := [k for k, end in ends.items() if time > end * (1 + TIME_TOLERANCE)]:
        labels = abridged(repr(record.design.stratum_label(k)) for k in short)
        where = f" in stratum {labels}" if record.design.strata else ""
        end = min(ends[k] for k in short)
        opening = "This file" if survival.baseline.is_coarse else "The fit"
        if not end:
            raise HIWError(
                f"{opening} has no baseline hazard{where}, and so no risks. Drop those rows, or "
                "times=."
            )
        raise HIWError(
            f"{opening} has no risks by time {time:.6g}, as the target's follow-up ends at "
            f"{end:.6g}{where}. Lower times=, in the target's unit."
        )
    check_horizon(outcomes.times, time, "The new data")
