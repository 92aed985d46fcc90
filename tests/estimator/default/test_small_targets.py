"""A target of a few rows leans on sources that agree, and no one row or column upsets a fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import BETA, draw, error_of, events, lifetimes, study, survival_study

from hiwreg import Control, Published, compare, hiw
from hiwreg.estimator.default import reduction


def sites(rng, count, spread=0.05):
    return [draw(rng, 200, BETA + rng.normal(0, spread, 6)) for _ in range(count)]


def test_four_rows_do_not_outvote_twenty_sites():
    rng = np.random.default_rng(0)
    sources = sites(rng, 20)
    fits = [hiw("y ~ .", draw(rng, 4, BETA), sources) for _ in range(12)]
    assert np.median([error_of(fit, BETA) for fit in fits]) < 0.3
    assert all((np.sign(fit.params[1:]) == np.sign(BETA)).all() for fit in fits)


def test_more_sites_that_agree_give_narrower_intervals_and_scatter_wider_ones():
    rng, errors = np.random.default_rng(0), []
    for _ in range(4):
        target, alike, scattered = draw(rng, 15, BETA), sites(rng, 20, 0.02), sites(rng, 20, 0.3)
        fits = (hiw("y ~ .", target, each) for each in (alike, alike[:2], scattered))
        errors.append([fit.borrowed.bse[1:].mean() for fit in fits])
    many, few, scattered = np.mean(errors, axis=0)
    # Part of an error is for the target's own disagreement with the fit, which no source lowers.
    assert many < 0.95 * few and many < 0.75 * scattered


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("value", [90, -700])
def test_a_mistyped_covariate_in_a_source_is_left_out(family, value):
    rng = np.random.default_rng(0)
    rows = {"gaussian": draw, "binomial": events, "cox": lifetimes}[family]
    formula = "Surv(time, event) ~ ." if family == "cox" else "y ~ ."
    target, source = rows(rng, 60, 0.5 * BETA), rows(rng, 300, 0.5 * BETA)
    typed = source.assign(x1=source["x1"].mask(source.index == 7, value))
    found = hiw(formula, target, typed, family=family)
    clean = hiw(formula, target, source.drop(7), family=family)
    assert found.weights["source 1"][7] == 0
    np.testing.assert_allclose(found.params, clean.params, atol=0.01)


def test_the_long_tail_of_a_covariate_and_a_rare_exposure_are_kept():
    rng = np.random.default_rng(0)
    target, source = (
        draw(rng, n, BETA[:2]).assign(skewed=rng.lognormal(size=n), rare=np.arange(n) % 100 == 0)
        for n in (101, 1000)
    )
    weights = hiw("y ~ .", target, source).weights["source 1"]
    assert (weights > 0).mean() > 0.99 and (weights[source["rare"]] > 0).all()


def test_one_more_row_at_p_plus_1_moves_a_cox_fit_by_less_than_its_errors():
    beta = np.r_[0.5 * BETA, np.zeros(14)]
    target, sources = survival_study(0, beta=beta, rows=24)
    fits = [hiw("Surv(time, event) ~ .", target[:rows], sources) for rows in range(19, 25)]
    for before, after in zip(fits, fits[1:], strict=False):  # noqa: RUF007
        assert np.sqrt(np.mean(((after.params - before.params) / after.borrowed.bse) ** 2)) < 1


@pytest.mark.parametrize("dense", [False, True])
def test_one_more_column_than_max_columns_moves_a_fit_by_less_than_its_errors(dense):
    beta = np.random.default_rng(0).normal(0, 0.15, 61) if dense else np.r_[BETA, np.zeros(55)]
    whole, narrowed = (
        hiw("y ~ .", *study(0, beta=beta), control=Control(max_columns=most)) for most in (61, 60)
    )
    assert np.sqrt(np.mean(((whole.params - narrowed.params) / narrowed.borrowed.bse) ** 2)) < 1


def test_filled_rows_beside_a_table_of_unknown_size_have_borrowed_errors():
    target, sources = study(0, share=1)
    target["x1"] = target["x1"].mask(target.index % 10 == 0)
    table = Published(pd.Series(BETA, target.columns[1:]), bse=np.full(6, 0.05))
    fit = hiw("y ~ .", target, [table, sources[0]], missing="impute")
    assert (fit.borrowed.bse[1:] < fit.own.bse[1:]).all()


def test_each_sources_rows_are_selected_once_in_a_call(monkeypatch):
    calls, select = [], reduction.selected_rows
    monkeypatch.setattr(reduction, "selected_rows", lambda *a: calls.append(1) or select(*a))
    fit = hiw("y ~ .", *study(0), control=Control(folds=3))
    assert len(calls) == 4
    fit.leave_one_source_out()
    fit.sensitivity()
    assert len(calls) == 4
    compare("y ~ .", *study(0), splits=3, n_jobs=1)
    assert len(calls) == 8


def test_compare_scores_the_fit_that_the_training_rows_would_give():
    target, sources = study(0, share=1)
    formula = "y ~ x1 * x2 + x3 + I(x3^2) + x4 + x5 + x6"
    errors = compare(formula, target, sources, splits=2, test_size=0.25, n_jobs=1).errors
    order = np.random.Generator(np.random.PCG64(0)).permutation(40)  # that of random_state=0
    train, test = target.iloc[order[10:]], target.iloc[order[:10]]
    for method in ("pooled", "hiw", "ahiw"):
        predicted = hiw(formula, train, sources, method=method).predict(test)
        assert errors.loc[0, method] == pytest.approx(np.mean((test["y"] - predicted) ** 2))
