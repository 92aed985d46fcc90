"""Learns the model's variances: rounds of its posterior, then of each variance given that.

It starts from the target alone, then borrows with δ = 0, and frees δ last. In any other order
a majority of far sources would outvote the near ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.evidence import Sources, Target
from hiwreg.estimator.default.posterior import Information, Normal, Posterior, posterior
from hiwreg.estimator.default.priors import (
    DIFFERENCES,
    LINK_DIFFERENCES,
    Penalties,
    Prior,
    PriorGrid,
)
from hiwreg.estimator.default.source_weights import (
    negligible,
    noise_variances,
    relatedness,
    source_weights,
)
from hiwreg.estimator.default.tau import (
    LINK_ODDS,
    LINK_SPREAD,
    CommonScale,
    own_scales,
    refined_scales,
)

#: It has converged once no slope or difference would move by this many standard errors.
TOLERANCE = 0.03
MOST_ROUNDS = 300
#: The rounds that hold δ = 0, while the weights and τ find their level.
WARM_UP = 4
#: After these, a binary or count response is approximated at the running mean of the fits. The
#: effect of a level with no events looks less sure the larger it gets, and would swing for ever.
FREE_ROUNDS = 20
#: If no source is likelier than this to be related, there is nothing to learn.
UNRELATED = 0.01
#: A second start is tried if |log τ| and the target's loss in deviance are both above these.
SUSPECT_SCALE, SUSPECT_LOSS = 0.25, 30.0


@dataclass(frozen=True)
class Learnt:
    """The variances, and the slopes under them."""

    target: Target
    #: σ² and κ.
    noise: float
    kappa: Penalties
    slopes: Normal
    #: What the sources say of β: τ²Q, with its vector.
    lent: Information
    rounds: int
    converged: bool
    #: w_k and AHIW's τ_k, for each source; the common τ; and γ, if δ is free.
    weights: Vector
    units: Vector
    scale: float = 1.0
    gamma: Penalties | None = None

    @property
    def own(self) -> Information:
        """What the target says of β."""
        return information(self.target, self.noise)

    @property
    def row_weights(self) -> Vector:
        """The weight of one row of each source, a target row being 1."""
        return self.weights * self.noise * self.scale**2

    @property
    def finished(self) -> bool:
        return self.converged or self.rounds == MOST_ROUNDS

    def beside(self, sources: Sources) -> Learnt:
        """This fit to the target alone, with sources that all have weight 0."""
        return replace(self, weights=np.zeros(len(sources)), units=np.ones(len(sources)))


def information(target: Target, noise: float) -> Information:
    return Information(target.gram / noise, target.cross / noise)


def learn_alone(target: Target, prior: Prior, room: bool) -> Learnt:
    """From least squares if the target has room for it, so that collinear effects are seen."""
    width, none = len(target.cross), np.zeros(0)
    kappa = Penalties(prior, np.full(width, 1e-8 if room else 2.0 * width))
    start, nothing = Normal(0 * target.cross, 0 * target.gram), information(target, np.inf)
    state = Learnt(target, 0.5, kappa, start, nothing, 0, False, none, none)
    if room:
        fit = information(target, state.noise).normal(kappa.ridge)
        state = replace(state, noise=target.noise(fit.mean, fit.covariance, state.noise))
    while not state.finished:
        state = _next_round(state, state.own.normal(state.kappa.ridge), nothing)
    return state


def learn_pooled(sources: Sources, alone: Learnt) -> Learnt:
    """The comparator: every source row counts as a target row."""
    ones = np.ones(len(sources))
    state, rows = replace(alone, rounds=0, converged=False, units=ones), sources.pooled(ones)
    while not state.finished:
        lent = Information(rows[0] / state.noise, rows[1] / state.noise)
        state = _next_round(state, (state.own + lent).normal(state.kappa.ridge), lent)
    lent = Information(rows[0] / state.noise, rows[1] / state.noise)
    return replace(state, lent=lent, weights=ones / state.noise)


def learn(given: Sources, alone: Learnt, adaptive: bool) -> Learnt:
    """HIW or, if `adaptive`, AHIW.

    While δ = 0, effects that only the sources have can settle in β, with τ making up for them.
    The target then fits far worse than it did alone, and a start with δ free is tried too.
    """
    found = _learn(given, alone, adaptive, WARM_UP)
    if abs(np.log(found.scale)) < SUSPECT_SCALE or _loss(found, alone) < SUSPECT_LOSS:
        return found
    other = _learn(given, alone, adaptive, 0)
    return other if _loss(found, other) > SUSPECT_LOSS / 2 else found


def _loss(fit: Learnt, other: Learnt) -> float:
    """The target's deviance under one fit, less that under another."""
    deviances = [state.target.deviance(state.slopes.mean, state.noise) for state in (fit, other)]
    return deviances[0] - deviances[1]


