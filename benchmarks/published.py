"""The error when the sources come as coefficients, in each form, over that with their rows."""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from cases import CASES
from joblib import Parallel, delayed
from ratios import ratios

from hiwreg import HIWWarning, Published, hiw

SHOWN = ["p = 5, K0 = 4", "one slope off by 0 s.e.", "one slope off by 8 s.e.", "one far source"]


def errors(case: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    rows = list(sources.values())
    models = [smf.ols("y ~ " + " + ".join(s.columns.drop("y")), s).fit() for s in rows]
    forms = {
        "Rows": rows,
        "Fitted models": models,
        "Standard errors and nobs": [Published(m.params, bse=m.bse, nobs=m.nobs) for m in models],
        "Standard errors": [Published(m.params, bse=m.bse) for m in models],
        "Only nobs": [Published(m.params, nobs=m.nobs) for m in models],
    }
    fits = {name: hiw("y ~ .", target, given, progress=False) for name, given in forms.items()}
    return {name: float(np.linalg.norm(f.params[beta.index] - beta)) for name, f in fits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    args, table = parser.parse_args(), {}
    for case in SHOWN:
        runs = pd.DataFrame(Parallel(args.jobs)(delayed(errors)(case, s) for s in range(args.reps)))
        table[case] = ratios(runs, "Rows")
    print(pd.DataFrame(table).rename_axis("Sources as").to_markdown())


if __name__ == "__main__":
    main()
