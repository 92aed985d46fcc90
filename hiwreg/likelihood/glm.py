"""The likelihood of events and counts, through iteratively reweighted least squares."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.glm_fit import GLMFitter, firths_data
from hiwreg.likelihood.own_fit import OwnFit
from hiwreg.solvers.linear_algebra import Decomposition

#: A step is halved until the deviance curves by at most this multiple of what its approximation
#: does, or is within 1 of it. Under 2, every step then improves the fit, whatever the penalty.
_TRUST = 1.5
_MIN_VARIANCE = 1e-12


@dataclass(frozen=True, kw_only=True)
class GLMDomain(Domain):
    """A generalised linear model. Its `y` and `weights` become the working ones."""

    response: Vector
    offset: Vector
    #: The user's weights, times the number of trials.
    prior_weights: Vector
    #: The working response on the link's own scale, where it was last linearised.
    working_response: Vector | None = None

    is_quadratic = False

    @property
    def mean_trials(self) -> float:
        trials = float(self.prior_weights.sum()) / self.complete_nobs
        return trials if self.family.max_mean == 1 else 1.0

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            super().take(rows),
            response=self.response[rows],
            offset=self.offset[rows],
            prior_weights=self.prior_weights[rows],
            working_response=None if self.working_response is None else self.working_response[rows],
        )

    def _reweighted(self, ratios: Vector) -> Self:
        return replace(super()._reweighted(ratios), prior_weights=self.prior_weights * ratios)

    @property
    def has_one_outcome(self) -> bool:
        return self.family.is_constant(self.response, self.offset)

    def null_intercept(self) -> float:
        return self._intercept_given(self.offset)

    def held_out_scores(self, eta: Vector) -> dict[str, float]:
        return self.family.held_out_scores(self.response, eta + self.offset, self.prior_weights)

    def excess_events(self) -> Vector:
        return self.prior_weights * (
            self.response - np.average(self.response, 0, self.prior_weights)
        )

    def at_no_slopes(self) -> Self:
        residuals, weights = self._working(self._with_intercept(self.offset))
        return replace(self, y=residuals, weights=weights)

    @property
    def min_noise(self) -> float:
        return 1 / (self.weight_unit * self.spread**2)

    def linearised(self, slopes: Vector, centre: bool = True) -> Self:
        effects = self._effects(slopes)
        rows = self._approximation(self._with_intercept(self.offset + effects), effects)
        return rows.centred() if centre else rows

    def _approximation(self, eta: Vector, effects: Vector) -> Self:
        """At this η, of which the slopes make up these effects."""
        residuals, weights = self._working(eta)
        root = np.sqrt(weights / self.weight_unit)
        return replace(
            self,
            x=self.x * (root / self.constant)[:, None],
            y=(effects + residuals) / self.spread * root,
            weights=weights / self.weight_unit,
            working_response=eta + residuals,
        )

    def intercept_at(self, slopes: Vector) -> float:
        if not self.has_intercept:
            return 0.0
        return self._intercept_given(self.offset + self._effects(slopes)) / self.spread

    def deviance(self, slopes: Vector) -> float:
        eta = self._with_intercept(self.offset + self._effects(slopes))
        return float(self._deviances(eta).sum())

    def losses(self, residuals: Vector) -> Vector:
        assert self.working_response is not None
        return self._deviances(self.working_response - residuals / self.constant * self.spread)

    def held_out_deviance(self, path: Matrix, train: Index, test: Index) -> Vector:
        training = self.take(train)

        def deviance(slopes: Vector) -> float:
            if np.isnan(slopes).any():
                return np.nan
            eta = self.offset + self._effects(slopes) + training.intercept_at(slopes) * self.spread
            return float(self._deviances(eta)[test].sum())

        return np.apply_along_axis(deviance, -1, path)

    def trusted_step(self, slopes: Vector, wanted: Vector) -> tuple[float, float]:
        eta = self._with_intercept(self.offset + self._effects(slopes))
        residuals, weights = self._working(eta)
        move = self._effects(wanted - slopes)
        move -= self.has_intercept * np.average(move, weights=weights)
        before = self.prior_weights @ self.family.deviance(self.response, eta)
        gradient = -2 * weights @ (residuals * move)
        curvature = weights @ move**2
        share = 1.0
        for _ in range(60):
            after = self.prior_weights @ self.family.deviance(self.response, eta + share * move)
            allowed = _TRUST * share**2 * curvature + 1 + 1e-10 * before
            if after - before - share * gradient <= allowed:
                break
            share /= 2
        return share, float(np.max(np.abs(move) * np.sqrt(weights / weights.max())))

    def noise_shares(self, noise: float, weights: Vector) -> Vector | None:
        """If what exceeds Poisson's variance grows with the square of the mean.

        That is the negative binomial's. One dispersion for all would then trust the large counts
        too much, and those are the rows that most slopes rest on.
        """
        if not self.family.overdispersed or noise <= self.min_noise:
            return None
        means = self.all_weights
        return 1 + (1 - self.min_noise / noise) * (means / np.average(means, weights=weights) - 1)

    def separating_columns(self, x: Matrix) -> Mask:
        x = x / self.constant[:, None]
        low = x[self.response < self.family.max_mean]
        high = x[self.response > 0]
        return (low.max(0) <= high.min(0) + 1e-9) | (high.max(0) <= low.min(0) + 1e-9)

    def with_firths_penalty(self, before: Self, slopes: Vector) -> Self:
        x = before.linearised(slopes).with_intercept
        root = np.sqrt(self.prior_weights / before.prior_weights)
        leverages = Decomposition.of(x * root[:, None]).leverages
        response, weights = firths_data(self.family, self.response, self.prior_weights, leverages)
        return replace(self, response=response, prior_weights=weights)

    def _maximum(self) -> OwnFit:
        design = Decomposition.of(self.with_intercept / self.constant[:, None])
        eta, separated = GLMFitter(
            family=self.family,
            basis=design.basis,
            response=self.response,
            weights=self.prior_weights,
            start=self._with_intercept(self.offset),
        ).fit()
        coefficients = design.solver @ (eta - self.offset) / self.spread
        slopes = coefficients[self.has_intercept :]
        return OwnFit(
            rows=self._approximation(eta, self._effects(slopes)),
            intercept=float(coefficients[: self.has_intercept].sum()),
            known_slopes=slopes,
            separated=separated,
        )

    def _effects(self, slopes: Vector) -> Vector:
        """What standardised slopes add to each row's η."""
        return slopes @ self.x.T / self.constant * self.spread

    def _working(self, eta: Vector) -> tuple[Vector, Vector]:
        """The working residuals and weights."""
        variances = np.maximum(self.family.variance(eta), _MIN_VARIANCE)
        return (self.response - self.family.mean(eta)) / variances, self.prior_weights * variances

    def _deviances(self, eta: Matrix) -> Matrix:
        """On the standardised scale, where they are close to squared residuals."""
        return self.prior_weights * self.family.deviance(self.response, eta) * self.min_noise

    def _with_intercept(self, eta: Vector) -> Vector:
        return eta + self._intercept_given(eta) if self.has_intercept else eta

    def _intercept_given(self, eta: Vector) -> float:
        """The intercept at which the fitted total is the observed one, given the rest of η.

        With one outcome only, it is as if half a row had the other.
        """
        family = self.family
        weights = self.prior_weights
        half_row = min(float(weights.min()), 1.0) / 2
        total = float(weights.sum())
        observed = float(weights @ self.response) or half_row
        if observed >= family.max_mean * total:
            observed = total - half_row
        start = float(family.link(observed / total))
        low, high = start - eta.max(), start - eta.min()
        intercept = start - float(weights @ eta) / total
        for _ in range(200):  # Newton's method on the log of the total, kept inside a bracket
            fitted = max(float(weights @ family.mean(eta + intercept)), 1e-300)
            if abs(shortfall := np.log(observed / fitted)) < 1e-13 or high - low < 1e-13:
                break
            low, high = (intercept, high) if shortfall > 0 else (low, intercept)
            slope = max(float(weights @ family.variance(eta + intercept)), 1e-300)
            intercept += shortfall * fitted / slope
            if not low <= intercept <= high:
                intercept = (low + high) / 2
        return float(intercept)
