"""Columns with no value in the target. They are projected about means that the sources give."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.site_effects import PredictiveT
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.unseen import source_means
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.newton import EXACT


def with_projected_means(problem: Problem, scaling: Scaling) -> Scaling:
    """The scaling with each empty column's origin at the mean that it would have in the target."""
    if not problem.empty or problem.has_placeholder:
        return scaling
    shifts = np.zeros(problem.width)
    shifts[problem.empty_columns] = np.nanmean(_means_in_target(problem, scaling), axis=0)
    return scaling.moved(shifts, 0.0)


def with_conditional_intercept(estimate: Estimate, problem: Problem, scaling: Scaling) -> Estimate:
    """The estimate with the intercept of rows that have the columns which the target's rows lack.

    Under a link, the mean of the target's rows is moved by the variance that those columns hide.
    """
    target, slopes = problem.target, estimate.slopes
    if not problem.empty or problem.has_placeholder or target.is_quadratic:
        return estimate
    hidden = _hidden_variance(problem, scaling, slopes, 0 * slopes)
    intercept = target.intercept_at(slopes)
    for _ in range(LIMITS.max_rounds):
        shifted = target.shifted(target.hidden_shifts(slopes, intercept, hidden))
        before, intercept = intercept, shifted.intercept_at(slopes)
        if abs(intercept - before) < EXACT:
            break
    return replace(estimate, known_intercept=intercept)


def _hidden_variance(problem: Problem, scaling: Scaling, slopes: Vector, errors: Vector) -> float:
    """The variance that the empty columns hide, under slopes with these error variances."""
    assert scaling.imputation is not None
    width = len(scaling.imputation.means)
    row = np.zeros((1, width))
    row[:, problem.empty_columns] = np.nan
    return float(scaling.imputation.unknown_variances(row, slopes[:width], errors[:width])[0])


def allowing_for_empty_columns(
    borrowed: Uncertainty, slopes: Vector, problem: Problem, scaling: Scaling
) -> Uncertainty:
    """The borrowed uncertainty, corrected for the columns that the target does not record."""
    if not problem.empty or problem.has_placeholder:
        return borrowed
    unknown = _hidden_variance(problem, scaling, slopes, borrowed.slopes.diagonal[1:])
    means = _means_in_target(problem, scaling)
    effects = np.nan_to_num(means[~np.isnan(means).all(axis=1)]) @ slopes[problem.empty_columns]
    added = np.zeros(1 + problem.width)
    added[0] = PredictiveT.of(effects, unknown + 1e-100).variance
    if not problem.target.family.has_intercept:  # its baseline hazard has its own variance
        added[0] -= borrowed.slopes.variances[0]
    noise = borrowed.variance
    if problem.target.family.is_least_squares:
        noise = max(noise - unknown, HYPER.min_unexplained * noise)
    joint = replace(borrowed.slopes, variances=borrowed.slopes.variances + added)
    return replace(borrowed, slopes=joint, variance=noise)


def _means_in_target(problem: Problem, scaling: Scaling) -> Matrix:
    """Sources × empty columns: the column's mean in that source, or NaN if it lacks the column.

    Each is adjusted, by regression, to the target's means of the other columns.
    """
    assert scaling.imputation is not None
    means = source_means(problem.sources, scaling.basis, len(scaling.means))
    columns = scaling.columns[: len(scaling.imputation.means)]
    z = ((means - scaling.means) / scaling.spreads)[:, columns]
    others = z.copy()
    others[:, problem.empty_columns] = np.nan
    return (z - scaling.imputation.filled(others))[:, problem.empty_columns]
