"""Newton's method on a domain's likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Quadratic

#: Newton's method has converged exactly once it moves no linear predictor by this much.
EXACT = 1e-9


def newton(
    domain: Domain,
    solve: Callable[[Vector], Vector],
    start: Vector,
    tolerance: float,
    max_steps: int,
) -> tuple[Vector, bool]:
    """Newton's method from `start`. Returns the slopes, and whether they converged.

    `solve` takes some slopes, and returns the fit to the quadratic approximation at them. A step is
    shortened where that approximation fails, and while the steps alternate in direction.
    """
    slopes = start
    last_move: Vector = np.zeros(len(domain.y))
    damping = 1.0
    for _ in range(max_steps):
        wanted = solve(slopes)
        share, distance = domain.trusted_step(slopes, wanted)
        if distance < tolerance and share == 1:
            return wanted, True
        move = domain.x @ (wanted - slopes)
        turns_back = move @ last_move < -0.5 * (last_move @ last_move)
        damping = damping / 2 if turns_back else min(1.5 * damping, 1.0)
        slopes = slopes + (wanted - slopes) * min(share, damping)
        last_move = move
    return slopes, False


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """A domain's log likelihood to second order, about a point that moves toward the fit."""

    domain: Domain
    point: Vector
    #: The approximation there, and its cross-products.
    rows: Domain
    quadratic: Quadratic
    #: The last step was cut short of the fit.
    lagging: bool

    @classmethod
    def at(cls, domain: Domain, point: Vector, lagging: bool = False) -> Self:
        rows = domain.linearised(point)
        return cls(
            domain=domain, point=point, rows=rows, quadratic=rows.quadratic(), lagging=lagging
        )

    @property
    def df(self) -> int:
        """The domain's degrees of freedom before any slope is fitted."""
        return max(len(self.rows.y) - self.rows.intercept_df, 1)

    @property
    def has_residuals(self) -> bool:
        """Whether the rows say anything of the noise. A placeholder's do not."""
        return len(self.rows.y) > self.rows.intercept_df

    def toward(self, slopes: Vector, max_share: float = 1.0) -> Self:
        """The expansion about a point nearer to these slopes, by at most this share of the way."""
        if self.domain.is_quadratic:
            return self
        share, _ = self.domain.trusted_step(self.point, slopes)
        point = self.point + min(share, max_share) * (slopes - self.point)
        return self.at(self.domain, point, lagging=share < max_share)
