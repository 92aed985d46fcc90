"""`plan` gives the widths that a target of another size really has."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, ols, other_sites, site, study
from numpy.testing import assert_allclose

from hiwreg import Control, HIWError, HIWWarning, hiw, load

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]


def half_widths(fit):
    return np.diff(fit.conf_int()).ravel() / 2


def fitted(family, rows, **options):
    formula = f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ age + smoke + stage"
    return hiw(formula, rows, other_sites(family), family=family, **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options", [{}, {"groups": "g"}, {"missing": "impute"}, {"method": "target"}], ids=str
)
def test_at_the_present_size_it_gives_the_present_intervals(family, options, tmp_path):
    rows = site(0, 120, family).assign(g=lambda d: d.index // 3)
    fit = fitted(family, rows.assign(age=rows["age"].mask(rows.index < 6)), **options)
    table = fit.plan(fit.nobs)
    assert list(table) == ["term", "rows", "borrowed", "alone"]
    assert_allclose(table["borrowed"], half_widths(fit.borrowed), rtol=1e-6)
    assert_allclose(table["alone"], half_widths(fit.own), rtol=1e-6)
    sizes = [30, 100, 400, 10_000]
    widths = fit.plan(sizes)[["borrowed", "alone"]].to_numpy().reshape(-1, 4, 2)
    assert (np.diff(widths, axis=1) < 0).all()
    assert_allclose(widths[:, -1, 0], widths[:, -1, 1], rtol=0.1)
    with warnings.catch_warnings(action="ignore", category=HIWWarning):
        fit.save(tmp_path / "fit.json", remove_data=True)
    assert load(tmp_path / "fit.json").plan(sizes).equals(fit.plan(sizes))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_plan_from_few_rows_or_none_is_near_what_more_rows_give(family):
    larger = [fitted(family, site(10 + k, 200, family)) for k in range(7)]
    real = np.median([[half_widths(f.borrowed), half_widths(f.own)] for f in larger], axis=0).T
    plans = [fitted(family, site(k, 50, family)).plan(200)[["borrowed", "alone"]] for k in range(7)]
    assert_allclose(np.median(plans, axis=0), real, rtol=0.3)
    if family != "cox":
        control = Control(intercept="borrowed", levels="all")
        empty = fitted(family, site(0, 1, family)[:0], control=control)
        borrowed, alone = empty.plan(200)[["borrowed", "alone"]][1:].to_numpy().T
        assert_allclose(alone, real[1:, 1], rtol=0.3)
        assert_allclose(borrowed, real[1:, 0], rtol=0.35)
        assert (borrowed < alone).all()
        assert_allclose(empty.plan(0)["borrowed"], half_widths(empty.borrowed))


def test_least_squares_alone_follows_the_inverse_wishart_mean():
    fit = ols("y ~ .", study(0)[0])
    variances = fit.bse**2 * (40 - 7) / (400 - 7)
    assert_allclose(fit.plan(400)["alone"], 1.966 * np.sqrt(variances), rtol=0.01)
    assert np.isinf(fit.plan(7)["alone"]).all()


def test_a_constant_column_is_expected_to_vary_and_an_unrecorded_one_is_not():
    rows = site(0, 30)
    constant = fitted("gaussian", rows.assign(smoke=0)).plan([30, 3000]).set_index("term")
    assert np.isinf(constant.loc["smoke", "alone"]).tolist() == [True, False]
    empty = fitted("gaussian", rows.assign(smoke=np.nan), missing="impute").plan([30, 3000])
    before, after = empty.loc[empty["term"] == "smoke", "borrowed"]
    assert np.isinf(empty["alone"]).equals(empty["term"] == "smoke") and after > 0.6 * before


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_a_wide_fit_is_planned_from_its_approximate_intervals(penalty):
    data = study(0, beta=np.r_[BETA, np.zeros(60)])
    fit = hiw("y ~ .", *data, penalty=penalty, control=Control(max_columns=30))
    assert_allclose(fit.plan(40)["borrowed"], half_widths(fit.borrowed), rtol=1e-6)
    assert_allclose(fit.plan(40)["alone"], half_widths(fit.own), rtol=1e-6)
    assert (fit.plan(4000)["borrowed"] < fit.plan(40)["borrowed"]).all()


@pytest.mark.parametrize("rows", [-1, 2.5, "80", [], [80, None], True, np.inf])
def test_rows_are_whole_numbers(rows):
    with pytest.raises(HIWError, match="rows must be a whole number"):
        ols("y ~ .", study(0)[0]).plan(rows)


@pytest.mark.parametrize("method", ["hiw", "target"])
def test_no_number_of_rows_tells_collinear_columns_apart(method):
    fit = hiw("y ~ x1 + I(2 * x1) + x2", *study(0, share=1), method=method)
    table = fit.plan(4000).set_index("term")
    assert np.isinf(table["alone"]).tolist() == [False, True, True, False]
    kept = table["borrowed"] / half_widths(fit.borrowed)
    assert kept["x2"] < 0.3 < kept["x1"]


@pytest.mark.parametrize("rows", [20, 33, 60])
def test_no_interval_widens_as_rows_are_added(rows):
    fit = hiw("y ~ .", *study(0, beta=np.r_[BETA, np.zeros(24)], rows=rows))
    widths = fit.plan(range(10, 90)).set_index(["term", "rows"]).clip(upper=1e9)
    assert widths.groupby("term").diff().max(axis=None) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_collinear_columns_leave_the_other_slopes_their_plan(seed):
    rng = np.random.default_rng(seed)
    frames = [pd.DataFrame(rng.normal(size=(n, 4)), columns=[*"yabc"]) for n in (40, 200)]
    target, source = (frame.assign(y=frame.sum(axis=1), d=frame.a - frame.b) for frame in frames)
    fit = hiw("y ~ a + b + c + d", target, source)
    found = fit.plan([20, 40, 80]).set_index("term")["alone"]
    expected = hiw("y ~ a + b + c", target, source).plan([20, 40, 80]).set_index("term")["alone"]
    np.testing.assert_allclose(found["c"], expected["c"], rtol=0.05)
    assert np.isinf(found[["a", "b", "d"]]).all()
