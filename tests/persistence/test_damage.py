"""Whichever value of a saved fit is damaged, `load` says so."""

import copy
import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pandas as pd
import pytest
from helpers import sealed

from hiwreg import HIWError, hiw, load

DATA = Path(__file__).parents[1] / "data"


def places(value, path=()):
    """Of every value, but of only the first two in a long list of numbers."""
    yield path
    if isinstance(value, dict | list):
        keys = list(value) if isinstance(value, dict) else range(len(value))
        for key in keys[:2] if path[-1:] == ("values",) else keys:
            yield from places(value[key], (*path, key))


def changed(state, path, value):
    state = owner = copy.copy(state)
    for key in path[:-1]:
        owner[key] = copy.copy(owner[key])
        owner = owner[key]
    owner[path[-1]] = value
    return state


def value_at(state, path):
    return reduce(getitem, path, state)


def opened(state, folder):
    (folder / "fit.json").write_text(json.dumps(state))
    return load(folder / "fit.json")


def test_any_change_to_a_file_is_found_but_its_layout_is_free(frames, tmp_path):
    fit = hiw("y ~ x1", frames[0][:6], method="target")
    fit.save(path := tmp_path / "fit.json", remove_data=False)
    state = json.loads(path.read_text())
    for place in list(places(state))[1:]:
        with pytest.raises(HIWError, match=r"damaged|not a saved"):
            opened(changed(state, place, -0.123), tmp_path)
    path.write_text(json.dumps(state, indent=2, sort_keys=True), "utf-16")
    assert str(load(path)) == str(fit)


@pytest.mark.skipif(pd.Index(["a"]).dtype == object, reason="this pandas takes any text")
@pytest.mark.parametrize("opening", ["[T.", '"penalty":"'])
def test_text_that_pandas_cannot_hold_is_damage(tmp_path, opening):
    text = (DATA / "fit_v1.json").read_text()
    (tmp_path / "fit.json").write_text(text.replace(opening, opening + "\\ud800"))
    with pytest.raises(HIWError, match="damaged"):
        load(tmp_path / "fit.json")


@pytest.mark.skipif(pd.Index(["a"]).dtype == object, reason="this pandas takes any text")
@pytest.mark.parametrize("part, field", [("hazards_test", "terms"), ("strata", "levels")])
def test_so_is_such_text_in_the_tables_of_survival_times(tmp_path, part, field):
    state = json.loads((DATA / "v5" / "cox.json").read_text())
    texts = (p for p in places(state) if part in p and field in p[-3:] and "memory" not in p)
    place = next(p for p in texts if isinstance(value_at(state, p), str))
    with pytest.raises(HIWError, match=r"damaged \(UnicodeEncodeError"):
        opened(sealed(changed(state, place, "\ud800")), tmp_path)


@pytest.mark.parametrize("value", [None, [[]]], ids=repr)
def test_version_1_has_no_checksum_but_each_values_type_is_checked(tmp_path, value):
    state = json.loads((DATA / "fit_v1.json").read_text())
    for place in list(places(state))[1::3]:
        if value_at(state, place) is not None and "index" not in place:  # a label may be anything
            with pytest.raises(HIWError, match=r"damaged|not a saved"):
                opened(changed(state, place, value), tmp_path)
                pytest.fail(str(place))


@pytest.mark.parametrize("name", ["fit_v2", "fit_v2_events", "present"])
def test_behind_a_good_checksum_each_arrays_shape_is_checked(clean, tmp_path, name):
    state = clean.__getstate__()["state"]
    if name != "present":
        state = json.loads((DATA / f"{name}.json").read_text())
    unread = {"memory", "guide", "modes", "shares", "target_statistics"}
    arrays = [p for p in places(state) if p[-1:] == ("array",) and unread.isdisjoint(p)]
    assert len(arrays) > 30
    for place in arrays:
        array = value_at(state, place)
        if array["values"]:
            rows, *rest = array["shape"]
            doubled = array | {"shape": [2 * rows, *rest], "values": 2 * array["values"]}
            with pytest.raises(HIWError, match=r"damaged \((?!it was changed)"):
                opened(sealed(changed(state, place, doubled)), tmp_path)
                pytest.fail(str(place))


@pytest.mark.parametrize(
    "path, value",
    [
        ("method", "magic"),
        ("preset", "magic"),
        ("sizes", "magic"),
        ("nobs", 0),
        ("nobs", "60"),
        ("deviance", -1.0),
        ("cv_error", -1.0),
        ("rsquared", {"float": "nan"}),
        ("tuning", []),
        ("has_covariances", False),
        ("workings", None),
        ("params array values 0", {"float": "inf"}),
        ("spreads array values 0", 0.0),
        ("working_columns array values 0", 99),
        ("basis basis margins array values 0", 99),
        ("uncertainty uncertainty kind", "magic"),
        ("uncertainty uncertainty cov_type", "HC9"),
        ("uncertainty uncertainty df", -1.0),
        ("uncertainty uncertainty slopes reference covariance array values 0", -1.0),
        ("sources 0 source name", "b"),
        ("sources 0 source selected", 1e6),
        ("sources 0 source rows_used source_rows weights array values 0", -1.0),
        ("design design family", "magic"),
        ("design design blocks 0 tuple 0 tuple 0", 99),
    ],
)
def test_behind_a_good_checksum_a_value_out_of_range_is_found(tmp_path, path, value):
    state = json.loads((DATA / "fit_v2.json").read_text())
    place = ("fit", "record", *(int(key) if key.isdigit() else key for key in path.split()))
    assert value_at(state, place) != value and opened(sealed(state), tmp_path).nobs == 60
    with pytest.raises(HIWError, match=r"damaged \((?!it was changed)"):
        opened(sealed(changed(state, place, value)), tmp_path)
