"""With no source and no penalty, a fit to survival times is R's. See tests/data/coxph.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ols
from numpy.testing import assert_allclose

from hiwreg import Control

R = json.loads((Path(__file__).parents[1] / "data" / "coxph.json").read_text())
COHORT = pd.DataFrame(R["data"])
NEW = pd.DataFrame(R["new"])


def named(case):
    return " ".join(case[key] or "-" for key in ("formula", "ties", "weights", "groups"))


@pytest.mark.parametrize("case", R["cases"], ids=named)
def test_coxph_survfit_and_cox_zph(case):
    options = {"weights": case["weights"], "groups": case["groups"]}
    options["cov_type"] = case["groups"] and "cluster"
    fit = ols(case["formula"], COHORT, control=Control(ties=case["ties"]), **options)
    assert_allclose(fit.params, case["coef"], rtol=1e-6)
    assert_allclose(fit.cov_params(), case["cov"], rtol=1e-5, atol=1e-10)
    assert_allclose(fit.resid[:10], case["martingale"], rtol=1e-5, atol=1e-8)
    assert fit.concordance == pytest.approx(case["concordance"], rel=1e-9)
    assert_allclose([fit.llf, fit.aic, fit.bic], case["criteria"], rtol=1e-9)
    assert f"{case['events']} in the target" in str(fit.summary())
    assert_allclose(fit.ph_test(), case["zph"], rtol=1e-5)
    curves, log_log = (
        fit.get_prediction(NEW, "survival", times=case["times"], conf_type=kind).summary_frame()
        for kind in ("log", None)
    )
    for row, expected in enumerate(case["curves"]):
        columns = [expected[name] for name in ("survival", "se", "lower", "upper")]
        assert_allclose(curves.loc[row], np.transpose(columns), rtol=1e-5)
        survival, errors = np.array(columns[:2])
        half = 1.959964 * errors / survival / -np.log(survival)
        limits = survival ** np.exp([half, -half])
        assert_allclose(log_log.loc[row].iloc[:, 2:], limits.T, rtol=1e-4)


def test_the_baseline_with_no_terms_is_nelson_and_aalens():
    fit = ols("Surv(tied, event) ~ 1", COHORT, control=Control(ties="breslow"))
    deaths = COHORT.groupby("tied")["event"].sum().loc[lambda counts: counts > 0]
    at_risk = [(COHORT["tied"] >= time).sum() for time in deaths.index]
    assert_allclose(fit.baseline[["time", "events"]], deaths.reset_index())
    assert_allclose(fit.baseline["cumulative_hazard"], np.cumsum(deaths / at_risk))


def test_splitting_a_row_at_a_time_changes_nothing():
    half = COHORT["time"] / 2
    rows = [COHORT.assign(start=0, time=half, event=0), COHORT.assign(start=half)]
    split = ols("Surv(start, time, event) ~ age + stage", pd.concat(rows, ignore_index=True))
    whole = ols("Surv(time, event) ~ age + stage", COHORT)
    assert_allclose(
        split.tidy()[["estimate", "std_error"]], whole.tidy()[["estimate", "std_error"]]
    )
    assert_allclose(split.predict(NEW, "risk", times=3), whole.predict(NEW, "risk", times=3))
