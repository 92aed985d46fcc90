"""The default's steps, against algebra written out directly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, arrays, draw, learnt_model, study
from scipy.stats import multivariate_normal, norm
from sklearn.linear_model import Ridge

from hiwreg import Control, HIWWarning, hiw
from hiwreg.estimator.borrowing.narrowing import Screen
from hiwreg.estimator.default import priors
from hiwreg.estimator.default.exceptions import Exceptions, interval_shares
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.mixture import Mixture
from hiwreg.estimator.default.model import Candidate, fit_model
from hiwreg.estimator.default.nodes import Nodes
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.reduced import ReducedDomain
from hiwreg.options import Options


@pytest.fixture(scope="module")
def model():
    return learnt_model(*study(0, theirs=1.5 * BETA + [0, 0, 1, 0, 0, 0]))


def test_the_posterior_is_the_mixture_of_each_nodes_normal_update(model):
    related = model.posterior.related
    scales = Nodes(np.array([0.6, 1.0]), np.log([0.3, 0.7]), np.array([0.1, 0.03]))
    noises = Nodes(np.array([0.7, 1.4]), np.log([0.5, 0.5]), np.zeros(2))
    prior = replace(related.mixture.prior, scales=scales, has_exceptions=False)
    found = Mixture(related.reduced_target, prior, noises)

    contrasts = np.linalg.svd(np.ones((1, 40)))[2][1:]  # the intercept takes one row
    x, y = contrasts @ model.whole.target.x @ related.units, contrasts @ model.whole.target.y
    m, logs, means, squares = prior.common.mean, [], [], []
    for c, e, log_c in zip(prior.distances.values, prior.exceptions, prior.distances.log_prior):  # noqa: B905
        for tau, log_tau, spread in zip(*vars(scales).values(), strict=True):
            before = tau**2 * (prior.common.covariance + c * prior.between + np.diag(e))
            before += spread**2 * np.outer(m, m)
            for noise in noises.values:
                total = x @ before @ x.T + noise * np.eye(39)
                gain = before @ x.T @ np.linalg.inv(total)
                logs.append(log_c + log_tau + multivariate_normal.logpdf(y, tau * x @ m, total))
                means.append(mean := tau * m + gain @ (y - tau * x @ m))
                squares.append(before - gain @ x @ before + np.outer(mean, mean))
    chances = np.exp(np.array(logs) - max(logs))
    mean = np.average(means, 0, chances)
    covariance = np.average(squares, 0, chances) - np.outer(mean, mean)
    evidence = np.logaddexp.reduce(logs) + np.log(0.5) + 39 / 2 * np.log(2 * np.pi)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-6)
    np.testing.assert_allclose(found.covariance(np.zeros((6, 6))), covariance, atol=2e-6)
    assert found.log_evidence == pytest.approx(evidence)


def test_an_exceptions_normal_prior_gives_its_posterior_mean():
    """Independent estimates, with the posterior summed over the slabs and their shares."""
    z, precision = np.array([0.05, -0.1, 0.9, 0.3]), 100.0
    informations, is_line = np.full((1, 4), precision), np.ones(4, bool)
    found = Exceptions.given(z[None] * precision, informations, np.zeros((1, 4)), is_line)
    slabs = np.geomspace(HYPER.between, HYPER.explained_share, 3)[:, None]
    shares = np.geomspace(HYPER.exception_share, HYPER.exception_count / 4, 5)[:, None]
    densities = norm.pdf(z, scale=np.sqrt(slabs + 1 / precision))
    mass = (1 - shares) * norm.pdf(z, scale=precision**-0.5) + shares * densities.mean(axis=0)
    first = shares * (densities * z * slabs / (slabs + 1 / precision)).mean(axis=0)
    kept = found.variances[0] / (found.variances[0] + 1 / precision)
    np.testing.assert_allclose(z * kept, np.average(first / mass, 0, mass.prod(axis=1)))


def test_a_reduced_source_has_the_least_squares_of_its_selected_rows():
    frame, kept = draw(np.random.default_rng(0), 30, BETA[:3]), np.arange(30) % 7 > 0
    found = ReducedDomain.of(arrays(frame).take(kept), kept * 1.0)
    ols = smf.ols("y ~ x1 + x2 + x3", frame[kept]).fit()
    np.testing.assert_allclose(np.linalg.solve(found.x, found.y), ols.params[1:])
    assert [found.y @ found.y, found.squares, found.df, found.nobs] == pytest.approx(
        [ols.ess, ols.centered_tss, ols.df_resid + 3, ols.nobs]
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
    monkeypatch.setitem(vars(LIMITS), "max_rounds", 1)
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


def test_a_quiet_source_is_worth_no_more_than_its_rows():
    rng = np.random.default_rng(0)
    fit = hiw("y ~ .", draw(rng, 400, BETA), draw(rng, 400, BETA, noise=0.1))
    assert 0.1 < fit.selection["mean_weight"].item() < 1.3
    assert 0 < fit.selection["worth"].item() < 400


def test_each_sources_size_is_learnt_from_the_others():
    rng, sizes = np.random.default_rng(0), np.array([0.6, 1.0, 1.0, 1.4])
    sources = tuple(arrays(draw(rng, 3000, size * BETA)) for size in sizes)
    problem = Problem(
        target=arrays(draw(rng, 40, BETA)), sources=sources, penalty_factors=np.ones(6)
    )
    model = fit_model(problem, Candidate(rule=Screen.of(problem, 6, ())), Options())
    np.testing.assert_allclose(model.posterior.related.scatter.sizes, sizes, atol=0.15)


def test_a_scaled_variance_gives_the_mixtures_interval():
    chances, parts = np.array([[0.02, 0.01], [0.0, 0.0]]), np.array([[0.3, 0.5], [0.0, 0.0]])
    rare, none = interval_shares(np.ones(2), chances, parts)
    spreads = np.sqrt(0.2 + np.r_[0, parts[0] / chances[0]])
    outside = 2 * norm.sf(norm.isf(0.025) * np.sqrt(rare), scale=spreads) @ [0.97, 0.02, 0.01]
    assert outside == pytest.approx(0.05) and none == pytest.approx(1)
