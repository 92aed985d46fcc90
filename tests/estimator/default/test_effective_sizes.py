"""N_j follows from the borrowed interval, and can be squared with the rows that there are."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, draw, events, events_study, study, survival_study, text_of

from hiwreg import hiw


@pytest.mark.parametrize("options", [{}, {"method": "pooled"}, {"preset": "paper"}])
def test_a_level_that_is_rare_in_the_target_counts_no_more_rows_than_there_are(options):
    rng = np.random.default_rng(0)
    target, source = draw(rng, 100, BETA[:3]), draw(rng, 300, BETA[:3])
    target["rare"], source["rare"] = 1.0 * (target.index < 2), source.index % 2
    fit = hiw("y ~ .", target, source, **options)
    sizes = fit.n_eff
    assert sizes["total"].max() <= 400 + 1e-9 and sizes.loc["rare", "total"] > 150


def test_grouped_events_count_by_their_trials():
    rng = np.random.default_rng(0)
    target, source = (events(rng, n, BETA[:1]).eval("x1 = 1 * (x1 > 0)") for n in (100, 1000))
    grouped = (
        source.groupby(["x1", source.index % 3])["y"].agg(y="mean", n="size").reset_index("x1")
    )
    fits = [
        hiw("y ~ x1", target.assign(n=1), s, family="binomial", weights="n", method="pooled")
        for s in (source, grouped)
    ]
    pd.testing.assert_frame_equal(fits[0].n_eff, fits[1].n_eff, rtol=0.01)


STUDIES = {
    "gaussian": lambda: ("y ~ .", *study(0, rows=150)),
    "binomial": lambda: ("y ~ .", *events_study(0, "binomial", beta=0.5 * BETA, rows=400)),
    "cox": lambda: ("Surv(time, event) ~ .", *survival_study(0, rows=300)),
}


@pytest.mark.parametrize("family", STUDIES)
def test_with_no_penalty_it_is_the_rows_times_the_squared_ratio_of_the_errors(family):
    fit = hiw(*STUDIES[family](), family=family, penalty="none")
    ratios = (fit.own.bse / fit.borrowed.bse)[fit.n_eff.index]
    assert ratios.min() > 1
    np.testing.assert_allclose(fit.n_eff["total"], fit.nobs * ratios**2, rtol=0.15)


def test_a_target_of_that_size_alone_has_about_the_borrowed_interval():
    ratios = []
    for seed in range(6):
        fit = hiw("y ~ .", *study(seed, rows=100, share=1))
        rows = draw(np.random.default_rng(seed), round(fit.n_eff["total"].mean()), BETA)
        alone = hiw("y ~ .", rows, method="target")
        ratios.append(alone.borrowed.bse[1:].mean() / fit.borrowed.bse[1:].mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_shrinkage_toward_0_adds_nothing():
    beta = np.r_[BETA, np.zeros(54)]
    sizes = hiw("y ~ .", *study(0, beta=beta, rows=100, share=1)).n_eff["total"]
    assert sizes[6:].median() < sizes[:6].min()


@pytest.mark.parametrize("options", [{}, {"method": "pooled"}, {"preset": "paper"}])
def test_the_summary_gives_the_sources_whole_worth(options):
    fit = hiw("y ~ .", *study(0), **options)
    worth = fit.selection["worth"]
    assert (worth >= 0).all() and 0 < worth.sum() <= fit.selection["selected"].sum()
    assert (f"selected), worth {worth.sum():.0f} target rows" in text_of(fit)) == (
        "preset" not in options
    )
    assert (",worth\n" in fit.summary().as_csv()) == ("preset" not in options)


def test_worth_is_the_rows_with_which_the_target_would_predict_as_well():
    """Under no penalty, least squares on n normal rows has the error p / (n − p − 1) + 1 / n."""
    fit = hiw("y ~ .", *study(0, rows=60, share=1), penalty="none")
    rng = np.random.default_rng(1)
    new = draw(rng, 20_000, BETA).drop(columns="y").cov()
    error = np.sum(new.to_numpy() * fit.cov_params().to_numpy()[1:, 1:]) / fit.scale + 1 / 60
    rows = 60 + fit.selection["worth"].sum()
    assert rows > 90 and 6 / (rows - 7) + 1 / rows == pytest.approx(error, rel=0.15)


def test_a_column_that_is_collinear_in_the_target_does_not_multiply_the_worth():
    target, sources = study(0, share=1)
    target = target.assign(x6=target["x5"], y=target["y"] + BETA[5] * (target["x5"] - target["x6"]))
    fits = hiw("y ~ . - x6", target, sources), hiw("y ~ .", target, sources)
    without, both = (fit.selection["worth"].sum() for fit in fits)
    assert both < 2.5 * without + 10
