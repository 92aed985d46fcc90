"""What each part of the default recipe is worth: the error without it, over the error with it.

python benchmarks/ablation.py --reps 100
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from cases import CASES, reps_for
from joblib import Parallel, delayed

from hiwreg import Control, HIWWarning, hiw
from hiwreg.estimator.default import recipe

SHOWN = ["p = 5, K0 = 4", "p = 5, spoiled", "p = 300, K0 = 4", "p = 100, dense"]

#: Capitals are constants of the recipe, and the rest are arguments of `hiw`.
VARIANTS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "All sources": {"method": "target"},
    "Projection (B = I)": {"control": Control(rho=(0, 0))},
    "Classifier weights": {"control": Control(classifier="none")},
    "Row selection, and the classifier with it": {"STRENGTHS": ()},
    "Sources taken whole": {"FOCUSES": ()},
    "Removal of wild rows": {"WILD": np.inf},
    "Trust weights": {"NOISE_WEIGHTS": False, "GATE": np.inf, "FAINT": 0.0},
    "Averaging (one winner)": {"TEMPERATURE": 1e-6},
    "Adaptive lasso": {"RIDGES": ()},
    "Ridge": {"penalty": "lasso"},
    "Calibration": {"CALIBRATION": 0.0},
}


def errors(case: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    found = {}
    for name, changes in VARIANTS.items():
        options = {key: value for key, value in changes.items() if key.islower()}
        with patch.dict(vars(recipe), {key: changes[key] for key in changes.keys() - options}):
            fit = hiw("y ~ .", target, sources, progress=False, **options)
        found[name] = float(np.linalg.norm(fit.params[beta.index] - beta))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    parser.add_argument("--reps", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    args, table = parser.parse_args(), {}
    for case in SHOWN:
        jobs = (delayed(errors)(case, seed) for seed in range(reps_for(case, args.reps)))
        runs = pd.DataFrame(Parallel(args.jobs)(jobs))
        whole = runs.pop("Nothing")
        ratios = runs.mean() / whole.mean()
        spread = (runs - np.outer(whole, ratios)).sem() / whole.mean()
        table[case] = ratios.map("{:.2f}".format) + spread.map(" ({:.2f})".format)
    print(pd.DataFrame(table).rename_axis("Without").to_markdown())


if __name__ == "__main__":
    main()
