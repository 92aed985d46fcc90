"""The target's part of the model: a mixture of normal updates, over a grid of c, τ and σ².

Given those three, the coefficients are φ = τ (m + ε) with ε ~ N(0, C + c D). Here m is what the
sources say of μ, and C holds the uncertainty of that and the variances of the exceptions e. About
each node of its grid τ is normal, so a few nodes cover all its values.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.exceptions import Exceptions, interval_shares
from hiwreg.estimator.default.nodes import Nodes
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal
from hiwreg.solvers.linear_algebra import cholesky
from hiwreg.solvers.paths import square_root

#: A part of the mixture that is less probable than this adds nothing to its moments.
NEGLIGIBLE_CHANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class TargetRoot:
    """The target's likelihood as a few independent rows, and the deviance that they leave out."""

    x: Matrix
    y: Vector
    #: The sum of squares that no slopes can explain, and its degrees of freedom.
    rest: float
    rest_df: float
    #: The deviance less that of the approximation, at the point about which it is made.
    misfit: float

    @classmethod
    def of(cls, target: Expansion, units: Matrix) -> Self:
        """The target's likelihood of the coefficients φ, whose slopes are `units` @ φ."""
        rows = target.rows
        if len(rows.y) <= rows.width:
            x, y = rows.exact_rows()
        else:
            x, y = square_root(target.quadratic.information, target.quadratic.score)
        squares = np.sum((rows.y - rows.x @ target.point) ** 2)
        rest = squares - np.sum((y - x @ target.point) ** 2)
        root = np.sqrt(rows.design_effect)
        return cls(
            x=x @ units / root,
            y=y / root,
            rest=float(rest) / (rows.design_effect if rows.known_noise else 1),
            rest_df=target.df * target.has_residuals - len(y),
            misfit=(target.domain.deviance(target.point) - squares) / rows.design_effect,
        )


@dataclass(frozen=True, kw_only=True)
class TargetPrior:
    """What is known of the target's coefficients before its own rows are seen."""

    #: μ, given the sources; and D.
    common: Normal
    between: Matrix
    #: c; and for each of its values, the variances that stand in for the prior of e.
    distances: Nodes
    exceptions: Matrix
    #: Whether e has its mixture prior. If not, the variances in `exceptions` are its prior.
    has_exceptions: bool
    scales: Nodes

    @classmethod
    def independent(cls, ridge: Vector) -> Self:
        """Normal priors about 0 with these precisions, and no source."""
        zeros = np.zeros((len(ridge), len(ridge)))
        return cls(
            common=Normal(zeros[0], zeros),
            between=zeros,
            distances=Nodes.fixed(0.0),
            exceptions=1 / ridge[None],
            has_exceptions=False,
            scales=Nodes.fixed(1.0),
        )


