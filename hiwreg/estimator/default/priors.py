"""Empirical Bayes for a vector of coefficients: the sources' common slopes, or the target's.

Without its own prior, coefficient j would have an estimate z_j with a precision h_j. The prior is a
normal or a mixture of two, centred on 0, with variances v from a grid. All such priors are
averaged, each by how well it explains all the z_j. That gives the posterior mean

    m_j = z_j Σ_v P(v | z) · v / (v + 1 / h_j).

A smooth term's bends share one variance v ω_j, which is 0 or else from a grid of their own.

The next round of the fit uses the ridge penalty with the same effect, κ_j = h_j (z_j / m_j − 1).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import LIMITS, PriorGrid
from hiwreg.likelihood.bends import Bends

#: Nine slabs in a geometric series are near enough to a continuum, and the spike's variance, as a
#: share of the narrowest slab's, is near enough to 0.
_SLABS = 9
_SPIKE = 1e-4
_STEPS = np.linspace(0, 1, _SLABS)


@dataclass(frozen=True)
class Prior:
    """The priors that are averaged over, and each coefficient's penalty factor."""

    grid: PriorGrid
    #: Each coefficient's prior variance is divided by its factor. 0 leaves it unpenalised.
    factors: Vector
    #: The number of further coefficients that screening has set to 0.
    screened: int = 0
    bends: Bends = field(default_factory=Bends)

    @property
    def lines(self) -> int:
        """The number of coefficients that are no bends, among which a variance is shared out."""
        return self.bends.lines(len(self.factors))

    @property
    def sizes(self) -> Vector:
        return self.bends.sizes(len(self.factors))


@dataclass(frozen=True)
class Shrinkage:
    """Each coefficient's unpenalised estimate z and precision h, and its posterior."""

    estimates: Vector
    precisions: Vector
    #: Coefficients × variances on offer: the variance, and its posterior probability.
    variances: Matrix
    probabilities: Matrix
    #: The log density of all the estimates under the prior, but for a constant.
    log_evidence: float

    def log_ratio(self, ridge: Vector) -> float:
        """The log marginal likelihood under the mixture prior, minus that under these ridges."""
        totals = 1 / ridge + 1 / self.precisions
        return self.log_evidence + float(np.sum(self.estimates**2 / totals + np.log(totals))) / 2

    @property
    def posterior_variances(self) -> Vector:
        """Each coefficient's posterior variance, under the prior itself."""
        mean = self.mean_kept
        spread = (self.probabilities * (self.kept - mean[:, None]) ** 2).sum(axis=1)
        return mean / self.precisions + spread * self.estimates**2

    @cached_property
    def kept(self) -> Matrix:
        """Coefficients × variances: the shrinkage factor v / (v + 1 / h) under each variance v."""
        return self.variances / (self.variances + 1 / self.precisions[:, None])

    @property
    def mean_kept(self) -> Vector:
        """Each coefficient's posterior mean, as a share of its estimate z."""
        return (self.probabilities * self.kept).sum(axis=1)

    @property
    def prior_variances(self) -> Vector:
        """The posterior mean of each coefficient's prior variance."""
        return (self.probabilities * self.variances).sum(axis=1)

    @property
    def ridge(self) -> Vector:
        """The ridge penalty κ under which each coefficient would have its posterior mean."""
        share = self.probabilities / (self.variances + 1 / self.precisions[:, None])
        return share.sum(axis=1) / (share * self.variances).sum(axis=1)

    @property
    def local_ridge(self) -> Vector:
        """The ridge penalty under which each coefficient would have its posterior variance.

        That variance times h is also the derivative of the posterior mean in z, as a leverage
        needs.
        """
        return np.clip(1 / self.posterior_variances - self.precisions, 0, self.ridge)


@dataclass(frozen=True)
class Penalties:
    """The ridge penalties κ after some rounds, with the state of their damped iteration."""

    prior: Prior
    ridge: Vector
    shrinkage: Shrinkage | None = None
    #: By how much each coefficient's share of its z was wrong, and the step that was then taken.
    error: Vector | None = None
    step: float = LIMITS.steps[1]

    @property
    def learnt(self) -> Shrinkage:
        """The coefficients' posterior under the mixture prior, from the last round."""
        assert self.shrinkage is not None
        return self.shrinkage

    @property
    def for_variances(self) -> Vector:
        """The penalties that give each coefficient its posterior variance, and not its mean."""
        if self.shrinkage is None:
            return self.ridge
        return np.maximum(self.shrinkage.local_ridge, 1e-3 * self.ridge)

    @property
    def imbalance(self) -> float:
        """The largest gap, in standard errors, between a ridge estimate and its posterior mean."""
        if self.shrinkage is None or self.error is None:
            return np.inf
        scores = self.shrinkage.estimates * np.sqrt(self.shrinkage.precisions)
        return float(np.abs(self.error * scores).max())

    def updated(self, means: Vector, variances: Vector, unit: float) -> Self:
        """The penalties after one round, given the posterior. `unit` is σ² / max(n₀, p)."""
        estimates, precisions = unpenalised(means, variances, self.ridge)
        shrinkage = _shrinkage(estimates, precisions, self.prior, unit)
        error = shrinkage.mean_kept - precisions / (precisions + self.ridge)
        step = LIMITS.steps[1] if self.error is None else _aitken_step(self.step, self.error, error)
        ridge = self.ridge ** (1 - step) * shrinkage.ridge**step
        return replace(self, ridge=ridge, shrinkage=shrinkage, error=error, step=step)


