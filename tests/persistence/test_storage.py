"""Saved fits open whole, in this version and every later one."""

import copy
import json
import pickle
import uuid
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import sealed

from hiwreg import Control, HIWError, HIWWarning, hiw, load

DATA = Path(__file__).parents[1] / "data"
RICH = (
    "log(y + 20) ~ scale(x1) * g + bs(x2, df=4) + ns(x3, 2) + C(flag, contr.sum) + offset(x1 / 9)"
)


def assert_whole(copied, fit, new):
    assert copied.summary().as_html() == fit.summary().as_html()
    for name in ("params", "target_params", "bse", "fittedvalues", "resid"):
        pd.testing.assert_series_equal(getattr(copied, name), getattr(fit, name), check_exact=True)
    for name in ("n_eff", "selection", "observed", "tuning", "differences"):
        pd.testing.assert_frame_equal(getattr(copied, name), getattr(fit, name), check_exact=True)
    pd.testing.assert_frame_equal(copied.cov_params(), fit.cov_params())
    for source in fit.weights:
        pd.testing.assert_series_equal(copied.weights[source], fit.weights[source])
        pd.testing.assert_frame_equal(copied.projections[source], fit.projections[source])
    for rows in (new, None):
        pd.testing.assert_frame_equal(
            *(f.get_prediction(rows).summary_frame() for f in (copied, fit))
        )


@pytest.mark.parametrize(
    "formula, options",
    [
        (RICH, {}),
        (
            "y ~ poly(x1, 2) + cr(x2, df=3, constraints='center') + I(x3 - mean(x3))",
            {"preset": "paper", "method": "ahiw"},
        ),
        ("y ~ 0 + .", {"control": Control(max_columns=3, M={"a": np.inf, "b": 1})}),
        ("y ~ x1", {"method": "target", "penalty": "none"}),
        ("y ~ x1 + scale(x2, 1, scale=99999999999999999999)", {}),
        ("y ~ x1 + g", {"weights": "flag", "cov_type": "HC3"}),
    ],
)
def test_round_trips(frames, tmp_path, formula, options):
    fit = hiw(formula, *frames, **options)
    fit.save(tmp_path / "fit.json", remove_data=False)
    new = frames[0][:5].eval("x2 = 5 * x2")
    for copied in (
        load(str(tmp_path / "fit.json")),
        pickle.loads(pickle.dumps(fit)),
        copy.deepcopy(fit),
    ):
        with pytest.warns(HIWWarning, match="knots") if "bs(" in formula else nullcontext():
            assert_whole(copied, fit, new)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(60)], name="who"),
        pd.Index([1.5, np.nan] * 30),
        pd.date_range("2021-03-20", periods=60, tz="Europe/Paris"),
        pd.period_range("2020", periods=60, freq="M"),
        pd.MultiIndex.from_product([["a", "b"], range(30)], names=["site", None]),
        pd.CategoricalIndex(["b", "a"] * 30, ["b", "a", "c"]),
        pd.interval_range(0, 60),
        pd.Index([1, "a", (2, 3)] * 20),
        pd.timedelta_range(0, periods=60),
        pd.Index([1, None] * 30, "Int64"),
        pd.Index([uuid.UUID(int=7), b"\xff", Path("scan.nii")] * 20),
    ],
)
def test_any_index_is_kept(frames, tmp_path, index):
    hiw("y ~ x1", frames[0].set_axis(index), method="target").save(
        tmp_path / "fit.json", remove_data=False
    )
    pd.testing.assert_index_equal(load(tmp_path / "fit.json").resid.index, index)


def test_functions_of_the_context_are_given_again(frames, tmp_path):
    context = {"soft": np.tanh, "knots": [-0.5, 0.5]}
    fit = hiw("y ~ soft(x1) + ns(x2, knots=knots)", *frames, context=context)
    fit.save(path := tmp_path / "fit.json", remove_data=False)
    assert str(load(path)) == str(fit)
    with pytest.raises(HIWError, match=r"needs 'soft'.*context="):
        load(path).predict(frames[0])
    assert_whole(load(path, context={"soft": np.tanh}), fit, frames[0])
    assert_whole(pickle.loads(pickle.dumps(fit)), fit, frames[0])


def test_a_built_in_function_never_stands_in_for_ones_own_nor_the_reverse(frames, tmp_path):
    context, path = {"scale": np.tanh, "np": np, "exp": np.exp}, tmp_path / "fit.json"
    fit = hiw("y ~ scale(x1) + np.abs(x2) + exp(x3) + I(x3.pipe(center))", *frames, context=context)
    fit.save(path, remove_data=False)
    assert_whole(load(path, context={"scale": np.tanh, "center": np.cos}), fit, frames[0])
    with pytest.raises(HIWError, match="needs 'scale'"):
        load(path).predict(frames[0])


def test_the_file_holds_no_covariate_rows(frames, tmp_path):
    target = frames[0].eval("x1 = x1 + 0.000123456")
    hiw("y ~ .", target, frames[1]).save(tmp_path / "fit.json", remove_data=False)
    text = (tmp_path / "fit.json").read_text()
    assert not any(repr(value) in text for value in target["x1"])


def test_bad_files_get_clear_errors(clean, tmp_path):
    clean.save(path := tmp_path / "fit.json", remove_data=False)
    whole = path.read_bytes()
    state = json.loads(whole)
    short = copy.deepcopy(state)
    short["fit"]["record"]["params"] = short["fit"]["record"]["means"]
    for content, message in [
        (whole[: len(whole) // 2], "cut off"),
        (b"", "not a saved"),
        (pickle.dumps([1]), "not a saved"),
        (b'{"a": 1}', "not a saved"),
        (b"[]", "not a saved"),
        (state | {"version": 99}, "version 99.*Upgrade"),
        (short, "damaged.*changed after it was saved"),
        (sealed(state | {"fit": {"record": {}}}), "damaged.*missing"),
        (sealed(state | {"fit": 3}), "damaged.*wrong type"),
        (sealed(short), "damaged.*wrong shape"),
    ]:
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        with pytest.raises(HIWError, match=message):
            load(path)
