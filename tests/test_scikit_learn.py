"""The estimators pass scikit-learn's checks, and give `hiw`'s own numbers."""

import copy
import inspect
import pickle
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import BETA, draw, patients, site, study, warned
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from hiwreg import HIWClassifier, HIWError, HIWRegressor, HIWWarning, Published, hiw


def apart(frame, name="y"):
    return frame.drop(columns=name), frame[name]


@pytest.mark.filterwarnings("ignore::hiwreg.HIWWarning")
@parametrize_with_checks([HIWRegressor(), HIWClassifier()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_they_take_every_option_of_hiw():
    options = {name: p.default for name, p in inspect.signature(hiw).parameters.items()}
    options = {k: v for k, v in options.items() if k not in ("target", "data", "by")}
    assert HIWRegressor().get_params() == options | {"formula": None, "family": "gaussian"}
    assert HIWClassifier().get_params() | {"family": None} == options | {"formula": None}


@pytest.mark.parametrize("formula", [None, "y ~ .", "~ .", "x1 + x2 + x3 + g + flag"])
def test_the_regressor_is_hiw(frames, clean, formula):
    x, y = apart(frames[0].set_axis([7] * 60))
    model = pickle.loads(pickle.dumps(HIWRegressor(formula, frames[1]).fit(x, y)))
    np.testing.assert_array_equal(np.r_[model.intercept_, model.coef_], clean.params)
    np.testing.assert_array_equal(model.predict(x), clean.predict(x))
    assert model.score(x, y) == pytest.approx(clean.rsquared)


@pytest.mark.filterwarnings("ignore:A column-vector y")
def test_a_frame_of_one_column_names_the_response(frames):
    target, source = (f.rename(columns={"y": "my y"}) for f in (frames[0], frames[1]["a"]))
    model = HIWRegressor(sources=source).fit(target[["x1"]], target[["my y"]])
    assert model.coef_[0] == hiw("y ~ x1", frames[0], frames[1]["a"]).params["x1"]


def test_without_sources_or_a_penalty_they_are_the_plain_models(frames):
    x, y = frames[0][["x1", "x2"]].to_numpy(), frames[0]["y"].to_numpy()
    own = HIWRegressor(penalty="none").fit(x, y)
    np.testing.assert_allclose(own.coef_, LinearRegression().fit(x, y).coef_)
    labels = np.where(y > 0, 3, -1)
    own = HIWClassifier(penalty="none").fit(x, labels)
    theirs = smf.logit("event ~ x1 + x2", frames[0].assign(event=1 * (y > 0))).fit(disp=False)
    np.testing.assert_allclose(np.r_[own.intercept_, own.coef_[0]], theirs.params, rtol=1e-5)
    np.testing.assert_allclose(own.predict_proba(x)[:, 1], theirs.predict(), atol=1e-6)


def test_cross_validation_splits_only_the_target(frames):
    target, sources = frames
    sources["model"] = smf.ols("y ~ x1 + g", sources.pop("b")).fit()
    sources["table"] = Published({"x1": 0.8}, bse=[0.1])
    scoring, folds = "neg_mean_squared_error", KFold(3)
    scores = cross_val_score(
        HIWRegressor(sources=sources), *apart(target), scoring=scoring, cv=folds
    )
    for score, (kept, held) in zip(scores, folds.split(target), strict=True):
        errors = hiw("y ~ .", target.iloc[kept], sources).predict(target) - target["y"]
        assert -score == pytest.approx((errors.iloc[held] ** 2).mean())
    grid = {"formula": ["y ~ x1 + g", None], "method": ["target", "hiw"]}
    search = GridSearchCV(HIWRegressor(sources=sources), grid, scoring=scoring, cv=folds)
    results = search.fit(*apart(target)).cv_results_
    means = results["mean_test_score"]
    assert len(set(means)) == 4 and search.best_params_["formula"] is None
    assert means[results["params"].index({"formula": None, "method": "hiw"})] == pytest.approx(
        scores.mean()
    )


def test_a_clone_keeps_sources_and_a_context_that_cannot_be_copied(frames):
    def half(x):
        return x / 2

    target, source = frames[0], smf.ols("y ~ half(x1)", frames[1]["a"]).fit()
    model = HIWRegressor("y ~ half(x1)", [source], context={"half": half, "pd": pd})
    x, y = target[["x1"]], target["y"]
    np.testing.assert_allclose(clone(model).fit(x, y).coef_, model.fit(x, y).coef_)
    assert not hasattr(clone(model), "result_") and model.sources == [source]


def test_sources_may_be_pairs_of_arrays(frames):
    names = ["x1", "x2", "x3"]
    target, *sources = (f.reindex(columns=[*names, "y"]) for f in (frames[0], *frames[1].values()))
    x, *pairs = ((f[names].to_numpy(), f["y"].to_numpy()) for f in (target, *sources))
    expected = hiw("y ~ .", target, sources).params[1:]
    np.testing.assert_allclose(HIWRegressor(sources=pairs).fit(*x).coef_, expected)
    for as_column in (lambda y: y[:, None], pd.DataFrame):
        columns = [(rows, as_column(y)) for rows, y in pairs]
        np.testing.assert_allclose(HIWRegressor(sources=columns).fit(*x).coef_, expected)
    with pytest.raises(HIWError, match=r"Source 1: its X has shape \(90, 2\)"):
        HIWRegressor(sources=(pairs[0][0][:, :2], pairs[0][1])).fit(*x)


def test_y_must_be_what_the_formula_predicts(frames):
    target, sources = frames
    model = HIWRegressor("atan(y) ~ x1", sources)
    expected = hiw("atan(y) ~ x1", *frames).predict(target)
    np.testing.assert_allclose(model.fit(target, np.arctan(target["y"])).predict(target), expected)
    with pytest.raises(HIWError, match=r"Pass atan\(y\) as y"):
        model.fit(target, target["y"])
    with pytest.raises(HIWError, match="columns that X lacks"):
        model.fit(*apart(target))
    with pytest.raises(HIWError, match="y is not y, as X has it"):
        HIWRegressor(sources=sources).fit(target, 2 * target["y"])
    with pytest.raises(HIWError, match="y has no name"):
        HIWRegressor(sources=sources["a"].drop(columns="y")).fit(target[["x1"]], [*target["y"]])


@pytest.mark.parametrize(
    "coded",
    [
        lambda event: event,
        lambda event: event + 1,
        lambda event: event.map({False: "no", True: "yes"}),
        lambda event: pd.Categorical(event.map({False: "no", True: "yes"}), ["yes", "no"]),
    ],
)
def test_the_classifier_is_hiw_however_the_event_is_coded(frames, coded):
    def events(code):
        return [f.assign(y=code(f["y"] > 0.5)) for f in (frames[0], *frames[1].values())]

    (plain, *others), (target, *sources) = events(lambda event: event), events(coded)
    expected, (x, y) = hiw("y ~ .", plain, others, family="binomial"), apart(target)
    model = HIWClassifier(sources=sources).fit(x, y)
    np.testing.assert_allclose(model.predict_proba(x)[:, 1], expected.predict(), atol=1e-6)
    np.testing.assert_allclose(model.coef_[0], expected.params[1:], atol=1e-6)
    assert model.predict(x).tolist() == list(coded(expected.predict() > 0.5))
    assert cross_val_score(model, x, y, scoring="roc_auc", cv=2).mean() > 0.6
    with pytest.raises(HIWError, match="gaps in 60 rows"):
        model.set_params(missing="drop").fit(x, y).predict(x.assign(x1=np.nan))


def test_scikit_learn_is_optional():
    code = """import sys; sys.modules["sklearn"] = None
from hiwreg import *
print(hiw("wage ~ education", *datasets.load_wages()).nobs)
from hiwreg import HIWRegressor"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "534\n" and "need scikit-learn 1.6" in run.stderr


def test_a_table_is_of_the_second_class_whatever_the_order_of_a_category():
    rows = patients(np.random.default_rng(0), 80)
    table = Published({"age": 0.04}, bse={"age": 0.002})
    y = rows["event"].map({0: "no", 1: "yes"})
    slopes = [
        HIWClassifier(sources=[table]).fit(rows[["age"]], labels).coef_
        for labels in (rows["event"], y, y.astype(pd.CategoricalDtype(["yes", "no"])))
    ]
    np.testing.assert_allclose(slopes[1:], [slopes[0]] * 2)


@pytest.mark.parametrize("labels", [("no", "yes"), (1, 2), ("case", "control")])
def test_the_sources_labels_follow_when_scikit_learn_recodes_y(labels):
    target, source = (patients(np.random.default_rng(k), n) for k, n in enumerate([80, 400]))

    def risks(labels):
        ours, theirs = (d.assign(event=np.array(labels)[d["event"]]) for d in (target, source))
        model = HIWClassifier("event ~ .", {"registry": theirs})
        return cross_val_predict(model, ours[["age"]], ours["event"], cv=2, method="predict_proba")

    doubted = pytest.warns(HIWWarning, match="taken for the sources' 'case' and 'control'")
    with doubted if "case" in labels else nullcontext():
        np.testing.assert_allclose(risks(labels), risks((0, 1)))


def test_invented_names_are_not_matched_in_silence():
    target, (source, *_) = study(0, share=1)
    x, y = apart(target)
    expected = HIWRegressor(sources=[source]).fit(x, y).coef_
    with pytest.raises(HIWError, match=r"no names to match.*set_output"):
        HIWRegressor(sources=[source]).fit(x.to_numpy(), y)
    from_zero = source.rename(columns={f"x{j + 1}": f"x{j}" for j in range(6)})
    with pytest.warns(HIWWarning, match="were taken for the sources' x0"):
        found = HIWRegressor(sources=[from_zero]).fit(x.to_numpy(), y).coef_
    np.testing.assert_allclose(found, expected)
    with pytest.warns(HIWWarning, match="were taken for the sources' x0"):
        HIWRegressor(sources=[Published({"x1": 1.0}, bse=[0.1])]).fit(x.to_numpy(), y)


@pytest.mark.parametrize(
    "estimator, family", [(HIWRegressor, "gaussian"), (HIWClassifier, "binomial")]
)
def test_coef_is_in_the_order_of_the_columns(estimator, family):
    ours, theirs = site(0, 100, family), site(1, 300, family)
    x = ours[["age", "smoke"]]
    model = estimator("y ~ smoke + age", theirs).fit(x, ours["y"])
    linear = model.result_.predict(x, which="linear")
    np.testing.assert_allclose(x @ np.ravel(model.coef_) + model.intercept_, linear)


def test_only_a_regressor_of_counts_needs_a_positive_response():
    tags = [HIWRegressor(family=name).__sklearn_tags__() for name in ("poisson", "gaussian")]
    assert [each.target_tags.positive_only for each in tags] == [True, False]


def test_records_of_survival_times_are_pointed_to_surv():
    rows = site(0, 50, "cox")
    with pytest.raises(HIWError, match=r"records of 'event', 'y'.*Surv"):
        HIWRegressor().fit(rows[["age"]], rows[["event", "y"]].to_records(index=False))


@pytest.mark.parametrize("estimator", [HIWRegressor, HIWClassifier])
def test_a_fitted_estimators_pickle_holds_no_row(estimator):
    target, source = (site(seed, 90, "binomial").drop(columns="eta") for seed in (0, 1))
    source = source.set_axis(pd.Index([f"Person {i}" for i in range(90)], dtype=object))
    x, y = apart(target)
    unfitted = pickle.loads(pickle.dumps(estimator(sources=[source])))
    model = unfitted.fit(x, y)
    content = pickle.dumps(model)
    opened = pickle.loads(content)
    assert b"Person" not in content and str(opened.result_) == str(model.result_)
    np.testing.assert_array_equal(opened.predict(x), model.predict(x))
    with pytest.raises(HIWError, match="without its fitted values"):
        _ = opened.result_.resid
    for each in (opened, clone(opened)):
        with pytest.raises(HIWError, match=r"set_params\(sources="):
            each.fit(x, y)
    for whole in (opened.set_params(sources=[source]), copy.copy(model), copy.deepcopy(model)):
        np.testing.assert_array_equal(whole.fit(x, y).coef_, model.coef_)


@pytest.mark.parametrize("scaler", ["StandardScaler", "MinMaxScaler"])
def test_a_scaled_target_borrows_no_unscaled_slope(scaler):
    from sklearn import pipeline, preprocessing

    target, *sources = (3 * draw(np.random.default_rng(n), n, BETA[:2]) for n in (30, 300, 301))
    model = pipeline.make_pipeline(getattr(preprocessing, scaler)(), HIWRegressor(sources=sources))
    warned(
        "other units", model.set_output(transform="pandas").fit, target[["x1", "x2"]], target["y"]
    )
    assert not model[-1].result_.observed.any(axis=None)
