"""Link functions g, which tie a mean μ to the linear predictor η = g(μ); and variance functions.

A family has one of each. They are apart because the two are the same thing only under the
*canonical* link, for which dμ/dη = V(μ).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from hiwreg.arrays import Vector


def constant_variance(mean: Any) -> Any:
    return np.ones_like(mean)


def binomial_variance(mean: Any) -> Any:
    return mean * (1 - mean)


def poisson_variance(mean: Any) -> Any:
    return mean


class Link(ABC):
    """A link function. Calling it gives η = g(μ)."""

    name: str
    #: The variance function V for which this link is canonical, if there is one.
    canonical_for: Callable[[Any], Any] | None = None

    @abstractmethod
    def __call__(self, mean: Any) -> Any: ...

    @abstractmethod
    def inverse(self, eta: Any) -> Any:
        """The mean μ = g⁻¹(η)."""

    @abstractmethod
    def slope(self, eta: Any) -> Any:
        """The derivative dμ/dη."""

    @abstractmethod
    def marginal(self, eta: Vector, variances: Vector | float) -> Vector:
        """g(E g⁻¹(η + z)), the link of the mean over a hidden normal z with these variances."""


class Identity(Link):
    name = "identity"
    canonical_for = staticmethod(constant_variance)

    def __call__(self, mean: Any) -> Any:
        return mean

    def inverse(self, eta: Any) -> Any:
        return eta

    def slope(self, eta: Any) -> Any:
        return np.ones_like(eta)

    def marginal(self, eta: Vector, variances: Vector | float) -> Vector:
        return eta


class Logit(Link):
    name = "logit"
    canonical_for = staticmethod(binomial_variance)

    def __call__(self, mean: Any) -> Any:
        return np.log(mean / (1 - mean))

    def inverse(self, eta: Any) -> Any:
        small = np.exp(-np.abs(eta))
        return np.where(eta > 0, 1, small) / (1 + small)

    def slope(self, eta: Any) -> Any:
        small = np.exp(-np.abs(eta))
        return 1 / (1 + small) * (small / (1 + small))

    def marginal(self, eta: Vector, variances: Vector | float) -> Vector:
        """The log odds of the mean risk, by Gauss–Hermite quadrature."""
        from scipy.special import log_expit, logsumexp

        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        logits = eta[:, None] + np.multiply.outer(np.sqrt(variances), nodes)
        events, others = (logsumexp(log_expit(each), 1, weights) for each in (logits, -logits))
        return np.asarray(events - others)


class Logarithm(Link):
    name = "log"
    canonical_for = staticmethod(poisson_variance)

    def __call__(self, mean: Any) -> Any:
        return np.log(mean)

    def inverse(self, eta: Any) -> Any:
        return np.exp(np.minimum(eta, 230))  # so that its square is finite

    def slope(self, eta: Any) -> Any:
        return self.inverse(eta)

    def marginal(self, eta: Vector, variances: Vector | float) -> Vector:
        return eta + variances / 2
