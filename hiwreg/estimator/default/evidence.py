"""Each domain as its moments, which is all that the model needs of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.linearising import linearised, losses, step
from hiwreg.estimator.moments import moments
from hiwreg.estimator.problem import Domain
from hiwreg.solvers.paths import square_root

#: A noise variance is at least this share of the response's, so that an exact fit stays finite.
LEAST_NOISE = 1e-8
#: It is also at least this share of the prediction error, or a wide fit would come to interpolate.
NOISE_SHARE = 0.2


@dataclass(frozen=True)
class Target:
    """xᵀx, xᵀy and yᵀy, with the rows that are left once the mean is taken out."""

    gram: Matrix
    cross: Vector
    squares: float
    df: int
    domain: Domain
    intercept: bool
    #: For a binary or count response: the slopes at which its likelihood is approximated, and
    #: whether those still fall short of the fit's.
    point: Vector
    lagging: bool = False

    @classmethod
    def of(cls, domain: Domain, intercept: bool, point: Vector | None = None) -> Target:
        point = np.zeros(domain.x.shape[1]) if point is None else point
        rows = linearised(domain, point, intercept)
        x, y = rows.x, rows.y
        return cls(
            x.T @ x, y @ x, float(y @ y), max(len(y) - intercept, 1), domain, intercept, point
        )

    @property
    def rows(self) -> Domain:
        """Those that have these moments."""
        return linearised(self.domain, self.point, self.intercept)

    def toward(self, slopes: Vector, gain: float = 1.0) -> Target:
        """Approximated nearer to these slopes, by at most this share of the way."""
        if self.domain.outcome is None:
            return self
        share, _ = step(self.domain, self.point, slopes, self.intercept)
        point = self.point + min(share, gain) * (slopes - self.point)
        return replace(Target.of(self.domain, self.intercept, point), lagging=share < gain)

    def deviance(self, slopes: Vector, noise: float) -> float:
        """−2 log likelihood but for a constant, of a fit that leaves this noise variance."""
        if self.domain.outcome is None:
            return float(self.df * np.log(noise))
        rows, known = linearised(self.domain, slopes, self.intercept), self.domain.known_noise
        total = max(float(losses(rows, rows.y - rows.x @ slopes).sum()), 1e-100)
        return total / noise if known else float(self.df * np.log(total))

    def noise(self, slopes: Vector, covariance: Matrix, previous: float) -> float:
        """σ²: the residual sum of squares, over the degrees of freedom that the fit leaves.

        It includes the design effect, so that clustered rows count for less.
        """
        if (known := self.domain.known_noise) is not None:
            return known * self.domain.design_effect
        residual = self.squares - float(slopes @ (2 * self.cross - self.gram @ slopes))
        left = max(1 - float(np.vdot(self.gram, covariance)) / previous / self.df, 1e-3)
        prediction_error = self.domain.design_effect * residual / self.df / left**2
        return max(prediction_error * max(left, NOISE_SHARE), self.domain.least_noise, LEAST_NOISE)


@dataclass(frozen=True)
class Sources:
    """The sources' moments on the target's columns, with one source along each first axis."""

    #: GᵀxᵀxG and Gᵀxᵀy.
    grams: Matrix
    crosses: Matrix
    #: The sum of squares that its own least squares explains, and the directions that it spans.
    explained: Vector
    ranks: Vector
    #: The sum of squares that is left, and its degrees of freedom.
    residual: Vector
    df: Vector
    design_effects: Vector
    #: The family fixes their noise, so it is no estimate.
    known_noise: bool = False

    @classmethod
    def of(
        cls,
        domains: Sequence[Domain],
        weights: Sequence[Vector],
        projections: Sequence[Matrix],
        intercept: bool,
    ) -> Sources:
        """From rows, with weights whose mean is 1 among the rows that have any."""
        count, width = len(domains), projections[0].shape[1]
        grams, crosses = np.empty((count, width, width)), np.empty((count, width))
        explained, ranks, totals, rows = np.zeros((4, count))
        for k, (domain, w, g) in enumerate(zip(domains, weights, projections, strict=True)):
            own = moments(domain, w, intercept)
            root, response = square_root(own.gram, own.cross)
            imputed = root @ g
            grams[k], crosses[k] = imputed.T @ imputed, own.cross @ g
            explained[k], ranks[k] = response @ response, len(root)
            totals[k], rows[k] = _totals(domain, w, intercept)
        residual, df = np.maximum(totals - explained, 0), np.maximum(rows - ranks, 0)
        if (known := domains[0].known_noise) is not None:
            residual = known * df
        effects = np.array([domain.design_effect for domain in domains])
        return cls(grams, crosses, explained, ranks, residual, df, effects, known is not None)

    def __len__(self) -> int:
        return len(self.grams)

    @property
    def variances(self) -> Vector:
        """Each one's residual variance, or NaN if it has no rows to spare."""
        return self.residual / np.where(self.df > 0, self.df, np.nan)

    def divided(self, units: Vector) -> Sources:
        """With each response divided by its unit."""
        return replace(
            self,
            crosses=self.crosses / units[:, None],
            explained=self.explained / units**2,
            residual=self.residual / units**2,
        )

    def pooled(self, weights: Vector) -> tuple[Matrix, Vector]:
        """A = Σ w_k G_kᵀX_kᵀX_kG_k, and the matching cross-products."""
        return np.tensordot(weights, self.grams, 1), weights @ self.crosses

    def on_prediction(self, slopes: Vector, covariance: Matrix) -> tuple[Vector, Vector, Vector]:
        """Regress each response on its prediction from these uncertain slopes.

        Gives the slope, the prediction's sum of squares, and the variance that the slopes'
        uncertainty adds to a slope of 1.
        """
        products = self.grams @ slopes
        squares = np.maximum(products @ slopes, 1e-100)
        variances = ((products @ covariance) * products).sum(axis=1) / squares**2
        return self.crosses @ slopes / squares, squares, np.maximum(variances, 0)


def _totals(domain: Domain, weights: Vector, intercept: bool) -> tuple[float, float]:
    """The response's sum of squares, and its degrees of freedom."""
    if (unlisted := domain.unlisted) is not None:
        return domain.mean_square * unlisted.nobs, len(domain.y) + unlisted.df
    y = domain.less_mean(domain.y, weights) if intercept and weights.any() else domain.y
    return float(weights @ y**2), int(np.count_nonzero(weights)) - intercept
