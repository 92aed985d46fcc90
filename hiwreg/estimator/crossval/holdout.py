"""The four methods' error on target rows that no part of their fitting has seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.crossval.folds import Split, held_out
from hiwreg.estimator.fitting import coefficients
from hiwreg.estimator.linearising import level
from hiwreg.estimator.problem import Problem, Settings
from hiwreg.runner import running

METHODS = ("target", "pooled", "hiw", "ahiw")


def held_out_scores(
    problem: Problem,
    settings: Settings,
    splits: int,
    held: int,
    fewest: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[dict[str, Matrix], int]:
    """Each score by name, as splits × `METHODS`; and the mean number of rows held out.

    The first is the error: "mse" or "deviance". In a split, all methods share rows and seed.
    """
    rng, jobs = np.random.default_rng(settings.seed), []
    for _ in range(splits):
        split, seed = held_out(problem.target, held, fewest, rng), int(rng.integers(2**32))
        jobs += [(split, replace(settings, method=method, seed=seed)) for method in METHODS]
    with running(problem, n_jobs, progress, "compare", prefer="processes") as runner:
        runner.expect(len(jobs))
        found = runner.map(_scores, jobs)
    scores = {name: np.reshape([each[name] for each in found], (splits, -1)) for name in found[0]}
    return scores, round(np.mean([len(split.test) for split, _ in jobs]))


def _scores(problem: Problem, split: Split, settings: Settings) -> dict[str, float]:
    train, test = problem.target.take(split.train), problem.target.take(split.test)
    if np.ptp(train.y) > 0:
        params = coefficients(replace(problem, target=train), settings)
        linear = params[0] + test.x @ params[1:]
    else:
        base = train.y[0] if train.outcome is None else level(train.outcome, train.outcome.offset)
        linear = np.full(len(test.y), base)
    if (outcome := test.outcome) is None:
        return {"mse": float(np.average((test.y - linear) ** 2, weights=test.weights))}
    return outcome.family.held_out_scores(outcome.y, linear + outcome.offset, outcome.weights)
