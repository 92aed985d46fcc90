"""The calibration plot's bars, and the interval of a perfect order, hold what they claim."""

import numpy as np
import pandas as pd
import pytest
from helpers import ols
from matplotlib.figure import Figure
from scipy.special import expit


def bars(fit, new, **options):
    """Each group's predicted mean, and its bar's ends."""
    ax = fit.plot("calibration", Figure().subplots(), newdata=new, **options)
    return np.array([[low[0], low[1], high[1]] for low, high in ax.collections[0].get_segments()])


def rows(rng, size, family, sampling):
    """Clinics of 10 like patients with one outcome; or patients with very unequal weights."""
    x = rng.normal(size=size)
    frame = pd.DataFrame({"x": x, "unit": range(size), "w": np.exp(rng.normal(size=size))})
    frame["y"] = {
        "gaussian": rng.normal(x),
        "binomial": rng.binomial(1, expit(x)),
        "poisson": rng.poisson(np.exp(1 + x / 3)),
        "cox": rng.exponential(np.exp(-x)),
    }[family]
    return frame.loc[frame.index.repeat(10)] if "groups" in sampling else frame


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("sampling", [{"groups": "unit"}, {"weights": "w", "cov_type": "HC1"}])
def test_bars_cover_under_clusters_and_sampling_weights(family, sampling):
    rng, is_cox = np.random.default_rng(0), family == "cox"
    formula = "Surv(y, y > 0) ~ x" if is_cox else "y ~ x"
    if is_cox:
        sampling = {name: sampling[name] for name in sampling if name != "cov_type"}
    fitted = rows(rng, 6000, family, {}).assign(w=lambda d: 0.5 + d.index % 2)
    fit = ols(formula, fitted, family=family, **sampling)
    options = {"times": 0.7} if is_cox else {}
    found = np.vstack([bars(fit, rows(rng, 400, family, sampling), **options) for _ in range(20)])
    assert 0.87 < np.mean((found[:, 1] < found[:, 0]) & (found[:, 0] < found[:, 2])) <= 0.995


def test_bars_of_independent_events_are_wilsons():
    from statsmodels.stats.proportion import proportion_confint

    rng = np.random.default_rng(0)
    fit, new = (rows(rng, 400, "binomial", {}) for _ in range(2))
    found = bars(ols("y ~ x", fit, family="binomial"), new)
    events = new.sort_values("x")["y"].to_numpy().reshape(len(found), -1)
    expected = proportion_confint(events.sum(axis=1), events.shape[1], method="wilson")
    np.testing.assert_allclose(found[:, 1:], np.transpose(expected), atol=0.005)


@pytest.mark.parametrize("family, name", [("binomial", "auc"), ("cox", "concordance")])
def test_a_perfect_order_has_an_interval_that_narrows_with_the_rows(family, name):
    rng = np.random.default_rng(0)
    formula = "Surv(y, y > 0) ~ x" if family == "cox" else "y ~ x"
    fit, lows = ols(formula, rows(rng, 300, family, {}), family=family), []
    for size in (12, 120):
        x = np.linspace(-2, 2, size)
        new = pd.DataFrame({"x": x, "y": np.exp(-x) if family == "cox" else 1 * (x > 1)})
        estimate, low, high = fit.evaluate(new).loc[name, ["estimate", "conf_low", "conf_high"]]
        assert estimate == pytest.approx(1) and high == pytest.approx(1)
        lows.append(low)
    assert 0.5 < lows[0] < 0.8 and 0.9 < lows[1] < 0.99
