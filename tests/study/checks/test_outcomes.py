"""An outcome that is lost, coded otherwise or among the covariates is never fitted as it is."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import assert_left_out, assert_same_fit, ols, site, warned

from hiwreg import HIWError, HIWWarning, hiw, load

OURS, THEIRS = (site(k, rows, "cox").drop(columns="eta") for k, rows in enumerate((150, 500)))
COX = "Surv(y, event) ~ age + smoke"


def with_change(where, formula=COX, family=None, **columns):
    """The fit with these columns changed in the target, or in the source."""
    frames = {"the target": OURS, "source 1": THEIRS}
    frames[where] = frames[where].assign(**columns)
    return hiw(formula, *frames.values(), family=family)


LOST = [
    ({"y": lambda d: d["y"].where(d["event"] == 1)}, r"no 'y' in \d+ of its \d+ censored rows"),
    ({"y": lambda d: d["y"].mask((d["event"] == 1) & (d.index % 2 == 0))}, "no 'y' in .* events"),
    ({"y": lambda d: d["y"] * d["event"]}, "censored rows, whose time from 'y' is 0"),
    ({"y": lambda d: 1 + d["y"] * d["event"]}, "censored rows, whose time from 'y' is 1"),
    ({"event": lambda d: d["event"].replace(0, np.nan)}, "no censored rows, but .* in 'event'"),
]


@pytest.mark.filterwarnings("ignore:(Lost|Dropped over 20% of the) rows")
@pytest.mark.parametrize("columns, found", LOST)
def test_a_target_whose_outcome_is_blank_for_one_kind_of_row_is_refused(columns, found):
    (name,) = columns
    with pytest.raises(HIWError, match=rf"^The target has .*{found}.*write I\({name}\)"):
        with_change("the target", **columns)
    meant = COX.replace("(y", "(I(y)") if name == "y" else COX.replace("event", "I(event)")
    assert with_change("the target", meant, **columns).nobs > 50


@pytest.mark.parametrize("columns, found", LOST)
def test_such_a_source_is_left_out(columns, found):
    assert_left_out(found, with_change, "source 1", **columns)


@pytest.mark.parametrize("left, family", [("{}", "poisson"), ("cbind({0}, 99 - {0})", "binomial")])
def test_counts_whose_zeros_are_blank(left, family):
    ours, theirs = site(0, 100, "poisson"), site(1, 300, "poisson")
    blank = [frame.assign(y=frame["y"].replace(0, np.nan)) for frame in (ours, theirs)]
    formula = left.format("y") + " ~ age"
    assert_left_out("blanks in 'y'", hiw, formula, ours, blank[1], family=family)
    with pytest.raises(HIWError, match=r"blanks in 'y'.*fill it with 0"):
        hiw(formula, blank[0], theirs, family=family)
    filled = hiw(left.format("y.fillna(0)") + " ~ age", *blank, family=family)
    assert_same_fit(filled, hiw(formula, ours, theirs, family=family))


def test_dropping_rows_of_one_outcome_for_a_covariate_gets_a_warning():
    frame = OURS.assign(age=OURS["age"].mask((OURS["event"] == 0) & (OURS.index % 3 > 0)))
    pattern = "rows without the event, for gaps in 'age'"
    warned(pattern, ols, "event ~ age", frame, family="binomial", missing="drop")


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
    pattern = r"other codes of 'event' \(\d, \d, where the target has \d, \d"
    change = {"event": lambda d: d["event"] + 1}
    assert_left_out(pattern, with_change, where, f"{left} ~ age", family, **change)


@pytest.mark.parametrize("where", ["the target", "source 1"])
def test_higher_grades_of_an_event_are_no_other_codes(where):
    grades = {"event": lambda d: d["event"] * (1 + d.index % 3)}
    assert_same_fit(
        with_change(where, "Surv(y, event > 0) ~ age + smoke", **grades), with_change(where)
    )


def test_a_fitted_models_codes_are_checked_too():
    theirs = THEIRS.assign(event=THEIRS["event"] + 1)
    linear = smf.ols("I(1.0 * (event == 1)) ~ age", theirs).fit()
    assert_left_out("other codes", hiw, "I(event == 1) ~ age", OURS, linear)
    cox = smf.phreg("y ~ age + smoke", theirs, status="event").fit()
    assert_left_out("a status of 1, 2", hiw, COX, OURS, cox)
    uncensored = smf.phreg("y ~ age + smoke", THEIRS).fit()
    assert_left_out("no censored row", hiw, COX, OURS, uncensored)


@pytest.mark.parametrize("labels", [("Alive", "Dead", "dead"), ("N", "Y", "y")])
def test_an_event_in_two_cases(labels):
    frame = OURS.assign(event=np.take(labels, OURS["event"] * (1 + OURS.index % 2)))
    _, upper, lower = labels
    with pytest.raises(HIWError, match=f"{upper!r}, {lower!r} of 'event' differ only by case"):
        ols(f"Surv(y, event == {upper!r}) ~ age + smoke", frame)
    meant = ols(f"Surv(y, I(event) == {upper!r}) ~ age + smoke", frame)
    assert meant.glance()["events"].item() == (frame["event"] == upper).sum()
    for condition in (f"event.str.lower() == {lower!r}", f"event %in% c({upper!r}, {lower!r})"):
        assert_same_fit(ols(f"Surv(y, {condition}) ~ age + smoke", frame), ols(COX, OURS))


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "OS_CNSR", "isCensored", "censor"])
def test_a_flag_of_censoring_as_the_event(name):
    frame = OURS.assign(**{name: 1 - OURS["event"]})
    doubt = (
        pytest.warns(HIWWarning, match=name)
        if name == "censor"
        else pytest.raises(HIWError, match=f"{name} == 0")
    )
    with doubt:
        ols(f"Surv(y, {name}) ~ age", frame)
    assert ols(f"Surv(y, {name} == 1) ~ age", frame).glance()["events"].item() == frame[name].sum()
    for event in (f"{name} == 0", f"1 - {name}", f"!{name}"):
        assert_same_fit(ols(f"Surv(y, {event}) ~ age + smoke", frame), ols(COX, OURS))


def test_a_condition_settles_a_name_that_is_used_both_ways():
    frame = OURS.rename(columns={"event": "cens"})
    assert_same_fit(ols("Surv(y, cens == 1) ~ age + smoke", frame), ols(COX, OURS))


@pytest.mark.parametrize("term", ["smoke:log(y)", "offset(log(y))", "strata(y > 1)", "I(y > 1)"])
def test_the_time_on_both_sides(term):
    with pytest.raises(HIWError, match=r"row's own outcome.*I\(y\)"):
        hiw(f"{COX} + {term}", OURS, method="target")


@pytest.mark.parametrize(
    "copy",
    [np.round, np.log, lambda y: 3 - y, lambda y: y > 1, lambda y: y * (1 + np.sin(1e3 * y) / 200)],
)
def test_nearly_a_copy_of_the_time(copy):
    frame = OURS.assign(months=copy(OURS["y"]))
    fit = warned("Left out of '.'.*'months'", hiw, "Surv(y, event) ~ .", frame, THEIRS)
    assert_same_fit(fit, hiw("Surv(y, event) ~ .", OURS, THEIRS))
    # An exact copy has no finite hazard ratio, which is then an error too.
    with pytest.warns(HIWWarning, match="copy of its time.*'months'"), suppress(HIWError):
        hiw("Surv(y, event) ~ age + months", frame, method="target")


@pytest.mark.parametrize(
    "left, family, copy",
    [
        ("y", None, lambda d: 2.2 * d["y"]),
        ("y", None, lambda d: (7 * d["y"]).round()),
        ("log(y)", None, lambda d: d["y"] / 12),
        ("event", "binomial", lambda d: np.where(d["event"], "dead", "alive")),
        ("Surv(y, event)", None, lambda d: 1 - d["event"]),
    ],
)
def test_a_dot_leaves_out_a_copy_of_the_response(left, family, copy):
    data = {"sources": THEIRS, "family": family}
    fit = warned("'copy' .a copy of", hiw, f"{left} ~ .", OURS.assign(copy=copy), **data)
    assert_same_fit(fit, hiw(f"{left} ~ .", OURS, **data))


def test_a_dot_keeps_a_strong_cause_and_a_rare_level():
    frame = site(0, 40).drop(columns="eta")
    frame["y"] += 30 * frame["smoke"]
    assert "smoke" in ols("y ~ .", frame).params
    rare = OURS.assign(longest=OURS["y"] == OURS["y"].max(), y=OURS["y"] ** 3)
    assert "longest" in hiw("Surv(y, event) ~ .", rare, method="target").params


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
    assert ols("y ~ I(age) + smoke", giant).nobs == 100
    frame.loc[3, "y"] += 40
    warned("row 3 ", lambda: ols("y ~ age + smoke", frame))


def test_a_column_that_follows_only_the_high_responses_stays_with_a_warning():
    rows = site(0, 60).assign(excess=lambda d: (d["y"] - d["y"].median()).clip(lower=0))
    fit = warned("copy of the response.*'excess'", ols, "y ~ .", rows[["y", "age", "excess"]])
    assert "excess" in fit.params
