"""The observed outcomes of some rows, in the user's units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.families.base import Family
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.likelihood.survival_times import SurvivalTimes


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """Each row's response, offset and weight, and how the rows were sampled."""

    family: Family
    y: Vector
    offset: Vector
    #: The part of the offset that is the log of an exposure, and so no prediction.
    exposure: Vector | float = 0.0
    #: The user's weights, times any numbers of trials.
    weights: Vector
    #: For survival times. They carry the same weights.
    times: SurvivalTimes | None = None
    cov_type: str = "nonrobust"
    #: The number of each row's cluster, if the errors are clustered.
    groups: Index | None = None
    #: The number of each row's group, whatever the errors are. Start-stop rows of one are a person.
    people: Index | None = None

    @property
    def has_frequencies(self) -> bool:
        """Whether a row of weight w stands for w independent rows, and is not one sampled row."""
        return self.family.fixed_dispersion and self.cov_type == "nonrobust"

    def sampled(self, cov_type: str, groups: Index | None, dispersion: float = 1.0) -> Self:
        """The outcomes under a fit's kind of errors. Overdispersed trials count by their rows."""
        is_clustered = cov_type in CLUSTERED
        is_robust = is_clustered or (self.family.fixed_dispersion and dispersion > 1)
        if is_robust and not (is_clustered and groups is not None):
            cov_type = "HC1"
        clusters = groups if is_clustered else None
        return replace(self, cov_type=cov_type, groups=clusters, people=groups)

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            self,
            y=self.y[rows],
            offset=self.offset[rows],
            exposure=np.broadcast_to(self.exposure, self.y.shape)[rows],
            weights=self.weights[rows],
            times=None if self.times is None else self.times.take(rows),
            groups=None if self.groups is None else self.groups[rows],
            people=None if self.people is None else self.people[rows],
        )
