"""The paper's GTEx protocol, on a folder of the Portal's files or of one CSV for each tissue.

    python benchmarks/gtex.py FOLDER --response HES5 --genes genes.csv --reps 50

Each target tissue is split 80/20, with 0% and then 30% of every source's genes removed.
As in the paper, neither target serves as a source, and both keep only the genes that they share.
`genes.csv` has an Ensembl id and a symbol on each line; the Portal's files need it.
"""

from __future__ import annotations

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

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
    rng = np.random.default_rng(seed)
    order, cut = rng.permutation(len(target)), int(0.8 * len(target))
    train, test, thinned = target.iloc[order[:cut]], target.iloc[order[cut:]], {}
    for name, source in sources.items():
        genes = source.columns.intersection(target.columns).drop(response)
        gone = rng.choice(genes, round(removed * len(genes)), replace=False)
        thinned[name] = source[[response, *genes.drop(gone)]]
    runs = []
    for preset, method in [("paper", "target"), *product(presets, ("hiw", "ahiw"))]:
        options: dict[str, Any] = {"method": method, "preset": preset, "random_state": seed}
        fit = hiw(f"`{response}` ~ .", train, thinned, progress=False, **options)
        bands, y = fit.get_prediction(test).summary_frame(), test[response]
        covered = y.between(bands["obs_ci_lower"], bands["obs_ci_upper"]).mean()
        runs.append(
            {
                "method": "target lasso" if method == "target" else f"{method}, {preset}",
                "mse": np.mean((y - bands["mean"]) ** 2),
                "covered": covered if bands["mean_se"].notna().all() else np.nan,
                **fit.selection["proportion"],
            }
        )
    return runs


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

    errors, proportions = [], {}
    for (name, target), removed in product(targets.items(), (0.0, 0.3)):
        given = target[shared], sources, args.response, removed, args.presets
        splits = Parallel(args.jobs)(delayed(replicate)(*given, seed) for seed in range(args.reps))
        runs = pd.DataFrame([run for split in splits for run in split]).groupby(
            "method", sort=False
        )
        base, case = runs.get_group("target lasso")["mse"].to_numpy(), f"{name}, {removed:.0%}"
        for method, run in runs:
            ratio = run["mse"].mean() / base.mean()
            spread = (run["mse"] - ratio * base).sem() / base.mean()
            errors.append((case, method, run["mse"].mean(), ratio, spread, run["covered"].mean()))
            if method != "target lasso":
                proportions[f"{case}, {method}"] = run[list(sources)].mean()
    columns = ["Target, removed", "Method", "MSE", "Ratio", "s.e.", "95% prediction coverage"]
    print(
        pd.DataFrame(errors, columns=columns).to_markdown(index=False, floatfmt=".3f"), end="\n\n"
    )
    print(
        pd.DataFrame(proportions).T.rename_axis("Selection proportion").to_markdown(floatfmt=".2f")
    )


if __name__ == "__main__":
    main()
