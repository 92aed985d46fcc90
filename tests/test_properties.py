"""Small odd problems end in a finite fit, or in an `HIWError` that has a cause.

None raises a foreign warning.
"""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
from helpers import listed
from hypothesis import given, settings
from hypothesis import strategies as st

from hiwreg import Control, HIWError, HIWWarning, hiw
from hiwreg.frames.names import folded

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


def refusal(formula, target, sources, **options):
    """The error's message, or None if there is a finite fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HIWWarning)
        try:
            fit = hiw(formula, target, sources, **options)
        except HIWError as error:
            return str(error)
    for values in (fit.params, fit.target_params, fit.n_eff, fit.selection, fit.fittedvalues):
        assert np.isfinite(values.to_numpy(float)).all()
    assert all(np.isfinite(g.to_numpy()).all() for g in fit.projections.values())
    assert not np.isinf(fit.bse).any() and fit.selection["proportion"].between(0, 1).all()
    assert max(map(len, str(fit).splitlines())) <= 100
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    return None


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
    options = {"method": method, "preset": preset, "penalty": penalty}
    message = refusal(formula, *study, control=Control(**control), **options)
    if message is not None:
        causes = [cause for cause, holds in faults_of(*study, control).items() if holds]
        assert any(cause in message for cause in causes), message


def faults_of(target, sources, control):
    """By the words of its error, whether each reason for refusing these frames holds."""
    complete = target.dropna(axis=1, how="all").dropna()
    unusable = [name for name, x in target.items() if x.count() == 0 or x.dtype.kind == "O"]
    return {
        "too few complete rows": len(complete) < 4,
        "is constant": complete["y"].nunique() < 2,
        "is empty": any(len(s) >= 4 and s["y"].isna().all() for s in sources),
        "no coefficient": "penalty_factor" in control and "x0" in unusable,
    }


SOUND = listed("x0; x1; g; I(x0^2); C(g); scale(x1); poly(x0,2); bs(x1,df=4); ns(x0,2); `x0`")
DOUBTFUL = listed("""
    .; 1; 0; y; log(x0); offset(x1); factor(x1>0); exp(999*x0); C(x0); I(g); scale(g)
    offset(g); nope
""")
ATOMS = st.sampled_from(SOUND + DOUBTFUL)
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


WORDS = st.text(st.characters(categories=["L"]), min_size=1, max_size=6)


def small_study():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["y", "x0", "x1"])
    frame["g"] = rng.choice(["a", "b", "c"], 30)
    return frame[:12], frame[12:].drop(columns="x1")


@settings(max_examples=250)
@given(TERMS | SOUP.map("".join))
def test_random_formulas(right):
    message = refusal(f"y ~ {right}", *small_study(), penalty="ridge", control=Control(folds=2))
    assert message is None or re.match("Formula: |The target: |Source 1: ", message), message


@settings(max_examples=60)
@given(st.lists(st.sampled_from(SOUND), min_size=1, max_size=4), st.sampled_from("+*:/"))
def test_formulas_of_sound_terms_are_fitted(atoms, operator):
    formula = "y ~ " + f" {operator} ".join(atoms)
    assert refusal(formula, *small_study(), penalty="ridge", control=Control(folds=2)) is None


@settings(max_examples=80)
@given(st.tuples(*[st.text(max_size=6)] * 3, *[st.text(max_size=6) | WORDS] * 3))
def test_random_names_and_levels(texts):
    names, levels = (
        dict(zip(["x0", "x1", "g"], texts, strict=False)),
        dict(zip("abc", texts[3:], strict=True)),
    )
    target, source = (f.assign(g=f["g"].map(levels)).rename(columns=names) for f in small_study())
    message = refusal(
        "y ~ .", target, {texts[0]: source}, penalty="ridge", control=Control(folds=2)
    )
    distinct = len({folded(text) for text in ("y", *texts[:3])}) == 4
    levelled = all(text.isalpha() and text.lower() not in ("na", "nan") for text in texts[3:])
    assert message is None or not (distinct and levelled), message
