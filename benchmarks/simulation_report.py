"""The simulation study's tables and figures."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from ratios import ratios
from simulation_claims import claims

TRUE_SLOPE = 0.5
STYLES = {
    ("paper", "target"): ("target OLS or lasso", "#000000", ":", "s"),
    ("paper", "pooled"): ("pooled, paper", "#CC79A7", "--", "v"),
    ("paper", "hiw"): ("HIW, paper", "#E69F00", "--", "o"),
    ("paper", "ahiw"): ("AHIW, paper", "#D55E00", "--", "^"),
    ("default", "target"): ("target, default penalty", "#777777", "-", "s"),
    ("default", "pooled"): ("pooled, default", "#009E73", "-", "v"),
    ("default", "hiw"): ("HIW, default", "#56B4E9", "-", "o"),
    ("default", "ahiw"): ("AHIW, default", "#0072B2", "-", "^"),
}


def report(runs: pd.DataFrame, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    relative = runs["errors"].map(lambda errors: np.abs(errors) / TRUE_SLOPE)
    runs = runs.assign(rae_first=relative.str[0], rae_last=relative.str[-1])
    cells = runs.groupby(["setting", "h", "K0", "preset", "method"])
    table = cells.agg(replications=("seed", "size"), nonzero=("nonzero", "mean"))
    for measure in ("l2", "rae_first", "rae_last"):
        table[measure], table[f"{measure}_se"] = cells[measure].mean(), cells[measure].sem()
    table.round(4).to_csv(out / "simulation.csv")
    if "paper" in set(runs["preset"]):  # which has the baselines
        print(overview(runs).to_markdown(), claims(runs).to_markdown(), sep="\n\n")
    for setting, part in table.reset_index().groupby("setting"):
        figure(part, 5 if setting == "low" else 10).savefig(
            out / f"simulation_{setting}.png", dpi=100
        )


def overview(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's error over that of OLS or the lasso, in the cells of the smaller h."""
    runs = runs.assign(call=runs["method"] + ", " + runs["preset"])
    nearest = runs[runs["h"] == runs.groupby("setting")["h"].transform("min")]
    table = {
        f"p = {5 if setting == 'low' else 300}, K0 = {near}": ratios(
            cell.pivot_table("l2", "seed", "call", sort=False), "target, paper"
        )
        for (setting, near), cell in nearest.groupby(["setting", "K0"], sort=False)
    }
    return pd.DataFrame(table).T.rename_axis("Cell")


def figure(table: pd.DataFrame, last: int) -> Figure:
    titles = {"l2": "Global ℓ₂ error", "rae_first": "Relative error of $β_1$"}
    titles["rae_last"] = f"Relative error of $β_{{{last}}}$"
    picture = Figure(figsize=(11, 7), layout="constrained")
    grid = picture.subplots(2, 3, sharex=True, sharey="col")
    for axes, (h, part) in zip(grid, table.groupby("h"), strict=True):
        for ax, (measure, title) in zip(axes, titles.items(), strict=True):
            for key, line in part.groupby(["preset", "method"]):
                label, colour, dash, marker = STYLES[key]
                style = {"color": colour, "linestyle": dash, "marker": marker, "markersize": 4}
                ax.errorbar(line["K0"], line[measure], line[f"{measure}_se"], label=label, **style)
            ax.set(title=f"{title}, h = {h:g}", xlabel="Near sources, K₀", yscale="log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "2357"))
    picture.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    picture.suptitle(f"Means of {table['replications'].min()} replications, ± 1 standard error")
    return picture
