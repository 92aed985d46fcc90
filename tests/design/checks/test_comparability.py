"""A source in other codes, or with the target's own rows, is named. Other cohorts are not."""

import numpy as np
import pandas as pd
import pytest

from hiwreg import HIWWarning, hiw
from hiwreg.design.frames.summaries import ColumnSummary


def fit_with(ours, theirs):
    rng = np.random.default_rng(0)
    frames = (
        pd.DataFrame({"x": draw(rng, rows), "y": rng.normal(size=rows)})
        for draw, rows in ((ours, 80), (theirs, 300))
    )
    return hiw("y ~ x", *frames)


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
        (codes(0, 1), codes(0, 0, 1, 1, 9)),
    ],
)
def test_another_coding_is_named(ours, theirs):
    with pytest.warns(
        HIWWarning, match=r"Check the coding.*'x' \(.*where the target has.*source 1"
    ):
        fit_with(ours, theirs)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (between(2, 17), between(18, 90)),
        (codes(1999, 2000), codes(2018, 2019)),
        (codes(0, 1), codes(0, 1, 2, 3)),
        (codes(2, 3, 4), codes(3, 4, 5)),
    ],
)
def test_a_cohort_that_only_differs_is_used_without_a_word(ours, theirs):
    assert fit_with(ours, theirs).observed.all(axis=None)


def test_independent_counts_are_no_repeats_but_copied_rows_are():
    rng = np.random.default_rng(0)

    def counts(rows):
        x = np.arange(rows) % 2
        return pd.DataFrame({"x": x, "y": rng.poisson(np.where(x, 20, 2)), "z": rng.random(rows)})

    target, source = counts(200), counts(400)
    hiw("y ~ x", target, source, family="poisson")
    with pytest.warns(HIWWarning, match="repeated in a source"):
        hiw("y ~ x + z", target, pd.concat([source, target]), family="poisson")


def test_summaries_equal_pandas():
    frame = pd.DataFrame(np.random.default_rng(0).normal(1e6, 2, (30, 3)))
    frame.iloc[::4, 1] = np.nan
    summary = ColumnSummary.of(frame.to_numpy())
    expected = frame.count(), frame.min(), frame.max(), frame.mean(), frame.std(ddof=0)
    np.testing.assert_allclose(list(vars(summary).values()), expected, rtol=1e-9)
