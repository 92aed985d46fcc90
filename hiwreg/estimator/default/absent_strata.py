"""What a source's slopes gain by lacking a column of `strata()`, which is an absent covariate.

The target shows it: its own slopes would move by δ if the same strata were merged. With U for the
score at the target's fit and I for the information, δ = I⁻¹ (U_merged − U_stratified).
"""

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.own_fit import cluster_totals
from hiwreg.likelihood.quadratic import Normal


def merging_effects(problem: Problem, slopes: Vector, covariance: Matrix) -> dict[int, Normal]:
    """δ with its error, by the position of each source that lacks strata.

    `slopes` are the target's, and `covariance` is that of the columns, pooled over the data sets.
    """
    if problem.stratum_shifts is None:
        return {}
    merged = {
        k: tuple(source.target_strata)
        for k, source in enumerate(problem.sources)
        if source.target_strata is not None
    }
    effects = {to: _effect(problem, np.array(to), slopes, covariance) for to in {*merged.values()}}
    return {k: effects[to] for k, to in merged.items()}


def _effect(problem: Problem, merged_into: Index, slopes: Vector, covariance: Matrix) -> Normal:
    target, shifts = problem.target, problem.stratum_shifts
    assert shifts is not None and target.strata is not None
    between, rows, width = shifts.of_rows(target.strata), len(target.y), target.width
    merged = target.with_strata_merged(between, merged_into)
    x = merged.x * (target.spread / target.constant)[:, None]
    with_strata, without = (each.goodness(x @ slopes).residuals for each in (target, merged))
    changes = (without - with_strata) * target.outcomes.weights
    # A few rows show the information badly, so the pooled covariance counts as a row a column.
    information = merged.linearised(slopes).quadratic().information + width * covariance
    solver = np.linalg.inv(information * rows / (rows + width))
    # The error is that of the strata's levels, and that of their means of the columns.
    strata = np.unique(target.strata, return_inverse=True)[1]
    free = merged.free_columns(between * target.constant[:, None]) / target.constant[:, None]
    totals = cluster_totals(free * target.all_weights[:, None], strata)
    variance = totals.T / cluster_totals(target.all_weights, strata) @ totals
    variance += (changes @ changes) * target.spread**2 * covariance
    return Normal(solver @ (changes @ x), solver @ variance @ solver)
