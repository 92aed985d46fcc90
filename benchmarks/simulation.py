"""The paper's simulation study: both settings, every K0 and h, and every method.

    python benchmarks/simulation.py --low 500 --high 500 --jobs 2

Each finished fit is appended to benchmarks/runs/, so a stopped run goes on where it was.
Delete that folder after a change to the estimator. The full table and the figures go to
docs/results/. The overview and the paper's claims are printed.
"""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from simulation_report import report
from tqdm.auto import tqdm

from hiwreg import Control, HIWResults, datasets, hiw

HERE = Path(__file__).parent
H = {"low": (0.6, 1.0), "high": (0.5, 1.5)}
NEAR = range(0, 11, 2)
PRESETS = ("paper", "default")

Job = tuple[str, int, float, int, str]


def fits(data: Any, preset: str, seed: int) -> Iterator[tuple[str, HIWResults]]:
    def fit(method: str, control: Control | None = None) -> HIWResults:
        options: dict[str, Any] = {"preset": preset, "control": control, "random_state": seed}
        return hiw("y ~ .", data.target, data.sources, method=method, progress=False, **options)

    yield "target", fit("target")
    yield "pooled", fit("pooled")
    yield "ahiw", (adaptive := fit("ahiw"))
    if preset == "default":
        yield "hiw", fit("hiw")
        return
    # AHIW's pilot is the HIW fit, so its grid need not be searched again.
    pilot = adaptive.tuning.query("stage == 'pilot' and chosen").iloc[0]
    yield "hiw", fit("hiw", Control(R=pilot.R, M=pilot.M, rho=(pilot.rho1, pilot.rho2)))


def replicate(job: Job) -> dict[str, Any]:
    warnings.filterwarnings("ignore", "The fit is far worse")  # which is what is measured
    setting, near, h, seed, preset = job
    # Cells that shared their targets would all repeat the same luck.
    cell = [list(H).index(setting), near, H[setting].index(h)]
    rng = np.random.default_rng([*cell, seed])
    data = datasets.simulate(setting, K0=near, h=h, random_state=rng)
    support, methods = data.beta != 0, {}
    for method, fit in fits(data, preset, seed):
        error = fit.params.drop("Intercept") - data.beta
        methods[method] = {
            "l2": float(np.linalg.norm(error)),
            "nonzero": int(fit.glance()["n_nonzero"].iloc[0]),
            "errors": error[support].tolist(),
        }
    return {"job": job, "methods": methods}


def finished(log: Path) -> dict[Job, dict[str, Any]]:
    done = {}
    for line in log.read_text().splitlines() if log.exists() else []:
        try:
            run = json.loads(line)
        except ValueError:  # the line that an interruption cut
            continue
        done[tuple(run["job"])] = run["methods"]
    return done


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--low", type=int, default=500, help="replications at p = 5")
    parser.add_argument("--high", type=int, default=500, help="replications at p = 300")
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=PRESETS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--runs", type=Path, default=HERE / "runs")
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "results")
    args = parser.parse_args()

    # With no near source h plays no part, so that cell is run once.
    jobs: list[Job] = [
        (setting, near, h, seed, preset)
        for setting, hs in H.items()
        for seed, near, h, preset in product(range(getattr(args, setting)), NEAR, hs, args.presets)
        if near or h == hs[0]
    ]
    args.runs.mkdir(parents=True, exist_ok=True)
    log = args.runs / "simulation.jsonl"
    done = finished(log)
    left = [job for job in jobs if job not in done]
    runs = Parallel(args.jobs, return_as="generator_unordered")(map(delayed(replicate), left))
    with log.open("a") as file:
        for run in tqdm(runs, total=len(left), disable=None):
            file.write("\n" + json.dumps(run))
            file.flush()
            done[run["job"]] = run["methods"]

    rows = [
        {
            "setting": setting,
            "K0": near,
            "h": each,
            "seed": seed,
            "preset": preset,
            "method": method,
            **scores,
        }
        for setting, near, h, seed, preset in jobs
        for method, scores in done[setting, near, h, seed, preset].items()
        for each in ([h] if near else H[setting])
    ]
    if rows:
        report(pd.DataFrame(rows), args.out)


if __name__ == "__main__":
    main()
