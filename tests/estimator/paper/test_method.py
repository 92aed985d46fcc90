"""The paper's equations, against closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, draw, error_of, imputed_rows
from scipy.linalg import hadamard
from scipy.stats import norm
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Lasso, Ridge

from hiwreg import Control, datasets, hiw
from hiwreg.estimator.borrowing.importance import PredictedRows, importance, select
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.borrowing.projection import covariances, project, repaired
from hiwreg.estimator.crossval.folds import Split
from hiwreg.estimator.paper.algorithms import (
    GridPoint,
    Setup,
    covariate_tau,
    cross_fitted,
    halve_target,
)
from hiwreg.estimator.paper.constants import RHOS
from hiwreg.estimator.paper.moments import Moments, borrowed_sizes
from hiwreg.estimator.paper.penalty import penalty_path
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.batches import batches
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options

PRESETS = ["default", "paper"]


def rows_of(x, y, observed):
    return Domain(x=x, y=y, observed=observed, has_intercept=False)


def predicted(x, y, transferred, source_fitted):
    return PredictedRows(x=x, y=y, transferred=transferred, source_fitted=source_fitted)


def random_working(rng, width):
    root = rng.normal(size=(width, width))
    return root @ root.T + np.eye(width)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("formula", ["y ~ x1 + x2 * g", "y ~ 0 + x1 + x3"])
def test_unpenalised_target_fit_is_ols(frames, preset, formula):
    fit = hiw(formula, *frames, method="target", penalty="none", preset=preset)
    ols = smf.ols(formula, frames[0]).fit()
    for name in ("params", "bse", "tvalues", "pvalues", "fittedvalues", "resid"):
        expected = getattr(ols, name)
        np.testing.assert_allclose(getattr(fit, name)[expected.index], expected, rtol=1e-7)
    np.testing.assert_allclose(fit.conf_int(0.1).loc[ols.params.index], ols.conf_int(0.1))
    for name in ("nobs", "rsquared", "scale", "df_resid"):
        assert getattr(fit, name) == pytest.approx(getattr(ols, name))
    for new in (frames[0].iloc[:7], None):
        own, theirs = (f.get_prediction(new).summary_frame(alpha=0.2) for f in (fit, ols))
        assert list(own) == list(theirs)
        np.testing.assert_allclose(own, theirs)


def test_fixed_lambda_is_on_glmnets_scale(frames):
    x, y = frames[0][["x1", "x2", "x3"]], frames[0]["y"]
    models = {"lasso": Lasso(0.3, tol=1e-12), "ridge": Ridge(0.3 * len(y))}
    for penalty, model in models.items():
        fit = hiw(
            "y ~ x1 + x2 + x3",
            frames[0],
            method="target",
            penalty=penalty,
            control=Control(lam=0.3),
        )
        slopes = model.fit(x / x.std(ddof=0), y).coef_ / x.std(ddof=0)
        np.testing.assert_allclose(fit.params[1:], slopes, atol=1e-6)
        assert fit.tuning["lam"].item() == pytest.approx(0.3)


@pytest.mark.parametrize("preset", PRESETS)
def test_projection_is_the_identity_on_observed_columns(frames, preset):
    fit = hiw("y ~ .", *frames, preset=preset)
    for name, g in fit.projections.items():
        assert list(g.index) == list(fit.observed.columns[fit.observed.loc[name]])
        np.testing.assert_allclose(g[g.index], np.eye(len(g)), atol=1e-12)


def test_own_working_matrix_gives_its_projection(frames):
    names = ["x1", "x2", "x3"]
    b = pd.DataFrame(random_working(np.random.default_rng(0), 3), names, names)
    fit = hiw("y ~ x3 + x1 + x2", *frames, control=Control(B=b))
    expected = np.linalg.inv(b.iloc[:2, :2]) @ b.iloc[:2].to_numpy()
    np.testing.assert_allclose(fit.projections["a"][names], expected, atol=1e-12)
    assert_same_fit(hiw("y ~ x3 + x1 + x2", *frames, control=Control(G=dict(fit.projections))), fit)


def test_pooled_covariance_is_entrywise_and_repaired():
    target = rows_of(np.array([[1.0, 1, 1], [-1, -1, -1]]), np.zeros(2), np.arange(3))
    source = rows_of(np.array([[2.0, -1], [-2, 1]] * 3), np.zeros(6), np.array([0, 2]))
    pooled = covariances(target, batches([source]))
    np.testing.assert_allclose(pooled.entrywise, [[3.25, 1, -1.25], [1, 1, 1], [-1.25, 1, 1]])
    assert np.linalg.eigvalsh(pooled.entrywise)[0] < -0.5
    assert np.linalg.eigvalsh(repaired(pooled.entrywise))[0] > -1e-12
    np.testing.assert_allclose(pooled.fused((0.2, 0.3)).diagonal(), [0.7 + 0.3 * 3.25, 1, 1])
    assert len(RHOS) == 45


def test_orthogonal_designs_give_the_papers_remark():
    """Each slope is Σ xy / Σ x² over the domains that observe it."""
    rng, names = np.random.default_rng(0), ["u", "v", "w"]

    def domain(rows, kept):
        return pd.DataFrame(hadamard(rows)[:, 1:4], columns=names)[kept].assign(
            y=rng.normal(size=rows)
        )

    domains = [domain(8, names), domain(16, ["u", "v"]), domain(4, ["u"])]
    control = Control(B=np.eye(3))
    fit = hiw("y ~ .", domains[0], domains[1:], method="pooled", penalty="none", control=control)
    for name, rows in {"u": 28, "v": 24, "w": 8}.items():
        total = sum(d[name] @ d["y"] for d in domains if name in d)
        assert fit.params[name] == pytest.approx(total / rows)
        assert fit.n_eff.loc[name].tolist() == pytest.approx([8, rows - 8, 0, rows])


def test_effective_sizes_by_hand():
    """Rows 1 and 2 are selected, the second by half: direct = 1 + 4/2, imputed = 0.5² × that."""
    source = rows_of(np.array([[1.0], [2.0], [3.0]]), np.zeros(3), np.array([0]))
    g = project(np.array([[1, 0.5], [0.5, 1]]), source.observed)
    sizes = borrowed_sizes(2, [source], [np.array([1, 0.5, 0])], [g])
    np.testing.assert_allclose(sizes, [[3, 0.75]])


def test_the_papers_lambda_is_common_to_slopes_of_any_effective_size():
    """On orthogonal columns, each cross-product is lowered by step · σ · √N."""
    x = np.array([[1.0, 2], [1, -2], [-1, 2], [-1, -2]])
    pooled = Moments.of(rows_of(x, x @ [2, 1], np.arange(2)))
    slopes = penalty_path("lasso", 1.0, 4, 2).fit(1.5, pooled, np.ones(2))
    np.testing.assert_allclose(slopes, [(8 - 1.5 * 2) / 4, (16 - 1.5 * 2) / 16])


def test_selection_needs_both_bounds():
    rows = predicted(
        np.zeros((3, 0)), np.array([0.5, 3, 0.5]), np.zeros(3), np.array([0.1, 0.1, 2])
    )
    assert select(rows, 1, 1).tolist() == [True, False, False]
    assert select(rows, 3, 2).all()


@pytest.mark.parametrize("seed", range(3))
def test_true_weights_recover_beta_from_a_far_source(seed):
    """Proposition 1, for any positive-definite B."""
    rng, observed = np.random.default_rng(seed), np.arange(2)
    beta, g = np.array([0.5, -0.5, 0.5]), project(random_working(rng, 3), observed)
    x, z = rng.normal(size=(20_000, 3)), rng.normal(size=(200_000, 2))
    target = Moments.of(rows_of(x, x @ beta + rng.normal(size=len(x)), np.arange(3)))
    theta = g @ beta + 1.0
    y = z @ theta + 3 * rng.normal(size=len(z))
    weights = norm.pdf(y - z @ g @ beta) / norm.pdf(y - z @ theta, scale=3)

    def estimate(w):
        pooled = target + Moments.of(rows_of(z, y, observed), w).projected(g)
        return penalty_path("none", 1.0, len(x), 3).fit(0.0, pooled, np.ones(3))

    assert np.abs(estimate(weights) - beta).max() < 0.03
    assert np.abs(estimate(None) - beta).max() > 0.5


def test_quadratic_classifier_recovers_the_density_ratio():
    """Proposition 2. The linear classifier cannot see this ratio."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60_000, 1))
    real = predicted(x, 1.5 * x[:, 0] + 1.3 * rng.normal(size=len(x)), x[:, 0], 1.5 * x[:, 0])
    pseudo = real.take(slice(40_000)).with_pseudo_responses(rng.normal(size=40_000))
    truth = norm.pdf(real.y - real.transferred) / norm.pdf(real.y - real.source_fitted, scale=1.3)
    middle = (truth > 0.2) & (truth < 5)
    quadratic, linear = (importance(pseudo, real, real, c, False) for c in ("quadratic", "linear"))
    assert np.quantile(np.abs(quadratic / truth - 1)[middle], 0.99) < 0.1
    assert np.abs(np.log(linear)).mean() < 0.05 < np.abs(np.log(truth)).mean()


