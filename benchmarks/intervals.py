"""How often each kind of 95% interval holds, and how wide it is.

python benchmarks/intervals.py --reps 400
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import CASES, reps_for
from joblib import Parallel, delayed

from hiwreg import HIWResults, HIWWarning, datasets, hiw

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


#: Each is a built-in cohort, its formula and family, and the rows that are drawn as the target.
REAL: dict[str, tuple[Callable[[], Any], str, str, int]] = {
    "wages, 60 rows": (datasets.load_wages, "np.log(wage)", "gaussian", 60),
    "breast cancer, 100 rows": (datasets.load_breast_cancer, "relapse", "binomial", 100),
}
KINDS = ("own", "borrowed")


def limits_of(fit: HIWResults, kind: str) -> pd.DataFrame:
    return (fit.own if kind == "own" else fit).conf_int()


def coverage_of(limits: pd.DataFrame, truth: Any) -> pd.Series:
    """By row: 1 if the limits hold statsmodels' estimate, 0 if not, and NaN if there are none.

    They are widened for that estimate's own error.
    """
    reach = np.hypot((limits[1] - limits[0]) / 2, 1.96 * truth.bse[limits.index])
    is_covered = (limits.mean(axis=1) - truth.params[limits.index]).abs() <= reach
    return (1.0 * is_covered).where(reach.notna())


def relative_width(fit: HIWResults, kind: str) -> float:
    widths = [limits_of(fit, each).diff(axis=1)[1].iloc[1:] for each in (kind, "own")]
    return float((widths[0] / widths[1]).median())


def simulated(case: str, seed: int) -> pd.Series:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    whole = hiw("y ~ .", target, sources, progress=False)
    zeros = beta.index[beta == 0][:10]  # those that a case's sources get wrong, if any
    hypotheses = [f"{name} = {beta[name]:.12f}" for name in zeros.union(beta.index[:3])]
    # A dense case draws its slopes with its seed, so new rows get their response here.
    new = CASES[case](seed + 1_000_000)[0][beta.index]
    mean = new @ beta
    y = mean + np.random.default_rng([seed, 1]).standard_normal(len(new))

    scores = {}
    for kind, fit in zip(KINDS, (whole.own, whole), strict=True):
        limits = fit.conf_int().loc[beta.index]
        covered = beta.between(limits[0], limits[1])
        bands = fit.get_prediction(new).summary_frame()
        scores[kind] = {
            "Slopes covered": covered.mean(),
            "Non-zero ones": covered[beta != 0].mean(),
            "Width": relative_width(whole, kind),
            "Zeros rejected": 1 - covered[zeros].mean(),
            "Joint test rejects": float(fit.f_test(hypotheses).pvalue < 0.05),
            "Means covered": mean.between(bands["mean_ci_lower"], bands["mean_ci_upper"]).mean(),
            "New rows covered": y.between(bands["obs_ci_lower"], bands["obs_ci_upper"]).mean(),
        }
    return pd.concat({kind: pd.Series(each) for kind, each in scores.items()})


def real(case: str, seed: int) -> pd.Series:
    """The truth is statsmodels' fit to the rest of the cohort, give or take its own error."""
    warnings.simplefilter("ignore", HIWWarning)
    load, response, family, rows = REAL[case]
    cohort, sources = load()
    cohort = cohort.sample(frac=1, random_state=seed)
    names = [name for name in cohort if name not in response]
    formula = f"{response} ~ {' + '.join(names)}"
    fit = hiw(formula, cohort[:rows], sources, family=family, progress=False)
    rest = cohort[rows:]
    for name in cohort[names].select_dtypes(exclude="number"):
        rest = rest[rest[name].isin(cohort[name][:rows])]
        rest = rest.assign(**{name: rest[name].astype(str)})
    if family == "binomial":
        rest = rest.assign(**{response: 1 * (rest[response] == "yes")})
    truth = smf.glm(formula, rest, family=getattr(sm.families, family.title())()).fit(
        cov_type="HC0"
    )
    slopes = fit.params.index[1:].intersection(truth.params.index)

    scores = {}
    for kind in KINDS:
        covered = coverage_of(limits_of(fit, kind).loc[slopes], truth)
        scores[kind, "Slopes covered"] = covered.fillna(0).mean()
        scores[kind, "Width"] = relative_width(fit, kind)
    return pd.Series(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--reps", type=int, default=400)
    parser.add_argument("--only", default="", help="run only the cases whose name holds this")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    means = {}
    for case in (case for case in [*SHOWN, *REAL] if args.only in case):
        scores = delayed(real if case in REAL else simulated)
        runs = Parallel(args.jobs)(scores(case, seed) for seed in range(reps_for(case, args.reps)))
        means[case] = pd.DataFrame(runs).mean()
    table = pd.DataFrame(list(means.values()), list(means))
    for kind in KINDS:
        shown = table[kind].drop(columns="Width") if kind == "own" else table[kind]
        text = shown.rename_axis(kind).to_markdown(floatfmt=".2f")
        print(text.replace("nan", "   "), end="\n\n")


if __name__ == "__main__":
    main()
