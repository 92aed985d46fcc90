"""A smooth term's curve is borrowed where that helps, and costs little where it does not."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import bent, bent_study, table_of, text_of, warned
from marginaleffects import avg_slopes

from hiwreg import Control, HIWError, compare, hiw, hiw_sites, load

GRID = np.linspace(-1.8, 1.8, 13)
FORMULA = "y ~ s(x) + z"


def error(fit, bend=1.0):
    """The mean squared error of the fit's curve of x, up to a constant."""
    return np.var(fit.curve("x", values=GRID)["estimate"] - 0.3 * GRID - bend * np.cos(1.6 * GRID))


@pytest.fixture(scope="module")
def fit():
    return hiw(FORMULA, *bent_study(0))


@pytest.mark.parametrize(
    "ours, theirs, rows, most",
    [(1, 1, 40, 0.03), (0, 0, 40, 0.02), (0, 1, 80, 0.08), (1, 0, 120, 0.1)],
)
def test_the_target_takes_the_sources_bend_or_doubts_it_or_has_its_own(ours, theirs, rows, most):
    """A curve that missed the bend, or took one that is not there, would have an error of 0.5."""
    fits = [hiw(FORMULA, *bent_study(seed, ours, theirs, rows)) for seed in range(6)]
    assert np.mean([error(fit, ours) for fit in fits]) < most


def test_a_straight_truth_costs_next_to_nothing():
    new, ratios = bent(np.random.default_rng(9), 300, 0.0), []
    for seed in range(6):
        fits = (
            hiw(f, *bent_study(seed, 0, 0)) for f in ("y ~ s(x) + s(z) + s(w)", "y ~ x + z + w")
        )
        ratios.append([np.mean((fit.predict(new) - new["y"]) ** 2) for fit in fits])
    assert np.divide(*np.mean(ratios, axis=0)) < 1.02


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_every_family_borrows_the_bend(family):
    formula = FORMULA.replace("y", "Surv(y, event)" if family == "cox" else "y")
    fit = hiw(formula, *bent_study(0, rows=60, family=family), family=family)
    assert error(fit) < 0.12 and "1 smooth term" in text_of(fit) and len(fit.plan(200))


