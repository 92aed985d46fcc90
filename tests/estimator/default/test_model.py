"""The default's steps, against algebra written out directly."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, draw, study
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, norm
from sklearn.linear_model import Ridge

from hiwreg import Control, HIWWarning, hiw
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.borrowing.projection import projections
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.default import priors
from hiwreg.estimator.default.effective_sizes import borrowed_rows
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.default.posterior import posterior
from hiwreg.estimator.default.tau import CommonTau
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.quadratic import Quadratic
from hiwreg.options import Options


def arrays(frame):
    values = (frame - frame.mean()).to_numpy()
    observed = np.array([int(name[1:]) - 1 for name in frame.columns[1:]])
    return Domain(x=values[:, 1:], y=values[:, 0], observed=observed)


@pytest.fixture(scope="module")
def model():
    target, sources = study(0, theirs=1.5 * BETA + [0, 0, 1, 0, 0, 0])
    problem = Problem(
        target=arrays(target), sources=tuple(map(arrays, sources)), penalty_factors=np.ones(6)
    )
    return fit_model(problem, Candidate(rule=Screen.of(problem, 6, ())), Options())


def stacked(model):
    """All rows, the design of β, and the rows' covariance with δ as a random effect."""
    problem, learnt = model.problem, model.learnt
    rows, variances = [np.c_[problem.target.x, problem.target.y]], [np.full(40, learnt.noise)]
    maps = projections(problem, model.working)
    for source, g, kept, w in zip(
        problem.sources, maps, model.row_shares, learnt.weights, strict=True
    ):
        own = np.c_[source.x @ g, source.y][kept > 0]
        rows.append(own - own.mean(axis=0))
        variances.append(np.full(len(own), 1 / w))
    x, y = np.vstack(rows)[:, :-1], np.vstack(rows)[:, -1]
    in_source = (np.arange(len(y)) >= 40)[:, None]
    random = x * in_source / np.sqrt(learnt.difference_penalties.ridge)
    covariance = np.diag(np.concatenate(variances)) + random @ random.T
    return x * np.where(in_source, learnt.tau, 1), y, covariance


@pytest.mark.parametrize("penalty", ["auto", "none"])
def test_with_its_variances_fixed_the_fit_is_generalised_least_squares(model, penalty):
    x, y, covariance = stacked(model)
    whitened = np.linalg.solve(covariance, x)
    prior = np.diag(model.learnt.slope_penalties.ridge) * (penalty == "auto")
    expected = np.linalg.solve(x.T @ whitened + prior, y @ whitened)
    assert model.learnt.tau > 1.1 and model.learnt.weights.all()
    np.testing.assert_allclose(model.solve(penalty, None).slopes, expected, rtol=1e-7)


def test_n_j_is_the_information_that_the_sources_add(model):
    x, _, covariance = stacked(model)
    information = np.diag(x[40:].T @ np.linalg.solve(covariance[40:, 40:], x[40:]))
    per_row = np.mean(x[:40] ** 2, axis=0) / model.learnt.noise
    sizes = borrowed_rows(model.problem, model, 0.0).sum(axis=0)
    np.testing.assert_allclose(sizes, information / per_row, rtol=1e-6)


def random_information(rng, rows, width):
    x = rng.normal(size=(rows, width))
    return Quadratic(x.T @ x, (x.sum(axis=1) + rng.normal(size=rows)) @ x)


def test_the_posterior_is_that_of_slopes_and_differences_together():
    rng, tau = np.random.default_rng(0), 1.7
    target, sources = random_information(rng, 9, 4), random_information(rng, 3, 4)
    kappa, gamma = rng.uniform(0.1, 9, (2, 4))
    to_consensus = np.c_[tau * np.eye(4), np.eye(4)]
    precision = block_diag(target.information + np.diag(kappa), np.diag(gamma))
    covariance = np.linalg.inv(precision + to_consensus.T @ sources.information @ to_consensus)
    mean = covariance @ (np.r_[target.score, np.zeros(4)] + sources.score @ to_consensus)

    found = posterior(target, sources, tau, kappa, gamma)
    np.testing.assert_allclose(found.slopes.mean, mean[:4])
    np.testing.assert_allclose(found.slopes.covariance, covariance[:4, :4])
    np.testing.assert_allclose(found.differences, [mean[4:], covariance.diagonal()[4:]])
    np.testing.assert_allclose(found.consensus.mean, to_consensus @ mean)
    np.testing.assert_allclose(
        found.consensus.covariance, to_consensus @ covariance @ to_consensus.T
    )


def test_moments_are_those_of_least_squares_on_the_selected_rows():
    frame, g = draw(np.random.default_rng(0), 30, BETA[:3]), np.eye(3, 5) + 0.3
    kept = np.arange(30) % 7 > 0
    found = SourceMoments.of([arrays(frame)], [kept * 1.0], [g])
    ols, imputed = smf.ols("y ~ x1 + x2 + x3", frame[kept]).fit(), arrays(frame[kept]).x @ g
    np.testing.assert_allclose(found.informations[0], imputed.T @ imputed)
    assert [*found.explained, *found.residual, *found.ranks, *found.residual_df] == pytest.approx(
        [ols.ess, ols.ssr, 3, ols.df_resid]
    )


