"""What is left to choose by cross-validation: a wide design's form, and the user's own grids."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import NotConverged
from hiwreg.estimator.borrowing.importance import bound_label
from hiwreg.estimator.borrowing.narrowing import Screen, column_limit
from hiwreg.estimator.borrowing.projection import needs_working
from hiwreg.estimator.crossval.folds import Split, dealt
from hiwreg.estimator.default.completion import complete
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.low_rank import LowRank
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.default.solve import Solver
from hiwreg.estimator.estimate import ALONE, Estimate, TuningRow
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import Runner

#: The tuning table has each of these columns, even where it is empty.
_COLUMNS = dict.fromkeys(["rho1", "rho2", "R", "M", "strength", "lam"], np.nan)


def candidates(problem: Problem, options: Options) -> list[Candidate]:
    rhos = options.rhos if needs_working(problem) else ()
    residual = options.residual_bounds if options.selects_rows else ()
    discrepancy = options.discrepancy_bounds if options.selects_rows else ()
    grid = product(
        _rules(problem, options), rhos or [None], residual or [None], discrepancy or [None]
    )
    return [
        Candidate(rule=rule, rho=rho, residual_bound=r, discrepancy_bound=m)
        for rule, rho, r, m in grid
    ]


def lambda_grid(options: Options) -> Sequence[float | None]:
    return options.lambdas or [None]


def _rules(problem: Problem, options: Options) -> Iterator[Screen | LowRank]:
    """The ways to narrow the design: screening for the lasso, and the low-rank form for ridge."""
    limit = column_limit(problem, options, HYPER.max_columns)
    can_rotate = problem.width > limit and _is_uniform(problem)
    if options.penalty != "ridge" or not can_rotate:
        kept = column_limit(problem, options, HYPER.screened_columns)
        yield Screen.of(problem, kept if problem.width > limit else limit, HYPER.screening_path)
    if options.penalty != "lasso" and can_rotate:
        yield LowRank.of(problem, limit)


def _is_uniform(problem: Problem) -> bool:
    """Whether a change of basis is possible: the user gave no B, G or penalty factors."""
    return problem.working is None and not problem.projections and problem.penalises_alike


def needs_folds(problem: Problem, tried: list[Candidate], options: Options) -> bool:
    """Whether the fit has a choice, screening, clusters or the row step, which need real folds."""
    return (
        len(tried) * len(lambda_grid(options)) > 1
        or tried[0].rule.form != "whole"
        or options.control.folds is not None
        or problem.target.groups is not None
        or (options.selects_rows and options.asks_for_paper_rows)
    )


def cross_validate(
    runner: Runner[Problem], tried: list[Candidate], options: Options, count: int
) -> Matrix:
    """Held-out errors by candidate and λ: with the sources, and then without.

    Everything is learnt again in each fold.
    """
    problem = runner.shared
    rows = len(problem.target.y)
    folds = dealt(problem.target, count)
    jobs = []
    for candidate in tried:
        rule = candidate.rule
        if isinstance(rule, Screen) and _is_uniform(problem) and not options.lambdas:
            rule = replace(rule, limit=min(rule.limit, max(HYPER.fold_columns, rows)))
        jobs += [(replace(candidate, rule=rule), options, fold) for fold in folds]
    runner.expect(len(jobs))
    deviances = np.reshape(runner.map(_held_out, jobs), (len(tried), len(folds), 2, -1))
    return deviances.sum(axis=1).swapaxes(0, 1) / rows


def _held_out(problem: Problem, candidate: Candidate, options: Options, fold: Split) -> Matrix:
    if options.method == "target":
        problem = replace(problem, sources=())
    unit = 1.0
    if problem.gaps is not None:
        weight = problem.target.all_weights.sum()
        problem = replace(
            problem, target=complete(problem, fold.train).target, gaps=None, shifts=0.0
        )
        unit = weight / problem.target.all_weights.sum()  # that of the whole fit's errors
    training = replace(problem, target=problem.target.take(fold.train).centred())
    model = fit_model(training, candidate, options)
    paths = np.full((2, len(lambda_grid(options)), problem.width), np.nan)
    for path, fit in zip(paths, (model, model.without_sources()), strict=True):
        solver = Solver(fit, options.penalty)
        with suppress(NotConverged):
            for slopes, lam in zip(path, lambda_grid(options), strict=True):
                slopes[:] = solver.slopes(lam)
    return fold.errors(problem.target, paths) * unit


def tuning_table(
    problem: Problem, options: Options, tried: list[Candidate], errors: Matrix, estimate: Estimate
) -> list[TuningRow]:
    """What was tried at each stage, from the `errors` by candidate and λ."""
    table = []
    if estimate.target_only is not None:
        least = errors.min(axis=1)
        if needs_working(problem):
            table += _stage("projection", [*map(_projection, tried)], least)
        alone = np.array([estimate.target_only.cv_error])
        table.append(_stage("borrowing", [{"candidate": ALONE}], alone)[0] | {"weight": 0.0})
        table += _stage("borrowing", [_borrowing(candidate, options) for candidate in tried], least)
    pairs = product(tried, lambda_grid(options))
    penalties = [_penalty(candidate.rule.form, lam, options, estimate) for candidate, lam in pairs]
    return table + _stage("penalty", penalties, errors.ravel())


def chosen_values(candidate: Candidate, lam: float | None, options: Options) -> TuningRow:
    given = {**_projection(candidate), **_borrowing(candidate, options), "lam": lam}
    if options.control.borrowing < 1 and options.method != "target":
        given["borrowing"] = options.control.borrowing
    names = ("R", "M", "rho1", "rho2", "lam", "borrowing")
    return {name: given[name] for name in names if given.get(name) is not None}


def _stage(stage: str, rows: Sequence[TuningRow], errors: Vector) -> list[TuningRow]:
    """Each distinct candidate once, with the least of its errors."""
    labels = np.array([row["candidate"] for row in rows])
    best = labels[errors.argmin()]
    return [
        {"stage": stage, "candidate": label, **_COLUMNS, **row}
        | {"cv_error": float(errors[labels == label].min()), "weight": float(label == best)}
        for label, row in dict(zip(labels, rows, strict=True)).items()
    ]


def _projection(candidate: Candidate) -> TuningRow:
    if candidate.rho is None:
        return {"candidate": "absent columns imputed"}
    first, second = candidate.rho
    return {"candidate": f"imputed with rho=({first:g}, {second:g})", "rho1": first, "rho2": second}


def _borrowing(candidate: Candidate, options: Options) -> TuningRow:
    bounds = {"R": candidate.residual_bound, "M": candidate.discrepancy_bound}
    row: TuningRow = {name: bound for name, bound in bounds.items() if bound is not None}
    label = ", ".join(["target and sources", *(bound_label(*item) for item in row.items())])
    if options.asks_for_paper_rows and options.selects_rows:
        row["strength"] = 0.0 if options.classifier == "none" else HYPER.importance_power
    return {"candidate": label, **row}


def _penalty(form: str, lam: float | None, options: Options, estimate: Estimate) -> TuningRow:
    penalty = "ridge" if form == "low-rank" else estimate.penalty
    if form == "screened" and options.penalty == "auto":
        penalty = "lasso + ridge"
    parts = ["no penalty" if penalty == "none" else f"{penalty} penalty"]
    if lam is None and penalty != "none":
        parts.append("learnt")
    if form != "whole":
        parts.append(form)
    if lam is None:
        return {"candidate": ", ".join(parts), "penalty": penalty}
    return {"candidate": ", ".join([*parts, f"lam={lam:g}"]), "penalty": penalty, "lam": lam}
