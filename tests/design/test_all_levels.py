"""`Control(levels="all")`: a factor has the levels that any frame holds, or the target declares."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import other_sites, site

from hiwreg import Control, HIWError, HIWWarning, hiw, load

ALL = Control(levels="all")
FORMULA = "y ~ age + smoke + stage"
STAGES = pd.DataFrame({"age": 60, "smoke": 0, "stage": ["I", "II", "III"]})


def stage_effects(fit):
    linear = fit.predict(STAGES, "linear").to_numpy()
    return linear[1:] - linear[0]


@pytest.mark.parametrize("absent", ["I", "III"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_level_that_the_target_lacks_has_the_sources_effect(family, absent):
    formula = FORMULA.replace("y", "Surv(y, event)", family == "cox")
    target = site(0, 150, family).query("stage != @absent")
    fit = hiw(formula, target, other_sites(family), family=family, control=ALL)
    assert list(fit.params.index[-2:]) == ["stage[T.II]", "stage[T.III]"]
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.35)
    assert np.isnan(fit.own.bse["stage[T.III]"]) and np.isfinite(fit.borrowed.bse).all()
    limits = fit.own.get_prediction(STAGES, "linear").conf_int()
    assert list(np.isnan(limits).all(axis=1)) == list(STAGES["stage"] == absent)
    assert f"{absent!r} of 'stage' in the target" in " ".join(str(fit).split())


@pytest.mark.parametrize("form", ["model", "fit", "table", "cov"])
def test_a_source_without_rows_lends_its_levels_too(form):
    target = site(0, 150).query("stage != 'III'")
    fit = hiw(FORMULA, target, other_sites(form=form), control=ALL)
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.3)


@pytest.mark.parametrize(
    "term", ["C(stage)", "relevel(stage, 'I')", "I(stage == 'II') + I(stage == 'III')"]
)
def test_calls_see_all_the_levels_also_in_a_shared_file(term, tmp_path):
    target = site(0, 150).query("stage != 'I'")
    fit = hiw(f"y ~ age + smoke + {term}", target, other_sites(), control=ALL)
    fit.save(tmp_path / "fit.json", remove_data=True)
    for each in (fit, load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(stage_effects(each), [0.5, 1.0], atol=0.3)


def test_no_penalty_does_not_alias_a_factor_whose_reference_level_is_borrowed():
    target = site(0, 150).query("stage != 'I'")
    fit = hiw(FORMULA, target, other_sites(), control=ALL, penalty="none")
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.3)


def test_the_targets_own_slopes_are_still_least_squares():
    target = site(0, 150).query("stage != 'III'")
    fit, ols = hiw(FORMULA, target, other_sites(), control=ALL), smf.ols(FORMULA, target).fit()
    np.testing.assert_allclose(fit.own.bse[ols.bse.index], ols.bse)


def test_declared_levels_keep_their_order_and_others_come_after():
    target = site(0, 150).query("stage == 'II'")
    target = target.astype({"stage": pd.CategoricalDtype(["III", "II"])})
    fit = hiw(FORMULA, target, other_sites(), control=ALL)
    assert list(fit.params.index[-2:]) == ["stage[T.II]", "stage[T.I]"]


def test_another_spelling_is_no_new_level_and_numbers_are_levels_in_a_call():
    sources = other_sites()
    sources[0]["stage"] = sources[0]["stage"].str.lower().replace("iii", "III")
    target = site(0, 150).query("stage != 'III' and smoke == 0")
    with pytest.warns(HIWWarning, match="spelt differently"):
        fit = hiw("y ~ C(smoke) + stage", target, sources, control=ALL)
    assert list(fit.params.index[1:]) == ["C(smoke)[T.1]", "stage[T.II]", "stage[T.III]"]


def test_with_no_level_unseen_the_fit_is_the_defaults():
    data = "y ~ scale(age) + cut(age, 3) + stage", site(0, 80), other_sites()
    pd.testing.assert_series_equal(hiw(*data, control=ALL).params, hiw(*data).params)


def test_the_default_keeps_its_coefficients_and_names_the_option():
    with pytest.warns(HIWWarning, match="Left out rows at levels"):
        fit = hiw(FORMULA, site(0, 150).query("stage != 'III'"), other_sites())
    assert "stage[T.III]" not in fit.params
    with pytest.raises(HIWError, match=r"never saw: 'III'.*Control\(levels='all'\)"):
        fit.predict(STAGES)


@pytest.mark.parametrize("control", [ALL, Control(intercept="borrowed")])
def test_the_papers_preset_refuses_to_borrow_what_is_unseen(control):
    with pytest.raises(HIWError, match="Use the default preset"):
        hiw(FORMULA, site(0, 50), other_sites(), preset="paper", control=control)


def test_a_level_that_no_frame_has_is_predicted_with_an_infinite_interval():
    target = site(0, 80).astype({"stage": pd.CategoricalDtype(["I", "II", "III", "IV"])})
    fit = hiw(FORMULA, target, other_sites(), control=ALL)
    for each in (fit, fit.borrowed):
        errors = each.get_prediction(STAGES.replace("III", "IV")).se_mean
        assert list(np.isinf(errors)) == [False, False, True]
