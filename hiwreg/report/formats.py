"""Each version of the saved format, and the way from one version to the next.

A saved object is `{kind: {field: value}}`. The tables here fix the kinds and their fields, so
a class can move or be renamed freely. To change a released version, add a new one with an
upgrade, and keep a file of each among the tests.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from hiwreg.design.atoms import Atom
from hiwreg.design.encoding import Design
from hiwreg.design.factors import Factor
from hiwreg.estimator.basis import Basis
from hiwreg.estimator.fitting import Differences
from hiwreg.estimator.intervals import Uncertainty
from hiwreg.report.codec import Kind, encode
from hiwreg.report.record import Record, SourceRecord

VERSION = 2

KINDS = {
    "record": Kind.of(
        Record,
        """design method preset penalty params target_params borrowed sources index fitted resid
        rsquared means spreads workings working_columns uncertainty cv_error tuning chosen notes
        basis differences sizes""",
    ),
    "source": Kind.of(SourceRecord, "name index weights rows selected observed tau projection"),
    "uncertainty": Kind.of(
        Uncertainty,
        "kind variance df errors level_variance core covariance spill tails fitted_errors",
    ),
    "design": Kind.of(Design, "formula intercept response offsets factors blocks levels unused"),
    "factor": Kind.of(Factor, "atom states levels suffixes contrasts"),
    "atom": Kind.of(Atom, "names code label"),
    "differences": Kind.of(Differences, "target sources errors df"),
    "basis": Kind.of(Basis, "margins products multiples"),
}


def _from_version_1(fit: Any) -> Any:
    """Version 1 fitted the columns as they stood, compared no slopes, and counted rows."""
    record = fit["record"]
    differences = Differences.unknown(len(record["means"]["array"]["values"]))
    added = {"basis": encode(Basis(), KINDS), "differences": encode(differences, KINDS)}
    return {"record": record | added | {"sizes": "rows"}}


#: By version, what turns its `fit` into that of the next.
UPGRADES: dict[int, Callable[[Any], Any]] = {1: _from_version_1}
