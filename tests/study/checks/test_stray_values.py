"""A code or a label that stands for a gap is refused in the target, and a gap in a source."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, ols, site, warned

from hiwreg import HIWError, HIWWarning, hiw

OURS, THEIRS = site(0, 100), site(1, 300)
SOME = OURS.index % 12 == 0


CODES = [
    ("smoke", 9),
    ("smoke", -9),
    ("age", -9),
    ("age", -1),
    ("age", 999),
    ("age", -999),
    ("y", -99),
]


def coded(frame, name, code):
    return frame.assign(**{name: frame[name].mask(frame.index % 12 == 0, code)})


@pytest.mark.parametrize("name, code", CODES)
@pytest.mark.parametrize("sources", [[], [THEIRS]])
def test_a_code_for_unknown_in_the_target_is_refused_unless_it_is_meant(name, code, sources):
    formula, frame = "y ~ age + I(smoke == 1)", coded(OURS, name, code)
    with pytest.raises(HIWError, match=rf"target has {code} in '{name}'.*NaN.*I\({name}\)"):
        hiw(formula, frame, sources)
    assert ols(formula.replace(name, f"I({name})"), frame).nobs == 100


@pytest.mark.parametrize("name, code", CODES)
def test_a_code_for_unknown_in_a_source_is_a_gap(name, code):
    formula = "y ~ scale(age) + smoke"
    fit = warned(f"Read as gaps.*{code} in '{name}'", hiw, formula, OURS, coded(THEIRS, name, code))
    assert_same_fit(fit, hiw(formula, OURS, coded(THEIRS, name, np.nan)))


def test_a_code_that_is_only_doubtful_or_has_its_own_level_gets_a_warning():
    once = OURS.assign(x=np.r_[99, np.linspace(1, 40, 99)])
    for formula, frame in (("y ~ x", once), ("y ~ C(smoke)", coded(OURS, "smoke", 9))):
        assert warned("seems to stand for unknown", ols, formula, frame).nobs == 100


def test_a_source_shows_that_a_far_number_is_a_value():
    ours = coded(OURS, "smoke", 9)
    assert hiw("y ~ age + smoke", ours, THEIRS.assign(smoke=THEIRS.index % 10)).nobs == 100


@pytest.mark.parametrize(
    "column, pattern",
    [
        (0.0, "is 0 throughout.*'age'"),
        (OURS["age"].mask(OURS.index < 2, 10 * OURS["age"]), r"far from all.*'age' \(2 rows"),
    ],
)
def test_a_column_that_looks_unlike_the_sources_gets_a_warning(column, pattern):
    warned(pattern, hiw, "y ~ age + smoke", OURS.assign(age=column), THEIRS)


@pytest.mark.parametrize("code", [7, 55])
def test_any_stray_code_beside_two_others_is_named(code):
    for frames in ((coded(OURS, "smoke", code), THEIRS), (OURS, coded(THEIRS, "smoke", code))):
        warned(f"{code} in 'smoke'", hiw, "y ~ age + smoke", *frames)


def test_a_code_that_the_formula_replaces_gets_no_warning():
    coded, gappy = (OURS.assign(smoke=OURS["smoke"].mask(SOME, code)) for code in (-9, np.nan))
    fit = ols("y ~ ifelse(smoke == -9, NA, smoke)", coded)
    assert_same_fit(fit, ols("y ~ smoke", gappy), names=False)


@pytest.mark.parametrize("values", [[30, 60, 80, 99], [0, 0, 0, 1, 1, 2, 4, 6, 9], [-9, -4, 0, 5]])
def test_the_same_numbers_at_the_end_of_a_range_are_values(values):
    assert ols("y ~ x", OURS.assign(x=np.resize(values, 100))).nobs == 100


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("term", ["stage", "C(stage)", "I(stage == 'II')"])
@pytest.mark.parametrize("mark", ["--", "[Not Available]", "[Unknown]", "'--", "NULL"])
def test_a_gap_mark_is_no_level_in_silence(dtype, term, mark):
    frame = OURS.assign(stage=OURS["stage"].mask(SOME, mark).astype(dtype))
    pattern = f"{re.escape(repr(mark))} of 'stage'"
    is_level = "==" not in term  # a condition would merge it with another
    with (
        pytest.warns(HIWWarning, match=pattern)
        if is_level
        else pytest.raises(HIWError, match=pattern)
    ):
        ols(f"y ~ {term}", frame)


def test_unknown_may_be_a_level_but_not_the_reference_or_an_outcome():
    frame = OURS.assign(stage=OURS["stage"].mask(SOME, "Unknown"))
    assert "stage[T.Unknown]" in ols("y ~ stage", frame).params
    warned("'Unknown' of 'stage'", ols, "y ~ C(stage.str.replace('I', 'i'))", frame)
    with pytest.raises(HIWError, match="'Unknown' of 'stage'"):
        ols("I(stage == 'I') ~ age", frame)


def test_dashes_beside_pluses_are_grades():
    frame = OURS.assign(grade=pd.Series(["--", "-", "+", "++"] * 25))
    assert len(ols("y ~ grade", frame).params) == 4
