"""Makes the record of a fit that has just run, in the user's units and column order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.disclosure import disclosure
from hiwreg.design.study import Study
from hiwreg.errors import issue
from hiwreg.estimator.estimate import Differences, Estimate, Heterogeneity, TuningRow
from hiwreg.estimator.inference.safe import with_heavy_tails
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options
from hiwreg.report.notes import fit_notes
from hiwreg.report.record import (
    VERSION,
    CompleteRows,
    Filling,
    Inference,
    Record,
    SourceRecord,
    SourceRows,
    TargetRows,
)
from hiwreg.report.survival.from_rows import with_survival
from hiwreg.threads import filters_held

#: The folds of a fit with up to this many columns take a fraction of a second, so its summary
#: waits for them.
MAX_REFITTED_IN_SUMMARY = 40


def record_of(
    study: Study,
    options: Options,
    given: Problem,
    problem: Problem,
    scaling: Scaling,
    estimate: Estimate,
) -> Record:
    """The record of an estimate of the `problem`, which is the `given` one standardised."""
    target = study.target
    family = target.design.family
    first = int(not target.design.intercept)

    def coefficients(fitted: Estimate) -> Vector:
        return scaling.coefficients(fitted.slopes, fitted.intercept(problem.target))

    params = coefficients(estimate)
    own_params = coefficients(estimate.target_only or estimate)
    filling = _filling(study, problem, scaling)
    x = filling.filled(target.x, given.target.strata) if filling else target.x
    effects = params[0] + x @ params[1:]
    eta = effects + target.offset
    no_slopes = np.zeros(problem.width)
    null = scaling.coefficients(no_slopes, problem.target.intercept_at(no_slopes))[0]
    weights = given.target.all_weights
    goodness = given.target.goodness(effects)
    deviance = goodness.deviance
    null_deviance = given.target.goodness(np.full(len(eta), null)).deviance
    fitted = family.mean(eta)
    residual_df = estimate.residual_df(problem.target)
    rsquared = 1 - deviance / max(null_deviance, 1e-300)
    if problem.replaced is not None:
        own_params, residual_df, rsquared = np.nan * params, max(len(eta) - 1.0, 0.0), np.nan

    assert estimate.safe is not None
    with filters_held():
        risks = disclosure(study, x, weights * family.variance(eta))
    notes = issue(fit_notes(study, options, problem, scaling, estimate))
    takes_long = estimate.refit is not None and problem.width > MAX_REFITTED_IN_SUMMARY
    errors: dict[str, Any] = (
        {"cv_error": np.nan, "tuning": []} if estimate.refit else errors_of(estimate, scaling)
    )
    borrowed = None
    if estimate.borrowed is not None:
        borrowed = _inference(estimate.borrowed, problem, scaling, estimate)
    own_rows = estimate.own_rows or problem.target
    record = Record(
        fitted_version=VERSION,
        design=target.design,
        method=options.method if problem.sources else "target",
        preset=options.preset,
        penalty=estimate.penalty,
        missing=options.missing,
        params=params[first:],
        target_params=own_params[first:],
        borrowed_rows=_borrowed_rows(problem, scaling, estimate),
        sizes="information" if options.preset == "default" else "rows",
        sources=list(_source_records(study, given.projections, problem, scaling, estimate)),
        nobs=len(fitted),
        rows=TargetRows(
            index=target.index,
            fitted=fitted,
            resid=goodness.residuals,
            linear=eta,
            weights=target.weights,
            complete=_complete_rows(given.target, estimate.own_row_mask(problem)),
        ),
        rsquared=rsquared,
        deviance=deviance,
        log_likelihood=goodness.log_likelihood,
        residual_df=residual_df,
        residual_sd=float(np.sqrt(deviance / (residual_df or np.nan))),
        events=family.events(target.y, weights),
        column_means=weights @ x / (weights.sum() or np.nan),
        basis=scaling.basis,
        means=scaling.means,
        spreads=scaling.spreads,
        binary=_binary(target.columns_anywhere(study.context)),
        workings=list(estimate.workings),
        working_columns=_imputed_columns(scaling, estimate),
        firth=problem.replaced is None and own_rows.has_own_fit and own_rows.own_fit.is_separated,
        inference=options.inference if estimate.borrowed else "safe",
        safe=_inference(estimate.safe, problem, scaling, estimate),
        borrowed=borrowed,
        sampling=study.sampling,
        filling=filling,
        survival=None,
        differences=estimate.differences or Differences.unknown(len(target.design.names)),
        heterogeneity=_heterogeneity(study, estimate),
        unseen=scaling.unseen | (scaling.constant & (options.preset == "default")),
        borrows_intercept=estimate.borrows_intercept,
        is_plain=estimate.is_plain,
        cv_takes_long=takes_long,
        **errors,
        chosen=_in_units(estimate.chosen, estimate.penalty, scaling),
        notes=notes + study.notes,
        disclosure=risks,
        row_information=estimate.row_information
        and estimate.row_information.placed(*scaling.placement),
    )

    if target.times is not None:
        record = with_survival(record, target, x, estimate.own_row_mask(problem))
    return _with_row_statistics(record, target.x, x)


def _inference(
    uncertainty: Uncertainty, problem: Problem, scaling: Scaling, estimate: Estimate
) -> Inference:
    """One kind of inference in the user's units, as yet without its rows' statistics."""
    uncertainty = with_heavy_tails(uncertainty, problem.target, estimate).on_design(scaling)
    variance = problem.target.family.dispersion(uncertainty.variance)
    return Inference(uncertainty=replace(uncertainty, variance=variance), of_rows=None)


def _with_row_statistics(record: Record, x: Matrix, filled: Matrix) -> Record:
    """The record with each kind's statistics of the fitted rows, before and after any filling."""

    def with_rows(kind: str) -> Inference | None:
        if (given := getattr(record, kind)) is None:
            return None
        view = replace(record, inference=kind)
        return replace(given, of_rows=view.mean_statistics(x, filled, record.fitted_rows.linear))

    return replace(record, safe=with_rows("safe"), borrowed=with_rows("borrowed"))


