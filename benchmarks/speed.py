"""Time and peak memory of a fit with its summary, beside LassoCV and R's cv.glmnet.

    python benchmarks/speed.py [CASE ...]

Each case runs in a process of its own, on one thread. The baseline is a 10-fold LassoCV on
the stacked rows of the paper's p = 300 setting, with gaps filled by zero.
"""

from __future__ import annotations

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from scipy.signal import lfilter
from tabulate import tabulate
from threadpoolctl import threadpool_limits

from hiwreg import compare, datasets, hiw


def usual() -> Any:
    return datasets.simulate("high", K0=4, h=1.5)[:2]


def large(width: int, rows: int, observed: int) -> Any:
    """150 target rows, and ten sources of this many rows and columns; ten slopes are 0.5."""
    rng = np.random.default_rng(0)

    def domain(size: int, kept: np.ndarray) -> pd.DataFrame:
        x = lfilter([np.sqrt(0.75)], [1, -0.5], rng.standard_normal((size, width)))
        y = x[:, :10].sum(axis=1) / 2 + rng.standard_normal(size)
        return pd.DataFrame(np.c_[y, x[:, kept]], columns=["y", *(f"x{j}" for j in kept)])

    others = (rng.choice(np.arange(6, width), observed - 6, replace=False) for _ in range(10))
    return domain(150, np.arange(width)), [domain(rows, np.r_[:6, kept]) for kept in others]


def stacked() -> pd.DataFrame:
    target, sources = usual()
    return pd.concat([target, *sources.values()]).fillna(0.0).sample(frac=1, random_state=0)


def least(work: Callable[[], object], runs: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def fitting(
    make: Callable[[], Any], runs: int = 1, formula: str = "y ~ .", **options: Any
) -> float:
    str(hiw("y ~ .", *datasets.simulate()[:2]))  # pays for the imports
    data = make()
    return least(lambda: str(hiw(formula, *data, progress=False, **options).summary()), runs)


def lasso_cv() -> float:
    from sklearn.linear_model import LassoCV

    rows = stacked().to_numpy()
    return least(lambda: LassoCV(cv=10).fit(rows[:, 1:], rows[:, 0]))


def cv_glmnet() -> float:
    script = """d <- as.matrix(read.csv(commandArgs(TRUE)[1]))
    cat(min(replicate(3, system.time(glmnet::cv.glmnet(d[, -1], d[, 1]))[[3]])))"""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        stacked().to_csv(path := Path(folder, "rows.csv"), index=False)
        run = subprocess.run(["Rscript", "-e", script, path], capture_output=True, text=True)
    return np.nan if run.returncode else float(run.stdout)


def importing(module: str) -> float:
    return least(lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True), 7)


def comparing(n_jobs: int) -> float:
    options: dict[str, Any] = {"n_jobs": n_jobs, "progress": False}
    compare("y ~ .", *datasets.simulate()[:2], splits=2, **options)  # starts the workers
    return least(lambda: compare("y ~ .", *usual(), splits=6, **options), 1)


CASES: dict[str, tuple[str, Callable[[], float]]] = {
    "baseline": ("scikit-learn's LassoCV, stacked rows", lasso_cv),
    "glmnet": ("R's cv.glmnet, stacked rows", cv_glmnet),
    "wages": ("Wages", partial(fitting, datasets.load_wages, 3, "log(wage) ~ .")),
    "fit": ("p = 300, 10 sources", partial(fitting, usual, 3)),
    "ahiw": ("The same, AHIW", partial(fitting, usual, 3, method="ahiw")),
    "paper": ("The same, the paper's preset", partial(fitting, usual, preset="paper")),
    "rows": ("300,000 source rows", partial(fitting, partial(large, 300, 30_000, 60))),
    "columns": ("p = 3,000", partial(fitting, partial(large, 3_000, 300, 60))),
    "genome": (
        "p = 20,000, 18,000 in each source",
        partial(fitting, partial(large, 20_000, 200, 18_000)),
    ),
    "pandas": ("Python and `import pandas`", partial(importing, "pandas")),
    "import": ("Python and `import hiwreg`", partial(importing, "hiwreg")),
    "compare1": ("`compare`, p = 300, 6 splits", partial(comparing, 1)),
    "compare2": ("The same, `n_jobs=2`", partial(comparing, 2)),
}


def measure(case: str, results: Any) -> None:
    with threadpool_limits(1):
        seconds = CASES[case][1]()
    get_reusable_executor().shutdown()  # idle workers would keep this process alive
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    results.put((seconds, peak / (2**30 if sys.platform == "darwin" else 2**20)))


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("cases", nargs="*", help=" ".join(CASES))
    cases = list(dict.fromkeys(["baseline", *(parser.parse_args().cases or CASES)]))
    if unknown := set(cases) - set(CASES):
        parser.error(f"no such case: {unknown}")
    context, figures = get_context("spawn"), {}
    for case in cases:
        process = context.Process(target=measure, args=(case, results := context.SimpleQueue()))
        process.start()
        while results.empty() and process.is_alive():
            process.join(1)
        figures[case] = (np.nan, np.nan) if results.empty() else results.get()
        process.join()
    elsewhere = ("glmnet", "pandas", "import", "compare2")
    rows = [
        (
            CASES[case][0],
            seconds,
            seconds / figures["baseline"][0],
            None if case in elsewhere else peak,
        )
        for case, (seconds, peak) in figures.items()
    ]
    print(
        tabulate(
            rows,
            ["Work", "Seconds", "Baselines", "Peak GiB"],
            "github",
            (".2f", ".2f", ".1f", ".2f"),
        )
    )


if __name__ == "__main__":
    main()
