"""Reads a fit of format version 1 to 4, with every number that it was saved with.

Each step gives the fields of the next version, as a dict. `blocks` makes a record of the last.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hiwreg.estimator.estimate import Heterogeneity
from hiwreg.formula.atoms import Atom
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.likelihood.baseline import Baseline
from hiwreg.persistence.codec import decode
from hiwreg.persistence.legacy.blocks import Fields, in_blocks
from hiwreg.persistence.legacy.version_1 import as_version_2
from hiwreg.persistence.legacy.version_1_calls import Version1Factor
from hiwreg.persistence.schema import KINDS
from hiwreg.report.record import Filling, Record, SourceRecord

#: The kinds that are gone, or that have been rearranged.
_AS_DICTS = """record target_rows complete_rows own_figures inference survival disclosure
    uncertainty joint reference guide wald statistics"""


def _baseline(**saved: Any) -> Baseline:
    """Version 3's values were all for a linear predictor of 0, and a coarse one had no steps."""
    points = len(saved["times"])
    added: Fields = {
        "origins": np.zeros(points),
        "is_step": np.full(points, not saved["is_coarse"]),
    }
    return Baseline(**added | saved)


_KINDS: dict[str, Any] = KINDS | {
    **dict.fromkeys(_AS_DICTS.split(), dict),
    "atom": lambda old, **saved: (Version1Factor if old else Factor, Atom(**saved)),
    "factor": lambda atom, **saved: atom[0](atom[1], **saved),
    "design": lambda family, **saved: Design(family_name=family, **{"strata": []} | saved),
    "source": partial(SourceRecord, worth=np.nan),
    "filling": partial(Filling, stratum_shifts=None),
    "baseline": _baseline,
}


def old_record(fit: Any, version: int) -> Record:
    """Today's record of a fit that was saved in an earlier format."""
    old = as_version_2(fit) if version == 1 else decode(fit, _KINDS)
    old = _as_version_3(old) if version <= 2 else old
    record = in_blocks(_as_version_4(old) if version <= 3 else old)
    return replace(record, worth_meaning="the rows that it adds to N_j, averaged over the slopes")


def _as_version_3(old: Fields) -> Fields:
    """Version 2 had one kind of inference, whose residual variance also stood for the fit's."""
    uncertainty, means, log_likelihood = old["uncertainty"], old["means"], np.nan
    if rows := old["rows"]:
        linear = rows["linear"] = rows["statistics"]["estimates"]
        weights = np.ones(len(linear)) if rows["weights"] is None else rows["weights"]
        y = rows["fitted"] + rows["resid"]
        log_likelihood = old["design"].family.log_likelihood(y, linear, weights)
    inference = old | {"of_rows": rows and rows["statistics"], "of_coefficients": old["statistics"]}
    return old | {
        **dict.fromkeys(("safe", "borrowed", "filling", "survival")),
        **dict.fromkeys(("firth", "cv_takes_long"), False),
        "borrowed" if uncertainty["kind"] == "borrowed" else "safe": inference,
        "fitted_version": 2,
        "borrowed_rows": old["borrowed"],
        "residual_df": uncertainty["df_resid"],
        "residual_sd": float(np.sqrt(uncertainty["variance"])),
        "binary": np.isclose(old["spreads"] ** 2, means * (1 - means), 1e-9, 0),
        "log_likelihood": float(log_likelihood),
    }


def _as_version_4(old: Fields) -> Fields:
    """What version 3 lacked is unknown, or was not used."""
    width, filling = len(old["means"]), old["filling"]
    borrows = old["borrowed_rows"].any() or any(source.effective > 0 for source in old["sources"])
    cross_fitted = old["preset"] == "paper" and old["method"] in ("hiw", "ahiw")
    is_changed = borrows or cross_fitted or (filling and filling.rows)
    return old | {
        **dict.fromkeys(("column_means", "own_figures", "row_information")),
        **dict.fromkeys(("borrows_intercept", "is_own"), False),
        "heterogeneity": Heterogeneity.unknown(len(old["sources"]), width),
        "unseen": np.zeros(width, bool),
        "is_plain": old["penalty"] == "none" and not is_changed,
        "missing": "impute" if filling else "drop",
        "rows": old["rows"] and old["rows"] | {"complete": None},
        "disclosure": old["disclosure"] | {"rare_in_sources": False},
        "survival": old["survival"] and old["survival"] | {"target_baseline": None},
    }
