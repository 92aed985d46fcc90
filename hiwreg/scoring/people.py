"""Start-stop rows as people, for the scores by a time, which need one outcome for each."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.errors import HIWError
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes

#: If over this share of the rows start just as another stops, some may continue a person's.
_CONTINUED = 0.02


@dataclass(frozen=True)
class People:
    """Each person's first row, and their follow-up from there to their first event or gap.

    A risk is predicted from the first row. Later covariates show that the person lived so long.
    """

    first_rows: Index
    outcomes: Outcomes
    #: Each row's person, as a place among those.
    of_rows: Index

    @classmethod
    def of(cls, rows: Outcomes, whose: str) -> Self:
        """The people behind these rows: the groups, if no group is at risk twice at one time."""
        times, every = rows.times, np.arange(len(rows.y))
        assert times is not None
        if not np.isfinite(times.start).any():
            return cls(every, rows, every)
        if rows.people is not None:
            order = np.lexsort((times.start, rows.people))
            is_first = np.diff(rows.people[order], prepend=-1) != 0
            pauses = times.start[order] - np.roll(times.stop[order], 1)
            if (pauses[~is_first] >= 0).all():
                return cls._joined(rows, times, order, is_first, pauses)
        _refuse_continued(times, rows.people, whose)
        return cls(every, rows, every)

    @classmethod
    def _joined(
        cls, rows: Outcomes, times: SurvivalTimes, order: Index, is_first: Mask, pauses: Vector
    ) -> Self:
        """The people of rows that this `order` puts by person and time."""
        ends = np.r_[(is_first | (pauses > 0))[1:], True] | (times.event[order] > 0)
        stops = np.flatnonzero(ends)
        first = order[is_first]
        last = order[stops[np.searchsorted(stops, np.flatnonzero(is_first))]]
        whole = replace(times.take(first), stop=times.stop[last], event=times.event[last])
        of_rows = (np.cumsum(is_first) - 1)[np.argsort(order)]
        return cls(first, replace(rows.take(first), y=whole.event, times=whole), of_rows)

    @property
    def times(self) -> SurvivalTimes:
        assert self.outcomes.times is not None
        return self.outcomes.times

    def changes(self, eta: Vector) -> bool:
        """Whether anyone's linear predictor differs between their rows."""
        return not np.allclose(eta, eta[self.first_rows][self.of_rows])


def _refuse_continued(times: SurvivalTimes, groups: Index | None, whose: str) -> None:
    """Refuse rows that may be parts of one person's follow-up, and not people who entered late."""
    within = np.zeros(len(times.stop), int) if groups is None else groups
    starts, stops = (within + 1j * np.maximum(each, -1) for each in (times.start, times.stop))
    if (count := int(np.isin(starts, stops).sum())) > _CONTINUED * len(starts):
        raise HIWError(
            f"{whose}: {count:,} rows start just as another stops, so rows cannot be told from "
            "people, and a risk by a time is a person's. Fit with groups= naming a column that has "
            "one value for each person."
        )
