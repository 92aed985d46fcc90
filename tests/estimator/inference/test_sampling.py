"""Weights, clusters and robust covariances, against statsmodels and by their effect on the fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, assert_same_fit, draw, events, study, text_of
from scipy import stats

from hiwreg import Control, HIWError, HIWWarning, compare, hiw
from hiwreg.estimator.crossval.folds import dealt, held_out, splits
from hiwreg.likelihood.domain import Domain


@pytest.fixture
def target(frames):
    rng = np.random.default_rng(1)
    return frames[0].assign(w=rng.uniform(1, 9, 60), clinic=[f"c{i % 24}" for i in range(60)])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "cluster"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("formula", ["y ~ x1 + x2 * g", "y ~ 0 + x1 + x3"])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_without_sources_or_penalty_it_is_statsmodels_wls(
    target, cov_type, weights, formula, preset
):
    clustered = cov_type == "cluster"
    fit = hiw(
        formula, target, method="target", penalty="none", preset=preset, weights=weights,
        cov_type=cov_type, groups="clinic" if clustered else None,
    )  # fmt: skip
    wls = smf.wls(formula, target, weights=target[weights] if weights else 1.0).fit(
        cov_type=cov_type,
        cov_kwds={"groups": pd.factorize(target["clinic"])[0]} if clustered else None,
        use_t=True,
    )
    names = wls.params.index
    for name in ("params", "bse", "tvalues", "pvalues", "resid"):
        expected = getattr(wls, name)
        np.testing.assert_allclose(getattr(fit, name)[expected.index], expected, rtol=1e-7)
    np.testing.assert_allclose(fit.conf_int().loc[names], wls.conf_int())
    np.testing.assert_allclose(fit.cov_params().loc[names, names], wls.cov_params(), atol=1e-12)
    for name in ("nobs", "rsquared", "scale", "df_resid"):
        assert getattr(fit, name) == pytest.approx(getattr(wls, name))
    for new in (None, target[:5].drop(columns="w")):
        np.testing.assert_allclose(*(f.get_prediction(new).se_obs for f in (fit, wls)))
    own, theirs = (f.f_test(f"x1 = 1, {names[-1]} = 0") for f in (fit, wls))
    assert (own.fvalue, own.pvalue, own.df_denom) == pytest.approx(
        (theirs.fvalue, theirs.pvalue, theirs.df_denom)
    )


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_the_unit_of_the_weights_is_arbitrary(target, frames, options):
    sources = {"a": frames[1]["a"].assign(w=np.linspace(1, 3, 90)), "b": frames[1]["b"]}
    target = target.drop(columns="clinic")
    fit = hiw("y ~ .", target, sources, weights="w", **options)
    other = hiw("y ~ .", target.eval("w = 1000 * w"), sources, weights="w", **options)
    assert_same_fit(fit, other)
    np.testing.assert_allclose(fit.conf_int(), other.conf_int(), rtol=1e-5)
    np.testing.assert_allclose(fit.own.conf_int(), other.own.conf_int(), rtol=1e-5)
    assert "w" not in fit.params and "Weights: w" in text_of(fit)
    equal = hiw("y ~ .", frames[0].assign(w=7.0), frames[1], weights="w", **options)
    assert_same_fit(equal, hiw("y ~ .", *frames, **options))


def test_pooling_with_weights_is_weighted_least_squares_with_an_intercept_each():
    target, (source, *_) = study(0, share=1)
    rows = pd.concat([target.assign(site="t"), source.assign(site="s")], ignore_index=True)
    rows["w"] = np.where(rows["site"] == "t", 3, 1) * (1 + rows["x1"] ** 2)
    fit = hiw("y ~ .", "t", data=rows, by="site", weights="w", method="pooled", penalty="none")
    wls = smf.wls("y ~ x1 + x2 + x3 + x4 + x5 + x6 + site", rows, weights=rows["w"]).fit()
    np.testing.assert_allclose(fit.params[1:], wls.params[fit.params.index[1:]])


def test_weights_reach_the_sources():
    def noisy(frame):
        spread = np.where(np.arange(len(frame)) % 2, 8.0, 1.0)
        return frame.assign(y=frame["y"] + spread * rng.normal(size=len(frame)), w=spread**-2)

    rng, errors = np.random.default_rng(0), []
    for seed in range(20):
        target, sources = study(seed, share=1)
        data = target.assign(w=1.0), list(map(noisy, sources))
        fits = hiw("y ~ .", *data, weights="w"), hiw("y ~ . - w", *data)
        errors.append([np.linalg.norm(fit.differences["sources"] - BETA) for fit in fits])
    assert np.mean(errors, axis=0) @ [1, -0.9] < 0


def test_rows_of_weight_zero_are_dropped(target, frames):
    target, source = target.drop(columns="clinic"), frames[1]["a"].assign(w=1.0)
    target.loc[:4, ["w", "g"]], source.loc[:9, ["w", "y"]] = (0.0, "other"), (0.0, 70.0)
    fit = hiw("y ~ .", target, source, weights="w")
    assert_same_fit(fit, hiw("y ~ .", target[5:], source[10:], weights="w"))
    assert fit.nobs == 55 and not fit.weights["source 1"][:10].any()
    assert "Dropped rows of weight 0: 5 in the target; 10 in source 1" in text_of(fit)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_copies_of_a_row_in_one_cluster_lend_about_as_much_as_the_row(preset):
    rng = np.random.default_rng(0)
    target, source = (draw(rng, n, BETA).assign(id=range(n)) for n in (200, 40))

    def lent(source):
        control = Control(R=np.inf, M=np.inf, classifier="none") if preset == "paper" else None
        fit = hiw("y ~ .", target, source, groups="id", preset=preset, control=control)
        return fit.selection["effective"].item()

    copies = pd.concat([source] * 10)
    assert 1 / 3 < lent(copies) / lent(source) < 3  # and not 10
    with pytest.warns(HIWWarning, match="360 rows of its own"):
        assert lent(copies.drop(columns="id")) == pytest.approx(lent(source.drop(columns="id")))


def test_no_split_parts_a_cluster():
    rng = np.random.default_rng(0)
    groups = rng.integers(5, 15, 50)
    domain = Domain(
        x=rng.normal(size=(50, 2)), y=rng.normal(size=50), observed=np.arange(2), groups=groups
    )
    for split in [*splits(domain, 4, rng), *dealt(domain, 4), held_out(domain, 10, 4, rng)]:
        assert sorted([*split.train, *split.test]) == list(range(50)) and len(split.test) >= 3
        assert not set(groups[split.train]) & set(groups[split.test])


def test_held_out_errors_do_not_gain_from_a_rows_copies():
    rng = np.random.default_rng(0)
    noise = draw(rng, 30, np.zeros(25))
    target, source = pd.concat([noise.assign(id=range(30))] * 4), draw(rng, 50, np.zeros(25))
    errors = [
        compare("y ~ . - id", target, source, splits=2, groups=groups).table.loc["target", "mse"]
        for groups in ("id", None)
    ]
    assert errors[1] < 0.7 * errors[0]
    assert hiw("y ~ .", target, source, groups="id").glance()["cv_error"].item() > 0.5


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"w": [-1] + [1] * 59}, {"weights": "w"}, "'w' are negative in 1 row"),
        ({"w": [np.inf] + [1] * 59}, {"weights": "w"}, "'w' are infinite in 1 row"),
        ({"w": [np.nan] + [1] * 59}, {"weights": "w"}, "weight in column 'w' is missing in 1 row"),
        ({"w": "heavy"}, {"weights": "w"}, "'w' are not numbers"),
        ({"w": 0}, {"weights": "w"}, "fewer than 4 rows a weight above 0"),
        ({}, {"weights": "W"}, "no column 'W', which weights= names. Did you mean"),
        ({}, {"weights": np.ones(60)}, "must be a column's name"),
        ({}, {"groups": "clinics"}, "which groups= names. Did you mean 'clinic'"),
        ({"clinic": "only"}, {"groups": "clinic"}, "'clinic' puts all the rows in one cluster"),
        ({"clinic": [None] + [*"abc"] * 19 + [*"ab"]}, {"groups": "clinic"}, "group.*is missing"),
    ],
)
def test_faulty_weights_and_groups_are_refused(target, frames, change, options, message):
    for call in (hiw, compare):
        with pytest.raises(HIWError, match=message):
            call("y ~ x1", target.assign(**change), frames[1], **options)


def test_a_sources_faulty_weights_name_the_source(target, frames):
    with pytest.raises(HIWError, match="Source 'a': the weights in column 'w' are negative"):
        hiw("y ~ x1", target, {"a": frames[1]["a"].assign(w=-1)}, weights="w")


def test_a_clustered_joint_test_is_hotellings(target, frames):
    formula, hypothesis = "y ~ x1 + x2 + x3", "x1 = 1, x2 = -1, x3 = 0"
    clusters = {"groups": pd.factorize(target["clinic"])[0]}
    usual = smf.ols(formula, target).fit(cov_type="cluster", cov_kwds=clusters).f_test(hypothesis)
    fit = hiw(formula, target, frames[1], groups="clinic", cov_type="cluster")
    found = fit.own.f_test(hypothesis)
    assert found.pvalue == pytest.approx(stats.f.sf(usual.fvalue * 21 / 23, 3, 21))


def test_few_clusters_get_a_warning_under_statsmodels_errors(target, frames):
    with pytest.warns(HIWWarning, match="only 3 clusters in column 'g'"):
        fit = hiw("y ~ x1 + x2 + x3", target, frames[1], groups="g", cov_type="cluster")
    assert "cluster-robust, 3 clusters" in text_of(fit)
    assert np.isnan(fit.own.f_test("x1, x2, x3").pvalue)


def test_the_only_row_of_a_level_gets_the_usual_variance(target):
    """Its residual is 0, which statsmodels takes at its word."""
    target = target.assign(lone=1.0 * (target.index == 0))
    plain = smf.ols("y ~ x1 + lone", target).fit(cov_type="HC1")
    fit = hiw("y ~ x1 + lone", target, method="target", penalty="none", cov_type="HC1")
    np.testing.assert_allclose(fit.bse**2, plain.bse**2 + [0, 0, plain.scale])


def clinics(width):
    """Thirty of five rows, which share x1 and most of their noise."""
    rng, clinic = np.random.default_rng(0), np.repeat(np.arange(30), 5)
    frame = draw(rng, 150, np.zeros(width), correlation=0, noise=0.3)
    x1, noise = rng.normal(size=(2, 30))[:, clinic]
    return frame.assign(x1=x1, y=frame["y"] + x1 + noise, clinic=clinic)


def test_a_wide_fit_allows_for_clusters():
    options = {"method": "target", "groups": "clinic", "control": Control(penalty_factor={"x1": 0})}
    plain, clustered = (
        hiw("y ~ .", clinics(600), cov_type=kind, **options).own.bse["x1"]
        for kind in ("nonrobust", "cluster")
    )
    assert clustered > 1.1 * plain


def test_a_borrowed_intercept_allows_for_clusters():
    target = clinics(2).eval("x2 = x2 - x2.mean()")
    fit = hiw("y ~ x2", target, method="target", groups="clinic")
    plain = smf.ols("y ~ x2", target).fit(cov_type="cluster", cov_kwds={"groups": target["clinic"]})
    assert fit.bse["Intercept"] == pytest.approx(plain.bse["Intercept"], rel=0.1)


def test_copies_of_the_targets_events_do_not_narrow_its_borrowed_intervals():
    once = events(np.random.default_rng(0), 300, BETA[:3]).assign(id=range(300))
    options = {"family": "binomial", "method": "target", "groups": "id"}
    single, fourfold = (
        hiw("y ~ .", rows, **options).bse[1:] for rows in (once, pd.concat([once] * 4))
    )
    np.testing.assert_allclose(fourfold, single, rtol=0.25)


def test_pooled_weights_are_in_the_targets_unit():
    target, sources = study(0)
    fit = hiw("y ~ .", target.assign(w=4), sources[0].assign(w=2), weights="w", method="pooled")
    np.testing.assert_allclose(fit.weights["source 1"], 0.5)
