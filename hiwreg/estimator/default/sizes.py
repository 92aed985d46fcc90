"""N_j: the number of target rows that would carry as much information on a slope."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default.model import Model
from hiwreg.estimator.problem import Problem


def lent_rows(whole: Problem, model: Model) -> Matrix:
    """N_j − n₀ = σ²τ²Q_jj, split into direct and imputed as A_jj is."""
    learnt, columns, sizes = model.learnt, model.space.projected_columns, np.zeros((2, whole.width))
    if model.sources is None:
        return sizes
    if model.space.label is not None:
        sizes[0] = _on_its_own(whole, model)
    if len(columns):
        squares = np.einsum("k,kjj->kj", learnt.weights, model.sources.grams)[:, : len(columns)]
        observed = np.zeros(squares.shape, bool)
        for row, source in zip(observed, model.problem.sources, strict=True):
            row[source.observed] = True
        parts = np.array([(squares * observed).sum(axis=0), (squares * ~observed).sum(axis=0)])
        lent = learnt.noise * np.maximum(learnt.lent.matrix.diagonal()[: len(columns)], 0)
        if whole.target.outcome is not None:  # a row's information depends on its fitted mean
            lent *= len(whole.target.y) / learnt.target.gram.diagonal()[: len(columns)]
        sizes[:, columns] = lent * parts / np.maximum(parts.sum(axis=0), 1e-300)
    return sizes


def _on_its_own(whole: Problem, model: Model) -> Vector:
    """For a column that a narrowed design left out: as if it were alone, with a typical γ."""
    learnt, squares = model.learnt, np.zeros(whole.width)
    for source, weights in zip(whole.sources, model.row_weights, strict=True):
        squares[source.observed] += np.einsum("i,ij,ij->j", weights, source.x, source.x)
    if learnt.gamma is None:
        return squares
    most = learnt.noise * learnt.scale**2 * np.median(learnt.gamma.ridge)
    return squares * most / (squares + most)