def test_covariate_tau_is_theta_over_transferred():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 3))
    source = rows_of(x, x @ [2.0, -3.0, 0.0], np.arange(3))
    tau = covariate_tau(source, np.array([1.0, 2.0, 0.0]), False, rng)
    np.testing.assert_allclose(tau, [2, -1.5, 1])


@pytest.mark.parametrize("preset", PRESETS)
def test_reported_projections_reproduce_the_pooled_fit_and_its_sizes(preset):
    target, sources, _ = datasets.simulate("low", K0=5, random_state=3)
    fit = hiw("y ~ .", target, sources, method="pooled", penalty="none", preset=preset)
    imputed = [imputed_rows(fit, name, source) for name, source in sources.items()]
    x = np.vstack([(target - target.mean()).iloc[:, 1:], *imputed])
    y = np.concatenate([frame["y"] - frame["y"].mean() for frame in (target, *sources.values())])
    np.testing.assert_allclose(fit.params[1:], np.linalg.lstsq(x, y)[0])
    if preset == "paper":  # whose N_j is a sum of squares, up to the rows that there are
        spread, seen = target.iloc[:, 1:].std(ddof=0).to_numpy(), fit.observed.to_numpy()
        sizes = np.array([((rows / spread) ** 2).sum(axis=0) for rows in imputed])
        sizes /= np.maximum(sizes.sum(0) / 700, 1)
        np.testing.assert_allclose(fit.n_eff["direct"], (sizes * seen).sum(axis=0))
        np.testing.assert_allclose(fit.n_eff["imputed"], (sizes * ~seen).sum(axis=0))
    np.testing.assert_allclose(fit.selection["effective"], 70)


