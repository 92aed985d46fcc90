"""Makes the record of a fit that has just run, in the user's units and column order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.errors import issue
from hiwreg.estimator.estimate import Differences, Estimate, Heterogeneity, TuningRow
from hiwreg.estimator.prepare.imputation import gappy_columns
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.estimator.problem import Problem
from hiwreg.formula.design import Design
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.options import Options
from hiwreg.report.fitted_blocks import blocks_of, coefficients_of, completed
from hiwreg.report.notes import fit_notes
from hiwreg.report.record import Filling, Record, SourceRecord, SourceRows
from hiwreg.study.disclosure import disclosure
from hiwreg.study.reading import Study
from hiwreg.study.usual_values import UsualValues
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
    filling = _filling(study, problem, scaling, options)
    x = filling.filled(target.x, given.target.strata) if filling else target.x
    block, own = blocks_of(target, x, problem, scaling, estimate)
    assert block.rows is not None
    weights = block.rows.weights
    alone = coefficients_of(estimate.target_only or estimate, problem, scaling)
    alone = alone[int(not target.design.intercept) :]
    with filters_held():
        risks = disclosure(study, x, weights * target.design.family.information(block.rows.linear))
    notes = issue(fit_notes(study, options, problem, scaling, estimate))
    takes_long = estimate.refit is not None and problem.width > MAX_REFITTED_IN_SUMMARY
    errors: dict[str, Any] = (
        {"cv_error": np.nan, "tuning": []} if estimate.refit else errors_of(estimate, scaling)
    )
    narrowing = estimate.narrowing if estimate.workings else None
    own_rows = estimate.own_rows or problem.target
    record = Record(
        **vars(block),
        own=own,
        design=target.design,
        method=options.method if problem.sources else "target",
        preset=options.preset,
        missing=options.missing,
        target_params=alone if not problem.has_placeholder else np.nan * alone,
        borrowed_rows=_borrowed_rows(problem, scaling, estimate),
        sizes="information" if options.preset == "default" else "rows",
        sources=list(_source_records(study, given.projections, problem, scaling, estimate)),
        column_means=weights @ x / (weights.sum() or np.nan),
        basis=scaling.basis,
        means=scaling.means,
        spreads=scaling.spreads,
        binary=target.binary,
        workings=list(estimate.workings),
        working_columns=scaling.columns[narrowing.columns] if narrowing else np.arange(0),
        firth=not problem.has_placeholder
        and own_rows.has_own_fit
        and own_rows.own_fit.is_separated,
        sampling=study.sampling,
        filling=filling,
        differences=_differences(target.design, estimate),
        heterogeneity=_heterogeneity(study, estimate),
        unseen=scaling.unseen | scaling.constant,
        borrows_intercept=estimate.borrows_intercept,
        is_plain=estimate.is_plain,
        cv_takes_long=takes_long,
        **errors,
        chosen=_in_units(estimate.chosen, estimate.penalty, scaling),
        notes=notes + study.notes,
        disclosure=risks,
        usual_values=UsualValues.of(target, study.sources.values()),
        row_information=estimate.row_information
        and estimate.row_information.placed(*scaling.placement),
    )
    return completed(record, target, x, estimate, estimate.own_row_mask(problem))


def _borrowed_rows(problem: Problem, scaling: Scaling, estimate: Estimate) -> Matrix:
    """The rows that N_j has from the sources that observe each slope, and from the others."""
    direct = problem.observed
    added = np.zeros(direct.shape) if estimate.added_rows is None else estimate.added_rows
    parts = np.array([(added * direct).sum(axis=0), (added * ~direct).sum(axis=0)], float)
    return scaling.on_design(parts, 0)


def _filling(study: Study, problem: Problem, scaling: Scaling, options: Options) -> Filling | None:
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
        shift=scaling.shift,
        shifted_columns=gappy_columns(study.target.x),
        is_default=options.missing_is_default,
        averages=True,
    )


def _differences(design: Design, estimate: Estimate) -> Differences:
    """The estimate's differences. A smooth term has none, as the target's side is penalised."""
    found = estimate.differences or Differences.unknown(len(design.names))
    blank = np.where(design.in_smooth_terms(), np.nan, 0.0)
    return replace(found, sources=found.sources + blank, errors=found.errors + blank)


def _heterogeneity(study: Study, estimate: Estimate) -> Heterogeneity:
    """The estimate's heterogeneity, with a row for every source. A smooth term has none."""
    unknown = Heterogeneity.unknown(len(study.sources), len(study.target.design.names))
    if (found := estimate.heterogeneity) is None:
        return unknown
    usable = [name in study.usable for name in study.sources]
    unknown.estimates[usable], unknown.errors[usable] = found.estimates, found.errors
    found = replace(found, estimates=unknown.estimates, errors=unknown.errors)
    is_part = study.target.design.in_smooth_terms()
    return Heterogeneity(**{k: np.where(is_part, np.nan, v) for k, v in vars(found).items()})


def errors_of(estimate: Estimate, scaling: Scaling) -> dict[str, Any]:
    """The record's `cv_error` and `tuning`. With very few events, Cox's can come out below 0."""
    error, tuning = estimate.refit() if estimate.refit else (estimate.cv_error, estimate.tuning)
    tuning = [row | {"cv_error": float(np.maximum(row["cv_error"], 0))} for row in tuning]
    return {
        "cv_error": float(np.maximum(error, 0)) * scaling.error_unit,
        "tuning": [_in_units(row, estimate.penalty, scaling) for row in tuning],
    }


def _source_records(
    study: Study,
    given: Mapping[int, Matrix],
    problem: Problem,
    scaling: Scaling,
    estimate: Estimate,
) -> Iterator[SourceRecord]:
    places = {name: k for k, name in enumerate(study.usable)}
    width = len(scaling.means)
    worths = estimate.worths
    if worths is None and estimate.added_rows is not None:  # the paper's rows
        worths = estimate.added_rows.sum(axis=1) / width
    for name, source in study.sources.items():
        domain, k = source.domain, places.get(name)
        by_row, tau = np.zeros(len(source.rows)), np.ones(domain.width)
        effective, dispersion = 0.0, np.nan
        if k is not None and estimate.row_weights:
            weights = estimate.row_weights[k] * scaling.relative_weights(domain)
            effective = float(weights.sum())
            if not domain.has_rows:
                effective *= problem.sources[k].nobs / len(weights)
            elif len(weights) < len(by_row):
                by_row[source.rows] = weights
            else:
                by_row = weights
        if k is not None and estimate.taus and isinstance(estimate.taus[k], np.ndarray):
            tau = np.ones(width)
            tau[scaling.columns[problem.sources[k].observed]] = estimate.taus[k]
            tau = tau[domain.observed]
        elif k is not None and estimate.taus:
            tau *= estimate.taus[k]
        unstated = isinstance(domain, CoefficientDomain) and np.isnan(domain.noise)
        if k is not None and estimate.source_noise and domain.family.overdispersed and not unstated:
            dispersion = estimate.source_noise[k] * scaling.noise_unit
        yield SourceRecord(
            name=name,
            rows_used=SourceRows(source.index, by_row),
            rows=domain.nobs,
            selected=float(np.count_nonzero(by_row)) if domain.has_rows else np.nan,
            effective=effective,
            worth=0.0 if k is None or worths is None else float(worths[k]),
            observed=domain.observed,
            adjusted=source.adjusted,
            tau=tau,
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
