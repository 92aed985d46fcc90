"""Everything that a fit knows, as plain arrays in the user's units. This is what is saved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.disclosure import Disclosure
from hiwreg.design.formula.design import Design
from hiwreg.design.sampling import Sampling
from hiwreg.errors import HIWError, NotForThisFamily
from hiwreg.estimator.borrowing.projection import project
from hiwreg.estimator.estimate import Differences, Heterogeneity, RowInformation
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.families.base import Family
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.survival.record import SurvivalRecord

#: The present version of the saved format, whose fields `persistence/schema.py` fixes.
VERSION = 4
_REMOVED = "This fit was saved with remove_data=True, so it has no {}. Use the original fit."


@dataclass(frozen=True)
class CompleteRows:
    """The fitted rows that had no gap, where the target's own fit has only those."""

    rows: Mask
    #: Their deviance under a fit with no slopes.
    null_deviance: float


@dataclass(frozen=True, kw_only=True)
class OwnFigures:
    """The figures of the target's own fit that need its rows or its covariances."""

    #: The coefficients that it predicts with; and for survival times, their `centre`.
    params: Vector
    centre: float
    nobs: int
    events: float
    deviance: float
    log_likelihood: float
    rsquared: float
    concordance: float


@dataclass(frozen=True)
class TargetRows:
    """The target's rows that were fitted."""

    index: pd.Index
    fitted: Vector
    resid: Vector
    #: The linear predictor, with any offset.
    linear: Vector
    weights: Vector | None
    complete: CompleteRows | None = None

    @property
    def all_weights(self) -> Vector:
        return np.ones(len(self.fitted)) if self.weights is None else self.weights


@dataclass(frozen=True)
class SourceRows:
    index: pd.Index
    weights: Vector


@dataclass(frozen=True, kw_only=True)
class SourceRecord:
    name: str
    rows_used: SourceRows | None
    #: The rows that have a response, how many of them are selected, and their total weight.
    #: A source that came as coefficients has NaN selected, and NaN rows unless it stated them.
    rows: float
    selected: float
    effective: float
    #: The rows that it adds to N_j, averaged over the slopes. NaN in a fit from before version 4.
    worth: float
    observed: Index
    tau: Vector
    #: For counts; and else NaN.
    dispersion: float
    #: The user's own G, if one was given.
    projection: Matrix | None

    @property
    def has_rows(self) -> bool:
        return not np.isnan(self.selected)

    @property
    def weights(self) -> pd.Series:
        if self.rows_used is None:
            raise HIWError(_REMOVED.format("weights of single rows"))
        return pd.Series(self.rows_used.weights, self.rows_used.index, name="weight", copy=True)


@dataclass(frozen=True, kw_only=True)
class Inference:
    """One kind of intervals and tests."""

    uncertainty: Uncertainty
    #: For the linear predictor at each fitted row.
    of_rows: WaldStatistics | None
    #: `remove_data` may take out the covariances, so it stores each coefficient's statistics.
    of_coefficients: WaldStatistics | None = None
    has_covariances: bool = True


@dataclass(frozen=True, kw_only=True)
class Filling:
    """What `missing="impute"` learnt and did."""

    imputation: Imputation
    #: The number of rows that were filled; and of gaps, by their cause, the commonest first.
    rows: int
    gaps: dict[str, int]
    #: The target's part of N_j: the rows that have the column, each by its reliability.
    sizes: Vector
    #: With strata, gaps are filled once these are taken from the rows.
    stratum_shifts: StratumShifts | None

    def filled(self, x: Matrix, strata: Vector | Index | None) -> Matrix:
        if self.stratum_shifts is None or strata is None:
            return self.imputation.filled(x)
        shifts = self.stratum_shifts.of_rows(strata)
        return np.where(np.isnan(x), self.imputation.filled(x - shifts) + shifts, x)


