"""The default preset gains from good sources, resists bad ones, and says which it did."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, draw, error_of, study, text_of, warned
from sklearn.linear_model import LassoCV

from hiwreg import Control, HIWWarning, compare, hiw

pytestmark = pytest.mark.filterwarnings("ignore:Check the units")


def mean_error(change, **options):
    return np.mean([error_of(hiw("y ~ .", *study(s, change), **options), BETA) for s in range(8)])


def test_it_gains_from_good_sources_even_with_wild_rows():
    def wild(rng, y):
        return y + 60 * (np.arange(len(y)) < 8)

    alone = mean_error(wild, method="target", penalty="none")
    assert mean_error(lambda rng, y: y) < 0.6 * alone
    assert mean_error(wild) < 0.6 * alone
    assert not hiw("y ~ .", *study(0, wild)).weights["source 1"][:8].any()


@pytest.mark.parametrize(
    "change",
    [lambda rng, y: -y, lambda rng, y: rng.permutation(y), lambda rng, y: 100 * y],
    ids=["flipped", "shuffled", "other units"],
)
def test_misleading_sources_are_shut_out(change):
    fits = [hiw("y ~ .", *study(seed, change)) for seed in range(6)]
    assert np.mean([fit.selection["proportion"] for fit in fits]) < 0.2
    assert np.mean([fit.n_eff["total"] for fit in fits]) < 1.2 * 40
    assert np.median([np.abs(fit.params - fit.target_params).max() for fit in fits]) < 0.1


def test_it_tells_a_good_source_from_a_bad_one():
    target, sources = study(0)
    fit = hiw("y ~ .", target, {"good": sources[0], "bad": sources[1].eval("y = -y")})
    assert (
        fit.selection.loc["good", "proportion"]
        > 0.2
        > 0.01
        > fit.selection.loc["bad", "proportion"]
    )


@pytest.mark.parametrize("factor", [100, 0.01])
def test_ahiw_finds_a_responses_units(factor):
    def change(rng, y):
        return factor * y + 7

    assert mean_error(change, method="ahiw") < 0.75 * mean_error(change)
    fit = hiw("y ~ .", *study(0, change), method="ahiw")
    g = fit.projections["source 1"]
    assert np.diag(g[g.index]) == pytest.approx(factor, rel=0.3)


def test_auto_is_sparse_for_a_sparse_signal():
    beta, ratios = np.r_[BETA, np.zeros(94)], []
    for seed in range(3):
        target, sources = study(seed, beta=beta, rows=70)
        fit, lasso = (
            hiw("y ~ .", target, sources),
            LassoCV(max_iter=100_000).fit(target.iloc[:, 1:], target["y"]),
        )
        assert np.count_nonzero(fit.params[1:]) < 15
        ratios.append(error_of(fit, beta) / np.linalg.norm(lasso.coef_ - beta))
    assert np.median(ratios) < 0.5


def test_auto_is_ridge_for_a_dense_signal_and_no_worse_than_the_lasso():
    ratios = []
    for seed in range(6):
        beta = np.random.default_rng(seed).normal(0, 0.25, 100)
        data = study(seed, beta=beta, rows=70)
        auto, lasso = (hiw("y ~ .", *data, penalty=penalty) for penalty in ("auto", "lasso"))
        assert auto.glance()["penalty"].item() == "ridge"
        ratios.append(error_of(auto, beta) / error_of(lasso, beta))
    assert np.mean(ratios) < 1.02


def test_target_params_are_the_target_only_fit():
    data = study(0)
    for options in ({"penalty": "lasso"}, {"penalty": "ridge"}, {"preset": "paper"}):
        alone = hiw("y ~ .", *data, method="target", **options)
        np.testing.assert_allclose(hiw("y ~ .", *data, **options).target_params, alone.params)


def test_tuning_weights_sum_to_one_in_each_stage(clean):
    totals = clean.tuning.groupby("stage", sort=False)["weight"].sum()
    assert totals.to_dict() == pytest.approx({"projection": 1, "borrowing": 1, "penalty": 1})
    columns = "stage candidate rho1 rho2 R M strength penalty lam cv_error weight chosen"
    assert set(clean.tuning) == set(columns.split())


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_screening_finds_a_sparse_signal(preset):
    beta = np.r_[np.zeros(394), BETA]
    control = Control(max_columns=60, rho=(0.05, 0.45))
    fit = hiw("y ~ .", *study(1, beta=beta, rows=120), preset=preset, control=control)
    assert "Screened 400 columns down to 60" in text_of(fit)
    assert fit.params[-6:].all() and error_of(fit, beta) < (0.5 if preset == "default" else 1.2)
    assert fit.n_eff["direct"][-6:].any()
    assert fit.projections["source 1"].shape == (340, 400)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_screening_never_sees_held_out_rows(preset):
    """Screening on all rows would make noise look predictable."""
    options = {"method": "target", "penalty": "lasso", "control": Control(max_columns=10)}
    ratios = []
    for seed in range(3):
        target = draw(np.random.default_rng(seed), 40, np.zeros(2000))
        error = hiw("y ~ .", target, preset=preset, **options).glance()["cv_error"].item()
        ratios.append(error / target["y"].var())
    assert np.mean(ratios) > 0.75


def test_screening_keeps_an_unpenalised_column():
    target = draw(np.random.default_rng(0), 40, np.r_[BETA, np.zeros(400)])
    control = Control(max_columns=10, penalty_factor={"x200": 0, "x300": 0})
    assert hiw("y ~ .", target, method="target", control=control).params[["x200", "x300"]].all()


def test_the_low_rank_form_loses_little_of_a_dense_signal():
    beta = np.random.default_rng(0).normal(0, 0.2, 300)
    data = study(2, beta=beta, rows=50, share=1)
    wide, whole = (hiw("y ~ .", *data, control=Control(max_columns=n)) for n in (40, 300))
    assert "low-rank form" in text_of(wide)
    assert error_of(wide, beta) < 1.25 * error_of(whole, beta) < np.linalg.norm(beta)
    fixed = ({"lam": 2.0, "max_columns": n} for n in (40, 300))
    fits = [
        hiw("y ~ .", data[0], method="target", penalty="ridge", control=Control(**c)) for c in fixed
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-8)


def test_compare_scores_rows_that_the_fit_never_saw():
    target, sources = study(0, lambda rng, y: -y)
    result = compare("y ~ .", target, sources, splits=4, test_size=0.25, penalty="none")
    order = np.random.Generator(np.random.PCG64(0)).permutation(40)  # that of random_state=0
    train, test = target.iloc[order[10:]], target.iloc[order[:10]]
    for method in ("target", "pooled"):
        with pytest.warns(HIWWarning, match="far worse") if method == "pooled" else nullcontext():
            fit = hiw("y ~ .", train, sources, method=method, penalty="none")
        error = np.mean((test["y"] - fit.predict(test)) ** 2)
        assert result.errors.loc[0, method] == pytest.approx(
            error, rel=1e-9 if method == "target" else 0.2
        )
    gaps = result.errors["pooled"] - result.errors["target"]
    assert result.table.loc["pooled", "se"] == pytest.approx(gaps.std() * np.sqrt(1 / 4 + 10 / 30))
    assert result.table.loc["pooled", "ratio"] > 1.5 and result.table.loc["hiw", "ratio"] < 1.05
    assert "cannot tell" in str(result)


def test_a_covariate_that_barely_varies_in_the_target_does_not_shut_out_good_sources():
    """Its initial slope is noise, and predicts wildly in the sources."""
    beta, proportions = np.r_[BETA, 0.0], []
    for seed in range(4):
        target, sources = study(seed, beta=beta, share=1)
        sources = [source.eval("x7 = x7 + 5") for source in sources]
        fit = hiw("y ~ .", target.eval("x7 = x7 / 200 + 5"), sources)
        proportions.append(fit.selection["proportion"].mean())
    assert min(proportions) > 0.05


def test_a_covariate_in_other_units_costs_only_that_column_of_its_source():
    target, sources = study(0, share=1)
    fit = warned(
        "other units", hiw, "y ~ .", target, [sources[0].eval("x1 = x1 * 100"), *sources[1:]]
    )
    assert fit.observed["x1"].tolist() == [False, True, True, True]
    assert error_of(fit, BETA) < 0.3


def test_rows_that_follow_another_model_are_left_out():
    rng = np.random.default_rng(0)
    source = pd.concat([draw(rng, 320, BETA), draw(rng, 80, -3 * BETA)], ignore_index=True)
    kept = hiw("y ~ .", draw(rng, 60, BETA), source).weights["source 1"] > 0
    assert kept[:320].mean() > 0.97 and kept[320:].mean() < 0.4


@pytest.mark.parametrize(
    "response", [lambda y: np.exp(y / 4), lambda y: 1.0 * (y > 3)], ids=["skewed", "rare events"]
)
def test_a_tail_that_belongs_to_the_response_is_kept(response):
    rng = np.random.default_rng(0)
    target, source = (draw(rng, n, BETA[:3] * 1.5) for n in (300, 2000))
    target, source = (frame.assign(y=response(frame["y"])) for frame in (target, source))
    assert hiw("y ~ .", target, source).selection["proportion"].item() > 0.99


def test_effects_that_only_the_sources_have_do_no_harm():
    """With correlated columns, τ = ⅔ and twenty smaller slopes nearly explain both sides."""
    rng, beta = np.random.default_rng(0), np.r_[np.full(10, 0.5), np.zeros(190)]

    def domain(rows, slopes):
        x = np.sqrt(0.7) * rng.normal(size=(rows, 200)) + np.sqrt(0.3) * rng.normal(size=(rows, 1))
        return pd.DataFrame(x).add_prefix("x").assign(y=x @ slopes + rng.normal(size=rows))

    errors = []
    for _ in range(4):
        sources = [domain(200, beta + 0.3 * (np.arange(200) // 10 == 1)) for _ in range(4)]
        fit = hiw("y ~ .", domain(150, beta), sources)
        errors.append([error_of(fit, beta), np.linalg.norm(fit.target_params.iloc[1:] - beta)])
    borrowed, alone = np.mean(errors, axis=0)
    assert borrowed < alone


def test_no_slope_is_zero_where_the_target_has_room():
    fit = hiw("y ~ .", *study(0, beta=np.r_[BETA, np.zeros(32)]))
    assert fit.params.all() and fit.glance()["penalty"].item() == "ridge"


def test_an_effect_between_nearly_collinear_columns_is_seen():
    a, d, e = np.random.default_rng(0).normal(size=(3, 80))
    target = pd.DataFrame({"before": a, "after": a + 0.01 * d, "y": d + 0.3 * e})
    assert hiw("y ~ .", target, method="target").params["after"] == pytest.approx(100, rel=0.1)


def test_a_wide_fit_does_not_come_to_interpolate():
    for seed in range(10):
        target = study(seed, beta=np.full(45, 0.2))[0]
        assert hiw("y ~ .", target, method="target").rsquared < 0.999


def test_ahiw_is_hiw_unless_a_source_needs_rescaling():
    target, sources = study(0)
    plain, adaptive = (hiw("y ~ .", target, sources, method=m) for m in ("hiw", "ahiw"))
    assert adaptive.params.equals(plain.params)
    mixed = [sources[0].eval("y = -y"), sources[1].eval("y = 4 * y"), *sources[2:]]
    fit = hiw("y ~ .", target, mixed, method="ahiw")
    taus = [np.diag(g[g.index])[0] for g in fit.projections.values()]
    assert taus == pytest.approx([-1, 4, 1, 1], rel=0.25)
    assert fit.selection["effective"].min() > 20


def test_selection_counts_rows_and_their_weight(clean):
    for name, weights in clean.weights.items():
        used = weights[weights > 0]
        found = clean.selection.loc[name, ["selected", "mean_weight", "effective"]]
        assert found.tolist() == pytest.approx([len(used), used.mean(), used.sum()])


def test_the_users_grids_are_cross_validated(frames):
    control = Control(R=[0, 4], rho=[(0, 0), (0.1, 0.8)], lam=[0.01, 5], folds=3)
    table = hiw("y ~ .", *frames, control=control).tuning
    assert table.groupby("stage", sort=False).size().tolist() == [2, 3, 2]
    chosen = table.query("chosen")
    assert chosen["lam"].max() == 0.01 and len(chosen) == 3
    assert (chosen["cv_error"] == table["cv_error"].min()).all()
    alone, nothing, borrowing = table.query("stage == 'borrowing'")["cv_error"]
    assert alone == pytest.approx(nothing) and borrowing != pytest.approx(alone)
