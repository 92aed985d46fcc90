"""`Estimate`, the estimator's output, and the parts that a report is made from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Narrowing
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain

#: One row of `HIWResults.tuning`.
TuningRow = dict[str, Any]
#: The default's row for the target-only fit, which is there for comparison and is no candidate.
ALONE = "target alone"


@dataclass(frozen=True)
class Differences:
    """By slope, in the user's units: each side's estimate, and their difference's error."""

    target: Vector
    sources: Vector
    errors: Vector
    df: float

    @classmethod
    def unknown(cls, width: int) -> Differences:
        target, sources, errors = np.full((3, width), np.nan)
        return cls(target=target, sources=sources, errors=errors, df=np.nan)


@dataclass(frozen=True, kw_only=True)
class Heterogeneity:
    """By slope, in the user's units: how it varies between the data sets."""

    #: The sources' common mean, the standard deviation about it, and a new data set's 95% range.
    mean: Vector
    sd: Vector
    low: Vector
    high: Vector
    #: Sources × slopes: each one's own unpenalised estimates, and their standard errors.
    estimates: Matrix
    errors: Matrix

    @classmethod
    def unknown(cls, sources: int, width: int) -> Heterogeneity:
        mean, sd, low, high = np.full((4, width), np.nan)
        estimates, errors = np.full((2, sources, width), np.nan)
        return cls(mean=mean, sd=sd, low=low, high=high, estimates=estimates, errors=errors)


@dataclass(frozen=True, kw_only=True)
class RowInformation:
    """What one more complete row of the target is expected to say of the standardised coefficients.

    Its coordinates are a `JointCovariance`'s: the mean response, and then the slopes.
    """

    #: The information is this matrix on `block`. Each other slope has only its own `diagonal`.
    block: Index
    matrix: Matrix
    diagonal: Vector
    #: More rows also show how far the target is from its sources. Knowing that would multiply the
    #: borrowed variances by a factor, whose log has this mean and this variance.
    log_factor: tuple[float, float] = (0.0, 0.0)

    def placed(self, places: Index, size: int, unit: float) -> RowInformation:
        """The information with each coordinate at its place among `size`, and in this unit."""
        diagonal = np.zeros(size)
        diagonal[places] = self.diagonal / unit**2
        return replace(
            self, block=places[self.block], matrix=self.matrix / unit**2, diagonal=diagonal
        )


@dataclass(frozen=True, kw_only=True)
class OwnEstimate:
    """The target's own fit. The slopes of columns that it has not seen are left off the end."""

    #: What it predicts with: the mean response, and then the slopes.
    coefficients: Vector
    #: With too few rows for least squares, those are shrunk by this penalty, and these are tested.
    debiased: Vector | None = None
    penalty: str = "none"
    uncertainty: Uncertainty
    #: As in `Estimate`.
    bend_df: Matrix | None = None

    def on_design(self, scaling: Scaling) -> OwnEstimate:
        """The estimate in the user's units, on the design's own columns."""

        def in_units(values: Vector) -> Vector:
            values = scaling.coefficients(values[1:], values[0])
            return np.where(np.r_[False, scaling.unseen | scaling.constant], 0.0, values)

        coefficients, debiased = in_units(self.coefficients), self.debiased
        if debiased is not None:  # the intercept is a mean response, and those are not debiased
            debiased = np.r_[coefficients[0], in_units(debiased)[1:]]
        uncertainty = self.uncertainty.on_design(scaling)
        return replace(self, coefficients=coefficients, debiased=debiased, uncertainty=uncertainty)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A fit on the standardised scale. The defaults are those of one that borrows nothing."""

    slopes: Vector
    penalty: str
    #: The cross-validated mean squared error, or deviance, on the target.
    cv_error: float
    converged: bool = True
    #: Whether the slopes are the mean of two fits, each to half of the rows.
    cross_fitted: bool = False
    #: Whether some of the target's rows were filled.
    filled: bool = False
    borrows_intercept: bool = False
    #: The intercept, if it was borrowed, or fitted to other rows than the problem's.
    known_intercept: float | None = None
    tuning: Sequence[TuningRow] = ()
    #: Where the closed form is not to be reported, this gives `cv_error` and `tuning` by folds.
    refit: Callable[[], tuple[float, list[TuningRow]]] | None = None
    chosen: TuningRow = field(default_factory=dict)
    narrowing: Narrowing | None = None
    #: The effective number of slopes: how far the fitted values follow the target's responses.
    model_df: float = 0.0
    #: By smooth term, in columns: its bends' effective degrees of freedom, and those for its test.
    bend_df: Matrix | None = None
    #: That of these slopes. None in a fit that only predicts.
    uncertainty: Uncertainty | None = None

    target_only: Estimate | None = None
    #: In the user's units. None if the target has too few rows or outcomes for it.
    own: OwnEstimate | None = None
    #: The rows of the target's own fit, where they are not the problem's.
    own_rows: Domain | None = None
    #: By source: each row's weight, a target row being 1; AHIW's τ, for the whole source or for
    #: each covariate that it observes; and the residual variance, if that was estimated.
    row_weights: Sequence[Vector] = ()
    taus: Sequence[Vector | float] = ()
    source_noise: Sequence[float] = ()
    #: Sources × slopes: each one's part of N_j less n₀.
    added_rows: Matrix | None = None
    #: By source: the target rows that it is worth for prediction.
    worths: Vector | None = None
    #: The working matrix B on the narrowing's columns. Cross-fitting has one for each half.
    workings: Sequence[Matrix] = ()
    differences: Differences | None = None
    heterogeneity: Heterogeneity | None = None
    row_information: RowInformation | None = None
    #: The fits at each of `Options.borrowings`, with their borrowed intervals.
    by_borrowing: Sequence[Estimate] = ()

    @cached_property
    def borrows(self) -> bool:
        return any(weights.any() for weights in self.row_weights)

    @property
    def is_plain(self) -> bool:
        """Whether it is the target's own fit: nothing is borrowed, penalised or filled."""
        changed = self.borrows or self.borrows_intercept or self.cross_fitted or self.filled
        return self.penalty == "none" and not changed

    def own_row_mask(self, problem: Problem) -> Mask:
        """Which of the target's rows its own fit has."""
        is_part = self.own_rows is not None and len(self.own_rows.y) < len(problem.target.y)
        return problem.complete_rows | (not is_part)

    def residual_df(self, target: Domain) -> float:
        """The target's rows, less the effective number of coefficients."""
        if self.is_plain:
            return float(target.own_fit.residual_df)
        return max(len(target.y) - target.intercept_df - self.model_df, 1.0)

    def intercept(self, target: Domain) -> float:
        """The best intercept for the slopes; but a plain fit to a separated target has Firth's."""
        if self.known_intercept is not None:
            return self.known_intercept
        if self.is_plain and not target.is_quadratic and target.own_fit.is_separated:
            return target.own_fit.intercept
        return target.intercept_at(self.slopes)
