"""`Published`: its forms, its names, its errors, and what a fit says of it."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import (
    BETA,
    assert_same_fit,
    error_of,
    listed,
    patients,
    study,
    table_of,
    text_of,
    warned,
)

from hiwreg import Control, HIWError, HIWWarning, Published, hiw, load

FORMULA = "sbp ~ age * sex + region + log(dose) + smoker"
THEIRS = FORMULA.replace("log", "np.log")


def published(terms, errors=1.0, **options):
    return Published(terms, bse=dict.fromkeys(terms, errors), **options)


def test_the_consensus_of_one_table_is_that_table_in_the_targets_coding(ours):
    table = published(
        {"regionBern": 5.0, "regionGenève": -1.0, "sexfemale": -4.0, "I(age/10)": 5.0}
    )
    found = hiw("sbp ~ region + sex + age", ours, [table]).differences["sources"]
    assert found.to_dict() == pytest.approx(
        {"region[T.Genève]": -6, "region[T.Zürich]": -5, "sex[T.male]": 4, "age": 0.5}
    )


@pytest.mark.parametrize(
    "names",
    listed("""
        sexmale, log(dose), smokerTRUE, age, sexmale:age
        C(sex)[T.male], np.log(dose), smoker[T.True], age, age:C(sex)[T.male]
        factor(sex)male, I(log(dose)), smoker1, `age`, age:factor(sex)male
        relevel(sex, ref = "female")male, log(dose), as.factor(smoker)TRUE, age, sex=male:age
        sex[male], np.log(Q("dose")), C(smoker)[T.1], poly(age, 1, raw = TRUE)1, sex[male]:age
    """),
)
def test_every_spelling_gives_the_same_fit(ours, names):
    def fit(names):
        names = names.replace(", ref", ",ref").replace(", 1, raw", ",1,raw").split(", ")
        params = dict(zip(names, [-6, -7, 4, 0.4, 0.2], strict=True))
        return hiw(FORMULA, ours, [Published(params, bse=[5, 1, 1, 0.06, 0.1], nobs=300)])

    assert_same_fit(fit(names), fit("sex[T.male], log(dose), smoker, age, age:sex[T.male]"))


def test_levels_with_brackets_and_colons(ours):
    ours["dose: mg"] = np.where(ours["smoker"], "(0,5]", "1:2")
    for name in ("`dose: mg`1:2", "Q('dose: mg')[T.1:2]", "dose: mg[T.1:2]"):
        fit = hiw("sbp ~ `dose: mg` * age", ours, [published({name: -4.0})])
        assert fit.observed.iloc[0].tolist() == [True, False, False]
    table = published(
        {"cut(age, c(0, 50, 60, 120))(50,60]": 4, "cut(age, c(0, 50, 60, 120))(60,120]": 9}
    )
    found = hiw("sbp ~ cut(age, c(0, 50, 60, 120))", ours, [table]).differences["sources"]
    assert found.tolist() == pytest.approx([4, 9])


def test_all_forms_of_the_standard_errors_agree(ours, theirs):
    result = smf.ols(THEIRS, theirs).fit()
    expected, limits = hiw(FORMULA, ours, [table_of(result)]), result.conf_int()
    own = hiw(FORMULA, theirs, method="target", penalty="none")
    for given in (
        table_of(result, bse=result.bse.to_numpy()),
        table_of(result, bse=result.bse[:0:-1].to_dict()),
        table_of(result, bse=None, conf_int=limits),
        table_of(result, bse=None, conf_int=limits.to_numpy()),
        table_of(result, bse=None, conf_int=limits.T.to_dict("list")),
        Published(result.summary2().tables[1], nobs=500),
        Published(result.summary2(alpha=0.2).tables[1].drop(columns="Std.Err."), nobs=500),
        Published(own.tidy(), nobs=500),
        pickle.loads(pickle.dumps(table_of(result))),
    ):
        assert_same_fit(hiw(FORMULA, ours, [given]), expected)
    for printed in (result.summary().tables[1], own.summary().tables[1]):
        rounded = hiw(FORMULA, ours, [Published(printed, nobs=500)])
        assert (np.abs(rounded.params - expected.params) < 0.02 * expected.bse).all()


def test_a_whole_covariance_is_nearly_the_model_itself(ours, theirs):
    result = smf.ols(THEIRS, theirs).fit()
    expected, cov = hiw(FORMULA, ours, [result]), result.cov_params()
    for given in (cov, cov.to_numpy(), cov.iloc[:0:-1, 1:]):
        fit = hiw(FORMULA, ours, [table_of(result, cov=given)])
        np.testing.assert_allclose(fit.differences, expected.differences, rtol=0.03, atol=0.01)
        assert (np.abs(fit.params - expected.params) < 0.03 * expected.bse).all()


def test_standard_errors_take_their_correlations_from_b():
    target = study(0)[0]
    working = 0.4 ** np.abs(np.subtract.outer(range(6), range(6)))
    spreads = target.std(ddof=0).to_numpy()[1:]
    working *= spreads * spreads[:, None]
    cov, params = np.linalg.inv(working) / 100, dict(zip(target.columns[1:], BETA, strict=True))
    fits = [
        hiw("y ~ .", target, [Published(params, **given)], control=Control(B=working))
        for given in ({"cov": cov}, {"bse": np.sqrt(cov.diagonal())})
    ]
    np.testing.assert_allclose(fits[1].params, fits[0].params, atol=0.003)
    np.testing.assert_allclose(fits[1].n_eff, fits[0].n_eff, rtol=0.04)


def test_each_form_helps():
    def errors(seed):
        target, sources = study(seed)
        results = [smf.ols("y ~ " + "+".join(s.columns[1:]), s).fit() for s in sources]
        forms = [{}, {"nobs": None}, {"bse": None}]
        fits = [hiw("y ~ .", target, [table_of(r, **form) for r in results]) for form in forms]
        return [error_of(fit, BETA) for fit in (hiw("y ~ .", target, method="target"), *fits)]

    alone, *others = np.mean([errors(seed) for seed in range(8)], axis=0)
    assert max(others) < 0.75 * alone


def test_ratios_are_their_logarithms(ours, theirs):
    result = smf.logit("event ~ age + region", theirs).fit(disp=0)
    ratios = {"params": np.exp(result.params), "exponentiated": True}
    expected = hiw("event ~ age + region", ours, [table_of(result)], family="binomial")
    own = hiw("event ~ age + region", theirs, method="target", penalty="none", family="binomial")
    for given in (
        table_of(result, **ratios),
        table_of(result, **ratios, bse=None, conf_int=np.exp(result.conf_int())),
        Published(own.tidy(exponentiate=True), nobs=500, exponentiated=True),
    ):
        assert_same_fit(hiw("event ~ age + region", ours, [given], family="binomial"), expected)
    for given, message in (
        (
            table_of(result, params=ratios["params"], bse=None, conf_int=np.exp(result.conf_int())),
            "Pass exponentiated=True",
        ),
        (Published(own.tidy(exponentiate=True)), "Pass exponentiated=True"),
        (Published(own.tidy(), exponentiated=True), "a ratio of 0 or less for 'region"),
        (
            Published({"age": 4.0}, bse=[1.0], conf_int=[(2.45, 6.53)], exponentiated=True),
            "log scale",
        ),
    ):
        with pytest.raises(HIWError, match=message):
            hiw("event ~ age + region", ours, [given], family="binomial")


def test_a_huge_log_odds_ratio_with_only_nobs_is_not_taken_as_precise(ours):
    params = {"age": 0.05, "sexmale": 0.5, "smokerTRUE": 20.0}
    fit = hiw("event ~ age + sex + smoker", ours, [Published(params, nobs=300)], family="binomial")
    assert abs(fit.params["smoker"] - fit.target_params["smoker"]) < 0.5


def test_a_reference_row_and_an_unestimated_level_are_understood(ours):
    def fit(params, errors):
        return hiw(
            "sbp ~ region + age", ours, [Published(params | {"age": 0.5}, bse=[*errors, 0.05])]
        )

    plain = fit({"regionBern": 6, "regionGenève": 0.0}, [1, 1])
    assert_same_fit(
        fit({"regionZürich": 0, "regionBern": 6, "regionGenève": 0.0}, [None, 1, 1]), plain
    )
    partial = fit({"regionGenève": -6, "regionZürich": np.nan}, [1, np.nan])
    assert partial.differences["sources"].tolist() == pytest.approx([-6, np.nan, 0.5], nan_ok=True)
    foreign = fit({"regionBern": 46, "regionGenève": 40, "regionZürich": 41}, [1, 1, 1])
    assert foreign.differences["sources"].tolist() == pytest.approx([-6, -5, 0.5])


def test_other_covariates_without_a_covariance_give_a_warning(ours):
    with pytest.warns(HIWWarning, match="may be biased.*cov=.*'bmi' in source 'trial'"):
        fit = hiw("sbp ~ age + sex", ours, {"trial": published({"sexmale": 5, "bmi": 1})})
    assert fit.observed.loc["trial"].tolist() == [False, True]


def test_a_main_effect_beside_an_unknown_product_is_not_used(ours):
    def fit(sex):
        table = published({"sexmale": sex, "age": 0.4, "sexmale:age": 0.2, "smokerTRUE": 4})
        with pytest.warns(HIWWarning, match="in another form.*'sexmale:age'"):
            return hiw("sbp ~ age + sex + smoker", ours, [table])

    assert_same_fit(fit(-6.0), fit(60.0))
    assert fit(-6.0).differences["sources"].notna().tolist() == [False, False, True]


@pytest.mark.parametrize("nobs", [500, None])
@pytest.mark.parametrize(
    ("column", "factor"), [("age", 12), ("age", 1e-3), ("sbp", 1e3), ("sbp", 1e-3)]
)
def test_a_table_in_the_wrong_units_does_no_harm_and_warns(column, factor, nobs):
    formula, errors = "sbp ~ age + sex + region + np.log(dose) + smoker", []
    for seed in range(6):
        target, rows, test = (
            patients(np.random.default_rng([seed, n]), n) for n in (100, 500, 900)
        )
        result = smf.ols(formula, rows.assign(**{column: rows[column] * factor})).fit()
        pattern = "units.*" + "'age'" * (column == "age")
        fit = warned(pattern, hiw, formula, target, [table_of(result, nobs=nobs)])
        fits = fit, hiw(formula, target, method="target")
        errors.append([np.mean((test["sbp"] - f.predict(test)) ** 2) for f in fits])
    borrowing, alone = np.mean(errors, axis=0)
    assert borrowing < 1.01 * alone


def test_tiny_errors_without_nobs_do_not_pass_for_millions_of_rows():
    """The target's slope is so unsure that a precise one near 0 would otherwise be believed."""
    rng = np.random.default_rng(0)
    x, noise = np.linalg.qr(np.c_[np.ones(100), rng.normal(size=(100, 2))])[0][:, 1:].T * 10
    target = pd.DataFrame({"x": x, "y": 0.4 * x + noise})
    fit = warned("other units", hiw, "y ~ x", target, [Published({"x": 0.4e-4}, bse=[0.03e-4])])
    assert fit.params["x"] == pytest.approx(fit.target_params["x"], abs=0.02)
    assert fit.n_eff.loc["x", "total"] < 1001 * 100


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (published({"weight": 1, "agee": 1}), "no term matches.*Did you mean 'age'"),
        (published({"sexmale": 1}), "'sexmale' has two readings.*level 'male' of 'sex'.*backticks"),
        (published({"sex": 1}), r"'sex' is a factor.*'sex\[T.male\]'"),
        (
            published({"regionBern": 1}),
            "part of a factor is missing.*'Genève', 'Zürich' of 'region'",
        ),
        (published({"sex[T.male]": 1, "C(sex)[T.male]": 1}), "are the same term"),
        (published({"sex[T.m]": 1, "age": 1}), "levels of 'sex' are 'm'"),
        (published({"scale(age)": 1}), r"'scale\(age\)' depends on what scale"),
        (published({"poly(age, 2)1": 1, "poly(age, 2)2": 1}), "depends on what poly"),
        (published({"splines::ns(age, 2)1": 1}), "depends on what ns"),
        (published({"region.L": 1, "region.Q": 1}), "'region.L' is no level"),
        (published({"age": 1, "sbp": 1}), "model of another response"),
        (published({"age": 1.1}, exponentiated=True), "ratios, but the family is 'gaussian'"),
        (published({"age": 1}, 0), "a standard error of 0 or less for 'age'. Give it"),
        (published({"age": np.inf}), "an infinite coefficient for 'age'"),
        (published({"age": 1}, nobs=2), "nobs is 2, too few"),
        (Published({"age": 1, "dose": 1}, bse={"age": 1}), "no standard error for 'dose'"),
        (
            Published({"age": 1}, conf_int={"age": (2, 3)}),
            "limits that do not hold the estimate for 'age'",
        ),
        (Published({"age": 1}, conf_int={"age": (1, 1)}), "a standard error of 0"),
        (
            Published({"age": 1, "dose": 1}, cov=[[1, 2], [2, 1]]),
            "not positive definite, in '(age|dose)'",
        ),
        (Published({"age": 1, "dose": 1}, cov=[[1, 1], [1, 1]]), "not positive definite"),
        (Published({"age": 1, "dose": 1}, cov=[[1, 0], [0, -1]]), "not positive definite.*'dose'"),
        (Published({"age": 1, "dose": 1}, cov=[[1, 0], [0.5, 1]]), "not symmetric"),
        (
            Published({"age": 1, "dose": 1}, bse=[3, 1], cov=np.diag([1, 9])),
            "not the one in its covariance",
        ),
    ],
)
def test_errors_name_the_source_the_term_and_the_cure(ours, given, message):
    with pytest.raises(HIWError, match=f"^Source 'trial'.*{message}"):
        hiw(
            "sbp ~ age + sex + region + dose", ours.assign(sexmale=ours["visits"]), {"trial": given}
        )


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"a": 1}, {}, "nothing says how precise"),
        ([1, 2], {"nobs": 9}, "params must be a dict"),
        ("table.csv", {}, "pd.read_csv first"),
        ({"a": "high"}, {"nobs": 9}, "params holds text such as 'high'"),
        ({"a": 1}, {"nobs": 9.5}, "nobs must be a positive whole"),
        ({"a": 1}, {"bse": [1, 2]}, "bse must be a dict"),
        ({"a": 1}, {"conf_int": {"a": (0, 1, 2)}}, "a lower and an upper limit"),
        ({"a": 1}, {"cov": np.eye(3)}, "must be 1 by 1"),
        ({"a": 1}, {"nobs": 9, "exponentiated": "yes"}, "True or False"),
        (pd.DataFrame({"estimate": [1], "se": [1]}), {}, "does not name its terms"),
        (pd.DataFrame({"term": ["a", "a"], "estimate": 1, "se": 1}), {}, "'a' more than once"),
        (pd.DataFrame({"term": ["a"], "slope": 1}), {}, "no estimates among"),
        (pd.DataFrame({"term": ["a"], "OR": 2, "se": 1}), {}, "Pass exponentiated=True"),
    ],
)
def test_what_is_no_table_is_refused_at_once(params, options, message):
    with pytest.raises(HIWError, match=f"^Published.*{message}"):
        Published(params, **options)


