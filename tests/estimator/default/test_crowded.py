"""With few target rows for the columns: no collapse, and an error that real refits bear out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, draw, error_of, study, text_of
from matplotlib.figure import Figure
from sklearn.linear_model import Ridge, RidgeCV

from hiwreg import Control, HIWWarning, hiw
from hiwreg.estimator.default import fit as default_fit


def tissues(seed, rows=30, width=60):
    """Genes that follow a few factors, whose loadings the tissues share only in part."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(4, 1 + width))

    def tissue(rows, loadings):
        values = rng.normal(size=(rows, 4)) @ loadings + rng.normal(size=(rows, 1 + width))
        return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(width))])

    own, *others = (common + 0.8 * rng.normal(size=common.shape) for _ in range(5))
    return tissue(rows, own), [tissue(150, loadings) for loadings in others], tissue(500, own)


def test_genes_are_not_predicted_far_worse_than_by_ridge_alone():
    ratios = []
    for seed in range(8):
        target, sources, rest = tissues(seed)
        fit = hiw("y ~ .", target, sources)
        ridge = RidgeCV(np.geomspace(1, 1e4, 20)).fit(target.iloc[:, 1:], target["y"])
        errors = (rest["y"] - p for p in (fit.predict(rest), ridge.predict(rest.iloc[:, 1:])))
        ratios.append(np.divide(*(np.mean(e**2) for e in errors)))
        assert fit.selection["effective"].sum() < 4 * 600
    assert np.median(ratios) < 1.2 and max(ratios) < 1.4


@pytest.mark.parametrize("width", [20, 60])
def test_cv_error_is_that_of_real_refits(width):
    target, sources, _ = tissues(0, width=width)
    fit = hiw("y ~ .", target, sources)
    errors = {"hiw": [], "target": []}
    for fold in range(10):
        held = target.sort_values("y")[fold::10]
        for method, squares in errors.items():
            refit = hiw("y ~ .", target.drop(held.index), sources, method=method)
            squares += list((held["y"] - refit.predict(held)) ** 2)
    table = fit.tuning.set_index("candidate")["cv_error"]
    assert fit.glance()["cv_error"].item() == table["target and sources"]
    assert table["target and sources"] == pytest.approx(np.mean(errors["hiw"]), rel=0.2)
    assert table["target alone"] == pytest.approx(np.mean(errors["target"]), rel=0.2)


def test_folds_that_take_long_run_once_and_only_when_asked_for(monkeypatch):
    calls = []
    folds = default_fit.cross_validate
    monkeypatch.setattr(default_fit, "cross_validate", lambda *a: calls.append(a) or folds(*a))
    fit = hiw("y ~ .", *tissues(0, width=45)[:2])
    text = text_of(fit)
    assert "MSE in glance()" in text and not calls
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.tuning.equals(fit.borrowed.tuning) and copy.glance().equals(fit.glance())
    assert len(calls) == 1 and text_of(copy) == text and copy.glance()["cv_error"].item() > 0


def test_the_target_alone_is_plotted_as_a_comparison_and_not_as_rejected():
    ax = hiw("y ~ .", *study(0)).plot("tuning", Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["for comparison", "used"]


@pytest.mark.parametrize("seed", [6000, 6144, 6152])
def test_a_better_fit_is_not_called_worse_than_one_that_interpolates_the_target(seed):
    beta = np.r_[BETA, np.zeros(54)]
    fit = hiw("y ~ .", *study(seed, beta=beta))
    assert error_of(fit, beta) < np.linalg.norm(fit.target_params[1:] - beta)
    assert "far worse" not in text_of(fit)


@pytest.mark.parametrize("zeros", [0, 24])
def test_a_fit_far_worse_than_the_targets_own_warns(zeros):
    rng, beta = np.random.default_rng(0), np.r_[BETA, np.zeros(zeros)]
    with pytest.warns(HIWWarning, match="far worse than the target's own: its MSE"):
        fit = hiw("y ~ .", draw(rng, 40, beta), draw(rng, 400, -beta), method="pooled")
    assert "far worse" in text_of(fit)


def test_a_ridge_at_the_users_own_penalty_is_scikit_learns():
    target = tissues(0)[0]
    fit = hiw("y ~ .", target, method="target", penalty="ridge", control=Control(lam=2.0))
    x = target.iloc[:, 1:]
    expected = Ridge(2.0 * len(x)).fit(x / x.std(ddof=0), target["y"]).coef_ / x.std(ddof=0)
    np.testing.assert_allclose(fit.params[1:], expected, atol=1e-9)


def test_under_ridge_a_few_large_effects_are_not_taken_for_differences():
    beta = np.r_[0.4 * BETA, np.zeros(74)]
    fits = [hiw("y ~ .", *study(seed, beta=beta, rows=50), penalty="ridge") for seed in range(4)]
    assert np.mean([error_of(fit, beta) for fit in fits]) < 0.75 * np.linalg.norm(beta)
