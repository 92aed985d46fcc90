"""A record with nothing about any single row, as `save` and a pickled estimator hold it."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.errors import HIWError, quoted
from hiwreg.estimator.estimate import Differences, Heterogeneity
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.formula.design import Design
from hiwreg.formula.limits import MIN_SHARED
from hiwreg.log import QUOTING_VALUES
from hiwreg.persistence.coarsening import coarsened, shared_follow_up
from hiwreg.persistence.legacy.notes import QUOTED_VALUES
from hiwreg.report import tables
from hiwreg.report.block import Block
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record

_LACK_OF_OWN = "The own fit was removed with the rows, as it gave one away. Use the original fit."


def check_gives_no_response(record: Record) -> None:
    """Refuse a fit with a coefficient that follows the response of one target row.

    It does so unless it is 0, or the sources that have its column give most of its information.
    """
    columns = record.disclosure.isolating_columns
    is_borrowed = (record.borrowed_rows[0] >= record.nobs) & (record.sizes == "information")
    is_exposed = ((record.slopes != 0) & ~is_borrowed) | (record.debiased is not None)
    if terms := quoted(dict.fromkeys(record.design.terms[j] for j in columns if is_exposed[j])):
        raise HIWError(
            f"Nothing was saved: the coefficients of {terms} would give away the response of a "
            "target row that is alone at its level or value. Merge that level or drop that row, "
            "and fit again. Or pass remove_data=False, for a file as sensitive as the data."
        )


def without_rows(record: Record) -> Record:
    """Each coefficient keeps its standard error, even where the matrices behind it must go."""
    risks, width = record.disclosure, len(record.means)
    if len(risks.isolating_columns) and not record.is_plain:
        survival = record.survival and replace(record.survival, target_baseline=None)
        record = replace(
            record,
            own=None,
            lack_of_own=_LACK_OF_OWN,
            target_params=np.nan * record.params,
            survival=survival,
        )
    filling = record.filling
    if filling and filling.is_default and is_filling_disclosive(record):
        record = replace(record, filling=replace(filling, imputation=None, stratum_shifts=None))
    if record.filling and 0 < record.filled_rows < MIN_SHARED:  # it follows those rows' responses
        record = replace(record, filling=replace(record.filling, shift=0.0))
    ends = None
    if record.survival is not None and record.survival.times is not None:
        ends = shared_follow_up(record.survival, record.own.survival if record.own else None)
    is_borrowed = record.uncertainty.kind == "borrowed"
    block = _block(record, ends, risks.target or (risks.sources and is_borrowed))
    if record.has_covariances and not (block.has_covariances or risks.sources) and record.borrows:
        block = replace(block, smooth_covariances=_of_smooth_terms(record))
    spreads = record.spreads.copy()
    if risks.target:
        # That of a level with one row, whatever value the row really has.
        spreads[risks.lone_columns] = np.sqrt(record.nobs - 1) / record.nobs
    record = replace(
        record.with_block(block),
        own=record.own and _block(record.with_block(record.own), ends, risks.target),
        design=_without_labels(record.design, risks.rare_labels),
        sources=[replace(s, rows_used=None) if s.has_rows else s for s in record.sources],
        spreads=spreads,
        disclosure=replace(risks, rare_labels={}),
        notes=[_without_values(note) for note in record.notes],
    )
    if risks.target or risks.sources:
        record = replace(record, workings=None, working_columns=np.arange(0), row_information=None)
    unknown = Heterogeneity.unknown(len(record.sources), width)
    if len(risks.isolating_columns):  # the row's part of a slope is what the sources' leaves
        record = replace(record, differences=Differences.unknown(width), heterogeneity=unknown)
    elif risks.sources or risks.rare_in_sources:  # its slope at a rare level tells of those rows
        spread = replace(record.heterogeneity, estimates=unknown.estimates, errors=unknown.errors)
        record = replace(record, heterogeneity=spread)
    if risks.target:
        means = record.means * record.unseen
        record = replace(record, basis=Basis(), means=means, column_means=None)
    return record


def is_filling_disclosive(record: Record) -> bool:
    """Whether the means and correlations that fill gaps may tell about single rows."""
    times = record.survival.times if record.survival else None
    sizes = np.unique(times.strata, return_counts=True)[1] if times else [MIN_SHARED]
    return bool(
        record.disclosure.target or record.disclosure.sources or any(n < MIN_SHARED for n in sizes)
    )


def _block(record: Record, ends: dict[int, float] | None, is_disclosive: bool) -> Block:
    """The record's block with no rows; and with no covariances, if those are disclosive."""
    block = replace(record.block, rows=None)
    if block.survival is not None and ends is not None:
        survival = coarsened(block.survival, ends, keeps_means=not record.disclosure.target)
        block = replace(block, survival=survival)
    if not is_disclosive:
        return block
    empty = JointCovariance.empty(1 + len(record.means))
    return replace(
        block,
        uncertainty=replace(block.uncertainty, slopes=empty, means=None),
        errors=tables.statistics(record).errors,
        null_space=np.zeros((0, 0)),
    )


def _of_smooth_terms(record: Record) -> list[Matrix]:
    """Each smooth term's covariance, for its band. The sources' rows hide the target's in it."""
    return [Contrasts.of_slopes(record, j).covariance for j in record.design.smooth_terms.values()]


def _without_labels(design: Design, rare: dict[str, list[str]]) -> Design:
    """A category keeps a blank in each such label's place, since its codes follow from those."""
    types = dict(design.types)
    for name, labels in rare.items():
        dropped, given = set(labels), types[name]
        kept = (
            f"(withheld {code})" if label in dropped else label
            for code, label in enumerate(given.levels)
            if given.declared or label not in dropped
        )
        types[name] = replace(given, levels=tuple(kept))
    return replace(design, types=types)


def _without_values(note: str) -> str:
    openings = (*(event.value for event in QUOTING_VALUES), *QUOTED_VALUES)
    return next((f"{opening}." for opening in openings if note.startswith(opening)), note)
