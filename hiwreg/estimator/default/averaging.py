"""Averages the learnt fit with a plain ridge fit to the target, where rows are few for the columns.

Which slopes are large, and how far the sources are off, is then learnt from too little, and a
wrong guess costs much. One ridge penalty cannot be far wrong, and its errors are other ones.
"""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.problem import Estimate, Problem
from hiwreg.solvers.linear_algebra import principal_axes


def crowding(problem: Problem) -> float:
    """Near 0 with many target rows for each column, and near 1 with many columns for each row."""
    return float(1 / (1 + (HYPER.half_crowded * len(problem.target.y) / problem.width) ** 2))


def is_crowded(problem: Problem) -> bool:
    """Whether the ridge fit could get a share."""
    return crowding(problem) * HYPER.ridge_share[1] >= HYPER.ridge_share[0]


def ridge_grid(squares: float, rows: int) -> Vector:
    """The penalties to try, for a design with this sum of squares."""
    return max(squares / rows, 1.0) * np.array(HYPER.plain_ridges)


def plain_ridge(problem: Problem) -> Estimate:
    """One penalty for all the slopes, chosen by leaving out one target row at a time.

    Events and counts take one step from no slopes, which no row's own outcome has weighted.
    """
    levels = AllLevels.of(problem)
    rows = levels.extended_domain(problem.target).linearised(np.zeros(len(levels.factors)))
    values, vectors = principal_axes(rows.x @ rows.x.T)
    ridges = ridge_grid(values.sum(), len(rows.y))
    kept = values / (values + ridges[:, None])
    scores = rows.y @ vectors
    errors = leave_one_out(rows, rows.y - (kept * scores) @ vectors.T, kept @ (vectors**2).T)
    best = errors.argmin()
    return Estimate(
        slopes=levels.contrasts(vectors @ (scores / (values + ridges[best])) @ rows.x),
        penalty="ridge",
        cv_error=float(errors[best]),
        model_df=float(kept[best].sum()),
    )


def averaged(learnt: Estimate, ridge: Estimate, problem: Problem) -> Estimate:
    """Each fit counts by the other's error beyond the noise, as if the two were independent.

    Of the learnt fit's error, that is the share of the rows that its slopes use up. The ridge
    has that too, and whatever it predicts worse, which counts for more the clearer it is.
    """
    own = max(learnt.model_df, 0) / len(problem.target.y)
    ratio = max(ridge.cv_error / max(learnt.cv_error, 1e-100), 1.0)
    other = own + ratio * (ratio - 1) + HYPER.ridge_handicap
    least, most = HYPER.ridge_share
    share = crowding(problem) * 2 * most * own / (own + other)
    if share < least:
        return learnt
    return replace(
        learnt,
        slopes=learnt.slopes + share * (ridge.slopes - learnt.slopes),
        cv_error=learnt.cv_error + share * (ridge.cv_error - learnt.cv_error),
        model_df=learnt.model_df + share * (ridge.model_df - learnt.model_df),
        ridge_share=share,
        before_averaging=learnt,
    )