class Mixture:
    """The posterior of the target's coefficients φ, as a mixture over the grid."""

    def __init__(self, target: TargetRoot, prior: TargetPrior, noises: Nodes) -> None:
        self.target = target
        self.prior = prior
        x = target.x
        #: For each c: the covariance of the rows with ε, and axes in which they are independent.
        self.gains = prior.distances.values[:, None, None] * (x @ prior.between)
        self._with_common = x @ prior.common.covariance
        self.gains += self._with_common + prior.exceptions[:, None] * x
        variances, self.axes = np.linalg.eigh(self.gains @ x.T)
        self.rows = self.axes.swapaxes(1, 2) @ x
        self.noises = np.tile(noises.values, len(prior.scales.values))
        self.nodes = np.repeat(prior.scales.values, len(noises.values))

        logs = self._update(np.maximum(variances, 0), noises)
        log_evidences, self.given_distance = _normalised(logs)
        log_evidences -= target.misfit / 2 / (self.given_distance @ self.noises).min()
        self._on_shifts()
        if prior.has_exceptions:
            log_evidences += self.exceptions.log_ratios
        log_evidence, self.distance_chances = _normalised(log_evidences + prior.distances.log_prior)
        self.log_evidence = float(log_evidence)
        self.chances = self.distance_chances[:, None] * self.given_distance

    def _update(self, variances: Matrix, noises: Nodes) -> Matrix:
        """The normal update at each point of the grid. Gives each one's log weight, but for c's."""
        from scipy.special import log_ndtr

        target, scales = self.target, self.prior.scales
        observed, expected = target.y @ self.axes, self.rows @ self.prior.common.mean
        spreads = np.repeat(scales.spreads, len(noises.values))
        totals = self.noises[:, None] + self.nodes[:, None] ** 2 * variances[:, None]
        self.precisions = 1 / totals
        self.pulls = self.precisions * expected[:, None]
        self.scale_variances = 1 / ((self.pulls @ expected[..., None])[..., 0] + spreads**-2.0)
        scores = (self.pulls @ observed[..., None])[..., 0] + self.nodes / spreads**2
        self.scales = scores * self.scale_variances
        residuals = observed[:, None] - self.scales[..., None] * expected[:, None]
        self.whitened = self.precisions * residuals
        deviances = (
            np.log(totals).sum(axis=2)
            + np.einsum("cgi,cgi->cg", self.whitened, residuals)
            + ((self.scales - self.nodes) / spreads) ** 2
            - np.log(self.scale_variances / spreads**2)
            + target.rest / self.noises
            + target.rest_df * np.log(self.noises)
        )
        is_positive = log_ndtr(self.scales / np.sqrt(self.scale_variances))
        return (
            is_positive - deviances / 2 + np.add.outer(scales.log_prior, noises.log_prior).ravel()
        )

    def _on_shifts(self) -> None:
        """For each c: what the target says of a shift in the mean of ε."""
        weights = self.given_distance * self.nodes**2
        whitened = _weighted(self.given_distance * self.nodes, self.whitened)
        self.scores = _weighted(whitened, self.rows)
        self.row_precisions = _weighted(weights, self.precisions)
        # A change of τ could stand in for a part of the shift. Its square is lost information.
        pulls = _weighted(weights, self.pulls) / weights.sum(axis=1, keepdims=True)
        spreads = np.sqrt((weights * self.scale_variances).sum(axis=1, keepdims=True))
        self.through_scale = _weighted(pulls, self.rows) * spreads

    @cached_property
    def exceptions(self) -> Exceptions:
        informations = _less(_weighted(self.row_precisions, self.rows**2), self.through_scale**2)
        return Exceptions.given(self.scores, informations, self.prior.exceptions)

    def expected(self, values: Matrix) -> float:
        """The posterior mean of a value for each point of the grid."""
        return float((self.chances * values).sum())

    @cached_property
    def log_noise(self) -> tuple[float, float]:
        """The posterior mean and standard deviation of log σ²."""
        logs = np.log(self.noises)
        centre = self.expected(logs)
        return centre, float(np.sqrt(self.expected((logs - centre) ** 2)))

    @property
    def noise(self) -> float:
        return float(np.exp(self.log_noise[0]))

    @cached_property
    def scale(self) -> float:
        """The posterior mean of τ."""
        return self.expected(np.maximum(self.scales, np.sqrt(self.scale_variances)))

    @cached_property
    def variance_scale(self) -> float:
        """The posterior mean of the factor on ε's covariance, which is τ² at the nodes."""
        return self.expected(self.nodes**2)

    @cached_property
    def mean(self) -> Vector:
        """The posterior mean of φ."""
        pulls = _weighted(self.chances * self.nodes**2, self.whitened)
        moves = _weighted(_weighted(pulls, self.axes.swapaxes(1, 2)), self.gains)
        return self.expected(self.scales) * self.prior.common.mean + moves.sum(axis=0)

    @cached_property
    def common_mean(self) -> Vector:
        """The posterior mean of μ."""
        common = self.prior.common
        return common.mean + common.covariance @ (self.distance_chances @ self.scores)

    @cached_property
    def _on_common(self) -> tuple[Matrix, Matrix]:
        """Rows whose cross-products the target takes from μ's covariance, and τ gives back."""
        chances, covariance = self.distance_chances, self.prior.common.covariance
        likely = chances > NEGLIGIBLE_CHANCE
        axes = self.axes[likely] * np.sqrt(chances[:, None] * self.row_precisions)[likely, None]
        root = cholesky((axes @ axes.swapaxes(1, 2)).sum(axis=0), np.zeros(axes.shape[1]))
        given_back = np.sqrt(chances)[:, None] * self.through_scale @ covariance
        return root.T @ self._with_common, given_back

    def common_variances(self, x: Matrix | None = None) -> Vector:
        """The posterior variance of μ, or of each row of x μ."""
        covariance = self.prior.common.covariance
        before = covariance.diagonal() if x is None else np.einsum("ij,ij->i", x @ covariance, x)
        parts = (rows if x is None else rows @ x.T for rows in self._on_common)
        falls = _less(*(np.einsum("ij,ij->j", rows, rows) for rows in parts))
        return np.maximum(before - falls, 1e-12 * before)

    def covariance(self, excess_score: Matrix) -> Matrix:
        """The posterior covariance of φ, were the sources' score on μ to have this much more."""
        prior = self.prior
        width = len(self.mean)
        covariance, follows_common = np.zeros((2, width, width))
        parts = []
        for c in np.flatnonzero(self.distance_chances > NEGLIGIBLE_CHANCE).tolist():
            squares = self.chances[c] * self.nodes**2
            gain = self.axes[c].T @ self.gains[c]
            explained = gain * np.sqrt(squares * self.nodes**2 @ self.precisions[c])[:, None]
            follows = np.eye(width) - (self.rows[c].T * self.row_precisions[c]) @ gain
            follows_common += (self.chances[c] @ self.nodes) * follows
            before = prior.common.covariance + prior.distances.values[c] * prior.between
            before += np.diag(prior.exceptions[c])
            spread = self._spread_over_grid(c, gain)
            if prior.has_exceptions:
                excess = np.sqrt(squares.sum() * self.exceptions.excess[c])
                spread = np.vstack([spread, follows * excess[:, None]])
                parts.append(squares.sum() * follows.diagonal() ** 2 * self.exceptions.parts[c].T)
            covariance += squares.sum() * before + spread.T @ spread - explained.T @ explained
        follows_score = prior.common.covariance @ follows_common
        covariance += follows_score.T @ excess_score @ follows_score
        if not prior.has_exceptions:
            return covariance
        chances = np.tensordot(self.distance_chances, self.exceptions.chances, 1)
        root = np.sqrt(interval_shares(covariance.diagonal(), chances, np.sum(parts, axis=0).T))
        return covariance * root * root[:, None]

    def variances_by_distance(self) -> Matrix:
        """For each value of c: roughly the posterior variance of φ, were c, τ and e known."""
        prior = self.prior
        known = np.multiply.outer(prior.distances.values, prior.between.diagonal())
        known += prior.common.covariance.diagonal()
        before = known + prior.exceptions
        explained = _weighted(self.row_precisions, (self.axes.swapaxes(1, 2) @ self.gains) ** 2)
        from_rows = 1 / np.maximum(before - explained, 1e-12 * before) - 1 / before
        return np.exp(self.expected(np.log(self.nodes**2))) / (from_rows + 1 / known)

    def _spread_over_grid(self, c: int, gain: Matrix) -> Matrix:
        """Rows whose cross-products are the variance of the mean of φ over τ and σ², at this c."""
        kept = self.chances[c] > NEGLIGIBLE_CHANCE**2
        common, squares = self.prior.common.mean, self.nodes[kept, None] ** 2
        means = self.scales[c, kept, None] * common + squares * self.whitened[c, kept] @ gain
        along = common - squares * self.pulls[c, kept] @ gain
        along *= np.sqrt(self.scale_variances[c, kept, None])
        roots = np.sqrt(self.chances[c, kept, None])
        return np.vstack([(means - self.mean) * roots, along * roots])


def _less(information: Matrix, lost: Matrix) -> Matrix:
    """An information less what is lost of it, and at least a tenth, as both are only means."""
    return np.maximum(information - lost, information / 10)


def _weighted(weights: Matrix, rows: Matrix) -> Matrix:
    """For each value of the target's distance c, the weighted sum of its rows."""
    return (weights[:, None] @ rows)[:, 0]


def _normalised(logs: Matrix) -> tuple[Vector, Matrix]:
    """Along the last axis: the log of the sum of the exponentials, and each one's share of it."""
    largest = logs.max(axis=-1, keepdims=True)
    chances = np.exp(logs - largest)
    totals = chances.sum(axis=-1, keepdims=True)
    return (largest + np.log(totals))[..., 0], chances / totals
