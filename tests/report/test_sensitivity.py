"""`Control(borrowing=)` runs from the target alone to the full fit, as `sensitivity` does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, assert_same_fit, ols, other_sites, site, study
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hiwreg import Control, HIWError, compare, hiw

LIMITS = ["estimate", "conf_low", "conf_high"]
CASES = [
    *({"family": family} for family in ("gaussian", "binomial", "poisson", "cox")),
    *({"penalty": penalty} for penalty in ("none", "ridge", "lasso")),
    *({"method": method} for method in ("ahiw", "pooled")),
    {"intercept": "borrowed"},
    {"family": "binomial", "intercept": "borrowed"},
]


def fitted(borrowing=1.0, family="gaussian", intercept="own", rows=80, **options):
    formula = f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ age + smoke + stage"
    control = Control(borrowing=borrowing, intercept=intercept, levels="all")
    target = site(0, 80, family)[:rows]
    return hiw(formula, target, other_sites(family), family=family, control=control, **options)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_each_row_is_the_fit_at_that_borrowing(case):
    fit = fitted(**case)
    table = fit.sensitivity(0.1)
    assert list(table) == ["term", "borrowing", *LIMITS]
    for borrowing in (0, 0.3, 1):
        expected = fitted(borrowing, **case).borrowed.tidy(0.1)
        found = table[table["borrowing"] == borrowing]
        assert list(found["term"]) == list(expected["term"])
        assert_allclose(found[LIMITS], expected[LIMITS], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_ends_are_the_target_alone_and_the_default_with_no_jump(case):
    alone, whole = fitted(**case | {"method": "target"}), fitted(**case)
    assert_same_fit(fitted(0, **case), alone)
    for near, end in ((1e-7, alone), (1 - 1e-7, whole)):
        close = fitted(near, **case).borrowed
        assert (abs(close.params - end.params) < 0.05 * end.borrowed.bse).all()
        assert_allclose(close.bse, end.borrowed.bse, rtol=0.05)


def test_half_the_borrowing_adds_about_half_the_rows():
    half, whole = (fitted(borrowing) for borrowing in (0.5, 1))
    assert_allclose(half.n_eff["total"] - 80, (whole.n_eff["total"] - 80) / 2, rtol=0.15)
    assert_allclose(half.selection["effective"], whole.selection["effective"] / 2)
    assert_allclose(half.differences, whole.differences)
    assert "borrowing = 0.5" in str(half) and half.sensitivity().equals(whole.sensitivity())


def test_pooling_at_a_borrowing_is_weighted_least_squares():
    target, (source, *_) = study(0, share=1)
    control = Control(borrowing=0.25)
    fit = hiw("y ~ .", target, source, method="pooled", penalty="none", control=control)
    rows = np.vstack([target - target.mean(), (source - source.mean()) / 2])
    assert_allclose(fit.params[1:], np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0], rtol=1e-6)


def test_a_comparison_borrows_as_its_control_says():
    table = compare("y ~ .", *study(0), splits=2, control=Control(borrowing=0)).table
    assert_allclose(table["ratio"], 1)


def test_a_target_with_no_rows_has_nothing_at_no_borrowing():
    table = fitted(intercept="borrowed", rows=0).sensitivity()
    assert table["estimate"].isna().equals(table["borrowing"] == 0)
    widths = (table["conf_high"] - table["conf_low"]).to_numpy().reshape(-1, 11)[:, 1:]
    assert (np.diff(widths) < 0).all()
    with pytest.raises(HIWError, match="Under borrowing=0 no intercept is borrowed"):
        fitted(0, intercept="borrowed", rows=0)


def test_a_wide_fit_has_both_ends():
    data = study(0, beta=np.r_[BETA, np.zeros(60)])
    fit = hiw("y ~ .", *data, control=Control(max_columns=30))
    table = fit.sensitivity().set_index("borrowing")
    assert_allclose(table.loc[0, "estimate"], fit.update(method="target").params)
    assert_allclose(table.loc[1, LIMITS[1:]], fit.borrowed.conf_int())


def test_the_plot_marks_where_an_interval_first_leaves_out_0():
    fit = fitted(family="binomial")
    table = fit.sensitivity()
    clear = table[(table["conf_low"] * table["conf_high"] > 0) & (table["term"] != "Intercept")]
    first = clear.groupby("term", sort=False)["borrowing"].min()
    for exponentiate in (False, True):
        ax = fit.plot("sensitivity", Figure().subplots(), exponentiate=exponentiate)
        assert [float(text.get_text()) for text in ax.texts] == list(first) and first.max() > 0


def test_the_plot_of_a_sparse_fit_does_not_count_slopes_of_0_among_the_largest():
    rng = np.random.default_rng(0)
    frames = [pd.DataFrame(rng.normal(size=(n, 15))).add_prefix("x") for n in (60, 200)]
    target, source = (f.assign(y=3 * f.x2 + 5 * f.x7 + rng.normal(size=len(f))) for f in frames)
    fit = hiw("y ~ .", target, [source], penalty="lasso", control=Control(lam=0.2))
    ax = fit.plot("sensitivity", Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x7", "x2"]
    assert ax.get_title().endswith("the 2 largest of 15 slopes")


@pytest.mark.parametrize("value", [-0.1, 1.5, np.nan, "half", True, [0.5], None])
def test_a_borrowing_is_one_share(value):
    with pytest.raises(HIWError, match="one number from 0 to 1"):
        Control(borrowing=value)


def test_it_uses_the_data_as_they_were_fitted():
    target, sources = study(0)
    fit, expected = hiw("y ~ .", target, sources), hiw("y ~ .", target, sources).sensitivity()
    target.loc[0, "y"] += 1
    pd.testing.assert_frame_equal(fit.sensitivity(), expected)


def test_what_has_no_sensitivity_says_why():
    target, sources = study(0)
    fit = hiw("y ~ .", target, sources)
    paper = {"preset": "paper", "control": Control(R=4, M=1, folds=2)}
    for other, cause in [
        (ols("y ~ .", target), "uses no source"),
        (hiw("y ~ .", target, sources, **paper), "paper's preset"),
        (pickle.loads(pickle.dumps(fit)), "needs the fit's frames"),
    ]:
        with pytest.raises(HIWError, match=cause):
            other.sensitivity()
    with pytest.raises(HIWError, match=r"borrowing=. is beyond the paper"):
        hiw("y ~ .", target, sources, preset="paper", control=Control(borrowing=0.5))
