"""Splits of a domain's rows, and the error on those held out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.likelihood.domain import Domain


@dataclass(frozen=True)
class Split:
    train: Index
    test: Index

    @classmethod
    def whole(cls, rows: int) -> Self:
        """Every row trains: the split of the final fit."""
        return cls(np.arange(rows), np.arange(0))

    def errors(self, domain: Domain, path: Matrix) -> Vector:
        """Each fit's held-out deviance. It is infinite for one that did not converge."""
        deviances = domain.held_out_deviance(path, self.train, self.test)
        return np.where(np.isnan(deviances), np.inf, deviances)


def splits(domain: Domain, folds: int, rng: np.random.Generator) -> list[Split]:
    """Random folds with nearly equal numbers of clusters; no more of them than clusters."""
    clusters = domain.clusters
    return _by_fold((rng.permutation(clusters.max() + 1) % folds)[clusters])


def dealt(domain: Domain, folds: int) -> list[Split]:
    """Folds that no seed or row order changes: clusters go to each in turn, by their response."""
    clusters = domain.clusters
    totals = [np.bincount(clusters, values).round(9) for values in (domain.x.sum(axis=1), domain.y)]
    return _by_fold((np.argsort(np.lexsort(totals)) % folds)[clusters])


def held_out(domain: Domain, rows: int, min_train: int, rng: np.random.Generator) -> Split:
    """About this many random rows, in whole clusters, but leaving `min_train`.

    Events and counts are stratified: the clusters above the mean give their share of the rows,
    as do the others. Each kind gives one cluster and keeps one, if it has two.
    """
    clusters = domain.clusters
    sizes = np.bincount(clusters)
    order = rng.permutation(len(sizes))
    high = np.bincount(clusters, domain.excess_events()) > 0
    rare, common = sorted((order[high[order]], order[~high[order]]), key=len)
    rare_rows = round(rows * sizes[rare].sum() / len(clusters))
    chosen = np.zeros(len(sizes), bool)
    count = 0
    for stratum, wanted in ((rare, rare_rows), (common, rows)):
        before = count
        for cluster in stratum[int(high.any() and len(sizes) > 2) :].tolist():
            left = len(clusters) - count - sizes[cluster]
            if (count < wanted or count == before) and left >= min_train:
                chosen[cluster] = True
                count += sizes[cluster]
    return Split(np.flatnonzero(~chosen[clusters]), np.flatnonzero(chosen[clusters]))


def leave_one_out(rows: Domain, residuals: Matrix, leverages: Matrix) -> Vector:
    """The mean loss of leaving out one row at a time, from the residuals r / (1 − h).

    The leverages h are those of the slopes, and the rows are along the last axis. A row that
    nothing else can predict, such as the only one of its level, is predicted by the mean.
    """
    left = 1 - leverages - rows.intercept_df * rows.all_weights / rows.all_weights.sum()
    held_out = np.where(left > 1e-6, residuals / np.maximum(left, 1e-6), rows.y)
    return rows.losses(held_out).mean(axis=-1)


def _by_fold(fold: Index) -> list[Split]:
    return [Split(np.flatnonzero(fold != f), np.flatnonzero(fold == f)) for f in np.unique(fold)]
