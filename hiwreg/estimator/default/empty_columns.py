"""Columns with no value in the target. They are projected about means that the sources give."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.site_effects import NewDraw
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.prepare.unseen import source_means
from hiwreg.estimator.problem import Problem


def with_projected_means(problem: Problem, scaling: Scaling) -> Scaling:
    """The scaling with each empty column's origin at the mean that it would have in the target."""
    if not problem.empty or problem.replaced is not None:
        return scaling
    shifts = np.zeros(problem.width)
    shifts[problem.empty_columns] = np.nanmean(_means_in_target(problem, scaling), axis=0)
    return scaling.moved(shifts, 0.0)


def allowing_for_empty_columns(
    borrowed: Uncertainty, slopes: Vector, problem: Problem, scaling: Scaling
) -> Uncertainty:
    """The borrowed uncertainty, corrected for the columns that the target does not record."""
    if not problem.empty or problem.replaced is not None:
        return borrowed
    assert scaling.imputation is not None
    width, empty = len(scaling.imputation.means), problem.empty_columns
    row = np.zeros((1, width))
    row[:, empty] = np.nan
    variances = borrowed.slopes.diagonal[1 : 1 + width]
    (unknown,) = scaling.imputation.unknown_variances(row, slopes[:width], variances)
    means = _means_in_target(problem, scaling)
    effects = np.nan_to_num(means[~np.isnan(means).all(axis=1)]) @ slopes[empty]
    added = np.zeros(1 + problem.width)
    added[0] = NewDraw.after(effects, unknown + 1e-100).variance
    if not problem.target.family.has_intercept:  # its baseline hazard has its own variance
        added[0] -= borrowed.slopes.variances[0]
    noise = borrowed.variance
    if problem.target.family.is_least_squares:
        noise = max(noise - unknown, HYPER.min_unexplained * noise)
    joint = replace(borrowed.slopes, variances=borrowed.slopes.variances + added)
    return replace(borrowed, slopes=joint, variance=noise)


def _means_in_target(problem: Problem, scaling: Scaling) -> Matrix:
    """Sources × empty columns: its mean, had its other columns the target's means; or NaN."""
    assert scaling.imputation is not None
    means = source_means(problem.sources, scaling.basis, len(scaling.means))
    columns = scaling.columns[: len(scaling.imputation.means)]
    z = ((means - scaling.means) / scaling.spreads)[:, columns]
    others = z.copy()
    others[:, problem.empty_columns] = np.nan
    return (z - scaling.imputation.filled(others))[:, problem.empty_columns]
