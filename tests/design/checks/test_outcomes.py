"""An outcome that is lost, coded otherwise or among the covariates gets a warning that names it."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit, ols, site

from hiwreg import HIWError, HIWWarning, hiw, load

OURS, THEIRS = (site(k, rows, "cox").drop(columns="eta") for k, rows in enumerate((150, 500)))
COX = "Surv(y, event) ~ age + smoke"


def with_change(where, formula=COX, family=None, **columns):
    """The fit with these columns changed in the target, or in the source."""
    frames = {"the target": OURS, "source 1": THEIRS}
    frames[where] = frames[where].assign(**columns)
    return hiw(formula, *frames.values(), family=family)


def warned(pattern, call):
    with pytest.warns(HIWWarning) as caught:
        result = call()
    texts = pd.Series([str(each.message) for each in caught])
    assert texts.str.contains(pattern).any(), texts.tolist()
    return result


@pytest.mark.parametrize("where", ["the target", "source 1"])
@pytest.mark.parametrize(
    "columns, found",
    [
        ({"y": lambda d: d["y"].where(d["event"] == 1)}, "censored rows, for gaps in 'y'"),
        ({"y": lambda d: d["y"].mask((d["event"] == 1) & (d.index % 2 == 0))}, "events, for gaps"),
        ({"y": lambda d: d["y"] * d["event"]}, "censored rows, whose time from 'y' is 0"),
        ({"y": lambda d: 1 + d["y"] * d["event"]}, "censored rows, whose time from 'y' is 1"),
        ({"event": lambda d: d["event"].replace(0, np.nan)}, "there are no censored rows"),
    ],
)
def test_rows_of_one_outcome_that_leave_a_cox_fit(where, columns, found):
    warned(f"{found}.* in {where}", lambda: with_change(where, **columns))


def test_rows_of_one_outcome_that_leave_another_family():
    age = OURS["age"].mask((OURS["event"] == 0) & (OURS.index % 3 > 0))
    pattern = "rows without the event, for gaps in 'age'"
    warned(pattern, lambda: with_change("the target", "event ~ age", "binomial", age=age))
    ours, theirs = site(0, 100, "poisson"), site(1, 300, "poisson")
    theirs["y"] = theirs["y"].replace(0, np.nan)
    warned("no counts of 0 in source 1", lambda: hiw("y ~ age", ours, theirs, family="poisson"))


@pytest.mark.parametrize("where", ["the target", "source 1"])
def test_rows_that_are_lost_or_end_early_at_random_get_none(where):
    for value in (np.nan, 0.0):
        fit = with_change(where, y=lambda d, value=value: d["y"].mask(d.index % 7 == 0, value))
        assert fit.nobs > 120


CONDITIONS = [
    ("Surv(y, event == 1)", None),
    ("Surv(y, event %in% c(1))", None),
    ("Surv(y, ifelse(event == 1, 1, 0))", None),
    ("I(event == 1)", "binomial"),
    ("I(event != 1)", "gaussian"),
    ("cbind(event == 1, event != 1)", "binomial"),
    ("I(2 * (event == 1))", "poisson"),
]


@pytest.mark.parametrize("left, family", CONDITIONS)
@pytest.mark.parametrize("where", ["the target", "source 1"])
def test_a_condition_does_not_hide_other_codes(left, family, where):
    pattern = r"other codes.*'event' \(\d, \d, where the target has \d, \d\) in source 1"
    change = {"event": lambda d: d["event"] + 1}
    warned(pattern, lambda: with_change(where, f"{left} ~ age", family, **change))


@pytest.mark.parametrize("where", ["the target", "source 1"])
def test_higher_grades_of_an_event_are_no_other_codes(where):
    grades = {"event": lambda d: d["event"] * (1 + d.index % 3)}
    assert_same_fit(
        with_change(where, "Surv(y, event > 0) ~ age + smoke", **grades), with_change(where)
    )


def test_a_fitted_models_codes_are_checked_too():
    theirs = THEIRS.assign(event=THEIRS["event"] + 1)
    linear = smf.ols("I(1.0 * (event == 1)) ~ age", theirs).fit()
    warned("other codes.*source 1", lambda: hiw("I(event == 1) ~ age", OURS, linear))
    cox = smf.phreg("y ~ age + smoke", theirs, status="event").fit()
    warned("status has the codes 1, 2", lambda: hiw(COX, OURS, cox))
    uncensored = smf.phreg("y ~ age + smoke", THEIRS).fit()
    warned("none of its rows is censored", lambda: hiw(COX, OURS, uncensored))


@pytest.mark.parametrize("labels", [("Alive", "Dead", "dead"), ("N", "Y", "y")])
def test_an_event_in_two_cases(labels):
    frame = OURS.assign(event=np.take(labels, OURS["event"] * (1 + OURS.index % 2)))
    _, upper, lower = labels
    pattern = f"differ only by case.*{upper!r}, {lower!r} of 'event'"
    warned(pattern, lambda: ols(f"Surv(y, event == {upper!r}) ~ age + smoke", frame))
    for condition in (f"event.str.lower() == {lower!r}", f"event %in% c({upper!r}, {lower!r})"):
        assert_same_fit(ols(f"Surv(y, {condition}) ~ age + smoke", frame), ols(COX, OURS))


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "OS_CNSR", "isCensored", "censor"])
def test_a_flag_of_censoring_as_the_event(name):
    frame = OURS.assign(**{name: 1 - OURS["event"]})
    warned(f"1 is censoring.*{name!r}", lambda: ols(f"Surv(y, {name}) ~ age", frame))
    for event in (f"{name} == 0", f"1 - {name}", f"!{name}"):
        assert_same_fit(ols(f"Surv(y, {event}) ~ age + smoke", frame), ols(COX, OURS))


def test_a_condition_settles_a_name_that_is_used_both_ways():
    frame = OURS.rename(columns={"event": "cens"})
    assert_same_fit(ols("Surv(y, cens == 1) ~ age + smoke", frame), ols(COX, OURS))


@pytest.mark.parametrize("term", ["smoke:log(y)", "offset(log(y))", "strata(y > 1)", "I(y > 1)"])
def test_the_time_on_both_sides(term):
    warned("row's own outcome.*y", lambda: hiw(f"{COX} + {term}", OURS, method="target"))


@pytest.mark.parametrize(
    "copy",
    [np.round, np.log, lambda y: 3 - y, lambda y: y > 1, lambda y: y * (1 + np.sin(1e3 * y) / 200)],
)
def test_nearly_a_copy_of_the_time(copy):
    frame = OURS.assign(months=copy(OURS["y"]))
    # An exact copy has no finite hazard ratio, which is then an error too.
    with pytest.warns(HIWWarning, match="copies its time.*'months'"), suppress(HIWError):
        hiw("Surv(y, event) ~ .", frame, method="target")


def test_what_is_known_while_a_row_is_at_risk_is_no_leak():
    rows = OURS.assign(y=np.ceil(OURS["y"]).clip(upper=4))
    periods = rows.loc[rows.index.repeat(rows["y"])]
    periods = periods.assign(stop=periods.groupby(level=0).cumcount() + 1)
    periods["event"] *= periods["stop"] == periods["y"]
    assert len(ols("Surv(stop - 1, stop, event) ~ smoke + smoke:stop", periods).params) == 2
    by_age = OURS.assign(exit=OURS["age"] + OURS["y"].clip(upper=0.5))
    assert len(ols("Surv(age, exit, event) ~ age + smoke", by_age).params) == 2


@pytest.mark.parametrize("family, wild", [("gaussian", 60), ("gaussian", -60), ("poisson", 400)])
@pytest.mark.parametrize("rows", [20, 400])
def test_a_wild_response_is_named_by_its_row(family, wild, rows, tmp_path):
    frame = site(0, rows, family).rename(index="p{}".format)
    frame.loc["p7", "y"] = wild
    fit = warned(f"row 'p7' \\({wild}, ", lambda: ols("y ~ age + smoke", frame, family=family))
    with warnings.catch_warnings(action="ignore"):
        fit.save(tmp_path / "fit.json", remove_data=True)
    assert "p7" not in (tmp_path / "fit.json").read_text()
    assert "far from all the others" in " ".join(str(load(tmp_path / "fit.json")).split())


def test_a_response_is_wild_or_not_by_what_the_covariates_explain():
    frame = site(0, 100).assign(y=lambda d: d["y"] + 5 * d["age"])
    giant = frame.assign(age=frame["age"].mask(frame.index == 3, 400))
    giant.loc[3, "y"] += 5.04 * (400 - frame["age"][3])
    assert ols("y ~ age + smoke", giant).nobs == 100
    frame.loc[3, "y"] += 40
    warned("row 3 ", lambda: ols("y ~ age + smoke", frame))
