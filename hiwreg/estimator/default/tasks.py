"""The work that is done in each fold of the target. These are the tasks that run in parallel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.default.candidates import Candidate
from hiwreg.estimator.default.lending import Imputation, Lender, imputation
from hiwreg.estimator.default.penalties import Menu, Trial
from hiwreg.estimator.default.sources import OwnFit
from hiwreg.estimator.folds import Split
from hiwreg.estimator.moments import Moments, moments
from hiwreg.estimator.narrowing import Space
from hiwreg.estimator.problem import Borrowing, Problem, Settings
from hiwreg.estimator.projection import covariances, needs_working

Working = tuple[tuple[float, float], bool]
Narrow = Callable[[Problem, Split], Space]


@dataclass(frozen=True)
class Plan:
    """What all folds share."""

    settings: Settings
    menu: Menu
    fits: Sequence[OwnFit]


@dataclass(frozen=True)
class Fold:
    split: Split
    space: Space
    #: Of the target's training rows.
    target: Moments

    def trial(self, problem: Problem, menu: Menu, lent: Moments | None = None) -> Trial:
        pooled = self.target if lent is None else self.target + lent
        return Trial(problem, self.split, menu, self.target, pooled)


@dataclass(frozen=True)
class Opening:
    """A fold, with the target's own path and its held-out errors for each basic penalty."""

    fold: Fold
    paths: list[Matrix]
    errors: list[Vector]


@dataclass(frozen=True)
class Ground:
    """What the sources offer in one space. It uses no response of the target."""

    workings: list[Matrix]
    moments: list[Moments]


def open_fold(problem: Problem, menu: Menu, split: Split, narrow: Narrow | None) -> Opening:
    space = Space(problem.width) if narrow is None else narrow(problem, split)
    problem = space.view(problem)
    fold = Fold(split, space, moments(problem.target.take(split.train), centre=problem.intercept))
    trial = fold.trial(problem, menu)
    paths = [trial.path(option) for option in menu.basic]
    return Opening(fold, paths, [trial.held_out(path) for path in paths])


def working_choices(problem: Problem, settings: Settings) -> list[Working]:
    choices = [(rho, False) for rho in settings.rhos] if settings.rhos else list(recipe.WORKINGS)
    return choices if needs_working(problem) else [((0.0, 0.0), False)]


def survey_ground(problem: Problem, plan: Plan, space: Space, choices: list[Working]) -> Ground:
    problem = space.view(problem)
    pairs = zip(problem.sources, plan.fits, strict=True)
    own = [moments(source, fit.tame.astype(float), problem.intercept) for source, fit in pairs]
    if problem.working is not None:
        return Ground([problem.working], own)
    pooled = covariances(problem.target, problem.sources, unit=True)
    return Ground([pooled.fused(*choice) for choice in choices], own)


def impute(problem: Problem, space: Space, ground: Ground, mix: Vector) -> Imputation:
    return imputation(space.view(problem), np.tensordot(mix, ground.workings, 1), ground.moments)


def _lender(problem: Problem, plan: Plan, under: Imputation, initial: Vector) -> Lender:
    return Lender(problem, plan.settings, plan.fits, under, initial, plan.menu.sigma)


def try_candidates(
    problem: Problem,
    plan: Plan,
    fold: Fold,
    under: Imputation,
    initial: Vector,
    candidates: Sequence[Candidate],
) -> list[Vector]:
    """Held-out errors by candidate, then by basic penalty."""
    problem = fold.space.view(problem)
    lender, errors, seen = _lender(problem, plan, under, initial), [], {}
    for candidate in candidates:
        lent = lender.lent(candidate)
        # A budget that does not bind, or a focus among one source, repeats a candidate.
        if (key := (lent.mass, lent.cross.tobytes())) not in seen:
            seen[key] = fold.trial(problem, plan.menu, lent).errors(plan.menu.basic)
        errors += seen[key]
    return errors


def blend(
    problem: Problem,
    plan: Plan,
    fold: Fold,
    under: Imputation,
    initial: Vector,
    candidates: Sequence[Candidate],
    credence: Vector,
) -> tuple[list[Borrowing], Moments]:
    """The averaged row weights (for the final fit only, as they are long) and their moments."""
    lender = _lender(fold.space.view(problem), plan, under, initial)
    borrowings = lender.blended(candidates, credence)
    return [] if len(fold.split.test) else borrowings, lender.pooled(borrowings)


def try_penalties(problem: Problem, menu: Menu, fold: Fold, lent: Moments | None) -> list[Vector]:
    return fold.trial(fold.space.view(problem), menu, lent).errors(menu.options)
