"""What a fit's record keeps of survival times."""

from dataclasses import dataclass

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.survival_times import SurvivalTimes

COARSE = (
    "The baseline hazard was coarsened. It is straight between round times at least five events "
    "apart, so its risks are not quite the original fit's."
)


@dataclass(frozen=True, kw_only=True)
class HazardsTest:
    """R's `cox.zph`: the χ² of each term, and then of all."""

    terms: list[str]
    statistics: Vector
    df: Index


@dataclass(frozen=True, kw_only=True)
class SurvivalRecord:
    #: What is taken from each row's linear predictor, so that the target's have mean 0.
    centre: float
    #: By stratum, the last time at which any target row was seen. A shared file has an earlier
    #: time, or 0 if it has no baseline for that stratum.
    follow_up: dict[int, float]
    baseline: Baseline
    #: At `target_params`, for linear predictors less the same `centre`. None if the file lacks it.
    target_baseline: Baseline | None
    ties: str
    concordance: float
    #: Only the own fit has one, if the target has the rows for it.
    hazards_test: HazardsTest | None
    #: The fitted rows' times; and their design, unless it is large.
    times: SurvivalTimes | None
    x: Matrix | None
