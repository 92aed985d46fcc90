"""What borrowing is worth on the built-in real data, and in everyday simulated designs.

A figure is a mean error over that of `method="target"`, which has the same penalty and no source.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from cases import CASES, Case, unrelated
from joblib import Parallel, delayed
from ratios import ratios

from hiwreg import HIWWarning, datasets, hiw

METHODS = ("target", "hiw", "pooled")
TERMS = "age + postmenopausal + log(size) + grade3 + log(nodes) + log1p(pgr) + log1p(er) + hormones"


def wages(rows: int, seed: int) -> dict[str, float]:
    """The mean squared error on the workers who were not drawn."""
    workers, waves = datasets.load_wages()
    drawn = workers.sample(rows, random_state=seed)
    levels = {name: set(drawn[name]) for name in workers.select_dtypes(exclude="number")}
    others = workers.drop(drawn.index)
    others = others[others[list(levels)].isin(levels).all(axis=1)]
    fits = {m: hiw("log(wage) ~ .", drawn, waves, method=m, progress=False) for m in METHODS}
    y = np.log(others["wage"])
    return {m: float(((y - fit.predict(others)) ** 2).mean()) for m, fit in fits.items()}


def relapse(rows: int, seed: int) -> dict[str, float]:
    """The mean deviance on the patients who were not drawn."""
    patients, cohorts = datasets.load_breast_cancer()
    drawn = patients.sample(rows, random_state=seed)
    others, found = patients.drop(drawn.index), {}
    signs = np.where(others["relapse"] == "yes", 1, -1)
    for method in METHODS:
        fit = hiw(
            f"relapse ~ {TERMS}", drawn, cohorts, family="binomial", method=method, progress=False
        )
        found[method] = float(2 * np.logaddexp(0, -signs * fit.predict(others, "linear")).mean())
    return found


def time_to_relapse(rows: int, seed: int) -> dict[str, float]:
    """1 − Harrell's C on the patients who were not drawn."""
    patients, cohorts = datasets.load_breast_cancer(survival=True)
    drawn = patients.sample(rows, random_state=seed)
    others = patients.drop(drawn.index)
    discordance = {}
    for method in METHODS:
        fit = hiw(f"Surv(years, relapse) ~ {TERMS}", drawn, cohorts, method=method, progress=False)
        discordance[method] = 1 - fit.evaluate(others).loc["concordance", "estimate"]
    return discordance


def simulated(case: Case, seed: int) -> dict[str, float]:
    """The ℓ₂ error of the slopes."""
    target, sources, beta = case(seed)
    fits = {m: hiw("y ~ .", target, sources, method=m, progress=False) for m in METHODS}
    return {m: float(np.linalg.norm(fit.params[beta.index] - beta)) for m, fit in fits.items()}


STUDIES: dict[str, Callable[[int], dict[str, float]]] = {
    "Wages, 40 workers": partial(wages, 40),
    "Wages, 100 workers": partial(wages, 100),
    "Wages, 400 workers": partial(wages, 400),
    "Breast cancer, 60 patients": partial(relapse, 60),
    "Breast cancer, 200 patients": partial(relapse, 200),
    "Time to relapse, 60 patients": partial(time_to_relapse, 60),
    "Time to relapse, 200 patients": partial(time_to_relapse, 200),
    "The sources agree": partial(simulated, CASES["one slope off by 0 s.e."]),
    "All have one slope off by 4 s.e.": partial(simulated, CASES["one slope off by 4 s.e."]),
    "All have one slope off by 8 s.e.": partial(simulated, CASES["one slope off by 8 s.e."]),
    "One source of four is far off": partial(simulated, CASES["one far source"]),
    "The sources are unrelated": partial(simulated, unrelated),
    "100 small slopes, 80 rows": partial(simulated, CASES["p = 100, dense"]),
}


def errors(study: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", HIWWarning)
    return STUDIES[study](seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    args, table = parser.parse_args(), {}
    for study in STUDIES:
        runs = Parallel(args.jobs)(delayed(errors)(study, seed) for seed in range(args.reps))
        table[study] = ratios(pd.DataFrame(runs), "target")
    print(pd.DataFrame(table).T.rename_axis("Target").to_markdown())


if __name__ == "__main__":
    main()
