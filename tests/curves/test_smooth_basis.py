"""The columns of `s(x)`, against closed forms; its knots; and the uses that are refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import bent, bent_study, target_of, warned
from scipy.interpolate import CubicSpline

from hiwreg import HIWError, hiw
from hiwreg.formula.calls.smooth import smooth_columns


def knots_of(fit):
    return np.array(fit._record.design.factors[0].memory.states[0]["knots"])


def test_the_bends_squared_coefficients_are_the_roughness_of_a_natural_spline():
    knots, rng = np.array([0.0, 1, 1.5, 4, 7, 7.5, 12]), np.random.default_rng(0)
    grid, ratios = np.linspace(0, 12, 24_001), []
    for coefficients in rng.normal(size=(3, 6)):
        spline = CubicSpline(knots, smooth_columns(knots, knots) @ coefficients, bc_type="natural")
        np.testing.assert_allclose(
            smooth_columns(grid, knots) @ coefficients, spline(grid), atol=1e-9
        )
        ratios.append(np.trapezoid(spline(grid, nu=2) ** 2, grid) / np.sum(coefficients[1:] ** 2))
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)


def test_a_curve_goes_on_at_its_mean_slope_beyond_the_data():
    fit = hiw("y ~ s(x) + z", *bent_study(0))
    for values in ([3, 4, 6], [-6, -4, -3]):
        slopes = np.diff(fit.curve("x", values=values)["estimate"]) / np.diff(values)
        np.testing.assert_allclose(slopes, fit.params["s(x)[line]"])


@pytest.mark.parametrize("values, columns", [(2, 1), (3, 2), (6, 5), (40, 9)])
def test_few_distinct_values_get_a_smaller_basis(values, columns):
    rows = bent(np.random.default_rng(0), 240).assign(x=np.arange(240) % values)
    assert target_of("y ~ s(x)", rows).x.shape[1] == columns
    assert target_of("y ~ s(x, k=3)", rows).x.shape[1] == min(columns, 2)


def test_the_knots_are_from_all_the_frames_and_are_no_ones_value(tmp_path):
    target, sources = bent_study(0)
    fit = hiw("y ~ s(x) + z", target.assign(x=target["x"] / 4), sources)
    assert knots_of(fit)[0] < -1.9 and knots_of(fit)[-1] > 1.9
    alone = hiw("y ~ s(x) + z", target, method="target")
    assert len(knots_of(alone)) == len(target) // 5
    for each in (fit, alone):
        assert not np.isin(knots_of(each), pd.concat([target, *sources])["x"]).any()
        assert not each._record.disclosure.terms


@pytest.mark.parametrize("fault", ["code", "units"])
def test_a_sources_unusable_values_give_no_knot(fault):
    target, sources = bent_study(0)
    x = sources[1]["x"]
    dirty = x.mask(x.index < 20, -999) if fault == "code" else x * 1000
    clean = x.mask(x.index < 20) if fault == "code" else x * np.nan
    fits = [[*sources[2:], sources[1].assign(x=each)] for each in (dirty, clean)]
    found = warned("stand for unknown|other units", hiw, "y ~ s(x) + z", target, fits[0])
    pd.testing.assert_series_equal(found.params, hiw("y ~ s(x) + z", target, fits[1]).params)


def test_a_call_inside_it_and_other_units_give_the_same_curve():
    target, sources = bent_study(0)
    fit = hiw("y ~ s(x) + z", target, sources)
    changed = [
        frame.assign(x=np.exp(frame["x"])) if "x" in frame else frame
        for frame in (target, *sources)
    ]
    for formula in ("y ~ s(log(x)) + z", "y ~ mgcv::s(I(100 * log(x) + 500), k=10) + z"):
        other = hiw(formula, changed[0], changed[1:])
        np.testing.assert_allclose(other.fittedvalues, fit.fittedvalues, atol=1e-6)


@pytest.mark.parametrize(
    "term, cure",
    [
        ("s(g)", "takes a number, and not a factor"),
        ("s(factor(z > 0))", "takes a number, and not a factor"),
        ("s(x, z)", r"takes one variable\. Write s\(x\) \+ s\(z\)"),
        ("s(x, by=g)", r"one curve for all the rows.*ns\(x, 3\) \* g"),
        ("s(x) * g", "one curve for all the rows"),
        ("s(x, bs='cc')", "takes only k="),
        ("s(x, k=2)", "k must be a whole number from 3"),
        ("I(2 * s(x))", "must be a term by itself"),
        ("z + offset(s(x))", "must be a term by itself"),
    ],
)
def test_a_use_that_has_no_meaning_here_is_refused(term, cure):
    target, sources = bent_study(0)
    frames = [frame.assign(g=np.where(frame["w"] > 0, "a", "b")) for frame in (target, *sources)]
    with pytest.raises(HIWError, match=cure):
        hiw(f"y ~ {term}", frames[0], frames[1:])


def test_the_papers_preset_refuses_it_and_the_context_may_replace_it():
    with pytest.raises(HIWError, match=r"s\(\) is beyond the paper's algorithms"):
        hiw("y ~ s(x)", *bent_study(0), preset="paper")
    fit = hiw("y ~ s(x) + z", *bent_study(0), context={"s": np.sin})
    np.testing.assert_allclose(fit.params, hiw("y ~ sin(x) + z", *bent_study(0)).params)
