"""With no source and no penalty, a fit is R's and statsmodels' GLM."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import ols

from hiwreg import Control, hiw

R = json.loads((Path(__file__).parents[1] / "data/glm.json").read_text())
DATA = pd.DataFrame(R["data"]).eval("y = 1 * (died == 'yes')").assign(clinic=np.arange(60) // 3)


@pytest.mark.parametrize("model", R["models"], ids=lambda model: model["formula"])
def test_it_is_rs_glm(model):
    fit = ols(model["formula"], DATA, family=model["family"], weights=model["weights"])
    found = np.c_[fit.params, fit.bse, fit.tvalues, fit.pvalues]
    np.testing.assert_allclose(found, model["table"], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(
        [fit.deviance, 1 - fit.rsquared, fit.scale],
        [model["deviance"], model["deviance"] / model["null"], model["dispersion"]],
        rtol=1e-6,
    )
    predicted = fit.get_prediction(DATA[:3]).summary_frame()
    np.testing.assert_allclose(
        predicted.iloc[:, :2].T, [model["mean"], model["mean_se"]], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("groups", [None, "clinic"])
@pytest.mark.parametrize(
    "response, family", [("y", sm.families.Binomial()), ("visits", sm.families.Poisson)]
)
def test_it_is_statsmodels_glm(response, family, groups):
    formula = f"{response} ~ g + x"
    fit = ols(formula, DATA, family=family, groups=groups, cov_type=groups and "cluster")
    counts = response == "visits"
    options = {"scale": "X2"} if counts and not groups else {}
    if groups:
        options |= {"cov_type": "cluster", "cov_kwds": {"groups": DATA[groups]}}
    model = smf.glm(formula, DATA, family=family() if counts else family)
    theirs = model.fit(tol=1e-14, use_t=counts or bool(groups), **options)
    np.testing.assert_allclose(fit.cov_params(), theirs.cov_params(), rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-6)
    np.testing.assert_allclose(fit.predict(DATA, "linear"), theirs.predict(DATA, which="linear"))
    np.testing.assert_allclose(fit.resid, theirs.resid_response, atol=1e-8)
    both = "g[T.b] = 0, x = 1"
    for own, other in [
        (fit.t_test("g[T.b] = x"), theirs.t_test("g[T.b] = x")),
        (fit.wald_test(both), theirs.wald_test(both, scalar=True)),
    ]:
        for name in ("statistic", "pvalue"):
            np.testing.assert_allclose(
                getattr(own, name), np.squeeze(getattr(other, name)), rtol=1e-6
            )
    terms = fit.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table
    np.testing.assert_allclose(*(table.to_numpy(float) for table in terms), rtol=1e-6)
    if response == "y" and not groups:
        pd.testing.assert_frame_equal(
            fit.get_prediction(DATA).summary_frame(), theirs.get_prediction(DATA).summary_frame()
        )


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
@pytest.mark.parametrize("response, family", [("y", "binomial"), ("visits", "poisson")])
def test_ones_own_lambda_is_on_glmnets_scale(response, family, penalty):
    fit = hiw(
        f"{response} ~ x + years + trials", DATA, family=family, method="target", penalty=penalty,
        control=Control(lam=0.04),
    )  # fmt: skip
    x = DATA[["x", "years", "trials"]]
    scores, slopes = fit.resid @ x / x.std(ddof=0) / 60, fit.params[1:] * x.std(ddof=0)
    assert fit.resid.sum() == pytest.approx(0, abs=1e-8) and slopes.any()
    wanted = 0.04 * (slopes if penalty == "ridge" else np.sign(slopes))
    np.testing.assert_allclose(scores[slopes != 0], wanted[slopes != 0], rtol=1e-5)
    assert (scores[slopes == 0].abs() < 0.04).all() and fit.tuning["lam"].item() == pytest.approx(
        0.04
    )


def test_a_saturated_table_has_the_errors_of_its_log_odds_ratios():
    table = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "k": [9, 20, 17, 13], "f": 11})
    fit = ols("cbind(k, f) ~ a * b", table, family="binomial")
    cells = 1 / table["k"] + 1 / table["f"]
    np.testing.assert_allclose(fit.bse[["Intercept", "a:b"]] ** 2, [cells[0], cells.sum()])


@pytest.mark.parametrize("response, family", [("y", "binomial"), ("visits", "poisson")])
def test_the_cross_validated_deviance_is_close_to_leaving_each_row_out(response, family):
    formula, own = f"{response} ~ x", getattr(sm.families, family.title())()
    left_out = [
        ols(formula, DATA.drop(i), family=family).predict(DATA.loc[[i]]) for i in DATA.index
    ]
    exact = own.deviance(DATA[response], pd.concat(left_out)) / 60
    for folds, slack in ((None, 0.01), (60, 1e-6)):
        fit = ols(formula, DATA, family=family, control=Control(folds=folds))
        assert fit.glance()["cv_error"].item() == pytest.approx(exact, rel=slack)
        assert exact > 1.03 * fit.deviance / 60
