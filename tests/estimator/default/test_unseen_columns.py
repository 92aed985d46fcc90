"""A column that is constant in the target takes its slope from the sources, and has no own one."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import draw, events, lifetimes, site, text_of, warned

from hiwreg import Control, hiw, load

SLOPES = np.array([0.6, -0.5, 0.7])
ROWS = {"gaussian": draw, "binomial": events, "cox": lifetimes}


def cohorts(family="gaussian"):
    """x3 has an effect everywhere, but is 2 in all the target's rows."""
    rng = np.random.default_rng(0)
    target = ROWS[family](rng, 80, SLOPES[:2]).assign(x3=2.0)
    formula = "Surv(time, event) ~ x1 + x2" if family == "cox" else "y ~ x1 + x2"
    return formula, target, [ROWS[family](rng, 500, SLOPES) for _ in range(3)]


@pytest.mark.parametrize("family", ROWS)
@pytest.mark.parametrize("options", [{}, {"penalty": "none"}, {"method": "pooled"}])
def test_it_is_borrowed_and_the_own_fit_is_that_without_it(family, options):
    formula, target, sources = cohorts(family)
    fit = hiw(f"{formula} + x3", target, sources, family=family, **options)
    low, high = fit.borrowed.conf_int().loc["x3"]
    assert low < SLOPES[2] < high and 0.3 < fit.params["x3"] < 0.9
    assert np.isnan(fit.own.bse["x3"]) and fit.target_params["x3"] == 0
    assert "resting on the sources alone: 'x3'" in text_of(fit)

    without = hiw(formula, target, family=family, **options | {"method": "target"})
    kept = without.params.index
    np.testing.assert_allclose(fit.target_params[kept], without.params, rtol=1e-6)
    for name in ("bse", "pvalues"):
        np.testing.assert_allclose(
            getattr(fit.own, name)[["x1", "x2"]], getattr(without.own, name)[-2:]
        )


@pytest.mark.parametrize("family", ROWS)
def test_an_own_prediction_that_needs_it_is_nan(family, tmp_path):
    formula, target, sources = cohorts(family)
    hiw(f"{formula} + x3", target, sources, family=family).save(
        tmp_path / "fit.json", remove_data=False
    )
    fit, new = load(tmp_path / "fit.json"), target[:2].assign(x3=[2.0, 3.0])
    seen, unseen = fit.own.get_prediction(new, "linear").conf_int()
    assert np.isfinite(seen).all() and np.isnan(unseen).all()
    assert np.isfinite(fit.borrowed.get_prediction(new, "linear").conf_int()).all()
    if family != "gaussian":
        arguments = {"which": "risk", "times": 0.5} if family == "cox" else {}
        assert np.isnan(fit.own.get_prediction(new, **arguments).conf_int()[1]).all()


@pytest.mark.parametrize("options", [{"method": "target"}, {"preset": "paper"}])
def test_it_stays_0_without_the_model(options):
    formula, target, sources = cohorts()
    fit = hiw(f"{formula} + x3", target, sources, **options)
    assert fit.params["x3"] == 0 and "Constant in the target, so set to 0" in text_of(fit)


def test_it_stays_0_if_no_source_varies_it_either():
    formula, target, sources = cohorts()
    fit = hiw(f"{formula} + x3", target, [s.assign(x3=0.1) for s in sources])
    assert fit.params["x3"] == 0 and "Constant in the target, so set to 0" in text_of(fit)


def test_its_units_and_origin_do_not_matter():
    formula, target, sources = cohorts()
    fit = hiw(f"{formula} + x3", target, sources)
    target, *sources = (frame.eval("x3 = 1000 * x3 + 50") for frame in (target, *sources))
    other = hiw(f"{formula} + x3", target, sources)
    assert 1000 * other.params["x3"] == pytest.approx(fit.params["x3"])
    np.testing.assert_allclose(other.n_eff, fit.n_eff, rtol=1e-6)


@pytest.mark.parametrize("right", ["x3", "x1 * x3", ". + x1:x2"])
@pytest.mark.parametrize("control", [{}, {"folds": 3}, {"max_columns": 2}])
@pytest.mark.parametrize("gaps", [False, True])
def test_it_is_borrowed_by_itself_in_products_with_gaps_and_in_folds(right, control, gaps):
    _, target, sources = cohorts()
    target = target.assign(x3=0.0, x1=target["x1"].mask(gaps & (target.index % 9 == 0)))
    missing = "impute" if gaps else "drop"
    fit = hiw(f"y ~ {right}", target, sources, missing=missing, control=Control(**control))
    assert 0.2 < fit.params["x3"] < 1 and abs(fit.resid.mean()) < 0.05


def test_it_is_borrowed_from_a_fitted_model():
    formula, target, sources = cohorts()
    models = [smf.ols(f"{formula} + x3", source).fit() for source in sources]
    fit = hiw(f"{formula} + x3", target, models)
    assert fit.params["x3"] == pytest.approx(SLOPES[2], abs=0.15)


def test_an_infinite_error_stays_infinite_where_the_risk_rounds_to_one():
    target = site(0, 80, "binomial").query("smoke == 0")
    fit = hiw("y ~ age + smoke", target, family="binomial", method="target", penalty="none")
    assert warned("'age' of 1e.06", fit.get_prediction, {"age": 1e6, "smoke": 1}).se_mean == np.inf
