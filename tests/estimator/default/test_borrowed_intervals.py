"""Borrowed intervals allow for differences that the target is too small to see."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, events_study, study
from scipy import stats

from hiwreg import Control, hiw
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.intervals import squared_bias
from hiwreg.likelihood.quadratic import Quadratic


def test_the_squared_bias_is_that_of_conditioning_on_the_targets_own_estimate():
    rng = np.random.default_rng(0)
    x, theirs = rng.normal(size=(2, 30, 3))
    own, estimate, slopes = np.linalg.inv(x.T @ x), *rng.normal(0, 0.3, (2, 3))
    posterior = np.linalg.inv(x.T @ x + 5 * theirs.T @ theirs)
    rest = np.eye(3) - posterior @ x.T @ x
    distance, moments, chances = estimate - slopes, [], []
    for node in np.linspace(-3.5, 3.5, 701):
        prior = 0.4 * np.exp(HYPER.bias_ratio[1] * node) * rest @ own @ rest.T
        total = own - posterior + prior
        gain = prior @ np.linalg.inv(total)
        moments.append(prior - gain @ prior + np.outer(gain @ distance, gain @ distance))
        chances.append(stats.norm.pdf(node) * stats.multivariate_normal.pdf(distance, cov=total))
    bias, _ = squared_bias(Quadratic(x.T @ x, x.T @ x @ estimate), slopes, posterior, 1e9, 0.4)
    np.testing.assert_allclose(bias, np.average(moments, 0, chances), rtol=1e-3, atol=1e-5)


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
        widths.append(np.median(fit.borrowed.bse / fit.bse))
    assert np.mean(covered) > 0.88 and np.mean(widths) < 0.75


@pytest.mark.parametrize("control", [{}, {"max_columns": 40}])
@pytest.mark.parametrize("dense", [False, True])
def test_they_hold_on_average_with_more_columns_than_rows(dense, control):
    beta = np.random.default_rng(0).normal(0, 0.2, 90) if dense else np.r_[BETA, np.zeros(84)]
    studies = (study(seed, beta=beta, rows=60) for seed in range(3))
    fits = (hiw("y ~ .", *data, control=Control(**control)) for data in studies)
    assert np.mean([coverage(fit, beta) for fit in fits]) > 0.9
