"""A fit that was made under format version 2 keeps its unequal tails."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hiwreg import HIWError, load
from hiwreg.persistence.legacy.unequal_tails import DISTANCES, UnequalTailStatistics


def random_statistics(count, offset=0.0):
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.03, 0.97, (count, len(DISTANCES) - 1))
    estimates, offsets, modes = rng.normal(size=(3, count)) * [[3], [offset], [3]]
    errors = rng.uniform(0.5, 2, count)
    return UnequalTailStatistics(
        estimates=estimates, offsets=offsets, errors=errors, df=7.0, modes=modes, shares=shares
    )


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5, 0.9])
def test_the_interval_and_the_p_value_agree(alpha):
    found = random_statistics(3000, offset=1.5)
    lower, upper = found.limits(alpha).T
    assert ((lower <= found.estimates) & (found.estimates <= upper)).all()
    np.testing.assert_array_equal(found.p_values() < alpha, (lower > 0) | (upper < 0))


@pytest.mark.parametrize("believed", [0.0, 0.3, -1.0, 2.5, 6.0])
def test_any_split_keeps_the_level(believed):
    """The truth is 0, and the estimates are evenly spaced quantiles of its t distribution."""
    estimates = stats.t.ppf((np.arange(4000) + 0.5) / 4000, 7)
    shares, ones = np.tile([0.6, 0.8, 0.97, 0.97, 0.9], (4000, 1)), np.ones(4000)
    found = UnequalTailStatistics(
        estimates=estimates,
        offsets=0 * ones,
        errors=ones,
        df=7.0,
        modes=believed - estimates,
        shares=shares,
    )
    assert 0.025 < np.mean(found.p_values() < 0.05) < 0.0505


def test_an_old_fit_keeps_its_statistics_and_says_what_they_are():
    fit = load(Path(__file__).parents[1] / "data/fit_v2.json")
    np.testing.assert_allclose(fit.tvalues, fit.params / fit.bse)
    assert fit.pvalues.max() == 1 and fit.glance()["sigma"].item() ** 2 == pytest.approx(fit.scale)
    assert fit.wald_test_terms().table.loc["x2", "pvalue"] == pytest.approx(fit.pvalues["x2"])
    assert "target only" in str(fit) and "An earlier hiwreg" in str(fit)
    with pytest.raises(HIWError, match="Fit again"):
        fit.borrowed  # noqa: B018
