"""A design too wide for p × p matrices is fitted in fewer columns, or in fewer directions."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options
from hiwreg.solvers.paths import converged, lasso_path


@dataclass(frozen=True, kw_only=True)
class Narrowing:
    """The coordinates of a fit: all covariates, some of them, or an orthonormal basis."""

    form: Literal["whole", "screened", "low-rank"]
    width: int
    #: The covariates that stand as they are, and are imputed where a source lacks them.
    columns: Index
    #: The low-rank form has no such columns, but a basis, which is the product of these two.
    factors: tuple[Matrix, Matrix] | None = None

    @classmethod
    def whole(cls, width: int) -> Self:
        return cls(form="whole", width=width, columns=np.arange(width))

    @property
    def size(self) -> int:
        return len(self.columns) if self.factors is None else self.factors[1].shape[1]

    @property
    def basis(self) -> Matrix | None:
        return None if self.factors is None else self.factors[0] @ self.factors[1]

    def view(self, problem: Problem) -> Problem:
        """The problem on the columns that are kept."""
        return problem if self.form == "whole" else problem.restricted(self.columns)

    def restrict(self, slopes: Vector) -> Vector:
        """Slopes on the covariates, in the narrowing's coordinates."""
        if self.factors is not None:
            return slopes @ self.factors[0] @ self.factors[1]
        return slopes[self.columns]

    def lift(self, slopes: Vector) -> Vector:
        """Slopes in these coordinates, back on the covariates."""
        if self.factors is not None:
            return self.factors[0] @ (self.factors[1] @ slopes)
        lifted = np.zeros(self.width)
        lifted[self.columns] = slopes
        return lifted


def column_limit(problem: Problem, options: Options, usual: int) -> int:
    """The widest design that is fitted whole."""
    if options.penalty == "none":
        return problem.width
    return options.control.max_columns or max(usual, len(problem.target.y))


@dataclass(frozen=True, kw_only=True)
class Screen:
    """The rule that keeps at most `limit` columns, by the sources and the training rows."""

    form: Literal["whole", "screened"]
    limit: int
    #: The lassos that rank the columns take these shares of the λ at which none enters.
    path: tuple[float, ...]
    #: The sources' two orders of the columns: by pooled correlations, and by their own lassos.
    rankings: list[Index]

    @classmethod
    def of(cls, problem: Problem, limit: int, path: tuple[float, ...]) -> Self:
        wide = problem.width > limit
        screen = cls(form="screened" if wide else "whole", limit=limit, path=path, rankings=[])
        if not (wide and problem.sources):
            return screen
        total, observers, votes = np.zeros((3, problem.width))
        for source in problem.sources:
            total[source.observed] += _z_scores(source)
            observers[source.observed] += 1
            entered = screen._entry_order(source)[:limit]
            votes[entered] += 1 / np.sqrt(1 + np.arange(len(entered)))
        pooled = np.abs(total) / np.sqrt(np.maximum(observers, 1))
        rankings = [np.argsort(-by, kind="stable")[: (by > 0).sum()] for by in (pooled, votes)]
        return replace(screen, rankings=rankings)

    def narrowing(self, problem: Problem, train: Index | None = None) -> Narrowing:
        """Keep unpenalised columns, the target's lasso's, then the best of each ranking in turn."""
        if self.form == "whole":
            return Narrowing.whole(problem.width)
        target = problem.target if train is None else problem.target.take(train).centred()
        place = np.full(problem.width, np.inf)
        for ranking in (np.argsort(-np.abs(_z_scores(target)), kind="stable"), *self.rankings):
            place[ranking] = np.minimum(place[ranking], np.arange(len(ranking)))
        place[self._entry_order(target)[: self.limit // 2 if self.rankings else self.limit]] = -1
        unpenalised = problem.penalty_factors == 0
        place[unpenalised] = -2
        kept = np.argsort(place, kind="stable")[: max(self.limit, int(unpenalised.sum()))]
        return Narrowing(form="screened", width=problem.width, columns=np.sort(kept))

    def narrowed(self, problem: Problem) -> tuple[Narrowing, Problem]:
        narrowing = self.narrowing(problem)
        return narrowing, narrowing.view(problem)

    def _entry_order(self, domain: Domain) -> Index:
        """Covariates in the order that they enter the domain's lasso path."""
        lambdas = np.abs(domain.y @ domain.x).max(initial=0) * np.array(self.path)
        path = converged(lasso_path(domain.x, domain.y, lambdas, np.ones(domain.width), 1e-5))
        lasting = (path != 0).sum(axis=0)
        order = np.lexsort((-np.abs(path[-1]), -lasting))
        return domain.observed[order[lasting[order] > 0]]


def _z_scores(domain: Domain) -> Vector:
    """The z score of each column's correlation with the response."""
    size = np.sqrt(np.einsum("ij,ij->j", domain.x, domain.x) * domain.mean_square)
    return domain.y @ domain.x / np.maximum(size, 1e-300)
