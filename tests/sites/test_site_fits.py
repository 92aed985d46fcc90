"""`hiw_sites` gives each site the fit of its own call of `hiw`, on one design."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SITES_FORMULA, as_long, several_sites, site, text_of, warned

from hiwreg import Control, HIWError, hiw, hiw_sites, load

FORMULAS = {"cox": "Surv(y, event) ~ age + smoke + stage"}
BORROWED = Control(intercept="borrowed")


def own_call(formula, sites, name, further=None, **options):
    """A site's own call, whose warnings other tests look at."""
    target = sites[name].reindex(columns=as_long(sites).columns[1:])
    others = {key: frame for key, frame in sites.items() if key != name}
    with warnings.catch_warnings(action="ignore"):
        return hiw(formula, target, others | (further or {}), **options)


def assert_same(fit, other):
    pd.testing.assert_frame_equal(fit.tidy(), other.tidy(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_each_site_has_the_fit_of_its_own_call(family):
    formula, sites = FORMULAS.get(family, SITES_FORMULA), several_sites(family)
    fits = hiw_sites(formula, as_long(sites), by="site", family=family)
    assert list(fits) == list(sites) == list(fits.params.index)
    for name, fit in fits.items():
        own = own_call(formula, sites, name, family=family)
        assert_same(fit, own)
        assert_same(fit.own, own.own)
        pd.testing.assert_frame_equal(fit.selection, own.selection, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ahiw"},
        {"method": "pooled", "penalty": "none"},
        {"weights": "w"},
        {"groups": "g"},
        {"control": BORROWED},
        {"control": Control(G={"york": np.eye(4)[[0, 2, 3]]})},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_other_arguments_are_those_of_hiw(options):
    rng = np.random.default_rng(0)
    sites = {
        name: frame.assign(w=rng.uniform(1, 3, len(frame)), g=frame.index // 4)
        for name, frame in several_sites().items()
    }
    fits = hiw_sites(SITES_FORMULA, sites, **options)
    assert len(fits) == 4
    assert_same(fits["bath"], own_call(SITES_FORMULA, sites, "bath", **options))


def test_a_long_frame_of_any_library_is_a_dict_of_frames(fits):
    sites = several_sites()
    long = as_long(sites).sample(frac=1, random_state=0)
    respelt = sites | {"bath": sites["bath"].rename(columns=str.upper)}
    others = [
        hiw_sites("y ~ .", long, "site"),
        hiw_sites(SITES_FORMULA, pl.from_pandas(long), "site"),
        warned("^Matched names", hiw_sites, SITES_FORMULA, respelt),
    ]
    for other in others:
        pd.testing.assert_frame_equal(other.params, fits.params, check_like=True, rtol=1e-6)


def test_a_splines_coefficients_mean_the_same_at_every_site():
    sites = several_sites()
    sites["bath"]["age"] += 15
    ages = as_long(sites)["age"]
    knots = f"knots={ages.median()}, Boundary.knots=c({ages.min()}, {ages.max()})"
    learnt, given = (hiw_sites(f"y ~ ns(age, {k})", sites) for k in ("2", knots))
    np.testing.assert_allclose(learnt.params, given.params, rtol=1e-6)
    again = learnt["bath"].update(". ~ . + stage")
    assert_same(again, hiw_sites("y ~ ns(age, 2) + stage", sites)["bath"])


def test_the_reference_is_the_same_at_a_site_that_lacks_it():
    sites = several_sites()
    sites["bath"] = sites["bath"].query("stage != 'I'")
    fits = hiw_sites(SITES_FORMULA, sites)
    own = own_call(SITES_FORMULA, sites, "bath")
    assert "stage[T.I]" in own.params and not fits.params.isna().any(axis=None)
    assert (fits["bath"].fittedvalues - own.fittedvalues).abs().max() < 0.05 * own.scale**0.5


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_a_site_with_too_few_rows_or_outcomes_has_the_others_slopes(family, tmp_path):
    formula, sites = FORMULAS.get(family, SITES_FORMULA), several_sites(family)
    sites["tiny"] = sites["leeds"][:2].assign(age=[50.0, 70.0])
    sites["none"] = site(9, 20, family).assign(**{"event" if family == "cox" else "y": 0})
    fits = warned("'tiny', 'none' took their slopes", hiw_sites, formula, sites, family=family)
    for name in ("tiny", "none"):
        slopes = fits[name].params.iloc[-4:]
        np.testing.assert_allclose(slopes, fits.new_site.params.iloc[-4:], rtol=0.05)
        if family != "cox":
            own = own_call(formula, sites, name, family=family, control=BORROWED)
            assert_same(fits[name], own)
    assert fits.tidy("own").query("site == 'tiny'")["estimate"].isna().all()
    warned("holds no row", fits.new_site.save, tmp_path / "new.json")
    assert load(tmp_path / "new.json").params.equals(fits.new_site.params)
    if family == "cox":
        with pytest.raises(HIWError, match="too few events for a baseline hazard"):
            fits["none"].predict(sites["leeds"], "risk", times=1)


def test_a_new_site_of_survival_times_has_the_sites_common_slopes():
    sites = several_sites("cox", rows=1500)
    del sites["hull"]
    found = hiw_sites(FORMULAS["cox"], sites).new_site.params
    np.testing.assert_allclose(found, [0.04, 0.8, 0.5, 1], rtol=0.3)


def test_a_site_that_cannot_be_fitted_is_named_and_stops_no_other():
    sites = several_sites()
    sites["bath"].loc[:4, "age"] = -999
    sites["ely"] = site(9, 50).assign(age="old")
    fits = warned("no fit for site 'bath'.*-999", hiw_sites, SITES_FORMULA, sites)
    assert list(fits) == ["leeds", "york", "hull"] and list(fits.failed) == ["bath", "ely"]
    del sites["ely"]
    assert_same(fits["leeds"], own_call(SITES_FORMULA, sites, "leeds"))
    assert "No fit for 'ely'" in text_of(fits)
    with pytest.raises(KeyError, match="'bath' could not be fitted"):
        fits["bath"]
    found = warned("no fit for 'bath'", fits.predict, as_long(sites).dropna()[::60])
    assert list(found.isna()) == list(as_long(sites).dropna()[::60]["site"] == "bath")


@pytest.mark.parametrize("fault", ["units", "copy", "overlap"])
@pytest.mark.parametrize("odd", ["leeds", "bath"])
def test_a_site_that_is_coded_otherwise_or_repeats_rows_is_treated_as_in_its_own_call(fault, odd):
    sites, other = several_sites(), {"leeds": "bath", "bath": "leeds"}[odd]
    sites[odd] = {
        "units": sites[odd].assign(age=sites[odd]["age"] * 365),
        "copy": sites[other],
        "overlap": pd.concat([sites[odd], sites[other][:50]]),
    }[fault]
    fits = warned("other units|a copy|repeated rows", hiw_sites, SITES_FORMULA, sites)
    for name in (odd, other):
        assert_same(fits[name], own_call(SITES_FORMULA, sites, name))


def test_a_lacking_column_is_borrowed_where_gaps_drop_their_rows():
    fits = hiw_sites(SITES_FORMULA, several_sites(), missing="drop")
    assert fits.glance()["nobs"].tolist() == [120, 120, 114, 120]
    paper = {"preset": "paper", "control": Control(R=4, M=1, folds=2)}
    fits = warned("no fit for site 'york'", hiw_sites, SITES_FORMULA, several_sites(), **paper)
    assert_same(fits["bath"], own_call(SITES_FORMULA, several_sites(), "bath", **paper))


def test_files_are_further_sources_of_every_site(tmp_path):
    sites, path = several_sites(), tmp_path / "ely.json"
    hiw(SITES_FORMULA, site(9, 900), method="target").save(path, remove_data=True)
    further = {"ely": load(path), "rye": site(10, 200)}
    fits = hiw_sites(SITES_FORMULA, sites, sources=further)
    assert list(fits) == list(sites) and "Sources only: ely, rye" in text_of(fits)
    for name in sites:
        assert_same(fits[name], own_call(SITES_FORMULA, sites, name, further))


def test_each_row_is_predicted_by_its_own_site_and_an_unknown_one_as_new(fits):
    sites = several_sites()
    new = site(9, 4).assign(site=["hull", "Leeds", "york", "hull"]).set_axis([7, 7, 1, 0])
    found = warned("Took 'Leeds' for new sites.*Did you mean 'leeds'", fits.predict, new)
    unseen = hiw(SITES_FORMULA, sites["leeds"][:0], sites, control=BORROWED)
    expected = [fits.get(s, unseen).predict(new).iloc[i] for i, s in enumerate(new["site"])]
    pd.testing.assert_series_equal(found, pd.Series(expected, new.index), rtol=1e-6)
    pd.testing.assert_frame_equal(fits.heterogeneity, unseen.heterogeneity, rtol=1e-6)
    york = warned("Filled the gaps", fits.predict, sites["york"].assign(site="york"))
    pd.testing.assert_series_equal(york, fits["york"].fittedvalues)
    with pytest.raises(HIWError, match="no column 'site' to say each row's site"):
        fits.predict(new.drop(columns="site"))


def test_risks_are_predicted_by_site_and_time():
    sites = several_sites("cox")
    fits = hiw_sites(FORMULAS["cox"], {1: sites["leeds"], 2: sites["bath"]}, "centre")
    new = site(9, 3).assign(centre=[2.0, 1.0, 2.0])
    found = fits.predict(new, "risk", times=[0.5, 1])
    assert found.iloc[[1]].equals(fits[1].predict(new[1:2], "risk", times=[0.5, 1]))


def test_the_tables_are_those_of_the_fits_stacked(fits):
    for which in ("borrowed", "own"):
        table = fits.tidy(which).query("site == 'hull'").drop(columns="site")
        assert table.reset_index(drop=True).equals(getattr(fits["hull"], which).tidy())
    glance = fits.glance().set_index("site")
    assert glance.loc["hull"].tolist() == fits["hull"].glance().iloc[0].tolist()
    assert glance["n_filled"].tolist() == [0, 0, 6, 0]


def test_a_crowded_sites_errors_come_from_its_folds():
    sites = several_sites()
    sites["bath"] = sites["bath"][:11]
    found = hiw_sites(SITES_FORMULA, sites)["bath"].glance()["cv_error"]
    np.testing.assert_allclose(found, own_call(SITES_FORMULA, sites, "bath").glance()["cv_error"])


def test_a_pickle_keeps_the_fits_and_no_frame(fits):
    copy = pickle.loads(pickle.dumps(fits))
    assert copy.tidy().equals(fits.tidy()) and str(copy) == str(fits)
    with pytest.raises(HIWError, match="Call hiw_sites again"):
        copy.validate()
    with pytest.raises(TypeError):
        fits["ely"] = fits["leeds"]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: hiw("y ~ age", data=d, by="site"), r"call hiw_sites\(formula, data, by='site'"),
        (lambda d: hiw_sites("y ~ age", d), "by= naming its column of sites"),
        (lambda d: hiw_sites("y ~ age", d, "sites"), "no column 'sites'.*Did you mean 'site'"),
        (lambda d: hiw_sites("y ~ age + site", d, "site"), "'site' is the column of by="),
        (lambda d: hiw_sites("y ~ age", d.assign(y=1), "site"), "^The data: the response 'y' is"),
        (lambda d: hiw_sites("y ~ age", d, "site", sources={"hull": d}), "both a site and a"),
        (lambda d: hiw_sites("y ~ age", d, "site", groups="y2"), "^The data has no column 'y2'"),
        (
            lambda d: hiw_sites("y ~ age", d, "site", control=Control(penalty_factor={"z": 0})),
            "^No site could be fitted.*penalty_factor names 'z'",
        ),
    ],
)
def test_a_faulty_call_is_refused_with_its_cure(call, message):
    with pytest.raises(HIWError, match=message):
        call(as_long(several_sites()))
