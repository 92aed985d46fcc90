"""A fit in marginaleffects, maketables and statsmodels' `summary_col`."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import ols
from maketables import ETable
from marginaleffects import (
    avg_comparisons,
    avg_slopes,
    datagrid,
    hypotheses,
    predictions,
)
from statsmodels.iolib.summary2 import summary_col

from hiwreg import Control, HIWError, HIWWarning, datasets, hiw

pytestmark = pytest.mark.filterwarnings("ignore:`cat.get_categories:DeprecationWarning")
FIGURES = ["estimate", "std_error", "conf_low", "conf_high"]


def with_events(frame):
    return frame.assign(event=(frame["y"] > 0.5) * 1, count=np.exp(frame["y"] / 3).round())


@pytest.mark.parametrize("call", [predictions, avg_slopes, avg_comparisons])
def test_an_unpenalised_fit_has_the_effects_of_statsmodels(frames, call):
    target = frames[0].astype({"g": "category"})
    theirs = call(smf.ols("y ~ x1 * g + x2 + I(x2**2)", target).fit(), eps_vcov=1e-4)
    model = ols("y ~ x1 * g + x2 + I(x2^2)", frames[0]).for_marginaleffects(frames[0])
    own = call(model, eps_vcov=1e-4)
    np.testing.assert_allclose(own.select(FIGURES), theirs.select(FIGURES), rtol=1e-5, atol=1e-8)


def test_logistic_slopes_are_those_of_get_margeff(frames):
    rows = with_events(frames[0])
    theirs = smf.logit("event ~ x1 + x2", rows).fit(disp=False).get_margeff()
    own = avg_slopes(ols("event ~ x1 + x2", rows, family="binomial").for_marginaleffects(rows))
    expected = np.c_[theirs.margeff, theirs.margeff_se, theirs.conf_int()]
    np.testing.assert_allclose(own.select(FIGURES), expected, atol=2e-5)


def test_a_joint_test_of_a_logistic_fit_is_that_of_statsmodels(frames):
    rows = with_events(frames[0])
    model = ols("event ~ x1 + x2", rows, family="binomial").for_marginaleffects(rows)
    theirs = smf.logit("event ~ x1 + x2", rows).fit(disp=False)
    own, expected = (hypotheses(m, joint=["x1", "x2"]) for m in (model, theirs))
    assert own["p_value"].item() == pytest.approx(expected["p_value"].item())


def test_predicted_counts_keep_their_offset(frames):
    rows = with_events(frames[0])
    model = smf.glm("count ~ x1", rows, family=sm.families.Poisson(), offset=rows["x3"] / 2)
    fit = ols("count ~ x1 + offset(x3 / 2)", rows, family="poisson")
    theirs = model.fit(scale="X2").get_prediction(rows, offset=rows["x3"] / 2)
    own = predictions(fit.for_marginaleffects(rows))
    np.testing.assert_allclose(own.select(FIGURES[:2]), np.c_[theirs.predicted, theirs.se], 1e-5)


def test_marginal_effects_have_the_errors_of_their_own_estimate(frames):
    whole = hiw("y ~ x1 + x2", *frames)
    for fit in (whole, whole.own):
        found = avg_slopes(fit.for_marginaleffects(frames[0])).select(FIGURES[:2])
        np.testing.assert_allclose(found, np.c_[fit.params, fit.bse][1:], rtol=1e-4)


def test_effects_follow_the_fits_own_reading_of_the_data(frames):
    target, sources = frames
    target = target.assign(k=np.arange(60) % 3 * 2, x2=target["x2"].astype(str), note=None)
    target.loc[0, "x1"] = target.loc[1, "y"] = np.nan
    target = target.rename(columns={"x3": "x 3"})
    fit = hiw("y ~ scale(x1) + x2 + ns(`x 3`, 2) + factor(k) + g", target, sources["a"])
    model = fit.for_marginaleffects(target)
    np.testing.assert_allclose(predictions(model)["estimate"], fit.fittedvalues[1:])
    found = {(r["term"], r["contrast"]): r["estimate"] for r in avg_slopes(model).to_dicts()}
    assert found["k", "4 - 0"] == pytest.approx(fit.params["factor(k)[T.4]"])
    assert found["g", "mid - high"] == pytest.approx(fit.params["g[T.mid]"])
    assert found["x2", "dY/dX"] == pytest.approx(fit.params["x2"])
    grid = predictions(model, newdata=datagrid(model=model, x1=[0, 1]))
    np.testing.assert_allclose(grid["estimate"], fit.predict(grid.to_pandas()))
    with pytest.raises(HIWError, match="cov_type="):
        avg_slopes(model, vcov="HC3")


def test_effects_under_the_papers_preset_have_no_errors(frames):
    model = hiw("y ~ x1", *frames, preset="paper").for_marginaleffects(frames[0])
    with pytest.warns(HIWWarning, match="no standard errors"):
        assert "std_error" not in avg_slopes(model).columns


@pytest.mark.filterwarnings("ignore:The target. columns that are collinear")
@pytest.mark.parametrize("options", [{}, {"penalty": "none"}, {"preset": "paper"}])
@pytest.mark.parametrize("change", ["x3 = 10.0", "x3 = 2 * x1 + 1"])
def test_an_effect_that_the_target_cannot_estimate_is_nan(frames, change, options):
    rows = frames[0].eval(change)
    own = hiw("y ~ x1 + x2 + x3", rows, frames[1], **options).own
    model = own.for_marginaleffects(rows)
    effects = avg_comparisons(model).sort("term").select(FIGURES[:2]).to_numpy()
    expected = smf.ols("y ~ x1 + x2", rows).fit()
    assert np.isnan(own.params["x3"]) and np.isnan(effects[2]).all()
    np.testing.assert_allclose(effects[1], [expected.params["x2"], expected.bse["x2"]], rtol=1e-4)
    assert np.isnan(effects[0, 0]) == ("x1" in change)
    slopes = avg_slopes(model).sort("term")["estimate"].to_numpy()
    assert list(np.isnan(slopes)) == ["x1" in change, False, True]


def test_debiased_slopes_have_no_marginal_effects(wide):
    with pytest.raises(HIWError, match="debiased one at a time"):
        wide.own.for_marginaleffects(None)


def test_a_coefficient_too_small_to_differentiate_gets_a_step_that_works(frames):
    rows = frames[0].eval("y = 1e5 * y + 1e6")
    fit = hiw("y ~ x1 + x2", rows, method="target", control=Control(lam=1e6))
    with pytest.warns(HIWWarning, match="'x1', 'x2' are too near 0") as caught:
        model = fit.for_marginaleffects(rows)
    step = float(re.search(r"eps_vcov=(\S+)", str(caught[0].message))[1])
    found = avg_slopes(model, eps_vcov=step)["std_error"]
    np.testing.assert_allclose(found, fit.bse[1:], rtol=1e-5)


def test_summary_col_sets_any_fit_beside_ols(frames, clean, wide):
    theirs = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit()
    table = summary_col([theirs, clean], model_names=["OLS", "HIW"], stars=True).tables[0]
    assert table.loc["x1"].tolist() == [f"{fit.params['x1']:.4f}***" for fit in (theirs, clean)]
    logistic = ols("event ~ x1", with_events(frames[0]), family="binomial")
    assert "nan" not in str(summary_col([theirs, clean, wide, logistic, clean.own]))


@pytest.mark.parametrize("formula", ["y ~ x1 + g", "y ~ x1 - 1"])
def test_adjusted_rsquared_is_statsmodels(frames, formula):
    expected = smf.ols(formula, frames[0]).fit().rsquared_adj
    assert ols(formula, frames[0]).rsquared_adj == pytest.approx(expected)


def test_maketables_shows_a_fit_as_it_shows_statsmodels(frames, clean):
    fits = [smf.ols("y ~ x1 + g", frames[0]).fit(), ols("y ~ x1 + g", frames[0]), clean]
    stats = ["N", "r2", "adj_r2"]
    table = ETable(fits, coef_fmt="b:.3f* (se:.3f) [ci95l:.2f, ci95u:.2f]", model_stats=stats).df
    assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()
    low, high = clean.conf_int().loc["x1"]
    cell = f"{clean.params['x1']:.3f}*** ({clean.bse['x1']:.3f}) [{low:.2f}, {high:.2f}]"
    assert cell in table.iloc[:, 2].tolist()
    assert "Observations & 60" in ETable([clean]).make("tex")


def test_marginal_effects_need_a_complete_row():
    target, sources = datasets.load_wages()
    fit = hiw("log(wage) ~ education + gender", target, sources)
    with pytest.raises(HIWError, match="no complete row"):
        fit.for_marginaleffects(target[:0])