@pytest.mark.parametrize("preset", PRESETS)
def test_zero_bounds_select_nothing_and_m_may_differ_by_source(frames, preset):
    for control in (Control(R=0), Control(M=0)):
        fit = hiw("y ~ .", *frames, preset=preset, control=control)
        assert not fit.selection["selected"].any()
        assert (fit.n_eff["total"] == 60).all()
    fit = hiw("y ~ .", *frames, preset=preset, control=Control(R=6, M={"a": 0, "b": np.inf}))
    assert fit.selection.loc["a", "selected"] == 0 < fit.selection.loc["b", "selected"]


def test_cross_fitting_transfers_every_row_once(frames):
    control = Control(R=np.inf, M=np.inf, classifier="none")
    fit = hiw("y ~ .", *frames, preset="paper", control=control)
    assert all((weights == 1).all() for weights in fit.weights.values())
    squares = sum(((s["x1"] - s["x1"].mean()) ** 2).sum() for s in frames[1].values())
    expected = min(squares / frames[0]["x1"].var(ddof=0), sum(map(len, frames[1].values())))
    assert fit.n_eff.loc["x1", "direct"] == pytest.approx(expected)


def test_full_search_covers_the_grid_and_is_no_worse(frames):
    grid = {"R": [2, 4], "M": [0.2, 1], "rho": [(0.05, 0.05), (0.45, 0.45)]}
    full, walk = (
        hiw("y ~ .", *frames, preset="paper", control=Control(search=search, **grid)).tuning
        for search in ("full", "coordinate")
    )
    assert len(full) == 8 > len(walk)
    assert (
        full.query("chosen")["cv_error"].item() == full["cv_error"].min() <= walk["cv_error"].min()
    )


