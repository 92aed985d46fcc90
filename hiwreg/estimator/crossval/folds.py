"""Splits of a domain's rows, and the error on those held out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.linearising import effects, intercept_at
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
        """The held-out sum of squares, or deviance, of each fit, with the training rows' intercept.

        It is infinite for a fit that did not converge, which is then never chosen.
        """
        if domain.outcome is not None:
            return np.apply_along_axis(self._deviance, -1, path, domain, intercept)
        residuals = domain.y - path @ domain.x.T
        if intercept:
            constant = domain.constant[self.train]
            levels = residuals[..., self.train] @ constant / (constant @ constant)
            residuals = residuals - levels[..., None] * domain.constant
        squares = (residuals[..., self.test] ** 2).sum(axis=-1)
        return np.where(np.isnan(squares), np.inf, squares)

    def _deviance(self, slopes: Vector, domain: Domain, intercept: bool) -> float:
        assert domain.outcome is not None
        if np.isnan(slopes).any():
            return np.inf
        eta = domain.outcome.offset + effects(domain, slopes)
        eta += intercept_at(domain.take(self.train), slopes, intercept)
        return float(domain.outcome.deviances(eta)[self.test].sum())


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
    """About this many random rows, in whole clusters, but leaving the `fewest` to train on.

    Events and counts are stratified: the clusters above the mean give their share of the rows,
    as do the others. Each kind gives one cluster and keeps one, if it has two.
    """
    clusters = domain.clusters
    sizes, order = np.bincount(clusters), rng.permutation(clusters.max() + 1)
    high = np.zeros(len(sizes), bool)
    if (outcome := domain.outcome) is not None:
        excess = outcome.y - np.average(outcome.y, weights=outcome.weights)
        high = np.bincount(clusters, outcome.weights * excess) > 0
    chosen, count = np.zeros(len(sizes), bool), 0
    rare, common = sorted((order[high[order]], order[~high[order]]), key=len)
    for stratum, wanted in (
        (rare, round(rows * sizes[rare].sum() / len(clusters))),
        (common, rows),
    ):
        before = count
        for cluster in stratum[int(high.any() and len(sizes) > 2) :].tolist():
            left = len(clusters) - count - sizes[cluster]
            if (count < wanted or count == before) and left >= fewest:
                chosen[cluster], count = True, count + sizes[cluster]
    return Split(np.flatnonzero(~chosen[clusters]), np.flatnonzero(chosen[clusters]))


def _by_fold(fold: Index) -> list[Split]:
    return [Split(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in np.unique(fold)]
