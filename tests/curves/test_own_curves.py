"""The target's own fit of a smooth term is mgcv's, and its test keeps its size."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import bent, bent_study, ols, text_of, warned
from scipy import stats

from hiwreg import hiw

MGCV = json.loads((Path(__file__).parents[1] / "data" / "mgcv.json").read_text())
RESPONSES = {
    "gaussian": "level",
    "binomial": "ill",
    "poisson": "visits",
    "cox": "Surv(time, event)",
}


@pytest.mark.parametrize("family", RESPONSES)
def test_the_own_fit_is_mgcvs(family):
    """For numbers both maximise the same restricted likelihood. Otherwise ours is approximate."""
    expected, rows = MGCV[family], pd.DataFrame(MGCV["rows"])
    fit = hiw(f"{RESPONSES[family]} ~ s(x) + s(z) + w", rows, family=family, method="target").own
    near = {"gaussian": 1e-3, "poisson": 0.2}.get(family, 0.1)
    curve = fit.curve(
        "x",
        at=MGCV["at"][1],
        values=MGCV["at"],
        alpha=2 * stats.t.sf(1, fit._record.uncertainty.df),
    )
    errors = np.array(expected["errors"])
    assert (np.abs(curve["estimate"] - expected["curve"]) <= near * errors + 1e-12).all()
    np.testing.assert_allclose(curve["conf_high"] - curve["estimate"], errors, rtol=near)
    np.testing.assert_allclose([fit.params["w"], fit.bse["w"]], expected["w"], rtol=near)
    _, _, table = fit.summary().tables
    edf, p_values = np.array([row[1::3] for row in table._table.rows]).T
    np.testing.assert_allclose(edf, expected["edf"], rtol=near)
    assert p_values[0] < 1e-3 > expected["p"][0] and 0.5 < p_values[1] / expected["p"][1] < 2
    np.testing.assert_allclose(fit.wald_test_terms().table["pvalue"][["s(x)", "s(z)"]], p_values)


def test_with_no_penalty_and_no_source_the_fit_is_the_own_one():
    target, sources = bent_study(0, rows=100)
    plain, fit = ols("y ~ s(x) + z", target), hiw("y ~ s(x) + z", target, sources)
    assert plain.own is plain and 3 < plain.df_model < 8
    assert plain.params.equals(hiw("y ~ s(x) + z", target, method="target").own.params)
    assert np.abs(fit.own.fittedvalues - plain.fittedvalues).max() < 0.15  # the knots differ


@pytest.mark.parametrize("options", [{}, {"groups": "g"}], ids=["rows", "clusters"])
def test_the_test_of_no_effect_keeps_its_size(options):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(100):
        rows = bent(rng, 60, 0.0).assign(g=np.arange(60) // 2)
        rows = (
            rows.assign(w=rows["w"][rows["g"]].to_numpy(), y=rows["y"][rows["g"]].to_numpy())
            if options
            else rows
        )
        p_values.append(ols("y ~ s(w)", rows, **options).wald_test_terms().table["pvalue"]["s(w)"])
    assert stats.binom.sf(np.sum(np.less(p_values, 0.05)) - 1, 100, 0.06) > 0.001


def test_fewer_rows_than_columns_still_have_an_own_fit():
    target, sources = bent_study(0, rows=14)
    fit = hiw("y ~ s(x) + s(z) + s(w)", target, sources)
    assert len(fit.params) > 14 and fit.own.bse.notna().all() and 1 < fit.own.df_resid <= 10
    assert "with smoothness by REML" in text_of(fit) and "debiased" not in text_of(fit)


def test_separation_by_another_term_leaves_a_finite_curve():
    rows = bent(np.random.default_rng(0), 150, family="binomial")
    rows["rare"] = 1 * ((rows["y"] == 1) & (rows.index < 15))
    fit = warned("separation leaves 'rare'", ols, "y ~ s(x) + rare", rows, family="binomial")
    assert 0 < fit.params["rare"] < 6 and fit.curve("x")["conf_high"].max() < 4
