"""Long tails: the mean is what is estimated, and rows of another model still go."""

import numpy as np
import pandas as pd
import pytest

from hiwreg import Control, hiw

pytestmark = pytest.mark.filterwarnings("ignore:A response is far from")


def trial(rng, rows, responders=0.1):
    """A treatment that raises the response by 16 in this share of those who get it."""
    frame = pd.DataFrame({"drug": rng.integers(0, 2, rows), "x": rng.normal(size=rows)})
    effects = 16 * frame["drug"] * (rng.random(rows) < responders)
    return frame.assign(y=effects + 0.4 * frame["x"] + rng.normal(size=rows))


def fits(in_target, in_sources, **options):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        sources = [trial(rng, 1000, share) for share in in_sources]
        yield hiw("y ~ drug + x", trial(rng, 150, in_target), sources, **options)


def test_a_rare_response_that_every_data_set_has_is_part_of_the_mean():
    found = [*fits(0.1, [0.1] * 3)]
    assert np.mean([fit.params["drug"] for fit in found]) == pytest.approx(1.6, abs=0.3)
    assert np.median([fit.selection["proportion"].min() for fit in found]) == 1
    assert np.median([fit.scale for fit in found]) == pytest.approx(1 + 12.8 * 0.9, rel=0.4)


def test_it_is_part_of_a_borrowed_intercept_too():
    found = fits(0.1, [0.1] * 3, control=Control(intercept="borrowed"))
    assert abs(np.mean([fit.params["Intercept"] for fit in found])) < 0.25


def test_outliers_that_the_target_lacks_are_left_out():
    found = [*fits(0.0, [0.1] * 3)]
    assert abs(np.mean([fit.params["drug"] for fit in found])) < 0.1
    assert max(fit.selection["proportion"].max() for fit in found) < 0.98


def test_a_source_with_far_more_outliers_than_the_rest_loses_them():
    shares = np.median([fit.selection["proportion"] for fit in fits(0.04, [0.04, 0.04, 0.2])], 0)
    assert shares[0] == shares[1] == 1 and shares[2] < 0.95


def test_one_row_in_the_long_tail_does_not_set_a_rare_columns_slope():
    def rows(rng, size):
        rare = (rng.random(size) < 0.06) * rng.uniform(5, 40, size)
        frame = pd.DataFrame({"rare": rare, "x": rng.normal(size=size)})
        return frame.assign(y=0.3 * frame["x"] + rng.lognormal(0, 0.9, size))

    slopes = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        target = rows(rng, 30).assign(rare=0.0)
        target.loc[0, ["rare", "y"]] = 9.0, 15.0
        slopes.append(hiw("y ~ .", target, [rows(rng, 800) for _ in range(5)]).params["rare"])
    assert np.abs(slopes).max() < 0.1  # the target's own is 1.5


@pytest.mark.parametrize("row", [0, 2999])
def test_a_wild_covariate_is_found_wherever_its_row_stands(row):
    rng = np.random.default_rng(0)
    target, source = (pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"yab"]) for n in (40, 3000))
    source = source.sort_values("b", ignore_index=True)  # its first rows show little of its range
    source["y"] += source["a"]
    target["y"] += target["a"]
    source.loc[row, "b"] = 25.0
    weights = hiw("y ~ a + b", target, source).weights["source 1"]
    assert weights[row] == 0 and (weights > 0).mean() > 0.99
