"""A fit is a source, and lends its target's own unpenalised fit."""

from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_left_out, assert_same_fit, clinic, draw, ols, patients, warned

from hiwreg import HIWError, HIWWarning, Published, hiw, load

OURS, THEIRS, THIRD = (patients(np.random.default_rng(k), n) for k, n in enumerate([70, 200, 300]))


def lent(formula, source, **options):
    return hiw(formula, OURS, [source], **options).differences["sources"]


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_a_fit_lends_what_its_least_squares_would_and_nothing_that_it_borrowed(options, tmp_path):
    formula = "sbp ~ age * sex + region"
    fit = hiw(formula, THEIRS, [THIRD.assign(sbp=THIRD["sbp"] + THIRD["age"] / 9)], **options)
    fit.save(tmp_path / "fit.json", remove_data=True)
    for ours in (formula, "sbp ~ age + sex"):
        expected = hiw(ours, OURS, [smf.ols(formula, THEIRS).fit()])
        for source in (fit, load(tmp_path / "fit.json")):
            assert_same_fit(hiw(ours, OURS, source), expected)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("event ~ age + sex", sm.families.Binomial()), ("visits ~ age + sex", sm.families.Poisson())],
)
def test_events_and_counts_lend_their_maximum_likelihood(formula, family):
    fit = hiw(formula, THEIRS, [THIRD], family=family)
    model = smf.glm(formula, THEIRS, family=family).fit()
    found, expected = (hiw(formula, OURS, [s], family=family) for s in (fit, model))
    np.testing.assert_allclose(found.differences["sources"], expected.differences["sources"], 1e-5)
    np.testing.assert_allclose(found.n_eff["total"], expected.n_eff["total"], rtol=0.15)


@pytest.mark.parametrize(
    "terms", ["scale(age) + poly(dose, 2)", "0 + region + age + dose + I(dose^2)"]
)
def test_its_own_centres_and_constant_are_known(terms):
    formula = "sbp ~ age + dose + I(dose^2)"
    expected = smf.ols(formula.replace("^", "**"), THEIRS).fit().params[1:]
    fit = hiw(f"sbp ~ {terms}", THEIRS, method="target")
    np.testing.assert_allclose(lent(formula, fit), expected, rtol=1e-6)


def test_a_spline_with_other_knots_is_not_taken_for_the_targets():
    formula = "sbp ~ ns(age, 3) + sex"
    with pytest.warns(HIWWarning, match="splines whose knots are not the target.s"):
        fit = hiw(formula, OURS, [hiw(formula, THEIRS, method="target")])
    assert fit.observed.iloc[0].tolist() == [False, False, False, True]


def test_its_event_and_its_offset_are_checked():
    words = THEIRS.assign(event=np.where(THEIRS["event"], "dead", "living"))
    ours = OURS.assign(event=np.where(OURS["event"], "dead", "living"))
    ours["event"] = ours["event"].astype("category").cat.reorder_categories(["living", "dead"])
    fit = hiw("event ~ age", words, family="binomial", method="target", penalty="none")
    found = hiw("event ~ age", ours, [fit], family="binomial").differences["sources"]
    assert found.item() == pytest.approx(-fit.params["age"])
    rates = hiw("visits ~ age + offset(log(dose))", THEIRS, family="poisson", method="target")
    with pytest.raises(HIWError, match=r"has an offset.*Published\(fit.own.tidy\(\), nobs="):
        hiw("visits ~ age", OURS, [rates], family="poisson")
    found = lent("visits ~ age", Published(rates.own.tidy(), nobs=rates.nobs), family="poisson")
    assert found.item() == pytest.approx(rates.own.params.iloc[1])


