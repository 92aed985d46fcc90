"""`Domain`: the target or one source, as a likelihood of its standardised slopes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import OwnFit
from hiwreg.likelihood.weighted_rows import WeightedRows


@dataclass(frozen=True, kw_only=True)
class Goodness:
    """How well some linear predictors fit a domain's rows, in the user's units."""

    deviance: float
    log_likelihood: float
    #: Observed less expected.
    residuals: Vector

    @classmethod
    def of(cls, family: ExponentialFamily, y: Vector, eta: Vector, weights: Vector) -> Self:
        if not len(y):
            return cls(deviance=0.0, log_likelihood=0.0, residuals=y)
        return cls(
            deviance=float(weights @ family.deviance(y, eta)),
            log_likelihood=family.log_likelihood(y, eta, weights),
            residuals=y - family.mean(eta),
        )


@dataclass(frozen=True, kw_only=True)
class Domain(WeightedRows):
    """Rows whose likelihood is least squares.

    Any other likelihood is a subclass, whose rows are its quadratic approximation at some slopes.
    If it is no sum over rows, they give its score but only roughly its information. That does for
    screening and for leaving rows out, and `quadratic` and `exact_rows` are exact all the same.
    """

    @cached_property
    def own_fit(self) -> OwnFit:
        """The unpenalised fit to this domain alone. All that needs it shares this one."""
        return self._maximum()

    # The likelihood, in the user's units

    @property
    def has_one_outcome(self) -> bool:
        """Whether all rows have the same, which leaves no slope to estimate."""
        y = self.y / self.constant if self.is_standardised else self.y
        return bool(np.ptp(y) <= 1e-12 * np.abs(y).max())

    def null_intercept(self) -> float:
        """The intercept of a fit with no slopes."""
        return float(np.average(self.y, weights=self.weights))

    @property
    def outcomes(self) -> Outcomes:
        """What predictions of these rows are scored against."""
        offset = np.zeros(len(self.y))
        return Outcomes(family=self.family, y=self.y, offset=offset, weights=self.all_weights)

    def goodness(self, eta: Vector) -> Goodness:
        """The deviance, likelihood and residuals, at linear predictors that lack the offset."""
        return Goodness.of(GAUSSIAN, self.y, eta, self.all_weights)

    def row_deviances(self, eta: Vector) -> Vector:
        """Each row's deviance, at linear predictors that lack the offset."""
        return self.all_weights * (self.y - eta) ** 2

    def row_informations(self, eta: Vector) -> Vector:
        """Each row's information on its own linear predictor, at a dispersion of 1."""
        return self.all_weights

    def best_shift(self, eta: Vector) -> float:
        """The intercept to add to these linear predictors."""
        return float(np.average(self.y - eta, weights=self.weights))

    def excess_events(self) -> Vector:
        """Each row's events less its share of all. Splits are stratified by the sign of this."""
        return np.zeros(len(self.y))

    def at_no_slopes(self) -> Self:
        """The quadratic approximation at slopes of 0, which is the one that is standardised."""
        return self

    def response_spread(self, spread: float) -> float:
        """The unit of its `y`, which has this standard deviation."""
        return spread

    def standardised(self, spread: float, weight_unit: float) -> Self:
        """The domain with its response and its weights in these units, and its rows weighted."""
        y = (self.y - self.y.mean() * self.has_intercept) / spread
        scaled = replace(self, y=y, is_standardised=True, spread=spread, weight_unit=weight_unit)
        if self.weights is None and weight_unit == 1:
            return scaled
        weights = self.constant**2 / weight_unit
        root = np.sqrt(weights)
        return replace(scaled, x=self.x * root[:, None], y=y * root, weights=weights).centred()

    # The likelihood, once it is standardised

    def linearised(self, slopes: Vector, centre: bool = True) -> Self:
        """The approximation at these slopes. Uncentred, y is measured from their intercept."""
        return self

    def shifted(self, amounts: Vector) -> Self:
        """The domain with these amounts added to its rows' linear predictors, as an offset is."""
        return replace(self, y=self.y - amounts * self.constant)

    def hidden_shifts(self, slopes: Vector, intercept: float, variances: Vector | float) -> Vector:
        """What averaging over hidden effects of these variances adds to each linear predictor."""
        return np.zeros(len(self.y))

    def intercept_at(self, slopes: Vector) -> float:
        """The best intercept for these slopes, measured from the first approximation's mean."""
        return 0.0

    def deviance(self, slopes: Vector) -> float:
        return float(self.losses(self.y - self.x @ slopes).sum())

    def losses(self, residuals: Vector) -> Vector:
        """Each row's deviance, from its residual in this approximation."""
        return residuals**2

    def held_out_deviance(self, path: Matrix, train: Index, test: Index) -> Vector:
        """The test rows' deviance under each fit of the path, with the training rows' intercept."""
        residuals = self.y - path @ self.x.T
        if self.has_intercept:
            constant = self.constant[train]
            intercepts = residuals[..., train] @ constant / (constant @ constant)
            residuals = residuals - intercepts[..., None] * self.constant
        return (residuals[..., test] ** 2).sum(axis=-1)

    def trusted_step(self, slopes: Vector, wanted: Vector) -> tuple[float, float]:
        """The share of the way to the `wanted` slopes for which the approximation holds.

        Also how far it is from being exact there: the most that a row's η changes.
        """
        return 1.0, 0.0

    def with_strata_merged(self, shifts: Matrix, merged_into: Index) -> Self:
        """The rows with these shifts added to their columns, and each stratum merged into one."""
        raise NotImplementedError("Only survival times have strata.")

    def separating_columns(self, x: Matrix) -> Mask:
        """The columns of `x` that by themselves predict some rows' outcome perfectly."""
        return np.zeros(x.shape[1], bool)

    def with_firths_penalty(self, before: Self, slopes: Vector) -> Self:
        """The domain with Firth's penalty as data, at these slopes and `before`'s intercept."""
        return self

    def _maximum(self) -> OwnFit:
        # A copy, as a domain that referred to itself would keep its rows in memory.
        return OwnFit(rows=replace(self), intercept=0.0, separated=np.zeros(len(self.y), bool))
