"""`evaluate` equals R's scores, follows the fit's options, and names what it cannot score."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ols, other_sites, site
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.metrics import mean_squared_error, r2_score

from hiwreg import Control, HIWError, HIWWarning, compare, hiw, load
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.scoring.censoring import EventsByTime
from hiwreg.scoring.concordance import concordance
from hiwreg.scoring.influence_values import auc

R = json.loads((Path(__file__).parents[1] / "data" / "evaluation.json").read_text())
FITTED, NEW = pd.DataFrame(R["fitted"]), pd.DataFrame(R["new"])
FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
LIMITS = ["estimate", "conf_low", "conf_high"]


def formula_of(family):
    return f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ age + smoke + stage"


def borrowing(family, rows=None, **options):
    rows = site(0, 90, family) if rows is None else rows
    return hiw(formula_of(family), rows, other_sites(family), family=family, **options)


def by_time(family):
    return {"times": 1.0} if family == "cox" else {}


@pytest.mark.parametrize(
    "case", R["cases"], ids=lambda c: f"{c['formula']} {c['weights']} {c['groups']}"
)
def test_every_measure_and_interval_is_rs(case):
    options = {name: case[name] for name in ("family", "weights", "groups")}
    if case["groups"] or case["family"] == "poisson":
        options["cov_type"] = "cluster" if case["groups"] else "nonrobust"
    elif case["family"] == "binomial" and case["weights"]:
        options["cov_type"] = "HC1"
    table = ols(case["formula"], FITTED, **options).evaluate(NEW, case.get("time"))
    assert set(table.index) == set(case["measures"])
    for name, expected in case["measures"].items():
        assert table.loc[name, "estimate"] == pytest.approx(expected[0], rel=1e-6), name
        if name == "brier" and case["formula"].startswith("Surv(time"):
            continue  # riskRegression's error is rough under ties. Ours is checked below.
        # The influence of the censoring is exact here, and to first order in riskRegression. For
        # an AUC, DeLong corrects each outcome's variance by its own number of rows.
        is_rough = name in ("auc", "brier") and (
            case.get("time") or options.get("cov_type") == "HC1"
        )
        found = table.loc[name, LIMITS[1:]]
        assert_allclose(found, expected[1:], rtol=1e-3 if is_rough else 1e-6, err_msg=name)
    assert_allclose(table["target"], table["estimate"])


def test_numbers_are_scored_as_scikit_learn_does():
    fit, new = borrowing("gaussian"), site(1, 200)
    expected = [score(new["y"], fit.predict(new)) for score in (mean_squared_error, r2_score)]
    assert_allclose(fit.evaluate(new)["estimate"][["mse", "r_squared"]], expected)
    wide, narrow = (fit.evaluate(new, alpha=alpha)["conf_high"] for alpha in (0.05, 0.5))
    assert (narrow < wide).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_target_column_is_that_of_the_fit_to_the_target_alone(family):
    new = site(1, 300, family)
    table = borrowing(family).evaluate(new, **by_time(family))
    alone = borrowing(family, method="target").evaluate(new, **by_time(family))
    assert_allclose(table["target"], alone["estimate"], rtol=1e-6)
    assert list(table) == [*LIMITS, "target", *["time"] * (family == "cox")]
    assert (table["conf_low"] < table["estimate"]).all()
    assert (table["estimate"] < table["conf_high"]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_file_without_rows_scores_and_plots_as_its_fit_does(family, tmp_path):
    fit, new = borrowing(family, site(0, 300, family)), site(1, 300, family)
    with warnings.catch_warnings(action="ignore", category=HIWWarning):
        fit.save(tmp_path / "fit.json", remove_data=True)
    shared = load(tmp_path / "fit.json")
    tables = [each.evaluate(new, **by_time(family)) for each in (shared, fit)]
    assert_allclose(*tables, rtol=0.03 if family == "cox" else 1e-9)
    ax = shared.plot("calibration", Figure().subplots(), newdata=new, **by_time(family))
    assert ax.get_title() == "Calibration on 300 new rows"
    predicted = shared.predict(new, "risk" if family == "cox" else "mean", **by_time(family))
    assert np.mean(ax.lines[1].get_xdata()) == pytest.approx(predicted.mean(), rel=0.05)


def test_grouped_events_and_frequencies_score_as_their_rows_do():
    formula, new = "y ~ smoke + stage", site(1, 400, "binomial").assign(n=1)
    rows = site(0, 200, "binomial").assign(n=1)
    expected = ols(formula, rows, family="binomial").evaluate(new)
    cells = new.groupby(["smoke", "stage"], as_index=False)[["y", "n"]].sum()
    grouped = ols("cbind(y, n - y) ~ smoke + stage", rows, family="binomial").evaluate(cells)
    assert_allclose(grouped.drop("deviance"), expected.drop("deviance"), rtol=1e-6)
    counted = new.groupby(["smoke", "stage", "y"], as_index=False)["n"].sum()
    weighted = ols(formula, rows, family="binomial", weights="n").evaluate(counted)
    assert_allclose(weighted, expected, rtol=1e-6)


def test_frequencies_of_survival_times_score_as_their_rows_do():
    fit = ols(
        "Surv(time, event) ~ age", FITTED.assign(n=1), weights="n", control=Control(ties="breslow")
    )
    counts = 1 + NEW.index % 3
    repeated = NEW.loc[NEW.index.repeat(counts)].assign(n=1)
    assert_allclose(fit.evaluate(NEW.assign(n=counts), 8), fit.evaluate(repeated, 8), rtol=1e-6)


def test_influences_are_the_derivatives_in_the_weights_also_with_late_entry():
    rows, rng = NEW[:60], np.random.default_rng(0)
    eta, columns = (
        rows["age"].to_numpy(float),
        rows[["entry", "time", "event", "share"]].to_numpy(float),
    )
    times = SurvivalTimes(
        **dict(zip(["start", "stop", "event", "weights"], columns.T, strict=True)),
        strata=rng.integers(0, 2, 60),
        ties="efron",
    )

    def area(times):
        known = EventsByTime.of(times, 9.0)
        return known.with_censoring(auc(known.y, eta, known.weights))

    for statistic in (area, lambda times: concordance(times, eta)):
        estimate, influences = statistic(times)
        moved = (replace(times, weights=times.weights * (1 + 1e-6 * row)) for row in np.eye(60))
        assert_allclose([(statistic(m)[0] - estimate) * 1e6 for m in moved], influences, atol=1e-6)


def test_a_row_that_enters_late_has_its_risk_from_then_on():
    fit = ols("Surv(entry, time, event) ~ age", FITTED)
    new = NEW[(NEW["entry"] == 2) & ((NEW["event"] == 1) | (NEW["time"] > 6))]
    survival = fit.predict(new, "survival", times=[2, 6])
    errors = (new["time"] <= 6) - (1 - survival[6] / survival[2])
    assert fit.evaluate(new, 6).loc["brier", "estimate"] == pytest.approx(np.mean(errors**2))


def test_rows_that_are_all_censored_at_the_time_are_known_to_have_had_no_event():
    fit = ols("Surv(time, event) ~ age", FITTED)
    cut = NEW.assign(time=NEW["time"].clip(upper=9), event=NEW["event"] * (NEW["time"] <= 9))
    assert_allclose(fit.evaluate(cut, 9)[2:], fit.evaluate(NEW, 9)[2:])


def test_gaps_follow_the_fits_missing():
    new = site(1, 100)
    holed = new.assign(age=new["age"].mask(new.index < 7), y=new["y"].mask(new.index > 97))
    with pytest.warns(HIWWarning, match=r"9 of 100 \(gaps: 'age' 7, the response 2\)"):
        assert_allclose(
            *(borrowing("gaussian", missing="drop").evaluate(rows) for rows in (holed, new[7:98]))
        )
    filling = borrowing("gaussian", missing="impute")
    expected = np.mean((holed["y"] - filling.predict(holed))[:98] ** 2)
    assert filling.evaluate(holed[:98]).loc["mse", "estimate"] == pytest.approx(expected)
    with pytest.warns(HIWWarning, match=r"Filled the gaps in 7 of the 98 new rows \('age' 7\)"):
        assert borrowing("gaussian").evaluate(holed[:98]).equals(filling.evaluate(holed[:98]))
    with pytest.raises(HIWError, match="missing='raise'"):
        borrowing("gaussian", missing="raise").evaluate(holed)


def test_new_rows_without_the_weights_or_groups_get_a_warning():
    fit = ols("level ~ age", FITTED, weights="share", groups="clinic")
    with pytest.warns(HIWWarning, match="unweighted or independent.*'share', 'clinic'"):
        table = fit.evaluate(NEW.drop(columns=["share", "clinic"]))
    assert table.loc["mean_error", "estimate"] == pytest.approx(
        (NEW["level"] - fit.predict(NEW)).mean()
    )


def test_a_site_with_no_rows_has_no_target_column():
    fit = borrowing("binomial", site(0, 9, "binomial")[:0], control=Control(intercept="borrowed"))
    new = site(1, 200, "binomial")
    table = fit.evaluate(new)
    assert table["target"].isna().all() and table[LIMITS].notna().all(axis=None)
    assert fit.plot("calibration", Figure().subplots(), newdata=new).has_data()


@pytest.mark.parametrize(
    "formula, change, times, cause",
    [
        ("level", lambda d: d.drop(columns="level"), None, "no column 'level' for the response"),
        ("level", lambda d: d.assign(level=np.nan), None, "'level' is empty"),
        ("level", lambda d: d.assign(level=1.0), None, "a constant response"),
        ("level", lambda d: d[:3], None, "too few complete rows"),
        ("level", lambda d: d, 2, "times is for survival times"),
        ("ill", lambda d: d.assign(ill=0), None, "one outcome only in 'ill'"),
        ("ill", lambda d: d.assign(ill=1), None, "one outcome only in 'ill'"),
        ("ill", lambda d: d.assign(ill=d["ill"] + 1), None, "out of range"),
        ("sex", lambda d: d.assign(sex=d["sex"].replace("m", "male")), None, "'male'"),
        ("Surv(time, event)", lambda d: d.assign(event=0), None, "no events"),
        ("Surv(time, event)", lambda d: d.drop(columns="event"), None, "no column 'event'"),
        ("Surv(time, event)", lambda d: d, 99, "the target's follow-up ends at"),
        ("Surv(time, event)", lambda d: d[d["time"] < 9], 12, "new data: no row was followed"),
        ("Surv(time, event)", lambda d: d, 0.5, "no row has had the event by time 0.5"),
    ],
)
def test_what_cannot_be_scored_is_named(formula, change, times, cause):
    fit = ols(f"{formula} ~ age", FITTED, family="binomial" if formula in ("ill", "sex") else None)
    with pytest.raises(HIWError, match=cause):
        fit.evaluate(change(NEW), times)
    with pytest.raises(HIWError, match=cause if times != 2 else "times is for"):
        fit.plot("calibration", Figure().subplots(), newdata=change(NEW), times=times)


def test_a_comparison_of_survival_times_names_its_time_and_is_on_the_summarys_scale():
    arguments = formula_of("cox"), site(0, 150, "cox"), other_sites("cox")
    result = compare(*arguments, splits=10, times=1.5)
    assert "risks by time 1.5." in " ".join(str(result).split())
    own_error = hiw(*arguments).glance()["cv_error"].item()
    assert result.table.loc["hiw", "deviance"] == pytest.approx(own_error, rel=0.03)
    several = compare(*arguments, splits=2, times=[0.3, 1.5]).table
    assert (several["brier at 0.3"] < several["brier at 1.5"]).all()
    with pytest.raises(HIWError, match="follow-up ends"):
        compare(*arguments, times=1e6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_comparisons_calibration_slope_shows_sources_whose_effects_are_too_large(family):
    target = site(0, 400, family)
    sources = [rows.assign(age=60 + (rows["age"] - 60) / 4) for rows in other_sites(family)]
    table = compare(formula_of(family), target, sources, family=family, splits=5).table
    assert list(table)[-1] == "calibration_slope"
    assert table.loc["pooled", "calibration_slope"] < 0.9 * table.loc["hiw", "calibration_slope"]
    assert 0.5 < table.loc["hiw", "calibration_slope"] < 1.6
