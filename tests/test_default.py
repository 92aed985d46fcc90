"""The default preset gains from good sources, resists bad ones, and says which it did."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import draw, error_of, text_of
from sklearn.linear_model import LassoCV

from hiwreg import Control, compare, hiw
from hiwreg.estimator.default.calibration import calibration
from hiwreg.estimator.default.trust import trust
from hiwreg.estimator.moments import moments
from hiwreg.estimator.problem import Domain
from hiwreg.estimator.weights import Rows

pytestmark = pytest.mark.filterwarnings("ignore:Check the units")

BETA = np.array([1.0, -0.8, 0.6, 0.9, -0.5, 0.7])


def study(seed, change=lambda rng, y: y, beta=BETA, rows=40, share=0.85):
    rng, width = np.random.default_rng(seed), len(beta)
    sources = [
        draw(rng, 150, beta, rng.choice(width, int(share * width), replace=False)) for _ in range(4)
    ]
    return draw(rng, rows, beta), [s.assign(y=change(rng, s["y"])) for s in sources]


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
    fits = [hiw("y ~ .", *study(seed, change)) for seed in range(4)]
    assert np.mean([fit.selection["proportion"] for fit in fits]) < 0.02
    assert np.mean([fit.n_eff["total"] for fit in fits]) < 1.2 * 40
    assert max(np.abs(fit.params - fit.target_params).max() for fit in fits) < 0.1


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


def test_auto_serves_sparse_and_dense_signals():
    rng = np.random.default_rng(0)
    sparse, dense = np.r_[BETA, np.zeros(94)], rng.normal(0, 0.25, 100)
    target, sources = study(0, beta=sparse, rows=70)
    fit, lasso = hiw("y ~ .", target, sources), LassoCV().fit(target.iloc[:, 1:], target["y"])
    assert np.count_nonzero(fit.params[1:]) <= np.count_nonzero(lasso.coef_)
    assert error_of(fit, sparse) < 0.6 * np.linalg.norm(lasso.coef_ - sparse)
    data = study(0, beta=dense, rows=70)
    auto = hiw("y ~ .", *data)
    assert "ridge" in auto.glance()["penalty"].item()
    assert error_of(auto, dense) < error_of(hiw("y ~ .", *data, penalty="lasso"), dense)


def test_target_params_are_the_target_only_fit():
    data = study(0)
    for options in ({"penalty": "lasso"}, {"penalty": "ridge"}, {"preset": "paper"}):
        alone = hiw("y ~ .", *data, method="target", **options)
        np.testing.assert_allclose(hiw("y ~ .", *data, **options).target_params, alone.params)


def test_calibration_is_the_posterior_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 1))
    y, grid = 0.6 * x[:, 0] + rng.normal(size=20), np.linspace(-2, 4, 60_001)

    def likelihood(c):
        return np.exp(-((y - np.outer(c, x)) ** 2).sum(axis=1) / 2)

    prior = np.exp(-(((grid - 1) / 0.35) ** 2) / 2)
    slab, spike = likelihood(grid) * prior / prior.sum(), likelihood([1.0])[0]
    own = calibration(np.ones(1), moments(Domain(x, y, np.arange(1))), 1.0)
    assert own == pytest.approx((spike + slab @ grid) / (spike + slab.sum()))


def test_tuning_weights_sum_to_one_in_each_stage(clean):
    totals = clean.tuning.groupby("stage", sort=False)["weight"].sum()
    assert totals.to_dict() == pytest.approx({"projection": 1, "borrowing": 1, "penalty": 1})
    assert set(clean.tuning["strength"].dropna()) == {0, 0.5}


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_screening_finds_a_sparse_signal(preset):
    beta = np.r_[np.zeros(394), BETA]
    control = Control(max_columns=60, rho=(0.05, 0.45))
    fit = hiw("y ~ .", *study(1, beta=beta, rows=120), preset=preset, control=control)
    assert "Screened 400 columns down to 60" in text_of(fit)
    assert fit.params[-6:].all() and error_of(fit, beta) < (0.5 if preset == "default" else 1.2)
    assert (fit.n_eff["direct"] > 0).mean() > 0.9
    assert fit.projections["source 1"].shape == (340, 400)


def test_screening_never_sees_held_out_rows():
    """Screening on all rows would make noise look predictable."""
    target = draw(np.random.default_rng(0), 40, np.zeros(2000))
    fit = hiw("y ~ .", target, method="target", penalty="lasso", control=Control(max_columns=10))
    assert fit.glance()["cv_error"].item() > 0.9 * target["y"].var()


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
    order = np.random.default_rng(0).permutation(40)
    train, test = target.iloc[order[10:]], target.iloc[order[:10]]
    for method in ("target", "pooled"):
        fit = hiw("y ~ .", train, sources, method=method, penalty="none")
        error = np.mean((test["y"] - fit.predict(test)) ** 2)
        assert result.errors.loc[0, method] == pytest.approx(
            error, rel=1e-9 if method == "target" else 0.2
        )
    gaps = result.errors["pooled"] - result.errors["target"]
    assert result.table.loc["pooled", "se"] == pytest.approx(gaps.std() * np.sqrt(1 / 4 + 10 / 30))
    assert result.table.loc["pooled", "ratio"] > 3 and result.table.loc["hiw", "ratio"] < 1.05
    assert "cannot tell" in str(result)


@pytest.mark.parametrize("shift, narrowest, widest", [(0.0, 0.6, 0.92), (1.0, 0.98, 1.25)])
def test_intervals_cover_and_narrow_only_when_sources_agree(shift, narrowest, widest):
    def coverage(fit):
        return np.mean((fit.conf_int()[0][1:] <= BETA) & (fit.conf_int()[1][1:] >= BETA))

    shortfalls, widths = [], []
    for seed in range(25):
        target, sources = study(seed)[0], study(seed, beta=BETA + shift)[1]
        fit, ols = hiw("y ~ .", target, sources), smf.ols("y ~ x1+x2+x3+x4+x5+x6", target).fit()
        shortfalls.append(coverage(ols) - coverage(fit))
        widths.append((fit.bse / ols.bse)[1:])
    assert np.mean(shortfalls) < 0.03
    assert narrowest < np.mean(widths) < widest


def test_a_covariate_that_barely_varies_in_the_target_does_not_shut_out_good_sources():
    """Its initial slope is noise, and predicts wildly in the sources."""
    beta, proportions = np.r_[BETA, 0.0], []
    for seed in range(4):
        target, sources = study(seed, beta=beta, share=1)
        fit = hiw("y ~ .", target.eval("x7 = x7 / 200"), sources)
        proportions.append(fit.selection["proportion"].mean())
    assert min(proportions) > 0.05


def test_a_covariate_in_other_units_costs_only_its_own_source():
    target, sources = study(0, share=1)
    fit = hiw("y ~ .", target, [sources[0].eval("x1 = x1 * 100"), *sources[1:]])
    assert (
        fit.selection["proportion"].iloc[0]
        < 0.001
        < 0.2
        < fit.selection["proportion"].iloc[1:].mean()
    )
    assert error_of(fit, BETA) < 0.3


def test_only_an_opposite_source_is_shut_out_when_the_initial_estimate_may_be_all_error():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.9, (300, 1))
    sources = [
        Rows(x, b * x[:, 0] + rng.normal(size=300), x[:, 0], b * x[:, 0]) for b in (1, 1, 0, -1)
    ]
    weights, _ = trust(sources, np.ones(4), errors=np.ones(4))
    assert weights[:3].min() > 0.3 and weights[3] < 1e-6
