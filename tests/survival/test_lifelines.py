"""lifelines' Cox models as sources. It needs pandas 2, so `make test-lowest` runs these."""

import warnings

import numpy as np
import pytest
from helpers import assert_left_out, assert_same_fit, ols, site
from numpy.testing import assert_allclose

from hiwreg import HIWError, Published, hiw

lifelines = pytest.importorskip("lifelines")

OURS, THEIRS = (site(k, rows, "cox").drop(columns="eta") for k, rows in enumerate((80, 600)))
FORMULA = "Surv(y, event) ~ age + smoke"


def fitted(frame=THEIRS, formula="age + smoke", penalizer=0.0, **options):
    with warnings.catch_warnings(action="ignore"):
        fitter = lifelines.CoxPHFitter(penalizer=penalizer)
        return fitter.fit(frame, "y", "event", formula=formula, **options)


def time_varying(**options):
    with warnings.catch_warnings(action="ignore"):
        return lifelines.CoxTimeVaryingFitter().fit(
            THEIRS.assign(start=0.0), "event", stop_col="y", formula="age + smoke", **options
        )


@pytest.mark.parametrize("robust", [False, True])
def test_it_lends_what_its_coefficients_would(robust):
    own = ols(FORMULA, THEIRS, cov_type="HC1" if robust else None)
    fit = hiw(FORMULA, OURS, fitted(robust=robust))
    like = hiw(FORMULA, OURS, Published(own.params, cov=own.cov_params(), nobs=600))
    assert_allclose(fit.differences, like.differences, rtol=0.02, atol=1e-3)


def test_a_time_varying_model_lends_the_same():
    fits = [hiw(FORMULA, OURS, model).params for model in (time_varying(), fitted())]
    assert_allclose(*fits, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"strata": "stage"}, {"strata": ["stage", "w"]}, {"weights_col": "w"}, {"entry_col": "entry"}],
)
def test_a_converged_model_gets_no_warning(options):
    frame = THEIRS.assign(w=1 + THEIRS.index % 3, y=np.ceil(10 * THEIRS["y"]))
    frame["entry"] = np.floor(frame["y"] * (frame.index % 4) / 5)
    model = fitted(frame, **options)
    assert_allclose(hiw(FORMULA, OURS, model).differences["sources"], model.params_, rtol=1e-3)


@pytest.mark.parametrize("fit", [fitted, time_varying])
@pytest.mark.parametrize("steps", [1, 2])
def test_a_model_that_stopped_short_is_left_out(fit, steps):
    model = fit(fit_options={"max_steps": steps, "step_size": 0.2})
    assert_left_out("did not converge", hiw, FORMULA, OURS, model)


def test_a_penalised_model_is_refused():
    with pytest.raises(HIWError, match="penalised"):
        hiw(FORMULA, OURS, fitted(penalizer=0.1))


def test_a_status_of_1_and_2_made_every_row_its_event():
    ours, theirs = (frame.assign(event=frame["event"] + 1) for frame in (OURS, THEIRS))
    assert_left_out("no censored row, as any status but 0", hiw, FORMULA, ours, fitted(theirs))
    assert_same_fit(hiw(FORMULA, ours, fitted()), hiw(FORMULA, OURS, fitted()))


def test_of_several_causes_each_is_its_event():
    ours, theirs = (d.assign(event=d["event"] * (1 + d.index % 2)) for d in (OURS, THEIRS))
    fit = hiw("Surv(y, event > 0) ~ age + smoke", ours, fitted(theirs))
    assert_same_fit(fit, hiw(FORMULA, OURS, fitted()))
    with pytest.raises(HIWError, match="another response"):
        hiw("Surv(y, event == 2) ~ age + smoke", ours, fitted(theirs))


def test_a_term_in_braces_is_a_call():
    fits = [
        hiw("Surv(y, event) ~ age * smoke", OURS, fitted(formula=formula)).params
        for formula in ("{age / 10} * smoke", "age * smoke")
    ]
    assert_allclose(*fits, rtol=1e-4)
