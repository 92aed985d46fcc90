"""Plots draw the fit's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import draw, events, ols
from scipy import stats

from hiwreg import HIWError, HIWWarning, compare, hiw, load

KINDS = ["coef", "differences", "n_eff", "selection", "observed", "tuning", "resid", "qq"]


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def bars(ax):
    return [np.array(lines.get_segments())[:, :, 0] for lines in ax.collections]


@pytest.mark.parametrize("kind", KINDS)
def test_plots_are_labelled_and_readable(odd, wide, kind):
    for fit in (odd, wide):
        ax = fit.plot(kind)
        ax.figure.canvas.draw()  # fails if a name is parsed as mathematics
        assert ax.get_title() and ax.get_xlabel() and ax.get_ylabel()
        assert max(len(ax.get_xticks()), len(ax.get_yticks())) <= 30
    own = plt.subplots()[1]
    assert odd.plot(kind, ax=own) is own


def test_plots_draw_the_fits_numbers(clean, frames):
    assert [bar.get_width() for bar in clean.plot("selection").patches] == clean.selection[
        "worth"
    ].tolist()
    lines = {line.get_label(): line.get_xdata() for line in clean.plot(standardize=False).lines}
    np.testing.assert_array_equal(lines["HIW"], clean.params[1:])
    result = compare("y ~ x1", *frames, splits=2, penalty="none")
    np.testing.assert_array_equal(
        result.plot().containers[0][0].get_xdata(), result.table["difference"]
    )
    (bars,) = result.plot().containers[0][2]
    half = np.ptp(bars.get_segments()[2][:, 0]) / 2
    assert half == pytest.approx(stats.t.ppf(0.975, 1) * result.table.loc["hiw", "se"])
    with pytest.raises(HIWError, match="'coef', 'differences', 'n_eff'"):
        clean.plot("pie")


@pytest.mark.parametrize("kind", ["coef", "differences"])
def test_a_covariates_units_do_not_change_its_picture(frames, clean, kind):
    target, sources = frames
    others = {name: source.eval("x1 = 1000 * x1") for name, source in sources.items()}
    fit = hiw("y ~ .", target.eval("x1 = 1000 * x1"), others)
    np.testing.assert_allclose(bars(fit.plot(kind))[0], bars(clean.plot(kind))[0], rtol=1e-6)
    raw, scaled = (bars(fit.plot(kind, terms="x1", standardize=s))[0] for s in (False, True))
    np.testing.assert_allclose(scaled, raw * 1000 * target["x1"].std(ddof=0))


@pytest.mark.parametrize("width", [6, 60])
def test_each_estimate_has_its_own_interval(width, tmp_path):
    rng, beta = np.random.default_rng(0), np.r_[1.0, -1, 1, np.zeros(width - 3)]
    target, source = draw(rng, 40, beta), draw(rng, 200, beta, np.arange(5))
    fit = hiw("y ~ .", target, source)
    with pytest.warns(HIWWarning, match="holds no row"):
        fit.save(tmp_path / "fit.json")
    ax = load(tmp_path / "fit.json").plot(terms=["x1", "x2", "x6"], standardize=False)
    borrowed, own = bars(ax)
    np.testing.assert_allclose(borrowed, fit.borrowed.conf_int().loc[labels(ax)])
    np.testing.assert_allclose(own.mean(axis=1), fit.own.params.iloc[[1, 2, 6]])
    if width < 40:
        expected = sm.OLS(target["y"], sm.add_constant(target.iloc[:, 1:])).fit().conf_int()
        np.testing.assert_allclose(own, expected.loc[labels(ax)])


def test_a_slope_with_no_interval_is_hollow_on_a_line_without_ends(frames):
    ax = hiw("y ~ x1 + x2", *frames, preset="paper").plot()
    (points,) = (line for line in ax.lines if line.get_label() == "HIW: no interval")
    dotted = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]
    assert points.get_fillstyle() == "none" and dotted == list(points.get_ydata())


def test_ratios_are_on_a_log_axis_and_a_binary_column_is_per_unit(frames):
    target, *sources = (f.assign(y=f["y"] > 0.5) for f in (frames[0], *frames[1].values()))
    fit = hiw("y ~ x1 + g + flag", target, sources, family="binomial")
    ax = fit.plot(exponentiate=True)
    ax.figure.canvas.draw()
    units = np.array([target["x1"].std(ddof=0), 1, 1, 1])[:, None]
    np.testing.assert_allclose(bars(ax)[0], np.exp(fit.borrowed.conf_int()[1:] * units))
    assert ax.get_xscale() == "log" and "odds ratio" in ax.get_xlabel()
    assert "1" in [label.get_text() for label in ax.get_xticklabels()]


def test_terms_and_sorting(frames, clean, wide):
    for kind in ("coef", "differences", "n_eff"):
        assert labels(clean.plot(kind, terms=["x3", "g", "x3"])) == ["x3", "g[T.low]", "g[T.mid]"]
    sizes = (clean.params * frames[0][["x1", "x2", "x3"]].std()).abs().dropna()
    ax = clean.plot(terms=sizes.index, sort=True)
    assert labels(ax) == list(sizes.sort_values(ascending=False).index)
    totals = clean.n_eff["total"].sort_values(ascending=False)
    assert labels(clean.plot("n_eff", sort=True)) == list(totals.index)
    assert clean.plot("observed", terms=["x3"]).images[0].get_array().tolist() == [[0], [1]]
    spreads = draw(np.random.default_rng(0), 50, np.zeros(200)).std()
    largest = (wide.params * spreads).abs().sort_values(ascending=False)
    assert labels(wide.plot()) == list(largest[largest > 0].index[:30])
    for options, message in [
        ({"terms": ["flags"]}, "Did you mean 'flag'"),
        ({"terms": []}, "one or more"),
        ({"sort": "size"}, "True or False"),
        ({"kind": "n_eff", "exponentiate": True}, "not for 'n_eff'"),
        ({"kind": "qq", "terms": "x1"}, "not for 'qq'"),
    ]:
        with pytest.raises(HIWError, match=message):
            clean.plot(**options)
    with pytest.raises(TypeError, match="Did you mean 'standardize'"):
        clean.plot(standardise=False)


def qq_points(fit):
    return np.array(fit.plot("qq").collections[1].get_offsets()).T


def test_the_qq_plot_is_scipys(frames):
    fit = ols("y ~ x1", frames[0])
    (expected, ordered), _ = stats.probplot(fit.resid / fit.resid.std(ddof=0))
    quantiles, found = qq_points(fit)
    np.testing.assert_allclose(found, ordered)
    np.testing.assert_allclose(quantiles, expected, atol=0.005)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_quantile_residuals_are_normal_only_if_the_model_is_right(family):
    rng = np.random.default_rng(1)
    rows = events(rng, 3000, np.array([0.5, -0.5]), family, level=0.5)
    assert stats.kstest(qq_points(ols("y ~ .", rows, family=family))[1], "norm").pvalue > 0.05
    wrong = rows.assign(y=rows["y"].clip(0, 1), w=1 + 9 * (family == "binomial"))
    fit = ols("y ~ .", wrong, family=family, weights="w")
    assert stats.kstest(qq_points(fit)[1], "norm").pvalue < 1e-6
    with pytest.raises(HIWError, match="whole counts"):
        sampled = rows.assign(w=rng.random(3000))
        ols("y ~ .", sampled, family=family, weights="w", cov_type="HC1").plot("qq")
