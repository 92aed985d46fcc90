"""The four methods' error on target rows that no part of their fitting has seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.fitting import coefficients
from hiwreg.estimator.folds import Split, held_out
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.runner import running

METHODS = ("target", "pooled", "hiw", "ahiw")


def held_out_errors(
    problem: Problem,
    settings: Settings,
    splits: int,
    held: int,
    fewest: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Matrix, int]:
    """Mean squared errors, splits × `METHODS`, and the mean number of rows held out.

    In a split, all methods share rows and seed.
    """
    rng, jobs = np.random.default_rng(settings.seed), []
    for _ in range(splits):
        split, seed = held_out(problem.target, held, fewest, rng), int(rng.integers(2**32))
        jobs += [(split, replace(settings, method=method, seed=seed)) for method in METHODS]
    with running(problem, n_jobs, progress, "compare", prefer="processes") as runner:
        runner.expect(len(jobs))
        errors = np.reshape(runner.map(_error, jobs), (splits, len(METHODS)))
    return errors, round(np.mean([len(split.test) for split, _ in jobs]))


def _error(problem: Problem, split: Split, settings: Settings) -> float:
    train, test = problem.target.take(split.train), problem.target.take(split.test)
    if np.ptp(train.y) == 0:
        return float(np.average((test.y - train.y[0]) ** 2, weights=test.weights))
    params = coefficients(replace(problem, target=train), settings)
    return float(np.average((test.y - params[0] - test.x @ params[1:]) ** 2, weights=test.weights))
