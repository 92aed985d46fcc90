"""A formula reaches nothing but its frame, and what is too large is refused before it is built."""

import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import listed, target_of

from hiwreg import HIWError, hiw


@pytest.mark.parametrize(
    "code",
    listed("""
        x.to_csv(PATH); x.to_pickle(PATH); np.save(PATH, x); numpy.savetxt(PATH, x)
        x.values.tofile(PATH); x.apply('to_csv', args=(PATH,)); x.agg('to_csv', 0, PATH)
        x.pipe(pd.to_pickle, PATH); x + np.array([1]).tofile(PATH); x + table.to_csv(PATH)
        x + table.x.values.dump(PATH); x + pd.DataFrame([1]).to_csv(PATH)
        x + pd.io.common.os.mkdir(PATH); x + np.lib.format.os.mkdir(PATH); x + paths.os.mkdir(PATH)
        x + f.__globals__['os'].mkdir(PATH); x.__class__; x._mgr; x + open(PATH, 'w')
        x + __import__('os').mkdir(PATH); x + __builtins__['open'](PATH, 'w')
        x + '{0.real}'.format(1); x + contr.sum().get_coding_matrix([1]).to_csv(PATH)
        x + steps.gi_frame; x + np.load(PATH); date.dt.tz_localize('dateutil/' + PATH)
        x.astype('datetime64[ns, dateutil/x]'); x.plot()
    """),
)  # fmt: skip
def test_files_imports_and_private_names_are_out_of_reach(d, tmp_path, code):
    context = {
        "pd": pd, "numpy": np, "table": d, "f": lambda x: x, "paths": os.path,
        "steps": (i for i in range(3)), "__builtins__": {"open": open},
    }  # fmt: skip
    with pytest.raises(HIWError, match=r"may (not )?(use|reach)|no function|plainly|takes|convert"):
        target_of(f"y ~ I({code.replace('PATH', repr(str(tmp_path / 'made')))})", d, **context)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    "right, message",
    [
        ("(" * 101 + "x" + ")" * 101, "nested over 100"),
        ("log(" * 5000 + "x" + ")" * 5000, "nested over 100"),
        ("I(" + "-" * 5000 + "x)", "nested over 100"),
        ("I(x" + "^x" * 5000 + ")", "nested over 100"),
        ("I(x" + ".abs()" * 5000 + ")", "nested over 100"),
        ("I(x" + "+x" * 30_000 + ")", "over 50,000"),
        ("x" + " " * 5_000_000, "5,000,000 characters"),
        ("x+" * 125_000 + "x", "250,000 names"),
        ("+".join(["(x+w+k+g+u+h+flag+year)^8"] * 2500), "2,000,000 steps"),
        ("(x+w)^-" + "9" * 5000, "positive whole number"),
        (":".join(f"I(x > {i / 9})" for i in range(8)), "7 factors"),
        ("I(x + 9^9^9^9)", "infinite"),
        *((f"{name}(x, df=1e7)", rf"{name}\(x.*limit.*1,000") for name in ("cr", "cc", "bs", "ns")),
        ("poly(x, 1000000, raw=TRUE)", "limit.*1,000"),
        *(
            (f"I({code})", "limit is 10,000")
            for code in (
                "x %in% 1:1e12", "cut(x, 1e9)", "cut(x, seq(0, 1, 1e-12))",
                "g.str.zfill(999999999)",
                "x + np.linspace(0, 1, 10**12)", "x + np.arange(1e12)", "x + np.eye(10**6)",
                "x.isin([[0] * 9999] * 9999)", "g" + ".str.replace('', 'ab')" * 30,
                "x + np.ones((9999, 1)) * np.ones(9999)",
            )
        ),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_nesting_and_size_have_limits(d, right, message):
    with pytest.raises(HIWError, match=message):
        target_of(f"y ~ {right}", d)


def test_long_and_deep_calls_within_the_limits_work(d):
    deep, long = "abs(" * 90 + "x" + ")" * 90, "I(w" + " + w" * 599 + ")"
    np.testing.assert_allclose(
        target_of(f"y ~ {deep} + {long}", d).x, np.c_[d["x"].abs(), 600 * d["w"]]
    )


def test_too_many_cells_are_refused_before_they_are_built():
    rows = np.arange(40_000)
    shops = pd.DataFrame({"y": np.sin(rows), "shop": rows // 2, "a": rows % 100, "b": rows // 400})
    tracemalloc.start()
    try:
        for right, target, term in [
            ("C(shop, contr.sum)", shops, r"C\(shop, contr.sum\)"),
            ("a + C(a):C(b)", shops, r"C\(a\):C\(b\)"),
            ("C(shop)", shops[:14_000], r"C\(shop\)"),  # with the source's rows
        ]:
            with pytest.raises(HIWError, match=f"250,000,000.*{term}"):
                hiw(f"y ~ {right}", target, shops)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("degree, curves, sign", [(6, 5, "*"), (24, 3, "*"), (6, 5, ":")])
def test_crossed_polynomials_count_their_lower_powers_as_margins(degree, curves, sign):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 6))).add_prefix("x")
    right = sign.join(f"poly(x{j}, {degree})" for j in range(curves))
    with pytest.raises(HIWError, match=r"products and powers have over 1,000,000 margins"):
        hiw(f"x5 ~ {right}", frame, method="target")
