"""How the studies compare methods that ran on the same replications."""

from __future__ import annotations

import numpy as np
import pandas as pd


def ratios(errors: pd.DataFrame, baseline: str) -> pd.Series:
    """Each other column's mean over the baseline's, with its paired standard error in brackets."""
    base, others = errors[baseline], errors.drop(columns=baseline)
    found = others.mean() / base.mean()
    spread = (others - np.outer(base, found)).sem() / base.mean()
    return found.map("{:.2f}".format) + spread.map(" ({:.2f})".format)
