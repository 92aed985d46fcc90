"""Empirical Bayes with the prior on the target's slopes themselves, and no hierarchy.

    y ~ N(X β, σ² I),    β ~ the mixture prior of `priors`,

times any fixed likelihood from the sources. That is the fit to the target alone, the pooled
comparator, and the start of a last solve under the user's own penalty.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS, MIN_NOISE
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import inverse


@dataclass(frozen=True, kw_only=True)
class DirectFit:
    """The noise variance σ² and the penalties κ after some rounds, and the slopes under them."""

    target: Expansion
    noise: float
    penalties: Penalties
    slopes: Normal
    #: What the sources say of the slopes.
    from_sources: Quadratic
    #: The same at unit noise, if their rows are pooled with the target's and share its σ².
    pooled: Quadratic | None = None
    converged: bool = False

    @cached_property
    def total(self) -> Quadratic:
        """The likelihood of the slopes from the target and the sources together."""
        return self.target.quadratic / self.noise + self.from_sources

    @cached_property
    def covariance(self) -> Matrix:
        """The slopes' posterior covariance, under the learnt prior and not under its penalties."""
        return inverse(self.total.information, self.penalties.for_variances)


def noise_variance(target: Expansion, slopes: Normal, previous: float) -> float:
    """The target's noise variance σ², from a fit that was made with the `previous` value.

    It is the residual sum of squares over the degrees of freedom that the fit leaves, and at least
    a share of the generalised cross-validation error. It includes the design effect, so that
    clustered rows count for less.
    """
    rows = target.rows
    if (known := rows.known_noise) is not None:
        return known * rows.design_effect
    if not target.has_residuals:
        return max(1.0, rows.min_noise)
    information, score = target.quadratic.information, target.quadratic.score
    residual = float(rows.y @ rows.y - slopes.mean @ (2 * score - information @ slopes.mean))
    left = max(1 - float(np.vdot(information, slopes.covariance)) / previous / target.df, 1e-3)
    prediction_error = rows.design_effect * residual / target.df / left**2
    return max(prediction_error * max(left, HYPER.min_unexplained), rows.min_noise, MIN_NOISE)


def learn_alone(target: Expansion, prior: Prior, crowding: float) -> DirectFit:
    """The fit to the target alone, under a prior that is learnt from it.

    `crowding` is its columns over its degrees of freedom, before any narrowing. It sets the start.
    """
    width = target.rows.width
    share = min(crowding, 1) ** LIMITS.start_power
    shares = np.where(prior.bends.mask(width), 1 / prior.sizes, share)
    ridge = np.maximum(prior.lines / HYPER.explained_share * shares, 1e-8)
    noise = 1 - HYPER.explained_share
    if crowding < 1:
        noise = noise_variance(target, (target.quadratic / noise).posterior(ridge), noise)
    state = DirectFit(
        target=target,
        noise=noise,
        penalties=Penalties(prior, ridge),
        slopes=Normal(np.zeros(width), np.zeros((width, width))),
        from_sources=Quadratic.zero(width),
    )
    return learn_directly(state)


def learn_directly(state: DirectFit) -> DirectFit:
    """The fit after rounds from this start, in which the noise and the prior are learnt."""
    for rounds in range(LIMITS.max_rounds):
        slopes = state.total.posterior(state.penalties.ridge)
        unit = state.noise / max(state.target.df, state.penalties.prior.lines)
        kappa = state.penalties.updated(slopes.mean, slopes.covariance.diagonal(), unit)
        noise = noise_variance(state.target, slopes, state.noise)
        moved: Vector = np.abs(slopes.mean - state.slopes.mean) * np.sqrt(kappa.learnt.precisions)
        change = max(kappa.imbalance, moved.max(), abs(np.log(noise / state.noise)))
        target = state.target.toward(slopes.mean, 1 / max(rounds - LIMITS.undamped_rounds, 1))
        state = replace(
            state,
            target=target,
            noise=noise,
            penalties=kappa,
            slopes=slopes,
            from_sources=state.from_sources if state.pooled is None else state.pooled / noise,
            converged=change < LIMITS.tolerance and not target.lagging,
        )
        if state.converged:
            break
    return state
