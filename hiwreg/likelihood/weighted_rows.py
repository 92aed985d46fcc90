"""`WeightedRows`: a data set's columns and response, as least squares sees them."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import Family
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.likelihood.average_row import AverageRow
from hiwreg.likelihood.bends import Bends
from hiwreg.likelihood.quadratic import Quadratic


@dataclass(frozen=True, kw_only=True)
class WeightedRows:
    """Rows with their weights and clusters. Column i of `x` is covariate `observed[i]`.

    Once they are standardised, each row has been multiplied by the square root of its weight.
    """

    family: Family = GAUSSIAN
    x: Matrix
    y: Vector
    observed: Index
    #: Whether the rows have an intercept of their own. It is maximised out, which centres them.
    has_intercept: bool = True
    weights: Vector | None = None
    #: The number of each row's cluster.
    groups: Index | None = None
    #: The share of each row's weight that is left once its gaps are filled.
    reliabilities: Vector | None = None
    #: How many of these rows carry the information of one independent row.
    design_effect: float = 1.0
    #: For overdispersed events: the factor by which their trials have been divided.
    dispersion: float = 1.0
    #: A source's, where it is known and needed. No change of units or columns applies to it.
    average: AverageRow | None = None
    #: For a source that lacks a column of `strata()`: what each of the target's strata is in it.
    target_strata: Index | None = None
    #: For a source at its own fit: the linear predictor's variance, over that under the weights.
    variance_ratio: float = 1.0
    #: For the target: the bends of its smooth terms, which its own fit penalises.
    bends: Bends = field(default_factory=Bends)
    is_standardised: bool = False
    #: The units of `y` and of `weights`, once they are standardised.
    spread: float = 1.0
    weight_unit: float = 1.0

    #: The approximation is exact at any slopes.
    is_quadratic: ClassVar[bool] = True
    #: Whether the domain came as rows; and whether each row is still one observation.
    has_rows: ClassVar[bool] = True
    has_observations: ClassVar[bool] = True

    @property
    def width(self) -> int:
        return len(self.observed)

    @property
    def nobs(self) -> float:
        return len(self.y)

    @property
    def empty_columns(self) -> Mask:
        """The columns that have a gap in every row."""
        empty = np.asarray(np.isnan(self.x[:1]).all(axis=0))
        empty[empty] = np.isnan(self.x[:, empty]).all(axis=0)
        return empty

    @property
    def complete_nobs(self) -> float:
        """The number of complete rows that would weigh as much."""
        return self.nobs if self.reliabilities is None else float(self.reliabilities.sum())

    @property
    def mean_trials(self) -> float:
        """The observations that a row stands for."""
        return 1.0

    @property
    def row_size(self) -> float:
        """The target rows that one of its rows weighs as much as, if it is a cell of a table."""
        return 1.0

    @property
    def mean_square(self) -> float:
        """The mean square of the response."""
        return float(np.mean(self.y**2))

    @property
    def has_correlations(self) -> bool:
        """Whether its columns' correlations are those of its own observations."""
        return True

    @property
    def covariates(self) -> Matrix:
        """Rows whose cross-products are those of the columns without the working weights.

        Under a link those weights favour some values of the linear predictor. That narrows the
        columns along the slopes, and makes independent columns correlated. So the rows are
        stretched along the fitted values, by the root of `variance_ratio`.
        """
        if self.variance_ratio == 1 or not self.y.any():
            return self.x
        along = np.outer(self.y, self.y @ self.x) / (self.y @ self.y)
        return self.x + (np.sqrt(self.variance_ratio) - 1) * along

    @property
    def intercept_df(self) -> int:
        """The degrees of freedom that it spends before any slope."""
        return int(self.has_intercept)

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that an unpenalised fit would leave, with no collinear column.

        Bends spend none, since a penalty lets any number of rows fit them.
        """
        return len(self.y) - self.width + len(self.bends) - self.intercept_df

    @property
    def has_own_fit(self) -> bool:
        """Whether it has enough rows for an unpenalised fit, and for any noise variance."""
        return self.residual_df >= (0 if self.family.fixed_dispersion else 1)

    @property
    def all_weights(self) -> Vector:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def design_weights(self) -> Vector:
        """The rows' weights, without any part that depends on a row's own outcome."""
        return self.all_weights

    @property
    def constant(self) -> Vector:
        """A column of ones, weighted as the rows are."""
        return np.sqrt(self.all_weights)

    @property
    def with_intercept(self) -> Matrix:
        """The columns `x`, after the intercept's column if there is one."""
        return np.c_[self.constant, self.x] if self.has_intercept else self.x

    @property
    def strata(self) -> Index | None:
        """Each row's stratum, if each stratum has a baseline of its own."""
        return None

    @property
    def outcome_details(self) -> Vector:
        """What each row's outcome has besides `y`: its weight or trials, or its survival time."""
        return self.all_weights

    @property
    def clusters(self) -> Index:
        """Each row's cluster, numbered from 0. Without groups a row is its own."""
        if self.groups is None:
            return np.arange(len(self.y))
        return np.unique(self.groups, return_inverse=True)[1]

    def changed(self, **fields: Any) -> Self:
        """`dataclasses.replace`, at a tenth of its cost, for steps that every source takes."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **fields)
        vars(other).pop("own_fit", None)
        return other

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            reliabilities=None if self.reliabilities is None else self.reliabilities[rows],
        )

    def with_dispersion(self, dispersion: float) -> Self:
        """The rows with this many trials counted as one, which gives their quasi-likelihood."""
        return self

    def with_reliabilities(self, reliabilities: Vector | None) -> Self:
        """The standardised rows with these reliabilities in place of theirs, and uncentred."""
        ratios = np.ones(len(self.y)) if reliabilities is None else reliabilities
        if self.reliabilities is not None:
            ratios = ratios / self.reliabilities
        return replace(self._reweighted(ratios), reliabilities=reliabilities)

    def _reweighted(self, ratios: Vector) -> Self:
        root = np.sqrt(ratios)
        weights = self.all_weights * ratios
        return replace(self, x=self.x * root[:, None], y=self.y * root, weights=weights)

    @property
    def centre(self) -> tuple[Vector, float]:
        """The weighted means of the columns and of the response, which `centred` subtracts.

        The response's is 0 under a link, where the intercept is solved for.
        """
        shares = self.has_intercept * self.constant / self.all_weights.sum()
        return shares @ self.x, float(shares @ self.y) * self.is_quadratic

    def centred(self, shares: Vector | Mask | None = None) -> Self:
        """The rows less their means, if there is an intercept. Each row counts by its share."""
        if not self.has_intercept:
            return self
        return replace(self, x=self._less_mean(self.x, shares), y=self._less_mean(self.y, shares))

    def _less_mean(self, values: Matrix, shares: Vector | Mask | None) -> Matrix:
        constant = self.constant
        counted = constant if shares is None else constant * shares
        means = counted @ values / (counted @ constant)
        return values - (means if self.weights is None else np.multiply.outer(constant, means))

    def quadratic(self, shares: Vector | None = None, centre: bool = False) -> Quadratic:
        """The score and the information at unit noise, with each row counted by its share."""
        if shares is None:
            return Quadratic(self.x.T @ self.x, self.y @ self.x)
        if not shares.all():
            return self.take(shares > 0).quadratic(
                shares[shares > 0], centre and bool(shares.any())
            )
        rows = self.centred(shares) if centre else self
        root = np.sqrt(shares)
        x = rows.x * root[:, None]
        return Quadratic(x.T @ x, (rows.y * root) @ x)

    def exact_rows(self) -> tuple[Matrix, Vector]:
        """Rows x and y whose cross-products are exactly `quadratic`."""
        return self.x, self.y

    def leverages(self, covariance: Matrix, columns: Mask | slice = slice(None)) -> Vector:
        """Each row's x C xᵀ, where C is this covariance of the slopes of these columns."""
        x = self.x[:, columns]
        return np.einsum("ij,ij->i", x @ covariance, x)

    def free_columns(self, x: Matrix) -> Matrix:
        """The residuals of these centred columns on any further parameters, such as strata."""
        return x

    def score_variance(self, residuals: Vector) -> float:
        """The variance of the score of a row of weight 1, if the rows are independent and alike."""
        return float(np.mean(residuals**2))

    def total_squares(self, shares: Vector | None) -> tuple[float, float]:
        """The response's sum of squares and its degrees of freedom, with each row by its share."""
        shares = np.ones(len(self.y)) if shares is None else shares
        y = self._less_mean(self.y, shares) if self.has_intercept and shares.any() else self.y
        return float(shares @ y**2), int(np.count_nonzero(shares)) - self.intercept_df

    @property
    def min_noise(self) -> float:
        """The noise variance at a dispersion of 1, or 0 if the response has units of its own.

        A penalised fit takes no less. If it did, counts that it fits with a mean near 0 would
        lower the dispersion, which would lower the penalty.
        """
        return 0.0

    @property
    def known_noise(self) -> float | None:
        """The noise variance, if the family fixes it."""
        return self.min_noise if self.family.fixed_dispersion else None

    def noise_shares(self, noise: float, weights: Vector) -> Vector | None:
        """Each row's noise variance over their weighted mean, unless they are all the same."""
        return None
