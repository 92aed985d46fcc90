"""Simulated cases beyond the paper's own, for the ablation and the coverage study."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from hiwreg import datasets

Data = tuple[pd.DataFrame, dict[str, pd.DataFrame], pd.Series]
Case = Callable[[int], Data]


def paper(setting: str, near: int, seed: int) -> Data:
    return datasets.simulate(setting, K0=near, random_state=seed)


def spoiled(setting: str, seed: int) -> Data:
    """Ten near sources: three flipped in sign, three shuffled, and 5% wild values in the rest."""
    target, sources, beta = paper(setting, 10, seed)
    rng = np.random.default_rng(seed)
    for k, source in enumerate(sources.values()):
        y = source["y"].to_numpy()
        wild = y + 50 * (rng.random(len(y)) < 0.05)
        source["y"] = -y if k < 3 else rng.permutation(y) if k < 6 else wild
    return target, sources, beta


def linear(
    rng: np.random.Generator, beta: np.ndarray, shift: np.ndarray | float, rows: int, share: float
) -> Data:
    """Four sources of 200 rows, whose slopes are β + shift, each with a share of the columns."""
    names = np.array([f"x{j + 1}" for j in range(len(beta))])

    def domain(size: int, slopes: np.ndarray, share: float) -> pd.DataFrame:
        x = np.sqrt(0.7) * rng.standard_normal((size, len(beta)))
        x += np.sqrt(0.3) * rng.standard_normal((size, 1))
        kept = np.sort(rng.choice(len(beta), round(share * len(beta)), replace=False))
        return pd.DataFrame(x[:, kept], columns=names[kept]).assign(
            y=x @ slopes + rng.standard_normal(size)
        )

    sources = {f"source {k + 1}": domain(200, beta + shift, share) for k in range(4)}
    return domain(rows, beta, 1.0), sources, pd.Series(beta, names)


def dense(seed: int) -> Data:
    """100 small slopes and 80 target rows; each source lacks 30% of the columns."""
    rng = np.random.default_rng(seed)
    return linear(rng, rng.normal(0, 0.2, 100), rng.normal(0, 0.04, 100), 80, 0.7)


def one_far_source(seed: int) -> Data:
    """Three sources agree with 40 target rows, and every slope of a fourth is off by about 0.5."""
    rng, beta = np.random.default_rng(seed), np.array([0, 1.0, -1.0, 0.5, -0.5, 0.5])
    target, sources, truth = linear(rng, beta, 0.0, 40, 1.0)
    sources["source 4"] = linear(rng, beta, rng.normal(0, 0.5, 6), 40, 1.0)[1]["source 4"]
    return target, sources, truth


def unrelated(seed: int) -> Data:
    """The sources' slopes are as large as those of the 40 target rows, but drawn afresh."""
    rng, beta = np.random.default_rng(seed), np.array([0, 1.0, -1.0, 0.5, -0.5, 0.5])
    return linear(rng, beta, rng.normal(0, 0.7, 6) - beta, 40, 1.0)


def one_slope_off(errors: float, seed: int) -> Data:
    """The sources agree with 40 target rows, but for a slope that is 0 in the target.

    Theirs is off by this many of the target's own standard errors.
    """
    beta = np.array([0, 1.0, -1.0, 0.5, -0.5, 0.5])
    return linear(np.random.default_rng(seed), beta, errors * 0.19 * (beta == 0), 40, 1.0)


def ten_zeros_off(seed: int) -> Data:
    """p = 300, with near sources that add an effect of 0.3 to the first ten slopes that are 0."""
    rng, beta = np.random.default_rng(seed), np.r_[np.full(10, 0.5), np.zeros(290)]
    return linear(rng, beta, 0.3 * (np.arange(300) // 10 == 1), 150, 0.7)


def reps_for(name: str, reps: int) -> int:
    """The wide cases cost ten times as much, and get a tenth of the replications."""
    return max(2, reps // 10) if "p = 300" in name or "dense" in name else reps


CASES: dict[str, Case] = {
    "p = 5, K0 = 4": partial(paper, "low", 4),
    "p = 5, spoiled": partial(spoiled, "low"),
    "p = 300, K0 = 0": partial(paper, "high", 0),
    "p = 300, K0 = 10": partial(paper, "high", 10),
    "p = 300, spoiled": partial(spoiled, "high"),
    "p = 300, ten zeros off": ten_zeros_off,
    "p = 100, dense": dense,
    "one far source": one_far_source,
    **{f"one slope off by {n} s.e.": partial(one_slope_off, n) for n in (0, 2, 4, 8)},
}
