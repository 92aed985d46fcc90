"""Small odd problems end in a finite fit or an `HIWError`, and raise no foreign warning."""

import pickle
import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from hiwreg import Control, HIWError, HIWWarning, hiw

KINDS = [
    "normal",
    "normal",
    "ties",
    "spike",
    "constant",
    "copy",
    "huge",
    "tiny",
    "far",
    "gaps",
    "factor",
]


def column(rng, kind, rows, previous):
    normal = rng.normal(size=rows)
    return {
        "normal": normal,
        "ties": rng.integers(0, 2, rows).astype(float),
        "spike": np.arange(rows) == 0,
        "constant": np.full(rows, 0.1),
        "copy": previous,
        "huge": 1e12 * normal,
        "tiny": 1e-12 * normal,
        "far": 1e12 + normal,
        "gaps": np.where(rng.random(rows) < 0.2, np.nan, normal),
        "factor": rng.choice(["a", "b", "c"], rows),
    }[kind]


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=5))
    kinds += ["normal"] * draw(st.sampled_from([0, 0, 0, 30]))
    response = draw(st.sampled_from(KINDS[:4] + KINDS[5:10]))

    def domain(rows):
        columns, last = {}, rng.normal(size=rows)
        for j, kind in enumerate(kinds):
            columns[f"x{j}"] = last = column(rng, kind, rows, last)
        return pd.DataFrame({"y": column(rng, response, rows, last), **columns})

    sources = [
        domain(rows) for rows in draw(st.lists(st.sampled_from([1, 4, 5, 9, 30]), max_size=3))
    ]
    sources = [s.loc[:, np.r_[True, rng.random(len(kinds)) < 0.7]] for s in sources]
    return domain(draw(st.sampled_from([4, 5, 5, 6, 12, 25]))), sources


def finite_or_refused(formula, target, sources, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HIWWarning)
        try:
            fit = hiw(formula, target, sources, **options)
        except HIWError:
            return
    for values in (fit.params, fit.target_params, fit.n_eff, fit.selection, fit.fittedvalues):
        assert np.isfinite(values.to_numpy(float)).all()
    assert all(np.isfinite(g.to_numpy()).all() for g in fit.projections.values())
    assert not np.isinf(fit.bse).any() and fit.selection["proportion"].between(0, 1).all()
    assert max(map(len, str(fit).splitlines())) <= 100
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


@settings(max_examples=200)
@given(
    studies(),
    st.sampled_from(["y ~ .", "y ~ .", "y ~ 0 + ."]),
    st.sampled_from(["hiw", "ahiw", "target", "pooled"]),
    st.sampled_from(["default", "default", "paper"]),
    st.sampled_from(["auto", "auto", "lasso", "ridge", "none"]),
    st.sampled_from([{}, {}, {"max_columns": 2}, {"penalty_factor": {"x0": 0}}, {"folds": 2}]),
)
def test_odd_data(study, formula, method, preset, penalty, control):
    finite_or_refused(
        formula, *study, method=method, preset=preset, penalty=penalty, control=Control(**control)
    )


ATOMS = st.sampled_from(
    [
        "x0",
        "x1",
        ".",
        "1",
        "0",
        "y",
        "g",
        "log(x0)",
        "I(x0^2)",
        "C(g)",
        "scale(x1)",
        "poly(x0,2)",
        "bs(x1,df=4)",
        "ns(x0,2)",
        "offset(x1)",
        "factor(x1>0)",
        "`x0`",
        "exp(999*x0)",
        "C(x0)",
        "I(g)",
        "scale(g)",
        "offset(g)",
        "nope",
    ]
)
TERMS = st.recursive(
    ATOMS,
    lambda inner: (
        st.tuples(inner, st.sampled_from([*"+++-*:/", "%in%"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("({})^2".format)
    ),
    max_leaves=5,
)
SOUP = st.lists(ATOMS | st.sampled_from([*"~+-*:/^()[]{}`'\",=|\\ ", "I(", "2", "\0"]), max_size=7)


def small_study():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["y", "x0", "x1"])
    frame["g"] = rng.choice(["a", "b", "c"], 30)
    return frame[:12], frame[12:].drop(columns="x1")


@settings(max_examples=250)
@given(TERMS | SOUP.map("".join))
def test_random_formulas(right):
    finite_or_refused(f"y ~ {right}", *small_study(), penalty="ridge", control=Control(folds=2))


@settings(max_examples=80)
@given(st.lists(st.text(max_size=6), min_size=6, max_size=6))
def test_random_names_and_levels(texts):
    names, levels = (
        dict(zip(["x0", "x1", "g"], texts, strict=False)),
        dict(zip("abc", texts[3:], strict=True)),
    )
    target, source = (f.assign(g=f["g"].map(levels)).rename(columns=names) for f in small_study())
    finite_or_refused(
        "y ~ .", target, {texts[0]: source}, penalty="ridge", control=Control(folds=2)
    )
