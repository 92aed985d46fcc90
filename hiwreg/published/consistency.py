"""Sets a table's redundant columns beside each other, allowing for their rounding.

A standard error, a pair of limits, a statistic and a p-value each give a range for a row's error.
How well those overlap tells ratios from their logarithms, and shows a column that was misread.
"""

from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector

#: The least and the most that each row's value can be.
Range = tuple[Vector, Vector]
#: No row counts for more than this distance, on the log scale.
_FAR = 3.0


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """One way to take a table's columns."""

    ratios: bool
    #: The errors are those of the ratios themselves, by the delta method.
    delta: bool = False
    #: The statistics are χ².
    squared: bool = False


@dataclass(frozen=True, kw_only=True)
class Quantiles:
    """Tests and limits may be from the normal distribution, or from a t on as few as `df`."""

    level: float
    df: float


def rounding(values: Vector) -> Vector:
    """Half a unit in each value's last digit, and a little for arithmetic in single precision."""
    places = np.array([_digits(value)[0] for value in values.tolist()], float)
    return 0.5 * 10.0**places + 1e-6 * np.abs(values)


def _digits(value: float) -> tuple[int, int]:
    """The place of the last digit, and the number of significant ones."""
    if not np.isfinite(value):
        return 0, 0
    _, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
    return min(int(exponent), 0), len(digits) + max(int(exponent), 0)


def ranges(table: pd.DataFrame) -> dict[str, Range]:
    """A row's estimate and limits are printed alike, which restores any zeros that they lost."""
    slack = {role: rounding(table[role].to_numpy()) for role in table}
    alike = ["estimate", "lower", "upper"]
    values = table[alike].to_numpy()
    finest = np.fmin.reduce([slack[role] for role in alike])
    digits = np.array([max(_digits(value)[1] for value in row) for row in values.tolist()], int)
    for role, column in zip(alike, values.T, strict=True):
        with np.errstate(all="ignore"):
            by_digits = 0.5 * 10 ** (np.floor(np.log10(np.abs(column))) + 1 - digits)
        slack[role] = np.fmin(slack[role], np.fmax(finest, by_digits) + 1e-6 * np.abs(column))
    with np.errstate(invalid="ignore"):
        return {r: (table[r].to_numpy() - slack[r], table[r].to_numpy() + slack[r]) for r in table}


def error_ranges(
    given: dict[str, Range], taken: Interpretation, law: Quantiles
) -> dict[str, Range]:
    """The ranges of the errors on the link's scale, by the column that implies each; or NaN."""
    from scipy.special import ndtri, stdtrit

    estimate, lower, upper = (
        _linked(given[role], taken) for role in ("estimate", "lower", "upper")
    )
    size = _size(estimate)
    statistic = _size(given["statistic"])
    if taken.squared:
        statistic = np.sqrt(statistic[0]), np.sqrt(statistic[1])
    least, most = (np.clip(p, 0, 1) for p in given["p-value"])
    # A large p-value says little, and exact and Wald tests differ most there.
    telling = np.where((least > 0) & (most < 0.9), 1, np.nan)
    by_p = -ndtri(most / 2) * telling, -stdtrit(law.df, least / 2) * telling
    tail = (1 + law.level) / 2
    width = upper[0] - lower[1], upper[1] - lower[0]
    return {
        "error": _over(given["error"], given["estimate"]) if taken.delta else given["error"],
        "limits": (width[0] / 2 / stdtrit(law.df, tail), width[1] / 2 / ndtri(tail)),
        "statistic": _over(size, statistic),
        "p-value": _over(size, by_p),
    }


def misfits(given: dict[str, Range], taken: Interpretation, law: Quantiles) -> pd.DataFrame:
    """How far each pair of columns is apart beyond rounding, by row and on the log scale.

    "symmetry" is how lopsided the limits are, as a share of their width.
    """
    with np.errstate(all="ignore"):
        errors = error_ranges(given, taken, law)
        table = {
            f"{first} and {second}": _distance(errors[first], errors[second])
            for first, second in combinations(errors, 2)
        }
        estimate, lower, upper = (_linked(given[r], taken) for r in ("estimate", "lower", "upper"))
        least, most = (lower[k] + upper[k] - 2 * estimate[1 - k] for k in (0, 1))
        table["symmetry"] = np.maximum(np.maximum(least, -most), 0) / (upper[1] - lower[0])
    return pd.DataFrame(table)


def total_misfit(given: dict[str, Range], taken: Interpretation, law: Quantiles) -> float:
    table = misfits(given, taken, law).to_numpy()
    return float(np.nansum(table) / max(len(table), 1))


def _linked(values: Range, taken: Interpretation) -> Range:
    if not taken.ratios:
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.maximum(values[0], 0)), np.log(np.maximum(values[1], 0))


def _size(values: Range) -> Range:
    low, high = values
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _over(first: Range, second: Range) -> Range:
    with np.errstate(divide="ignore", invalid="ignore"):
        return first[0] / second[1], first[1] / np.maximum(second[0], 0)


def _distance(first: Range, second: Range) -> Vector:
    apart = np.maximum(first[0] / second[1], second[0] / first[1])
    return np.log(np.clip(apart, 1, np.exp(_FAR)))
