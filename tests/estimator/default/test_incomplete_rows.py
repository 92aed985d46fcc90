"""`missing="impute"`: the target's incomplete rows are filled, weighted and reported."""

import pickle
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import BETA, draw, error_of, events, events_study, lifetimes, patients, study, text_of

from hiwreg import Control, HIWClassifier, HIWError, HIWRegressor, HIWWarning, compare, hiw, load
from hiwreg.estimator.crossval import holdout
from hiwreg.estimator.default.completion import complete
from hiwreg.estimator.prepare.assembly import problem_of
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.prepare.standardise import standardise
from hiwreg.options import Options
from hiwreg.study.reading import read_study


def holed(frame, share=0.1, seed=0, columns=None):
    columns = list(frame.columns.drop("y")) if columns is None else columns
    gaps = np.random.default_rng(seed).random((len(frame), len(columns))) < share
    return frame.assign(**{name: frame[name].mask(gaps[:, j]) for j, name in enumerate(columns)})


def imputing(formula, target, sources=None, **options):
    options.setdefault("method", "hiw" if sources else "target")
    return hiw(formula, target, sources, missing="impute", **options)


def data_of(family, seed=0, **options):
    if family == "gaussian":
        return study(seed, rows=100, **options)
    return events_study(seed, family, rows=200, **options)


FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.mark.parametrize("factors", [2, 12])
def test_filling_is_the_normal_conditional_distribution(factors):
    rng = np.random.default_rng(0)
    means, spreads, slopes = rng.normal(size=12), rng.uniform(1, 3, 12), rng.normal(size=12)
    loadings, unique = rng.normal(size=(12, factors)), rng.uniform(0.2, 1, 12)
    imputation = Imputation(means=means, spreads=spreads, loadings=loadings, unique=unique)
    covariance = (loadings @ loadings.T + np.diag(unique)) * np.outer(spreads, spreads)
    x = np.where(rng.random((30, 12)) < np.linspace(0, 1, 30)[:, None], np.nan, rng.normal(size=12))
    variances = imputation.unknown_variances(x, slopes, np.zeros(12))
    for row, filled, variance in zip(x, imputation.filled(x), variances, strict=True):
        a, o = np.isnan(row), ~np.isnan(row)
        g = np.linalg.solve(covariance[np.ix_(o, o)], covariance[np.ix_(o, a)])
        left = covariance[np.ix_(a, a)] - covariance[np.ix_(a, o)] @ g
        np.testing.assert_allclose(filled[a], means[a] + (row - means)[o] @ g, atol=1e-9)
        np.testing.assert_array_equal(filled[o], row[o])
        assert variance == pytest.approx(slopes[a] @ left @ slopes[a], abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_with_no_gap_it_is_the_fit_that_drops_and_still_fills_new_rows(family):
    target, sources = data_of(family)
    fit, dropping = (
        imputing("y ~ .", target, sources, family=family),
        hiw("y ~ .", target, sources, family=family, missing="drop"),
    )
    pd.testing.assert_frame_equal(fit.tidy(), dropping.tidy(), check_exact=True)
    new = holed(target, 0.3)
    assert fit.predict(new).notna().all() and "Filled: no row had a gap" in text_of(fit)
    assert dropping.predict(new).isna().equals(new.isna().any(axis=1))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("method", ["hiw", "ahiw", "pooled", "target"])
def test_the_own_fit_is_statsmodels_on_the_complete_rows(family, method):
    target, sources = data_of(family)
    target = holed(target)
    fit = imputing("y ~ .", target, sources, family=family, method=method, cov_type="HC1")
    formula = "y ~ x1 + x2 + x3 + x4 + x5 + x6"
    model = smf.glm(formula, target.dropna(), family=getattr(sm.families, family.title())())
    theirs = model.fit(cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(fit.own.params, theirs.params, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(
        fit.own.bse, theirs.bse * (theirs.nobs / theirs.df_resid) ** 0.5, 1e-5
    )
    assert fit.nobs == len(target) and fit.own.df_resid == theirs.df_resid
    assert f"on the target's {theirs.nobs} complete rows alone" in text_of(fit)
    np.testing.assert_allclose(fit.predict(target), fit.fittedvalues)
    frames = (fit.get_prediction(rows).summary_frame() for rows in (None, target))
    pd.testing.assert_frame_equal(*frames)


def test_weighted_and_clustered_rows():
    target, sources = study(0, rows=200)
    rng = np.random.default_rng(0)
    target = holed(target).assign(w=rng.uniform(0.5, 2, 200), g=np.arange(200) // 4)
    fit = imputing("y ~ .", target, sources, weights="w", groups="g", cov_type="cluster")
    rows = target.dropna()
    theirs = smf.wls("y ~ x1 + x2 + x3 + x4 + x5 + x6", rows, weights=rows["w"])
    theirs = theirs.fit(cov_type="cluster", cov_kwds={"groups": rows["g"]})
    np.testing.assert_allclose(fit.own.cov_params(), theirs.cov_params(), rtol=1e-6, atol=1e-12)
    assert error_of(fit, BETA) < 0.4
    heavier = imputing(
        "y ~ .",
        target.assign(w=7 * target["w"]),
        sources,
        weights="w",
        groups="g",
        cov_type="cluster",
    )
    np.testing.assert_allclose(heavier.params, fit.params, rtol=1e-6)


def test_a_row_keeps_the_share_of_its_weight_that_its_gap_leaves():
    rng = np.random.default_rng(0)
    target = draw(rng, 4000, np.array([2.0, 0.0, 0.5]), correlation=0.0)
    target.loc[:999, "x1"] = np.nan  # 1 / (1 + 2²)
    target.loc[1000:1999, "x2"] = np.nan  # all of it
    sizes = imputing("y ~ .", target).n_eff["target"]
    np.testing.assert_allclose(sizes, [3000, 2200, 3200], rtol=0.025)


def test_it_is_more_accurate_than_dropping_or_filling_with_means():
    errors = np.zeros(3)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        target = holed(draw(rng, 150, BETA, correlation=0.7), 0.2, seed)
        with pytest.warns(HIWWarning, match="missing='impute' keeps"):
            dropping = hiw("y ~ .", target, method="target", missing="drop")
        fits = imputing("y ~ .", target), dropping, imputing("y ~ .", target.fillna(target.mean()))
        errors += [error_of(fit, BETA) for fit in fits]
    assert errors[0] < errors[1:].min()


def test_correlations_are_learnt_from_the_sources_but_not_for_the_target_alone():
    rng = np.random.default_rng(0)
    beta = np.array([1.0, 0.0])
    target, source = (draw(rng, rows, beta, correlation=0.9) for rows in (200, 3000))
    target.loc[::2, "x1"] = np.nan
    target.loc[1::2, "x2"] = np.nan  # so the target never has both
    new = pd.DataFrame({"x1": [np.nan, np.nan, 0, 1], "x2": [0.0, 1, 0, 0]})

    def projection(fit):
        mean = fit.predict(new).to_numpy()
        return (mean[1] - mean[0] - fit.params["x2"]) / (mean[3] - mean[2])

    fit = imputing("y ~ .", target, [source])
    alone = imputing("y ~ .", target, [source], method="target")
    assert projection(fit) == pytest.approx(0.9, abs=0.25)
    assert projection(alone) == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(fit.target_params, alone.params, atol=1e-6)
    np.testing.assert_allclose(fit.own.bse, alone.own.bse, rtol=1e-6)
    np.testing.assert_allclose(fit.own.params, alone.own.params, atol=1e-6)
    assert "own fit (approximate)" in text_of(fit) and "With 0 complete rows" in text_of(fit)
    with pytest.raises(HIWError, match="too few complete rows for an unpenalised fit"):
        hiw("y ~ .", source, [fit])


def test_gaps_that_depend_on_another_column_leave_no_bias():
    rng = np.random.default_rng(0)
    target = draw(rng, 6000, np.array([0.0, 1.0]), correlation=0.6, noise=2.0)
    target["x2"] = target["x2"].mask(rng.random(6000) < np.where(target["x1"] > 0, 0.6, 0.1))
    fit = imputing("y ~ .", target, penalty="none")
    np.testing.assert_allclose(fit.params, [0, 0, 1], atol=0.16)
    assert "With the filled rows" in text_of(fit)


def test_a_fit_lends_its_complete_rows_only():
    target, sources = study(0, rows=100)
    source = holed(sources[0])
    lent = hiw("y ~ .", target, [imputing("y ~ .", source)])
    rows = hiw("y ~ .", target, [hiw("y ~ .", source.dropna(), method="target")])
    np.testing.assert_allclose(lent.params, rows.params, rtol=1e-6)


TERMS = "sbp ~ age * sex + ns(dose, 3) + region + I(age^2) + smoker"


def clinics():
    rng = np.random.default_rng(0)
    columns = ["age", "sex", "region", "dose"]
    return holed(patients(rng, 150), 0.1, 0, columns), [patients(rng, 400)]


def test_factors_products_and_splines_and_no_shift_changes_a_prediction():
    target, sources = clinics()
    fit = imputing(TERMS, target, sources)
    whole = patients(np.random.default_rng(0), 150)
    full = hiw(TERMS, whole, sources)
    assert fit.nobs == 150 and np.corrcoef(fit.predict(whole), full.predict(whole))[0, 1] > 0.97
    moved, *theirs = (frame.assign(age=frame["age"] + 1900) for frame in (target, *sources))
    np.testing.assert_allclose(imputing(TERMS, moved, theirs).fittedvalues, fit.fittedvalues, 1e-5)
    counts = target.isna().sum()
    assert all(f"'{name}' {counts[name]}" in text_of(fit) for name in ("age", "sex", "dose"))
    assert f"Filled: {target.isna().any(axis=1).sum()} of those rows" in text_of(fit)


def test_a_model_is_a_source_for_a_target_with_gaps():
    target, (source,) = clinics()
    formula = "sbp ~ age + sex + region + np.log(dose)"
    fit, rows = (imputing(formula, target, [s]) for s in (smf.ols(formula, source).fit(), source))
    assert (np.abs(fit.params - rows.params) < 0.5 * rows.bse).all()


@pytest.mark.parametrize("formula", ["y ~ . - 1", "y ~ 1", "y ~ x1", "y ~ x1:x2", "y ~ (.)^2"])
@pytest.mark.parametrize("penalty", ["auto", "none", "lasso"])
def test_any_design_predicts_its_own_rows(formula, penalty):
    target, sources = study(0, rows=150)
    target = holed(target)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out sources|There are no usable")
        fit = imputing(formula, target, sources, penalty=penalty)
    assert fit.nobs == 150 and fit.bse.notna().all()
    np.testing.assert_allclose(fit.predict(target), fit.fittedvalues)
    assert formula.endswith("- 1") or abs(fit.resid.mean()) < 0.3


def test_rows_without_a_response_or_an_offset_are_still_dropped():
    target = holed(study(0, rows=60)[0]).assign(base=0.5)
    target.loc[:2, "y"] = target.loc[3:4, "base"] = np.nan
    fit = imputing("y ~ . - base + offset(base)", target)
    assert list(fit.fittedvalues.index) == list(range(5, 60))
    assert list(fit.predict(target).isna()[:6]) == [False] * 3 + [True] * 2 + [False]


def test_a_column_with_hardly_any_values_is_a_warning_and_with_none_an_error():
    target, sources = study(0, rows=60)
    target.loc[3:, "x2"] = np.nan
    with pytest.warns(HIWWarning, match=r"hardly any values.*'x2' \(3 of 60\)"):
        fit = imputing("y ~ .", target, sources)
    assert fit.n_eff["target"]["x2"] == 3
    with pytest.raises(HIWError, match=r"no value of 'x2'.*Remove it"):
        imputing("y ~ x1 + log(x2)", target.assign(x2=np.nan), [study(1)[0][["y", "x1"]]])
    with pytest.raises(HIWError, match="Use the default preset"):
        imputing("y ~ .", target, sources, preset="paper")


def test_predictions_are_row_by_row_wider_and_the_same_once_saved(tmp_path):
    target, sources = study(0, rows=200)
    fit = imputing("y ~ .", holed(target), sources)
    new = holed(draw(np.random.default_rng(1), 2000, BETA), 0.3)
    frame = fit.get_prediction(new).summary_frame()
    pd.testing.assert_frame_equal(fit.get_prediction(new[7:8]).summary_frame(), frame[7:8])
    gaps = new.isna().sum(axis=1)
    assert frame["mean_se"][gaps > 0].min() > frame["mean_se"][gaps == 0].median()
    covered = new["y"].between(frame["obs_ci_lower"], frame["obs_ci_upper"])
    assert 0.88 < covered[gaps > 1].mean() < 0.998
    fit.save(tmp_path / "fit.json", remove_data=True)
    for again in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.get_prediction(new).summary_frame(), frame)
        assert text_of(again) == text_of(fit)


def wide(rng, rows, width=600):
    """Columns that share one factor, of which the first four have effects."""
    x = rng.standard_normal((rows, 1)) + 0.5 * rng.standard_normal((rows, width))
    frame = pd.DataFrame(x).add_prefix("x")
    return frame.assign(y=x[:, :4].sum(axis=1) + 0.5 * rng.standard_normal(rows))


def test_a_wide_design_is_filled_from_its_common_factors(tmp_path):
    rng = np.random.default_rng(0)
    target, source, new = (wide(rng, rows) for rows in (60, 100, 100))
    fit = imputing("y ~ .", holed(target), [source], control=Control(folds=2))
    new = holed(new, 0.5)
    errors = [np.mean((fit.predict(rows) - new["y"]) ** 2) for rows in (new, new.fillna(0))]
    assert errors[0] < 0.6 * errors[1]
    with pytest.warns(HIWWarning, match="Not removed, as missing='impute' asks"):
        fit.save(tmp_path / "fit.json", remove_data=True)
    pd.testing.assert_series_equal(load(tmp_path / "fit.json").predict(new), fit.predict(new))


def test_folds_learn_nothing_from_the_rows_that_they_hold_out():
    target, sources = study(0, rows=60)
    options = Options(missing="impute")
    problem, _ = standardise(
        *problem_of(
            read_study({"formula": "y ~ .", "target": holed(target), "sources": sources}, options),
            options,
        )
    )
    train = np.arange(40)
    changed = problem.target.x.copy(), problem.target.y.copy()
    for values in changed:
        values[40:] = 3 * values[:39:-1] + 1
    other = replace(problem, target=replace(problem.target, x=changed[0], y=changed[1]))
    first, second = (
        complete(each, train).target.take(train).centred() for each in (problem, other)
    )
    np.testing.assert_allclose(first.x, second.x, atol=1e-12)
    np.testing.assert_allclose(first.reliabilities, second.reliabilities)


@pytest.mark.parametrize("family", FAMILIES)
def test_compare_scores_a_fit_to_the_training_rows_on_all_the_others(monkeypatch, family):
    target, sources = data_of(family)
    target = holed(target)
    split = holdout.Split(np.arange(70), np.arange(70, len(target)))
    monkeypatch.setattr(holdout, "held_out", lambda *arguments: split)
    errors = compare("y ~ .", target, sources, family=family, missing="impute", splits=2).errors
    for method in ("target", "hiw"):
        fit = imputing("y ~ .", target[:70], sources, family=family, method=method)
        theirs = getattr(sm.families, family.title())()
        deviance = theirs.deviance(target["y"][70:], fit.predict(target[70:]))
        assert errors[method][0] == pytest.approx(deviance / len(split.test), rel=1e-6)


def test_scikit_learn_estimators_take_arrays_with_gaps():
    for estimator, family in ((HIWRegressor, "gaussian"), (HIWClassifier, "binomial")):
        target = holed(data_of(family)[0])
        x = target.drop(columns="y").to_numpy()
        model = estimator(missing="impute").fit(x, target["y"].to_numpy())
        fit = imputing("y ~ .", target, family=family)
        np.testing.assert_allclose(np.ravel(model.coef_), fit.params[1:], rtol=1e-6)
        assert np.isfinite(model.predict(x)).all()


def test_noise_is_not_lost_among_many_columns_and_many_gaps():
    beta = np.r_[np.full(10, 0.5), np.zeros(190)]
    fits = (
        imputing("y ~ .", holed(draw(np.random.default_rng(seed), 120, beta), 0.5, seed))
        for seed in range(3)
    )
    assert np.median([fit.borrowed.scale for fit in fits]) > 0.5


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_gaps_where_the_value_is_high_leave_the_complete_rows_level(family):
    """Without a shift of their own, the filled rows would raise it by about 0.5."""
    rng, beta = np.random.default_rng(0), np.array([1.0, 0.5])
    rows = {"gaussian": draw, "cox": lifetimes}.get(family, partial(events, family=family))
    target, source = rows(rng, 1500, beta), rows(rng, 500, beta)
    target["x1"] = target["x1"].where(target["x1"] < 0.4)
    formula, complete = "Surv(time, event) ~ ." if family == "cox" else "y ~ .", target.dropna()
    fit, dropping = (hiw(formula, frame, source, family=family) for frame in (target, complete))
    asked = {"which": "risk", "times": complete["time"].median()} if family == "cox" else {}
    ours, theirs = (each.predict(complete, **asked).mean() for each in (fit, dropping))
    assert ours == pytest.approx(theirs, abs=0.03)
    with pytest.warns(HIWWarning, match="Filled the gaps"):
        np.testing.assert_allclose(fit.predict(target), fit.fittedvalues, atol=1e-9)
    assert abs(fit.resid[target["x1"].isna()].mean()) < 0.15


def test_the_default_fills_as_impute_does_and_counts_the_gaps_of_new_rows():
    target, sources = study(0)
    target = holed(target)
    fit, asked = hiw("y ~ .", target, sources), imputing("y ~ .", target, sources)
    assert fit.tidy().equals(asked.tidy()) and fit.nobs == 40
    new = study(1)[0][:9].assign(x2=np.nan, x5=lambda d: d["x5"].mask(d.index < 2))
    with pytest.warns(HIWWarning, match=r"9 of the 9 new rows \('x2' 9, 'x5' 2\)") as caught:
        assert fit.predict(new).equals(asked.predict(new))
    assert len(caught) == 1
    with pytest.warns(HIWWarning, match="Dropped over 20%"):
        paper = hiw("y ~ .", target, sources, preset="paper", control=Control(folds=2))
    assert paper.nobs == len(target.dropna())


def test_a_value_beyond_the_breaks_is_not_filled():
    target, sources = study(0, rows=100)
    fit = hiw("y ~ x1 + cut(x2, c(-1.5, 0, 9))", target, sources)
    inside = target["x2"] > -1.5
    assert fit.nobs == inside.sum() and fit.predict(target).notna().equals(inside)
