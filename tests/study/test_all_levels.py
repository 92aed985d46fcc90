"""A factor has the levels of the frames that share its codes. Rows at others are never filled."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, other_sites, site, warned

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
    fit = hiw(formula, target, other_sites(family), family=family)
    reference = "II" if absent == "I" else "I"
    assert list(fit.params.index[-2:]) == [
        f"stage[T.{v}]" for v in STAGES["stage"] if v != reference
    ]
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.35)
    assert np.isnan(fit.own.bse[f"stage[T.{absent}]"]) and np.isfinite(fit.borrowed.bse).all()
    limits = fit.own.get_prediction(STAGES, "linear").conf_int()
    assert list(np.isnan(limits).all(axis=1)) == list(STAGES["stage"] == absent)
    assert f"{absent!r} of 'stage' in the target" in " ".join(str(fit).split())


@pytest.mark.parametrize("form", ["model", "fit", "table", "cov"])
def test_a_source_without_rows_lends_its_levels_too(form):
    target = site(0, 150).query("stage != 'III'")
    fit = hiw(FORMULA, target, other_sites(form=form))
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.3)


@pytest.mark.parametrize(
    "term", ["C(stage)", "relevel(stage, 'I')", "I(stage == 'II') + I(stage == 'III')"]
)
def test_calls_see_all_the_levels_also_in_a_shared_file(term, tmp_path):
    target = site(0, 150).query("stage != 'I'")
    fit = hiw(
        f"y ~ age + smoke + {term}",
        target,
        other_sites(),
        control=ALL if "relevel" in term else None,
    )
    fit.save(tmp_path / "fit.json", remove_data=True)
    for each in (fit, load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(stage_effects(each), [0.5, 1.0], atol=0.3)


def test_no_penalty_does_not_alias_a_factor_whose_reference_level_is_borrowed():
    target = site(0, 150).query("stage != 'I'")
    formula = "y ~ age + smoke + relevel(stage, 'I')"
    fit = hiw(formula, target, other_sites(), control=ALL, penalty="none")
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.3)


@pytest.mark.parametrize("absent", ["I", "II", "III"])
@pytest.mark.parametrize("term", ["stage", "C(stage)", "C(stage, Sum)", "age:stage + stage"])
@pytest.mark.filterwarnings("ignore:Left out rows at levels")
def test_the_own_fit_is_statsmodels_under_the_same_names(absent, term):
    target = site(0, 150).query("stage != @absent")
    formula = f"y ~ age + smoke + {term}"
    fit, ols = hiw(formula, target, other_sites()), smf.ols(formula, target).fit()
    pd.testing.assert_series_equal(fit.own.params.dropna(), ols.params, check_like=True)
    np.testing.assert_allclose(fit.own.bse[ols.bse.index], ols.bse)


def test_the_reference_is_a_level_of_the_complete_rows():
    target = site(0, 150).assign(age=lambda d: d["age"].mask(d["stage"] == "I"))
    fit, ols = hiw(FORMULA, target, other_sites()), smf.ols(FORMULA, target.dropna()).fit()
    pd.testing.assert_series_equal(fit.own.params.dropna(), ols.params, check_like=True)


def test_a_level_is_reached_through_another_source():
    ours, (first, second, _) = site(0, 150).query("stage == 'I'"), other_sites()
    fit = hiw(FORMULA, ours, [second.query("stage != 'I'"), first.query("stage != 'III'")])
    np.testing.assert_allclose(stage_effects(fit), [0.5, 1.0], atol=0.35)


def with_clinics(seed, rows, names, family="gaussian"):
    """The clinics differ in age and in their level, so they confound the slope of age, 0.04."""
    rng = np.random.default_rng(seed)
    place = rng.integers(0, len(names), rows)
    effects = 2 * place / (len(names) - 1) - 1
    age = rng.normal(60, 10, rows) + 10 * effects
    eta = 0.04 * (age - 60) + effects / 2
    y = rng.normal(eta) if family == "gaussian" else rng.binomial(1, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame({"y": y, "age": age, "clinic": np.take(names, place)})


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "term, ours, theirs",
    [
        ("clinic", [*"ABC"], [*"DEFG"]),
        ("clinic", ["A", "B", "other"], ["D", "E", "F", "other"]),
        ("clinic", ["female", "male"], ["F", "M"]),
        ("C(clinic)", [1, 2, 3], [101, 102, 103]),
        ("clinic", [*"ABC"], [*"ABC", *(f"Z{k}" for k in range(40))]),
    ],
)
def test_another_sites_clinics_are_adjusted_for_and_are_no_levels(term, ours, theirs, family):
    target, source = with_clinics(0, 90, ours, family), with_clinics(1, 12000, theirs, family)
    fit = warned("^Adjusted for", hiw, f"y ~ age + {term}", target, source, family=family)
    assert len(fit.params) == 1 + len(ours)
    assert fit.differences.loc["age", "sources"] == pytest.approx(0.04, abs=0.006)
    assert fit.observed.sum(axis=None) == fit.selection["covariates"].item() == 1


def test_numbers_in_other_codes_are_no_levels():
    sources = [source.assign(smoke=source["smoke"] + 1) for source in other_sites()]
    fit = warned("'smoke'", hiw, "y ~ age + C(smoke)", site(0, 100), sources)
    assert list(fit.params.index) == ["Intercept", "age", "C(smoke)[T.1]"]
    assert not fit.observed["C(smoke)[T.1]"].any()


def test_no_level_comes_from_a_declaration_or_from_a_source_that_is_left_out():
    target = site(0, 80).astype({"stage": pd.CategoricalDtype(["0", "I", "II", "III"])})
    sources = other_sites()
    idle = sources[0].replace({"stage": {"III": "IV"}}).drop(columns="y")
    fit = warned("Left out sources", hiw, FORMULA, target, [*sources, idle])
    assert_same_fit(fit, hiw(FORMULA, site(0, 80), sources))
    sources[0].loc[:9, ["y", "stage"]] = np.nan, "IV"
    sources[1].loc[:9, "stage"] = "--"
    fit = warned("Left out rows.*'--'", hiw, FORMULA, target, sources)
    assert_same_fit(fit, hiw(FORMULA, target, [sources[0][10:], sources[1][10:], sources[2]]))


def test_declared_levels_keep_their_order_and_others_come_after():
    target = site(0, 150).query("stage == 'II'")
    target = target.astype({"stage": pd.CategoricalDtype(["III", "II"])})
    fit = hiw(FORMULA, target, other_sites(), control=ALL)
    assert list(fit.params.index[-2:]) == ["stage[T.II]", "stage[T.I]"]
    assert list(hiw(FORMULA, target, other_sites()).params.index[-2:]) == [
        "stage[T.III]",
        "stage[T.I]",
    ]


def test_another_spelling_is_no_new_level_and_numbers_are_levels_in_a_call():
    sources = other_sites()
    sources[0]["stage"] = sources[0]["stage"].str.lower().replace("iii", "III")
    target = site(0, 150).query("stage != 'III' and smoke == 0")
    with pytest.warns(HIWWarning, match="spelt differently"):
        fit = hiw("y ~ C(smoke) + stage", target, sources)
    assert list(fit.params.index[1:]) == ["C(smoke)[T.1]", "stage[T.II]", "stage[T.III]"]


def test_with_no_level_unseen_the_fit_is_the_defaults():
    data = "y ~ scale(age) + cut(age, 3) + stage", site(0, 80), other_sites()
    pd.testing.assert_series_equal(hiw(*data, control=ALL).params, hiw(*data).params)


@pytest.mark.parametrize("term", ["stage", "C(stage)", "I(stage == 'II')"])
def test_with_only_the_targets_levels_the_rows_at_others_are_left_out(term):
    target, sources = site(0, 150).query("stage != 'III'"), other_sites()
    formula, only = f"y ~ age + {term}", Control(levels="target")
    fit = warned("Left out rows.*'III' of 'stage'", hiw, formula, target, sources, control=only)
    assert_same_fit(fit, hiw(formula, target, [s.query("stage != 'III'") for s in sources]))
    with pytest.raises(HIWError, match="never saw: 'III'"):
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
