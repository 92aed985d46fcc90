"""The steps of docs/method.md, in order, for one choice of whatever the user left to choose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default import paper_rows, priors
from hiwreg.estimator.default.evidence import Sources, Target
from hiwreg.estimator.default.learning import Learnt, learn, learn_alone, learn_pooled
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.low_rank import learn_low_rank, low_rank_alone
from hiwreg.estimator.default.penalty import Solution, fixed_solution, solution
from hiwreg.estimator.default.rows import ordinary_residual, selected_rows
from hiwreg.estimator.default.scale import own_scales
from hiwreg.estimator.default.working import working_matrix
from hiwreg.estimator.narrowing import Space
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.estimator.projection import projections
from hiwreg.estimator.selection import Bound, bound_for


@dataclass(frozen=True)
class Choice:
    """The user's own ρ, R and M, where given."""

    rho: tuple[float, float] | None = None
    residual_bound: float | None = None
    discrepancy_bound: Bound | None = None


@dataclass(frozen=True)
class Model:
    """All that has been learnt, short of the last solve."""

    space: Space
    #: In the coordinates of `space`.
    problem: Problem
    levels: AllLevels
    target: Target
    alone: Learnt
    learnt: Learnt
    sources: Sources | None = None
    working: Matrix | None = None
    #: Each source row's weight within its source: 0 if it is left out, and 1 on average if not.
    rows: tuple[Vector, ...] = ()

    @property
    def row_weights(self) -> list[Vector]:
        """Each source row's weight, a target row being 1."""
        return [rows * w for rows, w in zip(self.rows, self.learnt.row_weights, strict=True)]

    def without_sources(self) -> Model:
        return Model(self.space, self.problem, self.levels, self.target, self.alone, self.alone)

    def solve(self, penalty: str, lam: float | None) -> Solution:
        """The slopes, on the columns of the whole design."""
        if penalty == "none" or lam is not None:
            weight = len(self.problem.target.y) + sum(w.sum() for w in self.row_weights)
            found = fixed_solution(self.problem, self.learnt, penalty, lam or 0.0, weight)
        else:
            found = solution(self.problem, self.levels, self.target, self.learnt, penalty)
        return replace(found, slopes=self.space.lift(found.slopes))


def fit_model(whole: Problem, space: Space, settings: Settings, choice: Choice) -> Model:
    problem = space.view(whole)
    levels = AllLevels.of(problem)
    extended = replace(problem.target, x=levels.extended(problem.target.x))
    target = Target.of(extended, problem.intercept)
    if space.reduced is not None:
        alone = low_rank_alone(problem, target)
    else:
        alone = learn_alone(target, _prior(space, levels, settings), whole.has_room)
    model = Model(space, problem, levels, target, alone, alone)
    if not problem.sources:
        return model

    working = working_matrix(problem, choice.rho)
    maps = [levels.extended(g) for g in projections(problem, working)]
    rows = _select_rows(model, maps, settings, choice)
    sources = Sources.of(problem.sources, rows, maps, problem.intercept)
    if space.reduced is not None:
        learnt = learn_low_rank(problem, target, sources, alone, settings.method)
    elif settings.method == "pooled":
        learnt = learn_pooled(target, sources, alone)
    else:
        learnt = learn(target, sources, alone, adaptive=settings.method == "ahiw")
    return replace(model, learnt=learnt, sources=sources, working=working, rows=tuple(rows))


def _prior(space: Space, levels: AllLevels, settings: Settings) -> priors.Prior:
    family = priors.RIDGE if settings.penalty == "ridge" else priors.SLOPES
    return priors.Prior(family, levels.factors, space.width - len(space.projected_columns))


def _select_rows(
    model: Model, maps: list[Matrix], settings: Settings, choice: Choice
) -> list[Vector]:
    problem, alone, intercept = model.problem, model.alone, model.problem.intercept
    if settings.method == "pooled":
        return [np.ones(len(source.y)) for source in problem.sources]
    slopes = model.levels.contrasts(alone.slopes.mean)
    ordinary = ordinary_residual(problem.target.y - problem.target.x @ slopes)
    kept = [selected_rows(source, intercept, ordinary) for source in problem.sources]
    weights = [rows.astype(float) for rows in kept]
    if not paper_rows.is_requested(settings):
        return weights

    units: Vector = np.ones(len(kept))
    if settings.method == "ahiw":
        units = own_scales(Sources.of(problem.sources, weights, maps, intercept), alone.slopes)
    gaps = np.inf if choice.discrepancy_bound is None else choice.discrepancy_bound
    for k, source in enumerate(problem.sources):
        rescaled, initial = replace(source, y=source.y / units[k]), maps[k] @ alone.slopes.mean
        rows = paper_rows.source_rows(rescaled, kept[k], initial, np.sqrt(alone.noise), intercept)
        bounds = choice.residual_bound, bound_for(gaps, k)
        weights[k] = paper_rows.row_weights(rows, kept[k], bounds, settings)
    return weights
