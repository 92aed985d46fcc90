"""A log likelihood to second order, and the normal distribution that it gives with a prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.solvers.linear_algebra import inverse


@dataclass(frozen=True)
class Normal:
    """A multivariate normal distribution."""

    mean: Vector
    covariance: Matrix

    def toward(self, other: Normal, share: float) -> Normal:
        """The weighted geometric mean of the two densities, in which the other has this share."""
        mixed = share * self.covariance + (1 - share) * other.covariance
        gain = self.covariance @ inverse(mixed, np.zeros(len(mixed)))
        covariance = gain @ other.covariance
        mean = self.mean + share * gain @ (other.mean - self.mean)
        return Normal(mean, (covariance + covariance.T) / 2)


@dataclass(frozen=True)
class Quadratic:
    """The log likelihood scoreᵀβ − ½ βᵀ information β. The score is its gradient at β = 0."""

    information: Matrix
    score: Vector

    @classmethod
    def zero(cls, width: int) -> Quadratic:
        return cls(np.zeros((width, width)), np.zeros(width))

    def __add__(self, other: Quadratic) -> Quadratic:
        return Quadratic(self.information + other.information, self.score + other.score)

    def __mul__(self, noise: float) -> Quadratic:
        return Quadratic(self.information * noise, self.score * noise)

    def __truediv__(self, noise: float) -> Quadratic:
        return Quadratic(self.information / noise, self.score / noise)

    def with_error(self, covariance: Matrix) -> Quadratic:
        """The likelihood of β, if this is that of β + w, where w ~ N(0, W) is integrated out.

        With A for the information and W the `covariance`, both A and the score are multiplied on
        the left by (I + A W)⁻¹.
        """
        matrix = np.eye(len(covariance)) + self.information @ covariance
        solved = np.linalg.solve(matrix, np.column_stack([self.information, self.score]))
        return Quadratic((solved[:, :-1] + solved[:, :-1].T) / 2, solved[:, -1])

    def leading(self, width: int) -> Quadratic:
        """The likelihood of the first coefficients, with every later one held at 0."""
        return Quadratic(self.information[:width, :width], self.score[:width])

    def posterior(self, ridge: Vector) -> Normal:
        """The posterior under independent normal priors about 0, with these precisions."""
        covariance = inverse(self.information, ridge)
        return Normal(covariance @ self.score, covariance)
