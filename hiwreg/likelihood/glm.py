"""The likelihood of events and counts, through iteratively reweighted least squares."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.likelihood.domain import Goodness
from hiwreg.likelihood.glm_fit import GLMFitter, firths_data
from hiwreg.likelihood.linearised import MIN_VARIANCE, LinearisedDomain, largest_move, trusted_share
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import OwnFit
from hiwreg.solvers.linear_algebra import Decomposition


@dataclass(frozen=True, kw_only=True)
class GLMDomain(LinearisedDomain):
    """A generalised linear model. Its `y` and `weights` become the working ones."""

    family: ExponentialFamily
    response: Vector
    #: The user's weights, times the number of trials.
    prior_weights: Vector

    @property
    def mean_trials(self) -> float:
        trials = float(self.prior_weights.sum()) / self.complete_nobs
        return trials if self.family.max_mean == 1 else 1.0

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            super().take(rows),
            response=self.response[rows],
            prior_weights=self.prior_weights[rows],
        )

    def _reweighted(self, ratios: Vector) -> Self:
        return replace(super()._reweighted(ratios), prior_weights=self.prior_weights * ratios)

    def with_dispersion(self, dispersion: float) -> Self:
        weights = self.prior_weights * self.dispersion / dispersion
        return replace(self, weights=weights, prior_weights=weights, dispersion=dispersion)

    @property
    def has_one_outcome(self) -> bool:
        return self.family.is_constant(self.response, self.offset)

    def null_intercept(self) -> float:
        return self._intercept_given(self.offset)

    @property
    def outcomes(self) -> Outcomes:
        return replace(
            super().outcomes, y=self.response, offset=self.offset, weights=self.prior_weights
        )

    def goodness(self, eta: Vector) -> Goodness:
        return Goodness.of(self.family, self.response, eta + self.offset, self.prior_weights)

    def row_deviances(self, eta: Vector) -> Vector:
        return self.prior_weights * self.family.deviance(self.response, eta + self.offset)

    def row_informations(self, eta: Vector) -> Vector:
        return self._working(eta + self.offset)[1]

    def best_shift(self, eta: Vector) -> float:
        return self._intercept_given(eta + self.offset)

    def excess_events(self) -> Vector:
        return self.prior_weights * (
            self.response - np.average(self.response, 0, self.prior_weights)
        )

    def at_no_slopes(self) -> Self:
        residuals, weights = self._working(self._with_intercept(self.offset))
        return replace(self, y=residuals, weights=weights)

    def response_spread(self, spread: float) -> float:
        """For events, the spread of one trial's working response, whether or not rows are cells."""
        if self.family.max_mean != 1:
            return spread
        return float(np.sqrt(self.prior_weights.sum() / self.all_weights.sum()))

    def linearised(self, slopes: Vector, centre: bool = True) -> Self:
        effects = self._effects(slopes)
        eta = self._with_intercept(self.offset + effects)
        rows = self._rows_at(eta, effects, *self._working(eta))
        return rows.centred() if centre else rows

    def hidden_shifts(self, slopes: Vector, intercept: float, variances: Vector | float) -> Vector:
        eta = self.offset + self._effects(slopes) + intercept * self.spread
        moves = self.family.link.marginal(eta, np.maximum(variances, 0) * self.spread**2) - eta
        return moves / self.spread * (variances > 0)

    def intercept_at(self, slopes: Vector) -> float:
        if not self.has_intercept:
            return 0.0
        return self._intercept_given(self.offset + self._effects(slopes)) / self.spread

    def deviance(self, slopes: Vector) -> float:
        eta = self._with_intercept(self.offset + self._effects(slopes))
        return float(self._deviances(eta).sum())

    def losses(self, residuals: Vector) -> Vector:
        return self._deviances(self._predictor(residuals))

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

        def deviance(share: float) -> float:
            return float(
                self.prior_weights @ self.family.deviance(self.response, eta + share * move)
            )

        gradient = float(-2 * weights @ (residuals * move))
        share = trusted_share(deviance, gradient, float(weights @ move**2))
        return share, largest_move(move, weights)

    def noise_shares(self, noise: float, weights: Vector) -> Vector | None:
        """Each row's noise variance relative to their mean, or None without overdispersion.

        The excess variance of negative binomial counts grows with their mean, and that of
        beta-binomial events with their trials. One dispersion for all would then trust the large
        rows too much, and those are the rows that most slopes rest on.
        """
        sizes, dispersion = self.prior_weights, self.dispersion
        if self.family.overdispersed:
            sizes, dispersion = self.all_weights, noise / self.min_noise
        if dispersion <= 1:
            return None
        return 1 + (1 - 1 / dispersion) * (sizes / np.average(sizes, weights=weights) - 1)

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
            rows=self._rows_at(eta, self._effects(slopes), *self._working(eta)),
            intercept=float(coefficients[: self.has_intercept].sum()),
            known_slopes=slopes,
            separated=separated,
        )

    def _working(self, eta: Vector) -> tuple[Vector, Vector]:
        """The working residuals (y − μ) / (dμ/dη), and weights w (dμ/dη)² / V(μ)."""
        family = self.family
        slopes = np.maximum(family.link.slope(eta), MIN_VARIANCE)
        weights = self.prior_weights * family.score_factor(eta) * slopes
        return (self.response - family.mean(eta)) / slopes, weights

    def _deviances(self, eta: Matrix) -> Matrix:
        """Each row's deviance on the standardised scale, where it is near a squared residual."""
        return self.prior_weights * self.family.deviance(self.response, eta) * self.min_noise

    def _with_intercept(self, eta: Vector) -> Vector:
        return eta + self._intercept_given(eta) if self.has_intercept else eta

    def _intercept_given(self, eta: Vector) -> float:
        """The intercept's maximum likelihood estimate, given the rest of η.

        It solves Σ w f (y − μ) = 0, where f is the score factor. Only a canonical link has an f
        that does not depend on the intercept, so any other takes several rounds.
        """
        factors: Vector | float = 1.0
        for _ in range(50):
            intercept = self._intercept_matching_totals(eta, self.prior_weights * factors)
            before, factors = factors, self.family.score_factor(eta + intercept)
            if np.max(np.abs(factors - before)) < 1e-12:
                break
        return intercept

    def _intercept_matching_totals(self, eta: Vector, weights: Vector) -> float:
        """The intercept at which Σ w μ = Σ w y, given the rest of η.

        With one outcome only, it is as if half a row had the other.
        """
        family = self.family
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
            slope = max(float(weights @ family.link.slope(eta + intercept)), 1e-300)
            intercept += shortfall * fitted / slope
            if not low <= intercept <= high:
                intercept = (low + high) / 2
        return float(intercept)