def unpenalised(means: Vector, variances: Vector, ridge: Vector) -> tuple[Vector, Vector]:
    """Each coefficient's estimate and precision without its own penalty, from its posterior."""
    precisions = np.maximum(1 / variances - ridge, 1e-8 * ridge)
    return means / variances / precisions, precisions


def _aitken_step(step: float, before: Vector, now: Vector) -> float:
    """The next step length, by Aitken's relaxation. It damps an iteration that overshoots."""
    change = now - before
    if (gain := -float(before @ change)) <= 0:
        return LIMITS.steps[1]
    return float(np.clip(step * gain / (change @ change), *LIMITS.steps))


def _shrinkage(estimates: Vector, precisions: Vector, prior: Prior, unit: float) -> Shrinkage:
    """The coefficients' posterior, averaged over the priors by their marginal likelihoods."""
    grid, is_line = prior.grid, ~prior.bends.mask(len(estimates))
    penalised = (prior.factors > 0) & is_line
    clear = (prior.factors * is_line * (estimates**2 - grid.clear_z**2 / precisions)).max()
    least = grid.narrowest * unit

    def up_to(widest: float) -> Vector:
        return np.append(_SPIKE * least, least * (widest / least) ** _STEPS)

    slabs = up_to(max(grid.widest, clear))
    variances = slabs / np.where(penalised, prior.factors, 1.0)[:, None]
    variances[~penalised] = 1e8 * slabs[-1]
    for columns, sizes in prior.bends:
        variances[columns] = np.outer(sizes, up_to(grid.widest_bend))
    totals = variances + 1 / precisions[:, None]
    log_densities = -0.5 * (estimates[:, None] ** 2 / totals + np.log(totals))
    largest = log_densities.max(axis=1, keepdims=True)
    densities = np.exp(log_densities - largest) + 1e-300

    mixtures, log_weights = _mixtures(grid, int(penalised.sum()), prior.screened)
    marginals = densities @ mixtures.T
    log_posterior = log_weights + np.log(marginals[is_line]).sum(axis=0)
    posterior = np.exp(log_posterior - log_posterior.max())
    probabilities = densities * (posterior / posterior.sum() / marginals @ mixtures)
    log_evidence = np.logaddexp.reduce(log_posterior) - np.logaddexp.reduce(log_weights)
    log_evidence += largest[is_line].sum()
    for columns, _ in prior.bends:
        bent = grid.bent / len(prior.bends.terms)
        chances = np.append(1 - bent, np.full(_SLABS, bent / _SLABS))
        logs = np.log(chances) + log_densities[columns].sum(axis=0)
        log_evidence += (total := np.logaddexp.reduce(logs))
        probabilities[columns] = np.exp(logs - total)
    return Shrinkage(
        estimates=estimates,
        precisions=precisions,
        variances=variances,
        probabilities=probabilities,
        log_evidence=float(log_evidence),
    )


@lru_cache(maxsize=64)
def _mixtures(grid: PriorGrid, count: int, screened: int) -> tuple[Matrix, Vector]:
    """Each prior's mixing proportions over the grid of variances, and its log prior weight."""
    single = np.eye(_SLABS + 1)
    shares = grid.widest_share / 3.0 ** np.arange(12)
    pairs = [
        (narrow, wide, share)
        for narrow in range(_SLABS + 1)
        for wide in range(narrow + 2, _SLABS + 1)
        for share in shares[shares * (count + screened) >= grid.min_members]
        if grid.spiked
    ]
    mixtures = np.vstack([single, *((1 - s) * single[i] + s * single[j] for i, j, s in pairs)])
    weights = np.array([1.0 if narrow else grid.spiked for narrow, _, _ in pairs])
    log_weights = np.log(np.r_[np.full(_SLABS + 1, grid.single), weights / weights.sum()])
    if screened and grid.spiked:
        log_weights += screened * np.log(np.maximum(mixtures[:, 0], 1e-300))
    return mixtures, log_weights
