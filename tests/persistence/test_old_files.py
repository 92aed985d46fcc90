"""What a release saved or pickled opens with its estimates, errors, predictions and rows."""

import dataclasses
import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import sealed, text_of

from hiwreg import HIWError, HIWWarning, load
from hiwreg.families import FAMILIES
from hiwreg.log import Event
from hiwreg.persistence.schema import KINDS, VERSION

DATA = Path(__file__).parents[1] / "data"


def opened(path, saved_again=None):
    fit = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else load(path)
    if saved_again is None:
        return fit
    fit.save(saved_again / "again.json", remove_data=False)
    return load(saved_again / "again.json")


def assert_same(found, expected, name=""):
    np.testing.assert_allclose(np.asarray(found, float), expected, 1e-8, 1e-11, err_msg=name)


@pytest.mark.parametrize("version", [1, 2, "2_events"])
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kind", ["json", "pickle"])
def test_a_fit_of_0_1_opens(version, kind, saved_again, tmp_path):
    """Version 1's errors were of the fit. Version 2's were of the own fit, with unequal tails."""
    fit = opened(DATA / f"fit_v{version}.{kind}", tmp_path if saved_again else None)
    expected = json.loads((DATA / f"fit_v{version}_expected.json").read_text())
    new, predictions = pd.DataFrame(expected.pop("new")), np.array(expected.pop("prediction"))
    tested = fit if version == 1 else fit.own
    found = {
        "selection": fit.selection.iloc[:, : len(expected["selection"][0])],
        "limits": fit.conf_int(0.1),
        "bse": tested.bse,
        "weights": fit.weights["a"],
        "projection": fit.projections["b"],
        "cv_error": fit.tuning["cv_error"],
    }
    for name in expected.keys() - (set() if version == 1 else {"limits", "pvalues"}):
        assert_same(found[name] if name in found else getattr(fit, name), expected[name], name)
    assert_same(fit.predict(new), predictions[:, 0])
    if version == 1:
        assert_same(fit.get_prediction(new).summary_frame(), predictions)
        with pytest.raises(HIWError, match="An earlier hiwreg"):
            _ = fit.own
    else:
        assert fit.bse.isna().all() and "errors only for the target's own" in text_of(fit)
        assert_same(tested.tvalues, tested.params / expected["bse"])
    if version == 2:
        assert_same(tested.get_prediction(new).se_mean, predictions[:, 1])
    assert "g[T.low]" in str(fit) and ("counts rows borrowed" in str(fit)) == (version == 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("ending", [".json", "_no_rows.json", ".pickle"])
@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_fit_of_0_2_or_0_3_opens_as_two_blocks(version, family, ending, tmp_path):
    """Their `params` were the borrowed estimate's, and their errors and tests the own fit's."""
    fit = opened(path := DATA / version / f"{family}{ending}", tmp_path)
    stored = json.loads((DATA / version / "expected.json").read_text())
    new, own = pd.DataFrame(stored["new"]), fit.own
    expected = {name: np.array(values) for name, values in stored[path.stem].items()}
    calls = {
        **{name: lambda name=name: getattr(own, name) for name in ("bse", "pvalues", "scale")},
        "borrowed": lambda: fit.pvalues,
        "selection": lambda: fit.selection.iloc[:, : expected["selection"].shape[1]],
        "cv_error": lambda: fit.tuning["cv_error"],
        "prediction": lambda: fit.predict(new),
        "weights": lambda: fit.weights["a"],
        "projection": lambda: fit.projections["b"],
        "ph_test": fit.ph_test,
        "own": lambda: own.glance()[["nobs", "r_squared"]],
        "own_prediction": lambda: own.predict(new),
        "plan": lambda: fit.plan(200).iloc[:, 1:],
    }
    tidy = expected.pop("tidy")
    assert_same(fit.tidy(0.1).iloc[:, [1, 7, 2, 5, 6]], tidy[:, [0, 7, 9, 10, 11]])
    assert_same(own.tidy().iloc[:, 1:5], tidy[:, [8, 1, 2, 3]])
    if (risks := expected.pop("risks", None)) is not None:
        assert_same(fit.predict(new, "risk", times=[5, 9]).stack(), risks[:, 0])
        assert_same(own.get_prediction(new, "risk", times=[5, 9]).se_mean.ravel(), risks[:, 1])
    if (intervals := expected.pop("intervals", None)) is not None and family in ("gaussian", "cox"):
        assert_same(own.get_prediction(new).se_mean, intervals[:, 1])
    for name, values in expected.items():
        assert_same(calls[name]() if name in calls else getattr(fit, name), values, name)
    assert "g[T.low]" in str(fit) and ("worth" in str(fit)) == (version == "v4")
    assert ("N_j is the information" in text_of(fit)) == (version == "v3")


@pytest.mark.parametrize("family", [*FAMILIES, "smooth"])
@pytest.mark.parametrize("ending", [".json", "_no_rows.json", ".pickle"])
def test_a_fit_of_the_present_version_opens_whole(family, ending):
    fit = opened(path := DATA / "v5" / f"{family}{ending}")
    stored = json.loads((DATA / "v5" / "expected.json").read_text())
    figures = runpy.run_path(DATA / "save_fit.py")["figures"]
    shown = figures(fit, pd.DataFrame(stored["new"]), has_rows="no_rows" not in ending)
    for name, values in stored[path.stem].items():
        assert_same(shown[name], values, name)


def test_an_old_note_loses_its_rows_label(tmp_path):
    state = json.loads((DATA / "v4" / "gaussian.json").read_text())
    opening = Event.WILD_RESPONSE.value
    state["fit"]["record"]["notes"].append(f"{opening}: row 'JaneDoe' (41.2) in the target.")
    (tmp_path / "fit.json").write_text(json.dumps(sealed(state)))
    text = text_of(load(tmp_path / "fit.json"))
    assert opening in text and "JaneDoe" not in text


@pytest.mark.parametrize("name, message", [("cut", "needs 'cut'"), ("scale", "other functions")])
def test_version_1_may_have_had_its_own_function_under_a_built_in_name(tmp_path, name, message):
    text = (DATA / "misread_v1.json").read_text().replace("I(w.fillna(0))", f"{name}(w)")
    (path := tmp_path / "fit.json").write_text(text.replace("I(_v0.fillna(0))", f"{name}(_v0)"))
    frame = pd.DataFrame(json.loads((DATA / "misread_v1_expected.json").read_text())["frame"])
    frame = frame.astype({"stage": "category", "dose": "float32"})
    with pytest.warns(HIWWarning, match="fit it again"):
        fit = load(path, context={name: lambda w: w})
        np.testing.assert_allclose(fit.predict(frame), fit.fittedvalues)
    with pytest.warns(HIWWarning, match="fit it again"), pytest.raises(HIWError, match=message):
        load(path).predict(frame)


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_version_1_fit_predicts_from_the_columns_that_it_fitted(saved_again, tmp_path):
    fit = opened(DATA / "misread_v1.json", tmp_path if saved_again else None)
    expected = json.loads((DATA / "misread_v1_expected.json").read_text())
    frame = pd.DataFrame(expected["frame"]).astype({"stage": "category", "dose": "float32"})
    frame.loc[0, "w"] = np.nan
    assert list(fit.params.index) == expected["names"]
    with pytest.warns(HIWWarning, match="fit it again") as caught:
        predicted = fit.predict(frame)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(fault in said for fault in ("+ as 'or'", "two arguments", "'2' as no level"))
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


def test_the_saved_classes_have_the_fields_of_the_stored_files():
    """A failure here means that the format has changed, and a released one may not."""
    files = [json.loads(path.read_text()) for path in (DATA / f"v{VERSION}").glob("*.json")]
    stored = fields_in([state["fit"] for state in files if "fit" in state], {})
    stored |= {"version_1_factor": stored["factor"], "stratum_shifts": {"strata", "shifts"}}
    assert stored == {
        kind: {f.name for f in dataclasses.fields(cls)} for kind, cls in KINDS.items()
    }
