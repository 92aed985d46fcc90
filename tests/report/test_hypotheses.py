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


def test_safe_tests_are_those_of_the_target_alone(frames, clean):
    ols = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit()
    own, theirs = (fit.wald_test_terms(scalar=True).table for fit in (clean, ols))
    np.testing.assert_allclose(own, theirs.loc[own.index].astype(float))
    own, theirs = (fit.wald_test("flag = 0.2", use_f=False, scalar=True) for fit in (clean, ols))
    assert (own.statistic, own.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert clean.f_test("x1, x2, x1 + x2").df_num == 2


def test_an_aliased_column_takes_no_part_in_its_terms_test(frames):
    target = frames[0].assign(low=1.0 * (frames[0]["g"] == "low"))
    with pytest.warns(HIWWarning, match="aliased"):
        row = least_squares("y ~ low + g", target).wald_test_terms().table.loc["g"]
    assert row["df_constraint"] == 1
    assert row["pvalue"] == pytest.approx(smf.ols("y ~ g", target).fit().pvalues["g[T.mid]"])


@pytest.mark.parametrize(
    "hypothesis", ["x9 = 0", "x1 * x2 = 0", "", np.ones(3), [np.nan] * 7, "x1 = 0, x1 = 1", None]
)
def test_a_faulty_hypothesis_is_refused(clean, hypothesis):
    with pytest.raises(HIWError, match="hypothesis"):
        clean.f_test(hypothesis)
