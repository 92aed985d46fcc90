"""The steps of docs/method.md, in order, for one choice of whatever the user left to choose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Space
from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.default import paper_rows, priors
from hiwreg.estimator.default.evidence import Sources, Target
from hiwreg.estimator.default.learning import Learnt, learn, learn_alone, learn_pooled
from hiwreg.estimator.default.levels import AllLevels
from hiwreg.estimator.default.low_rank import learn_low_rank, low_rank_alone, passes
from hiwreg.estimator.default.outliers import ordinary_residual, selected_rows
from hiwreg.estimator.default.penalty import Solution, fixed_solution, solution
from hiwreg.estimator.default.tau import own_scales
from hiwreg.estimator.default.working import working_matrix
from hiwreg.estimator.likelihood import EXACT, lightly_penalised, own_fit, with_firths_rows
from hiwreg.estimator.linearising import linearised, newton
from hiwreg.estimator.problem import Problem, Settings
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
        return Model(self.space, self.problem, self.levels, self.alone, self.alone)

    def solve(self, penalty: str, lam: float | None) -> Solution:
        """The slopes, on the columns of the whole design."""
        if self.problem.target.outcome is None:
            found = self._solve(self.problem, self.learnt, penalty, lam)
        else:
            found = self._solve_by_newton(penalty, lam)
        return replace(found, slopes=self.space.lift(found.slopes))

    def _solve(self, problem: Problem, learnt: Learnt, penalty: str, lam: float | None) -> Solution:
        if penalty == "none" or lam is not None:
            pairs = zip(self.row_weights, problem.sources, strict=False)
            weight = len(problem.target.y) + sum(w.mean() * source.nobs for w, source in pairs)
            return fixed_solution(problem, learnt, penalty, lam or 0.0, weight)
        return solution(problem, self.levels, learnt, penalty)

    def _solve_by_newton(self, penalty: str, lam: float | None) -> Solution:
        """With the variances held. Where no penalty would leave no maximum, Firth's takes over."""
        domain, intercept, found = self.problem.target, self.problem.intercept, []
        given, firth = domain, penalty == "none" and own_fit(domain, intercept)[1].any()

        def solve(slopes: Vector) -> Vector:
            nonlocal given
            given = with_firths_rows(domain, given, slopes, intercept) if firth else domain
            rows = linearised(given, slopes, intercept)
            plain = replace(rows, x=self.levels.extended(rows.x), outcome=None)
            learnt = replace(self.learnt, target=Target.of(plain, intercept))
            found.append(self._solve(replace(self.problem, target=rows), learnt, penalty, lam))
            return found[-1].slopes

        tolerance, most = (EXACT, 300) if penalty == "none" or lam is not None else (1e-3, 50)
        start = self.levels.contrasts(self.learnt.slopes.mean)
        _, converged = newton(domain, intercept, start, solve, tolerance, most)
        return replace(found[-1], converged=converged)


def fit_model(whole: Problem, space: Space, settings: Settings, choice: Choice) -> Model:
    problem = space.view(whole)
    levels = AllLevels.of(problem)
    extended = replace(problem.target, x=levels.extended(problem.target.x))
    target = Target.of(extended, problem.intercept)
    if space.reduced is not None:
        alone = low_rank_alone(problem, target)
    else:
        alone = learn_alone(target, _prior(space, levels, settings), whole.has_room)
    model = Model(space, problem, levels, alone, alone)
    if not problem.sources:
        return model

    working = working_matrix(problem, choice.rho)
    maps = [levels.extended(g) for g in projections(problem, working)]
    rows = _select_rows(model, maps, settings, choice)
    if space.reduced is not None:
        learnt = alone
        for _ in range(passes(problem)):  # they would overfit their own directions
            domains = [
                linearised(s, learnt.slopes.mean, problem.intercept) for s in problem.sources
            ]
            sources = Sources.of(domains, rows, maps, problem.intercept)
            learnt = learn_low_rank(learnt.target, sources, alone, settings.method)
    else:
        domains = [lightly_penalised(source, problem.intercept) for source in problem.sources]
        sources = Sources.of(domains, rows, maps, problem.intercept)
        if settings.method == "pooled":
            learnt = learn_pooled(sources, alone)
        else:
            learnt = learn(sources, alone, adaptive=settings.method == "ahiw")
    return replace(model, learnt=learnt, sources=sources, working=working, rows=tuple(rows))


def _prior(space: Space, levels: AllLevels, settings: Settings) -> priors.Prior:
    family = priors.RIDGE if settings.penalty == "ridge" else priors.SLOPES
    return priors.Prior(family, levels.factors, space.width - len(space.projected_columns))


def _select_rows(
    model: Model, maps: list[Matrix], settings: Settings, choice: Choice
) -> list[Vector]:
    problem, alone, intercept = model.problem, model.alone, model.problem.intercept
    # No event is an outlier, and wild counts show in a source's dispersion.
    if settings.method == "pooled" or problem.target.outcome is not None:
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
        if source.unlisted is not None:
            continue
        rescaled, initial = replace(source, y=source.y / units[k]), maps[k] @ alone.slopes.mean
        rows = paper_rows.source_rows(rescaled, kept[k], initial, np.sqrt(alone.noise), intercept)
        bounds = choice.residual_bound, bound_for(gaps, k)
        weights[k] = paper_rows.row_weights(rows, kept[k], bounds, settings)
    return weights
