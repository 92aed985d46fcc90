"""The four methods' error on target rows that no part of their fitting has seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.control import is_whole_number
from hiwreg.errors import HIWError
from hiwreg.estimator.crossval.folds import Split, held_out
from hiwreg.estimator.fit import fit_coefficients, for_refits, refit_options
from hiwreg.estimator.problem import Problem
from hiwreg.families.base import MIN_ROWS
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.outcomes import Outcomes
from hiwreg.options import CHOICES, Options
from hiwreg.runner import running
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.people import People
from hiwreg.scoring.splits import pooled_calibration_slope, split_scores
from hiwreg.study.error_model import errors_shown


def check_splits(splits: Any, test_size: Any) -> None:
    if not is_whole_number(splits) or splits < 2:
        raise HIWError(f"splits must be a whole number of 2 or more, not {splits!r}.")
    if not isinstance(test_size, float | np.floating) or not 0 < test_size < 1:
        raise HIWError(
            f"test_size must be a share between 0 and 1, such as 0.2, not {test_size!r}."
        )


def held_out_scores(
    problem: Problem,
    options: Options,
    outcomes: Outcomes,
    splits: int,
    test_size: float,
    horizons: list[float],
) -> tuple[dict[str, Matrix], int]:
    """Each score by name, as splits × methods; and the mean number of rows held out.

    `outcomes` are the target's. In a split, all methods share rows and seed. The calibration slope
    has one row for all splits.
    """
    rows = len(problem.target.y)
    held = max(1, round(test_size * rows))
    if rows - (least := max(held, np.bincount(problem.target.clusters).min())) < MIN_ROWS:
        raise HIWError(
            f"The target has {rows} rows, and holding out {least} leaves fewer than the "
            f"{MIN_ROWS} that a fit needs. Lower test_size, or add rows."
        )
    people = None if outcomes.times is None else People.of(outcomes, "The target")
    rng = np.random.default_rng(options.seed)
    serial, undispersed = refit_options(problem, options), problem.target.with_dispersion(1.0)
    jobs = []
    for _ in range(splits):
        split = held_out(problem.target, held, MIN_ROWS, rng)
        cov_type, dispersion = errors_shown(undispersed.take(split.train), options)
        of_split = replace(serial, cov_type=cov_type, seed=int(rng.integers(2**32)))
        jobs += [(split, dispersion, of_split.with_method(method)) for method in CHOICES["method"]]
    reductions = {
        (method, cov_type): for_refits(problem, replace(options, method=method, cov_type=cov_type))
        for method in ("hiw", "pooled")
        for cov_type in {each.cov_type for *_, each in jobs}
    }
    shared = replace(problem, sources=()), {key: each.sources for key, each in reductions.items()}
    with running(shared, options.n_jobs, options.progress, "compare", prefer=None) as runner:
        runner.expect(len(jobs))
        effects = np.array(runner.map(_effects, jobs))
        count = len(CHOICES["method"])
        known = {time: EventsByTime.of(people.times, time) for time in horizons} if people else {}
        fits = [
            split_scores(outcomes, each, split.train, split.test, people, known)
            for each, (split, *_) in zip(effects, jobs, strict=True)
        ]
        tests = [split.test for split, *_ in jobs[::count]]
        slopes = [
            pooled_calibration_slope(outcomes, effects[k::count], tests) for k in range(count)
        ]
    scores = {name: np.reshape([each[name] for each in fits], (splits, -1)) for name in fits[0]}
    scores["calibration_slope"] = np.array([slopes])
    return scores, round(np.mean([len(split.test) for split, *_ in jobs]))


def _effects(
    shared: tuple[Problem, dict[tuple[str, str], tuple[Domain, ...]]],
    split: Split,
    dispersion: float,
    options: Options,
) -> Vector:
    """Every target row's linear predictor, without its offset, under a fit to the training rows.

    `shared` is the problem without its sources, and those as reduced for each method and kind of
    errors. AHIW takes HIW's.
    """
    method = "hiw" if options.method == "ahiw" else options.method
    problem = replace(shared[0], sources=shared[1].get((method, options.cov_type), ()))
    target = problem.target
    train = target.take(split.train).with_dispersion(dispersion)
    if train.has_one_outcome and not options.borrows_intercept:
        return np.full(len(target.y), train.null_intercept())
    params, scaling, _ = fit_coefficients(replace(problem, target=train), options)
    return scaling.effects(target, params, train.x)
