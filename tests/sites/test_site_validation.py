"""Internal-external cross-validation, against calls of `hiw` and against R's metafor."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SITES_FORMULA, as_long, several_sites, site, warned
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from hiwreg import Control, HIWError, hiw, hiw_sites
from hiwreg.scoring.measures import Measure
from hiwreg.scoring.pooling import pooled_limits
from hiwreg.sites import validation

METAFOR = json.loads((Path(__file__).parents[1] / "data" / "metafor.json").read_text())
FIGURES = ["estimate", "conf_low", "conf_high"]
SURVIVAL = "Surv(y, event) ~ age + smoke + stage"


@pytest.mark.parametrize("case", METAFOR, ids=lambda case: case["measure"])
def test_the_pooled_scores_are_metafors(case):
    pairs = zip(case["estimates"], case["errors"], strict=True)
    found = pooled_limits([Measure(case["measure"], *pair, np.inf) for pair in pairs], 0.05)
    np.testing.assert_allclose(found, [case["pooled"], case["new"]], rtol=1e-5)


def test_a_site_with_a_perfect_order_counts_in_the_pooled_auc():
    others = [Measure("auc", auc, 0.05, np.inf, (30, 30)) for auc in (0.7, 0.8)]
    perfect = Measure("auc", 1.0, 0.0, np.inf, (5, 20))
    assert pooled_limits(others, 0.05)[0, 0] < pooled_limits([*others, perfect], 0.05)[0, 0] < 1


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_each_site_is_scored_by_a_fit_to_the_others(family):
    sites = several_sites(family)
    table = hiw_sites(SITES_FORMULA, sites, family=family).validate().set_index(["site", "measure"])
    assert list(table) == FIGURES
    options = {"family": family, "control": Control(intercept="borrowed"), "missing": "impute"}
    for name in sites:
        rows = sites[name].reindex(columns=sites["leeds"].columns)
        fit = hiw(SITES_FORMULA, rows[:0], {k: v for k, v in sites.items() if k != name}, **options)
        pd.testing.assert_frame_equal(table.loc[name], fit.evaluate(rows)[FIGURES], rtol=1e-6)


def test_the_pooled_line_follows_from_the_sites_lines(fits):
    table = fits.validate(alpha=0.1).query("measure == 'mean_error'").set_index("site")
    errors = (table["conf_high"] - table["estimate"])[:4] / stats.t.isf(0.05, 119)
    fit = combine_effects(table["estimate"][:4].to_numpy(), errors.to_numpy() ** 2)
    reaches = stats.t.isf(0.05, 3) * np.sqrt(fit.var_eff_w_re + np.array([0, fit.tau2]))
    np.testing.assert_allclose(
        table["conf_high"][["pooled", "new site"]], fit.mean_effect_re + reaches
    )


@pytest.mark.parametrize("rows", [0, 30])
def test_no_scored_response_reaches_its_fit(monkeypatch, rows):
    seen, of = [], validation.ScoredRows.of

    def spy(record, data, *others):
        seen.append((record.params, record.fitted_rows.index, data.index))
        return of(record, data, *others)

    monkeypatch.setattr(validation.ScoredRows, "of", spy)
    sites, file = several_sites(), hiw(SITES_FORMULA, site(9, 200), method="target")
    sites["leeds"]["g"] = sites["leeds"].index // 4
    sites = {name: frame.assign(g=frame.index // 4) for name, frame in sites.items()}
    hiw_sites(SITES_FORMULA, sites, sources=[file], groups="g").validate(rows)
    params, fitted, scored = seen[0]
    assert len(fitted) == 4 * -(-rows // 4) == 120 - len(scored) and not {*fitted // 4} & {
        *scored // 4
    }
    sites["leeds"].loc[scored, "y"] = 3 - 2 * sites["leeds"].loc[scored, "y"]
    hiw_sites(SITES_FORMULA, sites, sources=[file], groups="g").validate(rows)
    assert np.array_equal(seen[4][0], params) and not np.allclose(seen[5][0], seen[1][0])


def test_a_sites_rows_that_another_repeats_do_not_reach_its_fit(fits):
    sites = several_sites()
    sites["bath"] = pd.concat([sites["bath"], sites["leeds"][:60]])
    found = warned("repeated rows", hiw_sites, SITES_FORMULA, sites).validate()
    pd.testing.assert_frame_equal(*(t.query("site == 'leeds'") for t in (found, fits.validate())))


def test_survival_times_without_rows_get_only_the_scores_that_need_no_baseline():
    sites = several_sites("cox")
    fits = hiw_sites(SURVIVAL, sites)
    without, with_rows = (fits.validate(rows, times=0.5) for rows in (0, 40))
    assert list(without["measure"].unique()) == ["concordance", "calibration_slope", "auc"]
    assert {*with_rows["measure"]} - {*without["measure"]} == {"brier", "observed_expected"}
    others = hiw_sites(SURVIVAL, {k: v for k, v in sites.items() if k != "bath"}).new_site
    expected = others.evaluate(sites["bath"], 0.5)[FIGURES]
    np.testing.assert_allclose(without.query("site == 'bath'")[FIGURES], expected, rtol=1e-6)
    eta = others.predict(sites["bath"])
    ordered = hiw("Surv(y, event) ~ eta", sites["bath"].assign(eta=eta), method="target")
    assert expected.loc["concordance", "estimate"] == pytest.approx(ordered.concordance)


def test_a_site_that_cannot_be_scored_is_named():
    sites = several_sites()
    sites["bath"] = sites["bath"][:22]
    table = warned("no scores for site 'bath'", hiw_sites(SITES_FORMULA, sites).validate, 20)
    assert list(table["site"].unique()) == ["leeds", "york", "hull", "pooled", "new site"]


def test_a_faulty_validation_is_refused(fits):
    with pytest.raises(HIWError, match="rows must be a whole number"):
        fits.validate(0.5)
    with pytest.raises(HIWError, match="times is for survival times"):
        fits.validate(times=1)
    with pytest.raises(HIWError, match=r"^No site could be scored"):
        fits.validate(500)
    named = as_long(several_sites()).replace("bath", "pooled")
    with pytest.raises(HIWError, match="keeps the name 'pooled'"):
        hiw_sites(SITES_FORMULA, named, "site").validate()
