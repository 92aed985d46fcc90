"""Each domain's score, information, deviance and own fit are statsmodels'."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import BETA, draw, events, events_study, ols
from scipy.special import xlogy

from hiwreg import HIWWarning, hiw
from hiwreg.families import family_of
from hiwreg.families.poisson import Poisson
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.glm import GLMDomain

FAMILIES = ["gaussian", "binomial", "poisson"]


def domain_and_model(family):
    """In its own units, and with an offset and weights."""
    rng = np.random.default_rng(0)
    frame = (
        draw(rng, 200, BETA[:3]) if family == "gaussian" else events(rng, 200, BETA[:3] / 2, family)
    )
    x, y = frame.iloc[:, 1:].to_numpy(), frame["y"].to_numpy(float)
    offset, weights = rng.normal(0, 0.3, 200), rng.uniform(0.5, 2, 200)
    domain = domain_of(family_of(family), y, offset, weights, x=x, observed=np.arange(3))
    law = getattr(sm.families, family.title())()
    model = sm.GLM(y, sm.add_constant(x), law, offset=offset, var_weights=weights)
    centred = x - np.average(x, 0, domain.at_no_slopes().weights)
    return replace(domain, x=centred).at_no_slopes().standardised(1.0, 1.0), model


@pytest.mark.parametrize("family", FAMILIES)
def test_the_intercept_is_maximised_out(family):
    domain, model = domain_and_model(family)
    slopes = np.array([0.3, 0.1, -0.2])
    offset = model.offset + model.exog[:, 1:] @ slopes
    given = sm.GLM(
        model.endog, model.exog[:, :1], model.family, offset, var_weights=model.var_weights
    )
    best = given.fit(tol=1e-13)
    params = np.r_[best.params, slopes]
    information = np.linalg.inv(np.linalg.inv(-model.hessian(params, scale=1.0))[1:, 1:])

    quadratic = domain.linearised(slopes).quadratic()
    np.testing.assert_allclose(quadratic.information, information, rtol=1e-7)
    score = quadratic.score - quadratic.information @ slopes
    np.testing.assert_allclose(score, model.score(params, scale=1.0)[1:], rtol=1e-7)
    assert domain.deviance(slopes) == pytest.approx(best.deviance)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_own_fit(family):
    domain, model = domain_and_model(family)
    result = model.fit(tol=1e-13, scale=1.0 if family == "binomial" else "X2")
    np.testing.assert_allclose(domain.own_fit.slopes, result.params[1:], rtol=1e-6)
    covariance = domain.own_fit.covariance("nonrobust", one_dispersion=True)
    np.testing.assert_allclose(covariance[1:, 1:], result.cov_params()[1:, 1:], rtol=1e-6)


class NegativeBinomial(Poisson):
    """Its log link is not canonical. The shape is 2."""

    variance = staticmethod(lambda mean: mean + mean**2 / 2)

    def deviance(self, y, eta):
        mean = self.mean(eta)
        return 2 * (xlogy(y, y / mean) - (y + 2) * np.log((y + 2) / (mean + 2)))


def test_a_family_with_another_variance_is_fitted_as_itself():
    frame = events(np.random.default_rng(0), 200, BETA[:3] / 2, "poisson", shape=2)
    x, y = (frame.iloc[:, 1:] - frame.iloc[:, 1:].mean()).to_numpy(), frame["y"].to_numpy(float)
    domain = domain_of(NegativeBinomial(), y, np.zeros(200), None, x=x, observed=np.arange(3))
    domain = domain.at_no_slopes().standardised(1.0, 1.0)
    model = sm.GLM(y, sm.add_constant(x), sm.families.NegativeBinomial(alpha=0.5))
    result, own = model.fit(tol=1e-13, scale="X2"), domain.own_fit
    np.testing.assert_allclose([own.intercept, *own.slopes], result.params, rtol=1e-5)
    assert domain.intercept_at(own.slopes) == pytest.approx(result.params[0], rel=1e-5)
    covariance = own.covariance("nonrobust", one_dispersion=True)
    np.testing.assert_allclose(covariance, result.cov_params(), rtol=1e-4)
    pearson = domain.family.pearson_residuals(result.resid_response, np.log(result.mu), 1.0)
    np.testing.assert_allclose(pearson, result.resid_pearson)


@pytest.mark.parametrize("options", [{}, {"penalty": "none"}])
def test_a_fit_finds_the_targets_own_fit_once(monkeypatch, options):
    calls, maximum = [], GLMDomain._maximum
    monkeypatch.setattr(GLMDomain, "_maximum", lambda self: calls.append(1) or maximum(self))
    hiw("y ~ .", *events_study(0, "binomial"), family="binomial", **options).summary()
    assert len(calls) == 1


@pytest.mark.parametrize("distance, aliased", [(5e-7, False), (2e-8, True)])
def test_a_column_is_aliased_where_r_would_alias_it(distance, aliased):
    """R's `lm` drops a column if under 1e-7 of it is left by the earlier ones."""
    a, e, y = np.random.default_rng(0).normal(size=(3, 200))
    frame = pd.DataFrame({"a": a, "b": a + distance * e, "y": y})
    if aliased:
        with pytest.warns(HIWWarning, match="aliased.*'b'"):
            assert ols("y ~ .", frame).params["b"] == 0
    else:
        slope = sm.OLS(y, sm.add_constant(np.c_[a, e])).fit().params[2]
        assert ols("y ~ .", frame).params["b"] * distance == pytest.approx(slope, rel=1e-5)


def test_one_outcome_is_seen_through_weights():
    weights = np.array([1.0, 4.0, 9.0, 16.0])

    def domain(y):
        columns = {"x": np.zeros((4, 0)), "observed": np.arange(0)}
        return domain_of(family_of("gaussian"), np.array(y, float), np.zeros(4), weights, **columns)

    assert domain([2, 2, 2, 2]).has_one_outcome and not domain([1, 2, 3, 4]).has_one_outcome
    standardised = domain([2, 2, 2, 5]).standardised(1.0, 1.0)
    assert standardised.take(np.arange(3)).has_one_outcome and not standardised.has_one_outcome
