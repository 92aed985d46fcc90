"""Each message names what was found, and its advice suits the data in hand."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, ols, site, target_of

from hiwreg import HIWError, hiw, load
from hiwreg.errors import suggestion
from hiwreg.formula.calls.function import Function
from hiwreg.formula.calls.library import built_in

ROWS = site(0, 120, "cox").drop(columns="eta")
COX = "Surv(y, event) ~ age + smoke"


def refusal(formula, frame=ROWS, **options):
    with pytest.raises((HIWError, TypeError)) as caught:
        ols(formula, frame, **options)
    return str(caught.value)


@pytest.mark.parametrize("family", ["cox", "binomial"])
@pytest.mark.parametrize(
    "values, advice, never",
    [
        ([0, 1, 0, 1, 9], "If 9 stands for unknown, replace it with NaN", "=="),
        ([0, 1, 0, 1, -1], "If -1 stands for unknown", "=="),
        ([0, 1, 2, 1, 99], "If 99 stands for unknown.*event == 1.*event == 2", "== 99"),
        (["0", "1", "1", "0", "[Not Available]"], r"If '\[Not Available\]' stands for", "=="),
        (
            ["Alive", "Dead", "Lost", "Dead", "Unknown"],
            "'Alive', 'Dead', 'Lost'.*== 'Dead'",
            "== 'U",
        ),
        (range(12), "event > 0", "=="),
    ],
)
def test_advice_on_the_codes_of_an_event(family, values, advice, never):
    frame = ROWS.assign(event=np.resize(values, len(ROWS)))
    said = refusal(COX if family == "cox" else "event ~ age", frame, family=family)
    assert re.search(advice, said) and never not in said


def test_a_source_with_other_codes_is_told_to_take_the_targets():
    with pytest.raises(HIWError, match=r"Source 1.*not 1, 2. Give every frame the same codes"):
        hiw("event ~ age", ROWS, ROWS.assign(event=ROWS["event"] + 1), family="binomial")


@pytest.mark.parametrize(
    "typed, meant",
    [("aeg", "age"), ("bmj", "bmi"), ("educ", "education"), ("Educaton", "education")]
    + [(typed, None) for typed in ("tt", "strata", "frailty", "wage_id", "entry")],
)
def test_a_hint_is_offered_only_if_it_is_near(typed, meant):
    known = ["age", "bmi", "education", "T", "data", "format", "penalty"]
    assert suggestion(typed, known) == (f" Did you mean {meant!r}?" if meant else "")


def test_a_package_prefix_is_passed_over(tmp_path):
    fit = ols(
        "survival::Surv(y, event) ~ splines::ns(base::log(age), 2) + survival::strata(stage)", ROWS
    )
    assert_same_fit(fit, ols("Surv(y, event) ~ ns(log(age), 2) + strata(stage)", ROWS))
    assert_same_fit(fit.update(". ~ . + smoke").update(". ~ . - smoke"), fit)
    fit.save(tmp_path / "fit.json", remove_data=False)
    assert load(tmp_path / "fit.json").predict(ROWS).equals(fit.predict(ROWS))


@pytest.mark.parametrize(
    "term, pointer",
    [
        ("tt(age)", "Surv(start, stop, event)"),
        ("frailty(stage)", "strata(column)"),
        ("survival::frailty.gamma(stage)", "groups="),
        ("pspline(age)", "ns(x, df)"),
        ("rms::rcs(age, 3)", "ns(x, df)"),
        ("dplyr::lag(age)", "dplyr::lag"),
        ("(1 | stage)", "groups="),
    ],
)
def test_rs_other_terms_are_pointed_to_ours(term, pointer):
    assert pointer in refusal(f"{COX} + {term}")


@pytest.mark.parametrize(
    "name, pointer",
    [("strata", "strata("), ("entry", "Surv(start"), ("id", "'groups'"), ("robust", "cov_type")],
)
def test_rs_other_arguments_are_pointed_to_ours(name, pointer):
    assert pointer in refusal(COX, **{name: "stage"})


def test_the_options_of_strata():
    gappy = ROWS.assign(stage=ROWS["stage"].mask(ROWS.index % 4 == 0))
    fit = ols(f"{COX} + strata(stage, na.group=TRUE, shortlabel=TRUE)", gappy)
    filled = ols(f"{COX} + strata(stage)", gappy.fillna("other"))
    assert_same_fit(fit, filled)
    risks = [
        f.predict(d, "risk", times=0.5) for f, d in [(fit, gappy), (filled, gappy.fillna("other"))]
    ]
    np.testing.assert_allclose(*risks)


@pytest.mark.parametrize("arguments", ["age, nonsense=1", "age, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1"])
def test_no_message_names_a_private_function(arguments):
    messages = []
    for name, function in built_in().items():
        if isinstance(function, Function):
            try:
                target_of(f"y ~ {name}({arguments})", ROWS)
            except HIWError as error:
                messages.append(str(error))
    assert len(messages) > 100
    assert [
        text for text in messages if re.search(r"(?<![\w])_[a-z]|<lambda>|<locals>", text)
    ] == []


@pytest.mark.parametrize("left", ["Surv(span, event)", "Surv(end - begin, event)"])
def test_durations_work_as_times(left):
    span = pd.to_timedelta(np.ceil(100 * ROWS["y"]), "D")
    frame = ROWS.assign(span=span, begin=pd.Timestamp("2020-01-01"))
    fit = ols(f"{left} ~ age", frame.assign(end=frame["begin"] + span))
    expected = fit.predict(frame, "risk", times=[7, 30.5]).to_numpy()
    for times in (
        [pd.Timedelta(weeks=1), datetime.timedelta(days=30, hours=12)],
        np.array([168, 732], "timedelta64[h]"),
        pd.to_timedelta([7, 30.5], "D"),
    ):
        np.testing.assert_allclose(fit.predict(frame, "risk", times=times), expected)
    one = fit.get_prediction(frame, "risk", times=pd.Timedelta(weeks=1))
    np.testing.assert_allclose(one.predicted_mean, expected[:, 0])


@pytest.mark.parametrize("left", ["Surv(y, event)", "Surv(as.numeric(span) / 365, event)"])
def test_a_duration_is_refused_where_the_unit_is_unknown(left):
    fit = ols(f"{left} ~ age", ROWS.assign(span=pd.to_timedelta(ROWS["y"], "D")))
    with pytest.raises(HIWError, match="unit is not known"):
        fit.predict(ROWS, "risk", times=pd.Timedelta(days=1))