def test_the_learnt_ridge_gives_the_posterior_mean():
    """Independent estimates, with the posterior summed over a fine grid of values."""
    z, precision, width = np.array([0.02, -0.1, 0.9, 0.05]), 100.0, 4
    state = priors.Penalties(priors.Prior(HYPER.slopes, np.ones(width)), np.ones(width))
    found = state.updated(z * precision / 101, np.full(width, 1 / 101), unit=0.01).shrinkage
    mixtures, log_weights = priors._mixtures(HYPER.slopes, width, 0)
    spreads, draws = np.sqrt(found.variances[0]), np.linspace(-8, 8, 4001)
    values = spreads[:, None] * draws
    joint = norm.pdf(z[:, None, None], values, precision**-0.5) * norm.pdf(draws)
    mass, first = joint.sum(axis=2) @ mixtures.T, (joint * values).sum(axis=2) @ mixtures.T
    belief = np.exp(log_weights) * mass.prod(axis=0)
    expected = first / mass @ belief / belief.sum()
    np.testing.assert_allclose(z * precision / (precision + found.ridge), expected, rtol=1e-6)


@pytest.mark.parametrize("size", [1.0, 1.35, 3.0])
def test_the_common_scale_is_near_its_posterior_mean(size):
    own, theirs, kappa = np.array([1.0, -0.8, 0.5]), size * np.array([0.9, -0.8, 0.6]), np.ones(3)
    target, sources = (Quadratic(n * np.eye(3), n * b) for n, b in ((30, own), (200, theirs)))
    scale = CommonTau(prior=HYPER.tau)
    for _ in range(30):
        scale = scale.updated(target, sources, kappa)

    def likelihood(tau):
        covariance = np.outer([1, tau], [1, tau]) + np.diag([1 / 30, 1 / 200])
        return multivariate_normal.pdf(np.c_[own, theirs], cov=covariance).prod()

    logs = np.linspace(-3, 3, 601)
    slab = norm.pdf(logs, scale=HYPER.tau.spread) * 0.01 * [likelihood(t) for t in np.exp(logs)]
    assert scale.log == pytest.approx(
        slab @ logs / (slab.sum() + HYPER.tau.odds * likelihood(1)), abs=0.025
    )


def test_it_tends_to_the_targets_least_squares_as_the_target_grows():
    def distance(rows):
        target, sources = study(1, rows=rows, theirs=BETA + 0.3)
        ols = smf.ols("y ~ x1 + x2 + x3 + x4 + x5 + x6", target).fit()
        return np.abs((hiw("y ~ .", target, sources).params - ols.params) / ols.bse).max()

    assert distance(100_000) < 0.2 < distance(50)


@pytest.mark.parametrize("options", [{"penalty": "none"}, {"penalty": "ridge", "lam": 0.3}])
def test_cv_error_is_that_of_leaving_each_row_out(options):
    target, lam = study(0)[0], options.get("lam", 0)
    control = Control(lam=lam) if lam else None
    fit = hiw("y ~ .", target, method="target", penalty=options["penalty"], control=control)
    x, y = np.c_[np.ones(40), (target / target.std(ddof=0)).iloc[:, 1:]], target["y"].to_numpy()
    ridge, errors = np.diag([0] + [40 * lam] * 6), []
    for kept in ~np.eye(40, dtype=bool):
        slopes = np.linalg.solve(x[kept].T @ x[kept] + ridge, y[kept] @ x[kept])
        errors.append((y - x @ slopes)[~kept] ** 2)
    assert fit.glance()["cv_error"].item() == pytest.approx(np.mean(errors))


def test_a_fit_that_did_not_converge_says_so(monkeypatch):
    monkeypatch.setitem(vars(LIMITS), "max_rounds", 2)
    with pytest.warns(HIWWarning, match="did not converge"):
        assert "did not converge" in str(hiw("y ~ .", *study(0)))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_as_many_folds_as_rows_give_the_press(preset):
    target = study(0)[0]
    fit = hiw(
        "y ~ .", target, method="target", penalty="none", preset=preset, control=Control(folds=40)
    )
    press = smf.ols("y ~ x1 + x2 + x3 + x4 + x5 + x6", target).fit().get_influence().resid_press
    assert fit.glance()["cv_error"].item() == pytest.approx(np.mean(press**2))


def test_a_light_learnt_ridge_has_about_the_cv_error_of_least_squares():
    target = study(0, beta=5 * BETA)[0]
    learnt, plain = (
        hiw("y ~ .", target, method="target", penalty=p).glance() for p in ("ridge", "none")
    )
    assert learnt["cv_error"].item() == pytest.approx(plain["cv_error"].item(), rel=0.1)


def test_lambda_is_on_the_scale_of_all_the_rows_that_are_pooled():
    target, (source, *_) = study(0, share=1)
    fit = hiw("y ~ .", target, source, method="pooled", penalty="ridge", control=Control(lam=0.3))
    spreads = target.std(ddof=0).iloc[1:]
    rows = pd.concat([frame - frame.mean() for frame in (target, source)])
    ridge = Ridge(0.3 * len(rows)).fit(rows.iloc[:, 1:] / spreads, rows["y"])
    np.testing.assert_allclose(fit.params[1:], ridge.coef_ / spreads)


def test_a_quiet_sources_row_weighs_no_more_than_a_target_row():
    rng = np.random.default_rng(0)
    fit = hiw("y ~ .", draw(rng, 400, BETA), draw(rng, 400, BETA, noise=0.1))
    assert 0.1 < fit.selection["mean_weight"].item() < 1.3
