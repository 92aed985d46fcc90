"""Weights, clusters and offsets give the right fit or a named cause."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import assert_same_fit, ols, patients

from hiwreg import HIWError, HIWWarning, hiw


@pytest.fixture
def cohorts():
    frames = (patients(np.random.default_rng(k), rows) for k, rows in enumerate([120, 600]))
    return [frame.assign(clinic=frame.index % 30) for frame in frames]


@pytest.mark.parametrize("options", [{"cov_type": "HC1"}, {"groups": "clinic"}])
@pytest.mark.parametrize(("response", "family"), [("event", "binomial"), ("visits", "poisson")])
def test_the_unit_of_sampling_weights_changes_nothing(cohorts, response, family, options):
    def fit(*units):
        frames = (d.assign(w=unit * d["dose"]) for d, unit in zip(cohorts, units, strict=True))
        return hiw(f"{response} ~ age + sex", *frames, family=family, weights="w", **options)

    expected = fit(1, 1)
    for found in (fit(5000, 5000), fit(0.001, 40)):
        assert_same_fit(found, expected)
        np.testing.assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-5)


@pytest.mark.parametrize("weights", ["dose", "(1000 * dose) // 1"])
def test_weights_that_cannot_be_trials_are_named(cohorts, weights):
    target = cohorts[0].assign(w=cohorts[0].eval(weights, engine="python"))
    with pytest.warns(HIWWarning, match=r"numbers of trials.*drop cov_type.*in the target"):
        ols("event ~ age + dose", target, family="binomial", weights="w", cov_type="nonrobust")


def test_a_table_of_frequencies_counts_its_trials_without_a_word(cohorts):
    rows = cohorts[1]
    table = rows.groupby(["sex", "smoker", "event"]).size().rename("n").reset_index()
    fit = ols("event ~ sex + smoker", table, family="binomial", weights="n")
    expected = smf.glm("event ~ sex + smoker", rows, family=sm.families.Binomial()).fit()
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-5)


def test_an_offset_that_was_not_logged_is_named(cohorts):
    rng = np.random.default_rng(0)
    target, source = (d.assign(visits=rng.poisson(3 * d["dose"])) for d in cohorts)
    with pytest.raises(HIWError, match=r"offset\(dose\).*far worse than its logarithm.*I\(dose\)"):
        hiw("visits ~ age + offset(dose)", target, method="target", family="poisson")
    hiw("visits ~ age + offset(I(dose))", target, method="target", family="poisson")
    target, source = (d.assign(t=np.log(d["dose"]) + 9) for d in (target, source))
    hiw("visits ~ age + offset(t)", target, source, family="poisson")
    with pytest.raises(HIWError, match=r"^Source 1: offset\(t\) runs from.*log\(exposure\)"):
        hiw("visits ~ age + offset(t)", target, source.eval("t = 365 * dose"), family="poisson")


@pytest.mark.parametrize("blank", ["", " ", "NA", b""])
def test_a_blank_is_no_cluster(cohorts, blank):
    clinics = cohorts[0]["clinic"].map("c{}".format).astype(object)
    target = cohorts[0].assign(clinic=clinics.mask(clinics.index % 4 == 0, blank))
    with pytest.raises(HIWError, match="the group in column 'clinic' is missing in 30 rows"):
        ols("sbp ~ age", target, groups="clinic")


def test_a_blank_is_no_source(cohorts):
    long = pd.concat(cohorts).assign(site=np.repeat(["a", "b", " "], 240))
    with pytest.raises(HIWError, match="'site' has gaps"):
        hiw("sbp ~ age", data=long, by="site", target="a")


def test_text_as_bytes_is_utf_8_or_refused(cohorts):
    names = {"Bern": "Évry", "Genève": "Èvry", "Zürich": "Lyon"}
    target = cohorts[0].assign(région=cohorts[0]["region"].map(names))

    def encoded(cells, header):
        frame = target.assign(région=[text.encode(cells) for text in target["région"]])
        return frame.rename(columns={"région": "région".encode(header)})

    assert_same_fit(ols("sbp ~ région", encoded("utf-8", "utf-8")), ols("sbp ~ région", target))
    assert_same_fit(ols("sbp ~ age", encoded("cp1252", "utf-8")), ols("sbp ~ age", target))
    with pytest.raises(HIWError, match=r"The target: column 'région' holds bytes.*encoding="):
        ols("sbp ~ région", encoded("cp1252", "utf-8"))
    with pytest.raises(HIWError, match="The header of the target holds bytes"):
        ols("sbp ~ région", encoded("utf-8", "cp1252"))
    for term in ("région", "C(région)", "I(région == 'Lyon')"):
        with pytest.raises(HIWError, match="The target: column 'région' holds bytes"):
            ols(f"sbp ~ {term}", encoded("cp1252", "utf-8"))
        with pytest.raises(HIWError, match="Source 1: column 'région' holds bytes"):
            hiw(f"sbp ~ {term}", target, encoded("cp1252", "utf-8"))


@pytest.mark.parametrize("response", ["event", "factor(event)"])
def test_gaps_that_take_every_event_are_named(cohorts, response):
    target = cohorts[0].assign(dose=cohorts[0]["dose"].mask(cohorts[0]["event"] == 1))
    with pytest.raises(HIWError, match=r"same outcome in every row.*gaps: 'dose'"):
        ols(f"{response} ~ dose", target, family="binomial")


def test_two_counts_on_the_left_are_told_of_cbind(cohorts):
    with pytest.raises(HIWError, match=r"cbind\(events, others\)"):
        ols("event + visits ~ age", cohorts[0], family="binomial")
