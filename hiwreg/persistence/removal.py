"""A record with nothing about any single row, for `save(remove_data=True)`."""

from dataclasses import replace

import numpy as np

from hiwreg.design.formula.design import Design
from hiwreg.design.formula.limits import MIN_SHARED
from hiwreg.design.log import QUOTING_VALUES
from hiwreg.errors import abridged, warn
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.persistence.coarsening import coarsened, largest_difference
from hiwreg.report import tables
from hiwreg.report.own import kept_figures
from hiwreg.report.record import Inference, Record
from hiwreg.report.survival.record import COARSE, SurvivalRecord


def without_rows(record: Record) -> Record:
    """Each coefficient keeps its statistics, even where the matrices behind them must go."""
    risks = record.disclosure
    if risks.terms:
        warn(
            f"Not removed, as the model needs them: {abridged(risks.terms)} may hold a level, a "
            "knot or an outcome of fewer than five rows. Before you share the file, merge "
            "rare levels, give knots= and Boundary.knots= yourself, and fit again."
        )
    if record.filling and (risks.target or risks.sources or _has_small_strata(record)):
        warn(
            "Not removed, as predict needs them: the means and correlations that fill gaps. Here "
            "they may tell about single rows, as there are few rows for the columns, or a level "
            "or stratum with very few. To share none, fit again with missing='drop'."
        )
    survival = record.survival
    if survival is not None and not survival.baseline.is_coarse:
        survival = coarsened(survival, keeps_means=not risks.target)
        warn(_coarsening_warning(record, survival))
    spreads = record.spreads.copy()
    if risks.target:
        # That of a level with one row, whatever value the row really has.
        spreads[risks.lone_columns] = np.sqrt(record.nobs - 1) / record.nobs
    record = replace(
        record,
        design=_without_labels(record.design, risks.rare_labels),
        own_figures=kept_figures(record),
        rows=None,
        survival=survival,
        sources=[replace(s, rows_used=None) if s.has_rows else s for s in record.sources],
        safe=_without_rows(record, "safe"),
        borrowed=_without_rows(record, "borrowed"),
        spreads=spreads,
        disclosure=replace(risks, rare_labels={}),
        notes=[_without_values(note) for note in record.notes],
    )
    if risks.target or risks.sources:
        record = replace(record, workings=None, working_columns=np.arange(0), row_information=None)
    if risks.sources or risks.rare_in_sources:  # its slope at a rare level tells of those rows
        unknown = np.full(record.heterogeneity.estimates.shape, np.nan)
        spread = replace(record.heterogeneity, estimates=unknown, errors=unknown)
        record = replace(record, heterogeneity=spread)
    if risks.target or (risks.sources and record.safe is None):
        record = replace(
            record, basis=Basis(), means=np.zeros(len(record.means)), column_means=None
        )
    return record


def _has_small_strata(record: Record) -> bool:
    times = record.survival.times if record.survival else None
    return times is not None and np.unique(times.strata, return_counts=True)[1].min() < MIN_SHARED


def _coarsening_warning(record: Record, coarse: SurvivalRecord) -> str:
    design, ends = record.design, coarse.follow_up
    if not any(ends.values()):
        where = " in each stratum" if design.strata else ""
        return (
            f"The baseline hazard was left out, as it would rest on fewer than five events{where}. "
            "The file gives hazard ratios, and no risks."
        )
    difference, end = largest_difference(record, coarse), min(filter(None, ends.values()))
    text = (
        f"{COARSE} For the target's rows, the largest difference in a risk is {difference:.3f}. It "
        f"ends at {end:.6g}{' in some strata' * bool(design.strata)}, while five rows are followed."
    )
    if lacking := abridged(repr(design.stratum_label(k)) for k, end in ends.items() if not end):
        text += f" It was left out for stratum {lacking}, with fewer than five events by then."
    return text


def _without_rows(record: Record, kind: str) -> Inference | None:
    """One kind of inference, without what would give a row of the target or a source away."""
    if (inference := record.borrowed if kind == "borrowed" else record.safe) is None:
        return None
    statistics = tables.statistics(replace(record, inference=kind))
    inference = replace(inference, of_rows=None, of_coefficients=statistics)
    uncertainty = inference.uncertainty
    risks = record.disclosure
    if risks.target or (risks.sources and kind == "borrowed"):
        empty = JointEstimate.empty(1 + len(record.means))
        uncertainty = replace(uncertainty, slopes=empty, means=None)
        return replace(inference, uncertainty=uncertainty, has_covariances=False)
    if risks.sources:
        uncertainty = replace(uncertainty, slopes=uncertainty.slopes.without_sources())
    return replace(inference, uncertainty=uncertainty)


def _without_labels(design: Design, rare: dict[str, list[str]]) -> Design:
    types = dict(design.types)
    for name, labels in rare.items():
        dropped = set(labels)
        types[name] = replace(
            types[name], levels=tuple(v for v in types[name].levels if v not in dropped)
        )
    return replace(design, types=types)


def _without_values(note: str) -> str:
    openings = (event.value[0] for event in QUOTING_VALUES)
    return next((f"{opening}." for opening in openings if note.startswith(opening)), note)
