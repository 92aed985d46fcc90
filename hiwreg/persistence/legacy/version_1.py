"""Reads version 1 of the saved format. The fit keeps every number that it was saved with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.disclosure import Disclosure
from hiwreg.design.formula.atoms import Atom
from hiwreg.design.formula.calls.application import Memory
from hiwreg.design.formula.calls.columns import ColumnType
from hiwreg.design.formula.calls.version_1 import read_as_numbers
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.factors import Factor
from hiwreg.design.sampling import Sampling
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.problem import Differences
from hiwreg.persistence.codec import Kind, decode
from hiwreg.persistence.design_validation import with_todays_code
from hiwreg.report.record import Record, SourceRecord, SourceRows, TargetRows

#: Each is read as a dict of its fields.
_KINDS = {
    kind: Kind.of(dict, fields)
    for kind, fields in {
        "record": """design method preset penalty params target_params borrowed sources index fitted
            resid rsquared means spreads workings working_columns uncertainty cv_error tuning
            chosen notes""",
        "source": "name index weights rows selected observed tau projection",
        "uncertainty": """kind variance df errors level_variance core covariance spill tails
            fitted_errors""",
        "design": "formula intercept response offsets factors blocks levels unused",
        "factor": "atom states levels suffixes contrasts",
        "atom": "names code label",
    }.items()
}


def record(fit: Any) -> Record:
    """It fitted the columns as they stood, compared no slopes, and counted rows."""
    old = decode(fit, _KINDS)
    intervals, fitted, design = (
        old.pop("uncertainty"),
        old.pop("fitted"),
        _design(old.pop("design")),
    )
    means = Statistics.even(fitted, 0 * fitted, intervals.pop("fitted_errors"), intervals["df"])
    resid = old.pop("resid")
    return Record(
        design=design,
        sizes="rows",
        sources=[_source(**source) for source in old.pop("sources")],
        nobs=len(fitted),
        rows=TargetRows(old.pop("index"), fitted, resid, means, None),
        deviance=float(resid @ resid),
        events=np.nan,
        basis=Basis(),
        uncertainty=_intervals(**intervals),
        sampling=Sampling(),
        differences=Differences.unknown(len(intervals["errors"])),
        disclosure=_disclosure(design, old["means"], old["spreads"], len(fitted)),
        **old,
    )


def _source(index: Any, weights: Vector, **others: Any) -> SourceRecord:
    used = SourceRows(index, weights)
    return SourceRecord(rows_used=used, effective=weights.sum(), dispersion=np.nan, **others)


def _design(old: dict[str, Any]) -> Design:
    """Its calls saw numbers and categories, and nothing was logical."""

    def factor(fields: dict[str, Any]) -> Factor:
        return Factor(Atom(**fields.pop("atom")), Memory(fields.pop("states")), **fields)

    old["response"] = factor(old["response"])
    old |= {name: [*map(factor, old[name])] for name in ("offsets", "factors")}
    design = Design(types={}, family_name="gaussian", **old)
    for name in (name for f in design.all_factors if f.atom.code for name in f.atom.names):
        if (levels := design.levels[name]) is None:
            design.types[name] = ColumnType("number")
        else:
            design.types[name] = ColumnType(
                "numbered" if read_as_numbers(levels) else "category", levels
            )
    return with_todays_code(design)


def _disclosure(design: Design, means: Vector, spreads: Vector, rows: int) -> Disclosure:
    """Without the rows, whatever may be about one of them is taken to be."""
    lone = np.flatnonzero(
        np.isclose(spreads**2, (rows - 1) * np.minimum(means**2, (1 - means) ** 2))
    )
    wordy = {name for name, own in design.types.items() if own.levels}
    calls = [
        factor.atom.label
        for factor in design.all_factors
        if factor.atom.code
        and (
            wordy.intersection(factor.atom.names)
            or any("ddof" not in s for s in factor.memory.states)
        )
    ]
    terms = design.terms
    return Disclosure(
        lone_columns=lone, terms=list(dict.fromkeys([*(terms[j] for j in lone), *calls]))
    )


def _intervals(
    kind: str, variance: float, df: float, errors: Vector, level_variance: float, core: Index,
    covariance: Matrix, spill: float, tails: float,
) -> Uncertainty:  # fmt: skip
    """They were symmetric about the fit. Only the slopes of its `core` were correlated, and a
    mean response had a further variance `spill` for each unit of squared length of x."""
    own, offsets = np.nan_to_num(errors) ** 2, np.zeros(1 + len(errors))
    own[core], level = 0, np.nan_to_num(level_variance)
    slopes = JointEstimate(
        offsets=offsets, block=1 + core, covariance=covariance, variances=np.r_[level, own]
    )
    means = replace(slopes, variances=np.r_[level, np.full(len(own), spill)])
    return Uncertainty(
        kind=kind,
        cov_type="nonrobust",
        variance=variance,
        df_resid=df,
        df=df,
        slopes=slopes,
        means=means,
        unknown=np.isnan(errors),
        excess_variance=tails,
    )
