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
            constant = domain.constant[self.train]
            levels = residuals[..., self.train] @ constant / (constant @ constant)
            residuals = residuals - levels[..., None] * domain.constant
        squares = (residuals[..., self.test] ** 2).sum(axis=-1)
        return np.where(np.isnan(squares), np.inf, squares)


def splits(domain: Domain, folds: int, rng: np.random.Generator) -> list[Split]:
    """Random folds with nearly equal numbers of clusters; no more of them than clusters."""
    clusters = domain.clusters
    return _by_fold((rng.permutation(clusters.max() + 1) % folds)[clusters])


def dealt(domain: Domain, folds: int) -> list[Split]:
    """Folds that no seed or order of rows can change: clusters are dealt out by their response."""
    clusters = domain.clusters
    totals = [np.bincount(clusters, values).round(9) for values in (domain.x.sum(axis=1), domain.y)]
    return _by_fold((np.argsort(np.lexsort(totals)) % folds)[clusters])


def held_out(domain: Domain, rows: int, fewest: int, rng: np.random.Generator) -> Split:
    """About this many random rows, in whole clusters, but leaving the `fewest` to train on."""
    clusters = domain.clusters
    sizes, order = np.bincount(clusters), rng.permutation(clusters.max() + 1)
    chosen, count = np.zeros(len(sizes), bool), 0
    for cluster in order.tolist():
        if count < rows and len(clusters) - count - sizes[cluster] >= fewest:
            chosen[cluster], count = True, count + sizes[cluster]
    return Split(np.flatnonzero(~chosen[clusters]), np.flatnonzero(chosen[clusters]))


def _by_fold(fold: Index) -> list[Split]:
    return [Split(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in np.unique(fold)]
