"""The information that one more row of the target is expected to hold, for planning its size."""

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.default.intervals import disagreement_shift
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.estimate import Estimate, RowInformation
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.solvers.linear_algebra import principal_axes


def row_information(
    model: BorrowingModel, estimate: Estimate, own: Matrix, noise: float
) -> RowInformation:
    """The information in one more target row. Its narrowed rows hold `own` at the fit.

    A few rows show their columns' covariance badly, so the pooled one counts as one row for each
    column. A column that the target does not record stays unrecorded.
    """
    assert model.covariance is not None
    whole, columns = model.whole, model.narrowing.columns
    rows = whole.unprojected.target.linearised(estimate.slopes, centre=False)
    constant, count = rows.constant, rows.complete_nobs * (not whole.has_placeholder)
    of_mean = (constant @ constant / count if count else _sources_row_weight(model)) / noise
    diagonal = np.full(1 + whole.width, of_mean)
    diagonal[1 + whole.empty_columns] *= whole.has_placeholder
    block = np.r_[0, 1 + columns]
    centre = np.r_[1, rows.centre[0][columns]]
    matrix = of_mean * np.outer(centre, centre)
    if len(columns):
        recorded = diagonal[block[1:]] > 0
        prior_rows = len(columns)
        pooled = of_mean * model.covariance * np.outer(recorded, recorded)
        if count >= 2 * len(columns):
            pooled = _as_collinear_as(own, pooled)
        matrix[1:, 1:] += (own + prior_rows * pooled) / (count + prior_rows)
    log_factor = 0.0, 0.0
    if model.posterior and not whole.has_placeholder:
        # More rows also close the gap between the fit and the target's own.
        mean, variance = model.posterior.log_variance_factor()
        doubts = (
            disagreement_shift(model, estimate, noise) ** 2 / model.posterior.covariance.diagonal()
        )
        log_factor = mean - float(np.log1p(doubts).mean()), variance
    return RowInformation(block=block, matrix=matrix, diagonal=diagonal, log_factor=log_factor)


def _as_collinear_as(own: Matrix, pooled: Matrix) -> Matrix:
    """The pooled information, with none where columns that vary are collinear in ample rows."""
    varies = np.flatnonzero(own.diagonal() > 0)
    spanned = principal_axes(own[np.ix_(varies, varies)])[1]
    if spanned.shape[1] == len(varies):
        return pooled
    projection = np.eye(len(own))
    projection[np.ix_(varies, varies)] = spanned @ spanned.T
    return projection @ pooled @ projection


def _sources_row_weight(model: BorrowingModel) -> float:
    """For a target with no rows to go by: the median weight of one observation in a source."""
    reduced = [source for source in model.problem.sources if isinstance(source, ReducedDomain)]
    if model.whole.target.family.is_least_squares or not reduced:
        return 1.0
    return float(np.median([source.row_weight / source.mean_trials for source in reduced]))
