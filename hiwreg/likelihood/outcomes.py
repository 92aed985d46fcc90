"""The observed outcomes of some rows, in the user's units."""

from dataclasses import dataclass, replace
from typing import Self

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.families.base import Family
from hiwreg.likelihood.survival_times import SurvivalTimes


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """Each row's response, offset and weight, and how the rows were sampled."""

    family: Family
    y: Vector
    offset: Vector
    #: The user's weights, times any numbers of trials.
    weights: Vector
    #: For survival times. They carry the same weights.
    times: SurvivalTimes | None = None
    cov_type: str = "nonrobust"
    #: The number of each row's cluster, if the errors are clustered.
    groups: Index | None = None

    @property
    def has_frequencies(self) -> bool:
        """Whether a row of weight w stands for w independent rows, and is not one sampled row."""
        return self.family.fixed_dispersion and self.cov_type == "nonrobust"

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            self,
            y=self.y[rows],
            offset=self.offset[rows],
            weights=self.weights[rows],
            times=None if self.times is None else self.times.take(rows),
            groups=None if self.groups is None else self.groups[rows],
        )
