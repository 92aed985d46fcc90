"""A binary or count response as weighted least squares: its likelihood's quadratic approximation.

A standardised domain is that approximation at no slopes. From it, `linearised` gives the one at
any other slopes, and all that is made for a numeric response can then work on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.problem import Domain, Outcome

#: A step is halved until the deviance curves by at most this multiple of what its approximation
#: does, or is within 1 of it. Under 2, every step then improves the fit, whatever the penalty.
TRUST = 1.5
_LEAST_VARIANCE = 1e-12


def level(outcome: Outcome, eta: Vector) -> float:
    """The intercept at which the fitted total is the observed one, given the rest of η.

    With one outcome only, it is as if half a row had the other.
    """
    family, weights = outcome.family, outcome.weights
    half, total = min(float(weights.min()), 1.0) / 2, float(weights.sum())
    observed = float(weights @ outcome.y) or half
    observed = total - half if observed >= family.max_mean * total else observed
    start = float(family.link(observed / total))
    low, high, found = start - eta.max(), start - eta.min(), start - float(weights @ eta) / total
    for _ in range(200):  # Newton's method on the log of the total, kept inside a bracket
        fitted = max(float(weights @ family.mean(eta + found)), 1e-300)
        if abs(gap := np.log(observed / fitted)) < 1e-13 or high - low < 1e-13:
            break
        low, high = (found, high) if gap > 0 else (low, found)
        found += gap * fitted / max(float(weights @ family.variance(eta + found)), 1e-300)
        found = found if low <= found <= high else (low + high) / 2
    return float(found)


def at_no_slopes(domain: Domain, intercept: bool) -> Domain:
    """Before standardising: the working weights, and the working response about the base rate."""
    outcome = domain.outcome
    assert outcome is not None
    eta = outcome.offset + (level(outcome, outcome.offset) if intercept else 0.0)
    variances = np.maximum(outcome.family.variance(eta), _LEAST_VARIANCE)
    residuals = (outcome.y - outcome.family.mean(eta)) / variances
    return replace(domain, y=residuals, weights=outcome.weights * variances)


def effects(domain: Domain, slopes: Matrix) -> Matrix:
    """What standardised slopes, along the last axis, add to each row's linear predictor."""
    assert domain.outcome is not None
    return slopes @ domain.x.T / domain.constant * domain.outcome.spread


def intercept_at(domain: Domain, slopes: Vector, intercept: bool) -> float:
    """On the scale of the link."""
    outcome = domain.outcome
    assert outcome is not None
    return level(outcome, outcome.offset + effects(domain, slopes)) if intercept else 0.0


def linearised(domain: Domain, slopes: Vector, intercept: bool, centre: bool = True) -> Domain:
    """If it is not centred, its response is measured from the intercept at these slopes."""
    if (outcome := domain.outcome) is None:
        return domain
    added, family = effects(domain, slopes), outcome.family
    eta = outcome.offset + added + intercept_at(domain, slopes, intercept)
    variances = np.maximum(family.variance(eta), _LEAST_VARIANCE)
    residuals = (outcome.y - family.mean(eta)) / variances
    weights = outcome.weights * variances / outcome.unit
    root = np.sqrt(weights)
    return replace(
        domain,
        x=domain.x * (root / domain.constant)[:, None],
        y=(added + residuals) / outcome.spread * root,
        weights=weights,
        outcome=replace(outcome, working=eta + residuals),
    ).centred(intercept and centre)


def step(domain: Domain, slopes: Vector, wanted: Vector, intercept: bool) -> tuple[float, float]:
    """The share of the way to the `wanted` slopes for which the approximation can be trusted.

    Also how far they are: the most that they change a row's η, among rows that carry weight.
    """
    outcome, added, move = domain.outcome, effects(domain, slopes), effects(domain, wanted - slopes)
    assert outcome is not None
    family, start = outcome.family, outcome.offset + added
    eta = start + (level(outcome, start) if intercept else 0.0)
    weights = outcome.weights * np.maximum(family.variance(eta), _LEAST_VARIANCE)
    move -= intercept * np.average(move, weights=weights)
    before = outcome.weights @ family.deviance(outcome.y, eta)
    slope = 2 * outcome.weights @ ((family.mean(eta) - outcome.y) * move)
    share, curvature = 1.0, weights @ move**2
    for _ in range(60):
        after = outcome.weights @ family.deviance(outcome.y, eta + share * move)
        if after - before - share * slope <= TRUST * share**2 * curvature + 1 + 1e-10 * before:
            break
        share /= 2
    return share, float(np.max(np.abs(move) * np.sqrt(weights / weights.max())))


def newton(
    domain: Domain, intercept: bool, slopes: Vector, solve: Callable[[Vector], Vector],
    tolerance: float, most: int,
) -> tuple[Vector, bool]:  # fmt: skip
    """The fixed point of `solve`, which fits the approximation at the slopes that it is given.

    Steps are shortened while they turn back, so that the iteration cannot swing. Also gives
    whether it converged.
    """
    before: Vector = np.zeros(len(domain.y))
    calm = 1.0
    for _ in range(most):
        wanted = solve(slopes)
        share, distance = step(domain, slopes, wanted, intercept)
        if distance < tolerance and share == 1:
            return wanted, True
        move = domain.x @ (wanted - slopes)
        calm = calm / 2 if move @ before < -0.5 * (before @ before) else min(1.5 * calm, 1.0)
        slopes, before = slopes + (wanted - slopes) * min(share, calm), move
    return slopes, False


def losses(domain: Domain, residuals: Vector) -> Vector:
    """Each row's deviance on the standardised scale, from its residual in a linearised domain."""
    if (outcome := domain.outcome) is None:
        return residuals**2
    assert outcome.working is not None
    return outcome.deviances(outcome.working - residuals / domain.constant * outcome.spread)
