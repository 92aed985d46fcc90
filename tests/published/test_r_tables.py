"""Tables that R wrote (tests/data/published.R), beside statsmodels' fits to the same rows."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, table_of

from hiwreg import HIWError, Published, hiw

FOLDER = Path(__file__).parents[1] / "data" / "published"
TERMS = "age * sex + region + log(dose) + smoker"
SAME = "age * sex + C(region, Treatment('Zürich')) + np.log(dose) + smoker"


def read(name, **options):
    return pd.read_csv(FOLDER / f"{name}.csv", **options)


@pytest.fixture
def expected(ours):
    return hiw(f"sbp ~ {TERMS}", ours, [table_of(smf.ols(f"sbp ~ {SAME}", read("rows")).fit())])


@pytest.mark.parametrize("index", [None, 0])
@pytest.mark.parametrize("name", ["lm_tidy", "lm_tidy_limits", "lm_summary", "lm_confint_90"])
def test_linear_tables(ours, expected, name, index):
    table = Published(read(name, index_col=index), nobs=300)
    assert_same_fit(hiw(f"sbp ~ {TERMS}", ours, [table]), expected)


def test_a_table_with_its_covariance_is_converted_to_a_smaller_model(ours):
    table = Published(read("lm_tidy"), cov=read("lm_vcov"), nobs=300)
    found = hiw("sbp ~ age + sex + region", ours, [table]).differences["sources"]
    smaller = smf.ols("sbp ~ age + sex + region", read("rows")).fit()
    np.testing.assert_allclose(found, smaller.params[found.index])


@pytest.mark.parametrize(
    ("name", "response", "family", "model"),
    [
        ("logit_ratios", "event", "binomial", smf.logit),
        ("logit_summary", "event", "binomial", smf.logit),
        ("poisson_ratios", "visits", "poisson", smf.poisson),
    ],
)
def test_events_and_counts(ours, name, response, family, model):
    result = model(f"{response} ~ {SAME}", read("rows")).fit(disp=0)
    tables = Published(read(name), nobs=300, exponentiated="ratios" in name), table_of(result)
    found, expected = (hiw(f"{response} ~ {TERMS}", ours, [t], family=family) for t in tables)
    np.testing.assert_allclose(found.params, expected.params, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_semicolons_and_decimal_commas(ours, expected, options):
    table = read("lm_summary_csv2", sep=";", encoding="latin-1", **options)
    assert_same_fit(hiw(f"sbp ~ {TERMS}", ours, [Published(table, nobs=300)]), expected)


def test_a_misread_file_names_its_cause(ours):
    with pytest.raises(HIWError, match="sep=';'"):
        Published(read("lm_summary_csv2", encoding="latin-1", on_bad_lines="skip"))
    text = (FOLDER / "lm_tidy.csv").read_text(encoding="utf-8")
    with pytest.raises(HIWError, match="skiprows=1"):
        Published(pd.read_csv(io.StringIO("Table 2\n" + text)))
    with pytest.raises(HIWError, match="encoding"):
        hiw(f"sbp ~ {TERMS}", ours, [Published(read("lm_tidy", encoding="latin-1"))])
