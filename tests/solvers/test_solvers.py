"""Both glmnet bindings, against R's glmnet and the optimality conditions."""

import importlib.util
import sys

import numpy as np
import pytest

from hiwreg import HIWError
from hiwreg.solvers import bindings, paths
from hiwreg.solvers.factor_covariance import FactorCovariance

HAS_GLMSTAR = importlib.util.find_spec("glmnet") is not None
needs_glmstar = pytest.mark.skipif(not HAS_GLMSTAR, reason="glmstar has no wheel here")


@pytest.fixture(params=[pytest.param("glmstar", marks=needs_glmstar), "glmnet_rs"])
def binding(request, monkeypatch):
    monkeypatch.setattr(bindings, "installed", lambda: getattr(bindings, request.param))


@pytest.mark.parametrize("case", [0, 1])
def test_weighted_lasso_matches_r(binding, r_reference, case):
    x, y, w, factors, lambdas, beta = (
        np.array(r_reference["lasso"][case][key], float)
        for key in ("x", "y", "w", "factors", "lambda", "beta")
    )
    x, y, absolute = x * np.sqrt(w)[:, None], y * np.sqrt(w), lambdas * w.sum() / factors.mean()
    np.testing.assert_allclose(
        paths.lasso_path(x, y, absolute, factors, paths.TIGHT), beta, atol=1e-5
    )
    from_gram = paths.gram_lasso_path(x.T @ x, y @ x, absolute, factors, paths.TIGHT)
    np.testing.assert_allclose(from_gram, beta, atol=1e-5)


@pytest.mark.parametrize("case, lasso", [(0, True), (1, False)])
def test_logistic_matches_r(binding, r_reference, case, lasso):
    r = r_reference["logistic"][case]
    intercept, slopes = paths.logistic(
        np.array(r["x"]), np.array(r["y"], float), r["lambda"], lasso
    )
    np.testing.assert_allclose([intercept, *slopes], r["coef"], atol=1e-4)


@pytest.mark.parametrize("rows, width", [(40, 8), (15, 60), (10, 1)])
def test_kkt_conditions_with_weights_and_factors(binding, rows, width):
    rng = np.random.default_rng(rows)
    x, w, factors = (
        rng.normal(size=(rows, width)),
        rng.uniform(0, 3, rows),
        rng.uniform(0.3, 3, width),
    )
    x[:, -1] = 1.0  # a constant column, which glmnet itself would drop
    factors[-1] = 0.1
    y, lambdas = 2 * x[:, 0] + 3 + rng.normal(size=rows), np.array([6.0, 1.0])
    gram, cross = x.T @ (w[:, None] * x), (w * y) @ x
    path = paths.gram_lasso_path(gram, cross, lambdas, factors, paths.TIGHT)
    for lam, beta in zip(lambdas, path, strict=True):
        score, active = (cross - gram @ beta) / (lam * factors), beta != 0
        assert active[-1]
        np.testing.assert_allclose(score[active], np.sign(beta[active]), atol=1e-4)
        assert np.abs(score).max() < 1 + 1e-4


def test_a_lasso_on_nearly_collinear_columns_is_right_or_refused(binding):
    a, d, e = np.random.default_rng(0).normal(size=(3, 80))
    y, penalties = d + 0.1 * e, np.full(2, 1e-4)
    for gap in (1e-1, 1e-2, 1e-3):
        x = np.c_[a, a + gap * d]
        exact = np.linalg.solve(x.T @ x, y @ x - penalties * [-1, 1])
        try:
            np.testing.assert_allclose(paths.gram_lasso(x.T @ x, y @ x, penalties), exact, 1e-6)
        except HIWError as error:
            assert gap < 1e-2 and "did not converge" in str(error)


def test_a_path_that_stops_short_is_no_fit(binding, monkeypatch):
    a, d = np.random.default_rng(0).normal(size=(2, 80))
    x = np.c_[a, a + 0.05 * d]
    monkeypatch.setattr(bindings, "MAX_PASSES", 20)
    path = paths.lasso_path(x, d, np.array([1e3, 1e-3]), np.ones(2))
    assert not path[0].any() and np.isnan(path[1]).all() and len(paths.converged(path)) == 1
    with pytest.raises(HIWError, match="did not converge"):
        paths.gram_lasso(x.T @ x, d @ x, np.full(2, 1e-3))


def test_ridge_matches_its_closed_form_with_a_free_coefficient():
    rng = np.random.default_rng(0)
    x, y, factors = rng.normal(size=(6, 9)), rng.normal(size=6), np.arange(9.0)
    fit = paths.gram_ridge_path(x.T @ x, y @ x, np.array([2.0]), factors)[0]
    np.testing.assert_allclose(fit, np.linalg.solve(x.T @ x + 2 * np.diag(factors), y @ x))


def test_edges_that_glmnet_gets_wrong(binding):
    x, y, one = np.array([[1.0, 0], [1, 1], [1, 2]]), np.array([1.0, 3, 5]), np.ones(1)
    np.testing.assert_allclose(paths.lasso_path(x, y, one, np.zeros(2)), [[1, 2]])
    assert paths.lasso_path(x[:, :0], y, one, np.ones(0)).shape == (1, 0)
    assert not paths.lasso_path(x, 0 * y, one, np.ones(2)).any()
    for response, lambdas, factors in [
        (y * np.nan, one, np.ones(2)),
        (y[:2], one, np.ones(2)),
        (y, one, np.array([1, np.inf])),
        (y, np.array([1.0, 2.0]), np.ones(2)),
    ]:
        with pytest.raises(ValueError):
            paths.lasso_path(x, response, lambdas, factors)


@needs_glmstar
def test_private_kernel_matches_glmstars_public_class():
    from glmnet import GaussNet

    rng = np.random.default_rng(1)
    x, y, lambdas = rng.normal(size=(30, 5)), rng.normal(size=30), np.array([0.2, 0.05])
    kept = x.copy(), y.copy()
    own = bindings.glmstar(bindings.Request(x, y, lambdas, np.ones(5), 1e-7))[1]
    assert (x == kept[0]).all() and (y == kept[1]).all()
    public = GaussNet(lambda_values=lambdas, standardize=False, fit_intercept=False).fit(x, y)
    np.testing.assert_allclose(own, public.coefs_, atol=1e-12)


def test_a_shadowing_glmnet_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "glmnet._gaussnet", None)
    with pytest.raises(ImportError, match="python-glmnet"):
        bindings._kernel.__wrapped__("gaussnet")


@pytest.mark.parametrize(("rank", "absent"), [(12, 3), (4, 2), (4, 6)])
def test_a_factor_covariance_gives_the_conditional_mean(rank, absent):
    rng = np.random.default_rng(0)
    loadings, unique, z = rng.normal(size=(12, rank)), rng.uniform(1, 2, 12), rng.normal(size=12)
    gaps, whole = np.arange(12) < absent, loadings @ loadings.T + np.diag(unique)
    covariance = FactorCovariance(loadings, unique)
    found = -covariance.conditional_times(gaps[None], covariance.precision_times(z[None] * ~gaps))
    expected = whole[gaps][:, ~gaps] @ np.linalg.solve(whole[~gaps][:, ~gaps], z[~gaps])
    np.testing.assert_allclose(found[0, gaps], expected)
