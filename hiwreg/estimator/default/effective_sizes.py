"""N_j: what the sources add to the target's information on each slope, in target rows."""

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.borrowing.narrowing import direct_squares
from hiwreg.estimator.default.model import BorrowingModel
from hiwreg.estimator.problem import Problem


def borrowed_rows(whole: Problem, model: BorrowingModel) -> Matrix:
    """N_j − n₀ = σ²τ²Q_jj in target rows, split into direct and imputed as A_jj is."""
    assert model.sources is not None
    learnt = model.learnt
    sizes = np.zeros((2, whole.width))
    if model.narrowing.form != "whole":
        # A column that was left out is taken as if it were alone, with a typical γ.
        sizes[0] = direct_squares(whole, model.row_weights)
        if (gamma := learnt.difference_penalties) is not None:
            most = learnt.noise * learnt.tau**2 * np.median(gamma.ridge)
            sizes[0] *= most / (sizes[0] + most)
    if width := len(model.narrowing.columns):
        squares = np.einsum("k,kjj->kj", learnt.weights, model.sources.informations)[:, :width]
        observed = np.zeros(squares.shape, bool)
        for row, source in zip(observed, model.problem.sources, strict=True):
            row[source.observed] = True
        parts = np.array([(squares * observed).sum(axis=0), (squares * ~observed).sum(axis=0)])
        added = np.maximum(learnt.from_sources.information.diagonal()[:width], 0)
        per_row = learnt.from_target.information.diagonal()[:width] / len(whole.target.y)
        shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
        sizes[:, model.narrowing.columns] = added / per_row * shares
    return sizes
