"""Splits of a domain's rows, and the error on those held out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.problem import Domain


@dataclass(frozen=True)
class Split:
    train: Index
    test: Index

    @classmethod
    def whole(cls, rows: int) -> Split:
        """Every row trains: the split of the final fit."""
        return cls(np.arange(rows), np.arange(0))

    def errors(self, domain: Domain, path: Matrix, intercept: bool) -> Vector:
        """The held-out sum of squares of each fit, with the training rows' intercept.

        It is infinite for a fit that did not converge, which is then never chosen.
        """
        residuals = domain.y - path @ domain.x.T
        if intercept:
            residuals = residuals - residuals[..., self.train].mean(axis=-1, keepdims=True)
        squares = (residuals[..., self.test] ** 2).sum(axis=-1)
        return np.where(np.isnan(squares), np.inf, squares)


def splits(rows: int, folds: int, rng: np.random.Generator) -> list[Split]:
    """Random folds of nearly equal size; no more of them than rows."""
    return _by_fold(rng.permutation(rows) % folds)


def dealt(domain: Domain, folds: int) -> list[Split]:
    """Folds that no seed or order of the rows can change: rows are dealt out by their response."""
    order = np.lexsort((domain.x.sum(axis=1).round(9), domain.y.round(9)))
    return _by_fold(np.argsort(order) % folds)


def _by_fold(fold: Index) -> list[Split]:
    return [Split(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in np.unique(fold)]