@pytest.mark.parametrize(
    "options",
    [
        *({"penalty": penalty} for penalty in ("none", "ridge", "lasso")),
        *({"method": method} for method in ("ahiw", "pooled")),
        {"control": Control(lam=0.01)},
        {"control": Control(borrowing=0.5, penalty_factor={"s(x)": 0})},
        {"weights": "weight", "groups": "group"},
    ],
    ids=str,
)
def test_the_options_keep_the_curve_smooth(options):
    target, sources = bent_study(0)
    frames = [f.assign(weight=1 + f.index % 2, group=f.index // 2) for f in (target, *sources)]
    fit = hiw("y ~ s(x) + s(w) + z", frames[0], frames[1:], **options)
    bends = np.diff(fit.curve("w", values=GRID)["estimate"], 2)
    assert error(fit) < 0.1 and np.abs(bends).max() < 0.03 and "smooth term" in text_of(fit)


@pytest.mark.parametrize("rows", ["gaps", "empty", "constant", "none"])
def test_a_target_that_shows_little_of_the_variable_has_the_sources_curve(rows):
    target, sources = bent_study(0)
    x = {"gaps": target["x"].mask(target.index < 12), "constant": 0.5}.get(rows, np.nan)
    target = target.assign(x=x)[: 0 if rows == "none" else None]
    control = Control(intercept="borrowed" if rows == "none" else "own")
    fit = hiw(FORMULA, target, sources, control=control)
    assert error(fit) < 0.1 and "bend" not in text_of(fit)


@pytest.mark.parametrize("form", ["model", "table", "smooth fit"])
def test_a_source_without_rows_lends_its_line(form):
    rng = np.random.default_rng(0)
    target, rows = bent(rng, 40, 0.0), bent(rng, 3000, 0.0)
    model = smf.ols("y ~ x + z", rows).fit()
    source = {"model": model, "table": table_of(model)}.get(form) or hiw(
        FORMULA, rows, method="target"
    )
    fit = hiw(FORMULA, target, [source])
    assert list(fit.observed.columns[fit.observed.iloc[0]]) == ["s(x)[line]", "z"]
    line = hiw("y ~ x + z", target, [model])
    assert np.abs(fit.fittedvalues - line.fittedvalues).mean() < 0.12


def test_the_summary_has_one_row_for_the_term(fit):
    _, slopes, smooth, _ = (table._table.rows for table in fit.summary(labels={"s(x)": "X"}).tables)
    assert [row[0] for row in slopes] == ["Intercept", "z"] and len(smooth) == 1
    name, edf, _, _, p_value, *_ = smooth[0]
    assert (
        name == "X"
        and 3 < edf < 9
        and p_value == fit.wald_test_terms().table["pvalue"]["s(x)"] < 0.01
    )
    assert fit.heterogeneity["mean"].notna().tolist() == [False] * 9 + [True]


@pytest.mark.parametrize(
    "terms", ["s(x) + z", "x + I(x^2)", "ns(x, 3) * z + exp(x)", "cut(x, c(-3, 0, 3))"]
)
def test_a_curve_is_a_difference_of_predictions(terms):
    target, sources = bent_study(0)
    fit = hiw(f"y ~ {terms}", target, sources[1:])
    curve = fit.curve("x", at=0.3)
    new = pd.DataFrame({"x": [0.3, *curve["x"]], "z": target["z"].median()})
    np.testing.assert_allclose(
        curve["estimate"], (p := fit.predict(new))[1:] - p[0], atol=0.02 * ("*" in terms) + 1e-9
    )
    assert list(curve) == ["x", "estimate", "conf_low", "conf_high"] and -2 < curve["x"][0] < -1.9
    assert abs(fit.curve("x", values=[target["x"].median()])["estimate"][0]) < 0.02


def test_a_lines_curve_has_its_coefficients_interval_and_a_factors_has_its_levels():
    target, sources = bent_study(0)
    frames = [
        f.assign(g=np.where(f["w"] > 0, "a", "b"), k=f.index % 3, t=f["z"] > 0)
        for f in (target, *sources)
    ]
    fit = hiw("y ~ z + g + C(k) + t", frames[0], frames[1:])
    for name, row, given in [
        ("z", "z", {"at": 0, "values": [1]}),
        ("g", "g[T.b]", {}),
        ("k", "C(k)[T.2]", {}),
        ("t", "t", {}),
    ]:
        last = fit.curve(name, alpha=0.1, **given).iloc[-1, 1:].astype(float)
        np.testing.assert_allclose(last, [fit.params[row], *fit.conf_int(0.1).loc[row]])
    with pytest.raises(HIWError, match="'zz' is no variable"):
        fit.curve("zz")


def test_a_saved_or_pickled_fit_has_the_same_curve_and_summary(tmp_path):
    """With one row alone at an end, the own band would give it away, and so is not in the file."""
    target, sources = bent_study(0)
    fit = hiw(
        FORMULA,
        target.assign(x=target["x"].mask(target["x"] > 0.8, 0.1).mask(target.index == 0, 1.9)),
        sources,
    )
    warned("the bands of all curves but", fit.save, path := tmp_path / "fit.json")
    for copy in (pickle.loads(pickle.dumps(fit)), load(path)):
        pd.testing.assert_frame_equal(copy.curve("x"), fit.curve("x"), atol=1e-10)
        np.testing.assert_allclose(*(f.own.curve("x")["estimate"] for f in (copy, fit)), atol=1e-10)
        assert str(copy) == str(fit)
    assert copy.own.curve("x")["conf_low"].isna().all() and copy.plot("term").lines
    plt.close("all")


def test_marginal_effects_and_comparisons_follow_the_curve(fit):
    target, sources = bent_study(0)
    slopes = avg_slopes(fit.for_marginaleffects(target), variables="x")
    moved = fit.predict(target.assign(x=target["x"] + 1e-5)) - fit.fittedvalues
    assert slopes["estimate"][0] == pytest.approx(moved.mean() / 1e-5, abs=2e-3)
    assert compare(FORMULA, target, sources, splits=3).table["mse"]["hiw"] < 2.5


def test_the_plot_has_both_curves_and_where_the_rows_lie(fit):
    ax = fit.plot("term", exponentiate=True, labels={"s(x)": "$X$"})
    lines = {line.get_label(): line.get_xydata().T for line in ax.lines}
    np.testing.assert_allclose(lines["with the sources"][1], np.exp(fit.curve("x")["estimate"]))
    x, own = lines["the target's own"]
    np.testing.assert_allclose(own, np.exp(fit.own.curve("x", values=x)["estimate"]))
    assert lines["rows of the sources"][0, 0] < lines["rows of the target"][0, 0] <= x[0]
    assert ax.get_xlabel() == "$X$" and len(fit.plot("term", terms=["s(x)", "z"])) == 2
    plt.close("all")


def test_every_site_has_a_curve_on_one_panel():
    target, sources = bent_study(0)
    fits = hiw_sites(FORMULA, dict(enumerate([target, *sources[:2]])))
    assert max(map(error, [*fits.values(), fits.new_site])) < 0.1 and "bend" not in text_of(fits)
    assert [line.get_label() for line in fits.plot(terms="x").lines[1:]] == ["0", "1", "2"]
    assert [ax.get_xlabel()[:6] for ax in fits.plot()] == ["Change", "x"]
    plt.close("all")
