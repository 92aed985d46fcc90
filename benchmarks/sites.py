"""Each of many sites in turn as a new one with few rows, beside a mixed model.

    python benchmarks/sites.py FOLDER --columns y age_decade weight amiodarone

The folder has one CSV for each site, and the first column named is a numeric response. A site may
lack any of the others.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import minimize

from hiwreg import Control, HIWWarning, hiw

SIZES = (0, 5, 10, 20, 40)
Frames = dict[str, pd.DataFrame]


def restricted_maximum(grams: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The common coefficients, and each one's variance between sites over the noise variance.

    `grams` are each site's cross-products, with the response last. statsmodels' MixedLM fits the
    same model, but often fails to converge with this many random slopes.
    """

    def profile(logs: np.ndarray) -> tuple[float, np.ndarray]:
        inner = grams[:, :-1, :-1] + np.diag(np.exp(-logs))
        total = (grams - grams[:, :, :-1] @ np.linalg.solve(inner, grams[:, :-1])).sum(axis=0)
        common = np.linalg.solve(total[:-1, :-1], total[:-1, -1])
        deviance = (rows - len(logs)) * np.log(total[-1, -1] - common @ total[:-1, -1])
        deviance += np.linalg.slogdet(inner)[1].sum() + len(grams) * logs.sum()
        return deviance + np.linalg.slogdet(total[:-1, :-1])[1], common

    start = np.full(grams.shape[1] - 1, -4.0)
    best = minimize(lambda logs: profile(logs)[0], start, bounds=[(-14, 5)] * len(start))
    return profile(best.x)[1], np.exp(best.x)


def mixed_model(sources: Frames) -> Callable[[pd.DataFrame, pd.DataFrame], np.ndarray]:
    """Independent random intercepts and slopes. Gives a new site's predictions, from its rows.

    A gap takes its column's overall mean.
    """
    rows = pd.concat(sources)
    response = rows.columns[0]
    columns = pd.get_dummies(rows.iloc[:, 1:], drop_first=True).columns

    def coded(frame: pd.DataFrame) -> pd.DataFrame:
        x = pd.get_dummies(frame.iloc[:, 1:], dtype=float).reindex(columns=columns, fill_value=0.0)
        for name in rows.select_dtypes(exclude="number"):
            x.loc[frame[name].isna().to_numpy(), x.columns.str.startswith(f"{name}_")] = np.nan
        return x

    means, spreads = coded(rows).mean(), coded(rows).std()

    def design(frame: pd.DataFrame) -> np.ndarray:
        return np.c_[np.ones(len(frame)), ((coded(frame) - means) / spreads).fillna(0.0)]

    blocks = [np.c_[design(frame), frame[response]] for frame in sources.values()]
    common, ratios = restricted_maximum(np.array([b.T @ b for b in blocks]), len(rows))

    def predict(target: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
        z = design(target)
        residuals = target[response].to_numpy() - z @ common
        own = np.linalg.solve(z.T @ z + np.diag(1 / ratios), residuals @ z)
        return design(new) @ (common + own)

    return predict


def run(frames: Frames, name: str, samples: int) -> list[dict[str, Any]]:
    """The last rows of each shuffle are predicted. With no target rows, all must be covered."""
    warnings.simplefilter("ignore", HIWWarning)
    sources = {key: frame for key, frame in frames.items() if key != name}
    rival, (response, *terms) = mixed_model(sources), frames[name].columns
    formula, found = f"{response} ~ {' + '.join(terms)}", []
    for seed in range(samples):
        rows = frames[name].sample(frac=1, random_state=seed)
        for size in SIZES:
            target, new = rows[:size], rows[max(SIZES) :]
            y = new[response]
            row = {"rows": size, "site": name}
            row["Mixed model"] = np.mean((y - rival(target, new)) ** 2)
            for intercept in ("own", "borrowed")[not size :]:
                control = Control(intercept=intercept)
                fit = hiw(formula, target, sources, control=control).borrowed
                row[f"Intercept {intercept}"] = np.mean((y - fit.predict(new)) ** 2)
            checked = new if size else rows
            low, high = fit.get_prediction(checked).conf_int(obs=True).T
            row |= {"patients": len(checked), "width": np.mean(high - low)}
            found.append(row | {"covered": checked[response].between(low, high).sum()})
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--columns", nargs="+", required=True)
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    frames = {
        file.stem: pd.read_csv(file).reindex(columns=args.columns).dropna(subset=args.columns[0])
        for file in sorted(args.folder.glob("*.csv"))
    }
    jobs = (delayed(run)(frames, name, args.samples) for name in frames)
    runs = pd.DataFrame([row for rows in Parallel(args.jobs)(jobs) for row in rows])
    by_size = runs.groupby("rows")
    table = by_size[["Mixed model", "Intercept own", "Intercept borrowed"]].mean()
    table["Covered"] = by_size["covered"].sum() / by_size["patients"].sum()
    table["Width"] = by_size["width"].mean()
    print(
        table.rename_axis("Target rows").to_markdown(
            floatfmt=("g", ".3f", ".3f", ".3f", ".3f", ".2f")
        )
    )


if __name__ == "__main__":
    main()
