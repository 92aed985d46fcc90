"""Learns the model's variances: rounds of its posterior, then of each variance given that.

It starts from the target alone, then borrows with δ = 0, and frees δ last. In any other order
a majority of far sources would outvote the near ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS, PriorGrid
from hiwreg.estimator.default.posterior import Posterior, posterior
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.estimator.default.source_weights import (
    negligible,
    noise_variances,
    relatedness,
    source_weights,
)
from hiwreg.estimator.default.tau import CommonTau, refined_taus, source_taus
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic


@dataclass(frozen=True, kw_only=True)
class Variances:
    """The model's variances after some rounds, and the slopes under them."""

    target: Expansion
    #: σ² and κ; and γ, if δ is free.
    noise: float
    slope_penalties: Penalties
    difference_penalties: Penalties | None = None
    slopes: Normal
    #: What the sources say of β. Its information is τ²Q.
    from_sources: Quadratic
    #: w_k and AHIW's τ_k, for each source; and the common τ.
    weights: Vector = field(default_factory=lambda: np.zeros(0))
    source_taus: Vector = field(default_factory=lambda: np.zeros(0))
    tau: float = 1.0
    #: The sources' common slopes, τβ + δ, if those were learnt.
    consensus: Normal | None = None
    rounds: int = 0
    converged: bool = False

    @cached_property
    def from_target(self) -> Quadratic:
        return self.target.quadratic / self.noise

    @property
    def row_weights(self) -> Vector:
        """The weight of one row of each source, a target row being 1."""
        return self.weights * self.noise * self.tau**2

    @property
    def finished(self) -> bool:
        return self.converged or self.rounds == LIMITS.max_rounds

    @property
    def prior_unit(self) -> float:
        """σ² / max(n₀, p)."""
        return self.noise / max(self.target.df, len(self.slopes.mean))

    def beside(self, sources: SourceMoments) -> Self:
        """This fit to the target alone, with sources that all have weight 0."""
        return replace(self, weights=np.zeros(len(sources)), source_taus=np.ones(len(sources)))

    def posterior(self, pooled: Quadratic) -> Posterior:
        gamma = None if self.difference_penalties is None else self.difference_penalties.ridge
        return posterior(self.from_target, pooled, self.tau, self.slope_penalties.ridge, gamma)


def noise_variance(target: Expansion, slopes: Normal, previous: float) -> float:
    """σ²: the residual sum of squares, over the degrees of freedom that the fit leaves.

    It includes the design effect, so that clustered rows count for less.
    """
    rows = target.rows
    if (known := rows.known_noise) is not None:
        return known * rows.design_effect
    information, score = target.quadratic.information, target.quadratic.score
    residual = float(rows.y @ rows.y - slopes.mean @ (2 * score - information @ slopes.mean))
    left = max(1 - float(np.vdot(information, slopes.covariance)) / previous / target.df, 1e-3)
    prediction_error = rows.design_effect * residual / target.df / left**2
    return max(prediction_error * max(left, HYPER.min_noise_share), rows.min_noise, HYPER.min_noise)


def learn_alone(target: Expansion, prior: Prior, from_least_squares: bool) -> Variances:
    """A start from least squares, where that is possible, lets collinear effects be seen."""
    width = target.rows.width
    explained = HYPER.start_shares[0]
    ridge = np.full(width, 1e-8 if from_least_squares else width / explained)
    noise = 1 - explained
    if from_least_squares:
        noise = noise_variance(target, (target.quadratic / noise).posterior(ridge), noise)
    state = Variances(
        target=target,
        noise=noise,
        slope_penalties=Penalties(prior, ridge),
        slopes=Normal(np.zeros(width), np.zeros((width, width))),
        from_sources=Quadratic.zero(width),
    )
    return _to_convergence(state, lambda now: now.from_target.posterior(now.slope_penalties.ridge))


def learn_pooled(sources: SourceMoments, alone: Variances) -> Variances:
    """The comparator: every source row counts as a target row."""
    ones = np.ones(len(sources))
    pooled = sources.pooled(ones)
    start = replace(alone, source_taus=ones)
    state = _to_convergence(start, lambda now: now.posterior(pooled / now.noise).slopes)
    return replace(state, from_sources=pooled / state.noise, weights=ones / state.noise)


def learn(sources: SourceMoments, alone: Variances, adaptive: bool) -> Variances:
    """HIW or, if `adaptive`, AHIW.

    While δ = 0, effects that only the sources have can settle in β, with τ making up for them.
    That is a mode of its own, which later rounds do not leave. The target then fits far worse than
    it did alone, and a start with δ free is tried too.
    """
    first = _learn(sources, alone, adaptive, LIMITS.warm_up_rounds)
    if np.log(first.tau) < HYPER.suspect_log_tau:
        return first
    if _deviance(first) - _deviance(alone) < HYPER.suspect_deviance:
        return first
    second = _learn(sources, alone, adaptive, 0)
    is_better = _deviance(first) - _deviance(second) > HYPER.suspect_deviance / 2
    return second if is_better and second.weights.any() else first


