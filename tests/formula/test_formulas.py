"""Formulas mean what they mean in R."""

from contextlib import nullcontext

import formulaic
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, ols, text_of

from hiwreg import HIWError, HIWWarning, hiw


@pytest.mark.parametrize("case", range(21))
def test_fits_and_predictions_match_rs_lm(r_reference, case):
    model = r_reference["models"][case]
    fit = ols(model["formula"], pd.DataFrame(r_reference["train"]))
    with pytest.warns(HIWWarning, match="knots") if "bs(" in model["formula"] else nullcontext():
        predicted = fit.predict(pd.DataFrame(r_reference["new"]))  # R warns of bs() too
    np.testing.assert_allclose(predicted, model["predicted"], rtol=1e-7)
    if model["formula"] != "y ~ g:h":  # R drops an aliased cell, and formulaic nests
        np.testing.assert_allclose(
            np.sort(fit.params), np.sort(np.atleast_1d(model["coef"])), atol=1e-8
        )


@pytest.mark.parametrize(
    "right",
    [
        "x1 * g + C(flag)",
        "g:C(flag) + x1:g",
        "0 + x1 + g + C(flag)",
        "poly(x1,2):g + np.exp(x2)",
        "C(g, contr.sum) + C(flag, contr.treatment(base=1))",
        "bs(x1, df=4) + center(x2) + {x3 * x1}",
        "C(g, Treatment('mid')) + cr(x1, df=3, constraints='center')",
        "C(g, contr.helmert) * x1",
    ],
)
def test_columns_are_formulaics(frames, right):
    target = frames[0].astype({"flag": int})
    x = formulaic.model_matrix(right, target, context={})
    fit = ols(f"y ~ {right}", target)
    assert list(fit.params.index) == list(x.columns)
    np.testing.assert_allclose(
        fit.params, np.linalg.lstsq(x.to_numpy(float), target["y"])[0], atol=1e-8
    )


def test_a_source_observes_a_term_when_it_has_all_its_variables(frames):
    fit = hiw("y ~ x1 * x2 + I(x3^2) + x1:g", *frames)
    assert list(fit.observed.columns[~fit.observed.loc["a"]]) == ["I(x3 ^ 2)"]
    assert list(fit.observed.columns[~fit.observed.loc["b"]]) == ["x2", "x1:x2"]


def test_sources_are_coded_with_the_targets_state(frames):
    target, sources = frames
    sources["a"]["x1"] *= 2
    mean, sd = target["x1"].mean(), target["x1"].std()
    by_hand = [f.assign(s=((f["x1"] - mean) / sd) ** 2) for f in (target, *sources.values())]
    expected = hiw("y ~ s + x2", by_hand[0], by_hand[1:])
    for term in ("I(scale(x1)^2)", "I(((x1 - mean(x1)) / sd(x1))^2)"):
        assert_same_fit(hiw(f"y ~ {term} + x2", target, sources), expected, names=False)
    assert np.isfinite(hiw("y ~ bs(x1, df=4) + ns(x2, 2)", target, sources).params).all()


def test_the_response_stays_out_of_the_dot(frames, clean):
    fit = hiw("scale(y) ~ .", *frames)
    assert list(fit.params.index) == list(clean.params.index)
    np.testing.assert_allclose(fit.params[1:], clean.params[1:] / frames[0]["y"].std(), atol=1e-7)


def test_one_gap_under_scale_drops_one_row(frames):
    target = frames[0]
    target.loc[3, "x1"] = np.nan
    assert_same_fit(ols("y ~ scale(x1)", target), ols("y ~ scale(x1)", target.drop(3)))


def test_a_removed_column_costs_no_row_and_raises_nothing(frames, clean):
    target = frames[0].assign(junk=[f"{i} kg" for i in range(60)], holes=[np.nan, 1.0] * 30)
    assert_same_fit(hiw("y ~ . - junk - holes", target, frames[1]), clean)


def test_similar_names_keep_their_own_state(frames):
    target = frames[0].assign(x2=frames[0]["x2"] + 10)
    odd = ols("y ~ scale(`a-b`) + scale(`a.b`)", target.rename(columns={"x1": "a-b", "x2": "a.b"}))
    assert_same_fit(odd, ols("y ~ scale(x1) + scale(x2)", target), names=False)
    assert list(odd.params.index[1:]) == ["scale(`a-b`)", "scale(`a.b`)"]


@pytest.mark.parametrize(
    "name", ["1", "C", "I", "log", "lambda", "ENSG1.12", "np", "TRUE", "a b", "t0", "_v0", "é~"]
)
def test_any_name_is_an_ordinary_column(frames, name):
    target = frames[0].rename(columns={"x1": name})
    spelt = name if name.replace(".", "").isidentifier() else f"`{name}`"
    expected = ols("y ~ x1 + I(x1^2) + C(g) + np.abs(x1)", frames[0])
    fit = ols(f"y ~ {spelt} + I({spelt}^2) + C(g) + np.abs({spelt})", target)
    assert_same_fit(fit, expected, names=False)
    assert fit.params.index[1] == name == ols("y ~ .", target).params.index[1]


def test_a_name_is_never_run_as_code(frames):
    name = "__import__('sys').exit()"
    assert name in ols("y ~ .", frames[0].rename(columns={"x1": name})).params


