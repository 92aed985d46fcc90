"""What an absent column leaves unknown, and what it does to slopes and means under a link."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from hiwreg import Control, hiw
from hiwreg.families.binomial import BINOMIAL
from hiwreg.likelihood.quadratic import Quadratic

COX = "Surv(y, event) ~ ."


def cohort(rng, rows, slopes, family="gaussian", correlation=0.0):
    """Rows whose first two columns have this correlation."""
    x = rng.normal(size=(rows, len(slopes)))
    x[:, 0] = correlation * x[:, 1] + np.sqrt(1 - correlation**2) * x[:, 0]
    frame, eta = pd.DataFrame(x).add_prefix("x"), x @ slopes
    if family == "cox":
        return frame.assign(y=rng.exponential(np.exp(-eta)), event=rng.binomial(1, 0.8, rows))
    if family == "poisson":
        return frame.assign(y=rng.poisson(np.exp(eta)))
    noise = rng.normal(size=rows) if family == "gaussian" else rng.logistic(size=rows)
    return frame.assign(y=eta + noise if family == "gaussian" else 1 * (eta + noise > 0))


def test_an_error_that_is_shared_adds_to_the_covariance_of_the_estimate():
    rng = np.random.default_rng(0)
    x, root, estimate = rng.normal(size=(9, 3)), rng.normal(size=(3, 2)), rng.normal(size=3)
    said = Quadratic(x.T @ x, x.T @ x @ estimate).with_error(root @ root.T)
    assert_allclose(np.linalg.inv(said.information), np.linalg.inv(x.T @ x) + root @ root.T)
    assert_allclose(np.linalg.solve(said.information, said.score), estimate)


@pytest.mark.parametrize("count", [2, 10])
def test_a_null_slope_is_covered_however_many_sources_lack_its_confounder(count):
    slopes, covered = [0, 1, 0.3, -0.3, 0.2, 0.2], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        target, *sources = (cohort(rng, n, slopes, correlation=0.3) for n in [60] + [600] * count)
        fit = hiw("y ~ .", target, [source.drop(columns="x1") for source in sources])
        covered.append(fit.pvalues["x0"] > 0.05)
    assert np.mean(covered) >= 0.7  # it is about 0.9, and 0.4 if the projection is taken as exact


@pytest.mark.parametrize("family, hidden", [("binomial", 2.5), ("cox", 1.5)])
def test_the_slopes_of_sources_without_a_strong_covariate_are_not_taken_as_they_are(family, hidden):
    slopes, ratios = np.array([1, hidden, 0.7, -0.7]), []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        target, *sources = (cohort(rng, n, slopes, family) for n in (150, 1500, 1500))
        sources = [source.drop(columns="x1") for source in sources]
        fit = hiw(COX if family == "cox" else "y ~ .", target, sources, family=family)
        ratios.append((fit.params[["x0", "x2", "x3"]] / slopes[[0, 2, 3]]).mean())
    assert 0.73 < np.mean(ratios) < 1.15  # the sources' own are about 0.55


@pytest.mark.parametrize("eta, variance", [(-6, 1), (0.5, 4), (3, 0.1), (40, 2)])
def test_the_marginal_log_odds_are_those_of_the_mean_risk(eta, variance):
    hidden = norm(eta, np.sqrt(variance))
    limits = {"lb": eta - 30, "ub": eta + 30, "epsabs": 0}
    expected = np.log(hidden.expect(expit, **limits) / hidden.expect(lambda h: expit(-h), **limits))
    assert_allclose(BINOMIAL.link.marginal(np.array([eta], float), variance), expected, rtol=1e-4)


@pytest.mark.parametrize("family, hidden", [("poisson", 0.8), ("binomial", 2.0)])
@pytest.mark.parametrize("missing", [0.5, 1.0])
def test_rows_with_and_without_a_column_both_get_their_mean(family, hidden, missing):
    rng, slopes = np.random.default_rng(0), np.array([0.5, hidden, -0.4])
    sizes = 3000, 40_000, 3000, 3000

    def rows(size):
        frame = cohort(rng, size, slopes).drop(columns="y")
        eta = frame @ slopes - 1.5
        draws = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta))
        return frame.assign(y=draws)

    target, new, *sources = map(rows, sizes)
    target.loc[rng.random(len(target)) < missing, "x1"] = np.nan
    fit = hiw("y ~ x0 + x1 + x2", target, sources, family=family, missing="impute")
    assert_allclose(fit.params, [-1.5, *slopes], rtol=0.15, atol=0.05)
    for each in (new, new.assign(x1=np.nan)):
        assert fit.predict(each).mean() == pytest.approx(new["y"].mean(), rel=0.15)
    assert_allclose(fit.predict(target), fit.fittedvalues)


def test_sources_without_a_column_do_not_raise_a_borrowed_rate():
    rng, slopes = np.random.default_rng(0), np.array([0.5, 1.0, -0.4])
    target, whole, *others = (cohort(rng, n, slopes, "poisson") for n in [0] + [3000] * 5)
    sources = [whole, *(source.drop(columns="x1") for source in others)]
    fit = hiw("y ~ .", target, sources, family="poisson", control=Control(intercept="borrowed"))
    assert abs(fit.params["Intercept"]) < 0.15  # those sources' own is 0.5


@pytest.mark.parametrize(
    "strata, without",
    [
        ("strata(sex)", lambda frame: frame.drop(columns="sex")),
        ("strata(sex)", lambda frame: frame.assign(sex=np.nan)),
        ("strata(sex) + strata(ward)", lambda frame: frame.drop(columns="sex")),
    ],
)
def test_a_source_without_a_column_of_the_strata_is_confounded_by_it(strata, without):
    def rows(rng, size):
        sex, ward = rng.integers(0, 2, (2, size))
        frame = pd.DataFrame({"sex": sex, "ward": ward, "x": rng.normal(size=size) + 1.2 * sex})
        z = rng.normal(size=size) + ward
        eta = 1.5 * sex + 0.5 * z - 1.5 * ward * ("ward" in strata)
        return frame.assign(z=z, y=rng.exponential(np.exp(-eta)), event=1)

    errors, covered = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        target, sources = rows(rng, 100), [without(rows(rng, 500)) for _ in range(3)]
        fit = hiw(f"Surv(y, event) ~ x + z + {strata}", target, sources)
        errors.append(fit.params - [0, 0.5])
        covered.append(fit.pvalues["x"] > 0.05)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.08  # the sources' slope of x is 0.25
    assert np.mean(covered) >= 0.75
