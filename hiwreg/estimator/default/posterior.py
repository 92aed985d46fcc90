"""The posterior of the target's slopes, over whether it is related to its sources.

If it is related, the posterior is the hierarchical model's. If not, it is that of the target alone.
With q for the posterior probability of the first, and δ for the gap between the two means,

    E β = q E₁ + (1 − q) E₀,    Cov β = q Cov₁ + (1 − q) Cov₀ + q (1 − q) δ δᵀ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.hierarchy import Hierarchy, learn_hierarchy
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.learning import DirectFit
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.mixture import Mixture, ReducedTarget, TargetPrior
from hiwreg.estimator.default.nodes import noise_nodes
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import sandwich


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """The posterior of the slopes on the problem's columns, and each source's weight in it.

    With `borrowing` b below 1, its density is that of the target alone to the power 1 − b, times
    the full one to the power b.
    """

    related: Hierarchy
    alone: DirectFit
    levels: AllLevels
    #: The probability that the target is related to its sources.
    chance: float
    #: The target's log evidence, related or not.
    log_evidence: float
    converged: bool
    borrowing: float = 1.0
    #: What winsorising took from the target's noise variance.
    tail_noise: float = 0.0

    @classmethod
    def learnt(cls, start: Hierarchy, alone: DirectFit, levels: AllLevels) -> "Posterior | None":
        """The learnt posterior; None if the target is unrelated, or if no source counts.

        Of two sources that contradict each other, only the target can say which is the far one. So
        those that contradict the fit are left out, if the target is then clearly likelier.
        """
        own_evidence = _log_evidence(alone) if alone.target.has_residuals else None

        def given(related: Hierarchy, converged: bool) -> Posterior:
            evidence, signal = related.log_evidences()
            # Sources that have no signal of their own say nothing of any target.
            odds = np.logaddexp(np.log(HYPER.unrelated_odds), -signal)
            unrelated = evidence if own_evidence is None else own_evidence
            total = float(np.logaddexp(evidence, odds + unrelated))
            return cls(
                related=related,
                alone=alone,
                levels=levels,
                chance=float(np.exp(evidence - total)),
                log_evidence=total - float(np.logaddexp(0, odds)),
                converged=converged,
            )

        posterior = given(*learn_hierarchy(start))
        agreeing = posterior._agreeing_sources()
        if 0 < agreeing.sum() < start.scatter.used.sum():
            other = given(*learn_hierarchy(start.using(agreeing)))
            if other.log_evidence + np.log(HYPER.drop_odds) > posterior.log_evidence:
                posterior = other
        used = posterior._non_negligible_sources()
        if not used.any():
            return None
        if (used == posterior.related.scatter.used).all():
            return posterior
        return replace(posterior, related=posterior.related.using(used))

    def _agreeing_sources(self) -> Mask:
        """The sources whose responses have at least the slope `least_agreement` on the fit."""
        scatter = self.related.scatter
        sources = scatter.sources
        fitted = sources.imputed @ self.mean
        return (
            sources.sums(scatter.precisions * fitted * (sources.y - fitted * HYPER.least_agreement))
            > 0
        )

    def _non_negligible_sources(self) -> Mask:
        """The sources whose weight is not negligible beside that of the target's rows.

        None is, if the target departs so far that little reaches it, of each and of all together.
        """
        related = self.related
        sources = related.scatter.sources
        rows = (sources.ranks + sources.residual_df) * sources.row_sizes
        rows = np.maximum(rows / self.alone.target.df, 1)
        on_common = related.scatter.on_coefficients.information.diagonal()
        reached = np.mean(1 / (1 + on_common * related.departure.diagonal()))
        shares = self.row_weights * rows
        adds = max(shares.max() / HYPER.negligible, shares.sum() / HYPER.negligible_sum)
        return (shares >= HYPER.negligible) & (reached * adds >= 1)

    @property
    def _share(self) -> float:
        """The weight of the sources' information: P(related) × `borrowing`."""
        return self.chance * self.borrowing

    def _of_slopes(self, covariance: Matrix) -> Matrix:
        """A covariance of the coefficients φ, as one of the slopes T φ."""
        return sandwich(self.related.units, covariance)

    @property
    def row_weights(self) -> Vector:
        """The weight of one row of each source, a target row being 1."""
        return self._share * self.related.row_weights

    @property
    def noise(self) -> float:
        """The target's noise variance σ², with the design effect."""
        effect = self.alone.target.domain.design_effect
        noise = self._share * self.related.mixture.noise * effect
        return noise + (1 - self._share) * self.alone.noise + self.tail_noise * effect

    @property
    def noise_df(self) -> float:
        """The degrees of freedom that the sources' noise adds to the target's estimate of σ²."""
        return self._share * 2 / self.related.noise_prior[1] ** 2

    @cached_property
    def _means(self) -> tuple[Vector, Vector]:
        """The slopes' posterior mean if the target is related, and if it is not."""
        related = self.related.units @ self.related.mixture.mean
        return related, self.levels.contrasts(self.alone.slopes.mean)

    @property
    def mean(self) -> Vector:
        """The posterior mean of the slopes."""
        return self._slopes.mean if self.borrowing < 1 else _mixed(self.chance, *self._means)

    @property
    def covariance(self) -> Matrix:
        """The posterior covariance of the slopes."""
        return self._slopes.covariance

    @cached_property
    def _slopes(self) -> Normal:
        chance, gap = self.chance, np.subtract(*self._means)
        own = Normal(self._means[1], self.levels.of_contrasts(self.alone.covariance))
        within = _mixed(chance, self._of_slopes(self.related.covariance), own.covariance)
        between = chance * (1 - chance) * np.outer(gap, gap)
        full = Normal(_mixed(chance, *self._means), within + between)
        return own.toward(full, self.borrowing) if self.borrowing < 1 else full

    def log_variance_factor(self) -> tuple[float, float]:
        """The factor by which knowing c, τ and e would change the posterior variances.

        It returns the mean and the variance of that factor's log, for planning a larger target. A
        target that proves unrelated counts as one more value of c.
        """
        related = self.related
        given = related.mixture.variances_by_distance() / related.covariance.diagonal()
        total = self.covariance.diagonal()
        unrelated = self.levels.of_contrasts(self.alone.covariance).diagonal() / total
        if_related = self._of_slopes(related.covariance).diagonal()
        factors = np.median(given, axis=1) * np.median(if_related / total)
        chances = np.r_[self.chance * related.mixture.distance_chances, 1 - self.chance]
        logs = np.log(np.r_[factors, np.median(unrelated)]) * self.borrowing
        return float(chances @ logs), float(chances @ (logs - chances @ logs) ** 2)

    @cached_property
    def prior_covariance(self) -> Matrix:
        """The slopes' prior covariance: the learnt prior on μ, plus the target's departure."""
        related = self.related
        kappa = related.penalties if related.is_fixed else related.next_penalties
        variances = 1 / kappa.for_variances + related.departure.diagonal()
        own = self.levels.of_contrasts(np.diag(1 / self.alone.penalties.for_variances))
        variances *= related.mixture.variance_scale
        return _mixed(self._share, self._of_slopes(np.diag(variances)), own)

    @cached_property
    def from_sources(self) -> Quadratic:
        """The sources' likelihood of the target's slopes, with the variances held.

        It has no prior on μ, so that a last solve can add another penalty.
        """
        related = self.related
        likelihood = related.scatter.on_slopes.with_error(self._of_slopes(related.departure))
        mixture = related.mixture
        likelihood = replace(likelihood, score=likelihood.score * mixture.scale)
        return likelihood * (self._share / mixture.variance_scale)


def _mixed(share: float, if_related: Matrix, if_not: Matrix) -> Matrix:
    return share * if_related + (1 - share) * if_not


def _log_evidence(alone: DirectFit) -> float:
    """The target's log marginal likelihood, under the prior that it learnt by itself."""
    target, kappa = alone.target, alone.penalties
    width = kappa.prior.lines
    spread = np.sqrt(2 / max(target.df - width / 2, target.df / 4))
    grid = np.log(alone.noise / target.domain.design_effect), spread
    vague = np.log(target.domain.mean_square * (1 - HYPER.explained_share) + 1e-100), 2.0
    root = ReducedTarget.of(target, np.eye(len(kappa.ridge)))
    noises = noise_nodes(target.domain, grid, vague)
    evidence = Mixture(root, TargetPrior.independent(kappa.ridge), noises).log_evidence
    return evidence + (kappa.shrinkage.log_ratio(kappa.ridge) if kappa.shrinkage else 0.0)
