"""Upgrades format version 1 to version 2. The fit keeps every number that it was saved with.

Only the design is built from the present classes, since its formula has to be read again.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.design.formula.atoms import Atom, read_code
from hiwreg.design.formula.calls.application import Memory
from hiwreg.design.formula.calls.columns import ColumnType
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.factors import Factor
from hiwreg.persistence.codec import Kind, Saved, decode, encode
from hiwreg.persistence.design_validation import rescanned, undotted
from hiwreg.persistence.legacy.version_1_calls import (
    VERSION_1,
    read_as_numbers,
    surely_from_context,
    with_factors,
)
from hiwreg.persistence.schema import KINDS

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
_VERSION_2_DESIGN = Kind.of(
    Design,
    "formula intercept response offsets factors blocks levels unused types family",
    family="family_name",
)


def to_version_2(fit: Any) -> Any:
    """A version 1 fit in the form of version 2.

    It fitted the columns as they stood, compared no slopes, and counted rows.
    """
    old = decode(fit, _KINDS)
    design = _design(old.pop("design"))
    intervals = old.pop("uncertainty")
    fitted, resid = old.pop("fitted"), old.pop("resid")
    count = len(fitted)
    means = Saved(
        "statistics",
        estimates=fitted,
        offsets=0 * fitted,
        errors=intervals["fitted_errors"],
        df=intervals["df"],
        modes=np.zeros(count),
        shares=np.zeros((count, 0)),
    )
    unknown = np.full(len(intervals["errors"]), np.nan)
    rows = Saved(
        "target_rows",
        index=old.pop("index"),
        fitted=fitted,
        resid=resid,
        statistics=means,
        weights=None,
    )
    record = Saved(
        "record",
        **old | {"sources": [*map(_source, old["sources"])]},
        design=design,
        sizes="rows",
        nobs=count,
        rows=rows,
        deviance=float(resid @ resid),
        events=np.nan,
        basis=Saved("basis", margins=np.arange(0), products=np.arange(0), multiples=np.zeros(0)),
        uncertainty=_uncertainty(intervals),
        sampling=Saved("sampling", weights=None, groups=None),
        differences=Saved(
            "differences", target=unknown, sources=unknown, errors=unknown, df=np.nan
        ),
        disclosure=_disclosure(design, old["means"], old["spreads"], count),
        has_covariances=True,
        statistics=None,
        target_statistics=None,
    )
    return encode(record, KINDS | {"design": _VERSION_2_DESIGN})


def _source(old: dict[str, Any]) -> Saved:
    weights = old.pop("weights")
    used = Saved("source_rows", index=old.pop("index"), weights=weights)
    return Saved("source", rows_used=used, effective=weights.sum(), dispersion=np.nan, **old)


def _design(old: dict[str, Any]) -> Design:
    """Version 1's design. Its calls saw numbers and categories, and nothing was logical."""

    def factor(fields: dict[str, Any]) -> Factor:
        return Factor(Atom(**fields.pop("atom")), Memory(fields.pop("states")), **fields)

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
        return replace(factor, atom=replace(today, label=atom.label, old=True), given=given)

    return with_factors(design, updated)


def _disclosure(design: Design, means: Vector, spreads: Vector, rows: int) -> Saved:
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
    return Saved(
        "disclosure", target=True, sources=True, lone_columns=lone, terms=terms, rare_labels={}
    )


def _uncertainty(old: dict[str, Any]) -> Saved:
    """Intervals were symmetric about the fit. Only the slopes of its `core` were correlated, and
    a mean response had a further variance `spill` for each unit of squared length of x."""
    variances = np.nan_to_num(old["errors"]) ** 2
    variances[old["core"]] = 0

    def joint(of_slopes: Vector) -> Saved:
        return Saved(
            "reference",
            offsets=np.zeros(1 + len(of_slopes)),
            block=1 + old["core"],
            covariance=old["covariance"],
            variances=np.r_[np.nan_to_num(old["level_variance"]), of_slopes],
            null_space=np.zeros((0, 0)),
            guide=None,
        )

    return Saved(
        "uncertainty",
        **{name: old[name] for name in ("kind", "variance", "df", "tails")},
        cov_type="nonrobust",
        df_resid=old["df"],
        slopes=joint(variances),
        means=joint(np.full(len(variances), old["spill"])),
        unknown=np.isnan(old["errors"]),
    )
