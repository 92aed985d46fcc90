"""Empirical Bayes for a vector of coefficients: the slopes β, or the differences δ.

The prior is a normal, or a mixture of two normals, centred on 0. Which one is learnt from all
the coefficients together. Each then gets the ridge penalty that shrinks it as that prior does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hiwreg.arrays import Matrix, Vector

#: The variances on offer: a spike at next to 0, and this many more in a geometric series.
SLABS = 9
#: The spike's variance, as a share of the narrowest slab's.
SPIKE = 1e-4
#: A mixture's wider part holds this share of the coefficients, or a third, a ninth, … of it.
WIDEST_SHARE = 0.45
#: The least and the most of the way that one round goes toward the penalties that it asks for.
STEPS = 0.1, 0.8


@dataclass(frozen=True)
class PriorGrid:
    """The priors on offer for a standardised problem, and their weights beforehand."""

    #: The narrowest slab, in units of σ² / max(n₀, p); anything less cannot be told from 0.
    narrowest: float
    #: The widest slab, unless a coefficient is clearly larger.
    widest: float
    #: The weight of each single normal. The mixtures together have weight 1.
    single: float
    #: The weight of a mixture with the spike, beside one of two slabs. 0 offers no mixture.
    spiked: float
    #: The spike by itself, which holds every coefficient at 0, has this many times `single`.
    null: float = 1.0


SLOPES = PriorGrid(narrowest=0.25, widest=0.6, single=0.2, spiked=1.5)
RIDGE = replace(SLOPES, spiked=0.0)
#: Sources more often get a few slopes wrong than all by the same amount.
DIFFERENCES = PriorGrid(narrowest=0.06, widest=2.0, single=0.04, spiked=6.0)
#: Events say so little that a fraction of the target's standard error is still a large difference,
#: and that this prior mostly stands as it is. So "no difference" is as likely as all the mixtures.
LINK_DIFFERENCES = replace(DIFFERENCES, narrowest=0.015, null=25.0)


@dataclass(frozen=True)
class Prior:
    family: PriorGrid
    #: Each coefficient's prior variance is divided by its factor. 0 leaves it unpenalised.
    factors: Vector
    #: The number of further coefficients that screening has set to 0.
    screened: int = 0


@dataclass(frozen=True)
class Shrinkage:
    """Each coefficient's estimate z without its own penalty, and what the prior makes of it."""

    estimates: Vector
    precisions: Vector
    #: Coefficients × variances on offer: the variance, and its posterior probability.
    variances: Matrix
    probabilities: Matrix

    @property
    def kept(self) -> Matrix:
        """The share of z that each variance would keep."""
        return self.variances / (self.variances + 1 / self.precisions[:, None])

    @property
    def mean_kept(self) -> Vector:
        """The posterior mean over z."""
        return (self.probabilities * self.kept).sum(axis=1)

    @property
    def prior_variances(self) -> Vector:
        """The posterior mean of each coefficient's prior variance."""
        return (self.probabilities * self.variances).sum(axis=1)

    @property
    def ridge(self) -> Vector:
        """The penalty that gives the posterior mean."""
        share = self.probabilities / (self.variances + 1 / self.precisions[:, None])
        return share.sum(axis=1) / (share * self.variances).sum(axis=1)

    @property
    def local_ridge(self) -> Vector:
        """The penalty under which the mean would follow a change in z as the posterior's does."""
        mean = self.mean_kept
        spread = (self.probabilities * (self.kept - mean[:, None]) ** 2).sum(axis=1)
        slope = mean + spread * self.estimates**2 * self.precisions
        return np.clip(self.precisions * (1 / slope - 1), 0, self.ridge)


@dataclass(frozen=True)
class Penalties:
    """The ridge penalties κ or γ, on their way to those that the learnt prior asks for."""

    prior: Prior
    ridge: Vector
    shrinkage: Shrinkage | None = None
    #: By how much each coefficient's share of its z was wrong, and the step that was then taken.
    error: Vector | None = None
    step: float = STEPS[1]

    @property
    def imbalance(self) -> float:
        """The furthest that a coefficient was from its posterior mean, in standard errors."""
        if self.shrinkage is None or self.error is None:
            return np.inf
        scores = self.shrinkage.estimates * np.sqrt(self.shrinkage.precisions)
        return float(np.abs(self.error * scores).max())

    def updated(self, means: Vector, variances: Vector, unit: float) -> Penalties:
        """One round, given the posterior under the present penalties. `unit` is σ² / max(n₀, p)."""
        precisions = np.maximum(1 / variances - self.ridge, 1e-8 * self.ridge)
        shrinkage = _shrinkage(means / variances / precisions, precisions, self.prior, unit)
        error = shrinkage.mean_kept - precisions / (precisions + self.ridge)
        step = STEPS[1] if self.error is None else aitken_step(self.step, self.error, error)
        ridge = self.ridge ** (1 - step) * shrinkage.ridge**step
        return Penalties(self.prior, ridge, shrinkage, error, step)


def aitken_step(step: float, before: Vector, now: Vector) -> float:
    """The step that would have cancelled the last error. It damps an iteration that overshoots."""
    change = now - before
    if (gain := -float(before @ change)) <= 0:
        return STEPS[1]
    return float(np.clip(step * gain / (change @ change), *STEPS))


def _shrinkage(estimates: Vector, precisions: Vector, prior: Prior, unit: float) -> Shrinkage:
    """Weigh the priors by how well they explain all the estimates, and average over them."""
    held, family = prior.factors > 0, prior.family
    clear = (prior.factors * (estimates**2 - 9 / precisions)).max()
    slabs = np.geomspace(family.narrowest * unit, max(family.widest, clear), SLABS)
    variances = np.r_[SPIKE * slabs[0], slabs] / np.where(held, prior.factors, 1.0)[:, None]
    variances[~held] = 1e8 * slabs[-1]
    totals = variances + 1 / precisions[:, None]
    log_densities = -0.5 * (estimates[:, None] ** 2 / totals + np.log(totals))
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True)) + 1e-300

    mixtures, log_weights = _mixtures(family, int(held.sum()), prior.screened)
    marginals = densities @ mixtures.T
    log_posterior = log_weights + np.log(marginals).sum(axis=0)
    posterior = np.exp(log_posterior - log_posterior.max())
    probabilities = densities * (posterior / posterior.sum() / marginals @ mixtures)
    return Shrinkage(estimates, precisions, variances, probabilities)


@lru_cache(maxsize=64)
def _mixtures(family: PriorGrid, count: int, screened: int) -> tuple[Matrix, Vector]:
    """Each prior's shares of the variances on offer, and its log weight beforehand."""
    single = np.eye(SLABS + 1)
    shares = WIDEST_SHARE / 3.0 ** np.arange(12)
    pairs = [
        (narrow, wide, share)
        for narrow in range(SLABS + 1)
        for wide in range(narrow + 2, SLABS + 1)
        for share in shares[shares * (count + screened) >= 0.7]  # about one coefficient, at least
        if family.spiked
    ]
    mixtures = np.vstack([single, *((1 - s) * single[i] + s * single[j] for i, j, s in pairs)])
    weights = np.array([1.0 if narrow else family.spiked for narrow, _, _ in pairs])
    log_weights = np.log(np.r_[np.full(SLABS + 1, family.single), weights / weights.sum()])
    log_weights[0] += np.log(family.null)
    if screened and family.spiked:
        log_weights += screened * np.log(np.maximum(mixtures[:, 0], 1e-300))
    return mixtures, log_weights
