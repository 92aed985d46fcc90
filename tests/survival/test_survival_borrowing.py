"""The default's model works on survival times as it does on the other families."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, assert_same_fit, lifetimes, ols, survival_study, text_of
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.duration.hazard_regression import PHReg

from hiwreg import Control, HIWError, HIWWarning, compare, hiw

FORMULA = "Surv(time, event) ~ ."
SLOPES = 0.6 * BETA


def error(fit, slopes=SLOPES):
    return np.linalg.norm(fit.params - slopes)


def phreg(frame, **options):
    return PHReg(frame["time"], frame.filter(like="x"), frame["event"], ties="efron", **options)


@pytest.mark.parametrize("method", ["hiw", "ahiw", "pooled"])
def test_like_sources_help(method):
    studies = [survival_study(seed) for seed in range(6)]
    fits = [hiw(FORMULA, *data, method=method) for data in studies]
    alone = [ols(FORMULA, data[0]) for data in studies]
    assert sum(map(error, fits)) < 0.7 * sum(map(error, alone))
    assert np.mean([fit.n_eff["total"] for fit in fits]) > 160


def test_opposed_sources_do_little_harm():
    studies = [survival_study(seed, theirs=-SLOPES) for seed in range(6)]
    errors = [[error(hiw(FORMULA, *d, method=m)) for m in ("hiw", "target")] for d in studies]
    borrowing, alone = np.sum(errors, axis=0)
    assert borrowing < 1.3 * alone


def test_a_slope_that_differs_is_found():
    data = survival_study(0, rows=300, share=1, theirs=SLOPES + np.eye(6)[1])
    differences = hiw(FORMULA, *data).differences
    assert differences["p_value"].idxmin() == "x2" and differences["p_value"].min() < 0.01


def test_the_safe_block_is_the_targets_own_cox_fit():
    data = survival_study(0)
    fit, own = hiw(FORMULA, *data), phreg(data[0]).fit()
    assert_allclose(fit.own.params, own.params, rtol=1e-6)
    assert_allclose(fit.own.bse, own.bse, rtol=1e-6)
    assert (fit.borrowed.bse / fit.own.bse).median() < 1
    pd.testing.assert_frame_equal(fit.ph_test(), ols(FORMULA, data[0]).ph_test(), rtol=1e-5)


def test_unpenalised_pooling_is_a_cox_fit_with_a_stratum_for_each_domain():
    target, sources = survival_study(0, share=1)
    rows = pd.concat([target, *sources], keys=range(4))
    expected = phreg(rows, strata=rows.index.get_level_values(0)).fit()
    fit = hiw(FORMULA, target, sources, method="pooled", penalty="none")
    assert_allclose(fit.params, expected.params, atol=0.2 * expected.bse.min())


def test_a_level_with_no_events_has_firths_estimate():
    target = lifetimes(np.random.default_rng(0), 80, SLOPES[:2])
    target["x3"] = 1.0 * (target["event"] == 0) * (target.index % 3 == 0)
    model = phreg(target)

    def loss(slopes):
        return -model.loglike(slopes) - np.linalg.slogdet(-model.hessian(slopes))[1] / 2

    with pytest.warns(HIWWarning, match="x3.*Firth"):
        fit = ols(FORMULA, target)
    assert_allclose(fit.params, minimize(loss, np.zeros(3), tol=1e-9).x, atol=1e-4)


def test_sources_settle_a_level_with_no_events():
    target, sources = survival_study(0, share=1)
    sources = [source.assign(rare=source.index % 4 == 0) for source in sources]
    target["rare"] = (target["event"] == 0) & (target.index % 12 == 0)
    target.loc[target["event"].idxmin(), "rare"] = True
    fit = hiw(FORMULA, target, sources)
    assert abs(fit.params.iloc[-1]) < 1.5 and np.isfinite(fit.conf_int()).all(axis=None)
    assert "Firth" in text_of(fit)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_shifting_a_covariate_or_reordering_tied_rows_changes_no_prediction(ties):
    target, sources = survival_study(0)
    frames = [
        frame.assign(time=np.ceil(8 * frame["time"]), site=frame.index % 2, w=1 + frame.index % 3)
        for frame in (target, *sources)
    ]

    def predictions(change):
        own, *others = map(change, frames)
        options = {"weights": "w", "control": Control(ties=ties)}
        fit = hiw(f"{FORMULA} + strata(site)", own, others, **options)
        new = own.sort_index()
        risks = fit.get_prediction(new, "risk", times=[1, 3]).summary_frame()
        return np.r_[fit.predict(new), risks.to_numpy().ravel()]

    def shifted(frame):
        return frame.assign(**{name: frame[name] + 2000 for name in frame.filter(like="x")})

    expected = predictions(lambda frame: frame)
    assert_allclose(predictions(shifted), expected, atol=1e-6)
    assert_allclose(predictions(lambda f: f.sample(frac=1, random_state=0)), expected, atol=1e-6)


@pytest.mark.parametrize("penalty", ["auto", "lasso", "ridge"])
def test_more_columns_than_rows(penalty):
    slopes = np.r_[SLOPES, np.zeros(74)]
    data = survival_study(0, slopes, rows=60)
    fit = hiw(FORMULA, *data, penalty=penalty)
    assert error(fit, slopes) < 0.8 * np.linalg.norm(slopes)
    assert "share of a ridge" not in text_of(fit)
    limits = fit.get_prediction(data[0], "risk", times=0.2).conf_int()
    assert ((limits >= 0) & (limits <= 1)).all()


def test_a_lasso_meets_its_optimality_conditions():
    target = lifetimes(np.random.default_rng(0), 150, np.r_[SLOPES, np.zeros(6)])
    fit = hiw(FORMULA, target, penalty="lasso", method="target", control=Control(lam=0.1))
    # Columns are standardised with each row counted by its cumulative hazard at no slopes.
    ordered = target.sort_values("time")
    hazards = np.cumsum(ordered["event"] / np.arange(150, 0, -1))
    spreads = np.sqrt(np.cov(ordered.filter(like="x").T, aweights=hazards).diagonal())
    score = pd.Series(phreg(target).score(fit.params.to_numpy()) / spreads, fit.params.index)
    active = fit.params != 0
    sizes = (score * np.sign(fit.params))[active]
    assert 1 < active.sum() < 12 and sizes.min() > 0.999 * sizes.max()
    assert score[~active].abs().max() < 1.001 * sizes.max()


def test_gaps_are_filled():
    target, sources = survival_study(0, rows=150)
    whole = hiw(FORMULA, target, sources)
    assert_same_fit(hiw(FORMULA, target, sources, missing="impute"), whole)
    holed = target.assign(x2=target["x2"].mask(target.index % 4 == 0))
    fit = hiw(FORMULA, holed, sources, missing="impute")
    assert fit.nobs == 150 and error(fit, whole.params) < 0.25
    own = ols(FORMULA, holed.dropna())
    assert_allclose(fit.own.bse, own.bse, rtol=1e-6)
    pd.testing.assert_frame_equal(fit.ph_test(), own.ph_test(), rtol=1e-5)
    risks = fit.get_prediction(holed, "risk", times=0.3)
    assert np.isfinite(risks.conf_int()).all()
    assert np.corrcoef(risks.predicted_mean, whole.predict(target, "risk", times=0.3))[0, 1] > 0.9


def test_compare_scores_the_partial_likelihood_concordance_and_brier():
    data = survival_study(0, rows=120)
    result = compare(FORMULA, *data, splits=4, n_jobs=1)
    table = result.table
    assert table["concordance"].between(0.55, 0.95).all() and table["brier"].between(0, 0.27).all()
    assert "brier" in str(result.summary())
    pd.testing.assert_frame_equal(compare(FORMULA, *data, splits=4, n_jobs=2).table, table)


@pytest.mark.parametrize("more", ["", "+ strata(site)"])
def test_a_row_with_a_huge_risk_that_fails_first_changes_nothing(more):
    """Its linear predictor is about 100, so it hides every other row at its own event."""
    target = lifetimes(np.random.default_rng(0), 150, BETA[:2]).assign(site=lambda d: d.index % 2)
    first = pd.DataFrame({"x1": [100.0], "x2": 0.0, "time": 0.0, "event": 1, "site": 0})
    formula = f"Surv(time, event) ~ I(x1) + x2 {more}"
    fit, other = (ols(formula, f, cov_type="HC1") for f in (target, pd.concat([target, first])))
    assert_allclose([*other.params, *other.bse, other.llf], [*fit.params, *fit.bse, fit.llf], 1e-6)


@pytest.mark.filterwarnings("ignore::hiwreg.HIWWarning")
def test_a_column_that_orders_all_the_times_is_named():
    target = survival_study(0)[0]
    target["x1"] = -np.log(target["time"])
    formula = f"{FORMULA} + x1"
    with pytest.raises(HIWError, match="'x1' gives the order of the events"):
        hiw(formula, target, method="target")
    fit = ols(formula, target)
    assert 0 <= fit.deviance < np.inf and "Firth" in text_of(fit) and fit.concordance > 0.95