def _learn(given: Sources, alone: Learnt, adaptive: bool, warm_up: int) -> Learnt:
    units = own_scales(given, alone.slopes) if adaptive else np.ones(len(given))
    sources = given.divided(units)
    related = relatedness(sources, alone.slopes, noise_variances(sources, alone.noise))
    if related.max() < UNRELATED:
        return alone.beside(given)
    state = replace(alone, rounds=0, converged=False)
    linear = alone.target.domain.outcome is None
    scale = CommonScale() if linear else CommonScale(LINK_ODDS, LINK_SPREAD)
    consensus, gamma = alone.slopes, None
    while not state.finished:
        if adaptive and 0 < state.rounds <= warm_up:
            units = refined_scales(given, consensus, units)
            sources = given.divided(units)
        if state.rounds == warm_up:
            gamma = _first_gamma(
                len(alone.slopes.mean), DIFFERENCES if linear else LINK_DIFFERENCES
            )
        weights = source_weights(sources, consensus, noise_variances(sources, state.noise), related)
        settled = state.rounds >= max(warm_up, 1)
        settled = settled and np.allclose(weights, state.weights, TOLERANCE, 0)
        state = replace(state, weights=weights, units=units, scale=scale.tau, gamma=gamma)

        found = _posterior(state, sources)
        if gamma is not None:
            gamma = gamma.updated(*found.differences, _unit(state))
            settled = settled and gamma.imbalance < TOLERANCE
        if state.rounds:
            scale = scale.updated(state.own, found.lent, state.kappa.ridge)
        state = _next_round(state, found.slopes, found.lent.scaled(state.scale), settled)
        consensus = found.consensus
    return _without_negligible(state, alone, sources)


def _first_gamma(width: int, family: PriorGrid) -> Penalties:
    """δ starts near 0: its prior explains a hundredth of the response's variance."""
    return Penalties(Prior(family, np.ones(width)), np.full(width, 100.0 * width))


def _unit(state: Learnt) -> float:
    return state.noise / max(state.target.df, len(state.target.cross))


def _next_round(state: Learnt, slopes: Normal, lent: Information, settled: bool = True) -> Learnt:
    """Update κ and σ², and test for convergence. `settled` says whether all else has."""
    variances = slopes.covariance.diagonal()
    kappa = state.kappa.updated(slopes.mean, variances, _unit(state))
    noise = state.target.noise(slopes.mean, slopes.covariance, state.noise)
    assert kappa.shrinkage is not None
    moved = np.abs(slopes.mean - state.slopes.mean) * np.sqrt(kappa.shrinkage.precisions)
    changes = kappa.imbalance, moved.max(), abs(np.log(noise / state.noise))
    target = state.target.toward(slopes.mean, 1 / max(state.rounds - FREE_ROUNDS, 1))
    return replace(
        state,
        target=target,
        noise=noise,
        kappa=kappa,
        slopes=slopes,
        lent=lent,
        rounds=state.rounds + 1,
        converged=settled and max(changes) < TOLERANCE and not target.lagging,
    )


def _posterior(state: Learnt, sources: Sources) -> Posterior:
    pooled = Information(*sources.pooled(state.weights))
    gamma = None if state.gamma is None else state.gamma.ridge
    return posterior(state.own, pooled, state.scale, state.kappa.ridge, gamma)


def _without_negligible(state: Learnt, alone: Learnt, sources: Sources) -> Learnt:
    dropped = negligible(sources, state.row_weights, state.target.df)
    if dropped.all():
        return alone.beside(sources)
    state = replace(state, weights=state.weights * ~dropped)
    found = _posterior(state, sources)
    return replace(state, slopes=found.slopes, lent=found.lent.scaled(state.scale))
