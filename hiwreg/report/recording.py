"""Makes the record of a fit that has just run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.design.disclosure import disclosure
from hiwreg.design.sources import Source
from hiwreg.design.study import Study
from hiwreg.estimator.fitting import Fit
from hiwreg.estimator.linearising import level
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.notes import fit_notes
from hiwreg.report.record import Record, SourceRecord, SourceRows, TargetRows, standardised_rows
from hiwreg.threads import filters_held


def record_of(
    study: Study, problem: Problem, settings: Settings, fit: Fit, notes: list[str]
) -> Record:
    target, design, estimate = study.target, study.target.design, fit.estimate
    usable = {name: k for k, name in enumerate(study.usable)}
    sources = [
        _source_record(name, source, usable.get(name), problem, fit)
        for name, source in study.sources.items()
    ]
    first, family, scaling = int(not design.intercept), design.family, fit.scaling
    linear = fit.params[0] + target.x @ fit.params[1:] + target.offset
    fitted = family.mean(linear)
    given = np.ones(len(linear)) if target.weights is None else target.weights
    deviance, null = (
        float(given @ family.deviance(target.y, eta))
        for eta in (linear, target.offset + _null_intercept(problem, fit))
    )
    standardised = standardised_rows(target.x, scaling.basis, scaling.means, scaling.spreads)
    means = fit.uncertainty.of_rows(standardised, linear)
    with filters_held():
        risks = disclosure(study, given * family.variance(linear))
    record = Record(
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
        events=family.events(target.y, given),
        basis=fit.scaling.basis,
        means=fit.scaling.means,
        spreads=fit.scaling.spreads,
        workings=list(estimate.workings),
        working_columns=fit.scaling.columns[estimate.columns],
        uncertainty=replace(fit.uncertainty, variance=1.0)
        if family.fixed_dispersion
        else fit.uncertainty,
        sampling=study.sampling,
        differences=fit.differences,
        cv_error=estimate.error * scaling.error_unit,
        tuning=[_in_units(row, estimate.penalty_name, fit) for row in estimate.tuning],
        chosen=_in_units(estimate.chosen, estimate.penalty_name, fit),
        notes=[*notes, *fit_notes(study, problem, fit), *study.notes],
        disclosure=risks,
    )
    alone = replace(record, params=record.target_params, uncertainty=fit.target_uncertainty)
    return replace(record, target_statistics=Contrasts.of(alone).statistics)


def _source_record(
    name: str, source: Source, k: int | None, problem: Problem, fit: Fit
) -> SourceRecord:
    """`k` is its place among those that could be used."""
    weights, dispersion, given = np.zeros(len(source.index)), np.nan, None
    tau: Vector = np.ones(len(source.observed))
    if k is not None:
        tau, given, outcome = fit.taus[k], problem.projections.get(k), problem.target.outcome
        dispersion = fit.dispersions[k] if outcome and outcome.family.overdispersed else np.nan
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
