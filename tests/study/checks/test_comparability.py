"""A source's column in other units or codes is absent from it. Other cohorts' are used."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit
from scipy.stats import zscore

from hiwreg import HIWWarning, hiw
from hiwreg.frames.summaries import ColumnSummary


def frames_with(ours, theirs):
    rng = np.random.default_rng(0)
    return [
        pd.DataFrame({"x": draw(rng, rows), "z": rng.normal(size=rows), "y": rng.normal(size=rows)})
        for draw, rows in ((ours, 80), (theirs, 300))
    ]


def mostly(usual, draw):
    return lambda rng, rows: np.where(rng.random(rows) < 0.97, usual, draw(rng, rows))


def standardised(rng, rows):
    return zscore(rng.normal(size=rows))


def between(low, high):
    return lambda rng, rows: rng.uniform(low, high, rows)


def codes(*values):
    return lambda rng, rows: rng.choice(values, rows)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (between(36, 40), between(96.8, 104)),
        (codes(0, 1), codes(1, 2)),
        (codes(1, 2), codes(0, 1)),
        (codes(0, 1), codes(-1, 1)),
        (codes(0, 1, 2), codes(1, 2, 3)),
        (between(1.5, 2), between(150, 200)),
        (between(30, 200), between(3, 20)),
        (codes(*range(60, 75)), codes(*range(152, 190))),
        (between(-1, 1), between(-100, 100)),
        (standardised, between(-5, 5)),
        (lambda rng, rows: rng.permutation(np.linspace(0, 1, rows)), between(0, 4)),
    ],
)
def test_a_column_in_other_units_or_codes_is_absent(ours, theirs):
    target, source = frames_with(ours, theirs)
    with pytest.warns(HIWWarning, match=r"other units or codes.*'x' \(.*the target has.*source 1"):
        fit = hiw("y ~ .", target, source)
    assert_same_fit(fit, hiw("y ~ .", target, source.drop(columns="x")))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (between(2, 17), between(18, 90)),
        (codes(1999, 2000), codes(2018, 2019)),
        (codes(0, 1), codes(0, 1, 2, 3)),
        (codes(2, 3, 4), codes(3, 4, 5)),
        (mostly(0, codes(9, 26)), codes(0, 9, 26, 44, 100)),
        (mostly(15, codes(13, 14)), codes(*range(3, 16))),
        (between(59, 61), between(20, 90)),
    ],
)
def test_a_cohort_that_only_differs_is_used_without_a_word(ours, theirs):
    assert hiw("y ~ .", *frames_with(ours, theirs)).observed.all(axis=None)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (codes(*range(20, 46)), codes(*range(70, 96))),
        (between(0.3, 1), lambda rng, rows: np.r_[0.1, rng.uniform(0.1, 20, rows - 1)]),
    ],
    ids=["the young and the old", "a marker that is raised in most of one cohort"],
)
def test_a_cohort_that_may_only_differ_is_used_with_a_warning(ours, theirs):
    with pytest.warns(HIWWarning, match="Check the units.*'x'"):
        assert hiw("y ~ .", *frames_with(ours, theirs)).observed.all(axis=None)


def test_a_third_frame_with_all_the_codes_shows_that_they_are_the_same():
    target, source = frames_with(codes(0, 1), codes(1, 2))
    both = source[:200].assign(x=np.arange(200) % 3, y=source["z"][::-1].to_numpy()[:200])
    assert hiw("y ~ .", target, [source, both]).observed.all(axis=None)


def test_a_response_in_other_units_gets_a_warning():
    target, source = frames_with(between(0, 1), between(0, 1))
    with pytest.warns(HIWWarning, match="Check the units.*'y'"):
        assert hiw("y ~ .", target, source.eval("y = 100 * y")).observed.all(axis=None)


def test_summaries_equal_pandas():
    frame = pd.DataFrame(np.random.default_rng(0).normal(1e6, 2, (30, 3)))
    frame.iloc[::4, 1] = np.nan
    summary = ColumnSummary.of(frame.to_numpy())
    expected = frame.count(), frame.min(), frame.max(), frame.mean(), frame.std(ddof=0)
    np.testing.assert_allclose(list(vars(summary).values()), expected, rtol=1e-9)
