"""The grids over which the target's distance c, scale τ and noise σ² are integrated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.hyperparameters import HYPER, MIN_NOISE
from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True)
class Nodes:
    """Values of one parameter, and the logs of their prior probabilities."""

    values: Vector
    log_prior: Vector
    #: The standard deviation about each value, where the parameter is normal there.
    spreads: Vector

    @classmethod
    def fixed(cls, value: float) -> Self:
        return cls(np.array([value]), np.zeros(1), np.array([1e-3 * value]))

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.values[part], self.log_prior[part], self.spreads[part])


def distance_nodes() -> Nodes:
    """The grid of the target's distance c, which is 0 or else log-normal."""
    median, spread = HYPER.distance
    logs = 1.5 * np.arange(-1, 4)
    odds = np.r_[HYPER.no_distance_odds, np.exp(-((logs / spread) ** 2) / 2)]
    return Nodes(np.r_[0, median * np.exp(logs)], np.log(odds / odds.sum()), 0 * odds)


def scale_nodes() -> Nodes:
    """The grid of τ: a node at exactly 1, and overlapping normals about the powers of 2."""
    exact, further = HYPER.scale_odds
    powers = np.arange(-3, 4)
    odds = np.r_[exact, further ** np.abs(powers)]
    return Nodes(np.r_[1, 2.0**powers], np.log(odds / odds.sum()), np.r_[0.03, 2.0**powers / 3])


def noise_nodes(target: Domain, grid: tuple[float, float], prior: tuple[float, float]) -> Nodes:
    """The grid of σ², whose log has a t prior on 3 df. Each pair is a centre and a spread."""
    if target.known_noise:
        return Nodes.fixed(target.known_noise)
    least = max(target.min_noise, MIN_NOISE)
    logs = max(grid[0], np.log(least)) + grid[1] * np.linspace(-4, 4, 11)
    density = (
        2 / (np.pi * np.sqrt(3) * prior[1]) / (1 + ((logs - prior[0]) / prior[1]) ** 2 / 3) ** 2
    )
    return Nodes(np.maximum(np.exp(logs), least), np.log(density * (logs[1] - logs[0])), 0 * logs)
