"""How often each kind of 95% interval holds, and how wide it is.

python benchmarks/intervals.py --reps 400
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from cases import CASES, reps_for
from joblib import Parallel, delayed

from hiwreg import HIWWarning, hiw

SHOWN = [
    "one slope off by 0 s.e.",
    "one slope off by 2 s.e.",
    "one slope off by 4 s.e.",
    "p = 5, K0 = 4",
    "p = 5, spoiled",
    "p = 100, dense",
    "p = 300, K0 = 10",
    "p = 300, ten zeros off",
]


def scores(case: str, inference: str, seed: int) -> pd.Series:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    fit = hiw("y ~ .", target, sources, inference=inference, progress=False)
    support, limits = beta.index[beta != 0], fit.conf_int().loc[beta.index]
    covered, width = beta.between(limits[0], limits[1]), np.nan
    if len(own := beta.index if len(beta) < len(target) else support) < len(target) - 1:
        ols = sm.OLS(target["y"], sm.add_constant(target[own])).fit().conf_int()
        width = (limits[1] - limits[0])[own].mean() / (ols[1] - ols[0])[own].mean()
    zeros = beta.index[beta == 0][:10]  # those that a case's sources get wrong, if any
    joint = fit.f_test([f"{name} = {beta[name]:.12f}" for name in zeros.union(beta.index[:3])])

    # A dense case draws its slopes with its seed, so new rows get their response here.
    new = CASES[case](seed + 1_000_000)[0][beta.index]
    mean, bands = new @ beta, fit.get_prediction(new).summary_frame()
    y = mean + np.random.default_rng([seed, 1]).standard_normal(len(new))
    return pd.Series(
        {
            "Non-zero slopes covered": covered[support].mean(),
            "Width": width,
            "Zeros rejected": 1 - covered[zeros].mean(),
            "Joint test rejects": float(joint.pvalue < 0.05),
            "Means covered": mean.between(bands["mean_ci_lower"], bands["mean_ci_upper"]).mean(),
            "New rows covered": y.between(bands["obs_ci_lower"], bands["obs_ci_upper"]).mean(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--reps", type=int, default=400)
    parser.add_argument("--only", default="", help="run only the cases whose name holds this")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    for inference in ("safe", "borrowed"):
        table = {}
        for case in (case for case in SHOWN if args.only in case):
            seeds = range(reps_for(case, args.reps))
            runs = Parallel(args.jobs)(delayed(scores)(case, inference, seed) for seed in seeds)
            table[case] = pd.DataFrame(runs).mean()
        text = pd.DataFrame(table).T.rename_axis(inference).to_markdown(floatfmt=".2f")
        print(text.replace("nan", "   "), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
