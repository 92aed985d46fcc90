"""What is left to choose by cross-validation: a wide design's form, and the user's own grids."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.errors import NotConverged
from hiwreg.estimator.borrowing import narrowing
from hiwreg.estimator.borrowing.narrowing import Space
from hiwreg.estimator.borrowing.projection import needs_working
from hiwreg.estimator.crossval.folds import Split, dealt
from hiwreg.estimator.default import paper_rows
from hiwreg.estimator.default.model import Choice, fit_model
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.runner import Runner

#: A learnt sparse fit is the same on this many screened columns as on more, so the folds keep no
#: more, unless the target has more rows.
FOLD_COLUMNS = 100


@dataclass(frozen=True)
class Form:
    """A way to fit the design: the coordinates that it gives all the rows, and a fold's."""

    name: str
    space: Callable[[Problem], Space]
    fold_space: Callable[[Problem], Space]
    #: The kind of penalty, where the form decides it.
    penalty: str = ""


def candidates(problem: Problem, settings: Settings) -> list[tuple[Form, Choice]]:
    rhos = settings.rhos if needs_working(problem) else None
    borrows = settings.method in ("hiw", "ahiw")
    residual = settings.residual_bounds if borrows else None
    discrepancy = settings.discrepancy_bounds if borrows else None
    grid = product(rhos or [None], residual or [None], discrepancy or [None])
    return list(product(_forms(problem, settings), [Choice(*values) for values in grid]))


def lambdas(settings: Settings) -> list[float | None]:
    return [*sorted(settings.lambdas, reverse=True)] if settings.lambdas else [None]


def _whole(problem: Problem) -> Space:
    return Space(problem.width)


def _forms(problem: Problem, settings: Settings) -> list[Form]:
    """A design too wide to fit whole is screened for the lasso, and of low rank for ridge."""
    limit, rows = narrowing.column_limit(problem, settings), len(problem.target.y)
    if problem.width <= limit:
        return [Form("", _whole, _whole)]
    # A change of basis has no place for the user's own B, G or penalty factors.
    uniform = problem.working is None and not problem.projections
    uniform &= bool(problem.factors.min() == problem.factors.max() > 0)
    forms = []
    if settings.penalty != "ridge" or not uniform:
        rankings, learnt = narrowing.source_rankings(problem, limit), not settings.lambdas
        few = min(limit, max(FOLD_COLUMNS, rows)) if learnt and uniform else limit
        screen = partial(narrowing.screened, rankings=rankings)
        spaces = partial(screen, limit=limit), partial(screen, limit=few)
        forms.append(Form("screened", *spaces, "lasso + ridge" * (settings.penalty == "auto")))
    if settings.penalty != "lasso" and uniform:
        span = partial(narrowing.spanned, directions=narrowing.source_directions(problem, limit))
        forms.append(Form("low-rank", span, span, "ridge"))
    return forms


def needs_folds(problem: Problem, tried: list[tuple[Form, Choice]], settings: Settings) -> bool:
    """Leaving one row out in closed form misses a choice, screening, clusters and the row step."""
    return (
        len(tried) * len(lambdas(settings)) > 1
        or bool(tried[0][0].name)
        or settings.folds_given
        or problem.target.groups is not None
        or (settings.method in ("hiw", "ahiw") and paper_rows.is_requested(settings))
    )


def cross_validate(
    runner: Runner[Problem], tried: list[tuple[Form, Choice]], settings: Settings
) -> tuple[Matrix, Matrix]:
    """Held-out mean squared errors by candidate and λ: with the sources, and without.

    Everything is learnt again in each fold.
    """
    folds = dealt(runner.shared.target, settings.folds)
    jobs = [(settings, *candidate, fold) for candidate in tried for fold in folds]
    runner.expect(len(jobs))
    squares = np.reshape(runner.map(_held_out, jobs), (len(tried), len(folds), 2, -1))
    errors = squares.sum(axis=1) / len(runner.shared.target.y)
    return errors[:, 0], errors[:, 1]


def _held_out(
    problem: Problem, settings: Settings, form: Form, choice: Choice, fold: Split
) -> Matrix:
    training = replace(
        problem,
        target=problem.target.take(fold.train).centred(problem.intercept),
        sources=() if settings.method == "target" else problem.sources,
    )
    model = fit_model(training, form.fold_space(training), settings, choice)
    paths = np.full((2, len(lambdas(settings)), problem.width), np.nan)
    for path, fit in zip(paths, (model, model.without_sources()), strict=True):
        with suppress(NotConverged):
            for slopes, lam in zip(path, lambdas(settings), strict=True):
                slopes[:] = fit.solve(settings.penalty, lam).slopes
    return fold.errors(problem.target, paths, problem.intercept)
