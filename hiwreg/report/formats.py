"""Each version of the saved format, and the way from one version to the next.

A saved object is `{kind: {field: value}}`. The tables here fix the kinds and their fields, so
a class can move or be renamed freely. To change a released version, add a new one with an
upgrade, and keep a file of each among the tests.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.atoms import Atom
from hiwreg.design.calls.application import Memory
from hiwreg.design.calls.columns import ColumnType
from hiwreg.design.encoding import Design
from hiwreg.design.factors import Factor
from hiwreg.design.sampling import Sampling
from hiwreg.design.saved import all_factors, with_todays_code
from hiwreg.design.values import number_of
from hiwreg.estimator.basis import Basis
from hiwreg.estimator.fitting import Differences
from hiwreg.estimator.inference.reference import Reference
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.tails import Guide
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.report.codec import Kind, decode, encode
from hiwreg.report.record import Record, SourceRecord

VERSION = 2

KINDS = {
    "record": Kind.of(
        Record,
        """design method preset penalty params target_params borrowed sources index fitted resid
        rsquared means spreads workings working_columns uncertainty cv_error tuning chosen notes
        basis differences sizes fitted_statistics sampling row_weights""",
    ),
    "source": Kind.of(SourceRecord, "name index weights rows selected observed tau projection"),
    "uncertainty": Kind.of(
        Uncertainty, "kind cov_type variance df_resid df slopes means unknown tails"
    ),
    "reference": Kind.of(Reference, "offsets block covariance variances null_space guide"),
    "guide": Kind.of(Guide, "root precisions gaps"),
    "statistics": Kind.of(Statistics, "estimates offsets errors df modes shares"),
    "sampling": Kind.of(Sampling, "weights groups"),
    "design": Kind.of(
        Design, "formula intercept response offsets factors blocks levels unused types"
    ),
    "factor": Kind.of(Factor, "atom memory levels suffixes contrasts logical"),
    "memory": Kind.of(Memory, "states levels"),
    "atom": Kind.of(Atom, "names code label old"),
    "type": Kind.of(ColumnType, "kind levels ordered"),
    "differences": Kind.of(Differences, "target sources errors df"),
    "basis": Kind.of(Basis, "margins products multiples"),
}


def _from_version_1(fit: Any) -> Any:
    """Version 1 fitted the columns as they stood, compared no slopes, and counted rows."""
    record = fit["record"]
    old = {name: decode(value, {}) for name, value in record["uncertainty"]["uncertainty"].items()}
    fitted = decode(record["fitted"], {})
    added = {
        "design": _version_1_design(record["design"]["design"]),
        "basis": Basis(),
        "differences": Differences.unknown(len(old["errors"])),
        "sizes": "rows",
        "uncertainty": _version_1_intervals(**old),
        "fitted_statistics": Statistics.even(fitted, 0 * fitted, old["fitted_errors"], old["df"]),
        "sampling": Sampling(),
        "row_weights": None,
    }
    return {"record": record | {name: encode(value, KINDS) for name, value in added.items()}}


def _version_1_design(saved: dict[str, Any]) -> Design:
    """Its calls saw numbers and categories, and nothing was logical."""

    def factor(content: Any) -> Factor:
        fields = {k: decode(v, {}) for k, v in content["factor"].items() if k != "atom"}
        atom = Atom(**{k: decode(v, {}) for k, v in content["factor"]["atom"]["atom"].items()})
        return Factor(atom, Memory(fields.pop("states")), **fields)

    plain = {
        k: decode(saved[k], {}) for k in ("formula", "intercept", "blocks", "levels", "unused")
    }
    lists: Any = {name: [*map(factor, saved[name])] for name in ("offsets", "factors")}
    design = Design(response=factor(saved["response"]), types={}, **lists, **plain)
    for name in (n for f in all_factors(design) if f.atom.code is not None for n in f.atom.names):
        levels = design.levels[name]
        numbered = levels is not None and all(
            np.isfinite(number_of(v)) and not v.isalpha() for v in levels
        )
        kind: Any = "number" if levels is None else "numbered" if numbered else "category"
        design.types[name] = ColumnType(kind, levels or ())
    return with_todays_code(design)


def _version_1_intervals(
    kind: str, variance: float, df: float, errors: Vector, level_variance: float, core: Index,
    covariance: Matrix, spill: float, tails: float, fitted_errors: Vector,
) -> Uncertainty:  # fmt: skip
    """They were symmetric about the fit. Only the slopes of its `core` were correlated, and a
    mean response had a further variance `spill` for each unit of squared length of x."""
    own, offsets = np.nan_to_num(errors) ** 2, np.zeros(1 + len(errors))
    own[core], level = 0, np.nan_to_num(level_variance)
    slopes = Reference(offsets, 1 + core, covariance, np.r_[level, own])
    means = Reference(offsets, 1 + core, covariance, np.r_[level, np.full(len(own), spill)])
    return Uncertainty(kind, "nonrobust", variance, df, df, slopes, means, np.isnan(errors), tails)


#: By version, what turns its `fit` into that of the next.
UPGRADES: dict[int, Callable[[Any], Any]] = {1: _from_version_1}
