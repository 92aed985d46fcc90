"""Saved fits open whole, in this version and every later one."""

import copy
import json
import os
import pickle
import runpy
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import sealed

from hiwreg import Control, HIWError, HIWWarning, hiw, load
from hiwreg.families import FAMILIES
from hiwreg.persistence import storage
from hiwreg.persistence.schema import KINDS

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
        ("y ~ x1 + g", {"inference": "borrowed", "weights": "flag", "cov_type": "HC3"}),
    ],
)
def test_round_trips(frames, tmp_path, formula, options):
    fit = hiw(formula, *frames, **options)
    fit.save(tmp_path / "fit.json")
    new = frames[0][:5].eval("x2 = 5 * x2")
    for copied in (
        load(str(tmp_path / "fit.json")),
        pickle.loads(pickle.dumps(fit)),
        copy.deepcopy(fit),
    ):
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
    hiw("y ~ x1", frames[0].set_axis(index), method="target").save(tmp_path / "fit.json")
    pd.testing.assert_index_equal(load(tmp_path / "fit.json").resid.index, index)


def test_functions_of_the_context_are_given_again(frames, tmp_path):
    context = {"soft": np.tanh, "knots": [-0.5, 0.5]}
    fit = hiw("y ~ soft(x1) + ns(x2, knots=knots)", *frames, context=context)
    fit.save(path := tmp_path / "fit.json")
    assert str(load(path)) == str(fit)
    with pytest.raises(HIWError, match=r"needs 'soft'.*context="):
        load(path).predict(frames[0])
    assert_whole(load(path, context={"soft": np.tanh}), fit, frames[0])
    assert_whole(pickle.loads(pickle.dumps(fit)), fit, frames[0])


def test_a_built_in_function_never_stands_in_for_ones_own_nor_the_reverse(frames, tmp_path):
    context, path = {"scale": np.tanh, "np": np, "exp": np.exp}, tmp_path / "fit.json"
    fit = hiw("y ~ scale(x1) + np.abs(x2) + exp(x3) + I(x3.pipe(center))", *frames, context=context)
    fit.save(path)
    assert_whole(load(path, context={"scale": np.tanh, "center": np.cos}), fit, frames[0])
    with pytest.raises(HIWError, match="needs 'scale'"):
        load(path).predict(frames[0])


@pytest.mark.parametrize("name, message", [("cut", "needs 'cut'"), ("scale", "other functions")])
def test_version_1_may_have_had_its_own_function_under_a_built_in_name(tmp_path, name, message):
    text = (DATA / "misread_v1.json").read_text().replace("I(w.fillna(0))", f"{name}(w)")
    (path := tmp_path / "fit.json").write_text(text.replace("I(_v0.fillna(0))", f"{name}(_v0)"))
    frame = pd.DataFrame(json.loads((DATA / "misread_v1_expected.json").read_text())["frame"])
    frame = frame.astype({"stage": "category", "dose": "float32"})
    with pytest.warns(HIWWarning, match="fit it again"):
        fit = load(path, context={name: lambda w: w})
        np.testing.assert_allclose(fit.predict(frame), fit.fittedvalues)
    with pytest.raises(HIWError, match=message):
        load(path).predict(frame)


def test_the_file_holds_no_covariate_rows(frames, tmp_path):
    target = frames[0].eval("x1 = x1 + 0.000123456")
    hiw("y ~ .", target, frames[1]).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    assert not any(repr(value) in text for value in target["x1"])


def test_bad_files_get_clear_errors(clean, tmp_path):
    clean.save(path := tmp_path / "fit.json")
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
        (sealed(state | {"fit": {"record": {}}}), "damaged.*KeyError"),
        (sealed(state | {"fit": 3}), "damaged.*wrong type"),
        (sealed(short), "damaged.*wrong shape"),
    ]:
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        with pytest.raises(HIWError, match=message):
            load(path)


def test_a_failed_save_leaves_the_old_file(clean, tmp_path, monkeypatch):
    (path := tmp_path / "fit.json").write_text("old")

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        clean.save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["fit.json"]


