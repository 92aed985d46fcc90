"""What a fit to survival times predicts, draws and saves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, lifetimes, ols, survival_study, text_of
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from hiwreg import HIWError, HIWWarning, hiw, load
from hiwreg.families import family_of
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.plots.survival import calibration_table
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.people import People
from hiwreg.scoring.splits import split_scores

FORMULA = "Surv(time, event) ~ ."


@pytest.fixture(scope="module")
def data():
    return survival_study(0, rows=150)


@pytest.fixture(scope="module")
def fit(data):
    return hiw(FORMULA, *data)


def test_the_linear_predictor_is_centred_at_the_targets_means(data, fit):
    x = data[0][fit.params.index]
    assert_allclose(fit.predict(x), (x - x.mean()) @ fit.params, atol=1e-12)
    assert_allclose(fit.fittedvalues, fit.predict(x), atol=1e-12)


def test_risks_are_calibrated_to_the_target(data, fit):
    """The expected events add up to the observed ones, whatever the sources' baselines are."""
    target = data[0]
    survival = np.diag(fit.predict(target, "survival", times=target["time"].tolist()))
    assert -np.log(survival).sum() == pytest.approx(target["event"].sum())


def test_one_time_gives_a_series_and_a_list_a_frame(data, fit):
    new = data[0][3:7]
    risks = fit.predict(new, which="risk", times=[0.1, 0.3])
    assert risks.index.equals(new.index) and list(risks) == [0.1, 0.3]
    assert_allclose(1 - fit.predict(new, which="survival", times=0.3), risks[0.3])
    assert_allclose(fit.predict(which="risk", times=0.3)[3:7], risks[0.3])
    for each in (fit, fit.borrowed):
        lower, upper = each.get_prediction(new, "risk", times=0.3).conf_int().T
        assert (lower <= risks[0.3]).all() and (risks[0.3] <= upper).all()


def test_a_risk_beyond_the_follow_up_is_not_guessed(data, fit):
    end = data[0]["time"].max()
    with pytest.warns(HIWWarning, match="followed only up to"):
        risks = fit.predict(data[0], "risk", times=[end, 1.01 * end])
    assert risks.notna().mean().tolist() == [1, 0]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"which": "risk"}, "Give times="),
        ({"which": "risk", "times": -1}, "0 or more"),
        ({"times": 1}, "which"),
        ({"which": "mean"}, "survival"),
    ],
)
def test_what_predict_refuses(data, fit, arguments, message):
    with pytest.raises(HIWError, match=message):
        fit.predict(data[0], **arguments)


def test_other_families_have_no_times(clean):
    assert not hasattr(clean, "baseline") and not hasattr(clean, "concordance")
    for call in (clean.ph_test, lambda: clean.predict(times=1), lambda: clean.plot("survival")):
        with pytest.raises(HIWError, match=r"[sS]urv"):
            call()


def test_the_hazards_test_finds_an_effect_that_fades():
    rng = np.random.default_rng(0)
    early, late = (lifetimes(rng, 200, BETA[:2] / 3, shape=shape) for shape in (0.6, 2.5))
    test = ols(FORMULA, pd.concat([early.assign(arm=0), late.assign(arm=1)])).ph_test()
    assert test["p"].drop("GLOBAL").idxmin() == "arm" and test["p"]["arm"] < 1e-4


def test_the_brier_score_with_no_censoring_is_the_mean_squared_error():
    rng = np.random.default_rng(0)
    stop, eta, ones = rng.exponential(size=60), rng.normal(size=60), np.ones(60)
    times = SurvivalTimes(
        start=-np.inf * ones, stop=stop, event=ones, strata=np.zeros(60, int), weights=ones,
        ties="efron",
    )  # fmt: skip
    columns = {"x": np.empty((60, 0)), "observed": np.arange(0)}
    domain = domain_of(family_of("cox"), ones, 0 * ones, None, times, **columns)
    horizons = {np.median(stop): EventsByTime.of(times, np.median(stop))}
    people = People.of(domain.outcomes, "The target")
    scores = split_scores(domain.outcomes, eta, np.arange(40), np.arange(40, 60), people, horizons)
    failed = stop <= np.median(stop)
    hazard = sum(1 / np.exp(eta[:40][stop[:40] >= time]).sum() for time in stop[:40][failed[:40]])
    errors = failed - (1 - np.exp(-hazard * np.exp(eta)))
    assert scores["brier"] == pytest.approx(np.mean(errors[40:] ** 2))
    pairs = np.sign(np.subtract.outer(eta, eta) * np.subtract.outer(stop, stop))[40:, 40:]
    assert scores["concordance"] == pytest.approx((pairs < 0).sum() / (20 * 19))


def test_the_curves_that_are_drawn_are_the_predictions(data, fit):
    new = data[0][:2].set_axis(["_a", "$b$"])
    ax = fit.plot("survival", Figure().subplots(), newdata=new)
    times = ax.lines[0].get_xdata()
    expected = fit.predict(new, "survival", times=times)
    assert_allclose([line.get_ydata() for line in ax.lines], expected)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "$b$"]


def test_calibration_sets_kaplan_and_meier_against_the_fitted_risk(data, fit):
    table = calibration_table(fit._record, 0.2)
    risks = fit.predict(which="risk", times=0.2)
    group = data[0].loc[risks.nlargest(150 // len(table)).index]
    curve = SurvfuncRight(group["time"], group["event"])
    expected = [risks[group.index].mean(), 1 - curve.surv_prob[curve.surv_times <= 0.2][-1]]
    assert_allclose(table.iloc[-1][["fitted", "observed"]], expected)


@pytest.mark.parametrize(
    "kind", ["coef", "differences", "n_eff", "selection", "tuning", "resid", "calibration"]
)
def test_the_other_plots(fit, kind):
    ax = fit.plot(kind, Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.has_data()


def test_saving_keeps_everything(data, tmp_path):
    frames = [frame.assign(site=frame.index % 2) for frame in (data[0], *data[1])]
    fit = hiw(f"{FORMULA} + strata(site)", frames[0], frames[1:])
    fit.save(tmp_path / "fit.json", remove_data=False)
    for copy in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(copy) == str(fit) and copy.baseline.equals(fit.baseline)
        assert copy.ph_test().equals(fit.ph_test())
        curves = (f.get_prediction(frames[0], "risk", times=0.2).conf_int() for f in (copy, fit))
        assert_allclose(*curves)


def test_without_its_rows_a_file_holds_no_time_of_any(data, fit, tmp_path):
    with pytest.warns(HIWWarning, match="coarsened"):
        fit.save(path := tmp_path / "fit.json", remove_data=True)
    text, shared, target = path.read_text(), load(path), data[0]
    assert not [time for time in target["time"] if repr(time)[:9] in text]
    assert shared.baseline["events"].min() >= 5 and "coarsened" in text_of(shared)
    risks = [each.predict(target, "risk", times=target["time"].median()) for each in (shared, fit)]
    assert_allclose(*risks, atol=0.05)
    assert shared.ph_test().equals(fit.ph_test())
    assert shared.plot("survival", Figure().subplots()).has_data()
    with pytest.raises(HIWError, match="remove_data"):
        shared.plot("calibration")
