"""Under separation the target's own fit is Firth's, as in R's brglm2."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ols, text_of
from scipy.optimize import linprog

from hiwreg import HIWWarning, hiw
from hiwreg.families import family_of
from hiwreg.likelihood.glm_fit import GLMFitter

R = json.loads((Path(__file__).parents[1] / "data/firth.json").read_text())
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("model", R["models"], ids=lambda model: model["formula"])
def test_estimates_and_errors_are_rs(model):
    with pytest.warns(HIWWarning, match="separation leaves .*Firth"):
        fit = ols(model["formula"], DATA, family=model["family"])
    figures = np.c_[fit.params, fit.bse / np.sqrt(fit.scale)]  # R takes the dispersion to be 1
    np.testing.assert_allclose(figures, model["table"], rtol=1e-6)


def test_a_fit_that_borrows_tests_firths_estimate_and_says_so():
    source = pd.concat([DATA.assign(died=DATA["high"], x=DATA["x"] + k / 7) for k in range(3)])
    fit = hiw("died ~ x + g", DATA, source, family="binomial")
    estimates, errors = np.transpose(R["models"][0]["table"])
    np.testing.assert_allclose(fit.own.bse, errors, rtol=1e-6)
    np.testing.assert_allclose(fit.differences["target"], estimates[1:], rtol=1e-6)
    assert "no bound on 'g[T.c]'" in text_of(fit) and "Firth's" in text_of(fit)


def test_rows_of_a_level_with_no_counts_do_not_lower_the_dispersion():
    formula = "visits ~ x + g + offset(log(years))"
    fits = [
        hiw(formula, d, family="poisson", method="target") for d in (DATA, DATA.query("g < 'c'"))
    ]
    assert fits[0].scale == pytest.approx(fits[1].scale, rel=0.03)


@pytest.mark.parametrize("cov_type", ["HC1", "HC3"])
def test_a_sandwich_does_not_take_a_level_with_no_events_as_certain(cov_type):
    fit = hiw("died ~ x + g", DATA, family="binomial", method="target", cov_type=cov_type)
    assert (fit.own.bse >= np.array(R["models"][0]["table"])[:, 1] - 1e-9).all()


def is_separated(x, y, family):
    """By a linear programme: some combination moves no row away from its own outcome."""
    sides = 1.0 * (y == family.max_mean) - (y == 0)
    toward = sides[:, None] * x
    still = x * (sides == 0)[:, None]
    answer = linprog(-toward.sum(axis=0), -toward, 0 * y, still, 0 * y, bounds=(-1, 1))
    return answer.fun < -1e-7


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_separation_is_found_where_a_linear_programme_finds_it(name):
    rng, family, verdicts = np.random.default_rng(0), family_of(name), []
    for _ in range(60):
        x = np.c_[np.ones(30), rng.normal(size=(30, 2)), rng.random((30, 3)) < 0.25]
        means = family.mean(x @ rng.normal(0, 0.5, 6))
        y = 1.0 * (rng.binomial(1, means) if name == "binomial" else rng.poisson(means))
        basis = np.linalg.qr(x[:, x.any(axis=0)])[0]
        fitter = GLMFitter(family=family, basis=basis, response=y, weights=1 + 0 * y, start=0 * y)
        verdicts.append([fitter.fit()[1].any(), is_separated(x, y, family)])
    ours, theirs = np.transpose(verdicts)
    assert 0 < theirs.sum() < 60 and ours[theirs].all() and ours[~theirs].sum() <= 1
