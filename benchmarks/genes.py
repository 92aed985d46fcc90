"""Predicts many genes, each from the others, on a folder as `gtex.py` reads it.

    python benchmarks/genes.py FOLDER --tasks 60

A task is one gene in one tissue, with a few of that tissue's donors as the target. The other
tissues are the sources, and each lacks its own random 30% of the genes.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from gtex import Frames, read
from joblib import Parallel, delayed
from sklearn.linear_model import RidgeCV

from hiwreg import hiw

SAMPLES = 2
METHODS = {"hiw": "Default", "pooled": "Pooled", "target": "Target alone"}


def task_ratios(frames: Frames, donors: int, seed: int) -> dict[str, float]:
    """Each method's squared error on the other donors, over that of a tuned ridge."""
    warnings.filterwarnings("ignore", "The fit is far worse")  # which is what is measured
    rng = np.random.default_rng([seed, donors])
    tissue = rng.choice([name for name, frame in frames.items() if len(frame) >= 1.3 * donors])
    own = frames[tissue]
    gene = rng.choice(own.columns)
    others = own.columns.drop(gene)
    errors = dict.fromkeys(["ridge", *METHODS], 0.0)
    for _ in range(SAMPLES):
        target = own.sample(donors, random_state=rng)
        rest = own.drop(target.index)
        sources = [
            frame.drop(columns=others[rng.random(len(others)) < 0.3])
            for name, frame in frames.items()
            if name != tissue
        ]
        ridge = RidgeCV(np.geomspace(0.1, 1e5, 31)).fit(target[others], target[gene])
        predictions = {"ridge": ridge.predict(rest[others])}
        for method in METHODS:
            fit = hiw(f"`{gene}` ~ .", target, sources, method=method, progress=False)
            predictions[method] = fit.predict(rest).to_numpy()
        for name, predicted in predictions.items():
            errors[name] += float(np.mean((rest[gene] - predicted) ** 2))
    return {label: errors[method] / errors["ridge"] for method, label in METHODS.items()}


def described(ratios: pd.Series) -> str:
    return f"{np.exp(np.log(ratios).mean()):.2f}; {(ratios > 1.05).mean():.0%}; {ratios.max():.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--genes", type=Path)
    parser.add_argument("--tissues", default="", help="read only the files whose name holds this")
    parser.add_argument("--donors", type=int, nargs="+", default=[30, 60, 120])
    parser.add_argument("--tasks", type=int, default=60, help="for each number of donors")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()

    frames = {k: f.dropna(axis=1) for k, f in read(args.folder, args.genes, args.tissues).items()}
    shared = [g for g in next(iter(frames.values())) if all(g in f for f in frames.values())]
    frames = {name: frame[shared] for name, frame in frames.items()}
    table = {}
    for donors in args.donors:
        jobs = (delayed(task_ratios)(frames, donors, seed) for seed in range(args.tasks))
        table[donors] = pd.DataFrame(Parallel(args.jobs)(jobs)).apply(described)
    print("Geometric mean; share of tasks above 1.05; worst\n")
    print(pd.DataFrame(table).T.rename_axis("Donors").to_markdown())


if __name__ == "__main__":
    main()
