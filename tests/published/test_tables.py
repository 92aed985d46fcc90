"""Each column and row of a table is used, known to be harmless, or named."""

import io

import numpy as np
import pandas as pd
import pytest
from printed_tables import as_read

from hiwreg import HIWError, HIWWarning, Published

SLOPES, ERRORS = [0.5, -0.3], [0.1, 0.15]


def read(text, family="binomial", terms="age + smoke", **options):
    """Lines end in a slash, and cells in a bar."""
    table = pd.read_csv(io.StringIO(text.replace(" / ", "\n")), sep="|")
    return as_read(Published(table, **options), family, terms)


def assert_read(found, slopes=SLOPES, errors=ERRORS):
    np.testing.assert_allclose(found[0], slopes, atol=0.01)
    np.testing.assert_allclose(found[1], errors, rtol=0.04)


@pytest.mark.parametrize(
    "text",
    [
        "term|b|se|df|VIF| / age|0.5|0.1|1|1.2|*** / smoke|-0.3|0.15|1|1.1|*",
        "|term|estimate|se / 1|age|0.5|0.1 / 2|smoke|-0.3|0.15",
        "Coefficient|Estimate|Std. Error / age|0.5|0.1 / smoke|-0.3|0.15",
        "term|estimate|z / age|0.501|5.01 / smoke|-0.301|-2.01",
        "term|estimate|se|robust se / age|0.5|0.05|0.1 / smoke|-0.3|0.1|0.15",
        "term|estimate|95% CI| / age|0.5|0.304|0.696 / smoke|-0.3|-0.594|-0.006",
        "term|estimate|95% CI / age|0.5|0.304-0.696 / smoke|-0.3|-0.594--0.006",
        "term|estimate (SE) / age|0,50 (0,10) / smoke|−0,30 (0,15)",
        "Variable|ClassVal0|Estimate|StdErr / age||0.5|0.1 / smoke|0|0.3|0.15 / smoke|1|0|",
        "term|b|se / age|0.5|0.1 / smoke|| / 0|Ref| / 1|-0.3|0.15",
    ],
)
def test_what_is_read_without_a_word(text):
    assert_read(read(text))


@pytest.mark.parametrize(
    "name",
    ["ones", "_cons", "(Constant)", "/cut1", "1|2", "Group Var", "lnalpha", "sd__(Intercept)"],
)
def test_a_row_that_is_no_slope_is_not_converted_away(name):
    names = [name, "age", "smoke"]
    covariance = pd.DataFrame([[1, -0.09, 0], [-0.09, 0.01, 0], [0, 0, 0.0225]], names, names)
    table = Published(dict(zip(names, [4, *SLOPES], strict=True)), cov=covariance)
    np.testing.assert_allclose(as_read(table, "binomial", "age + smoke")[0], SLOPES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("term|b|spread / age|0.5|0.1", {"nobs": 500}, "'spread' may hold them"),
        ("term|b / age|0.5 (0.1)", {"nobs": 500}, "does not say what that is"),
        ("term|b / age|1,5 (0,7)", {"nobs": 500}, "does not say what that is"),
        ("term|b|se|stderr / age|0.5|0.1|0.2", {}, "both 'se', 'stderr'"),
        ("term|RR|se / age|1.5|0.1", {"exponentiated": True}, "headed as risk ratios"),
        ("term|HR|se / age|1.5|0.1", {"exponentiated": True}, "headed as hazard ratios"),
        ("term|b|lower|upper / age|1.822|1.558|2.131", {}, "are ratios. Pass exponentiated"),
        ("term|Beta|se|t / age|0.297|0.002|18.6", {}, "not standardised ones"),
        ("term|b|se|z / age|0.5|0.1|-5.0", {}, "Restore the minus sign"),
        ("term|b|se|Exp(B) / age|0.5|0.1|2.65", {}, "not the exponential"),
        ("term|b|se / age|0.5|0.1 / smoke(1)|0.3|0.1", {}, "numbers a level, as SPSS does"),
        ("term|b|se / age|0.5|1e-320", {}, "a standard error of 0 or less"),
        ("term|b|se / age|0.5|Ref", {}, "marked as having none"),
    ],
)
def test_what_is_refused(text, options, message):
    with pytest.raises(HIWError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term|b|se|weight / age|0.5|0.1|7 / smoke|-0.3|0.15|9", "Did not use columns.*'weight'"),
        ("term|b|se|z / age|.501|.101|4.96 / smoke|-.301|.151|-2.31", "statistic of 'smoke'"),
        ("Variable|ClassVal0|Estimate|StdErr / age||0.5|0.1 / smoke|0|0.3|0.15", "PARAM=REF"),
    ],
)
def test_what_is_read_with_a_warning(text, message):
    with pytest.warns(HIWWarning, match=message):
        assert_read(read(text))


def test_the_errors_of_ratios_are_on_the_scale_that_the_other_columns_show():
    for errors in (ERRORS, np.exp(SLOPES) * ERRORS):
        rows = zip(["age", "smoke"], np.exp(SLOPES), errors, [5, -2], strict=True)
        text = " / ".join("{}|{:.4f}|{:.4f}|{}".format(*row) for row in rows)
        assert_read(read(f"term|OR|Std. Err.|z / {text}", exponentiated=True))
    with pytest.warns(HIWWarning, match="on the log scale, which Stata's are not"):
        read("term|Odds Ratio|Std. Err. / age|1.65|0.1", exponentiated=True)


def test_a_vanishing_statistic_beside_a_huge_estimate_overflows_nothing():
    with pytest.raises(HIWError, match="no standard error"):
        read("term|b|z / age|1.234e99|1.234e-80 / smoke|0.501|5.01")
