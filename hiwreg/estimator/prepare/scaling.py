"""`Scaling`: the origin and the units of a standardised problem, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.estimator.prepare.imputation import Imputation, gappy_columns, has_gaps_like
from hiwreg.likelihood.domain import Domain

#: Variation below this share of a column's size is rounding.
FLAT = 1e-14


@dataclass(frozen=True, kw_only=True)
class Scaling:
    """The target's means and standard deviations, and the covariates that are estimated."""

    #: The means and spreads are those of the columns in this basis.
    basis: Basis
    means: Vector
    spreads: Vector
    response_mean: float
    response_spread: float
    #: The mean weight of a target row; and its mean variance function, which is part of that.
    weight: float
    variance: float
    #: The sources' weights are in the target's unit. If not, each source has its own noise
    #: variance, and so its own unit.
    shares_weight_unit: bool
    #: The design column behind each column of the standardised problem.
    columns: Index
    #: The design's columns that are left out, since they are constant or collinear in the target.
    constant: Mask
    aliased: Mask
    #: The columns that the sources can estimate and the target cannot. They are last in `columns`.
    unseen: Mask
    #: Under `missing="impute"`: what fills the standardised columns, and the mean share of a row's
    #: weight that is then left.
    imputation: Imputation | None = None
    reliability: float = 1.0
    #: What a filled row of the target has added to its linear predictor, in the user's units.
    shift: float = 0.0

    @property
    def error_unit(self) -> float:
        """What turns a standardised error into a mean squared error, or a mean deviance."""
        return self.response_spread**2 * self.variance / self.reliability

    @property
    def noise_unit(self) -> float:
        """What turns a standardised noise variance into one at weight 1, or into a dispersion."""
        return self.response_spread**2 * self.weight

    @property
    def placement(self) -> tuple[Index, int, float]:
        """The places of the mean response and the slopes among all, their number, and the unit."""
        return np.r_[0, 1 + self.columns], 1 + len(self.means), self.response_spread

    def penalty_unit(self, penalty: str) -> float:
        """What turns a standardised λ into glmnet's."""
        return self.variance * (self.response_spread if "lasso" in penalty else 1.0)

    def relative_weights(self, source: Domain) -> Any:
        """The user's weights of a source that is not yet standardised, in the fit's unit.

        Without weights it is one number for all the rows.
        """
        weights = 1.0 if source.weights is None else source.weights
        if self.shares_weight_unit:
            return weights * self.variance / self.weight
        return 1.0 if source.weights is None else weights / source.weights.mean()

    def on_design(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """Values by standardised column, along the last axis, at their places in the design.

        Those of the unseen columns may be left off the end.
        """
        placed = np.full((*values.shape[:-1], len(self.means)), fill, values.dtype)
        placed[..., self.columns[: values.shape[-1]]] = values
        return placed

    def moved(self, means: Vector, response_mean: float) -> Self:
        """The scaling with its origin at these standardised values."""
        return replace(
            self,
            means=self.means + self.on_design(means, 0) * self.spreads,
            response_mean=self.response_mean + response_mean * self.response_spread,
        )

    @property
    def design_imputation(self) -> Imputation | None:
        """What fills the design's own columns. One that is not estimated gets its mean."""
        if (given := self.imputation) is None:
            return None
        return Imputation(
            basis=self.basis,
            means=self.means + self.on_design(given.means, 0) * self.spreads,
            spreads=self.spreads * self.on_design(given.spreads, 1),
            loadings=self.on_design(given.loadings.T, 0).T,
            unique=self.on_design(given.unique, 1),
        )

    def effects(self, rows: Domain, params: Vector, fitted: Matrix) -> Vector:
        """The linear predictors of rows in the user's units, which may have gaps, less any offset.

        `params` are the intercept and the slopes, and `fitted` is the design that gave them.
        """
        imputation, offset = self.design_imputation, rows.outcomes.offset
        x = rows.x if imputation is None else imputation.filled(rows.x)
        # A worker's copy may be laid out differently, and would round the product differently.
        effects = params[0] + np.ascontiguousarray(x) @ params[1:]
        if imputation is not None and not rows.is_quadratic:
            effects = (
                imputation.averaged(effects + offset, rows.x, params[1:], rows.family) - offset
            )
        return effects + self.shift * has_gaps_like(rows.x, gappy_columns(fitted))

    def coefficients(self, slopes: Vector, intercept: float = 0.0) -> Vector:
        """The intercept and every slope, in the user's units."""
        slopes = self.on_design(slopes, 0) * self.response_spread / self.spreads
        at_means = self.response_mean + intercept * self.response_spread
        return np.r_[at_means - self.means @ slopes, self.basis.slopes(slopes)]

    @cached_property
    def to_design(self) -> Matrix:
        """The matrix that turns standardised slopes into the design's, in the user's units."""
        placed = self.on_design(np.eye(len(self.columns)), 0) * self.response_spread / self.spreads
        return self.basis.slopes(placed.T)

    def errors(self, errors: Vector, block: Index, covariance: Matrix) -> Vector:
        """The slopes' standard errors in the user's units, and NaN for those not estimated.

        Of the standardised slopes, only those in `block` are correlated, as `covariance` says.
        """
        units = 1 / self.spreads[self.columns]
        variances = self.on_design((errors * units) ** 2, 0)
        covariance = covariance * units[block] * units[block, None]
        variances = self.basis.variances(variances, self.columns[block], covariance)
        return np.where(self.constant | self.aliased, np.nan, variances**0.5 * self.response_spread)


def root_mean_square(x: Matrix, weights: Vector | None) -> Vector:
    """Each column's root mean square, without overflow."""
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    return size * np.sqrt(present_means((x / size) ** 2, weights))
