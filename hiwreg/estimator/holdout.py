"""The four methods' error on target rows that no part of their fitting has seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.fitting import fit
from hiwreg.estimator.folds import Split
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.runner import running

METHODS = ("target", "pooled", "hiw", "ahiw")


def held_out_errors(
    problem: Problem,
    settings: Settings,
    splits: int,
    held: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Matrix:
    """Mean squared errors, splits × `METHODS`. In a split, all methods share rows and seed."""
    rng, jobs = np.random.default_rng(settings.seed), []
    for _ in range(splits):
        order, seed = rng.permutation(len(problem.target.y)), int(rng.integers(2**32))
        split = Split(np.sort(order[held:]), order[:held])
        jobs += [(split, replace(settings, method=method, seed=seed)) for method in METHODS]
    with running(problem, n_jobs, progress, "compare", prefer="processes") as runner:
        runner.expect(len(jobs))
        return np.reshape(runner.map(_error, jobs), (splits, len(METHODS)))


def _error(problem: Problem, split: Split, settings: Settings) -> float:
    train, test = problem.target.take(split.train), problem.target.take(split.test)
    if np.ptp(train.y) == 0:
        return float(np.mean((test.y - train.y[0]) ** 2))
    params = fit(replace(problem, target=train), settings).params
    return float(np.mean((test.y - params[0] - test.x @ params[1:]) ** 2))
