"""The estimator's one entrance: standardise, fit by the chosen preset, and undo the scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.fit import fit_default
from hiwreg.estimator.intervals import LeastSquares, Uncertainty, uncertainty
from hiwreg.estimator.paper.fit import fit_paper, paper_penalty
from hiwreg.estimator.problem import Estimate, Problem, Settings
from hiwreg.estimator.scaling import Scaling, standardise
from hiwreg.runner import Runner, one_thread, running


@dataclass(frozen=True)
class Differences:
    """By slope, in the user's units: each side's own estimate, and their gap's standard error."""

    target: Vector
    sources: Vector
    errors: Vector
    df: float

    @classmethod
    def unknown(cls, width: int) -> Differences:
        return cls(np.full(width, np.nan), np.full(width, np.nan), np.full(width, np.nan), np.nan)


@dataclass(frozen=True)
class Fit:
    """An estimate, with what the user needs of it in their own units and column order."""

    estimate: Estimate
    scaling: Scaling
    #: The intercept comes first, and is 0 if the model has none.
    params: Vector
    target_params: Vector
    borrowed: Matrix
    taus: list[Vector]
    uncertainty: Uncertainty
    collinear: Mask
    differences: Differences


def fit(
    problem: Problem, settings: Settings, n_jobs: int | None = 1, progress: bool | None = False
) -> Fit:
    if settings.preset == "paper":
        settings = replace(settings, penalty=paper_penalty(problem, settings))
    if not problem.sources:
        settings = replace(settings, method="target")
    with one_thread():
        scaled, scaling = standardise(problem, drop_aliased=settings.penalty == "none")
        if settings.lambdas is not None and settings.penalty == "lasso":
            lambdas = tuple(lam / scaling.response_spread for lam in settings.lambdas)
            settings = replace(settings, lambdas=lambdas)
        with running(scaled, n_jobs, progress) as runner:
            estimate = _estimate(runner, settings)
        calibrated = settings.method == "target" or (
            settings.preset == "default" and settings.method != "pooled"
        )
        spread = uncertainty(scaled.target, problem.intercept, estimate, calibrated)
        collinear = np.zeros(problem.width, bool)
        if scaled.width < len(scaled.target.y):
            collinear[scaling.columns] = LeastSquares.of(scaled.target.x).collinear
        borrowed = np.zeros((2, problem.width))
        borrowed[:, scaling.columns] = estimate.borrowed
        return Fit(
            estimate,
            scaling,
            scaling.coefficients(estimate.slopes),
            scaling.coefficients(estimate.target_slopes),
            borrowed,
            _taus(problem, scaled, scaling, estimate),
            spread.on_design(scaling, scaled.target),
            collinear,
            _differences(scaling, estimate),
        )


def _estimate(runner: Runner[Problem], settings: Settings) -> Estimate:
    if runner.shared.width == 0:
        return _mean_only(runner.shared)
    return (fit_default if settings.preset == "default" else fit_paper)(runner, settings)


def _mean_only(problem: Problem) -> Estimate:
    """No slope to estimate, so nothing to borrow. The error is that of leaving one row out."""
    rows = len(problem.target.y)
    error = (rows / (rows - problem.intercept)) ** 2
    table = [{"stage": "penalty", "candidate": "none", "cv_error": error, "weight": 1.0}]
    return Estimate.of_target(problem, np.zeros(0), "none", error, table)


def _differences(scaling: Scaling, estimate: Estimate) -> Differences:
    found, columns = estimate.gaps, estimate.columns
    if found is None:
        return Differences.unknown(len(scaling.means))
    own, gaps, errors = np.zeros((3, len(scaling.columns)))
    own[columns], gaps[columns] = found.target, found.gaps
    errors[columns] = np.sqrt(found.covariance.diagonal())
    fitted, compared = np.zeros((2, len(scaling.means)), bool)
    fitted[scaling.columns[columns]], compared[scaling.columns[columns]] = True, found.compared
    return Differences(
        np.where(fitted, scaling.coefficients(own)[1:], np.nan),
        np.where(compared, scaling.coefficients(own + gaps)[1:], np.nan),
        np.where(compared, scaling.errors(errors, columns, found.covariance), np.nan),
        float(found.df),
    )


def _taus(problem: Problem, scaled: Problem, scaling: Scaling, estimate: Estimate) -> list[Vector]:
    """Each source's τ for every column that it observes."""
    taus = []
    for given, used, borrowing in zip(
        problem.sources, scaled.sources, estimate.borrowings, strict=True
    ):
        tau = np.full(problem.width, 1.0 if np.ndim(borrowing.tau) else borrowing.tau)
        tau[scaling.columns[used.observed]] = borrowing.tau
        taus.append(tau[given.observed])
    return taus
