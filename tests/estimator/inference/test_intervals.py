"""Safe intervals are the target's own, whatever the sources say; borrowed ones are narrower."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, draw, events_study, study, text_of
from scipy import stats

from hiwreg import Control, HIWError, hiw

ALL = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


def scores(runs, truth=BETA, side="own", **design):
    covered, widths = [], []
    for seed in range(runs):
        target, sources = study(seed, **design)
        lower, upper = getattr(hiw(ALL, target, sources), side).conf_int().to_numpy()[1:].T
        own = smf.ols(ALL, target).fit().conf_int().to_numpy()[1:].T
        covered.append(1.0 * ((lower <= truth) & (truth <= upper)))
        covered[-1] -= (own[0] <= truth) & (truth <= own[1])
        widths.append((upper - lower) / (own[1] - own[0]))
    return np.mean(covered, axis=0), np.mean(widths)


def test_good_sources_narrow_the_borrowed_intervals():
    assert scores(15, side="borrowed")[1] < 0.75


def test_an_effect_that_only_the_sources_have_does_not_pass_for_the_targets():
    truth = BETA * [1, 1, 0, 1, 1, 1]
    design = {"beta": truth, "theirs": truth + 0.4 * (truth == 0)}
    gained, width = scores(30, truth, **design)
    assert gained[2] == 0 and width == pytest.approx(1)


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"method": "pooled"}, {"control": Control(R=3, M=1)}]
)
def test_the_own_fit_is_least_squares(options):
    target, sources = study(0, theirs=BETA + (0.1 if "method" in options else 0.5))
    fit, ols = hiw(ALL, target, sources, **options).own, smf.ols(ALL, target).fit()
    pd.testing.assert_frame_equal(fit.cov_params(), ols.cov_params())
    for name in ("bse", "tvalues", "pvalues", "df_resid", "scale"):
        np.testing.assert_allclose(getattr(fit, name), getattr(ols, name))
    np.testing.assert_allclose(fit.params, ols.params)
    np.testing.assert_allclose(fit.conf_int(0.5), ols.conf_int(0.5))
    np.testing.assert_allclose(fit.get_prediction().se_mean, ols.get_prediction().se_mean)


@pytest.mark.parametrize("side", ["own", "borrowed"])
@pytest.mark.parametrize("width, control", [(6, {}), (60, {}), (60, {"max_columns": 20})])
def test_coefficients_contrasts_and_predictions_are_on_one_footing(side, width, control):
    target, sources = study(0, beta=np.r_[BETA, np.zeros(width - 6)])
    target = target.eval("x1 = x1 + 3")
    fit = getattr(hiw("y ~ .", target, sources, control=Control(**control)), side)
    each = fit.t_test(np.eye(1 + width))
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    np.testing.assert_allclose(each.conf_int(0.1), fit.conf_int(0.1))
    np.testing.assert_allclose(each.pvalue, fit.pvalues)
    rows = fit.t_test(np.c_[np.ones(40), target.iloc[:, 1:]]).conf_int()
    np.testing.assert_allclose(fit.get_prediction(target).conf_int(), rows)
    np.testing.assert_allclose(fit.get_prediction().conf_int(), rows)
    assert ("approximate" in text_of(fit)) == (width > 40)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("width, options", [(6, {}), (6, {"method": "target"}), (60, {})])
def test_every_figure_belongs_to_the_estimate_beside_it(family, width, options):
    beta = np.r_[BETA, np.zeros(width - 6)]
    data = study(0, beta=beta) if family == "gaussian" else events_study(0, family, beta, 50)
    whole = hiw("y ~ .", *data, family=family, **options)
    brooms = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    assert whole.borrowed is whole and not np.allclose(whole.params, whole.own.params)
    for fit, columns in [(whole, [*brooms, "n_eff"]), (whole.own, brooms)]:
        t = stats.norm if family == "binomial" else stats.t(fit.df_resid)
        ratios, reach = fit.params / fit.bse, t.isf(0.025) * fit.bse
        limits = np.c_[fit.params - reach, fit.params + reach]
        expected = np.c_[fit.params, fit.bse, ratios, 2 * t.sf(ratios.abs()), limits]
        assert list(fit.tidy()) == columns
        np.testing.assert_allclose(fit.tidy().iloc[:, 1:7], expected)
        np.testing.assert_allclose(np.c_[fit.tvalues, fit.pvalues, fit.conf_int()], expected[:, 2:])
        prediction = fit.get_prediction(data[0], "linear")
        np.testing.assert_allclose(prediction.conf_int().mean(axis=1), prediction.predicted_mean)


def test_a_plain_fit_is_its_own_borrowed_view_and_the_papers_preset_has_none(frames):
    plain = hiw("y ~ .", frames[0], method="target", penalty="none")
    assert str(plain.borrowed) == str(plain)
    assert plain.own is plain and plain.bse.notna().all()
    paper = hiw("y ~ .", *frames, preset="paper")
    assert paper.tidy().loc[:, "std_error":"conf_high"].isna().all(axis=None)
    assert paper.cov_params().isna().all(axis=None) and np.isnan(paper.f_test("x1, x2").pvalue)
    assert np.isnan(paper.get_prediction(frames[0]).conf_int()).all()
    assert paper.scale == pytest.approx(paper.deviance / paper.df_resid)
    with pytest.raises(HIWError, match="default preset"):
        paper.borrowed  # noqa: B018


def test_a_wide_targets_own_fit_owes_nothing_to_the_sources():
    target, sources = study(0, beta=np.r_[BETA, np.zeros(54)])
    fit, alone = hiw("y ~ .", target, sources), hiw("y ~ .", target, method="target")
    pd.testing.assert_frame_equal(fit.own.tidy(), alone.own.tidy(), atol=1e-9)
    np.testing.assert_allclose(fit.differences["target"], fit.own.params[1:])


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
    fit = hiw(ALL, target.eval("x6 = x5"), sources).own
    assert fit.bse.isna().tolist() == [False] * 5 + [True] * 2
    assert np.isfinite(fit.t_test("x5 + x6").sd).all() and np.isnan(fit.f_test("x1, x5").pvalue)
    assert fit.get_prediction(target[:3]).summary_frame().isna().all(axis=None)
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
