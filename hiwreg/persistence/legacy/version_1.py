"""Reads format version 1. Its formula is read again, since it saved its calls as Python."""

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.estimate import Differences
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.formula.atoms import Atom, read_code
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.persistence.codec import decode
from hiwreg.persistence.design_validation import rescanned, undotted
from hiwreg.persistence.legacy.version_1_calls import (
    VERSION_1,
    Version1Factor,
    read_as_numbers,
    surely_from_context,
)
from hiwreg.report.record import SourceRecord, SourceRows
from hiwreg.study.sampling import Sampling


def as_version_2(fit: Any) -> dict[str, Any]:
    """A version 1 fit, as the fields of version 2.

    It fitted the columns as they stood, compared no slopes, and counted rows.
    """
    kinds: dict[str, Any] = dict.fromkeys(("record", "uncertainty", "design", "factor"), dict)
    old: dict[str, Any] = decode(fit, kinds | {"atom": Atom, "source": _source})
    design, fitted = _design(old["design"]), old["fitted"]
    errors = old["uncertainty"]["fitted_errors"]
    statistics = {"estimates": fitted, "offsets": 0 * fitted, "errors": errors}
    return old | {
        "design": design,
        "sizes": "rows",
        "nobs": len(fitted),
        "rows": old | {"statistics": statistics, "weights": None},
        "deviance": float(old["resid"] @ old["resid"]),
        "events": np.nan,
        "basis": Basis(),
        "uncertainty": _uncertainty(old["uncertainty"]),
        "sampling": Sampling(weights=None, groups=None),
        "differences": Differences.unknown(len(old["means"])),
        "disclosure": _disclosure(design, old["means"], old["spreads"], len(fitted)),
        "has_covariances": True,
        "statistics": None,
    }


def _source(index: Any, weights: Vector, **saved: Any) -> SourceRecord:
    saved |= {"effective": float(weights.sum()), "dispersion": np.nan, "worth": np.nan}
    return SourceRecord(rows_used=SourceRows(index, weights), **saved)


def _design(old: dict[str, Any]) -> Design:
    """Version 1's design. Its calls saw numbers and categories, and nothing was logical."""

    def factor(fields: dict[str, Any]) -> Factor:
        return Factor(fields.pop("atom"), Memory(fields.pop("states")), **fields)

    old["response"] = factor(old["response"])
    old |= {name: [*map(factor, old[name])] for name in ("offsets", "factors")}
    design = Design(types={}, strata=[], family_name="gaussian", **old)
    for name in (name for f in design.all_factors if f.atom.code for name in f.atom.names):
        if (levels := design.levels[name]) is None:
            design.types[name] = ColumnType("number")
        else:
            design.types[name] = ColumnType(
                "numbered" if read_as_numbers(levels) else "category", levels
            )
    return _with_todays_code(design)


def _with_todays_code(design: Design) -> Design:
    """Version 1 saved Python's syntax, with underscores for R's dots."""
    calls = {
        atom: read_code(atom.code, atom.names, VERSION_1)
        for atom in (factor.atom for factor in design.all_factors)
        if atom.code is not None
    }
    shown = rescanned(design, list(calls.values()), old=True).atoms if calls else []
    by_code = {(atom.names, undotted(atom.code or "")): atom for atom in shown}

    def updated(factor: Factor) -> Factor:
        if (atom := factor.atom).code is None:
            return factor
        read = Atom.call(calls[atom])
        today = by_code.get((read.names, undotted(read.code or "")), read)
        given = surely_from_context(today.tree or calls[atom])
        return replace(
            Version1Factor(**vars(factor)), atom=replace(today, label=atom.label), given=given
        )

    offsets, factors = [*map(updated, design.offsets)], [*map(updated, design.factors)]
    return replace(design, response=updated(design.response), offsets=offsets, factors=factors)


def _disclosure(design: Design, means: Vector, spreads: Vector, rows: int) -> dict[str, Any]:
    """Version 1's risks of disclosure. Whatever may be about one row is taken to be."""
    lone = np.flatnonzero(
        np.isclose(spreads**2, (rows - 1) * np.minimum(means**2, (1 - means) ** 2))
    )
    wordy = {name for name, column_type in design.types.items() if column_type.levels}
    calls = [
        factor.atom.label
        for factor in design.all_factors
        if factor.atom.code
        and (
            wordy.intersection(factor.atom.names)
            or any("ddof" not in s for s in factor.memory.states)
        )
    ]
    terms = list(dict.fromkeys([*(design.terms[j] for j in lone), *calls]))
    return {
        "target": True,
        "sources": True,
        "lone_columns": lone,
        "terms": terms,
        "rare_labels": {},
    }


def _uncertainty(old: dict[str, Any]) -> dict[str, Any]:
    """Intervals were symmetric about the fit. Only the slopes of its `core` were correlated, and
    a mean response had a further variance `spill` for each unit of squared length of x."""
    variances = np.nan_to_num(old["errors"]) ** 2
    variances[old["core"]] = 0

    def joint(of_slopes: Vector) -> dict[str, Any]:
        return {
            "offsets": np.zeros(1 + len(of_slopes)),
            "block": 1 + old["core"],
            "covariance": old["covariance"],
            "variances": np.r_[np.nan_to_num(old["level_variance"]), of_slopes],
        }

    return old | {
        "cov_type": "nonrobust",
        "df_resid": old["df"],
        "slopes": joint(variances),
        "means": joint(np.full(len(variances), old["spill"])),
        "unknown": np.isnan(old["errors"]),
    }
