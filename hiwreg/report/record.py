"""Everything that a fit knows, as plain arrays in the user's units. This is what is saved."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.disclosure import Disclosure
from hiwreg.design.formula.design import Design
from hiwreg.design.sampling import Sampling
from hiwreg.errors import HIWError
from hiwreg.estimator.borrowing.projection import project
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.problem import Differences
from hiwreg.families.base import Family

_REMOVED = "This fit was saved with remove_data=True, so it has no {}. Use the original fit."


@dataclass(frozen=True)
class TargetRows:
    """The fitted ones."""

    index: pd.Index
    fitted: Vector
    resid: Vector
    #: Of the linear predictor at each.
    statistics: Statistics
    weights: Vector | None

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
class Record:
    design: Design
    method: str
    preset: str
    penalty: str
    #: The intercept, if there is one, comes first.
    params: Vector
    target_params: Vector
    #: N_j less n₀, in rows: direct, imputed.
    borrowed: Matrix
    #: What N_j measures: "information", or "rows" as in the paper.
    sizes: Literal["information", "rows"]
    sources: list[SourceRecord]
    nobs: int
    rows: TargetRows | None
    #: The share of the deviance that is explained, which for a numeric response is R².
    rsquared: float
    deviance: float
    #: The target's events or total count; NaN for a numeric response.
    events: float
    #: The target's standardisation, which `workings` and `uncertainty` are in.
    basis: Basis
    means: Vector
    spreads: Vector
    #: The working matrix B, or one for each half, on the slopes at `working_columns`.
    workings: list[Matrix] | None
    working_columns: Index
    uncertainty: Uncertainty
    sampling: Sampling
    differences: Differences
    cv_error: float
    tuning: list[dict[str, Any]]
    chosen: dict[str, Any]
    notes: list[str]
    disclosure: Disclosure
    #: `remove_data` may take out the covariances, so it stores each coefficient's statistics.
    has_covariances: bool = True
    statistics: Statistics | None = None
    #: The safe ones of `target_params`. A version 1 fit has none.
    target_statistics: Statistics | None = None

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def fitted_rows(self) -> TargetRows:
        if self.rows is None:
            raise HIWError(_REMOVED.format("fitted values or residuals"))
        return self.rows

    def require_covariances(self) -> None:
        if not self.has_covariances:
            raise HIWError(_REMOVED.format("covariances, which would have given rows away"))

    @property
    def coefficient_names(self) -> list[str]:
        return self.design.intercepts + self.design.names

    @property
    def slopes(self) -> Vector:
        return self.params[self.design.intercept :]

    def leading_slopes(self, most: int) -> Index:
        """The non-zero slopes that are largest in target standard deviations, largest first."""
        size = np.abs(self.slopes * self.spreads)
        return np.argsort(-size, kind="stable")[: min(most, np.count_nonzero(size))]

    def mean_statistics(self, x: Matrix, estimates: Vector) -> Statistics:
        """For the linear predictors at these rows of the design. A row with a gap gets NaN."""
        self.require_covariances()
        gaps = np.isnan(estimates)
        x = standardised_rows(np.where(gaps[:, None], 0, x), self.basis, self.means, self.spreads)
        statistics = self.uncertainty.of_rows(x, estimates)
        return replace(statistics, errors=np.where(gaps, np.nan, statistics.errors))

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


def standardised_rows(x: Matrix, basis: Basis, means: Vector, spreads: Vector) -> Matrix:
    return (basis.rows(x, np.arange(len(means)), len(means)) - means) / spreads
