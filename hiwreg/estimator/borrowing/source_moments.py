"""The sources as their moments, which is all that a weighted fit needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.paths import square_root


@dataclass(frozen=True, kw_only=True)
class SourceMoments:
    """On the target's columns, with one source along each first axis."""

    #: GᵀxᵀxG and Gᵀxᵀy.
    informations: Matrix
    scores: Matrix
    #: The sum of squares that its own least squares explains, and the directions that it spans.
    explained: Vector
    ranks: Vector
    #: The sum of squares that is left, and its degrees of freedom.
    residual: Vector
    residual_df: Vector
    design_effects: Vector
    #: The family fixes their noise, so it is no estimate.
    known_noise: bool

    @classmethod
    def of(
        cls, domains: Sequence[Domain], shares: Sequence[Vector], projections: Sequence[Matrix]
    ) -> Self:
        """Each row counts by its share. Those have mean 1 among the rows that have any."""
        count = len(domains)
        width = projections[0].shape[1]
        informations = np.empty((count, width, width))
        scores = np.empty((count, width))
        explained, ranks, totals, total_df = np.zeros((4, count))
        for k, (domain, share, g) in enumerate(zip(domains, shares, projections, strict=True)):
            quadratic = domain.quadratic(share, centre=True)
            root, response = square_root(quadratic.information, quadratic.score)
            imputed = root @ g
            informations[k] = imputed.T @ imputed
            scores[k] = quadratic.score @ g
            explained[k] = response @ response
            ranks[k] = len(root)
            totals[k], total_df[k] = domain.total_squares(share)
        residual_df = np.maximum(total_df - ranks, 0)
        known = domains[0].known_noise
        return cls(
            informations=informations,
            scores=scores,
            explained=explained,
            ranks=ranks,
            residual=np.maximum(totals - explained, 0) if known is None else known * residual_df,
            residual_df=residual_df,
            design_effects=np.array([domain.design_effect for domain in domains]),
            known_noise=known is not None,
        )

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def total_df(self) -> Vector:
        return self.ranks + self.residual_df

    @property
    def total_variances(self) -> Vector:
        """Those of the responses."""
        return (self.explained + self.residual) / np.maximum(self.total_df, 1)

    @property
    def residual_variances(self) -> Vector:
        """NaN for a source that has no residual degrees of freedom."""
        return self.residual / np.where(self.residual_df > 0, self.residual_df, np.nan)

    def divided(self, taus: Vector) -> Self:
        """With each response divided by its τ."""
        scores = self.scores / taus[:, None]
        return replace(
            self,
            scores=scores,
            explained=self.explained / taus**2,
            residual=self.residual / taus**2,
        )

    def pooled(self, weights: Vector) -> Quadratic:
        """Its information is A = Σ w_k G_kᵀX_kᵀX_kG_k."""
        return Quadratic(np.tensordot(weights, self.informations, 1), weights @ self.scores)

    def misfits(self, consensus: Normal, noise: Vector, prior_df: float) -> Vector:
        """The expected misfit for each direction spanned, or the noise variance if that is larger.

        It is shrunk toward the noise variance, with these prior degrees of freedom.
        """
        mean = consensus.mean
        misfit = np.maximum(self.explained - (2 * self.scores - self.informations @ mean) @ mean, 0)
        misfit += self.informations.reshape(len(self), -1) @ consensus.covariance.ravel()
        shrunk = (misfit + prior_df * noise) / (self.ranks + prior_df)
        return np.where(self.ranks > 0, np.maximum(shrunk, noise), np.inf)

    def on_prediction(self, slopes: Normal) -> tuple[Vector, Vector, Vector]:
        """Regress each response on its prediction from these uncertain slopes.

        Gives the slope, the prediction's sum of squares, and the variance that the slopes'
        uncertainty adds to a slope of 1.
        """
        products = self.informations @ slopes.mean
        squares = np.maximum(products @ slopes.mean, 1e-100)
        variances = ((products @ slopes.covariance) * products).sum(axis=1) / squares**2
        return self.scores @ slopes.mean / squares, squares, np.maximum(variances, 0)