def test_a_file_without_covariances_lends_its_standard_errors(tmp_path):
    lone = THEIRS.assign(dose=np.r_[110.0, THEIRS["dose"][1:]])
    fit = warned("far from all", hiw, "sbp ~ age + dose", lone, method="target")
    with pytest.warns(HIWWarning, match="lacks the covariances"):
        fit.save(tmp_path / "fit.json", remove_data=True)
    loaded = load(tmp_path / "fit.json")
    with pytest.raises(HIWError, match="without its covariances"):
        loaded.cov_params()
    ours = OURS.assign(dose=np.r_[60.0, OURS["dose"][1:]])
    found = warned("far from all", hiw, "sbp ~ age + dose", ours, [loaded]).differences["sources"]
    np.testing.assert_allclose(
        found, smf.ols("sbp ~ age + dose", lone).fit().params[["age", "dose"]]
    )


def test_what_has_no_fit_of_its_own_is_refused():
    wide = draw(np.random.default_rng(0), 12, np.ones(15))
    with pytest.raises(HIWError, match="too few rows for an unpenalised fit"):
        hiw("y ~ x1", wide, [hiw("y ~ .", wide, method="target")])
    twice = hiw("sbp ~ age + months", THEIRS.assign(months=THEIRS["age"] * 12), method="target")
    with pytest.raises(HIWError, match="'age', 'months', which are collinear"):
        hiw("sbp ~ age", OURS, [twice])
    with pytest.raises(HIWError, match="another family: gaussian"):
        hiw("event ~ age", OURS, [hiw("event ~ age", THEIRS, method="target")], family="binomial")


def test_a_fit_of_the_second_release_lends_its_own_fit_and_one_of_the_first_says_why_not():
    data = Path(__file__).parents[1] / "data"
    old = load(data / "fit_v2.json")
    target = clinic()[0]
    expected = ols(old.model.formula, target).params
    found = hiw(old.model.formula, target.eval("y = y + sin(9 * x1)"), [old]).differences["sources"]
    np.testing.assert_allclose(found, expected[1:], rtol=1e-6)
    with pytest.raises(HIWError, match=r"earlier hiwreg.*Fit again"):
        hiw("y ~ x1", target, [load(data / "fit_v1.json")])


def test_a_linear_fit_must_have_the_same_offset_and_no_scale_of_its_own():
    formula = "sbp ~ age + offset(2 * dose)"
    fit = hiw(formula, THEIRS, method="target")
    expected = smf.ols("I(sbp - 2 * dose) ~ age", THEIRS).fit().params["age"]
    assert lent(formula, fit).item() == pytest.approx(expected)
    for other in ("sbp ~ age + offset(dose)", "sbp ~ age"):
        with pytest.raises(HIWError, match="a model of another response"):
            lent(other, fit)
    with pytest.raises(HIWError, match=r"scale\(\) depends on each frame's own rows"):
        lent("scale(sbp) ~ age", hiw("scale(sbp) ~ age", THEIRS, method="target"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sbp ~ age * sex + region", {}),
        ("sbp ~ age + dose", {"weights": "w"}),
        ("sbp ~ age + gappy", {"missing": "impute"}),
        ("event ~ age + sex", {"family": "binomial"}),
        ("cbind(visits, 50 - visits) ~ age", {"family": "binomial"}),
        ("visits ~ age + sex + offset(log(w))", {"family": "poisson"}),
        ("Surv(sbp, event) ~ age + dose + strata(sex)", {}),
    ],
)
def test_a_site_that_is_given_its_own_file_is_told(formula, options):
    ours, theirs = (
        frame.assign(w=1 + frame.index % 3, gappy=frame["dose"].mask(frame.index % 9 == 0))
        for frame in (THEIRS, THIRD[:200])
    )
    own = hiw(formula, ours, [theirs], **options)
    other = own.update(target=theirs, sources=[ours])
    with pytest.warns(HIWWarning, match=r"fit to the rows of the target in source 'own'\.$"):
        fit = own.update(sources={"other": other, "own": own})
    assert fit.params.equals(own.update(sources=[other]).params)


def test_so_is_one_that_is_given_a_smaller_model_of_its_own_rows():
    assert_left_out(
        "fit to the rows of the target",
        hiw,
        "sbp ~ age + sex + dose",
        OURS,
        [smf.ols("sbp ~ age + sex", OURS).fit()],
    )
