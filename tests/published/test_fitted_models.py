"""A statsmodels result is a source as it is, and says what its rows would say."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import (
    assert_left_out,
    assert_same_fit,
    draw,
    events,
    listed,
    patients,
    study,
    table_of,
    text_of,
)

from hiwreg import Control, HIWError, HIWWarning, Published, compare, hiw

TERMS = "age + sex + region + log(dose) + smoker"
THEIRS = "age + sex + region + np.log(dose) + smoker"
BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()
NEGATIVE_BINOMIAL = sm.families.NegativeBinomial(alpha=0.05)


def without_rows(result):
    result.remove_data()
    return result


def lent(formula, target, source, **options):
    return hiw(formula, target, [source], **options).differences["sources"]


def assert_as_rows(formula, target, rows, result, **options):
    expected = hiw(formula, target, [rows], **options)
    found = hiw(formula, target, [result], **options)
    assert expected.selection["proportion"].item() == 1
    assert_same_fit(found, expected)
    np.testing.assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(found.differences, expected.differences, rtol=1e-5, atol=1e-7)
    sizes = ["rows", "covariates", "mean_weight", "effective"]
    np.testing.assert_allclose(found.selection[sizes], expected.selection[sizes], rtol=1e-6)
    return found


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control": Control(B=0.4 ** np.abs(np.subtract.outer(range(6), range(6))))},
        {"method": "ahiw"},
        {"method": "pooled"},
        {"penalty": "none"},
        {"control": Control(lam=0.05)},
    ],
)
def test_rows_and_their_least_squares_give_the_same_fit(options):
    target, sources = next(  # a model cannot leave out a source's outliers
        data
        for data in map(study, range(20))
        if hiw("y ~ .", *data).selection["proportion"].min() == 1
    )
    results = [smf.ols("y ~ " + "+".join(s.columns[1:]), s).fit() for s in sources]
    expected, found = (hiw("y ~ .", target, given, **options) for given in (sources, results))
    assert (expected.selection["proportion"] == 1).all()
    assert_same_fit(found, expected)
    np.testing.assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-5)
    np.testing.assert_allclose(found.selection["effective"], expected.selection["effective"])


@pytest.mark.parametrize(
    ("own", "other"),
    [
        pair.split(" | ")
        for pair in listed(f"""
            {TERMS} | {THEIRS}
            age * region + dose | C(region, Treatment('Zürich')) * age + dose
            sex * region | 0 + sex:region
            region / age | region * I(age - 50)
            scale(age) + log2(dose) | I(age / 10) + np.log(dose)
            poly(age, 2) + sex | age + I(age ** 2) + C(sex)
            C(region, Sum) + age | region + age
            I(age > 55) + dose | I(age <= 55) + dose
            age:dose + age + dose | age + dose + I(dose * age)
            factor(smoker) + age | I(1.0 * smoker) + Q('age')
        """)
    ],
)
def test_any_coding_of_the_same_model_gives_the_same_fit(ours, theirs, own, other):
    assert_as_rows(f"sbp ~ {own}", ours, theirs, smf.ols(f"sbp ~ {other}", theirs).fit())


def test_covariates_that_the_target_lacks_are_taken_out_exactly(ours, theirs):
    theirs["bmi"] = theirs["age"] / 5 + theirs["sbp"] / 20 + theirs["visits"]
    result = smf.ols("sbp ~ age * sex + bmi + bs(dose, 4)", theirs).fit()
    fit = assert_as_rows("sbp ~ age + sex + region", ours, theirs[["sbp", "age", "sex"]], result)
    assert "Converted to the model without terms" in text_of(fit)


def test_a_level_that_the_source_lacks_is_not_taken_for_its_reference(ours):
    for regions in (["Genève", "Zürich"], ["Bern", "Zürich"]):
        rows = patients(np.random.default_rng(3), 400, regions)
        result = smf.ols("sbp ~ age * region", rows).fit()
        expected = hiw("sbp ~ age * region", ours, [rows], control=Control(B=np.eye(5)))
        found = hiw("sbp ~ age * region", ours, [result], control=Control(B=np.eye(5)))
        assert_same_fit(found, expected)


def test_an_empty_level_of_a_category_does_no_harm(ours):
    rows = patients(np.random.default_rng(3), 400, ["Bern", "Zürich"])
    declared = rows.assign(region=pd.Categorical(rows["region"], ["Bern", "Genève", "Zürich"]))
    with warnings.catch_warnings(action="ignore"):  # that the design is singular
        result = smf.ols("sbp ~ age + region", declared).fit()
    assert_same_fit(*(hiw("sbp ~ age + region", ours, [s]) for s in (result, rows)))


@pytest.mark.parametrize("other", ["Aarau", "Zug"])
def test_a_level_that_the_target_lacks_leaves_the_contrasts_among_its_own(ours, other):
    rows = patients(np.random.default_rng(4), 600, [other, "Bern", "Genève", "Zürich"])
    rows["sbp"] += 40 * (rows["region"] == other)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = hiw(
            "sbp ~ region",
            ours,
            [smf.ols("sbp ~ region", rows).fit()],
            control=Control(levels="target"),
        )
    assert ["'Zug' of 'region'" in str(w.message) for w in caught] == [True] * (other == "Zug")
    means = rows.groupby("region")["sbp"].mean()
    np.testing.assert_allclose(
        fit.differences["sources"], means[["Genève", "Zürich"]] - means["Bern"]
    )


def test_weights_and_robust_errors_count_as_those_of_rows_do(ours, theirs):
    ours["w"], theirs["w"] = 1.0, np.linspace(20, 24, len(theirs))
    weighted = smf.wls("sbp ~ age + sex", theirs, weights=theirs["w"]).fit()
    rows, fixed = theirs[["sbp", "age", "sex", "w"]], Control(B=np.eye(2))
    fits = [hiw("sbp ~ age + sex", ours, [s], weights="w", control=fixed) for s in (weighted, rows)]
    assert_same_fit(*fits)

    copies = theirs[:60].loc[np.repeat(range(60), 8)]
    model = smf.ols("sbp ~ age + sex", copies)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": copies.index.to_numpy()})
    naive, robust = (hiw("sbp ~ age + sex", ours, [r]) for r in (model.fit(), clustered))
    assert robust.selection["effective"].item() < naive.selection["effective"].item() / 2


@pytest.mark.parametrize(
    ("response", "family", "models"),
    [("event", BINOMIAL, smf.logit), ("visits", POISSON, smf.poisson)],
)
def test_events_and_counts_are_close_to_their_rows(ours, theirs, response, family, models):
    formula = f"{response} ~ {THEIRS}"
    results = smf.glm(formula, theirs, family=family).fit(), models(formula, theirs).fit(disp=0)
    rows, glm, discrete = (hiw(formula, ours, [s], family=family) for s in (theirs, *results))
    np.testing.assert_allclose(glm.params, discrete.params, atol=1e-4)
    np.testing.assert_allclose(
        glm.differences["sources"],
        results[0].params[glm.n_eff.index.str.replace("smoker", "smoker[T.True]")],
    )
    assert (np.abs(glm.params - rows.params) < 0.15 * rows.bse).all()
    np.testing.assert_allclose(glm.n_eff["total"], rows.n_eff["total"], rtol=0.15)


def test_overdispersed_counts_weigh_less_than_their_poisson_model_claims(ours, theirs):
    theirs["visits"] *= 1 + np.random.default_rng(0).poisson(0.1, len(theirs)) * 6
    result = smf.poisson("visits ~ age + sex", theirs).fit(disp=0)
    fit = hiw("visits ~ age + sex", ours, [result], family="poisson")
    expected = np.sum(result.resid_pearson**2) / result.df_resid
    assert expected > 3
    assert fit.selection["dispersion"].item() == pytest.approx(expected)


def test_the_event_is_the_targets_though_statsmodels_takes_the_first_level(ours, theirs):
    for frame in (ours, theirs):
        frame["died"] = np.where(frame["event"], "yes", "no")
    fits = [
        hiw(formula, ours, [smf.glm(formula, theirs, family=BINOMIAL).fit()], family="binomial")
        for formula in ("died ~ age + sex", "event ~ age + sex")
    ]
    assert_same_fit(*fits)


def test_a_response_in_known_other_units_is_converted(ours, theirs):
    result = smf.ols("np.log10(sbp) ~ age + sex", theirs).fit()
    assert_as_rows("log(sbp) ~ age + sex", ours, theirs, result)


def test_a_result_needs_none_of_its_rows(ours, theirs):
    for y, family in (("sbp", sm.families.Gaussian()), ("event", BINOMIAL), ("visits", POISSON)):
        for model in (smf.glm(f"{y} ~ age + region", theirs, family=family), None):
            other = {"sbp": smf.ols, "event": smf.logit, "visits": smf.poisson}[y]
            result = model.fit() if model else other(f"{y} ~ age + region", theirs).fit(disp=0)
            before = hiw(f"{y} ~ age + region", ours, [result], family=family)
            result.remove_data()
            after = hiw(f"{y} ~ age + region", ours, result, family=family)
            assert (np.abs(after.params - before.params) < 0.1 * before.bse).all()


def test_a_model_of_dummies_in_a_frame(ours, theirs):
    x = sm.add_constant(pd.get_dummies(theirs[["age", "region"]], drop_first=True, dtype=float))
    assert_as_rows("sbp ~ age + region", ours, theirs, sm.OLS(theirs["sbp"], x).fit())
    assert_left_out(
        "no intercept",
        hiw,
        "sbp ~ age + region",
        ours,
        [sm.OLS(theirs["sbp"], x.iloc[:, 1:2]).fit()],
    )


def test_a_target_without_an_intercept_borrows_only_the_contrasts(ours, theirs):
    result = smf.ols("sbp ~ region + age", theirs.assign(sbp=theirs["sbp"] + 500)).fit()
    fit = hiw("sbp ~ 0 + region + age", ours, [result], penalty="none")
    assert abs(fit.resid.mean()) < 1
    assert fit.n_eff.loc["age", "total"] > 100


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_a_narrowed_design_borrows_from_a_model(penalty):
    rng, beta = np.random.default_rng(0), np.r_[np.ones(6), np.zeros(54)]
    target, rows = draw(rng, 25, beta), draw(rng, 500, beta, np.arange(15))
    result = smf.ols("y ~ " + "+".join(rows.columns[1:]), rows).fit()
    table = Published(result.params, bse=result.bse)
    options = {"penalty": penalty, "control": Control(max_columns=30)}
    fits = [hiw("y ~ .", target, [s], **options) for s in (rows, result, table)]
    errors = [np.linalg.norm(fit.params[1:] - beta) for fit in fits]
    assert errors[1] < errors[0] + 0.2
    assert max(errors) < np.linalg.norm(fits[0].target_params[1:] - beta)


def test_compare_takes_models(ours, theirs):
    sources = [theirs], [smf.ols(f"sbp ~ {THEIRS}", theirs).fit()]
    rows, model = (compare(f"sbp ~ {TERMS}", ours, s, splits=2, n_jobs=1) for s in sources)
    np.testing.assert_allclose(model.errors, rows.errors, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: smf.logit("event ~ age", d).fit(disp=0), "of another family: binomial"),
        (
            lambda d: smf.glm(
                "sbp ~ age", d, family=sm.families.Gaussian(sm.families.links.Log())
            ).fit(),
            "with the log link",
        ),
        (lambda d: smf.rlm("sbp ~ age", d).fit(), "is a RLM model.*give Published"),
        (lambda d: smf.ols("sbp ~ age", d), r"no fitted model.*fit\(\)"),
        (lambda d: smf.ols("np.log(sbp) ~ age", d).fit(), "another response: 'np.log.sbp.'"),
        (lambda d: smf.ols("visits ~ age", d).fit(), "another response: 'visits'"),
        (
            lambda d: smf.ols("sbp ~ age", d).fit_regularized(alpha=1),
            "is a penalised model.*without a penalty",
        ),
        (lambda d: smf.ols("sbp ~ bs(age, 4)", d).fit(), r"'bs\(age, 4\)\[0\]' depends on what bs"),
        (lambda d: smf.ols("sbp ~ standardize(age)", d).fit(), "depends on what standardize"),
        (lambda d: smf.ols("sbp ~ C(sex, Sum)", d).fit(), "treatment contrasts"),
        (lambda d: smf.ols("sbp ~ dose", d).fit(), "no term matches.*'dose'.*Rename"),
        (lambda d: smf.ols("sbp ~ 1", d).fit(), "no term matches.*no slope"),
        (
            lambda d: smf.ols("sbp ~ age + sex", d.replace({"male": "M", "female": "F"})).fit(),
            "levels of 'sex' are 'M', but the target's",
        ),
        (lambda d: sm.OLS(d["sbp"].to_numpy(), d[["age"]].to_numpy()).fit(), "fitted to arrays"),
        (lambda d: smf.quantreg("sbp ~ age", d).fit(), "QuantReg model.*or give its rows"),
        (lambda d: smf.glm("sbp ~ age + dose", d).fit_constrained("age = dose"), "constraints"),
        (lambda d: without_rows(smf.ols("sbp ~ age", d).fit()), r"remove_data.*summary\(\)"),
        (lambda d: smf.glm("sbp ~ age", d, offset=d["dose"]).fit(), "has an offset"),
        (lambda d: {"age": 0.4}, r"as Published\("),
        (lambda d: pd.DataFrame({"term": ["age"], "estimate": [0.4]}), r"give Published\(table\)"),
    ],
)
def test_what_cannot_be_used_is_named(ours, theirs, make, message):
    with pytest.raises(HIWError, match=f"^Source 'theirs'.*{message}"):
        hiw("sbp ~ age + sex", ours, {"theirs": make(theirs)})


def test_a_model_of_counts_is_no_model_of_rates(ours, theirs):
    formula, exposure = "visits ~ age + offset(log(dose))", theirs["dose"]
    for model in (smf.poisson, lambda *a, **k: smf.glm(*a, family=POISSON, **k)):
        with pytest.raises(HIWError, match="has no offset"):
            hiw(formula, ours, [model("visits ~ age", theirs).fit(disp=0)], family="poisson")
        result = model("visits ~ age", theirs, exposure=exposure).fit(disp=0)
        fit = hiw(formula, ours, [result], family="poisson")
        assert fit.differences.loc["age", "sources"] == pytest.approx(result.params["age"])


def test_the_papers_preset_needs_rows(ours, theirs):
    result = smf.ols("sbp ~ age", theirs[::2]).fit()
    with pytest.raises(HIWError, match=r"preset='paper'.*needs them, and 'registry' came as"):
        hiw("sbp ~ age", ours, {"cohort": theirs[1::2], "registry": result}, preset="paper")


def test_rows_and_their_least_squares_are_pooled_alike_with_a_weighted_target():
    target, (source, *_) = study(0, share=1)
    result = smf.ols("y ~ x1 + x2 + x3 + x4 + x5 + x6", source).fit()
    options = {"weights": "w", "method": "pooled"}
    assert_same_fit(*(hiw("y ~ .", target.assign(w=5), s, **options) for s in (source, result)))


def test_nobs_alone_allows_for_the_few_events_that_a_large_effect_leaves():
    rng, beta = np.random.default_rng(0), np.array([3.0, 0.5])
    target, source = (events(rng, rows, beta) for rows in (1000, 3000))
    table = Published(smf.logit("y ~ x1 + x2", source).fit(disp=0).params, nobs=3000)
    fit = hiw("y ~ .", target, [table], family="binomial", method="pooled")
    np.testing.assert_allclose(fit.n_eff["total"], 4000, rtol=0.35)


def test_a_model_of_a_multiple_of_the_counts_is_refused(ours, theirs):
    result = smf.poisson("I(2 * visits) ~ age", theirs).fit(disp=0)
    with pytest.raises(HIWError, match="another response"):
        hiw("visits ~ age", ours, [result], family="poisson")


@pytest.mark.parametrize("remove", [False, True])
def test_a_model_of_rates_is_no_model_of_counts(ours, theirs, remove):
    for model in (smf.poisson, lambda *a, **k: smf.glm(*a, family=POISSON, **k)):
        rates, counts = (
            model("visits ~ age", theirs, **given).fit(disp=0)
            for given in ({"exposure": theirs["dose"]}, {})
        )
        rates, counts = (without_rows(r) if remove else r for r in (rates, counts))
        with pytest.raises(HIWError, match="has an offset"):
            hiw("visits ~ age", ours, [rates], family="poisson")
        with pytest.raises(HIWError, match="has no offset"):
            hiw("visits ~ age + offset(log(dose))", ours, [counts], family="poisson")


def test_a_linear_model_must_have_taken_off_the_targets_offset(ours, theirs):
    formula = "sbp ~ age + offset(dose)"
    for result in (
        smf.ols("I(sbp - dose) ~ age", theirs).fit(),
        smf.glm("sbp ~ age", theirs, offset=theirs["dose"]).fit(),
    ):
        assert_as_rows(formula, ours, theirs, result)
    with pytest.raises(HIWError, match=r"'sbp' less offset\(dose\). Fit it to that difference"):
        hiw(formula, ours, [smf.ols("sbp ~ age", theirs).fit()])


@pytest.mark.parametrize(
    ("labels", "sign", "warns"),
    [(["no", "yes"], 1, False), (["control", "case"], -1, True), (["a", "b"], 1, True)],
)
def test_a_model_of_0_and_1_beside_a_response_in_words(ours, theirs, labels, sign, warns):
    result = smf.logit("event ~ age", theirs).fit(disp=0)
    ours["event"] = np.array(labels)[ours["event"]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        slope = lent("event ~ age", ours, result, family="binomial").item()
        hiw("event ~ age", ours, [table_of(result)], family="binomial")
    assert slope == pytest.approx(sign * result.params["age"])
    assert ["that the event is event = " in str(w.message) for w in caught] == [True] * 2 * warns


def test_grouped_events_count_by_their_trials_and_may_be_listed_either_way(ours, theirs):
    ours, theirs = (
        d.assign(others=1 - d["event"]).groupby(["sex", "region"])[["event", "others"]].sum()
        .reset_index()
        for d in (ours, theirs)
    )  # fmt: skip
    formula = "cbind(event, others) ~ sex + region"
    rows = hiw(formula, ours, [theirs], family="binomial")
    for left in ("event + others", "others + event"):
        result = smf.glm(f"{left} ~ sex + region", theirs, family=sm.families.Binomial()).fit()
        fit = hiw(formula, ours, [result], family="binomial")
        assert fit.selection["rows"].item() == 500
        assert (np.abs(fit.params - rows.params) < 0.25 * rows.bse).all()
        np.testing.assert_allclose(fit.n_eff["total"], rows.n_eff["total"], rtol=0.35)


@pytest.mark.parametrize(("response", "family"), [("event", BINOMIAL), ("visits", POISSON)])
def test_the_unit_of_a_robust_models_weights_changes_nothing(ours, theirs, response, family):
    formula = f"{response} ~ age + sex"
    models = (
        smf.glm(formula, theirs, family=family, var_weights=unit * theirs["dose"])
        for unit in (1e-3, 1, 4000)
    )
    first, *others = (hiw(formula, ours, m.fit(cov_type="HC1"), family=family) for m in models)
    for other in others:
        np.testing.assert_allclose(other.params, first.params, rtol=1e-4)


@pytest.mark.parametrize("right", ["0 + region + age", "k + age"])
@pytest.mark.parametrize("remove", [False, True])
def test_a_constant_in_any_form_is_not_converted_away(ours, theirs, right, remove):
    theirs = theirs.assign(k=2.0)
    result = smf.ols(f"sbp ~ {right} - 1", theirs).fit()
    assert result.bse.all()
    with warnings.catch_warnings(record=True, action="always") as caught:
        slope = lent("sbp ~ age", ours, without_rows(result) if remove else result).item()
    assumed = remove and "region" in right
    assert ["the constant is in 'region" in str(w.message) for w in caught] == [True] * assumed
    plain = smf.ols("sbp ~ age", theirs).fit()
    assert slope == pytest.approx((result if assumed else plain).params["age"])


def test_a_tables_constant_of_an_unknown_name_shows_in_its_covariance(ours, theirs):
    result = smf.ols("sbp ~ age + dose", theirs).fit()
    name = {"Intercept": "level"}
    covariance = result.cov_params().rename(index=name, columns=name)
    with pytest.warns(HIWWarning, match="the constant is in 'level'"):
        found = lent(
            "sbp ~ age + dose", ours, Published(result.params.rename(name), cov=covariance)
        )
    np.testing.assert_allclose(found, result.params[1:])
    without = Published(result.params[1:], cov=result.cov_params().iloc[1:, 1:])
    expected = smf.ols("sbp ~ age", theirs).fit().params["age"]
    assert lent("sbp ~ age", ours, without).item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("response", "family", "make"),
    [
        ("sbp", "gaussian", lambda f, d: smf.mixedlm(f, d, groups=d["clinic"]).fit()),
        ("sbp", "gaussian", lambda f, d: smf.gee(f, "clinic", d).fit()),
        ("sbp", "gaussian", lambda f, d: without_rows(smf.ols(f, d).fit(cov_type="HC1"))),
        ("event", "binomial", lambda f, d: smf.gee(f, "clinic", d, family=BINOMIAL).fit()),
        ("event", "binomial", lambda f, d: smf.logit(f, d).fit_regularized(disp=0, acc=1e-12)),
        ("visits", "poisson", lambda f, d: smf.gee(f, "clinic", d, family=POISSON).fit()),
        ("visits", "poisson", lambda f, d: smf.negativebinomial(f, d).fit(disp=0, maxiter=500)),
        ("visits", "poisson", lambda f, d: smf.glm(f, d, family=NEGATIVE_BINOMIAL).fit()),
    ],
)
def test_other_models_lend_their_slopes(ours, theirs, response, family, make):
    rng = np.random.default_rng(5)
    theirs["clinic"] = np.arange(500) // 5
    theirs["sbp"] += rng.normal(0, 5, 100)[theirs["clinic"]]
    for frame in (ours, theirs):
        frame["visits"] = rng.poisson((frame["visits"] + 1) * rng.gamma(3, 1 / 3, len(frame)))
    formula = f"{response} ~ age + sex"
    with warnings.catch_warnings(action="ignore"):
        result = make(formula, theirs)
    fit, rows = (hiw(formula, ours, [s], family=family, method="pooled") for s in (result, theirs))
    np.testing.assert_allclose(fit.n_eff["total"], rows.n_eff["total"], rtol=0.5)
    found = fit.differences["sources"]
    np.testing.assert_allclose(found, result.params[found.index], rtol=1e-6)


def test_a_lasso_that_trims_nothing_is_refused(ours, theirs):
    result = smf.logit("event ~ age + dose", theirs).fit_regularized(alpha=[0, 9, 9], disp=0)
    assert result.params.all()
    with pytest.raises(HIWError, match="is a penalised model"):
        hiw("event ~ age + dose", ours, [result], family="binomial")


def test_a_search_that_stopped_early_is_named(ours, theirs):
    with warnings.catch_warnings(action="ignore"):
        result = smf.glm("event ~ age", theirs, family=BINOMIAL).fit(
            method="nm", maxiter=1, max_start_irls=0
        )
    assert_left_out(
        "did not converge", hiw, "event ~ age", ours, [without_rows(result)], family="binomial"
    )


def test_a_dispersion_counts_once(ours, theirs):
    rng = np.random.default_rng(0)
    for frame in (ours, theirs):
        frame["visits"] = 6 * rng.poisson(np.exp(frame["age"] / 100))
    model = smf.glm("visits ~ age + sex", theirs, family=POISSON)
    plain, quasi = model.fit(), model.fit(scale="X2")
    tables = (Published(r.params, cov=r.cov_params(), nobs=500) for r in (plain, quasi))
    fresh = without_rows(smf.glm("visits ~ age + sex", theirs, family=POISSON).fit())
    expected, *sizes = (
        hiw("visits ~ age + sex", ours, [source], family="poisson").n_eff["total"]
        for source in (plain, quasi, fresh, *tables)
    )
    for size in sizes:
        np.testing.assert_allclose(size, expected, rtol=0.3)


@pytest.mark.parametrize(
    ("formula", "family", "make"),
    [
        ("sbp ~ age", "gaussian", lambda d: smf.rlm("sbp ~ age", d).fit()),
        ("sbp ~ age", "gaussian", lambda d: smf.gls("sbp ~ age", d).fit()),
        ("sbp ~ age", "gaussian", lambda d: smf.ols("bp ~ age", d.assign(bp=d["sbp"])).fit()),
        (
            "visits ~ age",
            "poisson",
            lambda d: sm.GeneralizedPoisson.from_formula("visits ~ age", d).fit(disp=0),
        ),
        (
            "visits ~ age",
            "poisson",
            lambda d: smf.negativebinomial("visits ~ age", d, exposure=d["dose"]).fit(disp=0),
        ),
    ],
)
def test_the_table_that_an_error_advises_has_the_models_slopes(ours, theirs, formula, family, make):
    with warnings.catch_warnings(action="ignore"):
        result = make(theirs)
    advice = "give Published(result.params, cov=result.cov_params(), nobs=result.nobs)"
    with pytest.raises(HIWError, match=re.escape(advice)):
        hiw(formula, ours, [result], family=family)
    table = Published(result.params, cov=result.cov_params(), nobs=result.nobs)
    assert lent(formula, ours, table, family=family).item() == pytest.approx(result.params["age"])
