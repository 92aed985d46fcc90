"""Takes out of each column what differs between strata, which the baseline hazards absorb.

`year:strata(sex)` would otherwise be all but a multiple of `sex`, and its spread would depend on
the origin of `year`. No slope changes its meaning.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.own_fit import cluster_totals
from hiwreg.solvers.linear_algebra import RANK_TOLERANCE


@dataclass(frozen=True)
class StratumShifts:
    """Each stratum's means, less those of all the rows."""

    strata: Index
    shifts: Matrix

    @classmethod
    def of(cls, domain: Domain) -> Self | None:
        """The domain's shifts, or None with one stratum. A column constant in each stays."""
        if domain.strata is None or not domain.x.size or not np.ptp(domain.strata):
            return None
        strata, places = np.unique(domain.strata, return_inverse=True)
        weights = domain.all_weights[:, None] * ~np.isnan(domain.x)
        x = np.nan_to_num(domain.x - present_means(domain.x, domain.weights))
        totals = np.maximum(cluster_totals(weights, places), 1e-300)
        shifts = cluster_totals(weights * x, places) / totals
        within = np.abs((x - shifts[places]) * (weights > 0)).max(axis=0)
        return cls(strata, shifts * (within > RANK_TOLERANCE * np.abs(x).max(axis=0)))

    def of_rows(self, strata: Vector | Index) -> Matrix:
        """Each row's shifts, which are 0 for a row in none of these strata."""
        places = np.minimum(np.searchsorted(self.strata, strata), len(self.strata) - 1)
        return self.shifts[places] * (self.strata[places] == strata)[:, None]


def within_strata(domain: Domain) -> Domain:
    """The domain with its columns moved to the same means in every stratum."""
    if (shifts := StratumShifts.of(domain)) is None or domain.strata is None:
        return domain
    return replace(domain, x=domain.x - shifts.of_rows(domain.strata))
