"""Scores count people and not rows, and an offset is part of the prediction unless an exposure."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ols, other_sites, site, warned
from numpy.testing import assert_allclose

from hiwreg import HIWError, compare
from hiwreg.report.evaluation import ScoredRows
from hiwreg.report.plots.survival import calibration_table

R = json.loads((Path(__file__).parents[1] / "data" / "evaluation.json").read_text())
FITTED = pd.DataFrame(R["fitted"]).assign(start=0.0, person=lambda d: d.index)
NEW, EPISODES = pd.DataFrame(R["new"]).assign(start=0.0), pd.DataFrame(R["episodes"])
FORMULA = "Surv(start, exact, event) ~ age + stage"
LIMITS = ["estimate", "conf_low", "conf_high"]


def cut_at(people, time):
    """Each person's follow-up in two rows, if it lasts beyond this time."""
    longer = people["y"] > time
    first = people.assign(y=people["y"].clip(upper=time), event=people["event"] * ~longer)
    return pd.concat([first, people[longer].assign(start=time)], ignore_index=True)


@pytest.mark.parametrize(
    "family, formula",
    [
        ("binomial", "ill ~ stage + offset(score)"),
        ("poisson", "visits ~ stage + offset(score) + offset(log(years))"),
        ("gaussian", "level ~ stage + offset(score)"),
        ("cox", "Surv(exact, event) ~ stage + offset(score)"),
    ],
)
def test_scores_with_a_risk_score_as_an_offset_are_rs(family, formula):
    expected = pd.Series(R["offsets"][family])
    found = ols(formula, FITTED, family=family).evaluate(NEW)["estimate"]
    assert_allclose(found[expected.index], expected, rtol=1e-5)


def test_a_comparisons_slope_is_of_the_whole_prediction():
    def rows(seed):
        return site(seed, 600, "binomial").eval("score = 3 * eta")

    result = compare("y ~ smoke + offset(score)", rows(0), [rows(1)], family="binomial", splits=5)
    assert result.table["calibration_slope"].between(0.1, 0.7).all()


def test_scores_of_start_stop_rows_are_rs_in_any_order():
    table = ols(FORMULA, FITTED, groups="person", cov_type="cluster").evaluate(EPISODES[::-1], 5)
    assert set(table.index) == set(R["split"])
    for name, expected in R["split"].items():
        assert table.loc[name, "estimate"] == pytest.approx(expected[0], rel=1e-6), name
        by_time = name in ("auc", "brier", "observed_expected")  # R's are normal, and ours t
        assert_allclose(table.loc[name, LIMITS], expected, rtol=2e-3 if by_time else 1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_cutting_follow_up_moves_no_score_and_no_bar(cov_type):
    fit = ols(FORMULA, FITTED, groups="person", cov_type=cov_type)
    assert_allclose(fit.evaluate(EPISODES, 5)[2:], fit.evaluate(NEW, 5)[2:])
    cut, whole = (ScoredRows.of(fit._record, rows, {}, True) for rows in (EPISODES, NEW))
    assert_allclose(*(calibration_table(fit._record, 5, rows) for rows in (cut, whole)))


def test_cutting_follow_up_moves_no_score_of_a_comparison():
    people = site(0, 150, "cox").assign(start=0.0, person=range(150))
    sources = [site(1, 200, "cox").assign(start=0.0, person=range(200))]
    formula, options = "Surv(start, y, event) ~ age + smoke", {"splits": 4, "times": 1.5}
    whole, cut = (
        compare(formula, rows, sources, groups="person", **options).table["brier"]
        for rows in (people, cut_at(people, 0.8))
    )
    assert_allclose(cut, whole, atol=0.015)


def test_rows_that_cannot_be_told_from_people_are_refused():
    for fit in (ols(FORMULA, FITTED), ols(FORMULA, FITTED.eval("c = index % 9"), groups="c")):
        rows = EPISODES.eval("c = person % 9")
        assert fit.evaluate(rows)["estimate"]["concordance"] > 0.5
        with pytest.raises(HIWError, match=r"new data: .* rows cannot be told from people"):
            fit.evaluate(rows, 5)
    sources = [rows.assign(start=0.0) for rows in other_sites("cox")]
    target = cut_at(site(0, 150, "cox").assign(start=0.0), 0.8)
    with pytest.raises(HIWError, match=r"target: .* rows cannot be told from people"):
        compare("Surv(start, y, event) ~ age", target, sources)


def test_a_risk_by_a_time_does_not_look_ahead_to_later_covariates():
    fit = ols(FORMULA, FITTED, groups="person")
    later = EPISODES.assign(stage=np.where(EPISODES["start"] > 0, "I", EPISODES["stage"]))
    table = warned("covariates change between their rows", fit.evaluate, later, 5)
    assert_allclose(table[2:], fit.evaluate(NEW, 5)[2:])
