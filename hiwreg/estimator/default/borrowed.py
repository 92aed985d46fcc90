"""What the model hands to the intervals: its own posterior, and the sources' view by themselves."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.evidence import LEAST_NOISE, Sources
from hiwreg.estimator.default.learning import Learnt
from hiwreg.estimator.default.model import Model
from hiwreg.estimator.default.posterior import Information, posterior
from hiwreg.estimator.default.priors import Penalties
from hiwreg.estimator.default.source_weights import noise_variances, source_weights
from hiwreg.estimator.problem import SlopeCovariance

#: The priors were learnt from the same data, which makes the posterior too sure. So each penalty
#: goes this far, on the log scale, toward that of the prior's whole variance.
CAUTION = 0.1
#: A source's misfit rests on few directions, and the sources whose misfit is low by chance get
#: the most weight. Without this factor, intervals are too narrow where the sources scatter.
MISFIT = 3.0
_ROUNDS = 5


def slope_covariance(model: Model, penalty: str) -> SlopeCovariance:
    """Under the penalties that give each coefficient its posterior variance, not its mean."""
    learnt, space, own = model.learnt, model.space, model.learnt.own
    kappa, lent = _local(learnt.kappa) * (1e-8 if penalty == "none" else 1), learnt.lent
    if learnt.gamma is not None and model.sources is not None:
        sources = model.sources.divided(learnt.units)
        pooled = Information(*sources.pooled(_cautious_weights(sources, learnt)))
        lent = posterior(own, pooled, learnt.scale, kappa, _local(learnt.gamma)).lent
        lent = lent.scaled(learnt.scale)
    covariance = (own + lent).normal(kappa).covariance
    df = max(learnt.target.df - float(np.vdot(own.matrix, covariance)), 1.0)
    covariance = model.levels.contrasts(model.levels.contrasts(covariance).T)

    columns = space.projected_columns
    variances: Vector = np.full(space.width, np.median(1 / kappa))  # for what narrowing left out
    variances[columns] = 0
    if space.basis is not None:
        variances *= np.maximum(1 - (space.basis**2).sum(axis=1), 0)
        variances += ((space.basis @ covariance) * space.basis).sum(axis=1)
        covariance = np.zeros((0, 0))
    return SlopeCovariance(columns, covariance, variances, learnt.noise, df)


def _cautious_weights(sources: Sources, learnt: Learnt) -> Vector:
    """With the part of each source's misfit that is more than noise raised by `MISFIT`."""
    noise = noise_variances(sources, learnt.noise) * learnt.weights  # as a share of the misfit
    return learnt.weights / (1 + np.maximum(1 - noise, 0) * (MISFIT - 1))


def _local(penalties: Penalties) -> Vector:
    if (shrinkage := penalties.shrinkage) is None:
        return penalties.ridge
    local = np.maximum(shrinkage.local_ridge, 1e-3 * penalties.ridge)
    return local ** (1 - CAUTION) / shrinkage.prior_variances**CAUTION


def sources_alone(sources: Sources, width: int) -> tuple[Matrix, Vector]:
    """Their pooled information, each weighted by its misfit to the others and not the target."""
    variances = (sources.explained + sources.residual) / np.maximum(sources.ranks + sources.df, 1)
    noise = (sources.residual * sources.design_effects + variances) / (sources.df + 1)
    noise = np.maximum(noise, LEAST_NOISE)
    weights: Vector = 1 / np.maximum(variances, noise)
    vague = np.full(sources.crosses.shape[1], 1e-3)
    for _ in range(_ROUNDS):
        consensus = Information(*sources.pooled(weights)).normal(vague)
        weights = source_weights(sources, consensus, noise, np.ones(len(sources)))
    pooled = Information(*sources.pooled(weights)).leading(width)
    return pooled.matrix, pooled.vector