def test_a_fit_says_that_there_are_no_rows_and_is_saved_whole(ours, theirs, tmp_path):
    result = smf.ols("sbp ~ age + sex", theirs).fit()
    sources = {"cohort": theirs[:200], "registry": result, "trial": table_of(result, nobs=None)}
    fit = hiw("sbp ~ age + sex + region", ours, sources)
    selection = fit.selection
    np.testing.assert_equal(selection["rows"].tolist(), [200, 500, np.nan])
    assert selection[["selected", "proportion"]][1:].isna().all(axis=None)
    assert selection["mean_weight"].isna().tolist() == [False, False, True]
    assert selection.loc["trial", "effective"] == pytest.approx(
        selection.loc["registry", "effective"], rel=0.5
    )
    assert fit.weights["trial"].empty
    assert fit.projections["trial"].shape == (2, 4)
    assert fit.glance()["source_rows"].item() == 200
    assert "1 with 200 rows (200 selected), and 2 as coefficients" in text_of(fit)
    assert "no rows to select: 'registry', 'trial'" in text_of(fit)
    assert "nan" not in text_of(fit).lower()
    assert "no rows" in fit.plot("selection").texts[-1].get_text()
    for remove in (False, True):
        fit.save(tmp_path / "fit.json", remove_data=remove)
        again = load(tmp_path / "fit.json")
        assert text_of(again) == text_of(fit)
        pd.testing.assert_frame_equal(again.selection, selection)


