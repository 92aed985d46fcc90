"""Stand-ins for a design too wide for p × p matrices: fewer columns, or fewer directions.

Both are chosen from the target's training rows and the sources, never from held-out rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.crossval.folds import Split
from hiwreg.estimator.problem import Domain, Problem, Settings
from hiwreg.solvers.paths import converged, lasso_path

MOST_COLUMNS = 500
_KRYLOV_STEPS = 12


def column_limit(problem: Problem, settings: Settings) -> int:
    """The widest design that is fitted whole."""
    if settings.penalty == "none":
        return problem.width
    return settings.max_columns or max(MOST_COLUMNS, len(problem.target.y))


@dataclass(frozen=True)
class Space:
    """The coordinates of a fit: all covariates, some of them, or an orthonormal basis."""

    width: int
    columns: Index | None = None
    basis: Matrix | None = None
    reduced: Problem | None = None

    def view(self, problem: Problem) -> Problem:
        """The problem in these coordinates."""
        if self.reduced is not None:
            return self.reduced
        return problem if self.columns is None else problem.restricted(self.columns)

    def lift(self, values: Vector) -> Vector:
        """Coefficients in these coordinates, back on the covariates."""
        if self.basis is not None:
            return self.basis @ values
        full = np.zeros((*values.shape[:-1], self.width))
        full[..., self.projected_columns] = values
        return full

    @property
    def projected_columns(self) -> Index:
        """The covariates that are imputed where a source lacks them."""
        if self.reduced is not None:
            return np.arange(0)
        return np.arange(self.width) if self.columns is None else self.columns

    @property
    def label(self) -> tuple[str, int] | None:
        if self.reduced is not None:
            return "directions", self.reduced.width
        return None if self.columns is None else ("columns", len(self.columns))


def _scores(domain: Domain) -> Vector:
    """Each column's correlation with the response, as a z-score."""
    size = np.sqrt(np.einsum("ij,ij->j", domain.x, domain.x) * domain.mean_square)
    return domain.y @ domain.x / np.maximum(size, 1e-300)


def _entry_order(domain: Domain, most: int) -> Index:
    """Covariates in the order that they enter the domain's lasso path."""
    top = np.abs(domain.y @ domain.x).max(initial=0)
    lambdas, factors = top * np.geomspace(1, 0.03, 12), np.ones(domain.x.shape[1])
    path = converged(lasso_path(domain.x, domain.y, lambdas, factors, 1e-5))
    lasting = (path != 0).sum(axis=0)
    order = np.lexsort((-np.abs(path[-1]), -lasting))
    return domain.observed[order[lasting[order] > 0][:most]]


def source_rankings(problem: Problem, limit: int) -> list[Index]:
    """The sources' two opinions of the covariates: pooled correlations, and their own lassos."""
    if not problem.sources:
        return []
    total, seen = np.zeros(problem.width), np.zeros(problem.width)
    votes = np.zeros(problem.width)
    for source in problem.sources:
        total[source.observed] += _scores(source)
        seen[source.observed] += 1
        entered = _entry_order(source, limit)
        votes[entered] += 1 / np.sqrt(1 + np.arange(len(entered)))
    pooled = np.abs(total) / np.sqrt(np.maximum(seen, 1))
    return [np.argsort(-score, kind="stable")[: (score > 0).sum()] for score in (pooled, votes)]


def screened(
    problem: Problem, rankings: list[Index], limit: int, split: Split | None = None
) -> Space:
    """Keep unpenalised columns, the target's lasso's, then the best of each ranking in turn."""
    target = problem.target
    if split is not None:
        target = target.take(split.train).centred(problem.intercept)
    place = np.full(problem.width, np.inf)
    for ranking in (np.argsort(-np.abs(_scores(target)), kind="stable"), *rankings):
        place[ranking] = np.minimum(place[ranking], np.arange(len(ranking)))
    place[_entry_order(target, limit // 2 if rankings else limit)] = -1
    place[problem.factors == 0] = -2
    kept = max(limit, int((problem.factors == 0).sum()))
    return Space(problem.width, np.sort(np.argsort(place, kind="stable")[:kept]))


def source_directions(problem: Problem, limit: int) -> Matrix:
    """Rows that span ridge fits to the sources, each and together; about `limit` at most."""
    directions = []
    for source in problem.sources:
        x, wide = source.x, source.x.shape[1] > len(source.y)
        values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
        scores = (source.y if wide else source.y @ x) @ vectors
        for strength in (0.1, 1.0, 10.0):
            fit = vectors @ (scores / (values + strength * values.mean() + 1e-12))
            direction = np.zeros(problem.width)
            direction[source.observed] = fit @ x if wide else fit
            directions.append(direction / max(float(np.linalg.norm(direction)), 1e-300))
    each = _orthonormal(np.reshape(directions, (-1, problem.width)))[:limit]
    return np.vstack([each, _joint_directions(problem)])


def _joint_directions(problem: Problem) -> Matrix:
    """The Krylov space of the stacked sources, which nearly holds their ridge fit at any λ."""
    found, responses = np.empty((0, problem.width)), [source.y for source in problem.sources]
    for _ in range(_KRYLOV_STEPS):
        step = np.zeros(problem.width)
        for source, response in zip(problem.sources, responses, strict=True):
            step[source.observed] += response @ source.x / max(source.mean_square, 1.0)
        fresh = step - (found @ step) @ found
        if (size := np.linalg.norm(fresh)) <= 1e-8 * np.linalg.norm(step):
            break
        found = np.vstack([found, fresh / size])
        responses = [source.x @ found[-1, source.observed] for source in problem.sources]
    return found


def spanned(problem: Problem, directions: Matrix) -> Space:
    """The span of the target's rows and the sources' directions, for a ridge fit.

    The target's own ridge fit lies in it exactly. Absent covariates count as zero (B = I).
    """
    target = problem.target
    basis = _orthonormal(
        np.vstack([*target.x / np.sqrt(problem.width), *directions, np.eye(1, problem.width)])
    ).T
    everything = np.arange(basis.shape[1])

    def rotated(domain: Domain) -> Domain:
        return replace(domain, x=domain.x @ basis[domain.observed], observed=everything)

    factors = np.full(len(everything), problem.factors[0])
    sources = tuple(map(rotated, problem.sources))
    reduced = Problem(rotated(problem.target), sources, problem.intercept, factors)
    return Space(problem.width, basis=basis, reduced=reduced)


def _orthonormal(rows: Matrix) -> Matrix:
    """An orthonormal basis of the rows' span, leading directions first."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = np.flatnonzero(values > 1e-9 * values.max(initial=0))[::-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows
