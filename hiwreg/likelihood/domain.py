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
from hiwreg.likelihood.smooth_fit import SmoothFit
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
    """A data set whose likelihood is least squares: −2 log L = Σ (y − x β)² / σ², up to a constant.

    Any other likelihood is a subclass, whose rows x and y are its quadratic approximation at some
    slopes. Cox's is no sum over rows, so its rows have the exact score but only about the right
    information. That is enough for screening and for leave-one-out errors. `quadratic` and
    `exact_rows` are exact in every subclass.
    """

    @cached_property
    def own_fit(self) -> OwnFit:
        """The fit to this domain alone, with no penalty but on any bends. It is computed once."""
        return SmoothFit.of(self) if self.bends else self._maximum()

    # The likelihood, in the user's units

    @property
    def has_one_outcome(self) -> bool:
        """Whether every row has the same outcome, so that no slope can be estimated."""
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
        """The unit in which to standardise `y`, given its standard deviation `spread`."""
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
        """The domain with its rows set to the quadratic approximation at these slopes.

        Unless it is to `centre` them, y is measured from the best intercept for the slopes.
        """
        return self

    def shifted(self, amounts: Vector) -> Self:
        """The domain with these amounts added to its rows' linear predictors, as an offset is."""
        return replace(self, y=self.y - amounts * self.constant)

    def hidden_shifts(self, slopes: Vector, intercept: float, variances: Vector | float) -> Vector:
        """The change in each linear predictor η from averaging over a hidden normal effect z.

        With g for the link, it is g(E g⁻¹(η + z)) − η, where z has these `variances`.
        """
        return np.zeros(len(self.y))

    def intercept_at(self, slopes: Vector) -> float:
        """The best intercept for these slopes, on the standardised scale."""
        return 0.0

    def deviance(self, slopes: Vector) -> float:
        """The deviance at these slopes and their best intercept, on the standardised scale."""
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
        """The share of the step to the `wanted` slopes within which the approximation holds.

        It also returns the largest change in any row's η over the whole step, to judge convergence.
        """
        return 1.0, 0.0

    def with_strata_merged(self, shifts: Matrix, merged_into: Index) -> Self:
        """The rows with these shifts added to their columns, and each stratum merged into one."""
        raise NotImplementedError("Only survival times have strata.")

    def separating_columns(self, x: Matrix) -> Mask:
        """The columns of `x` that by themselves predict some rows' outcome perfectly."""
        return np.zeros(x.shape[1], bool)

    def with_firths_penalty(self, before: Self, slopes: Vector) -> Self:
        """The domain with pseudo-observations whose score is that of Firth's penalty.

        They are found at these slopes, with the intercept of `before`, the last such domain.
        """
        return self

    def _maximum(self) -> OwnFit:
        """Find the unpenalised fit. Each likelihood has its own way."""
        # A copy, as a domain that referred to itself would keep its rows in memory.
        return OwnFit(rows=replace(self), intercept=0.0, separated=np.zeros(len(self.y), bool))
