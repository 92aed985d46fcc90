"""N_j: what the sources add to the target's information on each slope, in target rows."""

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.borrowing.narrowing import direct_squares
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.problem import Problem


def borrowed_rows(whole: Problem, model: BorrowingModel, ridge_share: float) -> Matrix:
    """N_j − n₀, as two rows: from the sources that observe the column, and from the others.

    A source's row counts by its weight at most, and never as more than one target row. It could
    carry more information, at a level that is rare in the target, but then no reader could square
    N_j with the rows that there are.
    Grouped events count by their trials.
    """
    sizes = _by_source(whole, model)
    observed = np.zeros(sizes.shape, bool)
    for k, source in enumerate(whole.sources):
        observed[k, source.observed] = True
        rows = float(np.count_nonzero(model.row_shares[k])) if source.has_rows else source.nobs
        rows *= min(model.learnt.row_weights[k], 1.0)
        sizes[k] = np.minimum(sizes[k], rows * source.mean_trials / whole.target.mean_trials)
    # These rows would give the sources the same share of a slope as they have after averaging.
    sizes *= (1 - ridge_share) / (1 + ridge_share * sizes.sum(axis=0) / whole.target.complete_nobs)
    return np.array([(sizes * observed).sum(axis=0), (sizes * ~observed).sum(axis=0)])


def _by_source(whole: Problem, model: BorrowingModel) -> Matrix:
    """σ²τ²Q_jj in target rows, shared out among the sources as A_jj is."""
    assert model.sources is not None
    learnt = model.learnt
    sizes: Matrix = np.zeros((len(whole.sources), whole.width))
    if model.narrowing.form != "whole":
        # A column that was left out is taken as if it were alone, with a typical γ.
        sizes = direct_squares(whole, model.row_weights)
        if (gamma := learnt.difference_penalties) is not None:
            most = learnt.noise * learnt.tau**2 * np.median(gamma.ridge)
            sizes *= most / (sizes.sum(axis=0) + most)
    if width := len(model.narrowing.columns):
        squares = np.einsum("k,kjj->kj", learnt.weights, model.sources.informations)[:, :width]
        added = np.maximum(learnt.from_sources.information.diagonal()[:width], 0)
        target = model.problem.target
        rows = len(target.y) if target.reliabilities is None else (target.x**2).sum(axis=0)
        per_row = learnt.from_target.information.diagonal()[:width] / rows
        shares = squares / np.maximum(squares.sum(axis=0), 1e-300)
        sizes[:, model.narrowing.columns] = added / per_row * shares
    return sizes