def learn_for_ridge(sources: SourceMoments, alone: Variances, adaptive: bool) -> Variances:
    """For an `alone` whose prior on β is held to one normal.

    What the sources say is first learnt with all the priors on offer. Otherwise only δ could hold
    a few large effects, and they would all be taken for differences.
    """
    kappa = alone.slope_penalties
    free = replace(kappa.prior, grid=HYPER.slopes)
    start = learn_alone(alone.target, free, from_least_squares=alone.target.domain.residual_df > 0)
    first = learn(sources, start, adaptive)
    if not first.weights.any():
        return alone.beside(sources)
    ridge = np.full(len(kappa.ridge), len(kappa.ridge) / HYPER.start_shares[0])
    state = _to_convergence(
        replace(first, slope_penalties=Penalties(kappa.prior, ridge)),
        lambda now: (now.from_target + now.from_sources).posterior(now.slope_penalties.ridge),
    )
    return replace(state, converged=state.converged and first.converged)


def _deviance(state: Variances) -> float:
    """The target's −2 log likelihood, but for a constant."""
    domain = state.target.domain
    if domain.is_quadratic:
        return float(state.target.df * np.log(state.noise))
    total = max(domain.deviance(state.slopes.mean), 1e-100)
    return total / state.noise if domain.known_noise else float(state.target.df * np.log(total))


def _learn(given: SourceMoments, alone: Variances, adaptive: bool, warm_up: int) -> Variances:
    taus = source_taus(given, alone.slopes) if adaptive else np.ones(len(given))
    sources = given.divided(taus)
    related = relatedness(sources, alone.slopes, noise_variances(sources, alone.noise))
    if related.max() < HYPER.min_related:
        return alone.beside(given)
    tau_prior, difference_grid = HYPER.priors_for(alone.target.domain.family)
    tau = CommonTau(prior=tau_prior)
    state = replace(alone, rounds=0, converged=False)
    consensus = alone.slopes
    gamma = None
    while not state.finished:
        if adaptive and 0 < state.rounds <= warm_up:
            taus = refined_taus(given, consensus, taus)
            sources = given.divided(taus)
        if state.rounds == warm_up:
            gamma = _first_difference_penalties(len(consensus.mean), difference_grid)
        weights = source_weights(sources, consensus, noise_variances(sources, state.noise), related)
        settled = state.rounds >= max(warm_up, 1)
        settled = settled and np.allclose(weights, state.weights, LIMITS.tolerance, 0)
        state = replace(state, weights=weights, source_taus=taus, difference_penalties=gamma)

        fit = state.posterior(sources.pooled(weights))
        if gamma is not None:
            gamma = gamma.updated(*fit.differences, state.prior_unit)
            settled = settled and gamma.imbalance < LIMITS.tolerance
        if state.rounds:
            tau = tau.updated(state.from_target, fit.sources, state.slope_penalties.ridge)
            settled = settled and abs(np.log(tau.value / state.tau)) < LIMITS.tolerance
        state = _next_round(state, fit.slopes, settled)
        kappa = state.slope_penalties  # the prior on τβ stays as it is
        kappa = replace(kappa, ridge=kappa.ridge * (tau.value / state.tau) ** 2)
        state = replace(state, tau=tau.value, slope_penalties=kappa)
        consensus = fit.consensus

    dropped = negligible(sources, state.row_weights, state.target.df)
    if dropped.all():
        return alone.beside(sources)
    weights = state.weights * ~dropped
    fit = state.posterior(sources.pooled(weights))
    return replace(
        state,
        weights=weights,
        slopes=fit.slopes,
        consensus=fit.consensus,
        from_sources=fit.sources.scaled(state.tau),
    )


def _first_difference_penalties(width: int, grid: PriorGrid) -> Penalties:
    return Penalties(Prior(grid, np.ones(width)), np.full(width, 1 / HYPER.start_shares[1] * width))


def _to_convergence(start: Variances, slopes_under: Callable[[Variances], Normal]) -> Variances:
    """Rounds in which only κ and σ² are learnt."""
    state = replace(start, rounds=0, converged=False)
    while not state.finished:
        state = _next_round(state, slopes_under(state))
    return state


def _next_round(state: Variances, slopes: Normal, settled: bool = True) -> Variances:
    """Update κ and σ², and test for convergence. `settled` says whether all else has."""
    kappa = state.slope_penalties.updated(
        slopes.mean, slopes.covariance.diagonal(), state.prior_unit
    )
    noise = noise_variance(state.target, slopes, state.noise)
    assert kappa.shrinkage is not None
    moved = np.abs(slopes.mean - state.slopes.mean) * np.sqrt(kappa.shrinkage.precisions)
    change = max(kappa.imbalance, moved.max(), abs(np.log(noise / state.noise)))
    target = state.target.toward(slopes.mean, 1 / max(state.rounds - LIMITS.undamped_rounds, 1))
    return replace(
        state,
        target=target,
        noise=noise,
        slope_penalties=kappa,
        slopes=slopes,
        rounds=state.rounds + 1,
        converged=settled and change < LIMITS.tolerance and not target.lagging,
    )
