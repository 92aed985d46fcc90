"""The default's three rounds of cross-validation: the projection, the borrowing, the penalty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default import tasks
from hiwreg.estimator.default.averaging import credence, without_negligible
from hiwreg.estimator.default.candidates import Candidate, candidates, probe
from hiwreg.estimator.default.lending import Imputation
from hiwreg.estimator.default.penalties import Menu
from hiwreg.estimator.folds import Split
from hiwreg.estimator.moments import Moments
from hiwreg.estimator.problem import Borrowing, Estimate, Problem
from hiwreg.estimator.selection import borrowed_sizes
from hiwreg.estimator.solve import solve
from hiwreg.runner import Runner

Row = dict[str, Any]


@dataclass(frozen=True)
class _Solution:
    slopes: Vector
    kinds: list[str]
    error: float
    chosen: dict[str, float]
    table: list[Row]


class Search:
    """The last fold trains on every row, and gives the final fit."""

    def __init__(
        self,
        runner: Runner[Problem],
        plan: tasks.Plan,
        parts: list[Split],
        narrow: tasks.Narrow | None,
    ) -> None:
        self.runner, self.plan = runner, plan
        self.rows, self.narrowed = len(runner.shared.target.y), narrow is not None
        self.table: list[Row] = []
        self.chosen: dict[str, float] = {}
        openings = runner.map(tasks.open_fold, [(plan.menu, part, narrow) for part in parts])
        self.folds = [opening.fold for opening in openings]
        #: The target's own held-out errors, by basic penalty.
        self.alone = _totals([opening.errors for opening in openings])
        belief = credence(self.alone, self.rows, self._priors(np.ones(1)), plan.menu.plain)
        self.initials = [
            belief.weights @ [s @ path for s, path in zip(belief.steps, opening.paths, strict=True)]
            for opening in openings
        ]

    def estimate(self) -> Estimate:
        problem, space, offered = self.runner.shared, self.folds[-1].space, self.plan.menu
        nothing = [None] * len(self.folds)
        if not self.plan.fits:
            return self._estimate_of(self._solution(offered, nothing))

        imputations = self._choose_projection()
        borrowings, lent = self._choose_borrowing(imputations)
        fit = self._solution(self.plan.menu, lent)
        estimate = replace(
            self._estimate_of(fit),
            target_slopes=self._solution(offered.restricted(fit.kinds), nothing).slopes,
            # The paper rescales G and not y, which is the same fit with weights over τ².
            borrowings=tuple(replace(b, weights=b.weights / b.tau**2) for b in borrowings),
        )
        if not len(space.projected_columns):
            return estimate
        view, under, shares = space.view(problem), imputations[-1], [b.shares for b in borrowings]
        return replace(
            estimate,
            borrowed=space.lift(
                borrowed_sizes(view.width, view.sources, shares, under.projections)
            ),
            columns=space.projected_columns,
            workings=(under.working,),
            lent=lent[-1].gram,
        )

    def _estimate_of(self, fit: _Solution) -> Estimate:
        kinds, table = " + ".join(fit.kinds), self.table + fit.table
        alone = Estimate.of_target(self.runner.shared, fit.slopes, kinds, fit.error, table)
        return replace(alone, chosen=self.chosen | fit.chosen, narrowed=self.folds[-1].space.label)

    def _choose_projection(self) -> list[Imputation]:
        """Average the working matrices, and drop a kind of penalty that has no hope."""
        plan, spaces = self.plan, [fold.space for fold in self.folds]
        choices = tasks.working_choices(spaces[-1].view(self.runner.shared), plan.settings)
        grounds = self._by_space(tasks.survey_ground, [(plan, space, choices) for space in spaces])

        def under(mix: Vector, folds: int) -> list[Imputation]:
            jobs = zip(spaces[:folds], grounds, strict=False)
            return self._by_space(tasks.impute, [(*job, mix) for job in jobs])

        kinds, each = [option.ladder.kind for option in plan.menu.basic], np.eye(len(choices))
        weights: Vector = np.ones(1)
        if len(choices) > 1 or len(kinds) > 1:
            tried = [self._errors(under(one, -1), [probe(plan.settings)]) for one in each]
            errors = [path for paths in tried for path in paths]
            weights = self._weights(errors, np.ones(len(choices))).sum(axis=1)
            hope = self._weights(errors + self.alone, np.ones(len(choices) + 1)).sum(axis=0)
            kept = np.flatnonzero(without_negligible(hope)).tolist()
            self.alone = [self.alone[i] for i in kept]
            self.plan = replace(plan, menu=plan.menu.restricted([kinds[i] for i in kept]))
            if len(choices) > 1:
                rows = [
                    {"candidate": f"rho=({a:g}, {b:g})" + " sparse" * sparse, "rho1": a, "rho2": b}
                    for (a, b), sparse in choices
                ]
                self.table += self._rows("projection", rows, errors, weights)
        if any(rho := weights @ [choice[0] for choice in choices]):
            self.chosen |= {"rho1": float(rho[0]), "rho2": float(rho[1])}
        return under(weights, len(spaces))

    def _choose_borrowing(self, under: list[Imputation]) -> tuple[list[Borrowing], list[Moments]]:
        """The final row weights, and what each fold borrows under the same blend."""
        found, weights = candidates(self.plan.settings)
        if len(found) > 1:
            errors = self.alone + self._errors(under, found[1:])
            weights = without_negligible(self._weights(errors, weights).sum(axis=1))
            self.table += self._rows("borrowing", [c.describe() for c in found], errors, weights)
            for family in dict.fromkeys(candidate.family for candidate in found):
                members = [candidate.family == family for candidate in found]
                self.chosen[f"weight({family})"] = float(weights @ members)
        jobs = zip(self.folds, under, self.initials, strict=True)
        blends = self.runner.map(tasks.blend, [(self.plan, *job, found, weights) for job in jobs])
        return blends[-1][0], [lent for _, lent in blends]

    def _solution(self, offered: Menu, lent: Sequence[Moments | None]) -> _Solution:
        """Tune the penalty for this borrowing, and solve once."""
        *folds, final = self.folds
        jobs = [(offered, *job) for job in zip(folds, lent, strict=False)]
        errors = _totals(self.runner.map(tasks.try_penalties, jobs))
        priors = np.array([option.prior for option in offered.options])
        belief = credence(errors, self.rows, priors, offered.plain)
        belief = replace(belief, weights=without_negligible(belief.weights))
        trial = final.trial(final.space.view(self.runner.shared), offered, lent[-1])
        slopes = solve(trial.pooled, trial.blend(belief))
        factor = float(trial.calibration(slopes))

        rows: list[Row] = [
            {"candidate": o.label, "penalty": o.ladder.kind, "lam": trial.lam(o, steps)[1]}
            for o, steps in zip(offered.options, belief.steps, strict=True)
        ]
        used = [o for o, weight in zip(offered.options, belief.weights, strict=True) if weight]
        kinds = {o.ladder.kind for o in used} | {"ridge" for o in used if o.ridge}
        chosen = {} if offered.plain else {"calibration": factor}
        if len(used) == 1 and "none" not in kinds:
            chosen["lam"] = rows[int(belief.weights.argmax())]["lam"]
        expected = [steps @ path for steps, path in zip(belief.steps, errors, strict=True)]
        return _Solution(
            final.space.lift(factor * slopes),
            sorted(kinds),
            float(belief.weights @ expected / self.rows),
            chosen,
            self._rows("penalty", rows, errors, belief.weights),
        )

    def _errors(self, under: list[Imputation], tried: list[Candidate]) -> list[Vector]:
        """Held-out errors by candidate, then by basic penalty."""
        folds = zip(self.folds[:-1], under, self.initials, strict=False)
        jobs = [(self.plan, *fold, tried) for fold in folds]
        return _totals(self.runner.map(tasks.try_candidates, jobs))

    def _priors(self, prior: Vector) -> Vector:
        return np.outer(prior, [option.prior for option in self.plan.menu.basic]).ravel()

    def _weights(self, errors: list[Vector], prior: Vector) -> Vector:
        """Candidates in rows, and basic penalties in columns."""
        return credence(errors, self.rows, self._priors(prior)).weights.reshape(len(prior), -1)

    def _by_space(self, task: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> list[Any]:
        """Run one job for each fold, or one for all if they share their columns."""
        if self.narrowed:
            return self.runner.map(task, jobs)
        return self.runner.map(task, jobs[:1]) * len(jobs)

    def _rows(
        self, stage: str, rows: list[Row], errors: list[Vector], weights: Vector
    ) -> list[Row]:
        least = np.reshape([path.min() for path in errors], (len(rows), -1)).min(axis=1) / self.rows
        return [
            {"stage": stage, **row, "cv_error": float(error), "weight": float(weight)}
            for row, error, weight in zip(rows, least, weights, strict=True)
        ]


def _totals(by_fold: list[list[Vector]]) -> list[Vector]:
    return [np.sum(paths, axis=0) for paths in zip(*by_fold, strict=True)]
