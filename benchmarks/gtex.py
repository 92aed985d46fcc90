"""The paper's GTEx protocol, on a folder of the Portal's files or of one CSV for each tissue.

    python benchmarks/gtex.py FOLDER --response HES5 --genes genes.csv --reps 50

Each target tissue is split 80/20, with 0% and then 30% of every source's genes removed.
As in the paper, neither target serves as a source, and both keep only the genes that they share.
`genes.csv` has an Ensembl id and a symbol on each line; the Portal's files need it.
"""

from __future__ import annotations

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from ratios import ratios

from hiwreg import HIWError, datasets, hiw

Frames = dict[str, pd.DataFrame]
PRESETS = ("default", "paper")


def read(folder: Path, genes: Path | None, tissues: str) -> Frames:
    chosen = sorted(file for file in folder.iterdir() if tissues in file.name)
    if files := [file for file in chosen if ".bed" in file.name]:
        symbols = None if genes is None else pd.read_csv(genes, header=None, index_col=0)[1]
        names = dict.fromkeys(file.name.split(".")[0] for file in files)
        return datasets.read_gtex(folder, symbols, tissues=names)
    return {file.stem: pd.read_csv(file) for file in chosen if file.suffix == ".csv"}


def replicate(
    target: pd.DataFrame,
    sources: Frames,
    response: str,
    removed: float,
    presets: list[str],
    seed: int,
) -> list[dict[str, Any]]:
    warnings.filterwarnings("ignore", "The fit is far worse")  # which is what is measured
    rng = np.random.default_rng(seed)
    order, cut = rng.permutation(len(target)), int(0.8 * len(target))
    train, test, thinned = target.iloc[order[:cut]], target.iloc[order[cut:]], {}
    for name, source in sources.items():
        genes = source.columns.intersection(target.columns).drop(response)
        gone = rng.choice(genes, round(removed * len(genes)), replace=False)
        thinned[name] = source[[response, *genes.drop(gone)]]
    runs = []
    comparators = [("paper", "target"), ("default", "target"), ("default", "pooled")]
    for preset, method in [*comparators, *product(presets, ("hiw", "ahiw"))]:
        options: dict[str, Any] = {"method": method, "preset": preset, "random_state": seed}
        fit = hiw(f"`{response}` ~ .", train, thinned, progress=False, **options)
        bands, y = fit.get_prediction(test).summary_frame(), test[response]
        covered = y.between(bands["obs_ci_lower"], bands["obs_ci_upper"]).mean()
        runs.append(
            {
                "removed": removed,
                "seed": seed,
                "method": f"{method}, {preset}",
                "mse": np.mean((y - bands["mean"]) ** 2),
                "covered": covered if bands["mean_se"].notna().all() else np.nan,
                "selected": fit.selection["proportion"].mean(),
            }
        )
    return runs


def errors(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean squared error over that of the target's lasso, on the same splits."""
    table = {}
    for (target, removed), case in runs.groupby(["target", "removed"], sort=False):
        mse = case.pivot_table("mse", "seed", "method", sort=False)
        base = pd.Series({"target, paper": f"MSE {mse['target, paper'].mean():.3f}"})
        table[f"{target}, {removed:.0%}"] = pd.concat([base, ratios(mse, "target, paper")])
    covered = runs.groupby("method")["covered"].mean().dropna().map("{:.2f}".format)
    return (
        pd.DataFrame(table)
        .assign(**{"95% coverage": covered})
        .fillna("")
        .rename_axis("Method, preset")
    )


def selectivity(runs: pd.DataFrame) -> pd.DataFrame:
    """The share of source rows that AHIW selects, and its change when genes are removed."""
    adaptive = runs[runs["method"].str.startswith("ahiw")]
    shares = adaptive.pivot_table("selected", ["target", "method", "seed"], "removed", sort=False)
    cases = shares.assign(change=shares[0.3] - shares[0.0]).groupby(level=[0, 1], sort=False)
    table = cases.mean().assign(error=cases["change"].sem()).reset_index()
    names = ["Target", "Method, preset", "Selected, 0%", "Selected, 30%", "Change", "s.e."]
    return table.set_axis(names, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--response", default="HES5")
    parser.add_argument("--genes", type=Path)
    parser.add_argument("--tissues", default="", help="read only the files whose name holds this")
    parser.add_argument("--targets", nargs="+", default=["hippocampus", "caudate"])
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=PRESETS)
    parser.add_argument("--reps", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()

    try:
        frames, targets = read(args.folder, args.genes, args.tissues), {}
    except (HIWError, OSError) as error:
        parser.error(str(error))
    for text in args.targets:
        if len(found := [name for name in frames if text.lower() in name.lower()]) != 1:
            parser.error(f"{text!r} must match one tissue of {list(frames)}")
        targets[found[0]] = frames.pop(found[0]).dropna(axis=1)
        if args.response not in targets[found[0]]:
            parser.error(f"{found[0]} has no complete column {args.response!r}; see --response")
    shared = [g for g in next(iter(targets.values())) if all(g in t for t in targets.values())]
    sources = {name: frame for name, frame in frames.items() if args.response in frame}
    print(
        f"{args.response} on {len(shared) - 1} genes, {len(sources)} sources, {args.reps} splits\n"
    )

    scores = []
    for (name, target), removed in product(targets.items(), (0.0, 0.3)):
        given = target[shared], sources, args.response, removed, args.presets
        splits = Parallel(args.jobs)(delayed(replicate)(*given, seed) for seed in range(args.reps))
        scores += [{"target": name, **run} for split in splits for run in split]
    runs = pd.DataFrame(scores)
    print(errors(runs).to_markdown(disable_numparse=True), end="\n\n")
    print(selectivity(runs).to_markdown(index=False, floatfmt=".2f"))


if __name__ == "__main__":
    main()
