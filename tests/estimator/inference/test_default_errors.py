"""By default the errors allow for few clusters, for sampling weights and for overdispersion."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_same_fit, ols, site, text_of, warned

from hiwreg import HIWWarning, compare, hiw
from hiwreg.estimator.crossval import holdout

FORMULA = "y ~ age + smoke"


def in_clinics(frame, count):
    return frame.assign(clinic=np.random.default_rng(0).integers(0, count, len(frame)))


@pytest.mark.parametrize(
    "family, tolerance", [("gaussian", 1e-8), ("binomial", 0.05), ("poisson", 0.05), ("cox", 0.1)]
)
def test_clustered_errors_are_those_of_leaving_out_each_cluster(family, tolerance):
    frame = in_clinics(site(0, 600, family), 9)
    formula = FORMULA.replace("y", "Surv(y, event)") if family == "cox" else FORMULA
    fit = ols(formula, frame, family=family, groups="clinic")
    moves = np.array([
        ols(formula, frame[frame["clinic"] != k], family=family).params - fit.params
        for k in range(9)
    ])  # fmt: skip
    np.testing.assert_allclose(fit.bse, np.sqrt(8 / 9 * (moves**2).sum(axis=0)), rtol=tolerance)
    assert fit.cov_type == "CR3" and "jackknife (CR3), 9 clusters" in text_of(fit)


def test_a_level_for_each_cluster_leaves_the_jackknife_of_the_slope():
    frame = in_clinics(site(0, 200), 8)
    fit = ols("y ~ age + C(clinic)", frame, groups="clinic")
    slopes = [
        smf.ols("y ~ age + C(clinic)", frame[frame["clinic"] != k]).fit().params["age"]
        for k in range(8)
    ]
    assert fit.bse["age"] ** 2 == pytest.approx(7 / 8 * ((slopes - fit.params["age"]) ** 2).sum())
    assert (fit.bse > 0.001).all()


def test_both_intervals_of_a_clusters_own_covariate_hold_with_eight_clusters():
    covered = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        clinic = np.repeat(np.arange(8), rng.integers(4, 30, 8))
        (x, effect), (z, noise) = (
            rng.normal(size=(2, 8))[:, clinic],
            rng.normal(size=(2, len(clinic))),
        )
        frame = pd.DataFrame({"y": x + z + effect + noise, "x": x, "z": z, "clinic": clinic})
        fit = hiw("y ~ x + z", frame, groups="clinic", method="target")
        covered.append([np.prod(each.conf_int().loc["x"] - 1) < 0 for each in (fit, fit.own)])
    assert np.mean(covered, axis=0).min() > 0.85


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("rounded", [False, True])
def test_weights_that_are_no_counts_get_robust_errors(family, rounded):
    formula = FORMULA.replace("y", "Surv(y, event)") if family == "cox" else FORMULA
    weights = np.random.default_rng(0).uniform(500, 3000, 200).round(0 if rounded else 2)
    ours, theirs = (site(k, 200, family).assign(w=weights) for k in range(2))
    with pytest.warns(HIWWarning, match="no counts") if family == "binomial" else nullcontext():
        fit = hiw(formula, ours, theirs, family=family, weights="w")
    robust = fit.update(cov_type="HC1")
    assert_same_fit(fit, robust)
    assert fit.own.bse.equals(robust.own.bse) and "sampling weights" in text_of(fit)
    unweighted = ols(formula, ours, family=family)
    np.testing.assert_allclose(fit.own.bse, unweighted.bse, rtol=0.5)


def test_the_usual_errors_take_any_weights_for_trials_with_a_warning():
    frame = site(0, 200, "binomial").assign(w=np.linspace(0.5, 9, 200))
    with pytest.warns(HIWWarning, match="do not look like counts"):
        fit = ols(FORMULA, frame, family="binomial", weights="w", cov_type="nonrobust")
    glm = smf.glm(FORMULA, frame, family=sm.families.Binomial(), var_weights=frame["w"]).fit()
    np.testing.assert_allclose(fit.bse, glm.bse, rtol=1e-5)


def test_a_sources_sampling_weights_have_no_unit_beside_a_target_of_counts():
    ours, theirs = site(0, 100, "binomial").assign(w=1), site(1, 300, "binomial")
    weights = np.linspace(0.5, 2.1, 300)
    small, large = (
        warned(
            "no counts",
            hiw,
            FORMULA,
            ours,
            theirs.assign(w=unit * weights),
            family="binomial",
            weights="w",
        )
        for unit in (1, 1000)
    )
    assert_same_fit(small, large)
    assert large.cov_type == "nonrobust"


def test_a_numeric_response_gets_robust_errors_if_its_weights_are_clearly_no_precisions():
    rng = np.random.default_rng(0)
    frame = site(0, 300).assign(w=rng.lognormal(size=300))
    assert ols(FORMULA, frame, weights="w").cov_type == "HC1"
    assert ols(FORMULA, frame, weights="w", cov_type="nonrobust").cov_type == "nonrobust"
    frame["y"] = frame["eta"] + rng.normal(size=300) / np.sqrt(frame["w"])
    assert ols(FORMULA + " + stage", frame, weights="w").cov_type == "nonrobust"


def litters(seed, rows=60, trials=100, correlation=0.1):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, rows))
    risks, size = 1 / (1 + np.exp(-0.5 * x)), 1 / correlation - 1
    k = rng.binomial(trials, rng.beta(size * risks, size * (1 - risks)))
    return pd.DataFrame({"k": k, "m": trials - k, "x": x, "noise": noise})


def binomial_glm(frame, **options):
    return smf.glm("k + m ~ x", frame, family=sm.families.Binomial()).fit(**options)


def test_overdispersed_events_are_quasi_binomial():
    frame = litters(0)
    fit, usual = ols("cbind(k, m) ~ x", frame, family="binomial"), binomial_glm(frame)
    quasi = binomial_glm(frame, scale=float(usual.pearson_chi2 / usual.df_resid), use_t=True)
    np.testing.assert_allclose(fit.conf_int(), quasi.conf_int(), rtol=1e-5)
    assert (fit.scale, fit.deviance) == pytest.approx((float(quasi.scale), usual.deviance))
    assert f"with dispersion {quasi.scale:.4g}" in text_of(fit)
    np.testing.assert_allclose(fit.update(cov_type="nonrobust").bse, usual.bse, rtol=1e-5)


def first_split(monkeypatch, formula, ours, theirs, **options):
    """The training rows of `compare`'s first split, and HIW's linear predictor of every row."""
    fits, effects = [], holdout._effects
    with monkeypatch.context() as patch:
        patch.setattr(
            holdout, "_effects", lambda *a: fits.append((a[1].train, effects(*a))) or fits[-1][1]
        )
        compare(formula, ours, theirs, splits=2, test_size=0.5, n_jobs=1, **options)
    return ours.iloc[fits[2][0]], fits[2][1]


def test_a_split_has_the_dispersion_of_its_training_rows(monkeypatch):
    ours, theirs, formula = litters(0), litters(1), "cbind(k, m) ~ x"
    train, found = first_split(monkeypatch, formula, ours, theirs, family="binomial")
    expected = hiw(formula, train, theirs, family="binomial").params
    np.testing.assert_allclose(found, expected["Intercept"] + expected["x"] * ours["x"], rtol=1e-6)


def test_held_out_responses_do_not_make_a_splits_errors_robust(monkeypatch):
    rng, formula = np.random.default_rng(0), FORMULA + " + stage"
    ours, theirs = (site(k, 300).assign(w=rng.lognormal(size=300)) for k in range(2))
    ours["y"] = ours["eta"] + rng.normal(size=300) / np.sqrt(ours["w"])
    train, expected = first_split(monkeypatch, formula, ours, theirs, weights="w")
    ours.loc[ours.index.difference(train.index), "y"] += 4 * rng.choice([-1, 1], 150)
    assert hiw(formula, ours, theirs, weights="w").cov_type == "HC1"
    _, found = first_split(monkeypatch, formula, ours, theirs, weights="w")
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("trials", [2, 100])
def test_events_that_are_not_overdispersed_seldom_get_a_dispersion(trials):
    frames = (litters(seed, 30, trials, 1e-9) for seed in range(60))
    assert sum(ols("cbind(k, m) ~ x", f, family="binomial").scale != 1 for f in frames) <= 4


@pytest.mark.parametrize("form", [lambda frame: frame, binomial_glm])
def test_an_overdispersed_source_counts_for_less(form):
    ours, theirs = litters(0, 10, 20, 1e-9), litters(1, 20, 100, 0.2)
    usual = binomial_glm(theirs)
    fit = hiw("cbind(k, m) ~ x", ours, form(theirs), family="binomial")
    error = usual.bse["x"] * np.sqrt(usual.pearson_chi2 / usual.df_resid)
    assert fit._record.heterogeneity.errors.item() == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("left, family", [("cbind(k, m)", "binomial"), ("k", "poisson")])
def test_criteria_seldom_prefer_noise_to_overdispersed_data(left, family):
    prefers = []
    for seed in range(60):
        frame = litters(seed, 150, correlation=0.3)
        none, small, large = (
            ols(f"{left} ~ {right}", frame, family=family) for right in ("1", "x", "x + noise")
        )
        prefers.append([large.aic < small.aic, large.bic < small.bic, none.aic < small.aic])
    assert (np.mean(prefers, axis=0) < [0.35, 0.15, 0.1]).all()


def test_a_borrowed_slope_has_more_degrees_of_freedom_than_the_targets_clusters():
    def school(rng, classes):
        small = np.repeat(np.arange(classes) % 2, 20)
        frame = pd.DataFrame({"small": small, "room": np.arange(20 * classes) // 20})
        return frame.assign(
            x=(x := rng.normal(size=len(small))), y=0.3 * small + x + rng.normal(size=len(x))
        )

    rng = np.random.default_rng(0)
    target, sources = school(rng, 3), [school(rng, 6) for _ in range(30)]
    fit = hiw("y ~ small + x", target, sources, groups="room")
    reaches = fit.conf_int().diff(axis=1).iloc[:, 1] / 2
    assert (reaches / fit.bse)["small"] < 2.6 and "3 clusters" in str(fit.summary())
    # Only the target tells its mean, which keeps a t interval on 2 degrees of freedom.
    mean = fit.get_prediction(target[["small", "x"]].mean().to_frame().T).conf_int()
    assert np.ptp(mean) / 2 > 0.9 * 4.3 * np.sqrt(fit.scale / 60)
