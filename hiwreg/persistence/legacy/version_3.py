"""Upgrades format version 3 to version 4. The fit keeps every number that it was saved with."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hiwreg.estimator.estimate import Heterogeneity
from hiwreg.persistence.codec import decode, encode


def to_version_4(fit: Any) -> Any:
    """Adds each field that version 3 lacked, as unknown or as unused."""
    record = dict(fit["record"])
    width = len(decode(record["means"], {}))
    unknown = asdict(Heterogeneity.unknown(len(record["sources"]), width))
    record["heterogeneity"] = {"heterogeneity": {k: encode(v, {}) for k, v in unknown.items()}}
    record["unseen"] = encode(np.zeros(width, bool), {})
    record |= dict.fromkeys(("borrows_intercept", "is_own"), False)
    record |= dict.fromkeys(("column_means", "own_figures", "row_information"))
    record["is_plain"] = _is_plain(record)
    record["missing"] = "drop" if record["filling"] is None else "impute"
    if record["rows"] is not None:
        record["rows"] = {"target_rows": record["rows"]["target_rows"] | {"complete": None}}
    worth = {"worth": encode(np.nan, {})}
    record["sources"] = [{"source": each["source"] | worth} for each in record["sources"]]
    record["disclosure"] = {
        "disclosure": record["disclosure"]["disclosure"] | {"rare_in_sources": False}
    }
    if record["filling"] is not None:
        record["filling"] = {"filling": record["filling"]["filling"] | {"stratum_shifts": None}}
    if record["survival"] is not None:
        survival = dict(record["survival"]["survival"])
        for name in ("baseline", "own_baseline"):
            survival[name] = survival[name] and _baseline(survival[name]["baseline"])
        record["survival"] = {"survival": survival | {"target_baseline": None}}
    return {"record": record}


def _baseline(old: dict[str, Any]) -> Any:
    """A version 3 baseline in the form of version 4.

    Its values were all for a linear predictor of 0, and a coarse one had no steps.
    """
    points = len(decode(old["times"], {}))
    added = {"origins": np.zeros(points), "is_step": np.full(points, not old["is_coarse"])}
    return {"baseline": old | {name: encode(value, {}) for name, value in added.items()}}


def _is_plain(record: dict[str, Any]) -> bool:
    """Whether a version 3 fit borrowed, penalised and filled nothing, and was not cross-fitted."""
    lent = (decode(each["source"]["effective"], {}) > 0 for each in record["sources"])
    borrows = decode(record["borrowed_rows"], {}).any() or any(lent)
    cross_fitted = record["preset"] == "paper" and record["method"] in ("hiw", "ahiw")
    filled = record["filling"] is not None and record["filling"]["filling"]["rows"] > 0
    return record["penalty"] == "none" and not (borrows or cross_fitted or filled)
