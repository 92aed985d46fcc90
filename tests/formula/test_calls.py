"""Calls as Python users write them, on columns of every type, and with gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_fit, listed, ols, target_of, text_of
from scipy import special

from hiwreg import HIWError, HIWWarning, hiw

CONTEXT = {"pd": pd, "special": special, "scores": {"alpha": 1, "beta": 5, "ga-mma": 2}}


def assert_columns(formula, frame, *columns, **context):
    expected = np.column_stack([np.asarray(column, float) for column in columns])
    complete = ~np.isnan(expected).any(axis=1)
    target = target_of(formula, frame, **context)
    np.testing.assert_allclose(target.x, expected[complete])
    np.testing.assert_allclose(target.design.new_rows(frame[::-3], context).x, expected[::-3])


@pytest.mark.parametrize(
    "code",
    listed("""
        np.where((x > 0) & (w > 0), x, 0); np.select([x < 0, x < 1], [1, 5], 2); np.clip(x, 0, None)
        np.digitize(x, [-1, 0, 1]); np.interp(x, [-1, 0, 1], [0, 5, 1])
        np.maximum.reduce([x, w, -x]); np.mean([x, w], axis=0); np.nanmax([u, w], axis=0)
        np.c_[x, w] @ np.array([1, 2]); np.column_stack([x, w]).sum(axis=1); np.isin(g, ['alpha'])
        np.nan_to_num(u); np.fmax(u, w); np.array([4, 7, 5, 9])[k.astype(int)]
        np.polyval([1, 2, 3], x); np.round(x, 1); x // 0.5; x % 2; x ** -1; ~flag; flag & (x > 0)
        k.astype(int) & 1; x.clip(lower=0); x.between(-1, 0); x.where(x > 0, 0); x.mask(flag, w)
        x.rdiv(1); u.add(w, fill_value=0); k.isin({1, 2}); k.map({1: 5, 2: 1, 3: 2}); g.map(scores)
        g.map({'alpha': 1}).fillna(0); k.replace([1, 2], 7); x.apply(np.abs)
        (x > 0).astype(float) * w; x.values ** 2; u.fillna(0); u.isna(); h.notna()
        u.combine_first(w); g.str.len(); g.str[:2] == 'al'; g.str.split('-').str[0] == 'ga'
        g.str.contains('a$') & g.str.startswith('b'); h.str.contains('l', na=False)
        h.fillna('beta') == 'beta'; stay.dt.days; stay.dt.total_seconds()
        stay / np.timedelta64(1, 'h'); date.dt.month; date.dt.isocalendar().week
        date > '2020-06-01'; (date - pd.Timestamp('2019-05-01')).dt.days
        date.between('2020-02-01', '2020-09-01'); special.expit(x); pd.isna(u); u * w
        x.where(x > -1)
    """),
)  # fmt: skip
def test_python_gives_what_it_gives_on_the_frame(d, code):
    expected = eval(code, {"np": np, **CONTEXT}, dict(d.items()))
    assert_columns(f"y ~ I({code})", d, expected, **CONTEXT)


@pytest.mark.parametrize(
    "written, label",
    [
        ("I(2*x^2)", "I(2 * x ^ 2)"), ("I((x+1)^2)", "I((x + 1) ^ 2)"),
        ("I((x^2)+w)", "I((x ^ 2) + w)"),
        ("I((x>0)&(w>0))", "I((x > 0) & (w > 0))"), ("I(x>0&w>0)", "I(x > 0 & w > 0)"),
        ("I(k**-1)", "I(k ** (-1))"), ("{1e3*x}", "1000.0 * x"), ('I(g=="beta")', "I(g == 'beta')"),
        ("as.factor(flag)", "as_factor(flag)[T.1]"), ("C(x>0)", "C(x > 0)[T.True]"),
        ("0 + flag", "flag[True]"), ("I(k%in%1:2)", "I(k %in% 1:2)"),
    ],
)  # fmt: skip
def test_names(d, written, label):
    assert target_of(f"y ~ {written}", d).design.names[-1] == label


@pytest.mark.parametrize(
    "convert", [lambda f: f, lambda f: f.convert_dtypes(dtype_backend="pyarrow"), pl.from_pandas]
)
def test_columns_keep_their_own_types(d, convert):
    k = d["k"]
    d["dose"], d["big"] = (k / 10).astype("float32"), 2**60 + k
    d["code"] = k.map({1: "250.1", 2: "250.10", 3: "401.9"})
    d["kids"], d["zip"] = k.map({1: "1", 2: "2", 3: "None"}), k.map({1: "012", 2: "013", 3: "120"})
    d["pad"], d["day"] = k.map({1: " a", 2: " b", 3: "NA"}), d["date"].dt.strftime("%Y-%m-%d")
    frame = convert(d)
    for right, *columns in [
        ("I(dose > 0.1)", k > 1), ("I(dose %in% c(0.2))", k == 2), ("C(big)", k == 2, k == 3),
        ("C(code)", k == 2, k == 3), ("I(code == '250.10')", k == 2), ("I(code > 300)", k == 3),
        ("C(kids)", k == 2, k == 3), ("I(zip.str[:2])", k == 3),
        ("I(zip + 1)", k.map({1: 13, 2: 14, 3: 121})),
        ("I(pad == ' b' | pad == 'NA')", k > 1),
        ("C(pad, levels=['NA', 'a', 'b'])", k == 1, k == 2),
        ("I(day.dt.month)", d["date"].dt.month), ("I(date.dt.year)", d["date"].dt.year),
        ("I(stay > 9)", d["stay"] > "9D"), ("I(date - min(date))", d.index * 10.5),
    ]:  # fmt: skip
        assert_columns(f"y ~ {right}", frame, *columns)


def test_sources_are_read_in_the_targets_types(frames):
    def coded(frame, **types):
        days = pd.to_timedelta((frame["x1"] * 50).round(), "D")
        stage = frame["g"].map({"high": 1, "low": 2, "mid": 3})
        return frame.assign(stage=stage, date=pd.Timestamp("2020-06-01") + days).astype(types)

    target, a = coded(frames[0], stage="category", flag=bool), frames[1]["a"]
    formula = "y ~ I(stage == '2') + I(date.dt.month) + I(flag + (x2 > 0))"
    by_hand = [
        coded(f).eval("p = 1 * (stage == 2)\nq = date.dt.month\nr = flag + (x2 > 0)")
        for f in (frames[0], a)
    ]
    fit = hiw(formula, target, coded(a, stage=float, date=str))
    assert_same_fit(fit, hiw("y ~ p + q + r", *by_hand), names=False)


def test_a_term_handles_its_gaps_in_sources_and_new_rows_too(frames):
    holed = [f.assign(x1=f["x1"].mask(f.index % 7 == 0)) for f in (frames[0], frames[1]["a"])]
    filled = [f.assign(a=f["x1"].fillna(0), b=1.0 * f["x1"].isna()) for f in holed]
    fit, expected = hiw("y ~ I(x1.fillna(0)) + is.na(x1)", *holed), hiw("y ~ a + b", *filled)
    assert_same_fit(fit, expected, names=False)
    np.testing.assert_allclose(fit.predict(holed[0]), expected.fittedvalues)
    assert not hiw(fit.model.formula + "+ x2", holed[0], holed[1].assign(x1=np.nan)).observed.iloc[
        0, 1
    ]


@pytest.mark.parametrize(
    "code",
    ["u > 0", "np.where(u > 0, 1, 0)", "u.isin([1]) + w", "h.astype(str)", "u ^ 0 * w", "f(u)"],
)
def test_no_gap_turns_into_a_value_by_accident(d, code):
    target = target_of(f"y ~ I({code})", d, f=lambda v: np.where(v > 0, 1, 0))
    assert target.index.equals(d["h" if "h." in code else "u"].dropna().index)


def test_dropped_rows_are_told(d):
    assert "4 of 40 (gaps: cut(year, c(2009, 2011, 2013)) 4)" in text_of(
        ols("y ~ cut(year, c(2009, 2011, 2013))", d.assign(year=d["year"].mask(d.index < 4, 1999)))
    )
    with pytest.raises(HIWError, match=r"'u' 5.*missing='drop'"):
        ols("y ~ I(u > 0) + is.na(h)", d, missing="raise")
    with pytest.warns(HIWWarning, match=r"not given any.*fill\(u\)"):
        assert ols("y ~ fill(u)", d, context={"fill": lambda v: v.fillna(0)}).nobs == 35


def test_new_text_may_be_converted_but_not_compared(d):
    new = pd.DataFrame({"g": ["alps"]})
    fit = ols("y ~ I(g.str[0])", d)
    assert fit.predict(new).item() == pytest.approx(d.query("g == 'alpha'")["y"].mean())
    for right in ("I(g == 'beta')", "as.numeric(factor(g))", "factor(g, labels=c(1, 2, 3))"):
        with pytest.raises(HIWError, match="never saw: 'alps'"):
            ols(f"y ~ {right}", d).predict(new)


@pytest.mark.parametrize(
    "code",
    listed("""
        year - year.min(); year / np.max(year); year.rank(); year.shift(); np.cumsum(year); year[0]
        year.iloc[0] + x; year.rolling(2).sum(); np.sort(year); x * c(1, 2); x + np.arange(40)
        u.ffill(); np.mean([x, w], axis=1) + x; cbind(x, w).sum(); np.digitize(x, w); x %in% w
        x[flag]; np.diff(x); g.str.get_dummies(); np.maximum.reduce(x) + w; bs(x, knots=w)
        since(year); ranked(year); top(x) + x
    """),
)  # fmt: skip
def test_a_term_that_depends_on_other_rows_is_refused(d, code):
    context = {"since": lambda v: v - v.min(), "ranked": pd.Series.rank, "top": max}
    with pytest.raises(HIWError, match="depends on the other rows"):
        target_of(f"y ~ I({code})", d, **context)


def test_functions_of_the_context_get_what_they_can_use(d):
    d["stage"], d["size"] = d["k"].astype(str).astype("category"), d["k"].astype("category")
    for right, function, expected in [
        ("f(flag, flag)", lambda a, b: a + b, 2 * d["flag"]),
        ("f(flag)", lambda a: ~a, ~d["flag"]),
        ("f(stage)", lambda s: s == "2", d["k"] == 2),
        ("f(size)", lambda s: s == 2, d["k"] == 2),
        ("f(date)", lambda t: t.dt.month, d["date"].dt.month),
        ("f(x.values)", lambda a: a.flat[:] * 2, 2 * d["x"]),
        ("I(g.map(f))", len, d["g"].str.len()),
    ]:
        assert_columns(f"y ~ {right}", d, expected, f=function)


@pytest.mark.parametrize("name", ["center", "cut", "T", "gamma", "in", "NA", "x.y"])
def test_a_column_named_like_a_function_has_methods(d, name):
    frame = d.rename(columns={"k": name})
    assert_columns(f"y ~ I({name}.isin([1, 2]) + np.abs({name}))", frame, (d["k"] < 3) + d["k"])


def test_terms_that_are_removed_or_left_out(d):
    assert target_of("y ~ . - c(x, k)", d[["y", "x", "w", "k"]]).design.names == ["w"]
    numbered = d[["y", "x"]].assign(index=np.arange(40) * 3 % 50)
    assert target_of("y ~ . + I(index^2)", numbered).design.names == ["x", "index", "I(index ^ 2)"]
    for formula, message in [
        ("y ~ x - w", "not in the model.*: w"),
        ("y ~ . - log(x)", r"not in the model.*log\(x\)"),
        ("y ~ . + I(date.dt.month)", "Left out of '.'.*'date'"),
        ("y ~ I(g == 'Beta')", "one value in all rows"),
    ]:
        with pytest.warns(HIWWarning, match=message):
            target_of(formula, d[["y", "x", "w", "g"] + ["date"] * ("date" in formula)])


@pytest.mark.parametrize(
    "code, message",
    [
        ("0 < x < 1", "with &"), ("x > 0 && w > 0", "use & for rows"), ("x = 1", "cannot read"),
        ("np.maximum(x, w, k)", r"not 3.*pmax\(\)"), ("max(x, 0)", r"pmax\(\)"),
        ("np.exp(x, out=w)", "cannot be computed"), ("g.map({'alpha': 1})", "undefined"),
        ("sqrt(x) > 1", "undefined"), ("w - mean(log(x))", "undefined"),
        ("as.numeric(g)", "undefined"),
        ("factor(k) > 1", "no order"), ("factor(k) + 1", "factor as a number"),
        ("date", "gives dates"), ("x + range", "function as a value"),
        ("x > quantile(x)[2]", "counts from 1"), ("np.sinn(x)", "Did you mean 'np.sin'"),
        ("factor(k, levels=c(1, 2))", "does not list the levels '3'"), ("c(x, w)", "cbind"),
        ("cut(x, c(0, 0, 1))", "not distinct"), ("factor(k, labels=c('a', 'b'))", "2 labels"),
        ("interaction(ifelse(flag, 'a', 'a.b'), ifelse(x > 0, 'b.c', 'c'))", "same name"),
        ("format(date, '%d/%m/%Y') > '2020-06-01'", "year first"),
    ],
)  # fmt: skip
def test_faulty_calls_are_refused(d, code, message):
    with pytest.raises(HIWError, match=message):
        target_of(f"y ~ {{{code}}}", d)


def test_a_natural_spline_of_mostly_zeros_has_its_knot_among_the_other_values():
    x = np.r_[np.zeros(70), np.arange(1.0, 31.0)]
    frame = pd.DataFrame({"x": x, "y": np.sin(np.arange(100.0))})
    given = target_of("y ~ ns(x, knots=15)", frame)
    np.testing.assert_allclose(target_of("y ~ ns(x, 2)", frame).x, given.x)
