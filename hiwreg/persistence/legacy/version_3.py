"""Upgrades format version 3 to version 4. The fit keeps every number that it was saved with."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hiwreg.estimator.problem import Heterogeneity
from hiwreg.persistence.codec import decode, encode


def to_version_4(fit: Any) -> Any:
    """Its model had no worth of a source and no heterogeneity, and it borrowed no unseen column."""
    record = dict(fit["record"])
    width = len(decode(record["means"], {}))
    unknown = asdict(Heterogeneity.unknown(len(record["sources"]), width))
    record["heterogeneity"] = {"heterogeneity": {k: encode(v, {}) for k, v in unknown.items()}}
    record["unseen"] = encode(np.zeros(width, bool), {})
    record["borrows_intercept"] = False
    worth = {"worth": encode(np.nan, {})}
    record["sources"] = [{"source": each["source"] | worth} for each in record["sources"]]
    return {"record": record}
