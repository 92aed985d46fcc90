"""Safe intervals keep their level whatever the sources say; borrowed ones are narrower."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, draw, study, text_of
from scipy import stats

from hiwreg import Control, hiw
from hiwreg.estimator.inference.statistics import DISTANCES, Statistics
from hiwreg.estimator.inference.tails import TailPrior
from hiwreg.likelihood.quadratic import Quadratic

ALL = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


def random_statistics(count, offset=0.0):
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.03, 0.97, (count, len(DISTANCES) - 1))
    estimates, offsets, modes = rng.normal(size=(3, count)) * [[3], [offset], [3]]
    return Statistics(estimates, offsets, rng.uniform(0.5, 2, count), 7.0, modes, shares)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5, 0.9])
def test_the_interval_and_the_p_value_agree(alpha):
    found = random_statistics(3000, offset=1.5)
    lower, upper = found.limits(alpha).T
    assert ((lower <= found.estimates) & (found.estimates <= upper)).all()
    np.testing.assert_array_equal(found.p_values() < alpha, (lower > 0) | (upper < 0))


@pytest.mark.parametrize("believed", [0.0, 0.3, -1.0, 2.5, 6.0])
def test_any_split_keeps_the_level(believed):
    """The truth is 0, and the estimates are evenly spaced quantiles of its t distribution."""
    estimates = stats.t.ppf((np.arange(4000) + 0.5) / 4000, 7)
    shares, ones = np.tile([0.6, 0.8, 0.97, 0.97, 0.9], (4000, 1)), np.ones(4000)
    found = Statistics(estimates, 0 * ones, ones, 7.0, believed - estimates, shares)
    assert 0.025 < np.mean(found.p_values() < 0.05) < 0.0505


def test_the_split_does_not_depend_on_the_estimate_that_is_tested():
    rng = np.random.default_rng(0)
    root, theirs = rng.normal(size=(4, 4)), rng.normal(size=(3, 4))
    covariance, contrast = root @ root.T, rng.normal(size=(1, 4))
    error, estimates = np.sqrt(contrast @ covariance @ contrast.T)[0], rng.normal(size=4)

    def split(move):
        # Only this estimate moves: whatever is uncorrelated with it stays where it is.
        moved = estimates + move * covariance @ contrast[0]
        guide = TailPrior.of(moved, covariance, Quadratic(9 * theirs.T @ theirs, theirs[0]))
        modes, shares = guide.split(contrast, error)
        return np.r_[contrast @ moved + modes * error, shares[0]]

    assert split(0)[-1] > 0.55
    np.testing.assert_allclose(split(0), split(2), rtol=1e-8)


def scores(runs, truth=BETA, options=None, **design):
    covered, widths = [], []
    for seed in range(runs):
        target, sources = study(seed, **design)
        lower, upper = hiw(ALL, target, sources, **options or {}).conf_int().to_numpy()[1:].T
        own = smf.ols(ALL, target).fit().conf_int().to_numpy()[1:].T
        covered.append(1.0 * ((lower <= truth) & (truth <= upper)))
        covered[-1] -= (own[0] <= truth) & (truth <= own[1])
        widths.append((upper - lower) / (own[1] - own[0]))
    return np.mean(covered, axis=0), np.mean(widths)


def test_good_sources_sharpen_safe_intervals_and_borrowed_ones_far_more():
    (_, safe), (_, borrowed) = (scores(15, options={"inference": k}) for k in ("safe", "borrowed"))
    assert borrowed < 0.7 and 0.84 < safe < 0.92


def test_an_effect_that_only_the_sources_have_does_not_pass_for_the_targets():
    truth = BETA * [1, 1, 0, 1, 1, 1]
    design = {"beta": truth, "theirs": truth + 0.4 * (truth == 0)}
    gained, width = scores(100, truth, **design)
    assert gained[2] > -0.05 and width < 1.05
    assert scores(30, truth, {"inference": "borrowed"}, **design)[0][2] < -0.1


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"method": "pooled"}, {"control": Control(R=3, M=1)}]
)
def test_safe_errors_are_the_targets_own(options):
    target, sources = study(0, theirs=BETA + 0.5)
    fit, ols = hiw(ALL, target, sources, **options), smf.ols(ALL, target).fit()
    pd.testing.assert_frame_equal(fit.cov_params(), ols.cov_params())
    np.testing.assert_allclose(fit.bse, ols.bse)
    np.testing.assert_allclose(fit.get_prediction().se_mean, ols.get_prediction().se_mean)
    assert fit.params.between(*fit.conf_int(0.5).to_numpy().T).all()


@pytest.mark.parametrize("inference", ["safe", "borrowed"])
@pytest.mark.parametrize("width, control", [(6, {}), (60, {}), (60, {"max_columns": 20})])
def test_coefficients_contrasts_and_predictions_are_on_one_footing(inference, width, control):
    target, sources = study(0, beta=np.r_[BETA, np.zeros(width - 6)])
    target = target.eval("x1 = x1 + 5")
    fit = hiw("y ~ .", target, sources, inference=inference, control=Control(**control))
    each = fit.t_test(np.eye(1 + width))
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    np.testing.assert_allclose(each.conf_int(0.1), fit.conf_int(0.1))
    np.testing.assert_allclose(each.pvalue, fit.pvalues)
    rows = fit.t_test(np.c_[np.ones(40), target.iloc[:, 1:]]).conf_int()
    np.testing.assert_allclose(fit.get_prediction(target).conf_int(), rows)
    np.testing.assert_allclose(fit.get_prediction().conf_int(), rows)
    assert f"inference='{'safe' if inference == 'borrowed' else 'borrowed'}'" in text_of(fit)
    assert ("only approximate" in text_of(fit)) == (inference == "safe" and width > 40)


@pytest.mark.parametrize("dense", [False, True])
def test_wide_intervals_nearly_keep_their_level(dense):
    rng = np.random.default_rng(0)
    beta = rng.normal(0, 0.2, 90) if dense else np.r_[BETA, np.zeros(84)]
    slopes, rows = [], []
    for seed in range(8):
        fit, new = hiw("y ~ .", *study(seed, beta=beta, rows=60)), draw(rng, 100, beta)
        slopes.append(pd.Series(beta).between(*fit.conf_int().to_numpy()[1:].T))
        rows.append(new["y"].between(*fit.get_prediction(new).conf_int(obs=True).T))
    assert np.mean(slopes) > 0.92 and 0.92 < np.mean(rows) < 0.99


def test_what_the_target_cannot_estimate_has_no_finite_interval():
    target, sources = study(0, share=1)
    fit = hiw(ALL, target.eval("x6 = x5"), sources)
    assert fit.bse.isna().tolist() == [False] * 5 + [True] * 2
    assert np.isfinite(fit.t_test("x5 + x6").sd).all() and np.isnan(fit.f_test("x1, x5").pvalue)
    assert np.isinf(fit.get_prediction(target[:3]).conf_int()).all()
    assert np.isfinite(fit.get_prediction().conf_int()).all()


def test_intervals_for_new_rows_hold_where_the_noise_is_not_normal():
    """A tenth of the rows lie far out, so that normal intervals would hold only the others."""
    rng = np.random.default_rng(0)
    rows = draw(rng, 5000, BETA, noise=0.1)
    rows["y"] += (rng.random(5000) < 0.1) * rng.choice([-1, 1], 5000)
    lower, upper = (
        hiw(ALL, rows[:1000], method="target").get_prediction(rows[1000:]).conf_int(obs=True).T
    )
    assert rows["y"][1000:].between(lower, upper).mean() > 0.92
