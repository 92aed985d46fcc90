"""Each smooth term's effective degrees of freedom, and the test that its curve is flat.

A penalty leaves next to no variance in a term's rough directions, so a test of all its coefficients
would waste its degrees of freedom. This one has only the r directions in which the curve, at the
target's rows, varies most. r follows the effective degrees of freedom (Wood, 2013, Biometrika
100:221).
"""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record

COLUMNS = ["edf", "statistic", "df", "p_value"]


def smooth_figures(record: Record, x: Matrix, bend_df: Matrix | None) -> Matrix:
    """Smooth terms × (effective df, χ², r) for the record's block, whose rows have the design x."""
    design = record.design
    figures = np.full((len(design.smooth_terms), 3), np.nan)
    for k, columns in enumerate(design.smooth_terms.values() if bend_df is not None else ()):
        assert bend_df is not None
        fitted = columns[~record.uncertainty.unknown[columns]]
        contrasts = Contrasts.of_slopes(record, fitted)
        if columns[0] not in fitted or np.isnan(covariance := contrasts.covariance).any():
            continue
        # Where the target's rows do not vary, the columns' spreads in the sources decide.
        centred = x[:, fitted] - x[:, fitted].sum(axis=0) / max(len(x), 1)
        root: Any = np.linalg.qr(np.vstack([centred, 1e-3 * np.diag(record.spreads[fitted])]), "r")
        values, axes = np.linalg.eigh(root @ covariance @ root.T)
        rank = min(int(np.ceil(0.95 + bend_df[1, k])), len(fitted))
        squares = (root @ contrasts.estimates @ axes[:, -rank:]) ** 2
        figures[k] = 1 + bend_df[0, k], squares @ (1 / np.maximum(values[-rank:], 1e-300)), rank
    return figures


def smooth_tests(record: Record) -> pd.DataFrame:
    """By smooth term: `edf`, the test's `statistic` as F, its `df` and its `p_value`."""
    from scipy.special import chdtrc, fdtrc

    edf, statistics, ranks = record.smooth_figures.T
    df = record.uncertainty.df
    p_values = chdtrc(ranks, statistics) if np.isinf(df) else fdtrc(ranks, df, statistics / ranks)
    figures = np.c_[edf, statistics / ranks, ranks, p_values]
    return pd.DataFrame(figures, list(record.design.smooth_terms), COLUMNS)
