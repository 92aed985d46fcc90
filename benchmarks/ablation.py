"""What each step of the default is worth: the error without it, over the error with it.

python benchmarks/ablation.py --reps 100
"""

from __future__ import annotations

import argparse
import warnings
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from cases import CASES, reps_for
from joblib import Parallel, delayed
from ratios import ratios

from hiwreg import Control, HIWWarning, hiw
from hiwreg.estimator.default import hyperparameters, reduction, sources
from hiwreg.estimator.default.exceptions import Exceptions

SHOWN = [
    "p = 5, K0 = 4",
    "p = 5, spoiled",
    "one slope off by 8 s.e.",
    "one far source",
    "p = 300, K0 = 0",
    "p = 300, spoiled",
    "p = 100, dense",
]


def _every_row(source: Any, *_: Any) -> tuple[np.ndarray, ...]:
    return (np.ones(len(source.y), bool),) * 2


def _no_exceptions(scores: np.ndarray, *_: Any) -> Exceptions:
    zeros = np.zeros(scores.shape)
    slabs = zeros[..., None]
    return Exceptions(
        variances=zeros + 1e-12, excess=zeros, log_ratios=zeros[:, 0], chances=slabs, parts=slabs
    )


#: Each variant is arguments for `hiw`, a constant and its other value, or a part of the estimator
#: and what takes its place.
VARIANTS: dict[str, Any] = {
    "Nothing": {},
    "Projecting (B = I)": {"control": Control(rho=(0, 0))},
    "Selecting rows": (reduction, "selected_rows", _every_row),
    "Each source's own distance": ("source_df", 1e6),
    "Each source's own size": (sources, "_shrunk_sizes", lambda sizes, *_: (sizes * 0 + 1, 1)),
    "Leaving out sources that contradict the fit": ("least_agreement", -1e9),
    "The target's distance": ("distance", (1e-9, 2.0)),
    "Exceptions": (Exceptions, "given", _no_exceptions),
    "The common τ": ("scale_odds", (1e30, 1e-30)),
    "The chance of being unrelated": ("unrelated_odds", 1e-300),
    "The mixture prior on the slopes": {"penalty": "ridge"},
    "The sparse solve": ("sparse_share", 0.0),
    "Its ridge": ("grouping_ridge", 1.0),
}


def errors(case: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", HIWWarning)
    target, sources, beta = CASES[case](seed)
    found = {}
    for name, change in VARIANTS.items():
        with ExitStack() as stack:
            if isinstance(change, tuple) and len(change) == 2:
                # Through its module, as a worker would be sent a copy of the object itself.
                stack.enter_context(patch.dict(vars(hyperparameters.HYPER), [change]))
            elif isinstance(change, tuple):
                stack.enter_context(patch.object(*change))
            options = change if isinstance(change, dict) else {}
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
        table[case] = ratios(runs, "Nothing")
    print(pd.DataFrame(table).rename_axis("Without").to_markdown())


if __name__ == "__main__":
    main()
