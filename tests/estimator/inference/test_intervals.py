"""Safe intervals are the target's own, whatever the sources say; borrowed ones are narrower."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, draw, events_study, study, text_of
from scipy import stats

from hiwreg import Control, HIWError, hiw, load

ALL = "y ~ x1 + x2 + x3 + x4 + x5 + x6"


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


def test_good_sources_narrow_the_borrowed_intervals():
    assert scores(15, options={"inference": "borrowed"})[1] < 0.75


def test_an_effect_that_only_the_sources_have_does_not_pass_for_the_targets():
    truth = BETA * [1, 1, 0, 1, 1, 1]
    design = {"beta": truth, "theirs": truth + 0.4 * (truth == 0)}
    gained, width = scores(30, truth, **design)
    assert gained[2] >= 0 and width < 1.05


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper"}, {"method": "pooled"}, {"control": Control(R=3, M=1)}]
)
def test_safe_tests_are_the_targets_own(options):
    target, sources = study(0, theirs=BETA + (0.1 if "method" in options else 0.5))
    fit, ols = hiw(ALL, target, sources, **options), smf.ols(ALL, target).fit()
    pd.testing.assert_frame_equal(fit.cov_params(), ols.cov_params())
    for name in ("bse", "tvalues", "pvalues", "df_resid", "scale"):
        np.testing.assert_allclose(getattr(fit, name), getattr(ols, name))
    np.testing.assert_allclose(fit.tidy()["own_estimate"], ols.params)
    own = ols.conf_int(0.5)
    widened = np.c_[np.minimum(own[0], fit.params), np.maximum(own[1], fit.params)]
    np.testing.assert_allclose(fit.conf_int(0.5), widened)
    np.testing.assert_allclose(fit.get_prediction().se_mean, ols.get_prediction().se_mean)


@pytest.mark.parametrize("inference", ["safe", "borrowed"])
@pytest.mark.parametrize("width, control", [(6, {}), (60, {}), (60, {"max_columns": 20})])
def test_coefficients_contrasts_and_predictions_are_on_one_footing(inference, width, control):
    target, sources = study(0, beta=np.r_[BETA, np.zeros(width - 6)])
    target = target.eval("x1 = x1 + 3")
    fit = hiw("y ~ .", target, sources, inference=inference, control=Control(**control))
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
def test_the_borrowed_view_is_the_borrowed_fit(family, width, options, tmp_path):
    beta = np.r_[BETA, np.zeros(width - 6)]
    data = study(0, beta=beta) if family == "gaussian" else events_study(0, family, beta, 50)
    fit, borrowed = (
        hiw("y ~ .", *data, family=family, inference=kind, **options)
        for kind in ("safe", "borrowed")
    )
    fit.save(tmp_path / "fit.json")
    for view in (fit.borrowed, load(tmp_path / "fit.json").borrowed, borrowed.borrowed):
        assert view.summary().as_csv() == borrowed.summary().as_csv()
        assert view.cov_params().equals(borrowed.cov_params())
        assert (
            view.get_prediction().summary_frame().equals(borrowed.get_prediction().summary_frame())
        )
    fit.save(tmp_path / "fit.json", remove_data=True)
    assert str(load(tmp_path / "fit.json").borrowed) == str(borrowed)

    t = stats.norm if family == "binomial" else stats.t(borrowed.df_resid)
    tidy = borrowed.tidy()
    np.testing.assert_allclose(tidy["statistic"], fit.params / borrowed.bse)
    np.testing.assert_allclose(tidy["p_value"], 2 * t.sf(tidy["statistic"].abs()))
    np.testing.assert_allclose(tidy["conf_high"], fit.params + t.isf(0.025) * borrowed.bse)
    np.testing.assert_array_equal(
        fit.tidy()[["borrowed_std_error", "borrowed_low", "borrowed_high"]],
        tidy[["std_error", "conf_low", "conf_high"]],
    )


def test_a_plain_fit_is_its_own_borrowed_view_and_the_papers_preset_has_none(frames):
    plain = hiw("y ~ .", frames[0], method="target", penalty="none")
    assert str(plain.borrowed) == str(plain)
    np.testing.assert_array_equal(plain.tidy()["borrowed_std_error"], plain.bse)
    paper = hiw("y ~ .", *frames, preset="paper")
    assert paper.tidy()["borrowed_low"].isna().all()
    with pytest.raises(HIWError, match="default preset"):
        paper.borrowed  # noqa: B018


def test_a_wide_targets_own_fit_owes_nothing_to_the_sources():
    target, sources = study(0, beta=np.r_[BETA, np.zeros(54)])
    fit, alone = hiw("y ~ .", target, sources), hiw("y ~ .", target, method="target")
    own = ["own_estimate", "std_error", "statistic", "p_value"]
    np.testing.assert_allclose(fit.tidy()[own], alone.tidy()[own], atol=1e-9)
    np.testing.assert_allclose(fit.differences["target"], fit.tidy()["own_estimate"][1:])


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
