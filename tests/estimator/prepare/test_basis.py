"""Products and powers mean the same wherever their variables' zero lies."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from hiwreg import Control, HIWWarning, hiw


def wave(rows, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": rng.integers(1990, 2021, rows), "z": rng.normal(size=rows)})
    frame["g"], t = rng.choice(["a", "b", "c"], rows), (frame["year"] - 2005) / 15
    signal = 2 * t**3 - t + t * (frame["g"] == "b") + t * frame["z"]
    return frame.assign(y=signal + 0.3 * rng.normal(size=rows))


def waves(shift=0):
    frames = wave(70, 0), wave(150, 1), wave(120, 2).drop(columns="z")
    target, *sources = (frame.assign(year=frame["year"] - shift) for frame in frames)
    return target, sources


@pytest.mark.parametrize(
    "right",
    [
        "year * g",
        "year * z * g",
        "g / year",
        "0 + g * year",
        "I(year^3) + year + I(year * year)",
        "year + np.square(year) + np.power(year, 3)",
        "poly(year, 3, raw=TRUE) * z",
        "scale(year) + z + I(year * z) + I((year - 5)^2 / 100)",
        "year + g + I(year * (g == 'b'))",
        "log(z + 9) * year + I(log(z + 9)^2)",
    ],
)
@pytest.mark.parametrize("options", [{}, {"preset": "paper", "control": Control(R=4, M=1)}])
def test_a_shift_changes_no_fitted_value(right, options):
    if right.startswith("0 +") and options:
        options = {"method": "target", "penalty": "lasso"}
    fit, shifted = (hiw(f"y ~ {right}", *waves(by), **options) for by in (0, 2005))
    np.testing.assert_allclose(fit.fittedvalues, shifted.fittedvalues, atol=1e-5)
    np.testing.assert_allclose(fit.n_eff, shifted.n_eff, rtol=1e-4, atol=1e-4)
    errors = (f.get_prediction(waves(by)[0]).se_mean for f, by in ((fit, 0), (shifted, 2005)))
    np.testing.assert_allclose(*errors, rtol=1e-4)


def exact_least_squares(x, y):
    """Coefficients and the diagonal of (xᵀx)⁻¹, by elimination in rational numbers."""
    x, y = (np.vectorize(Fraction)(np.asarray(v, object)) for v in (x, y))
    table = np.c_[x.T @ x, x.T @ y, np.eye(x.shape[1], dtype=object)]
    for j in range(len(table)):
        table[j] /= table[j, j]
        table -= np.outer(table[:, j] * (np.arange(len(table)) != j), table[j])
    return table[:, len(table)].astype(float), table[:, len(table) + 1 :].diagonal().astype(float)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_unpenalised_cubic_in_the_year_is_exact(preset):
    target = wave(70, 0)
    formula = "y ~ year + I(year^2) + I(year^3)"
    fit = hiw(formula, target, method="target", penalty="none", preset=preset)
    x = [[int(year) ** power for power in range(4)] for year in target["year"]]
    params, variances = exact_least_squares(x, target["y"])
    np.testing.assert_allclose(fit.params, params, rtol=1e-7)
    np.testing.assert_allclose(fit.bse, np.sqrt(fit.scale * variances), rtol=1e-7)


def test_projections_are_reported_and_taken_on_the_designs_own_columns():
    target, sources = waves(2000)
    formula, names = "y ~ year * z + I(year^2)", ["year", "z", "I(year ** 2)", "year:z"]
    columns = smf.ols("y ~ year * z + I(year**2)", target).data.orig_exog[names]
    working = columns.cov().rename(
        index={names[2]: "I(year ^ 2)"}, columns={names[2]: "I(year ^ 2)"}
    )
    fit = hiw(formula, target, sources, control=Control(B=working))
    g = fit.projections["source 2"]
    expected = np.linalg.solve(working.loc[g.index, g.index], working.loc[g.index, g.columns])
    np.testing.assert_allclose(g, expected, atol=1e-9)
    again = hiw(formula, target, sources, control=Control(G={"source 2": g}))
    np.testing.assert_allclose(again.params, fit.params, rtol=1e-6)
    np.testing.assert_allclose(again.projections["source 2"], g, atol=1e-9)


def test_a_product_of_which_nothing_is_left_is_aliased():
    target = wave(70, 0).eval("z = 2015 + (z > 0)")
    with pytest.warns(HIWWarning, match=r"aliased.*I\(z \^ 2\)"):
        fit = hiw("y ~ z + I(z^2) + year", target, method="target")
    without = hiw("y ~ z + year", target, method="target")
    np.testing.assert_allclose(fit.params[without.params.index], without.params, rtol=1e-6)
