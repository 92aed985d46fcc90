"""Reads the outcomes of new rows, on which a fit's predictions are to be scored."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.families.base import MIN_ROWS
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design, NewRows, refuse_infinity
from hiwreg.formula.variables import Variables, read_like
from hiwreg.frames.gathering import Frame
from hiwreg.frames.names import match_columns
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.log import Event, Log
from hiwreg.study.checks.new_rows import check_response, check_time_unit
from hiwreg.study.checks.outcomes import check_lost_rows, check_time_at_risk
from hiwreg.study.error_model import are_no_counts
from hiwreg.study.fitted_rows import gap_counts
from hiwreg.study.response import read_response
from hiwreg.study.sampling import Sampling
from hiwreg.study.usual_values import UsualValues


def read_outcomes(
    design: Design,
    frame: Frame,
    rows: NewRows,
    predicted: Mask,
    context: Context,
    *,
    sampling: Sampling,
    missing: str,
    cov_type: str,
    dispersion: float,
    usual: UsualValues | None,
    by_time: bool,
    ties: str,
) -> tuple[Outcomes, Mask]:
    """The outcomes of the rows that have one, are `predicted` and have a weight; and those rows.

    The keywords are the fit's, but for `by_time`, which says that risks by a time are to be scored.
    """
    log, family = Log(), design.family
    needs_groups = cov_type in CLUSTERED or (by_time and len(design.response.suffixes) == 3)
    sampling = replace(sampling, groups=sampling.groups if needs_groups else None)
    sampled = sampling.read(frame, [*design.levels, *design.unused], log)
    table = _response_columns(design, frame, log)
    if usual is not None:
        check_response(usual, design, table, log)
    response = read_response(design, table, sampled.weights is not None, context, log)
    answered = ~np.isnan(response.y)
    if response.times is not None:
        answered &= ~np.isnan(response.times).any(axis=1)
    if len(answered) and not answered.any():
        raise HIWError(
            f"The new data: the response {design.response.atom.label!r} is empty, so there is "
            "nothing to score the predictions against. Fill it in, or use predict."
        )
    lost = ~(answered & predicted) & ~sampled.weightless
    if lost.any():
        found = f"{lost.sum():,} of {len(lost):,} ({_why_lost(design, rows, answered, lost)})"
        if missing == "raise":
            raise HIWError(
                f"The new data: {found} rows have gaps, and the fit has missing='raise'. Fill "
                "them, or drop those rows."
            )
        log.add(Event.NOT_SCORED, frame.where, [found])
        if miscoding := check_lost_rows(design, table, lost, table.places, context, log):
            raise miscoding.refusal(frame.where)
    kept = ~lost & ~sampled.weightless
    if kept.sum() < (MIN_ROWS if response.trials is None else 2):
        causes = f" ({_why_lost(design, rows, answered, lost)})" if lost.any() else ""
        raise HIWError(
            f"The new data has too few complete rows to score: {kept.sum()} of {len(kept):,}, "
            f"where it needs {MIN_ROWS}{causes}. Add rows, or fill their gaps."
        )
    given, groups = sampled.of_rows(kept)
    pairs = ((sampling.weights, given), (sampling.groups, groups))
    log.add(Event.NO_SAMPLING, frame.where, (repr(n) for n, v in pairs if n and v is None))
    if groups is not None and cov_type in CLUSTERED and not np.ptp(groups):
        raise HIWError(
            f"The new data: {sampling.groups!r} puts all the rows in one cluster, which gives no "
            "interval. Drop that column, to take its rows as independent."
        )
    response = response.take(kept)
    are_counts = cov_type == "nonrobust" and family.fixed_dispersion
    if are_counts and given is not None and are_no_counts(given, response, rows.x[kept]):
        cov_type = "HC1"
    if (weights := response.weights(given, cov_type)) is None:
        weights = np.ones(len(response.y))
    times = response.survival_times(rows.strata[kept], ties)
    if times is not None and (miscoding := check_time_at_risk(design, times, frame.where, log)):
        raise miscoding.refusal(frame.where)
    outcomes = Outcomes(
        family=family,
        y=response.y,
        offset=rows.offset[kept],
        exposure=rows.exposure[kept],
        weights=weights,
        times=times and replace(times, weights=weights),
    ).sampled(cov_type, groups, dispersion)
    _check_variation(design, outcomes)
    if by_time and usual is not None and times is not None:
        check_time_unit(usual, times, log)
    log.close()
    return outcomes, kept


def _response_columns(design: Design, frame: Frame, log: Log) -> Variables:
    needed = design.response.atom.names
    others = [name for name in (*design.levels, *design.unused) if name not in needed]
    names, extra = match_columns(frame.positions, dict.fromkeys(needed), others, frame.where, log)
    if lacking := [name for name in needed if name not in names]:
        raise HIWError(
            f"The new data has no column {quoted(lacking)} for the response, so there is nothing "
            f"to score the predictions against.{suggestion(lacking[0], extra)} Add it, or use "
            "predict."
        )
    table = read_like(frame, names, design.levels, design.types, (), log, strict=True)
    refuse_infinity(table.values, list(names), table.where)
    return table


def _why_lost(design: Design, rows: NewRows, answered: Mask, lost: Mask) -> str:
    gaps = {
        "the response": ~answered,
        "an offset or a stratum": np.isnan(rows.offset + rows.strata),
    }
    for term, column in zip(design.terms, np.isnan(rows.x).T, strict=True):
        gaps[repr(term)] = column
    listed = gap_counts({cause: marked & lost for cause, marked in gaps.items()})
    return f"gaps: {listed}" if listed else "they need slopes that the target cannot estimate"


def _check_variation(design: Design, outcomes: Outcomes) -> None:
    family, y = outcomes.family, outcomes.y
    if outcomes.times is None:
        if np.ptp(y) or (y[0] % family.max_mean and not family.has_units):
            return
        fault = family.constant_name
    elif outcomes.times.compares_rows:
        return
    else:
        fault = "no other row at risk at any event" if y.any() else family.constant_name
    raise HIWError(
        f"The new data has {fault} in {design.response.atom.label!r}, so discrimination and "
        "calibration cannot be measured. Check its coding, or add rows."
    )
