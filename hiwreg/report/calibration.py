"""The target's fitted means against the observed ones, in groups of like prediction."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hiwreg.estimator.inference.statistics import critical_value
from hiwreg.families import BINOMIAL, POISSON
from hiwreg.report.record import Record

MOST_GROUPS, GROUP_ROWS = 10, 20


def calibration(record: Record) -> pd.DataFrame:
    """By group: `fitted`, `observed`, and the 95% score interval of that, as `lower` and `upper`.

    Rows with the same prediction stay together.
    """
    rows = record.fitted_rows
    count = int(np.clip(record.nobs // GROUP_ROWS, 3, MOST_GROUPS))
    ranks = pd.Series(rows.fitted).rank().to_numpy() - 0.5
    groups = np.unique(ranks * count // record.nobs, return_inverse=True)[1]
    sizes = np.bincount(groups, rows.all_weights)
    fitted, observed = (
        np.bincount(groups, rows.all_weights * values) / sizes
        for values in (rows.fitted, rows.fitted + rows.resid)
    )
    k = critical_value(0.05, np.inf) ** 2 * record.uncertainty.variance / sizes
    if record.family is BINOMIAL:  # Wilson's
        centre = (observed + k / 2) / (1 + k)
        half = np.sqrt(k * np.maximum(observed * (1 - observed), 0) + k**2 / 4) / (1 + k)
    elif record.family is POISSON:
        centre, half = observed + k / 2, np.sqrt(k * np.maximum(observed, 0) + k**2 / 4)
    else:
        centre, half = observed, np.sqrt(k)
    limits = {"lower": centre - half, "upper": centre + half}
    return pd.DataFrame({"fitted": fitted, "observed": observed, **limits})