@dataclass(frozen=True, kw_only=True)
class Record:
    #: The format version under which it was fitted; 2 stands for 1 as well.
    fitted_version: int
    design: Design
    method: str
    preset: str
    penalty: str
    missing: str
    #: The intercept, if there is one, comes first.
    params: Vector
    #: NaN if the target has too few rows or outcomes for a fit of its own.
    target_params: Vector
    #: N_j less the target's part, in rows: direct, imputed.
    borrowed_rows: Matrix
    #: What N_j measures: "information", or "rows" as in the paper.
    sizes: Literal["information", "rows"]
    sources: list[SourceRecord]
    nobs: int
    rows: TargetRows | None
    #: The share of the deviance that is explained, which for a numeric response is R².
    rsquared: float
    deviance: float
    #: NaN in a fit that version 2 saved without its rows.
    log_likelihood: float
    #: The rows less the fit's effective number of coefficients, and the residual s.d. on those.
    residual_df: float
    residual_sd: float
    #: The target's events or total count; NaN for a numeric response.
    events: float
    #: The design's weighted means in the target. None if they were removed, or never recorded.
    column_means: Vector | None
    #: The target's standardisation, which `workings` and the covariances are in.
    basis: Basis
    means: Vector
    spreads: Vector
    #: The columns that code a category: two values 1 apart, or a contrast of −1, 0 and 1.
    binary: Mask
    #: The working matrix B, or one for each half, on the slopes at `working_columns`.
    workings: list[Matrix] | None
    working_columns: Index
    #: The target is separated, so its own fit is Firth's.
    firth: bool
    #: The kind that is reported, and both kinds. A plain fit and the paper's preset have only the
    #: safe kind, and an old fit only the one that it was made with.
    inference: str
    safe: Inference | None
    borrowed: Inference | None
    sampling: Sampling
    filling: Filling | None
    survival: SurvivalRecord | None
    differences: Differences
    heterogeneity: Heterogeneity
    #: Those that did not vary in the target. Their slopes rest on the sources alone, or are 0.
    unseen: Mask
    borrows_intercept: bool
    #: Whether it has one estimate, the target's own: nothing is borrowed, penalised or filled.
    is_plain: bool
    #: If it needs refits, it is NaN and `tuning` is empty until they are asked for or saved.
    cv_error: float
    #: The summary then leaves it out.
    cv_takes_long: bool
    tuning: list[dict[str, Any]]
    chosen: dict[str, Any]
    notes: list[str]
    disclosure: Disclosure
    #: Only in a version 2 fit: the safe ones of `target_params`, which its plot draws.
    target_statistics: WaldStatistics | None = None
    #: It is the target's own fit, taken out of another record.
    is_own: bool = False
    #: Only in a file without rows, from which they could not be found again.
    own_figures: OwnFigures | None = None
    #: None if the fit has no borrowed intervals, or if it was removed or never recorded.
    row_information: RowInformation | None = None

    @property
    def is_old(self) -> bool:
        """Whether it sets one estimate beside another's errors, as versions 1 and 2 did."""
        return self.fitted_version < 3

    @property
    def reported(self) -> Inference:
        reported = self.borrowed if self.inference == "borrowed" else self.safe
        assert reported is not None
        return reported

    @property
    def uncertainty(self) -> Uncertainty:
        return self.reported.uncertainty

    @property
    def reports_worth(self) -> bool:
        """Whether N_j follows from the borrowed intervals, and so shows each source's worth."""
        return self.preset == "default" and self.fitted_version >= 4

    @property
    def borrows(self) -> bool:
        """Whether any source has a part in the slopes."""
        return bool(self.borrowed_rows.any()) or any(s.effective > 0 for s in self.sources)

    @property
    def filled_rows(self) -> int:
        return self.filling.rows if self.filling else 0

    @property
    def stands_alone(self) -> bool:
        """Whether the target has the rows and the outcomes for a fit of its own."""
        return not np.isnan(self.target_params).any()

    @property
    def target_sizes(self) -> Vector:
        """The target's part of N_j."""
        return self.filling.sizes if self.filling else np.full(len(self.means), float(self.nobs))

    def filled(self, x: Matrix, strata: Vector | Index) -> Matrix:
        """These rows of the design, with their gaps filled if the fit fills gaps."""
        return self.filling.filled(x, strata) if self.filling else x

    def under(self, inference: str) -> "Record | None":
        """The same fit with that kind of inference, if it has it. A plain fit has one for both."""
        if (self.borrowed if inference == "borrowed" else self.safe) is not None:
            return replace(self, inference=inference)
        return self if self.is_plain and self.preset == "default" and not self.is_own else None

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def fitted_rows(self) -> TargetRows:
        if self.rows is None:
            raise HIWError(_REMOVED.format("fitted values or residuals"))
        return self.rows

    @property
    def survival_record(self) -> SurvivalRecord:
        if self.survival is None:
            raise NotForThisFamily(
                "That is for a fit to survival times, whose left side is Surv(time, event)."
            )
        return self.survival

    @property
    def fitted_times(self) -> SurvivalTimes:
        if (times := self.survival_record.times) is None:
            raise HIWError(_REMOVED.format("times of single rows"))
        return times

    @property
    def fitted_outcomes(self) -> Outcomes:
        """The fitted rows' outcomes. Their offsets are in their linear predictors, and not here."""
        rows = self.fitted_rows
        times = self.fitted_times if self.survival else None
        y = times.event if times else rows.fitted + rows.resid
        return Outcomes(
            family=self.family, y=y, offset=0 * y, weights=rows.all_weights, times=times
        )

    def require_covariances(self) -> None:
        if not self.reported.has_covariances:
            raise HIWError(_REMOVED.format("covariances, which would have given rows away"))

    @property
    def coefficient_names(self) -> list[str]:
        return self.design.intercepts + self.design.names

    @property
    def slopes(self) -> Vector:
        return self.params[self.design.intercept :]

    @property
    def constant(self) -> float:
        """What each linear predictor has besides its slopes and its offset."""
        if self.survival is not None:
            return -self.survival.centre
        return float(self.params[: self.design.intercept].sum())

    def leading_slopes(self, most: int) -> Index:
        """The non-zero slopes that are largest in target standard deviations, largest first."""
        size = np.abs(self.slopes * self.spreads)
        return np.argsort(-size, kind="stable")[: min(most, np.count_nonzero(size))]

    def mean_statistics(self, x: Matrix, filled: Matrix, estimates: Vector) -> WaldStatistics:
        """The statistics of the linear predictors at these design rows; NaN where one is NaN.

        A row that was `filled` also has the variance of what its gaps may hold.
        """
        self.require_covariances()
        unknown = np.isnan(estimates)
        z = self.standardised(np.where(unknown[:, None], 0, filled))
        statistics = self.uncertainty.of_rows(z, estimates)
        errors = np.hypot(statistics.errors, np.sqrt(self.unknown_variances(x)))
        errors[self.needs_unseen(z * ~np.isnan(x))] = np.inf
        return replace(statistics, errors=np.where(unknown, np.nan, errors))

    def needs_unseen(self, z: Matrix) -> Mask:
        """The standardised rows that need a slope of which the reported inference knows nothing."""
        columns = self.unseen & self.uncertainty.unknown
        rounding = 1e-7 + 1e-13 * np.abs(self.means / self.spreads)[columns]
        return np.asarray((np.abs(z[:, columns]) > rounding).any(axis=1))

    def standardised(self, x: Matrix) -> Matrix:
        width = len(self.means)
        return (self.basis.rows(x, np.arange(width), width) - self.means) / self.spreads

    def unknown_variances(self, x: Matrix) -> Vector:
        """What the gaps that are filled add to the variance of each row's linear predictor."""
        if self.filling is None or not np.isnan(x).any():
            return np.zeros(len(x))
        joint = self.uncertainty.of_means
        slopes = self.basis.slopes_in(self.slopes) + joint.offsets[1:] / self.spreads
        variances = joint.diagonal[1:] / self.spreads**2
        return self.filling.imputation.unknown_variances(x, slopes, variances)

    def projection(self, source: SourceRecord) -> Matrix:
        """The source's G, which maps its observed columns onto all, in the user's units."""
        observed = source.observed
        columns = self.working_columns
        if self.workings is None:
            raise HIWError(_REMOVED.format("projections, which would have given rows away"))
        if source.projection is not None:
            g = self.basis.projection_in(source.projection, observed)
            return self.basis.projection_out(source.tau[:, None] * g, observed)
        g = np.zeros((len(observed), len(self.means)))
        g[np.arange(len(observed)), observed] = source.tau
        rows = np.flatnonzero(np.isin(observed, columns))
        if len(rows):
            order = np.argsort(columns)
            inside = order[np.searchsorted(columns, observed[rows], sorter=order)]
            block = np.mean([project(working, inside) for working in self.workings], axis=0)
            units = self.spreads[columns] / self.spreads[observed[rows], None]
            g[np.ix_(rows, columns)] = source.tau[rows, None] * block * units
        return self.basis.projection_out(g, observed)


class DeferredErrors:
    """A record's `cv_error` and `tuning`, computed once. It holds the fit's rows until then."""

    def __init__(self, compute: Callable[[], dict[str, Any]]) -> None:
        self._errors: dict[str, Any] | Callable[[], dict[str, Any]] = compute

    def added_to(self, record: Record) -> Record:
        if callable(errors := self._errors):
            errors = self._errors = errors()
        return replace(record, **errors)
