"""Whichever value of a saved fit is damaged, `load` says so."""

import copy
import json
from pathlib import Path

import pandas as pd
import pytest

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


def opened(state, folder):
    (folder / "fit.json").write_text(json.dumps(state))
    return load(folder / "fit.json")


def test_any_change_to_a_file_is_found_but_its_layout_is_free(frames, tmp_path):
    fit = hiw("y ~ x1", frames[0][:6], method="target")
    fit.save(path := tmp_path / "fit.json")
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


@pytest.mark.parametrize("value", [None, [[]]], ids=repr)
def test_version_1_has_no_checksum_but_each_values_type_is_checked(tmp_path, value):
    state = json.loads((DATA / "fit_v1.json").read_text())
    for place in list(places(state))[1::3]:
        old = state
        for key in place:
            old = old[key]
        if old is not None and "index" not in place:  # a label may be anything
            with pytest.raises(HIWError, match=r"damaged|not a saved"):
                opened(changed(state, place, value), tmp_path)
                pytest.fail(str(place))
