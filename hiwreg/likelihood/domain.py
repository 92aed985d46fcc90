"""`Domain`: the target or one source, as a likelihood of its standardised slopes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import ExponentialFamily, Family
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.likelihood.average_row import AverageRow
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.own_fit import OwnFit
from hiwreg.likelihood.quadratic import Quadratic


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
class Domain:
    """Rows whose likelihood is least squares. Column i of `x` is covariate `observed[i]`.

    Any other likelihood is a subclass, whose rows are its quadratic approximation at some slopes.
    If it is no sum over rows, they give its score but only roughly its information. That does for
    screening and for leaving rows out, and `quadratic` and `exact_rows` are exact all the same.

    Once it is standardised, each row has been multiplied by the square root of its weight.
    """

    family: Family = GAUSSIAN
    x: Matrix
    y: Vector
    observed: Index
    #: Whether the domain has an intercept of its own. That is maximised out, which centres the rows.
    has_intercept: bool = True
    weights: Vector | None = None
    #: The number of each row's cluster.
    groups: Index | None = None
    #: The share of each row's weight that is left once its gaps are filled.
    reliabilities: Vector | None = None
    #: How many of these rows carry the information of one independent row.
    design_effect: float = 1.0
    #: A source's, where it is known and needed. No change of units or columns applies to it.
    average: AverageRow | None = None
    is_standardised: bool = False
    #: The units of `y` and of `weights`, once they are standardised.
    spread: float = 1.0
    weight_unit: float = 1.0

    #: The approximation is exact at any slopes.
    is_quadratic: ClassVar[bool] = True
    #: Whether the domain came as rows; and whether each row is still one observation.
    has_rows: ClassVar[bool] = True
    has_observations: ClassVar[bool] = True

    # The rows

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
    def intercept_df(self) -> int:
        """The degrees of freedom that it spends before any slope."""
        return int(self.has_intercept)

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that an unpenalised fit would leave, with no collinear column."""
        return len(self.y) - self.width - self.intercept_df

    @property
    def has_own_fit(self) -> bool:
        """Whether it has enough rows for an unpenalised fit, and for any noise variance."""
        return self.residual_df >= (0 if self.family.fixed_dispersion else 1)

    @property
    def all_weights(self) -> Vector:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def design_weights(self) -> Vector:
        """The rows' weights, but for any part that follows a row's own outcome."""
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

    def take(self, rows: Index | Mask) -> Self:
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            reliabilities=None if self.reliabilities is None else self.reliabilities[rows],
        )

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
        """How far `centred` moves the origin of the standardised columns, and of the intercept."""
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
        """Each row's part of the trace of these columns' information times this covariance."""
        x = self.x[:, columns]
        return np.einsum("ij,ij->i", x @ covariance, x)

    def free_columns(self, x: Matrix) -> Matrix:
        """What is left of these centred columns beside the parameters that are maximised out."""
        return x

    def score_variance(self, residuals: Vector) -> float:
        """The variance of the score of a row of weight 1, if the rows are independent and alike."""
        return float(np.mean(residuals**2))

    def total_squares(self, shares: Vector) -> tuple[float, float]:
        """The response's sum of squares, and its degrees of freedom."""
        y = self._less_mean(self.y, shares) if self.has_intercept and shares.any() else self.y
        return float(shares @ y**2), int(np.count_nonzero(shares)) - self.intercept_df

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

    def linearised(self, slopes: Vector, centre: bool = True) -> Self:
        """The approximation at these slopes. Uncentred, y is measured from their intercept."""
        return self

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

    def noise_shares(self, noise: float, weights: Vector) -> Vector | None:
        """Each row's noise variance over their weighted mean, unless they are all the same."""
        return None

    def separating_columns(self, x: Matrix) -> Mask:
        """The columns of `x` that by themselves predict some rows' outcome perfectly."""
        return np.zeros(x.shape[1], bool)

    def with_firths_penalty(self, before: Self, slopes: Vector) -> Self:
        """The domain with Firth's penalty as data, at these slopes and `before`'s intercept."""
        return self

    def _maximum(self) -> OwnFit:
        # A copy, as a domain that referred to itself would keep its rows in memory.
        return OwnFit(rows=replace(self), intercept=0.0, separated=np.zeros(len(self.y), bool))
