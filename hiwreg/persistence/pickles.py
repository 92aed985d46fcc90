"""Opens the objects, other than fits, that earlier releases pickled. A fit goes by its format."""

import sys
from types import ModuleType
from typing import Any

from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.published.given import Published
from hiwreg.report.comparison import Comparison
from hiwreg.report.document import Summary
from hiwreg.report.survival.curves import CurvePrediction

#: The attributes that some release's pickles lack, with the values that they had then.
_LACKING: dict[Any, dict[str, Any]] = {
    Comparison: {"_measure": "mse", "_others": {}, "_horizons": ()},
    CurvePrediction: {"_conf_type": "log"},
    Published: {"_details": {}},
    Summary: {},
    WaldStatistics: {},
}
_OLD_COX_SCORES = (
    "deviance is that of the held-out rows' partial likelihood, for each row. brier is the squared "
    "error of the risks at the median time of the target's events."
)


def register(results: ModuleType) -> None:
    """Install the migrations. `pickle` imports hiwreg first, and then finds these modules."""
    sys.modules["hiwreg.report.results"] = results
    statistics = ModuleType("statistics")
    vars(statistics).update(Statistics=WaldStatistics, UnequalTailStatistics=WaldStatistics)
    sys.modules["hiwreg.estimator.inference.statistics"] = statistics
    sys.modules["hiwreg.persistence.legacy.unequal_tails"] = statistics
    for cls in _LACKING:
        cls.__setstate__ = _restore


def _restore(self: Any, state: dict[str, Any]) -> None:
    """Give an object the attributes of today's class, from those that were pickled."""
    if "offsets" in state:  # its errors are those of the target's own estimates
        own = state["estimates"] + state["offsets"]
        state = {"estimates": own, "errors": state["errors"], "df": state["df"]}
    if "concordance" in state.get("_others", ()) and "_horizons" not in state:
        state = state | {"_notes": [_OLD_COX_SCORES, *state["_notes"]]}
    if isinstance(self, Summary):
        state = state | {"_csv_notes": state.get("_csv_notes") or state["_notes"]}
    vars(self).update(_LACKING.get(type(self), {}) | state)
