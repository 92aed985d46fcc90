"""A code or a label that stands for a gap is named, in whichever frame it is."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, ols, site

from hiwreg import HIWWarning, hiw

OURS, THEIRS = site(0, 100), site(1, 300)
SOME = OURS.index % 12 == 0


@pytest.mark.parametrize("term", ["smoke", "I(smoke == 1)"])
@pytest.mark.parametrize("code", [9, -9, 7])
def test_a_stray_code_in_the_target(term, code):
    with pytest.warns(
        HIWWarning, match=f"Check the coding.*({code} in 'smoke'|'smoke'.*to {code})"
    ):
        hiw(f"y ~ {term}", OURS.assign(smoke=OURS["smoke"].mask(SOME, code)), THEIRS)


@pytest.mark.parametrize("code", [-9, 999, -999])
def test_a_code_among_measurements_needs_no_source_to_show(code):
    with pytest.warns(HIWWarning, match=f"unknown.*{code} in 'age'.*in the target"):
        ols("y ~ age", OURS.assign(age=OURS["age"].mask(SOME, code)))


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
    with pytest.warns(HIWWarning, match="stand for gaps.*of 'stage'") as caught:
        ols(f"y ~ {term}", frame)
    assert repr(mark) in str(caught[0].message)


def test_unknown_may_be_a_level_but_not_the_reference_or_an_outcome():
    frame = OURS.assign(stage=OURS["stage"].mask(SOME, "Unknown"))
    assert "stage[T.Unknown]" in ols("y ~ stage", frame).params
    for formula in ("y ~ C(stage.str.replace('I', 'i'))", "I(stage == 'I') ~ age"):
        with pytest.warns(HIWWarning, match="'Unknown' of 'stage'"):
            ols(formula, frame)


def test_dashes_beside_pluses_are_grades():
    frame = OURS.assign(grade=pd.Series(["--", "-", "+", "++"] * 25))
    assert len(ols("y ~ grade", frame).params) == 4
