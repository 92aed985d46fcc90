"""Everything that a fit knows, as plain arrays in the user's units. This is what is saved."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.errors import HIWError, NotForThisFamily
from hiwreg.estimator.borrowing.projection import project
from hiwreg.estimator.estimate import Differences, Heterogeneity, RowInformation
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.prepare.imputation import Imputation, has_gaps_like
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.families.base import Family
from hiwreg.formula.design import Design
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.block import Block, TargetRows
from hiwreg.report.survival.record import SurvivalRecord
from hiwreg.study.disclosure import Disclosure
from hiwreg.study.sampling import Sampling
from hiwreg.study.usual_values import UsualValues

_REMOVED = (
    "This fit was saved or pickled without its {}. Use the original fit, or save that with "
    "remove_data=False."
)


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
    #: The target rows that it is worth, as `Record.worth_meaning` says. NaN if that is not known.
    worth: float
    observed: Index
    #: Those of them that its other slopes are adjusted for, and of which it says nothing.
    adjusted: Index = field(default_factory=lambda: np.arange(0))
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
class Filling:
    """What `missing="impute"` learnt and did."""

    #: None in a file without rows, if it would have given one away.
    imputation: Imputation | None
    #: The number of rows that were filled; and of gaps, by their cause, the commonest first.
    rows: int
    gaps: dict[str, int]
    #: The target's part of N_j: the rows that have the column, each by its reliability.
    sizes: Vector
    #: With strata, gaps are filled once these are taken from the rows.
    stratum_shifts: StratumShifts | None
    #: What a row has added to its linear predictor, if it has a gap in one of these columns.
    shift: float = 0.0
    shifted_columns: Index = field(default_factory=lambda: np.arange(0))
    #: The user did not ask for it, and so is told when new rows are filled.
    is_default: bool = False
    #: Whether a filled row's mean is averaged over what its gaps may hold.
    averages: bool = False

    def filled(self, x: Matrix, strata: Vector | Index | None) -> Matrix:
        if self.imputation is None:
            return x
        if self.stratum_shifts is None or strata is None:
            return self.imputation.filled(x)
        shifts = self.stratum_shifts.of_rows(strata)
        return np.where(np.isnan(x), self.imputation.filled(x - shifts) + shifts, x)


@dataclass(frozen=True, kw_only=True)
class Record(Block):
    """The block of the estimate that is reported, the target's own beside it, and the study."""

    own: Block | None
    #: What a user is told if `own` is None.
    lack_of_own: str = (
        "The target has too few rows or outcomes for a fit of its own. Use fit.borrowed, or fewer "
        "terms."
    )
    design: Design
    method: str
    preset: str
    missing: str
    #: NaN if the target has too few rows or outcomes for a fit by itself, or if it was removed.
    target_params: Vector
    #: N_j less the target's part, in rows: direct, imputed.
    borrowed_rows: Matrix
    #: What N_j measures: "information", or "rows" as in the paper.
    sizes: Literal["information", "rows"]
    sources: list[SourceRecord]
    worth_meaning: str = "the target rows that it adds for prediction"
    #: The design's weighted means in the target. None if the file lacks them.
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
    sampling: Sampling
    filling: Filling | None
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
    #: None if the fit has no borrowed intervals, or if the file lacks it.
    row_information: RowInformation | None
    #: What new rows are checked against. None if the file lacks it.
    usual_values: UsualValues | None = None
    #: It is the target's own fit, taken out of another record.
    is_own: bool = False

    def with_block(self, block: Block) -> "Record":
        """The same study, reporting another estimate."""
        return replace(self, **vars(block.block))

    @property
    def has_worth(self) -> bool:
        """Whether N_j follows from the borrowed intervals, and so shows each source's worth."""
        return self.sizes == "information" and not any(np.isnan(s.worth) for s in self.sources)

    @property
    def penalised_coefficients(self) -> float:
        """What an information criterion charges for: the coefficients, times any dispersion φ.

        A column of noise lowers an overdispersed deviance by φ on average, so this is Takeuchi's
        correction. φ − 1 is shrunk by Breiman's garrote, to 0 within three standard errors.
        """
        excess = 0.0 if self.family.has_units else self.uncertainty.variance - 1
        margin = 3 * np.sqrt(2 / max(self.residual_df, 1))
        return self.coefficient_count * (
            1 + (excess - margin**2 / excess if excess > margin else 0)
        )

    @property
    def borrows(self) -> bool:
        """Whether any source has a part in the slopes."""
        return bool(self.borrowed_rows.any()) or any(s.effective > 0 for s in self.sources)

    @property
    def filled_rows(self) -> int:
        return self.filling.rows if self.filling else 0

    @property
    def stands_alone(self) -> bool:
        """Whether it has a fit to the target alone, for which that needs rows and outcomes."""
        return not np.isnan(self.target_params).any()

    @property
    def target_sizes(self) -> Vector:
        """The target's part of N_j."""
        return self.filling.sizes if self.filling else np.full(len(self.means), float(self.nobs))

    @property
    def absent_variables(self) -> list[str]:
        """The formula's variables that have no value in the target, if that has rows."""
        gaps = self.filling.gaps if self.filling else {}
        return [name for name in self.design.covariates if gaps.get(repr(name)) == self.nobs]

    def filled(self, x: Matrix, strata: Vector | Index) -> Matrix:
        """These rows of the design, with their gaps filled if the fit fills gaps."""
        return self.filling.filled(x, strata) if self.filling else x

    def shifts(self, x: Matrix) -> Vector:
        """What these rows' gaps add to their linear predictors."""
        if self.filling is None:
            return np.zeros(len(x))
        return self.filling.shift * has_gaps_like(x, self.filling.shifted_columns)

    def averaged(self, linear: Vector, x: Matrix) -> Vector:
        """These filled rows' linear predictors, with their means averaged over their gaps."""
        if not (self.filling and self.filling.averages and self.filling.imputation):
            return linear
        return self.filling.imputation.averaged(linear, x, self.slopes, self.family)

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
        outcomes = Outcomes(
            family=self.family, y=y, offset=0 * y, weights=rows.weights, times=times
        )
        return outcomes.sampled(self.uncertainty.cov_type, rows.groups, self.uncertainty.variance)

    def require_covariances(self) -> None:
        if not self.has_covariances:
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

    def mean_errors(self, x: Matrix, filled: Matrix) -> Vector:
        """The standard errors of the linear predictors at these design rows.

        A row that was `filled` also has the variance of what its gaps may hold.
        """
        self.require_covariances()
        z = self.standardised(np.nan_to_num(filled))
        errors = np.hypot(self.uncertainty.of_rows(z), np.sqrt(self.unknown_variances(x)))
        return np.where(self.needs_unseen(z * ~np.isnan(x)), np.inf, errors)

    def needs_unseen(self, z: Matrix) -> Mask:
        """The standardised rows that need a slope of which the estimate knows nothing."""
        columns = self.unseen & self.uncertainty.unknown
        rounding = 1e-7 + 1e-13 * np.abs(self.means / self.spreads)[columns]
        return np.asarray((np.abs(z[:, columns]) > rounding).any(axis=1))

    def standardised(self, x: Matrix) -> Matrix:
        width = len(self.means)
        return (self.basis.rows(x, np.arange(width), width) - self.means) / self.spreads

    def seen_columns(self, x: Matrix) -> Matrix:
        """Any constant, and the standardised columns with 0 for those unseen in the target."""
        return np.c_[np.full(len(x), self.design.is_centred), self.standardised(x) * ~self.unseen]

    def unknown_variances(self, x: Matrix) -> Vector:
        """What the gaps that are filled add to the variance of each row's linear predictor."""
        if self.filling is None or self.filling.imputation is None or not np.isnan(x).any():
            return np.zeros(len(x))
        variances = self.uncertainty.of_means.diagonal[1:] / self.spreads**2
        slopes = self.basis.slopes_in(self.slopes)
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
