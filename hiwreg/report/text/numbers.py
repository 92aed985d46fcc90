"""How numbers are written in a report."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.control import is_whole_number
from hiwreg.errors import HIWError

Format = Callable[[float], str]

#: Outside these sizes a number gets an exponent. Within them it has at most this many decimals.
_SMALL = 1e-3
_LARGE = 1e6
_DECIMALS = 5
MAX_DIGITS = 10


def _magnitude(size: float) -> int:
    return math.floor(math.log10(float(f"{size:.3e}")))


def number(value: float) -> str:
    """A number with at least three significant digits in at most ten characters, at any size."""
    if value == 0:
        return "0"
    if not _SMALL <= float(f"{abs(value):.3e}") < _LARGE:
        return f"{value:.2e}"
    return f"{value:.{min(_DECIMALS, max(0, 3 - _magnitude(abs(value))))}f}"


def count(value: float) -> str:
    return f"{value:.0f}" if value < 1e7 else f"{value:.1e}"


def share(value: float) -> str:
    return f"{value:.3f}"


def fixed(digits: Any) -> Format:
    """The format with this many decimals. Only an exact 0 has none."""
    if not is_whole_number(digits) or not 0 <= digits <= MAX_DIGITS:
        raise HIWError(f"digits must be a whole number from 0 to {MAX_DIGITS}, not {digits!r}.")

    def written(value: float) -> str:
        return f"{value:.{digits}{'f' if abs(value) < 1e15 else 'e'}}" if value else "0"

    return written


def shared(sizes: Vector) -> Format:
    """The format with enough decimals for three significant digits at each of these sizes.

    A number gets fewer if it would have over seven digits, and an exponent if it is out of reach.
    """
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    needed = 2 - _magnitude(sizes.min(initial=100.0))

    def written(value: float) -> str:
        size = abs(value)
        if size == 0 or size >= _LARGE or (size < _SMALL and needed > _DECIMALS):
            return number(value)
        return f"{value:.{min(needed, _DECIMALS, 6 - _magnitude(size))}f}"

    return written
