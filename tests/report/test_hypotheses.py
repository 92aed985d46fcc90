"""Tests of hypotheses, against statsmodels and R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from hiwreg import HIWError, HIWWarning, hiw

DROP1 = json.loads((Path(__file__).parents[1] / "data" / "drop1.json").read_text())


def least_squares(formula, frame, **options):
    return hiw(formula, frame, method="target", penalty="none", **options)


@pytest.mark.parametrize("formula", DROP1["tests"])
def test_terms_are_tested_as_by_rs_drop1(formula):
    found = least_squares(formula, pd.DataFrame(DROP1["data"]), weights="w").wald_test_terms()
    expected = DROP1["tests"][formula]
    table = found.table.rename(lambda term: term.replace(" ^ ", "^")).loc[expected["term"]]
    assert isinstance(found, WaldTestResults) and "P>F" in str(found)
    np.testing.assert_allclose(
        table[["df_constraint", "statistic", "pvalue"]].T, [expected[k] for k in ("df", "F", "p")]
    )


@pytest.mark.parametrize(
    "hypothesis",
    [
        "x1 = 1",
        "g[T.low] = g[T.mid], x1:g[T.low] = 0.5",
        "(Intercept + 2 * x1 = 1), (x1 = x1:g[T.mid] / 3)",
        "g[T.low] = g[T.mid] = 0",
    ],
)
def test_constraint_strings_give_statsmodels_results(frames, hypothesis):
    fit, ols = least_squares("y ~ x1 * g", frames[0]), smf.ols("y ~ x1 * g", frames[0]).fit()
    own, theirs = fit.t_test(hypothesis), ols.t_test(hypothesis)
    assert isinstance(own, ContrastResults) and "Test for Constraints" in str(own)
    np.testing.assert_allclose(own.summary_frame(alpha=0.1), theirs.summary_frame(alpha=0.1))
    for use_f in (True, False):
        own, theirs = (f.wald_test(hypothesis, use_f=use_f, scalar=True) for f in (fit, ols))
        assert (own.statistic, own.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_the_options_of_wald_test_terms_are_statsmodels(frames):
    options = {"skip_single": True, "combine_terms": ["g"], "scalar": True}
    options["extra_constraints"] = [("mine", "x1 = 1")]
    fit, ols = least_squares("y ~ x1 * g", frames[0]), smf.ols("y ~ x1 * g", frames[0]).fit()
    own, theirs = (f.wald_test_terms(**options).table for f in (fit, ols))
    assert list(own.index) == list(theirs.index) and list(own) == list(theirs)
    np.testing.assert_allclose(own, theirs.astype(float))


def test_own_tests_are_those_of_the_target_alone(frames, clean):
    ols = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit()
    own, theirs = (fit.wald_test_terms(scalar=True).table for fit in (clean.own, ols))
    np.testing.assert_allclose(own, theirs.loc[own.index].astype(float))
    own, theirs = (
        fit.wald_test("flag = 0.2", use_f=False, scalar=True) for fit in (clean.own, ols)
    )
    assert (own.statistic, own.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert clean.f_test("x1, x2, x1 + x2").df_num == 2


def test_a_printed_t_test_shows_the_estimate_that_it_tests(frames, clean):
    ols = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit()
    assert str(clean.own.t_test("x1 = 1")) == str(ols.t_test("x1 = 1"))
    coef, error, t = clean.t_test("x1 = 1").summary_frame().iloc[0, :3]
    assert (coef, t) == pytest.approx((clean.params["x1"], (coef - 1) / error))


@pytest.mark.parametrize(
    "spelt, named",
    [
        ("I(x1^2) = 0.1", "I(x1 ^ 2) = 0.1"),
        ("2*I( x1**2 )-x1=1", "2 * I(x1 ^ 2) - x1 = 1"),
        ("`I(x1 ^ 2)`", "I(x1 ^ 2)"),
        ("`x 3` = Q('x 3') / 2", "x 3"),
        ("g[T.low] : x1", "x1:g[T.low]"),
        ("ns(x2,df=2)[2]", "ns(x2, df=2)[2]"),
        ("ns(x2,df=2) = 0, g", "ns(x2, df=2)[1], ns(x2, df=2)[2], g[T.low], g[T.mid]"),
        ("g:x1 = 1", "x1:g[T.low] = 1, x1:g[T.mid] = 1"),
        ("as.factor(flag) = {x2*`x 3`}", "as_factor(flag)[T.1] = x2 * `x 3`"),
    ],
)
def test_a_term_may_be_spelt_as_in_the_formula(frames, spelt, named):
    formula = "y ~ x1 * g + I(x1^2) + ns(x2,df=2) + `x 3` + as.factor(flag) + {x2*`x 3`}"
    fit = least_squares(formula, frames[0].rename(columns={"x3": "x 3"}))
    np.testing.assert_allclose(fit.t_test(spelt).tvalue, fit.t_test(named).tvalue)


def test_a_number_is_never_read_as_a_column_in_silence(frames):
    fit = least_squares("y ~ x1 + `1`", frames[0].rename(columns={"x2": "1"}))
    with pytest.raises(HIWError, match=r"1 could be a number or the column.*\(1e0\).*`1`"):
        fit.t_test("x1 = 1")
    first, second = fit.params[1:]
    for hypothesis, effect in [
        ("x1 = (1e0)", first),
        ("x1 = `1`", first - second),
        ("1 = 10", second),
    ]:
        assert fit.t_test(hypothesis).effect.item() == pytest.approx(effect)


def test_an_aliased_column_takes_no_part_in_its_terms_test(frames):
    target = frames[0].assign(low=1.0 * (frames[0]["g"] == "low"))
    with pytest.warns(HIWWarning, match="aliased"):
        row = least_squares("y ~ low + g", target).wald_test_terms().table.loc["g"]
    assert row["df_constraint"] == 1
    assert row["pvalue"] == pytest.approx(smf.ols("y ~ g", target).fit().pvalues["g[T.mid]"])


@pytest.mark.parametrize(
    "hypothesis",
    [
        "x9 = 0",
        "x12",
        "log(x1",
        "x1 * x2 = 0",
        "",
        np.ones(3),
        [np.nan] * 7,
        "x1 = 0, x1 = 1",
        None,
    ],
)
def test_a_faulty_hypothesis_is_refused(clean, hypothesis):
    with pytest.raises(HIWError, match="hypothesis"):
        clean.f_test(hypothesis)