def test_papers_ahiw_starts_from_its_hiw(frames):
    adaptive = hiw("y ~ .", *frames, preset="paper", method="ahiw")
    pilot = adaptive.tuning.query("stage == 'pilot' and chosen").iloc[0]
    fixed = Control(R=pilot.R, M=pilot.M, rho=(pilot.rho1, pilot.rho2))
    assert_same_fit(
        hiw("y ~ .", *frames, preset="paper", control=fixed), hiw("y ~ .", *frames, preset="paper")
    )
    assert adaptive.projections["a"].loc["x1", "x1"] != 1


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    "options",
    [{"classifier": RandomForestClassifier(3, min_samples_leaf=5)}, {"reference": "t"}],
    ids=["forest", "t"],
)
def test_classifier_and_reference_change_the_weights_repeatably(frames, preset, options):
    fixed = {"R": 4, "M": 1, "rho": (0.05, 0.45), "folds": 2}
    usual, own, again = (
        hiw("y ~ .", *frames, preset=preset, control=Control(**fixed, **extra)).weights["a"]
        for extra in ({}, options, options)
    )
    assert own.equals(again) and not np.allclose(own, usual)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_zero_penalty_factor_keeps_a_term_in(frames, preset):
    control = Control(lam=100, penalty_factor={"g": 0, "x3": 0}, rho=(0, 0.5))
    fit = hiw("y ~ .", *frames, preset=preset, control=control)
    assert list(fit.params.index[fit.params != 0]) == ["Intercept", "x3", "g[T.low]", "g[T.mid]"]


def test_papers_preset_gains_from_near_sources_in_high_dimension():
    rng, beta = np.random.default_rng(0), np.r_[np.full(5, 0.7), np.zeros(55)]
    sources = [
        draw(rng, 300, beta, np.r_[:5, 5 + rng.choice(55, 20, replace=False)]) for _ in range(4)
    ]
    fit = hiw(
        "y ~ .", draw(rng, 100, beta), sources, preset="paper", control=Control(rho=(0.05, 0.45))
    )
    assert fit.glance()["penalty"].item() == "lasso"
    assert error_of(fit, beta) < 0.8 * np.linalg.norm(fit.target_params[1:] - beta)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("method, penalty", [("hiw", "auto"), ("ahiw", "lasso")])
def test_invariance_to_units_shifts_and_order(frames, preset, method, penalty):
    def changed(frame):
        frame = frame.assign(x1=1e6 * frame["x1"] + 3e6, y=frame["y"] / 50 - 7)
        return frame[frame.columns[::-1]]

    options = {"preset": preset, "method": method, "penalty": penalty}
    fit = hiw("y ~ .", *frames, **options)
    sources = {"b": changed(frames[1]["b"]), "a": changed(frames[1]["a"]).eval("x2 = x2 + 3")}
    other = hiw("y ~ .", changed(frames[0]), sources, **options)
    units = pd.Series(1 / 50, fit.n_eff.index)
    units["x1"] /= 1e6
    for name in ("params", "bse", "target_params"):
        expected = getattr(fit, name)[units.index] * units
        np.testing.assert_allclose(getattr(other, name)[units.index], expected, rtol=1e-5)
    np.testing.assert_allclose(other.n_eff.loc[units.index], fit.n_eff, rtol=1e-5)


def test_the_seed_decides_the_papers_fit(frames):
    def params(seed):
        return hiw("y ~ .", *frames, preset="paper", random_state=seed).params

    assert params(1).equals(params(1)) and not params(1).equals(params(2))
    assert params(np.random.default_rng(5)).equals(params(np.random.default_rng(5)))


@pytest.mark.parametrize("width", [6, 260])
def test_projected_moments_are_those_of_the_imputed_rows(width):
    rng, observed = np.random.default_rng(0), np.arange(2, width - 1)
    g = rng.normal(size=(len(observed), 1)) * project(random_working(rng, width), observed)
    source = rows_of(rng.normal(size=(9, len(observed))), rng.normal(size=9), observed)
    imputed = source.x @ g
    np.testing.assert_allclose(Moments.of(source).projected(g).gram, imputed.T @ imputed, atol=1e-9)


def test_the_cross_fitted_slopes_are_the_mean_of_the_two_halves():
    rng = np.random.default_rng(0)
    target = rows_of(rng.normal(size=(30, 2)), rng.normal(size=30), np.arange(2))
    problem = Problem(target=target, sources=(), penalty_factors=np.ones(2))
    setup = Setup(
        options=Options(), sigma=1.0, penalties=penalty_path("none", 1.0, 15, 2), sources=((), ())
    )
    fold = halve_target(problem, setup, Split.whole(30), Screen.of(problem, 2, ()))
    # Each half's initial estimate is its least squares, which the other way round fits again.
    expected = np.mean([half.slopes for half in fold.halves], axis=0)
    np.testing.assert_allclose(
        cross_fitted(problem, setup, fold, [GridPoint(0, 0, 0, 0)])[0, 0], expected
    )
