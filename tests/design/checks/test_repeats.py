"""Rows that would count twice get a warning, and so does an update that fits other rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import site, table_of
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
    with pytest.warns(HIWWarning, match="count twice.*: source 'c' in source 'a'\\.$"):
        hiw(FORMULA, OURS, {"a": first, "b": OTHER, "c": second})


@pytest.mark.parametrize("family, left", [("binomial", "y"), ("cox", "Surv(y, event)")])
def test_discrete_rows_repeat_only_if_all_of_them_do(family, left):
    ours, *sources = (site(k, 200, family) for k in range(6))
    assert len(hiw(f"{left} ~ smoke + stage", ours, sources, family=family).selection) == 5
    with pytest.warns(HIWWarning, match="source 6 in source 2"):
        hiw(f"{left} ~ smoke + stage", ours, [*sources, sources[1]], family=family)


def test_normalised_ranks_of_other_people_are_no_repeat():
    rng = np.random.default_rng(0)

    def ranked(rows, columns):
        frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "c"])
        y = frame.sum(axis=1) + rng.normal(size=rows)
        return frame[list(columns)].assign(y=norm.ppf(y.rank() / (rows + 1)))

    ours, sources = ranked(40, "abc"), [ranked(150, "ab"), ranked(150, "ac"), ranked(90, "bc")]
    assert len(hiw("y ~ .", ours, sources).selection) == 3
    with pytest.warns(HIWWarning, match="source 4 in source 3\\.$"):
        hiw("y ~ .", ours, [*sources, sources[2][:60]])


def test_an_update_that_fits_other_rows():
    frame = OURS.assign(noise=np.sin(OURS["y"] * 1e3).mask(OURS.index < 15))
    fit = hiw(FORMULA, frame, THEIRS)
    with pytest.warns(HIWWarning, match="85 target rows, with 15 dropped and 0 added.*aic"):
        larger = fit.update(". ~ . + noise")
    with pytest.warns(HIWWarning, match="0 dropped and 15 added"):
        larger.update(". ~ . - noise")
    asked = (larger.update(missing="impute"), fit.update(target=frame[:50]))
    assert [each.nobs for each in asked] == [100, 50]
