"""Nothing in a shared file rests on under five rows or events, unless a warning names it."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import other_sites, site

from hiwreg import Control, HIWError, HIWWarning, hiw, load

COX = "Surv(y, event) ~ age + smoke"


@pytest.fixture
def shared(tmp_path):
    def reopened(fit):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HIWWarning)
            fit.save(tmp_path / "fit.json", remove_data=True)
        return load(tmp_path / "fit.json"), " ".join(str(each.message) for each in caught)

    return reopened


@pytest.mark.parametrize("rows", [40, 1500])
@pytest.mark.parametrize("unit", [None, 0.5, 0.01])
def test_the_stated_difference_is_the_largest_and_no_knot_is_a_lone_event(shared, rows, unit):
    target = site(0, rows, "cox")
    target["y"] = (
        target["y"].clip(lower=0.05) ** 3
    )  # most events are early, and the follow-up is long
    if unit:
        target["y"] = np.ceil(target["y"] / unit) * unit
    fit = hiw(COX, target, method="target")
    other, text = shared(fit)
    stated, end = map(float, re.search(r"risk is ([\d.]+)\. It ends at ([\d.]+)", text).groups())
    knots, tied = other.baseline, target.query("event == 1")["y"].value_counts()
    assert (knots["events"] >= 5).all() and not knots["time"].isin(tied.index[tied < 5]).any()
    assert (target["y"] >= end).sum() >= 5
    steps = tied.index[tied.index <= end]
    times = np.r_[steps, steps * (1 - 1e-6), knots["time"], np.linspace(0, end, 200)]
    gaps = fit.predict(target, "risk", times=times) - other.predict(target, "risk", times=times)
    assert gaps.abs().max(axis=None) == pytest.approx(stated, abs=6e-4)
    assert gaps.mean().abs().max() < knots["events"].max() / rows


def test_a_stratum_with_few_events_has_no_baseline_and_is_named(shared):
    target = site(0, 100, "cox").assign(unit=lambda d: np.where(d.index < 6, "C", "A"))
    target.loc[:5, "event"] = [0, 0, 0, 1, 1, 1]
    other, text = shared(hiw(f"{COX} + strata(unit)", target, other_sites("cox")))
    assert "left out for stratum 'C'" in text and set(other.baseline["stratum"]) == {"A"}
    assert set(other.own.baseline["stratum"]) == {"A"}
    with pytest.warns(HIWWarning, match="no baseline hazard for stratum 'C'"):
        risks = other.predict(target[4:8], "risk", times=1)
    assert list(risks.isna()) == [True, True, False, False]


@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize("level", ["A", "Z"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_a_level_of_four_rows_is_named_and_one_of_five_is_not(shared, family, level, count):
    target = site(0, 80, family)
    target.loc[: count - 1, "stage"] = level
    formula = "y ~ age + stage".replace("y", "Surv(y, event)", family == "cox")
    _, text = shared(hiw(formula, target, family=family, method="target"))
    assert ("needs them: stage" in text) == (count < 5)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_four_events_are_named(shared, family):
    target, column = site(0, 80, family), "event" if family == "cox" else "y"
    target[column] = 1 * (target.index < 4)
    response = "Surv(y, event)" if family == "cox" else "y"
    _, text = shared(hiw(f"{response} ~ age", target, family=family, method="target"))
    assert f"needs them: {response}" in text


def test_a_sources_few_rows_show_in_no_estimate_of_its_own(shared):
    sources = other_sites()
    sources[0] = pd.concat([sources[0].query("smoke == 0"), sources[0].query("smoke == 1")[:3]])
    other, text = shared(hiw("y ~ age + smoke", site(0, 60), sources))
    assert np.isnan(other._record.heterogeneity.estimates).all() and not text
    target = site(0, 60).query("smoke == 0")
    assert "needs them: smoke" in shared(hiw("y ~ age + smoke", target, sources[:1]))[1]


def test_a_tiny_target_is_named_and_an_empty_one_needs_no_warning(shared):
    for rows in (0, 1, 4):
        control = Control(intercept="borrowed")
        _, text = shared(hiw("y ~ age", site(0, rows), other_sites(), control=control))
        assert ("needs them" in text) == (rows > 0)


def test_a_file_that_would_not_open_replaces_nothing(tmp_path):
    fit = hiw("y ~ age", site(0, 30), other_sites())
    fit.save(path := tmp_path / "fit.json", remove_data=False)
    before = path.read_bytes()
    fit._record = replace(fit._record, params=np.array([np.inf, 0.0]))
    with pytest.raises(HIWError, match="Nothing was written"):
        fit.save(path, remove_data=False)
    assert path.read_bytes() == before and [*tmp_path.iterdir()] == [path]
