"""What the projection leaves unknown of the columns that a source lacks.

A source that lacks the columns a has the slopes β_o + Γ β_a on its own columns o, where Γ is the
regression of a on o. The rest of their effect is hidden, with the variance v = β_aᵀ S β_a, where
S = Cov(a | o). That has two consequences.

- Γ is learnt from the n rows that have a, so Γ β_a has an error w of covariance (Var(aβ_a) / n) Λ,
  and a bias from the shrinking of the correlations. All the sources that lack a share that error,
  and their agreement does not show it.
- Under a link, a hidden variance shrinks the slopes on the other columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.borrowing.projection import project
from hiwreg.estimator.default.absent_strata import merging_effects
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.units import PooledUnits
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Normal
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.solvers.linear_algebra import sandwich


@dataclass(frozen=True, kw_only=True)
class AbsentColumns:
    """The columns that each source lacks, and how well the others predict them."""

    units: PooledUnits
    #: Under a link, for the sources that lack the same columns: their positions, a, and S.
    lacking: Sequence[tuple[Index, Index, Matrix]]
    #: Sources × columns: the error variance of the correlations by which it is projected, or 0.
    errors: Matrix
    #: By source: its slopes shrink by the root of 1 + v times this.
    curvatures: Vector
    #: What absent strata add to a source's slopes, by its position.
    of_strata: Mapping[int, Normal]

    @classmethod
    def of(cls, problem: Problem, units: PooledUnits, slopes: Vector) -> Self:
        """Those of a problem whose sources are reduced. The user's own B and G have no error.

        `slopes` are those of the target alone.
        """
        lacks, pooled = ~problem.observed, units.covariance
        lacking = [
            (b.places, np.flatnonzero(lacks[b.places[0]]), hidden_covariance(pooled, b.observed))
            for b in problem.batches
            if len(b.observed) < problem.width and problem.target.family.curvature
        ]
        shares = ~lacks / np.maximum((~lacks).sum(axis=1, keepdims=True), 1)
        errors = lacks * (shares @ units.correlation_errors) * (problem.working is None)
        errors[list(problem.projections)] = 0.0
        curvatures = np.array([curvature(source, problem.target) for source in problem.sources])
        return cls(
            units=units,
            lacking=lacking,
            errors=errors,
            curvatures=curvatures,
            of_strata=merging_effects(problem, slopes, pooled),
        )

    @cached_property
    def _in_pooled_units(self) -> tuple[Matrix, Matrix]:
        """Λ Tᵀ over the response's variance; and the columns' covariance as TᵀBT."""
        units = self.units
        shaped = units.shape @ units.matrix.T / units.response_spread**2
        return shaped, sandwich(units.matrix.T, units.covariance)

    def hidden_variances(self, slopes: Vector, variances: Vector) -> Vector:
        """Each source's v, averaged over slopes that have these means and variances."""
        hidden = np.zeros(len(self.curvatures))
        for places, a, s in self.lacking:
            hidden[places] = slopes[a] @ s @ slopes[a] + s.diagonal() @ variances[a]
        return hidden

    def effects(
        self, common: Vector, variances: Vector, shares: Vector
    ) -> tuple[Vector, Matrix | None]:
        """The factor on each source's slopes; and the covariance W of their shared error, if any.

        μ has these means and variances, and the sources have these shares of the information on it.
        """
        units = self.units
        if not (self.of_strata or self.lacking or self.errors.any()):
            return np.ones(len(shares)), None
        slopes, variances = units.matrix @ common, units.matrix**2 @ variances
        hidden = self.hidden_variances(slopes, variances)
        factors = attenuation(self.curvatures * hidden)
        pooled, (shaped, in_units) = units.covariance, self._in_pooled_units

        def effect(weights: Vector) -> float:
            """The variance of the columns' effect, with each slope multiplied by its weight."""
            weighted = weights * slopes
            return float(
                weighted @ pooled @ weighted + pooled.diagonal() @ (weights**2 * variances)
            )

        shared = effect(shares @ np.sqrt(self.errors)) / units.response_spread**2 * units.shape
        # Shrinking the correlations moved each slope by up to this, through Λ.
        lacking = shares @ (self.errors > 0)
        moved = units.shrinkage @ (lacking * slopes)
        through = shaped * moved
        shared += through @ through.T
        # Over all the columns, the error is at most the effect that is projected.
        total = np.vdot(in_units, shared)
        shared *= min(1, effect(lacking) / max(total, 1e-100))
        if self.of_strata:
            solver = np.linalg.pinv(units.matrix) * np.sqrt(shares[[*self.of_strata]].sum())
            errors = sum(shares[k] * effect.covariance for k, effect in self.of_strata.items())
            shared += solver @ errors @ solver.T
        # v has about the variance 4 v · v₀, where v₀ is what the slopes' errors add to it.
        unsure = hidden * self.hidden_variances(0 * slopes, variances)
        of_factor = shares @ (self.curvatures * factors**2 * np.sqrt(unsure))
        return factors, shared + of_factor**2 * np.outer(common, common)


def hidden_covariance(covariance: Matrix, observed: Index) -> Matrix:
    """S, the covariance of the other columns given the `observed` ones."""
    absent = np.delete(np.arange(len(covariance)), observed)
    explained = covariance[np.ix_(absent, observed)] @ project(covariance, observed)[:, absent]
    return covariance[np.ix_(absent, absent)] - explained


def attenuation(curved: Any) -> Any:
    """The factor on the slopes, given the hidden variance times the curvature."""
    return np.minimum(1 + curved, HYPER.max_variance_ratio) ** -0.5


def curvature(source: Domain, target: Domain) -> float:
    """The family's curvature, at the mean information of one of a data set's observations."""
    if not target.family.curvature:
        return 0.0
    is_reduced = isinstance(source, ReducedDomain)
    rows = source if is_reduced else target
    weight = source.row_weight if isinstance(source, ReducedDomain) else target.all_weights.mean()
    information = min(float(weight) * rows.weight_unit / rows.mean_trials, 1.0)
    return target.family.curvature * information * target.spread**2
