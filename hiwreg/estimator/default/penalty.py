"""The last solve: a penalised fit to the target's rows and the sources' likelihood of β.

It minimises

    RSS / 2σ² − (the sources' log likelihood) + Σ λ_j |β_j| + ½ Σ κ_j β_j²,

with the model's variances held. The penalties are the user's, or follow from the learnt prior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.learning import DirectFit
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.priors import Prior, Shrinkage
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.solvers.linear_algebra import inverse
from hiwreg.solvers.paths import gram_lasso, square_root


@dataclass(frozen=True, kw_only=True)
class LastSolve:
    """The penalised fit, which can be solved at any quadratic approximation of the target."""

    state: DirectFit
    levels: AllLevels
    #: "none", "lasso", "ridge" or "lasso + ridge".
    penalty: str
    #: Each slope's amount of it, beside half the residual sum of squares. None if it is learnt.
    amounts: Vector | None = None

    @classmethod
    def learnt(cls, target: Domain, levels: AllLevels, state: DirectFit, penalty: str) -> Self:
        """The solve under learnt penalties. `auto` is sparse only where least squares fails."""
        kappa = state.penalties
        if kappa.shrinkage is None:  # the ridge was chosen, and not learnt
            return cls(
                state=state, levels=levels, penalty="ridge", amounts=kappa.ridge * state.noise
            )
        if penalty == "auto":
            is_sparse = _has_sparse_prior(target, kappa.shrinkage, kappa.prior)
            penalty = "lasso + ridge" if is_sparse else "ridge"
        return cls(state=state, levels=levels, penalty=penalty)

    def slopes(self, rows: Domain) -> Vector:
        if self.amounts is not None:
            return self._fixed_slopes(rows, self.amounts)
        kappa = self.state.penalties
        total = self._total(self.levels.extended_domain(rows))
        if self.penalty == "ridge":
            return self.levels.contrasts(total.posterior(kappa.ridge).mean)
        sparse_fit = _adaptive_lasso if self.penalty == "lasso" else _elastic_net
        return self.levels.contrasts(sparse_fit(total, kappa.learnt, kappa.prior))

    def leverages(self, rows: Domain, slopes: Vector) -> Vector:
        """Each row's leverage at these `slopes`: the derivative of its fitted value in its y."""
        shrinkage = self.state.penalties.shrinkage
        if self.amounts is not None:
            lasso = self.penalty == "lasso"
            active = slopes != 0 if lasso and self.amounts.any() else np.ones(rows.width, bool)
            gram = (rows.quadratic() + self._sources(rows)).information[np.ix_(active, active)]
            ridge = np.zeros(len(gram)) if lasso else self.amounts
            return rows.leverages(inverse(gram, ridge), active)
        # The learnt penalties follow the target's rows too, which the local ridge allows for.
        assert shrinkage is not None
        extended = self.levels.extended_domain(rows)
        gram = self._total(extended).information
        return extended.leverages(inverse(gram, shrinkage.local_ridge)) / self.state.noise

    def _total(self, extended: Domain) -> Quadratic:
        return extended.quadratic() / self.state.noise + self.state.from_sources

    def _sources(self, rows: Domain) -> Quadratic:
        """The sources' likelihood of the slopes, on the scale of a sum of squares of these rows."""
        return self.state.from_sources.leading(rows.width) * self.state.noise

    def _fixed_slopes(self, rows: Domain, amounts: Vector) -> Vector:
        sources = self._sources(rows)
        if self.penalty == "lasso" and amounts.any():
            total = rows.quadratic() + sources
            return gram_lasso(total.information, total.score, amounts)
        # From rows and not from their Gram matrix, which would square its condition number.
        root, response = square_root(sources.information + np.diag(amounts), sources.score)
        x, y = rows.exact_rows()
        return np.linalg.lstsq(np.vstack([x, root]), np.r_[y, response])[0]


def _null_parts(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, float, float]:
    """Each slope's probability of being null; and E Σβ² in the null parts, and in the others.

    A part of the prior is null if it would shrink an estimate to under `sparse_share` of itself.
    """
    kept = shrinkage.kept
    chances = shrinkage.probabilities
    squares = kept**2 * shrinkage.estimates[:, None] ** 2 + kept / shrinkage.precisions[:, None]
    squares *= chances * prior.factors[:, None]
    null = kept < HYPER.sparse_share
    return (chances * null).sum(axis=1), float(squares[null].sum()), float(squares[~null].sum())


def _has_sparse_prior(rows: Domain, shrinkage: Shrinkage, prior: Prior) -> bool:
    """Whether least squares is impossible, and the learnt prior puts nearly all Σβ² in a few."""
    if prior.screened or rows.residual_df > 0:
        return bool(prior.screened)
    null, small, large = _null_parts(shrinkage, prior)
    few = ((null < 0.5) & (prior.factors > 0)).sum() < HYPER.sparse_share * len(rows.y)
    return bool(few and small < HYPER.sparse_share * (small + large))


def _sparse_penalties(shrinkage: Shrinkage, prior: Prior) -> tuple[Vector, Vector]:
    """The lasso's λ_j = P(null) · √(2 log p) / se_j; and the ridge 1 / E(β² | not null)."""
    null, _, large = _null_parts(shrinkage, prior)
    universal = np.sqrt(2 * np.log(max(len(null) + prior.screened, 2)) * shrinkage.precisions)
    count = (1 - null)[prior.factors > 0].sum()
    slab = count / large if min(count, large) > 1e-12 else 0.0
    return universal * null * prior.factors, slab * prior.factors


def _adaptive_lasso(total: Quadratic, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """The lasso's slopes, with no λ under that of a Laplace prior as wide as the slab."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    return gram_lasso(total.information, total.score, np.maximum(lasso, np.sqrt(2 * ridge)))


def _elastic_net(total: Quadratic, shrinkage: Shrinkage, prior: Prior) -> Vector:
    """The elastic net's slopes, scaled by one factor to the size that the slab gives them."""
    lasso, ridge = _sparse_penalties(shrinkage, prior)
    slopes = gram_lasso(
        total.information + np.diag(HYPER.grouping_ridge * ridge), total.score, lasso
    )
    free = prior.factors == 0
    directions = np.column_stack([np.where(free, 0, slopes), np.eye(len(slopes))[:, free]])
    gram = directions.T @ (total.information + np.diag(ridge)) @ directions
    return directions @ np.linalg.lstsq(gram, total.score @ directions)[0]
