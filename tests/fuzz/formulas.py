"""Random formulas, from a grammar of every built-in name and then spoilt at random.

    python tests/fuzz/formulas.py MINUTES SEED

One that fits must also predict its own rows, alone and together, before and after it is saved.
"""

import pickle

import numpy as np
import pandas as pd
from running import run

from hiwreg import HIWError, hiw
from hiwreg.formula.calls.library import built_in
from hiwreg.formula.calls.methods import ACCESSORS, COLUMN
from hiwreg.formula.calls.operators import INFIX, PREFIX


def frame(seed, rows=24):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["y", "x", "u"])
    d["z"], d["k"], d["flag"] = rng.uniform(1, 5, rows), d.index % 3 + 1, d.index % 2 == 0
    d["u"], d["g"] = d["u"].mask(d.index % 8 == 0), rng.permutation(["a", "b-c", "NA1"] * 8)
    d["h"], d["code"] = d["g"].mask(d.index % 7 == 0), rng.permutation(["01", "1.0", "2"] * 8)
    d["grade"] = pd.Categorical(d["k"], [3, 2, 1, 0], ordered=True)
    d["stay"] = pd.to_timedelta(d.index % 6 * 40, "D")
    return d.assign(date=pd.Timestamp("2020-01-01") + d["stay"], **{"a b": d["x"] ** 2})


TARGET, SOURCE = frame(0), frame(1)
COLUMNS = [*"xxxzzukkghg", "flag", "code", "grade", "stay", "date", "`a b`"]
_CONSTANTS = """0 1 2 3 -1 0.5 1e9 1e308 99999999999999999999 TRUE FALSE NA NULL Inf 'a' '' '2'
    'b-c' '%m' '2020-03-01' 'D' c(1,2) c('a','b-c') [0,1,3] [[1,0],[0,1],[2,2]] {1:2} {'a':1}
    1:3 () float str contr.sum scale log"""
_KEYWORDS = """df degree knots levels labels na.rm axis ref right sep raw center na regex format
    fill_value intercept Boundary.knots constraints expand contrasts N"""
CONSTANTS, KEYWORDS = _CONSTANTS.split(), _KEYWORDS.split()
NAMES = list(built_in())
R_NAMES = [name for name in NAMES if not name.startswith("np.")]
MEMBERS = [*COLUMN, *(f"{own}.{name}" for own, table in ACCESSORS.items() for name in table)]
BRACKETS = ["[{}, {}]", "cbind({}, {})", "({})[{}]", "({})[:, 0] + {}"]
SCRAPS = [*"()[]{}`'\"\\~+-*/:^%!&|=<>,.$@#;_ \n\0é²٣", "%in%", "Q(", "__", "if", "not", "0", "y"]


def expression(rng, depth):
    def inner():
        return expression(rng, depth - 1)

    def arguments(least):
        given = [inner() for _ in range(least)]
        given += [rng.choice([*CONSTANTS, inner()]) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))]
        named = [f"{rng.choice(KEYWORDS)}={rng.choice(CONSTANTS)}"] * (rng.random() < 0.15)
        return ", ".join(given + named)

    if depth <= 0:
        return rng.choice(COLUMNS if rng.random() < 0.85 else CONSTANTS)
    return rng.choice([
        lambda: f"{rng.choice(R_NAMES)}({arguments(1)})",
        lambda: f"{rng.choice(R_NAMES)}({arguments(1)})",
        lambda: f"{rng.choice(NAMES)}({arguments(1)})",
        lambda: f"({inner()}).{rng.choice(MEMBERS)}" + f"({arguments(0)})" * (rng.random() < 0.8),
        lambda: f"{inner()} {rng.choice(list(INFIX))} {inner()}",
        lambda: f"({inner()}) {rng.choice(list(INFIX))} {rng.choice(CONSTANTS)}",
        lambda: f"{rng.choice(list(PREFIX))} {inner()}",
        lambda: rng.choice(BRACKETS).format(inner(), inner()),
        inner,
    ])()  # fmt: skip


def terms(rng, depth):
    if depth <= 0:
        call = f"I({expression(rng, rng.choice([1, 1, 2, 3]))})"
        return rng.choice([call] * 8 + [rng.choice(COLUMNS), rng.choice(".01")])
    symbol = rng.choice([*"++++*:/-", "%in%"])
    return rng.choice(["{}", "({})", "({})^2"]).format(
        f"{terms(rng, depth - 1)} {symbol} {terms(rng, 0)}"
    )


def draw(rng):
    text = "y ~ " + terms(rng, rng.choice([0, 0, 0, 0, 1, 2]))
    for _ in range(rng.choice([0, 0, 0, 0, 1, 3])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 4])
        scrap = rng.choice([*SCRAPS, text[start:end], text[start:]])
        text = text[:start] + scrap * rng.choice([0, 1, 1, 1, 1, 2, 200, 20_000]) + text[end:]
    return repr(text), text


def attempt(formula):
    fit = hiw(formula, TARGET, SOURCE, method="target", penalty="ridge")
    try:
        fitted, opened = fit.fittedvalues, pickle.loads(pickle.dumps(fit))
        str(opened)
        for rows in (fitted.index[::-1], fitted.index[-1:], fitted.index[1:3]):
            found = opened.predict(TARGET.loc[rows])
            np.testing.assert_allclose(found, fitted[rows], atol=1e-6 * fitted.abs().max())
    except HIWError as error:
        raise AssertionError(f"after the fit: {error}") from None


if __name__ == "__main__":
    run(draw, attempt)
