"""How often the default's 95% intervals hold, and how wide they are.

python benchmarks/intervals.py --reps 200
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


def scores(case: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    fit, support = hiw("y ~ .", target, sources, progress=False), beta.index[beta != 0]
    limits = fit.conf_int().loc[beta.index]
    covered, width = beta.between(limits[0], limits[1]), np.nan
    if len(support) < len(target) - 1:
        oracle = sm.OLS(target["y"], sm.add_constant(target[support])).fit().conf_int()
        width = (limits[1] - limits[0])[support].mean() / (oracle[1] - oracle[0])[support].mean()

    # A dense case draws its slopes with its seed, so new rows get their response here.
    new = CASES[case](seed + 1_000_000)[0][beta.index]
    mean, bands = new @ beta, fit.get_prediction(new).summary_frame()
    y = mean + np.random.default_rng([seed, 1]).standard_normal(len(new))
    return {
        "Non-zero slopes covered": covered[support].mean(),
        "Width": width,
        "Zeros rejected": 1 - covered[beta == 0].mean(),
        "Means covered": mean.between(bands["mean_ci_lower"], bands["mean_ci_upper"]).mean(),
        "New rows covered": y.between(bands["obs_ci_lower"], bands["obs_ci_upper"]).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    args, table = parser.parse_args(), {}
    for case in CASES:
        jobs = (delayed(scores)(case, seed) for seed in range(reps_for(case, args.reps)))
        table[case] = pd.DataFrame(Parallel(args.jobs)(jobs)).mean()
    print(
        pd.DataFrame(table).T.rename_axis("Case").to_markdown(floatfmt=".2f").replace("nan", "   ")
    )


if __name__ == "__main__":
    main()
