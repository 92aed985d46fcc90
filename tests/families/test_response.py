"""The forms that an event or a count may take, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same_fit, events_study, text_of

from hiwreg import Control, HIWError, HIWWarning, compare, hiw

TARGET, (SOURCE, *_) = events_study(0, "binomial")


def spelt(frame, no, yes):
    return frame.assign(y=np.where(frame["y"], yes, no))


def test_the_event_is_the_targets_second_level_in_every_frame():
    expected = hiw("y ~ .", TARGET, SOURCE, family="binomial")
    backwards = spelt(SOURCE, "alive", "dead").astype({"y": pd.CategoricalDtype(["dead", "alive"])})
    declared = pd.CategoricalDtype(["well", "unused", "ill"])
    for formula, target, source, event in [
        ("y ~ .", TARGET.astype({"y": bool}), SOURCE, "y is true"),
        ("y ~ .", spelt(TARGET, "alive", "dead"), backwards, "y = dead (not alive)"),
        ("y ~ .", spelt(TARGET, "well", "ill").astype({"y": declared}),
         spelt(SOURCE, "well", "ill"), "y = ill"),
        ("factor(y) ~ .", spelt(TARGET, 1, 2), spelt(SOURCE, 1, 2), "factor(y) = 2 (not 1)"),
        ("cbind(y, 1 - y) ~ .", TARGET, SOURCE, "the first count in cbind(y, 1 - y)"),
    ]:  # fmt: skip
        fit = hiw(formula, target, source, family="binomial")
        assert_same_fit(fit, expected)
        assert f"Event: {event}" in text_of(fit) and f"; {TARGET['y'].sum()} in the" in text_of(fit)


def test_rows_of_no_trials_are_dropped():
    target, source = (frame.assign(n=1 * (frame.index > 4)) for frame in (TARGET, SOURCE))
    fit = hiw("cbind(y * n, n - y * n) ~ .", target, source, family="binomial")
    assert_same_fit(fit, hiw("y ~ .", TARGET[5:], SOURCE[5:], family="binomial"))
    assert fit.resid.index.equals(TARGET.index[5:]) and "weight 0: 5 in the target" in text_of(fit)


@pytest.mark.parametrize("frame", ["The target", "Source 'a'"])
@pytest.mark.parametrize(
    "family, left, value, message",
    [
        ("binomial", "y", 2, r"such as 2\..*I\(y == 2\)"),
        ("binomial", "y", -1, "such as -1"),
        ("binomial", "y", 0.25, "such as 0.25.*weights="),
        ("binomial", "cbind(y, 1 - y)", 3, "such as -2.*negative"),
        ("poisson", "y", -3, "such as -3.*negative"),
        ("poisson", "y", 2.5, "such as 2.5.*offset"),
    ],
)
def test_a_value_out_of_range_is_named_with_its_frame(frame, family, left, value, message):
    frames = {"The target": TARGET, "Source 'a'": SOURCE}
    frames[frame] = frames[frame].assign(y=lambda f: f["y"].astype(float).mask(f.index == 3, value))
    with pytest.raises(HIWError, match=f"{frame}: the response .* in 1 row, {message}"):
        hiw(f"{left} ~ .", frames["The target"], {"a": frames["Source 'a'"]}, family=family)


@pytest.mark.parametrize(
    "target, source, options, message",
    [
        (spelt(TARGET, "no", "yes"), SOURCE, {},
         r"Source 1: the response 'y' holds '0', '1'.*'no', 'yes'"),
        (spelt(TARGET, "no", "yes"), spelt(SOURCE, "no", "si"), {}, "Source 1.*holds 'si'"),
        (TARGET, spelt(SOURCE, "no", "yes"), {}, "Source 1: column 'y' is a number in the target"),
        (TARGET.assign(y=[*"abcd"] * 25), SOURCE, {}, r"4 levels.*I\(y == 'd'\)"),
        (TARGET.assign(y=0), SOURCE, {}, "same outcome in every row"),
        (TARGET.assign(y="no"), SOURCE, {}, "same outcome in every row"),
        (TARGET.assign(y=0), SOURCE, {"family": "poisson"}, "constant"),
        (spelt(TARGET, "no", "yes"), SOURCE, {"family": "gaussian"}, "pass family='binomial'"),
        (TARGET, SOURCE, {"preset": "paper"}, "linear only"),
        (TARGET, SOURCE, {"control": Control(R=2)}, "linear only"),
        (TARGET, SOURCE, {"family": "binomal"}, "Did you mean 'binomial'"),
        (TARGET, SOURCE, {"family": "quasipoisson"}, "allows for overdispersion"),
        (TARGET, SOURCE, {"family": sm.families.Gamma}, "family must be one of"),
        (TARGET, SOURCE, {"family": sm.families.Binomial(sm.families.links.Probit())},
         "not with probit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_faults_are_refused_by_hiw_and_compare(target, source, options, message):
    for call in (hiw, compare):
        with pytest.raises(HIWError, match=message):
            call("y ~ .", target, source, **{"family": "binomial", **options})


def test_an_outcome_spelt_differently_is_matched():
    with pytest.warns(HIWWarning, match="'Yes' as 'yes'"):
        fit = hiw(
            "y ~ .", spelt(TARGET, "no", "yes"), spelt(SOURCE, "no", "Yes"), family="binomial"
        )
    assert_same_fit(fit, hiw("y ~ .", TARGET, SOURCE, family="binomial"))


def test_a_yes_no_response_fitted_by_least_squares_is_told_of_the_binomial():
    assert "family='binomial'" in text_of(hiw("y ~ .", TARGET, SOURCE))
    assert "family='binomial'" not in text_of(hiw("I(2 * y) ~ .", TARGET, SOURCE))


@pytest.mark.parametrize("left, weights", [("cbind(k, n - k)", None), ("I(k / n)", "n")])
def test_a_target_of_two_cells_counts_by_its_trials(left, weights):
    cells = pd.DataFrame({"drug": [0, 1], "k": [60, 90], "n": 400})
    source = pd.DataFrame({"drug": [0, 1], "k": [31, 44], "n": 300})
    fit = hiw(f"{left} ~ drug", cells, source, family="binomial", weights=weights)
    assert fit.own.params["drug"] == pytest.approx(np.log(90 / 310 / (60 / 340)))
    assert fit.own.bse["drug"] ** 2 == pytest.approx(1 / 90 + 1 / 310 + 1 / 60 + 1 / 340)
    with pytest.raises(HIWError, match="too few complete rows: 2 of 2"):
        hiw(f"{left} ~ drug", cells.assign(k=[0, 1], n=1), family="binomial", weights=weights)
