"""What a fit remembers of its variables' values, so that it can check new rows without its own."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector, medians
from hiwreg.codes import MOST_CODES
from hiwreg.formula.limits import MIN_SHARED
from hiwreg.frames.summaries import usual_ranges
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.study.checks.comparability import column_codes
from hiwreg.study.checks.outcomes import outcome_columns
from hiwreg.study.sources import Source
from hiwreg.study.target import Target


@dataclass(frozen=True, kw_only=True)
class UsualValues:
    """By variable, in the design's order. No figure rests on under five rows, so all are saved."""

    #: The usual range: five rows of some frame are at or beyond each end, before it is rounded
    #: outward. It is NaN for labels, and if no frame has enough values.
    low: Vector
    high: Vector
    #: The variable is a few whole numbers, and no frame has any beyond that range.
    is_code: Mask
    #: For each column that the response makes an event of: the target's rows by code, roughly.
    outcome_codes: dict[str, dict[int, int]]
    #: The columns among those that also have a rare code, which is left out.
    partly_listed: list[str]
    #: The target's usual follow-up, if it has survival times; and else NaN.
    follow_up: float
    #: For curves: the target's median, or else the middle of the sources' ranges; and the two ends
    #: of the target's usual range and of the sources'. All are rounded to a hundredth or so of the
    #: range, the ends inward. The first is None if the file lacks them.
    typical: Vector | None = None
    ranges: Matrix = field(default_factory=lambda: np.zeros((2, 2, 0)))

    def range_of(self, place: int) -> tuple[float, float]:
        """A variable's usual range in all the frames."""
        low, high = self.ranges[:, :, place].T
        return np.fmin(*low), np.fmax(*high)

    @classmethod
    def of(cls, target: Target, sources: Iterable[Source]) -> Self:
        """Those of all the frames; but a response has its own level and units in each."""
        table, design = target.table, target.design
        ours = np.vstack([target.summary.low, target.summary.high, usual_ranges(table.values)])
        is_own = np.array([name in design.response.atom.names for name in table.places], bool)
        frames = np.array([ours, *(s.ranges for s in sources if s.ranges is not None)])
        frames[1:, :, is_own] = np.nan
        least, low = np.fmin.reduce(frames[:, [0, 2]])
        greatest, high = np.fmax.reduce(frames[:, [1, 3]])
        is_whole = ~(table.values > np.floor(table.values)).any(axis=0)
        is_indicator = is_whole & (least == 0) & (greatest == 1)  # which says nothing of any row
        low, high = np.where(is_indicator, [least, greatest], [low, high])
        is_number = np.array([table.levels[name] is None for name in table.places], bool)
        is_code = (least == low) & (greatest == high) & (low % 1 == 0) & (high - low < MOST_CODES)
        is_code &= is_whole & (low < high)
        low, high = np.where(is_code, [low, high], _rounded_outward(low, high))
        codes = {name: column_codes(table.columns[name]) for name in outcome_columns(design)}
        common = {
            name: {int(code): int(_roughly(n)) for code, n in counts.items() if n >= MIN_SHARED}
            for name, counts in codes.items()
            if counts and counts[min(counts)] >= MIN_SHARED and not (target.y % 1).any()
        }
        theirs = (
            np.fmin.reduce(frames[1:, 2], initial=np.nan),
            np.fmax.reduce(frames[1:, 3], initial=np.nan),
        )
        step = _power_of_ten((high - low) / 50)
        ends = np.array([ours[2:], theirs]) / step * np.array([[1], [-1]])
        middles = medians(frames[1:, 2:].mean(axis=1), np.nan)
        typical = medians(table.values, middles) if len(table.values) >= 2 * MIN_SHARED else middles
        return cls(
            typical=np.where(
                is_number,
                np.where(is_code, typical.round(), (typical / step).round() * step),
                np.nan,
            ),
            ranges=np.where(
                is_number, np.ceil(ends.round(6)) * step * np.array([[1], [-1]]), np.nan
            ),
            low=np.where(is_number, low, np.nan),
            high=np.where(is_number, high, np.nan),
            is_code=is_code & is_number,
            outcome_codes=common,
            partly_listed=[name for name in common if len(common[name]) < len(codes[name])],
            follow_up=np.nan if target.times is None else usual_follow_up(target.times),
        )


def usual_follow_up(times: SurvivalTimes) -> float:
    """The time by which three rows in four have stopped, roughly; or NaN, if they are too few."""
    is_known = len(times.stop) >= 4 * MIN_SHARED
    return _roughly(float(np.quantile(times.stop, 0.75))) if is_known else np.nan


def _rounded_outward(low: Vector, high: Vector) -> Matrix:
    """The ends at multiples of a power of ten, which is from a twentieth to a half of the range."""
    step = _power_of_ten((high - low) / 2)
    return np.array([np.floor(low / step), np.ceil(high / step)]) * step


def _power_of_ten(sizes: Vector) -> Vector:
    """The greatest that is at most each size; or NaN, if that is not above 0."""
    return 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, np.nan)))


def _roughly(number: float) -> float:
    return float(f"{number:.1g}")
