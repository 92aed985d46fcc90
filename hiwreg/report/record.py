"""Everything that a fit knows, as plain arrays in the user's units. This is what is saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.design.disclosure import Disclosure, disclosure
from hiwreg.design.encoding import INTERCEPT, Design
from hiwreg.design.sampling import Sampling
from hiwreg.design.sources import Source
from hiwreg.design.study import Study
from hiwreg.errors import HIWError
from hiwreg.estimator.basis import Basis
from hiwreg.estimator.fitting import Differences, Fit
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.linearising import level
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.estimator.projection import project
from hiwreg.families import FAMILIES, POISSON, Family
from hiwreg.report.notes import fit_notes
from hiwreg.threads import filters_held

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


@dataclass(frozen=True)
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


@dataclass(frozen=True)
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
    sizes: str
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

    @property
    def family(self) -> Family:
        return FAMILIES[self.design.family]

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
        return [INTERCEPT] * self.design.intercept + self.design.names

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
        x = _standardised(np.where(gaps[:, None], 0, x), self.basis, self.means, self.spreads)
        found = self.uncertainty.of_rows(x, estimates)
        return replace(found, errors=np.where(gaps, np.nan, found.errors))

    def projection(self, source: SourceRecord) -> Matrix:
        """The source's G, which maps its observed columns onto all, in the user's units."""
        observed, columns = source.observed, self.working_columns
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


def _standardised(x: Matrix, basis: Basis, means: Vector, spreads: Vector) -> Matrix:
    return (basis.rows(x, np.arange(len(means)), len(means)) - means) / spreads


def record_of(
    study: Study, problem: Problem, settings: Settings, fit: Fit, notes: list[str]
) -> Record:
    target, design, estimate = study.target, study.target.design, fit.estimate
    usable = {name: k for k, name in enumerate(study.usable)}
    sources = [
        _source_record(name, source, usable.get(name), problem, fit)
        for name, source in study.sources.items()
    ]
    first, family, scaling = int(not design.intercept), FAMILIES[design.family], fit.scaling
    linear = fit.params[0] + target.x @ fit.params[1:] + target.offset
    fitted = family.mean(linear)
    given = np.ones(len(linear)) if target.weights is None else target.weights
    deviance, null = (
        float(given @ family.deviance(target.y, eta))
        for eta in (linear, target.offset + _null_intercept(problem, fit))
    )
    standardised = _standardised(target.x, scaling.basis, scaling.means, scaling.spreads)
    means = fit.uncertainty.of_rows(standardised, linear)
    with filters_held():
        risks = disclosure(study, given * family.variance(linear))
    return Record(
        design=design,
        method=settings.method,
        preset=settings.preset,
        penalty=estimate.penalty_name,
        params=fit.params[first:],
        target_params=fit.target_params[first:],
        borrowed=fit.borrowed,
        sizes="information" if settings.preset == "default" else "rows",
        sources=sources,
        nobs=len(fitted),
        rows=TargetRows(target.index, fitted, target.y - fitted, means, target.weights),
        rsquared=1 - deviance / null,
        deviance=deviance,
        events=float(given @ target.y) if not family.linear else np.nan,
        basis=fit.scaling.basis,
        means=fit.scaling.means,
        spreads=fit.scaling.spreads,
        workings=list(estimate.workings),
        working_columns=fit.scaling.columns[estimate.columns],
        uncertainty=fit.uncertainty
        if family.free_dispersion
        else replace(fit.uncertainty, variance=1.0),
        sampling=study.sampling,
        differences=fit.differences,
        cv_error=estimate.error * scaling.error_unit,
        tuning=[_in_units(row, estimate.penalty_name, fit) for row in estimate.tuning],
        chosen=_in_units(estimate.chosen, estimate.penalty_name, fit),
        notes=[*notes, *fit_notes(study, problem, fit), *study.notes],
        disclosure=risks,
    )


def _source_record(
    name: str, source: Source, k: int | None, problem: Problem, fit: Fit
) -> SourceRecord:
    """`k` is its place among those that could be used."""
    weights, dispersion, given = np.zeros(len(source.index)), np.nan, None
    tau: Vector = np.ones(len(source.observed))
    if k is not None:
        tau, given, outcome = fit.taus[k], problem.projections.get(k), problem.target.outcome
        dispersion = fit.dispersions[k] if outcome and outcome.family is POISSON else np.nan
    if (reported := source.reported) is None:
        weights[source.rows] = 0.0 if k is None else fit.weights[k]
        rows: float = len(source.y)
        selected, effective = float((weights > 0).sum()), float(weights.sum())
    else:
        effective = 0.0 if k is None else float(fit.weights[k].mean() * fit.sizes[k])
        rows, selected = reported.nobs, np.nan
        dispersion = np.nan if np.isnan(reported.noise) else dispersion
    used = SourceRows(source.index, weights)
    return SourceRecord(
        name, used, rows, selected, effective, source.observed, tau, dispersion, given
    )


def _null_intercept(problem: Problem, fit: Fit) -> float:
    if (outcome := problem.target.outcome) is None:
        return fit.scaling.response_mean
    return level(outcome, outcome.offset) if problem.intercept else 0.0


def _in_units(row: dict[str, Any], penalty: str, fit: Fit) -> dict[str, Any]:
    """Errors and the lasso's λ in the response's units. One M for each source shows as NaN."""
    lam = fit.scaling.penalty_unit(row.get("penalty", penalty))
    scales = {"cv_error": fit.scaling.error_unit, "lam": lam}
    return {
        key: np.nan if isinstance(value, tuple) else value * scales[key] if key in scales else value
        for key, value in row.items()
    }
