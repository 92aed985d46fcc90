"""The default preset's entrance: choose what is left to choose, fit the model, and report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.default import paper_rows, search, tuning
from hiwreg.estimator.default.borrowed import slope_covariance, sources_alone
from hiwreg.estimator.default.differences import gaps
from hiwreg.estimator.default.model import fit_model
from hiwreg.estimator.default.sizes import lent_rows
from hiwreg.estimator.problem import Borrowing, Estimate, Problem, Settings
from hiwreg.runner import Runner


def fit_default(runner: Runner[Problem], settings: Settings) -> Estimate:
    """Also the target-only and pooled comparators."""
    problem = runner.shared
    if settings.method == "target":
        problem = replace(problem, sources=())
    tried, lambdas = search.candidates(problem, settings), search.lambdas(settings)
    errors: Matrix = np.zeros((1, 1))
    own_errors = errors.copy()
    if folded := search.needs_folds(problem, tried, settings):
        errors, own_errors = search.cross_validate(runner, tried, settings)
    best = int(errors.min(axis=1).argmin())
    (form, choice), lam = tried[best], lambdas[errors[best].argmin()]

    model = fit_model(problem, form.space(problem), settings, choice)
    found = alone = model.solve(settings.penalty, lam)
    if problem.sources:
        alone = model.without_sources().solve(settings.penalty, lambdas[own_errors[best].argmin()])
    if not folded or np.isinf(errors[best].min()):  # or no fold could be fitted
        errors[best, 0], own_errors[best, 0] = found.error, alone.error

    table = tuning.table(problem, settings, tried, errors, own_errors[best].min(), found.penalty)
    borrowed = settings.inference == "borrowed"
    estimate = replace(
        Estimate.of_target(runner.shared, found.slopes, found.penalty, errors.min(), table),
        target_slopes=alone.slopes,
        target_error=(own_errors[best] if problem.sources else errors).min(),
        chosen=tuning.chosen(model, settings, choice, lam),
        narrowed=model.space.label,
        posterior=slope_covariance(model, settings.penalty) if borrowed else None,
        converged=model.learnt.converged and found.converged,
    )
    if model.working is None or model.sources is None:
        return estimate
    # Rows that the paper's step has picked for following the target are not independent of it.
    guides = problem.has_room and not form.name and not paper_rows.is_requested(settings)
    learnt, columns = model.learnt, model.space.projected_columns
    taus = learnt.units * (learnt.scale if settings.method == "ahiw" else 1.0)
    return replace(
        estimate,
        borrowings=tuple(map(Borrowing, model.row_weights, taus, model.sources.variances)),
        borrowed=lent_rows(problem, model),
        columns=columns,
        gaps=gaps(model, settings.cov_type),
        workings=(model.working,) if len(columns) else (),
        sources_alone=sources_alone(model.sources, problem.width) if guides else None,
    )
