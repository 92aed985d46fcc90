"""`Control(intercept="borrowed")`, and the targets without a fit of their own that it allows."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import draw, other_sites, site
from matplotlib.figure import Figure
from scipy.stats import norm, t

from hiwreg import (
    Control,
    HIWClassifier,
    HIWError,
    HIWRegressor,
    HIWWarning,
    Published,
    compare,
    hiw,
    load,
)
from hiwreg.estimator.default.site_effects import PredictiveT

BORROWED = Control(intercept="borrowed", levels="all")
FORMULA = "y ~ age + smoke + stage"
FAMILIES = ["gaussian", "binomial", "poisson"]


def error_in(fit, new):
    return np.sqrt(np.mean((fit.predict(new, "linear") - new["eta"]) ** 2))


@pytest.mark.parametrize("form", ["rows", "model", "fit"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_target_with_no_rows_is_predicted_from_its_sources(family, form, tmp_path):
    new = site(1, 300, family)
    fit = hiw(FORMULA, new[:0], other_sites(family, form), family=family, control=BORROWED)
    fit.save(tmp_path / "fit.json", remove_data=True)
    fit = load(tmp_path / "fit.json")
    assert fit.nobs == 0 and error_in(fit, new) < 0.2
    low, high = fit.borrowed.get_prediction(new, "linear").conf_int().T
    assert new["eta"].between(low, high).all()
    assert fit.bse.notna().all() and fit.target_params.isna().all()
    assert "no rows, so every slope rests on the sources alone" in " ".join(str(fit).split())


@pytest.mark.parametrize("form", ["table", "cov"])
def test_tables_need_the_levels_declared_and_warn_that_they_state_no_noise(form):
    new, sources = site(1, 300), other_sites(form=form)
    with pytest.raises(HIWError, match="no source names its reference level"):
        hiw(FORMULA, new[:0], sources, control=BORROWED)
    with pytest.warns(HIWWarning, match="No source states its residual variance"):
        fit = hiw(FORMULA, new.astype({"stage": "category"})[:0], sources, control=BORROWED)
    assert error_in(fit, new) < 0.3


def test_a_model_in_other_units_and_codes_gives_the_same_intercept():
    new = site(1, 50)
    forms = FORMULA, "I(10 * y + 3) ~ I((age - 50) / 10) + smoke + C(stage, Treatment('III'))"
    first, second = (
        hiw(FORMULA, new[:0], other_sites(form="model", formula=formula), control=BORROWED)
        for formula in forms
    )
    np.testing.assert_allclose(first.params, second.params, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_changes_no_slope_and_nothing_of_the_targets_own(family):
    data = FORMULA, site(0, 40, family), other_sites(family)
    own, borrowed = (hiw(*data, family=family, control=c) for c in (None, BORROWED))
    pd.testing.assert_frame_equal(own.own.tidy(), borrowed.own.tidy())
    pd.testing.assert_series_equal(own.target_params, borrowed.target_params)
    pd.testing.assert_frame_equal(own.tidy()[1:], borrowed.tidy()[1:])
    assert own.params.iloc[0] != borrowed.params.iloc[0]


def test_the_intercept_is_the_posterior_mean_under_the_sources_t_distribution():
    """With the covariate at its mean in every frame, no slope has a part in it."""
    rng, levels = np.random.default_rng(0), np.array([-0.4, 0.0, 0.3, 0.5])
    x, noise = np.tile([-1.0, -1.0, 1.0, 1.0], 100), np.tile([-1.0, 1.0], 200)
    sources = [pd.DataFrame({"x": x, "y": level + x + noise}) for level in levels]
    target = pd.DataFrame({"x": x[:8], "y": 1 + x[:8] + rng.normal(size=8)})
    fit = hiw("y ~ x", target, sources, control=BORROWED).borrowed
    draw, grid = PredictiveT.of(levels, 2.0), np.linspace(-10, 10, 20001)
    chances = t.pdf(grid, 4, draw.centre, np.sqrt(draw.scale))
    chances *= norm.pdf(grid, target["y"].mean(), np.sqrt(fit.scale / 8))
    mean = np.average(grid, weights=chances)
    assert fit.params["Intercept"] == pytest.approx(mean, abs=2e-3)
    variance = np.average((grid - mean) ** 2, weights=chances)
    assert fit.bse["Intercept"] ** 2 == pytest.approx(variance, rel=0.02)


def test_it_helps_a_few_rows_and_gives_way_to_a_site_that_is_far_off():
    sources, new = other_sites(), site(1, 200)
    near = [
        [error_in(hiw(FORMULA, site(seed, 6), sources, control=c), new) for seed in range(12)]
        for c in (BORROWED, Control(levels="all"))
    ]
    assert np.mean(near[0]) < 0.9 * np.mean(near[1])
    far = hiw(FORMULA, site(0, 30, level=8), sources, control=BORROWED)
    assert error_in(far, site(1, 200, level=8)) < 0.6


def test_no_row_is_a_cliff():
    rows, sources, new = site(0, 8), other_sites(), site(1, 50)
    fits = [hiw(FORMULA, rows[:n], sources, control=BORROWED).borrowed for n in range(9)]
    for before, after in pairwise(fits):
        moves = (after.predict(new) - before.predict(new)).abs()
        assert (moves < 2 * before.get_prediction(new).se_mean).all()


@pytest.mark.parametrize("labels", [(0, 1), ("no", "yes")])
def test_rows_without_an_event_lower_the_risk(labels):
    def labelled(frame):
        return frame.assign(y=np.array(labels)[frame["y"]])

    sources = [*map(labelled, other_sites("binomial"))]
    spared, new = labelled(site(0, 100, "binomial").query("y == 0")), site(1, 50)
    risks = [
        hiw(FORMULA, spared[:n], sources, family="binomial", control=BORROWED).predict(new).mean()
        for n in (0, 3, 10, 30)
    ]
    assert (np.diff(risks) < 0).all() and risks[-1] > 0


def test_a_dot_stands_for_the_columns_of_a_frame_with_no_rows():
    sources = [s.assign(patient_id=s.index) for s in other_sites()]
    target = pd.DataFrame(columns=["y", "age", "stage", "patient_id"])
    with pytest.warns(HIWWarning, match="'patient_id' \\(an identifier\\)"):
        fit = hiw("y ~ .", target, sources, control=Control(intercept="borrowed"))
    assert list(fit.params.index) == ["Intercept", "age", "stage[T.II]", "stage[T.III]"]


@pytest.mark.parametrize("rows", [0, 2, 9])
def test_a_small_target_takes_its_centres_and_knots_from_all_the_frames(rows):
    target, sources = site(0, rows), other_sites()
    fit = hiw("y ~ scale(age) + ns(eta, 2)", target, sources, control=BORROWED)
    assert "Fixed from all the frames" in str(fit)
    ages = pd.concat([frame["age"] for frame in (target, *sources)])
    moves = fit.predict(pd.DataFrame({"age": [0, ages.std()], "eta": 0.0})).diff().iloc[1]
    assert moves == pytest.approx(fit.params["scale(age)"])


@pytest.mark.parametrize("rows", [0, 2, 20])
def test_a_shift_or_a_change_of_units_changes_no_prediction(rows):
    def predictions(a, b):
        target, new, *sources = (
            frame.assign(age=a * frame["age"] + b, y=a * frame["y"] + b)
            for frame in (site(0, rows), site(1, 30), *other_sites())
        )
        sources[0] = sources[0].drop(columns="smoke")
        return (hiw("y ~ age * smoke", target, sources, control=BORROWED).predict(new) - b) / a

    np.testing.assert_allclose(predictions(1, 0), predictions(12, 2000), atol=1e-5)


def test_the_refits_and_the_plots_borrow_it_too():
    sources = other_sites()
    for rows in (0, 2, 30):
        fit = hiw(FORMULA, site(0, rows), sources, control=BORROWED)
        without_first = fit.update(sources=sources[1:]).params
        np.testing.assert_allclose(fit.leave_one_source_out().iloc[0], without_first)
        for kind in ("coef", "n_eff", "sources", "influence", "selection"):
            assert fit.plot(kind, Figure().subplots()).has_data()
    own, borrowed = (
        compare(FORMULA, site(0, 30), sources, splits=2, control=c).errors
        for c in (Control(levels="all"), BORROWED)
    )
    assert list((own == borrowed).all()) == [True, False, False, False]


@pytest.mark.parametrize("rows", [0, 2])
def test_the_scikit_learn_estimators_take_any_rows(rows):
    new = site(1, 50)
    x = new[["age", "smoke", "stage"]]
    regressor = HIWRegressor(sources=other_sites(), control=BORROWED).fit(x[:rows], new.y[:rows])
    assert np.abs(regressor.predict(x) - new["eta"]).mean() < 1
    sources = [s.assign(y=np.array(["no", "yes"])[s["y"]]) for s in other_sites("binomial")]
    labels = pd.Series(["yes"] * rows, name="y", dtype=object)
    classifier = HIWClassifier(sources=sources, control=BORROWED).fit(x[:rows], labels)
    assert list(classifier.classes_) == ["no", "yes"]
    assert np.corrcoef(classifier.decision_function(x), new["eta"])[0, 1] > 0.95


def test_the_refusals_name_the_option_or_what_it_lacks():
    target, sources = site(0, 30), other_sites()
    with pytest.raises(HIWError, match=r"too few complete rows.*intercept='borrowed'"):
        hiw(FORMULA, target[:3], sources)
    with pytest.raises(HIWError, match=r"same outcome.*intercept='borrowed'"):
        hiw(FORMULA, target.assign(y=0), other_sites("binomial"), family="binomial")
    with pytest.raises(HIWError, match="survival times have no intercept"):
        hiw("Surv(y, event) ~ age", site(0, 30, "cox"), control=BORROWED)
    with pytest.raises(HIWError, match="no intercept to borrow"):
        hiw("y ~ 0 + age", target, sources, control=BORROWED)
    with pytest.raises(HIWError, match="needs a source that gives its intercept"):
        hiw("y ~ age", target, [Published({"age": 0.04}, nobs=100)], control=BORROWED)
    with pytest.raises(HIWError, match=r"scale\(age\) learns from the values of 'age'"):
        hiw("y ~ scale(age)", target[:0], other_sites(form="model"), control=BORROWED)
    with pytest.raises(HIWError, match="a grid of values"):
        hiw(FORMULA, target[:0], sources, control=Control(intercept="borrowed", lam=[0.1, 1]))


@pytest.mark.parametrize("penalty", ["auto", "lasso", "ridge"])
def test_a_wide_design_with_no_rows_has_its_sources_slopes(penalty):
    rng, beta = np.random.default_rng(0), np.r_[np.zeros(100), np.ones(5), np.zeros(15)]
    new, *sources = (draw(rng, 150, beta) for _ in range(4))
    control = Control(intercept="borrowed", max_columns=40)
    fit = hiw("y ~ .", new[:0], sources, penalty=penalty, control=control)
    assert np.mean((new["y"] - fit.predict(new)) ** 2) < (3 if penalty == "ridge" else 1.5)


@pytest.mark.parametrize("family, flipped", [("binomial", 0), ("binomial", 1), ("poisson", 0)])
def test_sites_with_one_outcome_count_toward_the_intercept(family, flipped):
    rng = np.random.default_rng(0)
    sites = [
        pd.DataFrame({"x": rng.normal(size=60), "y": rng.binomial(1, 0.004, 60)}) for _ in range(80)
    ]
    seen = pd.concat(sites)["y"].mean()
    sites = [each.assign(y=abs(flipped - each["y"])) for each in sites]
    with pytest.warns(HIWWarning):
        fit = hiw("y ~ x", sites[0][:0], sites, family=family, control=BORROWED)
    risk = abs(flipped - fit.predict(pd.DataFrame({"x": [0.0]})).item())
    assert risk == pytest.approx(seen, rel=0.4)  # the sites with events have over four times that


def test_rows_without_an_event_bound_the_intercept_only_from_above():
    target = site(0, 1000, "binomial").assign(y=0)
    sources = other_sites("binomial")
    fit = hiw("y ~ age + smoke", target, sources, family="binomial", control=BORROWED)
    assert fit.predict(target).sum() < 3 and fit.bse["Intercept"] > 1.5
