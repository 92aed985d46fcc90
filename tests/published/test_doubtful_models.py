"""Models whose covariance is singular, or whose slopes are not at their maximum, and Cox tables."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_left_out, assert_same_fit, ols, site
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial

from hiwreg import HIWError, HIWWarning, Published, hiw

LINEAR, COX = "y ~ age + smoke + stage", "Surv(y, event) ~ age + smoke + stage"
OURS, THEIRS = site(0, 100), site(1, 800)
PATIENTS, REGISTRY = site(0, 100, "cox"), site(1, 800, "cox")
# statsmodels has no robust errors if a row is censored before the first event.
REGISTRY.loc[REGISTRY["y"].idxmin(), "event"] = 1


def silently(call):
    with warnings.catch_warnings(action="ignore"):
        return call()


def phreg(**options):
    model = smf.phreg(LINEAR, REGISTRY, status="event", ties="efron")
    return silently(lambda: model.fit(**options))


def gee(groups=40, **options):
    return smf.gee(LINEAR, THEIRS.index.to_numpy() % groups, THEIRS, **options)


@pytest.mark.parametrize("clusters", [2, 3, 4, 5, 6, 40])
@pytest.mark.parametrize("kind", ["gee", "ols", "fit", "phreg", "cox fit"])
def test_a_robust_covariance_from_few_clusters_lends_no_more_than_the_plain_one(kind, clusters):
    groups = THEIRS.index.to_numpy() % clusters
    formula, ours, theirs = (
        (COX, PATIENTS, REGISTRY) if kind in ("phreg", "cox fit") else (LINEAR, OURS, THEIRS)
    )
    model = silently({
        "gee": lambda: gee(clusters).fit(),
        "ols": lambda: smf.ols(LINEAR, THEIRS).fit(cov_type="cluster", cov_kwds={"groups": groups}),
        "phreg": lambda: phreg(groups=groups),
    }.get(kind, lambda: ols(formula, theirs.assign(g=groups), groups="g")))  # fmt: skip
    plain = ols(formula, theirs)
    fit, like = hiw(formula, ours, model), hiw(formula, ours, plain)
    assert_allclose(fit.differences["sources"], like.differences["sources"], rtol=0.02, atol=0.005)
    if "fit" not in kind:
        assert (fit.borrowed.bse > 0.9 * like.borrowed.bse).all()
    elif clusters < 5:  # it has no plain covariance, and lends its wide intervals
        table = Published(model.params, conf_int=model.conf_int(), nobs=800)
        assert_allclose(fit.borrowed.bse, hiw(formula, ours, table).borrowed.bse, rtol=0.1)


def test_a_tables_singular_covariance_is_refused():
    for clusters in (2, 3, 4):
        model = gee(clusters).fit()
        with pytest.raises(HIWError, match="not positive definite"):
            hiw(LINEAR, OURS, Published(model.params, cov=model.cov_params()))


@pytest.mark.parametrize(
    "model, cause",
    [
        (lambda: gee().fit_regularized(0.5), "penalised"),
        (lambda: gee(constraint=(np.eye(5)[[1]], np.zeros(1))).fit(), "constraints"),
    ],
)
def test_a_gee_that_is_not_at_its_solution_is_refused(model, cause):
    with pytest.raises(HIWError, match=cause):
        hiw(LINEAR, OURS, silently(model))


@pytest.mark.parametrize("refit", [False, True])
def test_a_penalised_cox_model_is_refused(refit):
    model = smf.phreg(LINEAR, REGISTRY, status="event")
    with pytest.raises(HIWError, match="penalised"):
        hiw(COX, PATIENTS, silently(lambda: model.fit_regularized(alpha=0.1, refit=refit)))


def test_a_model_that_stopped_short_is_left_out():
    assert_left_out("did not converge", hiw, COX, PATIENTS, phreg(method="bfgs", maxiter=1))
    events = site(1, 800, "binomial")
    model = smf.gee(LINEAR, events.index.to_numpy() % 40, events, family=Binomial())
    stopped = silently(lambda: model.fit(maxiter=1, start_params=np.zeros(5)))
    assert_left_out(
        "did not converge", hiw, LINEAR, site(0, 100, "binomial"), stopped, family="binomial"
    )


def borrowing(table, formula="Surv(y, event) ~ age + stage", frame=PATIENTS, **options):
    return hiw(formula, frame, Published(pd.read_csv(io.StringIO(table))), **options)


ROWS = "age,0.040,0.004\nstageII,0.500,0.100\nstageIII,1.000,0.100\n"


@pytest.mark.parametrize("header", ["log(HR)", "ln HR", "Log hazard ratio", "logHR"])
def test_log_hazard_ratios_are_estimates_of_cox_models_alone(header):
    assert_same_fit(borrowing(f"term,{header},se\n{ROWS}"), borrowing(f"term,coef,se\n{ROWS}"))
    with pytest.raises(HIWError, match="headed as hazard ratios"):
        borrowing(f"term,{header},se\n{ROWS}", "event ~ age + stage", family="binomial")


@pytest.mark.parametrize(
    "first, limits",
    [
        ("Parameter,ClassVal0", "HRLowerCL,HRUpperCL"),
        ("Parameter,", "95% Hazard Ratio Confidence Limits,"),
        ("Parameter,", "95% Hazard Ratio Profile Likelihood Confidence Limits,"),
    ],
)
def test_a_table_of_sas_phreg_compares_with_a_reference(first, limits):
    table = (
        f"{first},DF,Parameter Estimate,Standard Error,Hazard Ratio,{limits}\n"
        "age,,1,0.04000,0.00400,1.041,1.033,1.049\n"
        "stage,II,1,0.50000,0.10000,1.649,1.355,2.006\n"
        "stage,III,1,1.00000,0.10000,2.718,2.234,3.307\n"
    )
    assert_same_fit(borrowing(table), borrowing(f"term,coef,se\n{ROWS}"))


def test_a_table_of_log_times_is_not_read_as_hazards():
    for last in ("Log(scale),-0.03,0.03", "Weibull Shape,1.03,0.03"):
        with pytest.raises(HIWError, match="model of log times"):
            borrowing(f"term,coef,se\n(Intercept),9.3,0.2\n{ROWS}{last}")
    for last in ("(Intercept),9.3,0.2", "/ln_p,0.03,0.03"):
        with pytest.warns(HIWWarning, match="not the effects on log time"):
            borrowing(f"term,coef,se\n{ROWS}{last}")
    with pytest.raises(HIWError, match="headed as time ratios"):
        borrowing("term,coef,se,Time Ratio\nage,-0.04,0.004,0.961")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("by", ["smoke", "stage"])
def test_a_table_of_two_or_three_cells_lends(family, by):
    ours, theirs = site(0, 100, family).assign(n=1), site(1, 1200, family)[["y", by]].assign(n=1)
    cells = theirs.groupby(by, as_index=False).sum()
    formula = f"cbind(y, n - y) ~ {by}" if family == "binomial" else f"y ~ {by} + offset(log(n))"
    fit, like = (hiw(formula, ours, source, family=family) for source in (cells, theirs))
    assert_allclose(fit.differences["sources"], like.differences["sources"], rtol=0.02)
    # Cells cannot show that these counts have a dispersion of about 1.3.
    assert_allclose(fit.borrowed.bse, like.borrowed.bse, rtol=0.1 if family == "poisson" else 0.05)
    assert 0.7 < fit.selection["worth"].item() / like.selection["worth"].item() < 1.7