def test_the_papers_row_step_passes_over_a_table(ours, theirs):
    sources = {"cohort": theirs, "trial": published({"sexmale": 5.0})}
    fit = hiw("sbp ~ age + sex", ours, sources, control=Control(R=1, M={"cohort": 9}))
    assert fit.selection.loc["cohort", "proportion"] < 0.8
    assert fit.selection.loc["trial", "effective"] > 0


def test_a_released_pickle_of_a_table_still_opens(frames):
    table = pickle.loads((Path(__file__).parents[1] / "data" / "published_v2.pickle").read_bytes())
    fit = hiw("I(y > 0.5) ~ x1 + g", frames[0], [table], family="binomial")
    assert np.exp(fit.differences["sources"]).tolist() == pytest.approx([4.1, 3.5, 1.1])


@pytest.mark.parametrize("form", [table_of, lambda result: result])
def test_a_coefficient_in_other_units_is_not_used_and_the_others_are(form):
    target, rows = (patients(np.random.default_rng(n), n) for n in (100, 500))
    formula = "sbp ~ age + sex + smoker"
    result = smf.ols(formula, rows.assign(age=rows["age"] / 100)).fit()
    fit = warned("other units.*'age'", hiw, formula, target, [form(result)])
    lent = fit.differences["sources"]
    assert np.isnan(lent["age"]) and not fit.observed["age"].any()
    np.testing.assert_allclose(lent["sex[T.male]"], result.params["sex[T.male]"])
