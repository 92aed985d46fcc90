"""Cox's sums, against a direct one over each risk set, for any range of the linear predictor."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, lifetimes, ols
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from hiwreg import Control, HIWError, HIWWarning, hiw, load
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.kaplan_meier import KaplanMeier
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.report.survival import curves
from hiwreg.report.survival.hazards_test import hazards_test


def each_event(times, eta, x):
    """Its row, its weight, the log of its total risk, and the mean and covariance in its set."""
    for i in np.flatnonzero(times.event):
        same = times.strata == times.strata[i]
        tied = same & (times.stop == times.stop[i]) & (times.event > 0)
        at_risk = same & (times.start < times.stop[i]) & (times.stop >= times.stop[i])
        gone = tied[:i].sum() / tied.sum() * (times.ties == "efron")
        logs = (eta + np.log(times.weights * (1 - gone * tied)))[at_risk]
        mean = softmax(logs) @ x[at_risk]
        covariance = (x[at_risk] - mean).T * softmax(logs) @ (x[at_risk] - mean)
        yield i, times.weights[tied].mean(), logsumexp(logs), mean, covariance


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    strata=st.integers(1, 4),
    is_late=st.booleans(),
    days=st.sampled_from([4, 15, 10**6]),
    ties=st.sampled_from(["efron", "breslow"]),
    is_weighted=st.booleans(),
    shift=st.sampled_from([0, 40, 1000]),
    has_wild_rows=st.booleans(),
)
def test_every_sum_is_the_direct_one(
    seed, strata, is_late, days, ties, is_weighted, shift, has_wild_rows
):
    rng, rows = np.random.default_rng(seed), 120
    periods = rng.integers(3, size=rows) * is_late
    stop = rng.integers(1, days + 1, rows) + periods * days
    start = periods * days + np.floor(rng.random(rows) ** 4 * (stop - periods * days))
    times = SurvivalTimes(
        start=start if is_late else np.full(rows, -np.inf),
        stop=1.0 * stop,
        event=1.0 * (rng.random(rows) < 0.7),
        strata=rng.integers(strata, size=rows),
        weights=rng.uniform(0.2, 3, rows) if is_weighted else np.ones(rows),
        ties=ties,
    )
    x = rng.normal(size=(rows, 2))
    eta = x @ [0.7, -0.4] + rng.uniform(-shift, shift, (strata, 3))[times.strata, periods]
    eta[:3] += rng.uniform(-shift, shift, 3) * has_wild_rows
    events, weights, logs, means, covariances = map(
        np.array, zip(*each_event(times, eta, x), strict=True)
    )
    own = times.weights[events]
    residuals = own[:, None] * x[events] - weights[:, None] * means

    assert_allclose(times.log_likelihood(eta), own @ eta[events] - weights @ logs, 1e-10)
    assert_allclose(times.score(eta) @ x, residuals.sum(axis=0), 1e-8, 1e-9)
    assert_allclose(times.score_residuals(eta, x).sum(axis=0), residuals.sum(axis=0), 1e-8, 1e-9)
    information = np.tensordot(weights, covariances, 1)
    assert_allclose(x.T @ times.information_times(eta, x), information, 1e-8, 1e-9)

    baseline = Baseline.of(times, eta, x, np.arange(2))
    for i in events[::7]:
        past = (times.strata[events] == times.strata[i]) & (stop[events] <= stop[i])
        rises = (np.log(weights) - logs)[past]
        (values,), (origin,) = baseline.at(times.strata[i], times.stop[[i]])
        assert_allclose(np.log(values[0]) - origin, logsumexp(rises), 1e-10, 1e-10)
        assert_allclose(np.log(values[1]) - 2 * origin, logsumexp(rises - logs[past]), 1e-10, 1e-10)
        assert_allclose(values[2:] / values[0], softmax(rises) @ means[past], 1e-8, 1e-10)

    if has_wild_rows:  # one of those can leave no information for the test
        return
    unweighted = replace(times, weights=np.ones(rows))
    trend = 1 - KaplanMeier.of(unweighted).before(times.stop[events])
    blocks = [np.tensordot(weights * trend**power, covariances, 1) for power in range(3)]
    whole, score = np.block([blocks[:2], blocks[1:]]), np.r_[residuals.sum(0), trend @ residuals]
    expected = score @ np.linalg.solve(whole, score) - score[:2] @ np.linalg.solve(
        blocks[0], score[:2]
    )
    assert_allclose(hazards_test(times, eta, x, ["a", "b"]).statistics[-1], expected, 1e-5, 1e-8)


def by_site(seed, rows, shift):
    frame = lifetimes(np.random.default_rng(seed), rows, BETA[:3]).assign(
        site=lambda d: d.index % 3
    )
    return frame.assign(x1=frame["x1"] + shift * frame["site"], x2=frame["x2"] + shift)


@pytest.mark.parametrize(
    "options", [{}, {"method": "target", "penalty": "none"}, {"missing": "impute"}]
)
def test_no_origin_in_any_stratum_changes_a_fit_or_its_file(options, tmp_path):
    def results(shift):
        target = by_site(0, 150, shift)
        if "missing" in options:
            target.loc[::7, "x1"] = target.loc[::11, "x2"] = np.nan
        formula = "Surv(time, event) ~ x1 + x2 * strata(site) + x3"
        hiw(formula, target, by_site(1, 600, shift), **options).save(
            tmp_path / "fit.json", remove_data=False
        )
        fit = load(tmp_path / "fit.json")
        risks = [f.get_prediction(target[:9], "risk", times=0.4) for f in (fit, fit.own)]
        frames = [f.tidy().iloc[:, 1:] for f in (fit, fit.own)]
        frames += [fit.ph_test(), *(r.summary_frame() for r in risks)]
        return np.concatenate([frame.to_numpy(float).ravel() for frame in frames])

    for shift in (60, -1000):
        assert_allclose(results(shift), results(0), rtol=1e-4, atol=1e-6)


def test_late_rows_of_far_higher_risk_are_as_a_stratum_of_their_own():
    early, late = by_site(0, 100, 0), by_site(1, 100, 0)
    late = late.assign(start=100.0, time=late["time"] + 100, x1=late["x1"] + 2000)
    rows = pd.concat([early.assign(start=0.0), late], ignore_index=True)
    fit, other = (
        ols(f"Surv(start, time, event) ~ x1 + x2 {s}", rows) for s in ("", "+ strata(start)")
    )
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*other.params, *other.bse, other.llf], 1e-6)
    assert "Separation" not in str(fit)


@pytest.mark.parametrize("has_source", [False, True])
def test_matched_pairs_count_a_shrunk_slope_for_less_than_one(has_source):
    target, source = (
        lifetimes(np.random.default_rng(seed), 300, 0.4 * BETA).assign(pair=lambda d: d.index // 2)
        for seed in range(2)
    )
    options = {"sources": source} if has_source else {"method": "target"}
    assert 1 < hiw("Surv(time, event) ~ . + strata(pair)", target, **options).df_model < 5.9


def test_curves_are_the_same_in_pieces_and_too_many_are_refused(monkeypatch):
    rows = by_site(0, 60, 0)
    fit, times = ols("Surv(time, event) ~ x1 + strata(site)", rows), [0.1, 0.5, 0.2]
    whole = fit.get_prediction(rows, "risk", times=times).summary_frame()
    monkeypatch.setattr(curves, "_PIECE_CELLS", 4)
    pd.testing.assert_frame_equal(
        fit.get_prediction(rows, "risk", times=times).summary_frame(), whole
    )
    assert_allclose(fit.predict(rows, "risk", times=times).to_numpy().ravel(), whole["mean"])
    monkeypatch.setattr(curves, "_physical_memory", lambda: 1000)
    with pytest.raises(HIWError, match="not enough memory for 60 rows at 3 times"):
        fit.predict(rows, "risk", times=times)


def test_very_few_events_give_no_negative_error_and_an_old_file_with_one_opens(tmp_path):
    target = by_site(0, 15, 0).assign(event=1, time=lambda d: np.exp(-3 * d["x1"] + d["x2"] / 3))
    with pytest.warns(HIWWarning, match="nearly a copy of its time"):
        fit = hiw(
            "Surv(time, event) ~ x1 + x2", target, by_site(1, 300, 0), control=Control(folds=5)
        )
    assert fit.tuning["cv_error"].min() == 0
    fit._record = replace(fit._record, cv_error=-0.07)
    fit.save(tmp_path / "fit.json", remove_data=False)
    assert load(tmp_path / "fit.json").glance()["cv_error"].item() == -0.07
