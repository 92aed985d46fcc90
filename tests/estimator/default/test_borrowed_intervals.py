"""Borrowed intervals allow for differences that the target is too small to see."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, events_study, study

from hiwreg import Control, hiw


def coverage(fit, beta):
    return pd.Series(beta).between(*fit.borrowed.conf_int().to_numpy()[1:].T).mean()


@pytest.mark.parametrize("family, error", [("gaussian", 0.19), ("binomial", 0.33)])
def test_they_hold_where_every_slope_is_off_by_half_a_standard_error(family, error):
    rng, covered, widths = np.random.default_rng(0), [], []
    for seed in range(20):
        theirs = BETA + error / 2 * rng.choice([-1, 1], 6)
        design = {"theirs": theirs, "share": 1}
        data = (
            study(seed, **design) if family == "gaussian" else events_study(seed, family, **design)
        )
        fit = hiw("y ~ .", data[0], data[1], family=family)
        covered.append(coverage(fit, BETA))
        widths.append(np.median(fit.borrowed.bse / fit.own.bse))
    assert np.mean(covered) > 0.88 and np.mean(widths) < 0.75


@pytest.mark.parametrize("control", [{}, {"max_columns": 40}])
@pytest.mark.parametrize("dense", [False, True])
def test_they_hold_on_average_with_more_columns_than_rows(dense, control):
    beta = np.random.default_rng(0).normal(0, 0.2, 90) if dense else np.r_[BETA, np.zeros(84)]
    studies = (study(seed, beta=beta, rows=60) for seed in range(3))
    fits = (hiw("y ~ .", *data, control=Control(**control)) for data in studies)
    assert np.mean([coverage(fit, beta) for fit in fits]) > 0.9
