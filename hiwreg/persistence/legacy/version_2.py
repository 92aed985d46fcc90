"""Upgrades format version 2 to version 3. The fit keeps every number that it was saved with."""

from typing import Any

import numpy as np

from hiwreg.families import FAMILIES
from hiwreg.families.base import ExponentialFamily
from hiwreg.persistence.codec import decode, encode


def to_version_3(fit: Any) -> Any:
    """A version 2 fit in the form of version 3.

    It had one kind of inference, whose residual variance also stood for the fit's.
    """
    record = dict(fit["record"])
    uncertainty = record.pop("uncertainty")
    figures = uncertainty["uncertainty"]
    of_rows = None
    if record["rows"] is not None:
        rows = dict(record["rows"]["target_rows"])
        of_rows = rows.pop("statistics")
        record["rows"] = {"target_rows": rows | {"linear": of_rows["statistics"]["estimates"]}}
    inference = {
        "uncertainty": uncertainty,
        "of_rows": of_rows,
        "of_coefficients": record.pop("statistics"),
        "has_covariances": record.pop("has_covariances"),
    }
    kind = "borrowed" if figures["kind"] == "borrowed" else "safe"
    means, spreads = (decode(record[name], {}) for name in ("means", "spreads"))
    record |= {
        "fitted_version": 2,
        "borrowed_rows": record["borrowed"],
        "residual_df": figures["df_resid"],
        "residual_sd": encode(np.sqrt(decode(figures["variance"], {})), {}),
        "binary": encode(np.isclose(spreads**2, means * (1 - means), 1e-9, 0), {}),
        "firth": False,
        "filling": None,
        "survival": None,
        "design": {"design": record["design"]["design"] | {"strata": []}},
        "log_likelihood": encode(_log_likelihood(record), {}),
        "cv_takes_long": False,
        "inference": kind,
        "safe": None,
        "borrowed": None,
    }
    return {"record": record | {kind: {"inference": inference}}}


def _log_likelihood(record: dict[str, Any]) -> float:
    """A version 2 fit's log likelihood, or NaN if it was saved without its rows."""
    family = FAMILIES[record["design"]["design"]["family"]]
    if record["rows"] is None or not isinstance(family, ExponentialFamily):
        return np.nan
    rows = record["rows"]["target_rows"]
    names = ("fitted", "resid", "linear", "weights")
    fitted, resid, eta, weights = (decode(rows[name], {}) for name in names)
    with np.errstate(all="ignore"):  # the values have yet to be checked
        weights = np.ones(len(eta)) if weights is None else weights
        return family.log_likelihood(fitted + resid, eta, weights)
