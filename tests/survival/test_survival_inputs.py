"""How times and events are read, and what is refused."""

import numpy as np
import pytest
from helpers import assert_same_fit, survival_study, text_of

from hiwreg import Control, HIWError, HIWWarning, hiw

FORMULA = "Surv(time, event) ~ ."


@pytest.fixture(scope="module")
def data():
    return survival_study(0)


@pytest.fixture(scope="module")
def fit(data):
    return hiw(FORMULA, *data)


def changed(data, **columns):
    return data[0].assign(**columns), [source.assign(**columns) for source in data[1]]


@pytest.mark.parametrize(
    "left, event",
    [
        ("Surv(time, event)", lambda d: d["event"] == 1),
        ("Surv(time, event)", lambda d: d["event"] + 1),
        ("Surv(time, event == 2)", lambda d: np.where(d["event"], 2, d.index % 2)),
        ("Surv(time, event == 'dead')", lambda d: np.where(d["event"], "dead", "alive")),
        ("Surv(event=event, time=time)", lambda d: d["event"]),
        ("Surv(0 * time, time, event)", lambda d: d["event"]),
        ("Surv(time / 365.25, event)", lambda d: d["event"]),
    ],
)
def test_the_ways_to_write_the_response(data, fit, left, event):
    assert_same_fit(hiw(f"{left} ~ .", *changed(data, event=event)), fit)


def test_only_the_order_of_a_sources_times_matters(data, fit):
    target, sources = data
    sources = [s.assign(time=365 * s["time"] ** power) for power, s in enumerate(sources, 1)]
    sources[1:] = [s.assign(time=s["time"].rank()) for s in sources[1:]]
    assert_same_fit(hiw(FORMULA, target, sources), fit)


def test_the_dot_leaves_out_the_columns_of_surv_and_strata(data):
    fit = hiw(f"{FORMULA} + strata(site)", *changed(data, site=lambda d: d.index % 2))
    assert list(fit.params.index) == ["x1", "x2", "x3", "x4", "x5", "x6"]
    assert fit.baseline["stratum"].nunique() == 2


@pytest.mark.parametrize("frame, name", [(0, "The target"), (2, "Source 'b'")])
@pytest.mark.parametrize(
    "left, columns, cause",
    [
        ("time, event", {"time": lambda d: d["time"].mask(d.index == 3, -1)}, "negative in 1 row"),
        ("start, time, event", {"start": lambda d: d["time"]}, "stop is not after the start"),
        ("time, event", {"event": lambda d: d.index % 3}, r"3 codes \(0, 1, 2\).*event == 2"),
        ("time, event", {"event": lambda d: d["time"], "time": 1}, "look swapped"),
        ("time, event", {"event": lambda d: 5 * d["event"]}, "codes are 0, 5"),
    ],
)
def test_an_error_names_the_frame_and_the_cause(data, frame, name, left, columns, cause):
    frames = [each.assign(start=0.0) for each in (data[0], *data[1][:2])]
    frames[frame] = frames[frame].assign(**columns)
    with pytest.raises(HIWError, match=f"{name}.*{cause}"):
        hiw(f"Surv({left}) ~ x1 + x2", frames[0], {"a": frames[1], "b": frames[2]})


@pytest.mark.parametrize("in_target, in_source", [(0, 1), (1, 0)])
def test_a_code_means_the_same_in_every_frame(data, in_target, in_source):
    target, source = data[0], data[1][0]
    sources = {"a": source.assign(event=source["event"] + in_source)}
    with pytest.raises(HIWError, match=r"Source 'a'.*same codes"):
        hiw(FORMULA, target.assign(event=target["event"] + in_target), sources)


def test_a_target_with_no_events_is_refused(data):
    with pytest.raises(HIWError, match=r"The target.*no events"):
        hiw(FORMULA, data[0].assign(event=0), data[1])


def test_events_with_no_other_row_at_risk_say_nothing(data, fit):
    target, sources = changed(data, event=lambda d: d["time"] == d["time"].max())
    with pytest.raises(HIWError, match="The target: no other row is at risk"):
        hiw(FORMULA, target, data[1])
    with pytest.warns(HIWWarning, match="no other row at risk"):
        assert_same_fit(hiw(FORMULA, data[0], [*data[1], sources[0]]), fit)


@pytest.mark.parametrize("censored", [0, 1])
def test_a_source_with_no_events_is_left_out(data, fit, censored):
    target, sources = changed(data, event=lambda d: d["event"] + censored)
    with pytest.warns(HIWWarning, match="no events"):
        other = hiw(FORMULA, target, [*sources, sources[0].assign(event=censored)])
    assert_same_fit(other, fit)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("time ~ x1", {"family": "cox"}, r"Surv\(time, event\)"),
        ("Surv(time, event) ~ x1", {"family": "poisson"}, "cox"),
        ("Surv(time, event) ~ x1", {"preset": "paper"}, "paper"),
        ("Surv(time, event, type='left') ~ x1", {}, "right-censored"),
        ("time ~ x1 + strata(event)", {}, "strata"),
    ],
)
def test_what_does_not_go_together(data, formula, options, message):
    with pytest.raises(HIWError, match=message):
        hiw(formula, *data, **options)


def test_an_unknown_rule_for_ties_is_refused():
    with pytest.raises(HIWError, match=r"efron.*breslow"):
        Control(ties="exact")


def test_rows_without_a_time_or_a_status_are_dropped(data):
    target = data[0].astype(float)
    target.loc[0, "time"] = target.loc[1, "event"] = np.nan
    fit = hiw(FORMULA, target, data[1])
    assert_same_fit(fit, hiw(FORMULA, target[2:], data[1]))
    assert "2 of 80" in text_of(
        fit
    ) and f"{target['event'][2:].sum():.0f} in the target" in text_of(fit)
