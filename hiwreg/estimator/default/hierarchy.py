"""Learns the hierarchical model's variances, for a target that is related to its sources.

Each round finds the posterior of the coefficients under the present variances, and then moves each
variance toward its most probable value under that posterior. It is the EM algorithm, with faster
fixed-point updates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.mixture import Mixture, ReducedTarget, TargetPrior
from hiwreg.estimator.default.nodes import Nodes, distance_nodes, noise_nodes, scale_nodes
from hiwreg.estimator.default.priors import Penalties
from hiwreg.estimator.default.sources import Scatter
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal


@dataclass(frozen=True, kw_only=True)
class Hierarchy:
    """The model's variances after some rounds, with the posterior under them made on demand."""

    target: Expansion
    reduced_target: ReducedTarget
    #: The pooled units' matrix T.
    units: Matrix
    scatter: Scatter
    #: The penalties κ on μ.
    penalties: Penalties
    #: The part of c's grid that is in use; and for each value there, the variances that stand in
    #: for the prior of e.
    window: slice
    exceptions: Matrix
    #: The same for each smooth term's bends, as covariances.
    bend_exceptions: Sequence[Matrix]
    #: The centre and the spread of the grid of log σ².
    noise_grid: tuple[float, float]
    #: The sources' variances, κ and e stay as they were given.
    is_fixed: bool

    @classmethod
    def first(
        cls, target: Expansion, units: Matrix, scatter: Scatter, penalties: Penalties, noise: float
    ) -> Self:
        """The hierarchy before any round. `noise` is σ² under a fit to the target alone."""
        count = len(distance_nodes().values)
        width, bends = units.shape[1], penalties.prior.bends
        own, theirs = np.log(noise / target.domain.design_effect), _log_noise(scatter)[0]
        trust = target.df / (target.df + penalties.prior.lines)
        return cls(
            target=target,
            reduced_target=ReducedTarget.of(target, units),
            units=units,
            scatter=scatter,
            penalties=penalties,
            window=slice(0, count),
            exceptions=np.full((count, width), scatter.between / 2) * ~bends.mask(width),
            bend_exceptions=[
                np.tile(np.diag(w * scatter.between / 2), (count, 1, 1)) for _, w in bends
            ],
            noise_grid=(theirs + trust * (own - theirs), 1 + (1 - trust) * abs(own - theirs) / 2),
            is_fixed=False,
        )

    @cached_property
    def common(self) -> Normal:
        """The posterior of the common slopes μ, given the sources alone."""
        return self.scatter.on_coefficients.posterior(self.penalties.ridge)

    @cached_property
    def distances(self) -> Nodes:
        """The part of the grid of c that is in use."""
        return distance_nodes()[self.window]

    @cached_property
    def noise_prior(self) -> tuple[float, float]:
        """The centre and the spread of the prior on the target's log σ²."""
        return _log_noise(self.scatter)

    @cached_property
    def mixture(self) -> Mixture:
        """The posterior of the target's coefficients, given the sources and its own rows."""
        prior = TargetPrior(
            common=self.common,
            between=self.scatter.covariance(self.common.mean),
            distances=self.distances,
            exceptions=self.exceptions,
            bends=self.penalties.prior.bends,
            bend_exceptions=self.bend_exceptions,
            has_exceptions=not self.is_fixed,
            scales=scale_nodes(),
        )
        noises = noise_nodes(self.target.domain, self.noise_grid, self.noise_prior)
        return Mixture(self.reduced_target, prior, noises)

    @cached_property
    def next_penalties(self) -> Penalties:
        """The next round's penalties κ on μ, from its posterior given all the data sets."""
        return self._penalties_given(self.mixture.common_mean, self._common_variances)

    @cached_property
    def _common_variances(self) -> Vector:
        return self.mixture.common_variances()

    def _penalties_given(self, means: Vector, variances: Vector) -> Penalties:
        unit = (1 - HYPER.explained_share) / max(self.penalties.prior.lines, HYPER.unit_rows)
        return self.penalties.updated(means, variances, unit)

    @property
    def departure(self) -> Matrix:
        """The covariance of u₀ + e, at the posterior means of its parts."""
        chances = self.mixture.distance_chances
        between = chances @ self.distances.values * self.mixture.prior.between
        return self.mixture.prior.with_exceptions(between, chances)

    @property
    def error(self) -> float:
        """About the root of the summed posterior variances of φ. It is the unit of convergence."""
        mixture = self.mixture
        prior = self.common.covariance.diagonal() + self.departure.diagonal()
        own = np.einsum("ij,ij->j", self.reduced_target.x, self.reduced_target.x) / mixture.noise
        return float(np.sqrt(np.sum(1 / (own + 1 / (prior * mixture.variance_scale)))))

    @property
    def row_weights(self) -> Vector:
        """The weight of one row of each source, a target row being 1."""
        mixture = self.mixture
        noise = mixture.noise * self.target.domain.design_effect
        return self.scatter.weights * noise / mixture.variance_scale

    def log_evidences(self) -> tuple[float, float]:
        """Two log marginal likelihoods, which decide whether the target is related.

        The first is that of the target's responses, given the sources. The second is the sources'
        log Bayes factor against μ = 0. Both are corrected from the ridge κ to the learnt prior on
        μ.
        """
        ridge, common = self.penalties.ridge, self.common
        explained = common.mean @ self.scatter.on_coefficients.score
        signal = (explained + np.linalg.slogdet(common.covariance)[1] + np.log(ridge).sum()) / 2
        if self.is_fixed:
            return self.mixture.log_evidence, np.inf
        alone = self._penalties_given(common.mean, common.covariance.diagonal())
        theirs, both = (each.learnt.log_ratio(ridge) for each in (alone, self.next_penalties))
        return self.mixture.log_evidence + both - theirs, signal + theirs

    @cached_property
    def covariance(self) -> Matrix:
        """The posterior covariance of φ, with two sources of error that the fit itself omits.

        The ridge κ gives μ the mean of its mixture prior, but less than its variance. And the fit
        allows for only the share `fitted_error` of the covariance of w.
        """
        scatter = self.scatter
        excess = np.zeros(self.common.covariance.shape)
        if not self.is_fixed:
            shrinkage = self.next_penalties.learnt
            held = 1 / (shrinkage.precisions + self.penalties.ridge)
            excess += np.diag(np.maximum(shrinkage.posterior_variances - held, 0) / held**2)
        if scatter.shared is not None:
            information = scatter.on_coefficients.information
            excess += (1 / HYPER.fitted_error - 1) * information @ scatter.shared @ information
        return self.mixture.covariance(excess)

    def using(self, used: Mask) -> Self:
        """The hierarchy with only these sources in use."""
        return replace(self, scatter=replace(self.scatter, used=used))

    def next_round(self, share: float) -> Self:
        """The hierarchy after one more round, in which the target's expansion moves by `share`."""
        mixture = self.mixture
        target = self.target.toward(self.units @ mixture.mean, share)
        centre, spread = mixture.log_noise
        scatter, penalties, exceptions = self.scatter, self.penalties, self.exceptions
        bends = self.bend_exceptions
        if not self.is_fixed:
            scatter = scatter.updated(mixture.common_mean, mixture.common_variances)
            scatter = scatter.with_absent_effects(mixture.common_mean, self._common_variances)
            penalties = self.next_penalties
            step = LIMITS.steps[1] * share
            exceptions = exceptions ** (1 - step) * mixture.exceptions.variances**step
            pairs = zip(bends, mixture.bend_exceptions, strict=True)
            bends = [(1 - step) * before + step * now.covariances for before, now in pairs]
        # Each value of c costs a decomposition, so only the likely ones stay, and the neighbours
        # of those that are far likelier.
        first, chances = self.window.start, mixture.distance_chances
        likely, likelier = (
            first + np.flatnonzero(chances > least)
            for least in (LIMITS.tolerance, chances.max() / 2)
        )
        low, high = min(likely[0], likelier[0] - 1), max(likely[-1], likelier[-1] + 1)
        window = slice(max(low, 0), min(high + 1, len(distance_nodes().values)))
        places = np.r_[window] - first
        return replace(
            self,
            target=target,
            reduced_target=self.reduced_target
            if target is self.target
            else ReducedTarget.of(target, self.units),
            scatter=scatter,
            penalties=penalties,
            window=window,
            exceptions=exceptions.take(places, axis=0, mode="clip"),
            bend_exceptions=[each.take(places, axis=0, mode="clip") for each in bends],
            noise_grid=(centre, max(spread, np.sqrt(1 / (target.df + HYPER.prior_df)))),
        )


def _log_noise(scatter: Scatter) -> tuple[float, float]:
    """The centre and the spread of the prior on log σ², from the sources' noise."""
    logs = np.log(scatter.noises[scatter.used])
    return float(np.median(logs)), float(np.hypot(HYPER.variance_spread, logs.std()))


def learn_hierarchy(state: Hierarchy) -> tuple[Hierarchy, bool]:
    """The hierarchy once neither its mean nor a source's weight moves, and whether it got there."""
    if state.is_fixed and state.target.domain.is_quadratic:
        return state, True
    for rounds in range(LIMITS.max_rounds):
        before, state = state, state.next_round(1 / max(rounds - LIMITS.undamped_rounds, 1))
        moved = np.linalg.norm(state.mixture.mean - before.mixture.mean) / state.error
        was, now = before.scatter.informations, state.scatter.informations
        reweighted = np.abs(now - was).sum() / now.sum() / 2
        if max(moved, reweighted) < LIMITS.tolerance and not state.target.lagging:
            return state, True
    return state, False
