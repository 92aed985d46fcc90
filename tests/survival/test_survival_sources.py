"""Cox models and their tables as sources."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, ols, survival_study
from numpy.testing import assert_allclose

from hiwreg import HIWError, HIWWarning, Published, hiw, load

DATA = Path(__file__).parents[1] / "data"
THEIRS = pd.DataFrame(json.loads((DATA / "coxph.json").read_text())["data"])
OURS = THEIRS.sample(70, replace=True, random_state=0).reset_index(drop=True)
OURS["age"] += np.linspace(0.1, 0.9, 70)
FORMULA = "Surv(time, event) ~ age + stage + dose"
OWN = ols(FORMULA, THEIRS)


def borrowing(source, formula=FORMULA):
    return hiw(formula, OURS, [source])


def phreg(formula="time ~ age + stage + dose"):
    return smf.phreg(formula, THEIRS, status="event", ties="efron").fit()


@pytest.fixture(scope="module")
def expected():
    return borrowing(Published(OWN.params, cov=OWN.cov_params(), nobs=120))


def test_coefficients_lend_about_what_their_rows_would(expected):
    rows = borrowing(THEIRS)
    assert (abs(expected.params - rows.params) < 0.4 * rows.borrowed.bse).all()
    assert_allclose(expected.n_eff["total"], rows.n_eff["total"], rtol=0.2)
    assert (expected.n_eff["total"] > 1.25 * len(OURS)).all()


def test_statsmodels_cox_fit(expected):
    assert_same_fit(borrowing(phreg()), expected)


def test_a_fit_lends_its_own_also_without_its_rows(expected, tmp_path):
    fit = hiw(FORMULA, THEIRS, [OURS])
    with pytest.warns(HIWWarning, match="coarsened"):
        fit.save(tmp_path / "fit.json", remove_data=True)
    for source in (fit, load(tmp_path / "fit.json")):
        assert_same_fit(borrowing(source), expected)


@pytest.mark.parametrize("table", ["coefficients", "limits", "robust"])
def test_rs_coxph_tables(table):
    printed = pd.read_csv(DATA / f"coxph_{table}.csv")
    own = ols(FORMULA, THEIRS, cov_type="HC1" if table == "robust" else None)
    fit = borrowing(Published(printed, nobs=120, exponentiated=table == "limits"))
    like = borrowing(Published(own.params, bse=own.bse, nobs=120))
    assert_allclose(fit.tidy().select_dtypes("number"), like.tidy().select_dtypes("number"), 1e-4)


def test_published_hazard_ratios():
    limits = np.exp(OWN.conf_int())
    table = pd.DataFrame({"HR": np.exp(OWN.params), "lower": limits[0], "upper": limits[1]})
    fit = borrowing(Published(table, nobs=120, exponentiated=True))
    assert_same_fit(fit, borrowing(Published(OWN.params, bse=OWN.bse, nobs=120)))


@pytest.mark.parametrize("left", ["Surv(time / 12, event == 1)", "Surv(0 * time, time, event)"])
def test_the_response_may_be_written_another_way(expected, left):
    assert_same_fit(borrowing(ols(f"{left} ~ age + stage + dose", THEIRS)), expected)


@pytest.mark.parametrize("left", ["Surv(time, event == 0)", "Surv(tied, event)"])
def test_a_model_of_another_event_or_time_is_refused(left):
    with pytest.raises(HIWError, match="another response"):
        borrowing(ols(f"{left} ~ age + dose", THEIRS))


def test_a_model_with_fewer_columns_informs_only_those():
    assert borrowing(phreg("time ~ age + dose")).observed.iloc[0].tolist() == [1, 0, 0, 1]


def test_a_model_of_another_family_is_refused():
    with pytest.raises(HIWError, match="another family"):
        borrowing(smf.logit("event ~ age + dose", THEIRS).fit(disp=0))
    for source in (phreg(), OWN):
        with pytest.raises(HIWError, match="another family"):
            hiw("event ~ age + dose", OURS, [source], family="binomial")


def test_statsmodels_printed_table_of_a_cox_model():
    target, (source, *_) = survival_study(0, share=1)
    model = smf.phreg("time ~ x1 + x2", source, status=source["event"].to_numpy()).fit()
    given = Published(dict(zip(["x1", "x2"], model.params, strict=True)), bse=model.bse)
    printed, plain = (
        hiw("Surv(time, event) ~ x1 + x2", target, table)
        for table in (Published(model.summary().tables[1]), given)
    )
    np.testing.assert_allclose(printed.params, plain.params)
