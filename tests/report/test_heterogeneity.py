"""`heterogeneity` and the forest plot, against the slopes that the data were drawn from."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, ODD, draw, events_study, study
from matplotlib.figure import Figure
from scipy.stats import t
from statsmodels.stats.meta_analysis import combine_effects

from hiwreg import HIWError, HIWWarning, hiw, load


@pytest.mark.parametrize("spread", [0.1, 0.3])
def test_it_finds_the_spread_between_data_sets_in_the_users_units(spread):
    rng = np.random.default_rng(0)
    slopes = BETA + rng.normal(0, spread, (30, 6))
    target, *sources = (
        draw(rng, rows, own, correlation=0).eval("x1 = 100 * x1")
        for rows, own in [(40, BETA), *((400, own) for own in slopes)]
    )
    table = hiw("y ~ .", target, sources).heterogeneity.mul([100, 1, 1, 1, 1, 1], axis=0)
    np.testing.assert_allclose(table["mean"], slopes.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(table["sd"], slopes.std(axis=0), rtol=0.3)
    new = BETA + rng.normal(0, spread, (500, 6))
    assert 0.88 < ((table["low"].values < new) & (new < table["high"].values)).mean() < 0.99


def test_a_mean_needs_one_source_and_a_spread_two():
    target, (a, b, *_) = study(0, share=1)
    table = hiw("y ~ .", target, [a.drop(columns=["x1", "x2"]), b.drop(columns="x1")]).heterogeneity
    assert table.notna().sum(axis=1).tolist() == [0, 1, 4, 4, 4, 4]


@pytest.mark.parametrize("options", [{"method": "target"}, {"preset": "paper"}])
def test_a_fit_without_the_model_has_none(options):
    fit = hiw("y ~ .", *study(0), **options)
    assert fit.heterogeneity.isna().all(axis=None)
    with pytest.raises(HIWError, match="no estimates by source"):
        fit.plot("sources", Figure().subplots())


def limits_by_label(ax):
    labels = [label.get_text() for label in ax.get_yticklabels()]
    segments = [s for lines in ax.collections for s in lines.get_segments() if len(s)]
    return {labels[round(segment[0, 1])]: segment[:, 0] for segment in segments}


def test_the_forest_plot_has_each_sources_own_fit_the_range_and_both_of_the_targets(tmp_path):
    target, sources = study(0, share=1)
    named = dict(zip(ODD, [*sources[:3], sources[3].drop(columns="x2")], strict=False))
    hiw("y ~ x1 * x3 + x2", target, named).save(tmp_path / "fit.json", remove_data=True)
    fit = load(tmp_path / "fit.json")
    ax = fit.plot("sources", Figure().subplots(), terms="x1", standardize=False)
    ax.figure.draw_without_rendering()
    found = limits_by_label(ax)
    for name, formula in [(ODD[0], "y ~ x1 * x3 + x2"), (ODD[3], "y ~ x1 * x3")]:
        rows = named[name][hiw("y ~ x1 * x3 + x2", target, named).weights[name] > 0]
        expected = smf.ols(formula, rows).fit(use_t=False).conf_int().loc["x1"]
        np.testing.assert_allclose(found[name], expected, rtol=1e-6)
    np.testing.assert_allclose(found["a new data set"], fit.heterogeneity.loc["x1", "low":])
    np.testing.assert_allclose(found["the target's own"], fit.own.conf_int().loc["x1"])
    np.testing.assert_allclose(found["the fit"], fit.borrowed.conf_int().loc["x1"])
    lacking = fit.plot("sources", Figure().subplots(), terms="x2")
    assert ODD[3] not in limits_by_label(lacking)


def test_a_sources_odds_ratio_is_about_its_maximum_likelihood_one():
    target, sources = events_study(0, "binomial", share=1)
    fit = hiw("y ~ .", target, sources, family="binomial")
    ax = fit.plot("sources", Figure().subplots(), terms="x1", standardize=False, exponentiate=True)
    own = smf.logit("y ~ x1 + x2 + x3 + x4 + x5 + x6", sources[0]).fit(disp=False)
    expected = np.exp(own.conf_int().loc["x1"])
    np.testing.assert_allclose(limits_by_label(ax)["source 1"], expected, rtol=0.03)
    assert "the 3 largest of 6" in fit.plot("sources", Figure().subplots()).get_title()


@pytest.mark.parametrize("exponentiate", [False, True])
def test_the_forest_plot_is_sorted_and_cuts_a_wild_source_off(exponentiate):
    target, sources = study(0, share=1)
    wild = sources[0].assign(y=sources[0]["y"] + 40 * sources[0]["x1"])
    with pytest.warns(HIWWarning, match="Check the units"):
        fit = hiw(
            "y ~ .", target, {"wild": wild, "b": sources[1], "c": sources[2], "d": sources[3]}
        )
    options = {"terms": "x1", "standardize": False, "exponentiate": exponentiate}
    ax = fit.plot("sources", Figure().subplots(), **options)
    found = limits_by_label(ax)
    centres = [np.mean(np.log(v) if exponentiate else v) for v in found.values()][:4]
    assert centres == sorted(centres) and list(found)[3] == "wild"
    low, high = ax.get_xlim()
    assert high < min(found["wild"]) and high < (np.exp(4) if exponentiate else 4)
    assert all(low < min(found[k]) and max(found[k]) < high for k in (*"bcd", "the target's own"))
    assert [high, 4] in [
        p for line in ax.lines if line.get_marker() == ">" for p in line.get_xydata().tolist()
    ]


def test_one_slope_is_a_random_effects_meta_analysis():
    rng = np.random.default_rng(0)
    sizes, slopes = rng.integers(40, 400, 25), rng.normal(0.8, 0.3, (25, 1))
    sources = [draw(rng, rows, own) for rows, own in zip(sizes, slopes, strict=True)]
    fit = hiw("y ~ x1", draw(rng, 40, [0.8]), sources)
    own = [smf.ols("y ~ x1", source).fit() for source in sources]
    effects, errors = np.array([(each.params["x1"], each.bse["x1"]) for each in own]).T
    meta, row = combine_effects(effects, errors**2, method_re="pm"), fit.heterogeneity.loc["x1"]
    assert row["mean"] == pytest.approx(meta.mean_effect_re, abs=0.01)
    assert row["sd"] == pytest.approx(np.sqrt(meta.tau2), rel=0.06)
    reach = t.ppf(0.975, 23) * np.sqrt(meta.tau2 + meta.var_eff_w_re)  # Higgins et al. (2009)
    assert row["high"] - row["low"] == pytest.approx(2 * reach, rel=0.06)


@pytest.mark.parametrize("varies", [[0, 0, 1, 0, 0, 0], BETA], ids=["one slope", "in proportion"])
def test_each_slope_has_its_own_spread(varies):
    rng = np.random.default_rng(0)
    slopes = BETA + np.outer(np.linspace(-0.6, 0.6, 15), varies)
    fit = hiw("y ~ .", draw(rng, 40, BETA), [draw(rng, 500, own) for own in slopes])
    np.testing.assert_allclose(fit.heterogeneity["sd"], slopes.std(axis=0, ddof=1), atol=0.06)


def test_a_column_that_some_sources_lack_is_no_heterogeneity():
    rng = np.random.default_rng(0)
    sources = [draw(rng, 2000, BETA, [0, 2, 3, 4, 5] if k % 2 else None) for k in range(10)]
    row = hiw("y ~ .", draw(rng, 40, BETA), sources).heterogeneity.loc["x1"]
    assert row["sd"] < 0.05 and abs(row["mean"] - 1) < 0.05  # those sources' own slope is 0.72


def test_a_slope_that_rests_on_the_sources_is_no_less_sure_than_a_new_data_set():
    rng = np.random.default_rng(0)
    slopes = BETA + rng.normal(0, 0.1, (12, 6))
    target = draw(rng, 40, BETA * [0, 1, 1, 1, 1, 1]).assign(x1=0.0)
    fit = hiw("y ~ .", target, [draw(rng, 400, own) for own in slopes])
    low, high = fit.heterogeneity.loc["x1", "low":]
    assert 0.6 < np.ptp(fit.conf_int().loc["x1"]) / (high - low) < 1.5