def test_only_the_context_supplies_outside_names(frames):
    x3, cube = np.ones(90), lambda x: x**3
    assert not hiw("y ~ x1 + I(x3)", *frames).observed.loc["a", "I(x3)"], x3
    with pytest.raises(HIWError, match="context="):
        ols("y ~ cube(x1)", frames[0])
    fit = ols("y ~ cube(x1)", frames[0], context={"cube": cube})
    assert_same_fit(fit, ols("y ~ I(x1**3)", frames[0]), names=False)


def test_offsets_apply_to_sources(frames):
    net = [f.assign(y=f["y"] - f["x1"]) for f in (frames[0], *frames[1].values())]
    assert_same_fit(hiw("y ~ x2 + x3 + offset(x1)", *frames), hiw("y ~ x2 + x3", net[0], net[1:]))
    with pytest.warns(HIWWarning, match="offset.*source 'a'"):
        assert hiw("y ~ x1 + offset(x3)", *frames).selection.loc["a", "proportion"] == 0


def test_a_lone_power_warns_and_a_copied_response_too(frames):
    with pytest.warns(HIWWarning, match=r"I\(x\^2\)"):
        assert list(ols("y ~ x1^2", frames[0]).params.index) == ["Intercept", "x1"]
    with pytest.warns(HIWWarning, match="copy of the response"):
        assert "'y_cm'" in text_of(ols("y ~ .", frames[0].eval("y_cm = 100 * y")))


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y ~ . - NKX2-1", "backticks, `NKX2-1`"),
        ("y ~ log(NKX2-1)", "backticks: `NKX2-1`"),
        ("y ~ . - x11", "Did you mean 'x1'"),
        ("y ~ x1 + log(y)", "right side too"),
        ("y ~ x1:y", "right side too"),
        ("y ~ log(flag)", r"log\(flag\) is infinite"),
        ("y ~ sqrt(x1)", r"sqrt\(x1\) is undefined"),
        ("y ~ I(x1 - x1.mean())", "other rows"),
        ("y ~ I(x1 / np.max(x1))", "other rows"),
        ("y ~ np.cumsum(x1)", "other rows"),
        ("y ~ poly(flag, 3)", "distinct values"),
        ("y ~ log(g)", "cannot be computed"),
        ("y ~ C(g, Treatment('top'))", "cannot code"),
        ("y ~ x1 +", "right side"),
        ("y ~ (x1", "right side"),
        ("y ~ log(x1", "never closed"),
        ("x1 + x2", "response ~ terms"),
        ("y + x1 ~ x2", "left side"),
        ("y ~ 2 * x1", "inside I"),
        ("y ~ x1 | g", r"'\|'"),
        ("y ~ I(x1 / 1e308)", "under 1e-100"),
        ("y ~ 0", "nothing to fit"),
        ("g ~ x1", "response 'g' must be one numeric"),
        ("y ~ x1:offset(x2)", "offset"),
        (None, "must be text"),
    ],
)
def test_faulty_formulas_are_refused(frames, formula, message):
    with pytest.raises(HIWError, match=message):
        ols(formula, frames[0].rename(columns={"x3": "NKX2-1"}))


def test_a_column_named_intercept_is_refused(frames):
    with pytest.raises(HIWError, match=r"'Intercept'.*Rename"):
        ols("y ~ .", frames[0].rename(columns={"x1": "Intercept"}))


def test_a_long_sum_is_no_deeper_than_a_short_one():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 1501))).add_prefix("v")
    fit = hiw("v0 ~ " + " + ".join(frame.columns[1:]), frame, method="target")
    assert len(fit.params) == 1501


def test_limits_refuse_before_building():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 301))).add_prefix("v")
    codes = np.arange(800)
    levels = pd.DataFrame({"y": codes / 7, "a": codes % 400, "b": codes // 2})
    for formula, frame in [
        ("v0 ~ .^3", wide), ("v0 ~ .:.:.", wide), ("v0 ~ (.^2) * (.^2)", wide),
        ("v0 ~ .^300", wide),
        ("y ~ C(a):C(b)", levels), ("y ~ interaction(a, b)", levels),
        ("v0 ~ .", pd.DataFrame(np.eye(5, 100_002)).add_prefix("v")),
    ]:  # fmt: skip
        with pytest.raises(HIWError, match="100,000"):
            hiw(formula, frame)
    with pytest.raises(HIWError, match="1,001 sources"):
        hiw("v0 ~ .", wide, [wide] * 1001)
    with pytest.raises(HIWError, match="1,999 sources"):
        hiw("y ~ .", data=pd.DataFrame({"y": 1.0, "k": range(2000)}), by="k", target=0)


@pytest.mark.parametrize(
    "right, names",
    [
        ("(x1 - 1)", ["x1"]),
        ("x2 + (x1 + 0)", ["x2", "x1"]),
        ("(x1 + x2 - 1)^2", ["x1", "x2", "x1:x2"]),
        ("(x1 - 1) + 1", ["Intercept", "x1"]),
    ],
)
def test_an_intercept_is_removed_from_inside_brackets_as_in_r(frames, right, names):
    assert list(ols(f"y ~ {right}", frames[0]).params.index) == names
