"""Rows that two frames have count once. An update that fits other rows gets a warning."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, site, table_of, warned
from scipy.stats import norm

from hiwreg import HIWWarning, hiw

FORMULA = "y ~ age + smoke"
OURS, THEIRS, OTHER = site(0, 100), site(1, 300), site(2, 300)
MODEL = smf.ols(FORMULA, THEIRS).fit()


@pytest.mark.parametrize(
    "first, second",
    [
        (THEIRS, THEIRS),
        (THEIRS, THEIRS.sample(frac=1, random_state=0)),
        (THEIRS, THEIRS.drop(columns="age")),
        (pd.concat([THEIRS, site(3, 900)]), THEIRS),
        (THEIRS, MODEL),
        (MODEL, MODEL),
        (table_of(MODEL), table_of(MODEL)),
    ],
)
def test_a_source_given_twice(first, second):
    with pytest.warns(HIWWarning, match="source 'a' in source 'c'\\.$"):
        fit = hiw(FORMULA, OURS, {"a": first, "b": OTHER, "c": second})
    assert_same_fit(fit, hiw(FORMULA, OURS, [first, OTHER]))


def test_of_two_sources_with_the_same_rows_the_wider_keeps_them():
    fit = warned("Counted repeated", hiw, FORMULA, OURS, [THEIRS.drop(columns="age"), THEIRS[:280]])
    assert_same_fit(fit, hiw(FORMULA, OURS, [THEIRS.drop(columns="age")[280:], THEIRS[:280]]))


@pytest.mark.parametrize("shared", [100, 60, 15])
@pytest.mark.parametrize(
    "family, left", [("gaussian", "y"), ("binomial", "y"), ("cox", "Surv(y, event)")]
)
def test_the_targets_rows_are_taken_out_of_a_source(family, left, shared):
    ours, theirs = site(0, 100, family), site(1, 300, family)
    formula, both = f"{left} ~ age + smoke", pd.concat([ours[:shared], theirs], ignore_index=True)
    fit = warned(f"{shared} rows of the target", hiw, formula, ours, both, family=family)
    assert_same_fit(fit, hiw(formula, ours, theirs, family=family))
    assert not fit.weights["source 1"][:shared].any()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "formula, again", [(FORMULA, 300), (FORMULA, 100), ("y ~ round(age)", 300)]
)
def test_a_source_that_repeats_its_own_rows(formula, again, family):
    ours, theirs = site(0, 100, family), site(1, 300, family)
    twice = pd.concat([theirs, theirs[:again]])
    fit = warned(f"{again} rows of its own", hiw, formula, ours, twice, family=family)
    assert_same_fit(fit, hiw(formula, ours, theirs, family=family))


def test_outcomes_on_the_same_days_are_no_repeats():
    rng = np.random.default_rng(0)
    days = pd.DataFrame({"day": np.arange(400.0), "weekend": np.arange(400) % 7 > 4})
    for draw in (lambda: rng.random(400) < 0.3, lambda: rng.normal(size=400).clip(0)):
        ours, *theirs = (days.assign(y=1.0 * draw()) for _ in range(3))
        assert (hiw("y ~ .", ours[::4], theirs).selection["rows"] == 400).all()


def test_two_small_tables_may_be_the_same_by_chance():
    ours, small, large = (
        pd.DataFrame({"drug": [0, 1], "k": k, "n": n})
        for k, n in (([20, 30], 90), ([1, 2], 50), ([41, 52], 500))
    )
    fit = warned(
        "small data sets",
        hiw,
        "cbind(k, n - k) ~ drug",
        ours,
        [small, small, large, large],
        family="binomial",
    )
    assert fit.observed["drug"].tolist() == [True, True, True, False]


@pytest.mark.parametrize("family, left", [("binomial", "y"), ("cox", "Surv(y, event)")])
def test_discrete_rows_repeat_only_if_all_of_them_do(family, left):
    ours, *sources = (site(k, 200, family) for k in range(6))
    assert len(hiw(f"{left} ~ smoke + stage", ours, sources, family=family).selection) == 5
    with pytest.warns(HIWWarning, match="source 2 in source 6"):
        hiw(f"{left} ~ smoke + stage", ours, [*sources, sources[1]], family=family)


def test_normalised_ranks_of_other_people_are_no_repeat():
    rng = np.random.default_rng(0)

    def ranked(rows, columns):
        frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
        y = frame.sum(axis=1) + rng.normal(size=rows)
        return frame[list(columns)].assign(y=norm.ppf(y.rank() / (rows + 1)))

    ours, sources = ranked(40, "abc"), [ranked(150, "ab"), ranked(150, "ac"), ranked(90, "bc")]
    assert len(hiw("y ~ .", ours, sources).selection) == 3
    with pytest.warns(HIWWarning, match="source 3 in source 4\\.$"):
        hiw("y ~ .", ours, [*sources, sources[2][:60]])


def test_an_update_that_fits_other_rows():
    frame = OURS.assign(noise=np.sin(OURS["y"] * 1e3).mask(OURS.index < 15))
    fit = hiw(FORMULA, frame, THEIRS, missing="drop")
    with pytest.warns(HIWWarning, match="85 target rows, with 15 dropped and 0 added.*aic"):
        larger = fit.update(". ~ . + noise")
    with pytest.warns(HIWWarning, match="0 dropped and 15 added"):
        larger.update(". ~ . - noise")
    asked = (larger.update(missing="impute"), fit.update(target=frame[:50]))
    assert [each.nobs for each in asked] == [100, 50]
