"""The estimator's one entrance: standardise, fit by the chosen preset, and undo the scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.fit import fit_default
from hiwreg.estimator.inference.sandwich import LeastSquares
from hiwreg.estimator.inference.uncertainty import Uncertainty, uncertainty
from hiwreg.estimator.paper.fit import fit_paper, paper_penalty
from hiwreg.estimator.problem import Estimate, Problem, Settings
from hiwreg.estimator.scaling import Scaling, standardise
from hiwreg.runner import running
from hiwreg.threads import one_thread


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
    #: By source, each row's weight and each observed column's τ.
    weights: list[Vector]
    taus: list[Vector]
    uncertainty: Uncertainty
    collinear: Mask
    differences: Differences


def fit(problem: Problem, settings: Settings, n_jobs: int | None, progress: bool | None) -> Fit:
    with one_thread():
        scaled, scaling, estimate = _estimate(problem, settings, n_jobs, progress)
        weights = problem.target.weights
        spread = uncertainty(scaled, estimate, settings)
        collinear = np.zeros(problem.width, bool)
        if scaled.width < len(scaled.target.y):
            collinear[scaling.columns] = LeastSquares.of(scaled.target.x).collinear
        borrowed = np.zeros((2, problem.width))
        borrowed[:, scaling.columns] = estimate.borrowed
        pairs = zip(estimate.borrowings, scaled.sources, strict=True)
        return Fit(
            estimate,
            scaling,
            scaling.coefficients(estimate.slopes),
            scaling.coefficients(estimate.target_slopes),
            borrowed,
            [borrowing.weights * source.constant**2 for borrowing, source in pairs],
            _taus(problem, scaled, scaling, estimate),
            spread.on_design(scaling, 1.0 if weights is None else float(weights.mean())),
            collinear,
            _differences(scaling, estimate),
        )


def coefficients(problem: Problem, settings: Settings) -> Vector:
    """Only the intercept and the slopes."""
    with one_thread():
        _, scaling, estimate = _estimate(problem, settings, 1, False)
    return scaling.coefficients(estimate.slopes)


def _estimate(
    problem: Problem, settings: Settings, n_jobs: int | None, progress: bool | None
) -> tuple[Problem, Scaling, Estimate]:
    if settings.preset == "paper":
        settings = replace(settings, penalty=paper_penalty(problem, settings))
    if not problem.sources:
        settings = replace(settings, method="target")
    scaled, scaling = standardise(problem, settings)
    if scaled.width == 0:
        return scaled, scaling, _mean_only(scaled)
    if settings.lambdas is not None and settings.penalty == "lasso":
        lambdas = tuple(lam / scaling.response_spread for lam in settings.lambdas)
        settings = replace(settings, lambdas=lambdas)
    preset = fit_default if settings.preset == "default" else fit_paper
    with running(scaled, n_jobs, progress) as runner:
        return scaled, scaling, preset(runner, settings)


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
