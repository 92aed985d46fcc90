"""The posterior of the target's coefficients φ: a mixture of normals, over a grid of c, τ and σ².

The sources give μ ~ N(m, V). With E for the variances of the exceptions e, the target has

    φ = τ (m + ε),    ε ~ N(0, V + c D + E),    y = X φ + N(0, σ² I).

Given c, τ and σ², that is a normal linear model, with a closed-form update. For each c the rows are
rotated to the eigenvectors of X Cov(ε) Xᵀ, with eigenvalues v_i. Row i then has

    y_i ~ N(τ (X m)_i, σ² + τ² v_i),    independently,

so that every further τ and σ² costs only a sum over the rows. About each node of its grid, τ has a
normal prior and is integrated out of the mean exactly. In the variance it is held at the node.

In the arrays, axis 0 is c. Where there is an axis for the grid, it runs over the pairs (τ, σ²).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.default.bend_exceptions import BendExceptions
from hiwreg.estimator.default.exceptions import Exceptions, interval_shares
from hiwreg.estimator.default.nodes import Nodes
from hiwreg.likelihood.bends import Bends
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal
from hiwreg.solvers.linear_algebra import cholesky
from hiwreg.solvers.paths import square_root

#: A part of the mixture that is less probable than this adds nothing to its moments.
NEGLIGIBLE_CHANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class ReducedTarget:
    """The target's likelihood as at most p independent rows, and the deviance that they omit."""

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
    """The prior of the target's coefficients φ, given the sources and before its own rows."""

    #: The posterior of μ given the sources alone; and D, the covariance of u₀ when c is 1.
    common: Normal
    between: Matrix
    #: The grid of c; and for each value, the normal variances that approximate the prior of e.
    distances: Nodes
    exceptions: Matrix
    #: Whether e has its mixture prior. If not, the variances in `exceptions` are its prior.
    has_exceptions: bool
    #: The grid of τ.
    scales: Nodes
    #: The bends; and for each of their terms, the covariances that approximate the prior of e.
    bends: Bends = field(default_factory=Bends)
    bend_exceptions: Sequence[Matrix] = ()

    @property
    def terms(self) -> Iterator[tuple[Index, Vector, Matrix]]:
        """Each smooth term's bends, their sizes, and their `bend_exceptions`."""
        return ((*term, each) for term, each in zip(self.bends, self.bend_exceptions, strict=True))

    def with_exceptions(self, covariance: Matrix, chances: Vector) -> Matrix:
        """This covariance plus that of e, averaged over c with these chances."""
        covariance = covariance + np.diag(chances @ self.exceptions)
        for columns, _, each in self.terms:
            covariance[np.ix_(columns, columns)] += np.tensordot(chances, each, 1)
        return covariance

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
    """The posterior of the target's coefficients φ, as a mixture over the grid.

    `chances` has the posterior probability of each point of the grid, and `distance_chances` that
    of each c. `log_evidence` is the log marginal likelihood of the target's responses.
    """

    def __init__(self, target: ReducedTarget, prior: TargetPrior, noises: Nodes) -> None:
        self.target = target
        self.prior = prior
        x = target.x
        #: For each c: the covariance of the rows with ε, and axes in which they are independent.
        self.cross_covariances = prior.distances.values[:, None, None] * (x @ prior.between)
        self._with_common = x @ prior.common.covariance
        self.cross_covariances += self._with_common + prior.exceptions[:, None] * x
        for columns, _, each in prior.terms:
            self.cross_covariances[:, :, columns] += x[:, columns] @ each
        variances, self.axes = np.linalg.eigh(self.cross_covariances @ x.T)
        self.rows = self.axes.swapaxes(1, 2) @ x
        self.noises = np.tile(noises.values, len(prior.scales.values))
        self.scale_nodes = np.repeat(prior.scales.values, len(noises.values))

        logs = self._update(np.maximum(variances, 0), noises)
        log_evidences, self.given_distance = _normalised(logs)
        log_evidences -= target.misfit / 2 / (self.given_distance @ self.noises).min()
        self._score_mean_shifts()
        if prior.has_exceptions:
            log_evidences += self.exceptions.log_ratios
            log_evidences += sum(each.log_ratios for each in self.bend_exceptions)
        log_evidence, self.distance_chances = _normalised(log_evidences + prior.distances.log_prior)
        self.log_evidence = float(log_evidence)
        self.chances = self.distance_chances[:, None] * self.given_distance

    def _update(self, variances: Matrix, noises: Nodes) -> Matrix:
        """Make the normal update at each point of the grid, and return the log weights given c.

        `variances` are the eigenvalues v_i. With P_i = 1 / (σ² + τ² v_i), the predictions f = X m,
        and the prior N(τ₀, s²) about a node, τ has the posterior

            Var τ = 1 / (Σ P f² + 1 / s²),    E τ = Var τ · (Σ P f y + τ₀ / s²).

        A point's weight is its prior times its marginal likelihood, times the probability that τ >
        0.
        """
        from scipy.special import log_ndtr

        target, scales = self.target, self.prior.scales
        observed, expected = target.y @ self.axes, self.rows @ self.prior.common.mean
        spreads = np.repeat(scales.spreads, len(noises.values))
        totals = self.noises[:, None] + self.scale_nodes[:, None] ** 2 * variances[:, None]
        self.precisions = 1 / totals
        self.weighted_predictions = self.precisions * expected[:, None]
        self.scale_variances = 1 / (
            (self.weighted_predictions @ expected[..., None])[..., 0] + spreads**-2.0
        )
        scores = (self.weighted_predictions @ observed[..., None])[..., 0]
        scores += self.scale_nodes / spreads**2
        self.scales = scores * self.scale_variances
        residuals = observed[:, None] - self.scales[..., None] * expected[:, None]
        self.whitened = self.precisions * residuals
        deviances = (
            np.log(totals).sum(axis=2)
            + np.einsum("cgi,cgi->cg", self.whitened, residuals)
            + ((self.scales - self.scale_nodes) / spreads) ** 2
            - np.log(self.scale_variances / spreads**2)
            + target.rest / self.noises
            + target.rest_df * np.log(self.noises)
        )
        is_positive = log_ndtr(self.scales / np.sqrt(self.scale_variances))
        return (
            is_positive - deviances / 2 + np.add.outer(scales.log_prior, noises.log_prior).ravel()
        )

    def _score_mean_shifts(self) -> None:
        """For each c, find the score and the information of a shift in the mean of ε.

        Both are averaged over τ and σ². A change in μ or in e is such a shift, so the posteriors of
        those two are made from them.
        """
        weights = self.given_distance * self.scale_nodes**2
        whitened = _weighted_sums(self.given_distance * self.scale_nodes, self.whitened)
        self.scores = _weighted_sums(whitened, self.rows)
        self.row_precisions = _weighted_sums(weights, self.precisions)
        # τ is unknown too, and can explain a part of any shift. These loadings' squares are the
        # information that is lost to it.
        predictions = _weighted_sums(weights, self.weighted_predictions) / weights.sum(
            axis=1, keepdims=True
        )
        spreads = np.sqrt((weights * self.scale_variances).sum(axis=1, keepdims=True))
        self.scale_loadings = _weighted_sums(predictions, self.rows) * spreads

    @cached_property
    def exceptions(self) -> Exceptions:
        """The posterior of the exceptions e, under their own mixture prior."""
        informations = _net_information(
            _weighted_sums(self.row_precisions, self.rows**2), self.scale_loadings**2
        )
        is_line = ~self.prior.bends.mask(self.scores.shape[1])
        return Exceptions.given(self.scores, informations, self.prior.exceptions, is_line)

    @cached_property
    def bend_exceptions(self) -> list[BendExceptions]:
        """The same for each smooth term. As there, at most 90% of an information is lost to τ."""
        found, terms = [], len(self.prior.bends.terms)
        for columns, sizes, in_use in self.prior.terms:
            rows, lost = self.rows[:, :, columns], self.scale_loadings[:, columns, None]
            informations = rows.swapaxes(1, 2) * self.row_precisions[:, None] @ rows
            shares = lost.swapaxes(1, 2) @ np.linalg.pinv(informations, hermitian=True) @ lost
            informations -= lost @ lost.swapaxes(1, 2) / np.maximum(shares / 0.9, 1)
            scores, common = self.scores[:, columns], self.prior.common.mean[columns]
            found.append(BendExceptions.given(scores, informations, in_use, common, sizes, terms))
        return found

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
        """The posterior geometric mean of σ²."""
        return float(np.exp(self.log_noise[0]))

    @cached_property
    def scale(self) -> float:
        """The posterior mean of τ."""
        return self.expected(np.maximum(self.scales, np.sqrt(self.scale_variances)))

    @cached_property
    def variance_scale(self) -> float:
        """The posterior mean of the factor on ε's covariance, which is τ² at the nodes."""
        return self.expected(self.scale_nodes**2)

    @cached_property
    def mean(self) -> Vector:
        """The posterior mean of φ: that of τ m + τ² Cov(ε) Xᵀ P (y − τ X m) over the grid."""
        scores = _weighted_sums(self.chances * self.scale_nodes**2, self.whitened)
        moves = _weighted_sums(
            _weighted_sums(scores, self.axes.swapaxes(1, 2)), self.cross_covariances
        )
        return self.expected(self.scales) * self.prior.common.mean + moves.sum(axis=0)

    @cached_property
    def common_mean(self) -> Vector:
        """The posterior mean of μ: m + V · (the score of a shift)."""
        common = self.prior.common
        return common.mean + common.covariance @ (self.distance_chances @ self.scores)

    @cached_property
    def _common_covariance_roots(self) -> tuple[Matrix, Matrix]:
        """Matrices A and B, such that the posterior covariance of μ is about V − AᵀA + BᵀB.

        AᵀA is what the target's rows would explain if τ were known, and BᵀB is the part lost to τ.
        """
        chances, covariance = self.distance_chances, self.prior.common.covariance
        likely = chances > NEGLIGIBLE_CHANCE
        axes = self.axes[likely] * np.sqrt(chances[:, None] * self.row_precisions)[likely, None]
        root = cholesky((axes @ axes.swapaxes(1, 2)).sum(axis=0), np.zeros(axes.shape[1]))
        added = np.sqrt(chances)[:, None] * self.scale_loadings @ covariance
        return root.T @ self._with_common, added

    def common_variances(
        self, x: Matrix | None = None, change: Matrix | None = None, error: Matrix | float = 0.0
    ) -> Vector:
        """The posterior variance of μ, or of each row of x μ.

        With a `change` M, it is that of x (M μ + an independent error with the covariance M W),
        where W is `error`.
        """
        covariance, roots = self.prior.common.covariance, [*self._common_covariance_roots]
        if change is not None:
            covariance = change @ (covariance @ change.T + error)
            roots = [rows @ change.T for rows in roots]
        before = covariance.diagonal() if x is None else np.einsum("ij,ij->i", x @ covariance, x)
        parts = (rows if x is None else rows @ x.T for rows in roots)
        falls = _net_information(*(np.einsum("ij,ij->j", rows, rows) for rows in parts))
        return np.maximum(before - falls, 1e-12 * before)

    def covariance(self, excess_score: Matrix) -> Matrix:
        """The posterior covariance of φ, by the law of total variance over the grid.

        The normal update omits some uncertainty about μ. `excess_score` is that uncertainty, as a
        further covariance of the sources' score, and is carried to φ through the Jacobian of the
        posterior mean. Last, each variance is scaled so that a normal has the posterior's 95%
        interval.
        """
        prior = self.prior
        width = len(self.mean)
        covariance, common_jacobian = np.zeros((2, width, width))
        parts = []
        for c in np.flatnonzero(self.distance_chances > NEGLIGIBLE_CHANCE).tolist():
            squares = self.chances[c] * self.scale_nodes**2
            gain = self.axes[c].T @ self.cross_covariances[c]
            explained = gain * np.sqrt(squares * self.scale_nodes**2 @ self.precisions[c])[:, None]
            jacobian = np.eye(width) - (self.rows[c].T * self.row_precisions[c]) @ gain
            common_jacobian += (self.chances[c] @ self.scale_nodes) * jacobian
            before = prior.common.covariance + prior.distances.values[c] * prior.between
            before = prior.with_exceptions(before, np.eye(len(prior.exceptions))[c])
            spread = self._between_nodes_root(c, gain)
            if prior.has_exceptions:
                excess = np.sqrt(squares.sum() * self.exceptions.excess[c])
                spread = np.vstack([spread, jacobian * excess[:, None]])
                for (columns, _), each in zip(prior.bends, self.bend_exceptions, strict=True):
                    root = np.sqrt(squares.sum()) * each.excess_roots[c] @ jacobian[columns]
                    spread = np.vstack([spread, root])
                parts.append(squares.sum() * jacobian.diagonal() ** 2 * self.exceptions.parts[c].T)
            covariance += squares.sum() * before + spread.T @ spread - explained.T @ explained
        score_jacobian = prior.common.covariance @ common_jacobian
        covariance += score_jacobian.T @ excess_score @ score_jacobian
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
        for columns, _, each in prior.terms:
            before[:, columns] += np.einsum("cjj->cj", each)
        explained = _weighted_sums(
            self.row_precisions, (self.axes.swapaxes(1, 2) @ self.cross_covariances) ** 2
        )
        from_rows = 1 / np.maximum(before - explained, 1e-12 * before) - 1 / before
        return np.exp(self.expected(np.log(self.scale_nodes**2))) / (from_rows + 1 / known)

    def _between_nodes_root(self, c: int, gain: Matrix) -> Matrix:
        """A matrix R, where RᵀR is the covariance of E(φ | τ, σ²) over the grid, at this c."""
        kept = self.chances[c] > NEGLIGIBLE_CHANCE**2
        common, squares = self.prior.common.mean, self.scale_nodes[kept, None] ** 2
        means = self.scales[c, kept, None] * common + squares * self.whitened[c, kept] @ gain
        along = common - squares * self.weighted_predictions[c, kept] @ gain
        along *= np.sqrt(self.scale_variances[c, kept, None])
        roots = np.sqrt(self.chances[c, kept, None])
        return np.vstack([(means - self.mean) * roots, along * roots])


def _net_information(information: Matrix, lost: Matrix) -> Matrix:
    """The information minus the part lost to τ, floored at 10% because both are approximations."""
    return np.maximum(information - lost, information / 10)


def _weighted_sums(weights: Matrix, rows: Matrix) -> Matrix:
    """For each value of c, the sum of that value's rows with that value's weights."""
    return (weights[:, None] @ rows)[:, 0]


def _normalised(logs: Matrix) -> tuple[Vector, Matrix]:
    """Along the last axis: the log of the sum of the exponentials, and each one's share of it."""
    largest = logs.max(axis=-1, keepdims=True)
    chances = np.exp(logs - largest)
    totals = chances.sum(axis=-1, keepdims=True)
    return (largest + np.log(totals))[..., 0], chances / totals
