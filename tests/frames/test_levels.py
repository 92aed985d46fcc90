"""A declared level is a level, and distinct levels never merge."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, ols
from pandas.io.stata import StataMissingValue

from hiwreg import HIWWarning, hiw


def renamed(frame, **levels):
    return frame.assign(g=frame["g"].astype("category").cat.rename_categories(levels))


@pytest.mark.parametrize("low, mid", [("NA", "-"), ("", "?"), ("a", "a "), (1, "1")])
def test_declared_levels_stay_whatever_they_are_spelt(frames, clean, low, mid):
    target, *sources = (renamed(f, low=low, mid=mid) for f in (frames[0], *frames[1].values()))
    fit = hiw("y ~ .", target, sources)
    assert_same_fit(fit, clean, names=False)
    np.testing.assert_allclose(fit.predict(target), clean.fittedvalues)


def test_text_in_a_source_can_be_a_level_that_the_target_declares(frames, clean):
    sources = [frame.replace("low", "NA") for frame in frames[1].values()]
    assert_same_fit(hiw("y ~ .", renamed(frames[0], low="NA"), sources), clean, names=False)


@pytest.mark.parametrize("gap", [StataMissingValue(102), ".b", ".A", "#DIV/0!", "#NULL!"])
@pytest.mark.parametrize("column", ["flag", "g"])
def test_the_gaps_of_stata_sas_and_excel_are_gaps(frames, column, gap):
    target = frames[0].astype({column: object})
    target.loc[:3, column] = gap
    assert_same_fit(ols("y ~ .", target), ols("y ~ .", frames[0][4:]))


def test_doubtful_levels_are_told(frames):
    target = frames[0]
    padded = target.assign(g=target["g"].mask(target.index < 9, target["g"] + " "))
    with pytest.warns(HIWWarning, match="outer spaces.*'high' of 'g'"):
        assert_same_fit(ols("y ~ g", padded), ols("y ~ g", target))
    with pytest.warns(HIWWarning, match="words among its numbers.*'refused' of 'k'"):
        ols("y ~ k", target.assign(k=["1", "2", "3", "refused"] * 15))
    assert len(ols("y ~ k", target.assign(k=["0", "1", "2+"] * 20)).params) == 3


def test_a_numeral_stands_for_a_level_only_if_nothing_else_does(frames):
    fit = ols("y ~ g", renamed(frames[0], high="1", low="2", mid="3"))
    with pytest.warns(HIWWarning, match="'2.0' as '2'"):
        assert fit.predict({"g": "2.0"}).equals(fit.predict({"g": "2"}))
    with pytest.raises(ValueError, match=r"never saw: '2\.0'"):
        fit.predict(pd.DataFrame({"g": ["2", "2.0"]}))