def _borrowed_rows(problem: Problem, scaling: Scaling, estimate: Estimate) -> Matrix:
    """The rows that N_j has from the sources that observe each slope, and from the others."""
    direct = problem.observed
    added = np.zeros(direct.shape) if estimate.added_rows is None else estimate.added_rows
    parts = np.array([(added * direct).sum(axis=0), (added * ~direct).sum(axis=0)], float)
    return scaling.on_design(parts, 0)


def _imputed_columns(scaling: Scaling, estimate: Estimate) -> Index:
    """The design's columns that the working matrices are on."""
    if estimate.workings and estimate.narrowing:
        return scaling.columns[estimate.narrowing.columns]
    return np.arange(0)


def _complete_rows(target: Domain, rows: Mask) -> CompleteRows | None:
    if rows.all():
        return None
    own = target.take(rows)
    null = np.full(len(own.y), own.null_intercept() * own.has_intercept)
    return CompleteRows(rows, own.goodness(null).deviance)


def _filling(study: Study, problem: Problem, scaling: Scaling) -> Filling | None:
    if (imputation := scaling.design_imputation) is None:
        return None
    gaps = np.isnan(study.target.x)
    reliabilities = problem.target.reliabilities
    scattered = gaps & ~gaps.all(axis=0)
    counts = {cause: int(rows.sum()) for cause, rows in study.target.gaps.items()}
    return Filling(
        imputation=imputation,
        rows=int(scattered.any(axis=1).sum()),
        gaps=counts,
        sizes=(np.ones(len(gaps)) if reliabilities is None else reliabilities) @ ~gaps,
        stratum_shifts=StratumShifts.of(study.target.domain),
    )


def _heterogeneity(study: Study, estimate: Estimate) -> Heterogeneity:
    """The estimate's heterogeneity, with a row for every source, usable or not."""
    unknown = Heterogeneity.unknown(len(study.sources), len(study.target.design.names))
    if (found := estimate.heterogeneity) is None:
        return unknown
    usable = [name in study.usable for name in study.sources]
    unknown.estimates[usable], unknown.errors[usable] = found.estimates, found.errors
    return replace(found, estimates=unknown.estimates, errors=unknown.errors)


def errors_of(estimate: Estimate, scaling: Scaling) -> dict[str, Any]:
    """The record's `cv_error` and `tuning`. With very few events, Cox's can come out below 0."""
    error, tuning = estimate.refit() if estimate.refit else (estimate.cv_error, estimate.tuning)
    tuning = [row | {"cv_error": float(np.maximum(row["cv_error"], 0))} for row in tuning]
    return {
        "cv_error": float(np.maximum(error, 0)) * scaling.error_unit,
        "tuning": [_in_units(row, estimate.penalty, scaling) for row in tuning],
    }


def _binary(x: Matrix) -> Mask:
    low, high = np.fmin.reduce(x, initial=np.nan), np.fmax.reduce(x, initial=np.nan)
    x = np.where(np.isnan(x), low, x)
    two_values = ((x == low) | (x == high)).all(axis=0) & (high - low == 1)
    return two_values | ((x == 0) | (np.abs(x) == 1)).all(axis=0)


def _source_records(
    study: Study,
    given: Mapping[int, Matrix],
    problem: Problem,
    scaling: Scaling,
    estimate: Estimate,
) -> Iterator[SourceRecord]:
    places = {name: k for k, name in enumerate(study.usable)}
    for name, source in study.sources.items():
        domain = source.domain
        k = places.get(name)
        weights: Vector = np.zeros(len(domain.y))
        effective = worth = 0.0
        tau = np.ones(len(scaling.means))
        dispersion = np.nan
        if k is not None and estimate.row_weights:
            weights = estimate.row_weights[k] * scaling.relative_weights(domain)
            rows = len(weights) if domain.has_rows else problem.sources[k].nobs
            effective = float(weights.mean() * rows)
        if k is not None and estimate.added_rows is not None:
            worth = float(estimate.added_rows[k].sum()) / len(scaling.means)
        if k is not None and estimate.taus:
            tau *= 1.0 if np.ndim(estimate.taus[k]) else estimate.taus[k]
            tau[scaling.columns[problem.sources[k].observed]] = estimate.taus[k]
        unstated = isinstance(domain, CoefficientDomain) and np.isnan(domain.noise)
        if k is not None and estimate.source_noise and domain.family.overdispersed and not unstated:
            dispersion = estimate.source_noise[k] * scaling.noise_unit
        by_row = np.zeros(len(source.index))
        by_row[source.rows] = weights if domain.has_rows else []
        yield SourceRecord(
            name=name,
            rows_used=SourceRows(source.index, by_row),
            rows=domain.nobs,
            selected=float((by_row > 0).sum()) if domain.has_rows else np.nan,
            effective=effective,
            worth=worth,
            observed=domain.observed,
            tau=tau[domain.observed],
            dispersion=dispersion,
            projection=None if k is None else given.get(k),
        )


def _in_units(row: TuningRow, penalty: str, scaling: Scaling) -> TuningRow:
    """Errors and the lasso's λ in the response's units. One M for each source shows as NaN."""
    units = {
        "cv_error": scaling.error_unit,
        "lam": scaling.penalty_unit(row.get("penalty", penalty)),
    }
    return {
        key: np.nan if isinstance(value, tuple) else value * units[key] if key in units else value
        for key, value in row.items()
    }