@pytest.mark.parametrize("version", [1, 2, "2_events"])
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kind", ["json", "pickle"])
def test_every_version_still_opens_whole(version, kind, saved_again, tmp_path):
    """The expected values were written by the fit itself, before it was saved."""
    path = DATA / f"fit_v{version}.{kind}"
    fit = load(path) if kind == "json" else pickle.loads(path.read_bytes())
    if saved_again:
        fit.save(tmp_path / "again.json")
        fit = load(tmp_path / "again.json")
    expected = json.loads((DATA / f"fit_v{version}_expected.json").read_text())
    found = {
        "prediction": fit.get_prediction(pd.DataFrame(expected.pop("new"))).summary_frame(),
        "selection": fit.selection.iloc[:, : len(expected["selection"][0])],
        "limits": fit.conf_int(0.1),
        "weights": fit.weights["a"],
        "projection": fit.projections["b"],
        "cv_error": fit.tuning["cv_error"],
    }
    for name, values in expected.items():
        own = found[name] if name in found else getattr(fit, name)
        np.testing.assert_allclose(np.asarray(own, float), values, rtol=1e-9, atol=1e-12)
    assert "g[T.low]" in str(fit.summary())
    assert (
        ("counts rows borrowed" in str(fit))
        == fit.differences.isna().all(axis=None)
        == (version == 1)
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("ending", [".json", "_no_rows.json", ".pickle"])
@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_version_opens_whole_for_every_family(version, family, ending):
    path = DATA / version / f"{family}{ending}"
    fit = pickle.loads(path.read_bytes()) if ending == ".pickle" else load(path)
    stored = json.loads((DATA / version / "expected.json").read_text())
    figures = runpy.run_path(DATA / "save_fit.py")["figures"]
    shown = figures(fit, pd.DataFrame(stored["new"]), has_rows="no_rows" not in ending)
    if version == "v3":  # it has no worth and no heterogeneity, and its summary shows neither
        assert fit.selection["worth"].isna().all() and fit.heterogeneity.isna().all(axis=None)
        assert "worth" not in str(fit.summary()) and "mean weight" in str(fit.summary())
        shown["selection"] = fit.selection.drop(columns="worth")
    for name, values in stored[path.stem].items():
        np.testing.assert_allclose(shown[name], values, rtol=1e-8, atol=1e-11, err_msg=name)
    assert "g[T.low]" in str(fit.summary())


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_version_1_fit_predicts_from_the_columns_that_it_fitted(saved_again, tmp_path):
    fit = load(DATA / "misread_v1.json")
    if saved_again:
        fit.save(tmp_path / "again.json")
        fit = load(tmp_path / "again.json")
    expected = json.loads((DATA / "misread_v1_expected.json").read_text())
    frame = pd.DataFrame(expected["frame"]).astype({"stage": "category", "dose": "float32"})
    frame.loc[0, "w"] = np.nan
    assert list(fit.params.index) == expected["names"]
    with pytest.warns(
        HIWWarning, match=r"fit it again.*\+ as 'or'.*two arguments.*'2' as no level"
    ):
        predicted = fit.predict(frame)
    np.testing.assert_allclose(predicted, fit.fittedvalues.mask(frame.index == 0))


@pytest.mark.parametrize(
    "old, new",
    [
        ("pmax(_v0, _v1, 2 * _v0)", "__import__('os').mkdir('made') or _v0"),
        ("pmax(_v0, _v1, 2 * _v0)", "pmin(_v0, _v1, 2 * _v0)"),
        ("(_v0 + 1) ** 2", "_v0 + 1 ** 2"),
        ('"label":"pmax(', '"label":"pmin('),
        ('"formula":"y ~', '"formula":"w ~'),
    ],
)
def test_a_file_whose_calls_are_not_its_formulas_is_refused(tmp_path, old, new):
    text = (DATA / "misread_v1.json").read_text()
    assert old in text
    (tmp_path / "fit.json").write_text(text.replace(old, new))
    with pytest.raises(HIWError, match="damaged"):
        load(tmp_path / "fit.json")


def fields_in(value, kinds):
    """By kind, the fields of the objects in a saved value."""
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if key in KINDS and isinstance(item, dict) and len(value) == 1:
            kinds[key] = set(item)
        if isinstance(item, dict | list):
            fields_in(item, kinds)
    return kinds


def test_the_upgrade_of_version_1_writes_the_fields_of_version_2():
    old, new = (json.loads((DATA / f"fit_v{v}.json").read_text())["fit"] for v in (1, 2))
    upgraded = fields_in(storage.UPGRADES[1](old), {})
    assert len(upgraded) > 12 and upgraded.items() <= fields_in(new, {}).items()


@pytest.mark.parametrize("version", [1, 2])
def test_upgrades_chain(version, monkeypatch):
    def to_next_version(fit):
        return {"record": fit["record"] | {"notes": [f"It had {fit['record']['nobs']} rows."]}}

    monkeypatch.setitem(storage.UPGRADES, storage.VERSION, to_next_version)
    monkeypatch.setattr(storage, "VERSION", storage.VERSION + 1)
    fit = load(DATA / f"fit_v{version}.json")
    assert f"It had {fit.nobs} rows." in str(fit)
