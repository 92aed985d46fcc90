"""The default's three rounds of cross-validation: the projection, the borrowing, the penalty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator import narrowing
from hiwreg.estimator.default import folds as work
from hiwreg.estimator.default.averaging import credence, without_negligible
from hiwreg.estimator.default.candidates import candidates
from hiwreg.estimator.default.lending import Imputation
from hiwreg.estimator.default.penalties import Menu, menu
from hiwreg.estimator.default.sources import OwnFit, own_fit
from hiwreg.estimator.folds import Split, splits
from hiwreg.estimator.initial import best_initial, residual_sd
from hiwreg.estimator.moments import Moments
from hiwreg.estimator.problem import Borrowing, Estimate, Problem, Settings
from hiwreg.estimator.selection import borrowed_sizes
from hiwreg.estimator.solve import solve
from hiwreg.runner import Runner


def fit_default(runner: Runner[Problem], settings: Settings) -> Estimate:
    """Also the target-only and pooled comparators, which skip the rounds that they lack."""
    problem, rng = runner.shared, np.random.default_rng(settings.seed)
    rows, sources = (
        len(problem.target.y),
        0 if settings.method == "target" else len(problem.sources),
    )
    parts = [*splits(rows, settings.folds or (10 if rows <= 50 else 5), rng), Split.whole(rows)]
    kinds = ["lasso", "ridge"] if settings.penalty == "auto" else [settings.penalty]
    runs = _narrowings(problem, settings, kinds, use_sources=sources > 0)
    runner.expect(sources + len(runs) * len(parts) * (8 if sources else 2))

    sigma = residual_sd(best_initial(problem.target, problem.intercept, rng))
    fits = runner.map(own_fit, [(k, settings) for k in range(sources)])
    estimates = []
    for kinds, narrow in runs:
        offered = menu(kinds, sigma, rows, problem.width, settings)
        estimates.append(_Search(runner, settings, offered, fits, parts, narrow).estimate())
    return min(estimates, key=lambda estimate: estimate.error)


def _narrowings(
    problem: Problem, settings: Settings, kinds: list[str], use_sources: bool
) -> list[tuple[list[str], work.Narrow | None]]:
    """A wide design is screened for the lasso, and put in low-rank form for ridge."""
    limit = narrowing.column_limit(problem, settings)
    if problem.width <= limit:
        return [(kinds, None)]
    problem = problem if use_sources else replace(problem, sources=())
    uniform = problem.working is None and not problem.projections and np.ptp(problem.factors) == 0
    spans = uniform and "ridge" in kinds
    runs: list[tuple[list[str], work.Narrow | None]] = []
    if screens := [kind for kind in kinds if kind != "ridge" or not spans]:
        rankings = narrowing.source_rankings(problem, limit)
        runs.append((screens, partial(narrowing.screened, rankings=rankings, limit=limit)))
    if spans:
        directions = narrowing.source_directions(problem, limit)
        runs.append((["ridge"], partial(narrowing.spanned, directions=directions)))
    return runs


@dataclass(frozen=True)
class _Solution:
    slopes: Vector
    penalty_name: str
    error: float
    chosen: dict[str, float]
    table: list[dict[str, Any]]
    kinds: list[str]


class _Search:
    """The last fold trains on every row, and gives the final fit."""

    def __init__(
        self,
        runner: Runner[Problem],
        settings: Settings,
        offered: Menu,
        fits: Sequence[OwnFit],
        parts: list[Split],
        narrow: work.Narrow | None,
    ) -> None:
        self.runner, self.plan = runner, work.Plan(settings, offered, fits)
        self.rows, self.narrowed = len(runner.shared.target.y), narrow is not None
        self.table: list[dict[str, Any]] = []
        self.chosen: dict[str, float] = {}
        openings = runner.map(work.open_fold, [(offered, part, narrow) for part in parts])
        self.folds = [opening.fold for opening in openings]
        self.alone = _totals([opening.errors for opening in openings])
        belief = credence(self.alone, self.rows, self._priors(1), offered.plain)
        self.initials = [
            belief.weights @ [s @ path for s, path in zip(belief.steps, opening.paths, strict=True)]
            for opening in openings
        ]

    def estimate(self) -> Estimate:
        problem, final = self.runner.shared, self.folds[-1]
        space, offered = final.space, self.plan.menu
        sizes, lent = np.zeros((2, problem.width)), [None] * len(self.folds)
        if not self.plan.fits:
            fit = self._solution(offered, lent)
            none = [Borrowing(np.zeros(len(s.y)), np.zeros(len(s.y))) for s in problem.sources]
            return Estimate(
                fit.slopes, fit.slopes, fit.penalty_name, tuple(none), sizes, np.arange(0), (),
                fit.error, fit.table, fit.chosen, space.label,
            )  # fmt: skip

        imputations = self._choose_projection()
        borrowings, pooled = self._choose_borrowing(imputations)
        fit = self._solution(self.plan.menu, pooled)
        alone = self._solution(offered.restricted(fit.kinds), lent)
        under, columns = imputations[-1], space.projected_columns
        if len(columns):
            view, shares = space.view(problem), [b.shares for b in borrowings]
            sizes = space.lift(borrowed_sizes(view.width, view.sources, shares, under.projections))
        # The paper rescales G and not y, which is the same fit with weights over τ².
        reported = tuple(replace(b, weights=b.weights / b.tau**2) for b in borrowings)
        return Estimate(
            fit.slopes, alone.slopes, fit.penalty_name, reported, sizes, columns,
            (under.working,) if len(columns) else (), fit.error, self.table + fit.table,
            self.chosen | fit.chosen, space.label, pooled[-1].gram if len(columns) else None,
        )  # fmt: skip

    def _priors(self, candidates: int | Vector) -> Vector:
        """By candidate, then by basic penalty."""
        own = np.ones(candidates) if isinstance(candidates, int) else candidates
        return np.outer(own, [option.prior for option in self.plan.menu.basic]).ravel()

    def _by_space(self, task: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Any]:
        """Run one job for each fold, or one for all if they share their columns."""
        return (
            self.runner.map(task, jobs)
            if self.narrowed
            else self.runner.map(task, jobs[:1]) * len(jobs)
        )

    def _errors(
        self, task: Callable[..., Any], under: list[Imputation], *rest: Any
    ) -> list[Vector]:
        jobs = zip(self.folds[:-1], under, self.initials, strict=False)
        return _totals(self.runner.map(task, [(self.plan, *job, *rest) for job in jobs]))

    def _note(
        self, stage: str, rows: list[dict[str, Any]], errors: list[Vector], weights: Vector
    ) -> None:
        least = np.reshape([path.min() for path in errors], (len(rows), -1)).min(axis=1) / self.rows
        for row, error, weight in zip(rows, least, weights, strict=True):
            self.table.append(
                {"stage": stage, **row, "cv_error": float(error), "weight": float(weight)}
            )

    def _choose_projection(self) -> list[Imputation]:
        """Average the working matrices, and drop a kind of penalty that has no hope."""
        plan, spaces = self.plan, [fold.space for fold in self.folds]
        choices = work.working_choices(spaces[-1].view(self.runner.shared), plan.settings)
        grounds = self._by_space(work.survey_ground, [(plan, space, choices) for space in spaces])

        def under(weights: Vector, folds: int) -> list[Imputation]:
            jobs = zip(spaces[:folds], grounds, strict=False)
            return self._by_space(work.impute, [(s, _mix(weights, g.workings), g) for s, g in jobs])

        basic, weights = plan.menu.basic, np.ones(1)
        if len(choices) > 1 or len(basic) > 1:
            tried = [self._errors(work.try_working, under(w, -1)) for w in np.eye(len(choices))]
            errors = [path for paths in tried for path in paths]
            weights = credence(errors, self.rows, self._priors(len(choices))).weights
            weights = weights.reshape(len(choices), -1).sum(axis=1)
            hope = credence(errors + self.alone, self.rows, self._priors(len(choices) + 1)).weights
            kept = np.flatnonzero(without_negligible(hope.reshape(-1, len(basic)).sum(axis=0)))
            self.alone = [self.alone[i] for i in kept]
            self.plan = replace(
                plan, menu=plan.menu.restricted([basic[i].ladder.kind for i in kept])
            )
            if len(choices) > 1:
                rows = [
                    {"candidate": f"rho=({a:g}, {b:g})" + " sparse" * sparse, "rho1": a, "rho2": b}
                    for (a, b), sparse in choices
                ]
                self._note("projection", rows, errors, weights)
        if any(rho := weights @ [choice[0] for choice in choices]):
            self.chosen |= {"rho1": float(rho[0]), "rho2": float(rho[1])}
        return under(weights, len(spaces))

    def _choose_borrowing(self, under: list[Imputation]) -> tuple[list[Borrowing], list[Moments]]:
        """The final row weights, and what each fold borrows under the same blend."""
        (found, prior), weights = candidates(self.plan.settings), np.ones(1)
        if len(found) > 1:
            errors = self.alone + self._errors(work.try_candidates, under, found[1:])
            weights = credence(errors, self.rows, self._priors(prior)).weights
            weights = without_negligible(weights.reshape(len(found), -1).sum(axis=1))
            self._note("borrowing", [candidate.describe() for candidate in found], errors, weights)
            for family in dict.fromkeys(candidate.family for candidate in found):
                self.chosen[f"weight({family})"] = float(
                    weights @ [c.family == family for c in found]
                )
        jobs = zip(self.folds, under, self.initials, strict=True)
        blends = self.runner.map(work.blend, [(self.plan, *job, found, weights) for job in jobs])
        return blends[-1][0], [lent for _, lent in blends]

    def _solution(self, offered: Menu, lent: Sequence[Moments | None]) -> _Solution:
        """Tune the penalty for this borrowing, and solve once."""
        *folds, final = self.folds
        jobs = [(offered, *job) for job in zip(folds, lent, strict=False)]
        errors = _totals(self.runner.map(work.try_penalties, jobs))
        belief = credence(
            errors, self.rows, np.array([o.prior for o in offered.options]), offered.plain
        )
        belief = replace(belief, weights=without_negligible(belief.weights))
        trial = final.trial(final.space.view(self.runner.shared), offered, lent[-1])
        penalty = trial.blend(belief)
        slopes = solve(trial.pooled, penalty)
        factor = float(trial.calibration(slopes))

        table = [
            {"stage": "penalty", "candidate": option.label, "penalty": option.ladder.kind,
             "lam": trial.lam(option, steps)[1], "cv_error": float(path.min() / self.rows),
             "weight": float(weight)}
            for option, path, steps, weight in zip(offered.options, errors, belief.steps, belief.weights, strict=True)
        ]  # fmt: skip
        used = [o for o, weight in zip(offered.options, belief.weights, strict=True) if weight]
        kinds = {o.ladder.kind for o in used} | {"ridge" for o in used if o.ridge}
        chosen = {} if offered.plain else {"calibration": factor}
        if len(used) == 1 and "none" not in kinds:
            chosen["lam"] = table[int(belief.weights.argmax())]["lam"]
        expected = [steps @ path for steps, path in zip(belief.steps, errors, strict=True)]
        return _Solution(
            final.space.lift(factor * slopes), " + ".join(sorted(kinds)),
            float(belief.weights @ expected / self.rows), chosen, table, sorted(kinds),
        )  # fmt: skip


def _totals(by_fold: list[list[Vector]]) -> list[Vector]:
    return [np.sum(paths, axis=0) for paths in zip(*by_fold, strict=True)]


def _mix(weights: Vector, matrices: list[Matrix]) -> Matrix:
    return np.tensordot(weights, matrices, 1)
