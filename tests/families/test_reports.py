"""What is reported of events and counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import events, events_study
from matplotlib.figure import Figure
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score
from statsmodels.stats.proportion import proportion_confint
from statsmodels.stats.rates import confint_poisson

from hiwreg import HIWError, compare, hiw, load
from hiwreg.estimator.crossval.folds import held_out
from hiwreg.families.binomial import BINOMIAL
from hiwreg.families.poisson import POISSON
from hiwreg.likelihood import domain_of
from hiwreg.report.plots.diagnostics import calibration_table


@pytest.fixture(scope="module", params=["binomial", "poisson"])
def case(request):
    target, sources = events_study(0, request.param)
    return hiw("y ~ .", target, sources, family=request.param), target, request.param


def test_ratios_are_the_exponentials(case):
    fit, _, family = case
    plain, ratios = fit.tidy(0.1), fit.tidy(0.1, exponentiate=True)
    changed = ["estimate", "conf_low", "conf_high"]
    pd.testing.assert_frame_equal(ratios, plain.assign(**np.exp(plain[changed])))
    summary = fit.summary(exponentiate=True)
    name = "odds ratio" if family == "binomial" else "rate ratio"
    assert all(name in text for text in (str(summary), summary.as_html(), summary.as_latex()))
    assert f"{ratios['estimate'][1]:.3f}" in str(summary)


def test_predictions_on_both_scales(case):
    fit, target, family = case
    fit = fit.update(missing="drop")
    new = target.assign(x1=target["x1"].mask(target.index == 0))
    mean, linear = (fit.get_prediction(new, which).summary_frame() for which in ("mean", "linear"))
    link = np.log(mean / (1 - mean) if family == "binomial" else mean)
    pd.testing.assert_frame_equal(link.drop(columns="mean_se"), linear.drop(columns="mean_se"))
    np.testing.assert_allclose(fit.predict(new, which="linear"), linear["mean"])
    pd.testing.assert_frame_equal(fit.get_prediction().summary_frame()[1:], mean[1:])
    assert mean.iloc[0].isna().all() and fit.predict().equals(fit.fittedvalues)
    with pytest.raises(HIWError, match="Drop obs="):
        fit.get_prediction().conf_int(obs=True)
    with pytest.raises(HIWError, match="which must be"):
        fit.predict(which="response")
    with pytest.raises(HIWError, match=r"offset\(log\(column\)\) is computed"):
        fit.predict(target, exposure=1)


def test_it_is_saved_whole(case, tmp_path):
    fit, target, _ = case
    fit.save(tmp_path / "whole.json", remove_data=False)
    fit.save(tmp_path / "shared.json", remove_data=True)
    for opened in (*map(load, tmp_path.iterdir()), pickle.loads(pickle.dumps(fit))):
        assert str(opened) == str(fit) and opened.glance().equals(fit.glance())
        frames = (f.get_prediction(target).summary_frame() for f in (opened, fit))
        pd.testing.assert_frame_equal(*frames)


def test_every_plot_is_drawn(case):
    for kind in ("coef", "differences", "n_eff", "selection", "tuning", "resid", "calibration"):
        ax = case[0].plot(kind, Figure().subplots())
        assert ax.has_data() and "MSE" not in ax.get_xlabel()


def test_calibration_groups_rows_by_their_risk():
    target, sources = events_study(0, "binomial")
    fit = hiw("y ~ .", target, sources, family="binomial")
    groups = target["y"].groupby(pd.qcut(fit.fittedvalues, 5), observed=True)
    table = calibration_table(fit._record)
    np.testing.assert_allclose(table["observed"], groups.mean(), atol=1e-12)
    limits = proportion_confint(groups.sum(), groups.size(), method="wilson")
    np.testing.assert_allclose(table[["lower", "upper"]].T, limits, atol=1e-7)


def events_of(y, groups=None):
    columns = {"x": np.zeros((len(y), 1)), "observed": np.arange(1), "groups": groups}
    return domain_of(BINOMIAL, np.asarray(y, float), np.zeros(len(y)), None, **columns)


@pytest.mark.parametrize("events, held", [(1, 0), (2, 1), (10, 2), (48, 9)])
def test_splits_hold_out_their_share_of_the_events(events, held):
    y, rng = np.arange(50) < events, np.random.default_rng(0)
    for _ in range(10):
        test = held_out(events_of(y), 10, 4, rng).test
        assert (len(test), y[test].sum()) == (10, held)


def test_compare_scores_events_as_scikit_learn_does():
    target, sources = events_study(0, "binomial")
    result = compare("y ~ .", target, sources, family="binomial", splits=2)
    rng, scores = np.random.Generator(np.random.PCG64(0)), []  # as for random_state=0
    for _ in range(2):
        split, _ = held_out(events_of(target["y"]), 20, 4, rng), rng.integers(2**32)
        test = target.iloc[split.test]
        fit = hiw("y ~ .", target.iloc[split.train], sources, family="binomial")
        scores.append(
            [f(test["y"], fit.predict(test)) for f in (log_loss, roc_auc_score, brier_score_loss)]
        )
    expected = np.mean(scores, axis=0) * [2, 1, 1]
    np.testing.assert_allclose(result.table.loc["hiw", ["deviance", "auc", "brier"]], expected)
    assert "brier" in str(result) and "deviance" in result.plot(Figure().subplots()).get_xlabel()
    counts = compare("y ~ .", *events_study(0, "poisson"), family="poisson", splits=2)
    assert list(counts.table) == ["deviance", "ratio", "difference", "se", "calibration_slope"]


def test_the_interval_of_a_mean_count_is_the_score_interval():
    centre, half = POISSON.score_interval(np.array([7 / 20]), np.array([1.959964**2 / 20]))
    np.testing.assert_allclose(
        np.r_[centre - half, centre + half], confint_poisson(7, 20, "score"), 1e-6
    )


def test_quantile_residuals_allow_for_overdispersion():
    counts = events(np.random.default_rng(0), 2000, np.array([0.1]), "poisson", 2, shape=2)
    ax = hiw("y ~ .", counts, family="poisson", method="target").plot("qq", Figure().subplots())
    assert ax.collections[-1].get_offsets()[:, 1].std() == pytest.approx(1, abs=0.1)
