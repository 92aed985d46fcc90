"""The sources' part of the model, which gives a normal likelihood for the common slopes μ.

    y_k = X_k G_k θ_k + N(0, σ_k² I),    θ_k = s_k (μ + w) + u_k,    u_k ~ N(0, c_k d Λ).

Here s_k includes the attenuation a_k. Each source is rotated so that its rows x are orthogonal
under Λ, with the squared lengths λ = x Λ xᵀ. With u_k integrated out they are still independent:

    y ~ N(s_k x (μ + w), σ_k² + c_k d λ).

So μ has a weighted least-squares likelihood, and each variance has a cheap update.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.default.absent_columns import AbsentColumns
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS, MIN_NOISE
from hiwreg.estimator.default.units import PooledUnits
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import stacked
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import is_principal, sandwich


@dataclass(frozen=True, kw_only=True)
class StackedSources:
    """The rotated rows of all the sources, stacked, with their absent columns imputed.

    Each row is divided by the square root of its source's design effect.
    """

    #: The rows on the problem's columns, and on the pooled units' coefficients.
    imputed: Matrix
    x: Matrix
    y: Vector
    #: The matrix Λ, and x times that.
    shape: Matrix
    shaped: Matrix
    #: Each row's source, and its squared length λ.
    source: Index
    lengths: Vector
    #: By source: the sum of squares that no slopes can explain, and its degrees of freedom.
    residual: Vector
    residual_df: Vector
    #: By source: the response's variance, and the noise variance if the family fixes it.
    total_variances: Vector
    known_noise: Vector | None
    design_effects: Vector
    #: By source: the target rows that one of its rows stands for.
    row_sizes: Vector

    @classmethod
    def of(cls, problem: Problem, projections: Sequence[Matrix], units: PooledUnits) -> Self:
        """The stack of a problem's reduced sources, given their matrices G and the pooled units."""
        sources, parts = problem.sources, []
        for batch in problem.batches:
            roots, responses = np.sqrt(batch.each("design_effect"))[:, None], batch.each("y")
            maps = stacked([projections[k] for k in batch.places.tolist()])
            rows = batch.each("x") @ maps / roots[..., None]
            pooled = rows @ units.matrix
            stretched = pooled @ units.shape
            values, axes = np.linalg.eigh(stretched @ pooled.swapaxes(1, 2))
            kept = is_principal(values)
            rotated = (axes.swapaxes(1, 2) @ each for each in (rows, pooled, stretched))
            responses = (responses[:, None] @ axes)[:, 0]
            owners = np.broadcast_to(batch.places[:, None], kept.shape)
            parts.append([each[kept] for each in (owners, values, responses, *rotated)])
        joined = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        owner, lengths, y, imputed, x, shaped = (each[order] for each in joined)
        squares, df = np.array([source.total_squares(None) for source in sources], float).T
        explained, ranks = (np.bincount(owner, each, len(sources)) for each in (y**2, None))
        effects = np.array([source.design_effect for source in sources])
        known = [source.known_noise for source in sources]
        # A cell of a table hides the variance between its rows, which is taken to be the family's.
        sizes = np.array([source.row_size for source in sources])
        hidden = np.array([source.min_noise for source in sources]) / (1 - HYPER.explained_share)
        variances = squares / np.maximum(df, 1) / sizes + hidden * (1 - 1 / sizes)
        return cls(
            imputed=imputed,
            x=x,
            shape=units.shape,
            shaped=shaped,
            y=y / np.sqrt(effects[owner]),
            source=owner,
            lengths=lengths,
            residual=np.maximum(squares - explained, 0),
            residual_df=np.maximum(df - ranks, 0),
            total_variances=np.maximum(variances, 1e-100),
            known_noise=None if known[0] is None else np.array(known),
            design_effects=effects,
            row_sizes=sizes,
        )

    def __len__(self) -> int:
        return len(self.residual)

    def sums(self, values: Matrix) -> Matrix:
        """The sums by source of values that have one entry, or one row, for each stacked row."""
        if values.ndim == 1:
            return np.bincount(self.source, values, len(self)).astype(float, copy=False)
        totals, has_rows = np.zeros((len(self), *values.shape[1:])), self.ranks > 0
        if has_rows.any():
            totals[has_rows] = np.add.reduceat(values, (self.ranks.cumsum() - self.ranks)[has_rows])
        return totals

    @cached_property
    def ranks(self) -> Index:
        """The number of directions that each source's columns span."""
        return np.bincount(self.source, minlength=len(self))

    @property
    def residual_variances(self) -> Vector:
        """Each source's residual variance, or NaN if it has no residual degrees of freedom."""
        return self.residual / np.where(self.residual_df > 0, self.residual_df, np.nan)

    def adjusted(self, effects: Mapping[int, Normal]) -> Self:
        """The stack with a known effect subtracted from the slopes of some sources, by position."""
        y = self.y.copy()
        for k, effect in effects.items():
            y[self.source == k] -= self.imputed[self.source == k] @ effect.mean
        return replace(self, y=y)

    def divided(self, taus: Vector, unit: float) -> Self:
        """The stack with each source's response divided by its τ_k, and every x times `unit`."""
        return replace(
            self,
            x=self.x * unit,
            shaped=self.shaped * unit,
            lengths=self.lengths * unit**2,
            y=self.y / taus[self.source],
            residual=self.residual / taus**2,
            total_variances=self.total_variances / taus**2,
            known_noise=None if self.known_noise is None else self.known_noise / taus**2,
        )

    def noises(self, squares: Vector, df: Vector) -> Vector:
        """Each source's noise variance σ_k², unless the family fixes it.

        It is a sum of squares over its degrees of freedom. Both are pooled from the source's own
        residuals, from the `squares` and `df` of its stacked rows, and from a weak prior.
        """
        if self.known_noise is not None:
            return self.known_noise
        prior = HYPER.prior_df * (1 - HYPER.explained_share) * self.total_variances
        noises = (self.residual + squares + prior) / (self.residual_df + df + HYPER.prior_df)
        return np.maximum(noises, MIN_NOISE * self.total_variances)


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """The parameters of how the sources scatter about μ.

    `between` is d. For each source, `multiples` has c_k, `noises` has σ_k² and `sizes` has a_k s_k.
    """

    sources: StackedSources
    between: float
    multiples: Vector
    noises: Vector
    sizes: Vector
    #: The sources that have not been left out.
    used: Mask
    absent: AbsentColumns
    #: The part of each size that is due to its absent columns; and W, the fitted share of the
    #: covariance of w, the projections' error. What the sources have in common is μ + w.
    attenuations: Vector
    shared: Matrix | None = None

    @classmethod
    def first(cls, sources: StackedSources, absent: AbsentColumns, width: int) -> Self:
        """The scatter before μ is known, for a design of this many columns."""
        count = len(sources)
        return cls(
            sources=sources.adjusted(absent.of_strata),
            between=HYPER.between / width,
            multiples=np.ones(count),
            noises=sources.noises(np.zeros(count), np.zeros(count)),
            sizes=np.ones(count),
            used=sources.ranks > 0,
            absent=absent,
            attenuations=np.ones(count),
        )

    def with_absent_effects(self, common: Vector, variances: Vector) -> Self:
        """The scatter with a_k and Cov(w) updated, given the means and the variances of μ."""
        shares = self.informations / self.informations.sum()
        attenuations, shared = self.absent.effects(common, variances, shares)
        sizes = self.sizes * attenuations / self.attenuations
        shared = None if shared is None else HYPER.fitted_error * shared
        return replace(self, sizes=sizes, attenuations=attenuations, shared=shared)

    @property
    def lines(self) -> int:
        """The number of coefficients that are no bends."""
        return self.absent.units.bends.lines(len(self.sources.shape))

    @cached_property
    def deviation_variances(self) -> Vector:
        """For each row, the variance c_k d of its source's deviation from μ."""
        return self.between * self.multiples[self.sources.source]

    @cached_property
    def precisions(self) -> Vector:
        """Each row's precision about its mean under μ: 1 / (σ_k² + c_k d λ)."""
        sources = self.sources
        variances = self.noises[sources.source] + self.deviation_variances * sources.lengths
        return self.used[sources.source] / variances

    @property
    def precisions_on_common(self) -> Vector:
        """Each row's precision as an observation of x μ, which has the factor s_k²."""
        return self.precisions * self.sizes[self.sources.source] ** 2

    @property
    def informations(self) -> Vector:
        """By source: the trace of its information on μ."""
        return self.sources.sums(self.precisions_on_common * self.sources.lengths)

    @property
    def weights(self) -> Vector:
        """By source: one observation's precision, averaged over the directions that it spans."""
        sources = self.sources
        precisions = sources.sums(self.precisions_on_common) / np.maximum(sources.ranks, 1)
        return precisions / sources.design_effects

    @cached_property
    def on_coefficients(self) -> Quadratic:
        """The sources' likelihood of μ in the pooled units, with every u_k and w integrated out."""
        likelihood = self._likelihood(self.sources.x)
        return likelihood if self.shared is None else likelihood.with_error(self.shared)

    @cached_property
    def on_slopes(self) -> Quadratic:
        """The same likelihood as `on_coefficients`, for slopes on the problem's own columns."""
        likelihood, units = self._likelihood(self.sources.imputed), self.absent.units.matrix
        if self.shared is None:
            return likelihood
        return likelihood.with_error(sandwich(units, self.shared))

    def with_shared_error(self, common: Vector) -> Vector:
        """The posterior mean of μ + w, given this μ: μ + W · (the sources' score at μ)."""
        if self.shared is None:
            return common
        likelihood = self.on_coefficients
        return common + self.shared @ (likelihood.score - likelihood.information @ common)

    def _likelihood(self, x: Matrix) -> Quadratic:
        sizes = self.sizes[self.sources.source]
        rows = x * (sizes * np.sqrt(self.precisions))[:, None]
        return Quadratic(rows.T @ rows, (sizes * self.precisions * self.sources.y) @ x)

    def updated(self, common: Vector, variances_of: Callable[..., Vector]) -> Self:
        """The scatter after one step toward the most probable s_k, d, c_k and σ_k².

        `common` is the posterior mean of μ, and `variances_of` is `Mixture.common_variances`. Each
        s_k is the slope of the source's response on x (μ + w), shrunk toward the others'. Given μ,
        that sum has the mean M μ + a constant, and the covariance M W, where M = I − W A and A is
        the sources' information.
        """
        sources, precisions = self.sources, self.precisions
        if self.shared is None:
            variances = variances_of(sources.x)
        else:
            change = np.eye(len(common)) - self.shared @ self.on_coefficients.information
            variances = variances_of(sources.x, change, self.shared)
        fitted, before = sources.x @ self.with_shared_error(common), self.sizes[sources.source]
        known = sources.sums(precisions * (fitted**2 + variances)) + 1e-100
        scores = sources.sums(precisions * (fitted * sources.y + variances * before))
        factors, prior = self.attenuations, HYPER.between / self.lines
        sizes, mean_size = _shrunk_sizes(scores / known / factors, known * factors**2, prior)
        sizes *= factors
        residual_shares = np.maximum(1 - self.precisions_on_common * variances, 1e-9)
        residuals = sources.y - fitted * mean_size * sizes[sources.source]
        return replace(self, sizes=sizes, **self._variances_given(residuals, residual_shares))

    def _variances_given(self, residuals: Vector, residual_shares: Vector) -> dict[str, Any]:
        """Fixed-point steps for d, c_k and σ_k² (MacKay, 1992), which cost little beside μ's.

        A row's residual is split between u_k and the noise, in proportion to their variances. Each
        variance is then its sum of squares over its effective degrees of freedom, with a prior
        added to both. `residual_shares` is the part of each row's degree of freedom that μ leaves.
        """
        sources, between = self.sources, self.between
        multiples, noises = self.multiples, self.noises
        owner, prior = sources.source, HYPER.prior_df * HYPER.between / self.lines
        for _ in range(LIMITS.rough_steps):
            deviations = between * multiples[owner] * sources.lengths
            shares = deviations * self.used[owner] / (noises[owner] + deviations)
            squares = sources.sums((shares * residuals) ** 2 / sources.lengths)
            df = sources.sums(shares * residual_shares)
            multiples = (squares / between + HYPER.source_df) / (df + HYPER.source_df)
            between = ((squares / multiples).sum() + prior) / (df.sum() + HYPER.prior_df)
            left = 1 - shares
            noises = sources.noises(
                sources.sums((left * residuals) ** 2), sources.sums(left * residual_shares)
            )
        return {"between": between, "multiples": multiples, "noises": noises}

    def covariance(self, common: Vector) -> Matrix:
        """D, the covariance of the target's deviation u₀ when c is 1, given this μ.

        It is d Λ, but replaced in part by the sample covariance of the fitted u_k / √c_k. That part
        grows with the number of sources, and with how well their rows show each u_k.
        """
        sources = self.sources
        residuals = (
            sources.y - sources.x @ self.with_shared_error(common) * self.sizes[sources.source]
        )
        scores = self.deviation_variances * self.precisions * residuals
        deviations = (
            sources.sums(scores[:, None] * sources.shaped) / np.sqrt(self.multiples)[:, None]
        )
        count: int = max(int(np.count_nonzero(self.used)), 1)
        share = HYPER.fitted_share * (count - 1) / (count + 1)
        covariance = share / max(count - 1, 1) * deviations.T @ deviations
        seen = self.deviation_variances * self.precisions @ sources.shaped**2 / count
        root = np.sqrt((1 - share * seen / sources.shape.diagonal()) * self.between)
        covariance += sources.shape * root * root[:, None]
        return covariance


def _shrunk_sizes(estimates: Vector, precisions: Vector, prior: float) -> tuple[Vector, float]:
    """The sources' sizes s_k relative to their mean, and that mean.

    It is a random-effects fit to the `estimates`, whose variance between sources has this `prior`.
    """
    estimates, variance = np.maximum(estimates, 1e-9), prior
    for _ in range(LIMITS.rough_steps):
        kept = variance * precisions / (1 + variance * precisions)
        mean = kept @ estimates / (total := kept.sum())
        gaps = kept * (estimates / mean - 1)
        df = total - kept @ kept / total + HYPER.prior_df
        variance = (gaps @ gaps + HYPER.prior_df * prior) / df
    return 1 + gaps, mean
