"""`heterogeneity` and the forest plot, against the slopes that the data were drawn from."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, ODD, draw, events_study, study
from matplotlib.figure import Figure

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
