"""What the likelihoods share that are fitted by iteratively reweighted least squares.

At a linear predictor η, a row with the score u and the information w on η has the working response
η + u / w, with the weight w. Least squares on those is one step of Newton's method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Vector
from hiwreg.likelihood.domain import Domain

#: A step is halved until the deviance curves by at most this multiple of what its approximation
#: does, or is within 1 of it. Under 2, every step then improves the fit, whatever the penalty.
_TRUST = 1.5
MIN_VARIANCE = 1e-12


@dataclass(frozen=True, kw_only=True)
class LinearisedDomain(Domain):
    """A domain whose rows are working responses and weights, at some slopes."""

    offset: Vector
    #: The working response on the link's own scale, where it was last linearised.
    working_response: Vector | None = None

    is_quadratic = False

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            super().take(rows),
            offset=self.offset[rows],
            working_response=None if self.working_response is None else self.working_response[rows],
        )

    def shifted(self, amounts: Vector) -> Self:
        return replace(super().shifted(amounts), offset=self.offset + amounts * self.spread)

    @property
    def min_noise(self) -> float:
        return 1 / (self.weight_unit * self.spread**2)

    def _effects(self, slopes: Vector) -> Vector:
        """What standardised slopes add to each row's η."""
        return slopes @ self.x.T / self.constant * self.spread

    def _predictor(self, residuals: Vector) -> Vector:
        """The η at which the rows have these residuals in this approximation."""
        assert self.working_response is not None
        return self.working_response - residuals / self.constant * self.spread

    def _rows_at(self, eta: Vector, effects: Vector, residuals: Vector, weights: Vector) -> Self:
        """The working rows at this η, of which the slopes make up these effects."""
        root = np.sqrt(weights / self.weight_unit)
        return replace(
            self,
            x=self.x * (root / self.constant)[:, None],
            y=(effects + residuals) / self.spread * root,
            weights=weights / self.weight_unit,
            working_response=eta + residuals,
        )


def trusted_share(deviance: Callable[[float], float], gradient: float, curvature: float) -> float:
    """The share of a step within which the quadratic approximation of the deviance holds.

    `deviance` gives the true one at any share. The approximation is gradient · share + curvature ·
    share².
    """
    before = deviance(0.0)
    share = 1.0
    for _ in range(60):
        allowed = _TRUST * share**2 * curvature + 1 + 1e-10 * before
        if deviance(share) - before - share * gradient <= allowed:
            break
        share /= 2
    return share


def largest_move(move: Vector, weights: Vector) -> float:
    """The largest move in any row's η, where a row of little weight counts for less."""
    return float(np.max(np.abs(move) * np.sqrt(weights / weights.max())))
