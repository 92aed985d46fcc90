"""`differences`, and N_j where the target contradicts the sources."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, error_of, ols, study, text_of

from hiwreg import Control, HIWError, hiw

X3_OFF = BETA + np.array([0, 0, 1.5, 0, 0, 0])


def test_one_wrong_slope_is_not_borrowed_and_is_named():
    others, ratios = [], []
    for seed in range(5):
        target, sources = study(seed, theirs=X3_OFF, rows=60, share=1)
        fit = hiw("y ~ .", target, sources)
        difference = fit.differences.loc["x3"]
        assert abs(difference["gap"] - 1.5) < 4 * difference["std_error"] < 1.5
        assert fit.n_eff["total"].idxmin() == "x3" and fit.n_eff.loc["x3", "total"] < 1.5 * 60
        assert "clearly differ from the target in x3 (" in text_of(fit)
        others.append(fit.n_eff["total"].drop("x3").min())
        ratios.append(error_of(fit, BETA) / error_of(ols("y ~ .", target), BETA))
    assert np.mean(others) > 100 and np.mean(ratios) < 0.85


def test_sources_that_agree_are_seldom_said_to_differ():
    """The note has a level of 5%."""
    assert sum("clearly differ" in text_of(hiw("y ~ .", *study(seed))) for seed in range(20)) < 6


@pytest.mark.parametrize("right", ["x1 + x2 + x3", "x1 * x2 + I(x3^2) + x3"])
def test_with_one_whole_source_each_side_is_its_own_least_squares(right):
    target, (source, *_) = study(0, theirs=X3_OFF, share=1)
    fit = hiw(f"y ~ {right}", target, source, control=Control(R=np.inf))
    own, theirs = (smf.ols(f"y ~ {right}".replace("^", "**"), f).fit() for f in (target, source))
    table = fit.differences.rename(lambda name: name.replace("^", "**"))
    np.testing.assert_allclose(table["target"], own.params[table.index])
    np.testing.assert_allclose(table["sources"], theirs.params[table.index])
    # The source's variance is its least-squares one, times a misfit that all its slopes share.
    misfit = (table["std_error"] ** 2 - own.bse[table.index] ** 2) / theirs.bse[table.index] ** 2
    assert misfit.min() == pytest.approx(misfit.max()) and misfit.min() > 0.9


@pytest.mark.parametrize("beta, runs", [(BETA, 40), (np.r_[BETA, np.zeros(44)], 10)])
def test_p_values_keep_their_level_when_the_sources_agree(beta, runs):
    p = np.array([hiw("y ~ .", *study(s, beta=beta)).differences["p_value"] for s in range(runs)])
    assert 0.01 < np.mean(p < 0.1) < 0.14


def test_a_wide_fit_finds_the_slope_that_differs():
    beta = np.r_[BETA, np.zeros(74)]
    fit = hiw("y ~ .", *study(0, beta=beta, theirs=beta + 2 * (np.arange(80) == 20), rows=60))
    assert fit.differences["p_value"].idxmin() == "x21" and "in x21 (" in text_of(fit)


def test_what_cannot_be_compared_is_missing(frames):
    table = hiw("y ~ .", frames[0], frames[1]["a"]).differences
    assert table.index[table["gap"].isna()].tolist() == ["x3"] and table["target"].notna().all()
    for options in ({"method": "target"}, {"preset": "paper"}):
        fit = hiw("y ~ .", *frames, **options)
        assert fit.differences["gap"].isna().all()
        with pytest.raises(HIWError, match="default preset"):
            fit.plot("differences")


def test_slopes_that_the_sources_cannot_tell_apart_are_not_compared():
    target, (source, *_) = study(0, share=1)
    table = hiw("y ~ .", target, source.eval("x5 = x6")).differences
    assert table.index[table["gap"].isna()].tolist() == ["x5", "x6"]
