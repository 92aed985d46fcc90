"""Events and counts borrow as numeric responses do."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, assert_same_fit, draw, error_of, events, events_study, text_of

from hiwreg import Control, HIWWarning, hiw

FAMILIES = ["binomial", "poisson"]


def mean_error(family, studies, **options):
    scale = 1 if family == "binomial" else 0.3
    return np.mean(
        [error_of(hiw("y ~ .", *s, family=family, **options), scale * BETA) for s in studies]
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_good_sources_help_and_shuffled_ones_do_no_harm(family):
    studies = [events_study(seed, family) for seed in range(12)]
    alone = mean_error(family, studies, method="target")
    for method in ("hiw", "ahiw", "pooled"):
        assert mean_error(family, studies, method=method) < 0.75 * alone
    shuffled = [
        (t, [s.assign(y=s["y"].to_numpy()[::-1]) for s in sources]) for t, sources in studies
    ]
    assert mean_error(family, shuffled) < 1.15 * alone
    assert mean_error(family, shuffled, method="pooled") > 1.5 * alone


def test_a_case_control_source_lends_its_slopes_and_not_its_base_rate():
    rng = np.random.default_rng(0)
    target, population = (events(rng, rows, BETA, level=-3) for rows in (200, 20_000))
    source = population.groupby("y").head(1000)
    fit = hiw("y ~ .", target, source, family="binomial")
    assert fit.fittedvalues.mean() == pytest.approx(target["y"].mean())
    # The source's rate is a half, and the target tells the population's to within 0.02.
    assert fit.predict(population).mean() == pytest.approx(population["y"].mean(), abs=0.08)
    assert error_of(fit, BETA) < 0.7 * np.linalg.norm(fit.target_params[1:] - BETA)


def test_the_same_events_however_they_are_written():
    def grouped(frame):
        return frame.groupby(["x1", "x2"])["y"].agg(k="sum", n="size").reset_index()

    rng = np.random.default_rng(0)
    frames = [events(rng, rows, BETA[:2]).round() for rows in (300, 900)]
    options = {"family": "binomial", "method": "pooled", "penalty": "none"}
    counts = hiw("cbind(k, n - k) ~ x1 + x2", *map(grouped, frames), **options)
    assert_same_fit(
        counts, hiw("I(k / n) ~ x1 + x2", *map(grouped, frames), weights="n", **options)
    )
    np.testing.assert_allclose(counts.params, hiw("y ~ .", *frames, **options).params, atol=0.01)
    fit, flipped = (hiw(f"I(y == {v}) ~ .", *frames, family="binomial") for v in (1, 0))
    np.testing.assert_allclose(fit.params, -flipped.params, atol=1e-6)
    np.testing.assert_allclose(fit.conf_int(), -flipped.conf_int()[[1, 0]], atol=1e-6)


def test_exposures_and_units_change_only_what_they_should():
    target, sources = events_study(0, "poisson")
    fit = hiw("y ~ .", target, sources, family="poisson")
    timed = [
        f.assign(t=t, x1=100 * f.get("x1", np.nan) + 7)
        for f, t in zip([target, *sources], [2, 1e4, 1, 9, 3], strict=True)
    ]
    other = hiw("y ~ . - t + offset(log(t))", timed[0], timed[1:], family="poisson")
    np.testing.assert_allclose(other.fittedvalues, fit.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(other.predict(timed[0].assign(t=6)), 3 * fit.fittedvalues, rtol=1e-6)


def test_each_domains_dispersion_is_estimated_and_sets_its_weight():
    rng, beta = np.random.default_rng(0), 0.3 * BETA
    target, *sources = (events(rng, rows, beta, "poisson", 2) for rows in (300, 2000, 2000))
    sources[1] = events(rng, 2000, beta, "poisson", 2 - np.log(10)).eval("y = 10 * y")
    fit = hiw("y ~ .", target, sources, family="poisson")
    np.testing.assert_allclose([fit.scale, *fit.selection["dispersion"]], [1, 1, 10], rtol=0.3)
    quiet, noisy = fit.selection["mean_weight"]
    assert quiet > noisy and noisy < 0.2
    shown = re.search(r"with dispersion ([\d.]+)", text_of(fit))[1]
    assert float(shown) == pytest.approx(fit.scale, rel=1e-3)


def test_safe_intervals_allow_for_large_counts_being_more_overdispersed(recwarn):
    rng, beta, covered = np.random.default_rng(0), np.array([1.0, 0.0]), []
    for _ in range(150):
        target = events(rng, 100, beta, "poisson", 1, shape=1.5)
        own = hiw("y ~ .", target, family="poisson", method="target").own
        lower, upper = own.conf_int().loc["x1"]
        covered.append(lower < 1 < upper)
    assert np.mean(covered) > 0.9
    # Such a tail now and then gives one count that is many times any other.
    assert len(recwarn) < 5 and all("far from all the others" in str(w.message) for w in recwarn)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_slope_that_the_sources_get_wrong_is_found_and_not_borrowed(family):
    scale = 1 if family == "binomial" else 0.3
    target, sources = events_study(1, family, rows=400, theirs=BETA + 1.5 * np.eye(6)[1], share=1)
    fit = hiw("y ~ .", target, sources, family=family)
    assert fit.differences["p_value"].idxmin() == "x2"
    assert fit.n_eff.loc["x2", "total"] < 1.3 * 400
    assert abs(fit.params["x2"] - scale * BETA[1]) < 3 * fit.bse["x2"]
    plain = hiw("y ~ .", target, family=family, method="target", penalty="none")
    np.testing.assert_allclose(fit.differences["target"], plain.params[1:], rtol=1e-6)
    assert fit.bse["x1"] < plain.bse["x1"]


def test_n_j_counts_target_rows_of_information():
    rng = np.random.default_rng(0)
    target, source = (events(rng, rows, BETA[:2], level=-1) for rows in (2000, 6000))
    fit = hiw("y ~ .", target, source, family="binomial", method="pooled")
    np.testing.assert_allclose(fit.n_eff["total"], 8000, rtol=0.08)


def test_borrowed_errors_of_a_large_target_are_its_own():
    target = events(np.random.default_rng(0), 4000, BETA[:2], level=-2).eval("x1 = x1 + 1")
    fit = hiw("y ~ .", target, family="binomial", method="target")
    np.testing.assert_allclose(fit.cov_params(), fit.own.cov_params(), rtol=0.03)


def test_ahiw_uses_a_source_whose_event_is_the_other_outcome():
    target, sources = events_study(0, "binomial", rows=200, share=1)
    flipped = [source.assign(y=1 - source["y"]) for source in sources]
    fit = hiw("y ~ .", target, flipped, family="binomial", method="ahiw")
    taus = [np.diag(g).mean() for g in fit.projections.values()]
    assert taus == pytest.approx([-1] * 4, abs=0.7) and fit.n_eff["total"].mean() > 1.5 * 200
    assert not hiw("y ~ .", target, flipped, family="binomial").selection["effective"].any()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control": Control(max_columns=30)},
        {"control": Control(max_columns=30), "penalty": "ridge"},
    ],
)
def test_wide_designs(family, options):
    beta = np.r_[1.5, -1.5, 1.5, np.zeros(77)]
    true = beta * (1 if family == "binomial" else 0.3)
    ratios, nonzero = [], []
    for seed in range(7):
        fit = hiw("y ~ .", *events_study(seed, family, beta, rows=60), family=family, **options)
        assert fit.resid.sum() == pytest.approx(0, abs=1e-6) and "only approximate" in text_of(fit)
        ratios.append(error_of(fit, true) / np.linalg.norm(fit.target_params[1:] - true))
        nonzero.append(np.count_nonzero(fit.params))
    dense = "penalty" in options
    assert (np.median(nonzero) == 81) if dense else (np.median(nonzero) < 10)
    assert np.median(ratios) < (0.85 if dense else 0.5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("level, unbounded", [("c", ["g[T.c]"]), ("a", ["g[T.b]", "g[T.c]"])])
@pytest.mark.parametrize("width", [2, 70])
def test_a_level_with_no_events_has_a_finite_effect(family, level, unbounded, width):
    target, sources = events_study(0, family, np.r_[0.5, np.zeros(width - 1)], rows=60)
    target["g"] = ["a", "b", "c"] * 20
    target.loc[target["g"] == level, "y"] = 0
    fit = hiw("y ~ .", target, sources, family=family)
    assert fit.params.abs().max() < 12 and f"no bound on {unbounded[0]!r}" in text_of(fit)
    assert list(fit.params.index[fit.own.pvalues.isna()]) == (unbounded if width > 60 else [])


@pytest.mark.parametrize("y", ["x1 > 0", "x1 == x1.max()"])
def test_complete_separation_leaves_every_interval_finite(y):
    target, sources = events_study(0, "binomial", rows=40)
    fit = hiw("y ~ .", target.assign(y=target.eval(y)), sources, family="binomial")
    assert np.isfinite(fit.params).all() and np.isfinite(fit.conf_int()).all(axis=None)
    assert "Firth's" in text_of(fit)
    assert ("only 1 event for 6 slopes" in text_of(fit)) == ("max" in y)


def test_repeated_rows_in_clusters_lend_no_more_than_one_of_each():
    target, sources = events_study(0, "binomial")
    once = hiw("y ~ .", target, sources, family="binomial", method="hiw")
    target = target.assign(person=target.index)
    tripled = [pd.concat([source.assign(person=source.index)] * 3) for source in sources]
    fit = hiw("y ~ .", target, tripled, family="binomial", groups="person")
    assert fit.n_eff["total"].mean() < 1.3 * once.n_eff["total"].mean()


def test_a_source_with_one_outcome_is_left_out():
    target, sources = events_study(0, "binomial")
    with pytest.warns(HIWWarning, match="one outcome only in source 1"):
        fit = hiw("y ~ .", target, [sources[0].assign(y=1), *sources[1:]], family="binomial")
    assert_same_fit(fit, hiw("y ~ .", target, sources[1:], family="binomial"))


def test_more_sources_that_agree_never_end_the_borrowing():
    """The share of their information that reaches the target falls, but its amount does not."""
    rng = np.random.default_rng(0)
    target, *sources = (draw(rng, 100, BETA + rng.normal(0, 0.15, 6)) for _ in range(301))
    few, many = (hiw("y ~ .", target, sources[:count]) for count in (30, 300))
    assert many.selection["worth"].sum() > 0.4 * few.selection["worth"].sum() > 0
