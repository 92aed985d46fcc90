"""The estimator's one entrance: standardise, fit by the chosen preset, and undo the scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.default.fit import fit_default
from hiwreg.estimator.inference.sandwich import LeastSquares
from hiwreg.estimator.inference.uncertainty import Uncertainty, uncertainty
from hiwreg.estimator.likelihood import own_fit, separating_columns
from hiwreg.estimator.linearising import intercept_at, linearised, losses
from hiwreg.estimator.paper.fit import fit_paper, paper_penalty
from hiwreg.estimator.prepare.scaling import Scaling, standardise
from hiwreg.estimator.problem import Domain, Estimate, Problem, Settings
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
    #: By source: each row's weight, the number of observations, and each observed column's τ.
    weights: list[Vector]
    sizes: list[float]
    taus: list[Vector]
    #: For counts, each source's dispersion.
    dispersions: list[float]
    uncertainty: Uncertainty
    target_uncertainty: Uncertainty
    collinear: Mask
    #: The slopes that the target's own likelihood would take to infinity.
    separated: Mask
    differences: Differences


def fit(problem: Problem, settings: Settings, n_jobs: int | None, progress: bool | None) -> Fit:
    with one_thread():
        scaled, scaling, estimate = _estimate(problem, settings, n_jobs, progress)
        spread = uncertainty(scaled, estimate, settings)
        collinear, separated = np.zeros((2, problem.width), bool)
        if scaled.width < len(scaled.target.y):
            collinear[scaling.columns] = LeastSquares.of(scaled.target.x).collinear
        if scaled.target.outcome is not None:
            separated = _unbounded(scaled, scaling)
        borrowed = np.zeros((2, problem.width))
        borrowed[:, scaling.columns] = estimate.borrowed
        pairs = zip(estimate.borrowings, scaled.sources, strict=True)
        return Fit(
            estimate,
            scaling,
            _coefficients(scaled, scaling, estimate.slopes),
            _coefficients(scaled, scaling, estimate.target_slopes),
            borrowed,
            [lent.weights * _given_weights(source, scaling) for lent, source in pairs],
            [source.nobs for source in scaled.sources],
            _taus(problem, scaled, scaling, estimate),
            [
                lent.noise * scaling.response_spread**2 * scaling.weight
                for lent in estimate.borrowings
            ],
            spread.on_design(scaling),
            uncertainty(scaled, estimate.alone(scaled), settings).on_design(scaling),
            collinear,
            separated & ~collinear,
            _differences(scaling, estimate),
        )


def coefficients(problem: Problem, settings: Settings) -> Vector:
    """Only the intercept and the slopes."""
    with one_thread():
        scaled, scaling, estimate = _estimate(problem, settings, 1, False)
    return _coefficients(scaled, scaling, estimate.slopes)


def _coefficients(scaled: Problem, scaling: Scaling, slopes: Vector) -> Vector:
    """The intercept of a binary or count response makes its fitted total the target's."""
    if scaled.target.outcome is not None:
        scaling = replace(
            scaling, response_mean=intercept_at(scaled.target, slopes, scaled.intercept)
        )
    return scaling.coefficients(slopes)


def _given_weights(source: Domain, scaling: Scaling) -> Vector:
    """The user's, in the unit that `Borrowing` counts in."""
    if source.unlisted is not None:
        return np.full(len(source.y), source.unlisted.weight)
    if source.outcome is None:
        return source.constant**2
    return source.outcome.weights * scaling.variance / scaling.weight


def _unbounded(scaled: Problem, scaling: Scaling) -> Mask:
    """The design's slopes that the rows which are not separated cannot fix."""
    found = np.zeros(len(scaling.means), bool)
    if not scaled.has_room:
        found[scaling.columns] = separating_columns(scaled)
    elif (separated := own_fit(scaled.target, scaled.intercept)[1]).any():
        rest = scaled.target.take(~separated)
        for free in LeastSquares.of(np.c_[scaled.intercept * rest.constant, rest.x]).null_space:
            moves = np.abs(scaling.coefficients(free[1:])[1:]) * scaling.spreads
            found |= moves > 1e-6 * scaling.response_spread
    return found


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
    if settings.lambdas is not None:
        lambdas = tuple(lam / scaling.penalty_unit(settings.penalty) for lam in settings.lambdas)
        settings = replace(settings, lambdas=lambdas)
    preset = fit_default if settings.preset == "default" else fit_paper
    with running(scaled, n_jobs, progress) as runner:
        return scaled, scaling, preset(runner, settings)


def _mean_only(problem: Problem) -> Estimate:
    """No slope to estimate, so nothing to borrow. The error is that of leaving one row out."""
    target = linearised(problem.target, np.zeros(0), problem.intercept)
    left = np.maximum(1 - problem.intercept * target.level_leverages, 1e-6)
    error = float(losses(target, target.y / left).mean())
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
