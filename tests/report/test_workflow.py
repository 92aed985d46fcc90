"""`update`, the information criteria, and leaving out each source."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import ODD, assert_same_fit, events_study, ols, patients, study, survival_study
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hiwreg import Control, HIWError, HIWWarning, Published, hiw, load


@pytest.mark.parametrize(
    "old, change, new",
    [  # As R's update.formula gives them.
        ("y ~ x1 + x2 + g", ". ~ . - x2", "y ~ x1 + g"),
        ("y ~ x1 * g", "~ . + x2 - g:x1", "y ~ x1 + g + x2"),
        ("y ~ x1 + x2", ".~.^2", "y ~ x1 + x2 + x1:x2"),
        ("y ~ x1 + x2", ". ~ . * g", "y ~ x1 + x2 + g + x1:g + x2:g"),
        ("y ~ x1", "log(. + 20) ~ .", "log(y + 20) ~ x1"),
        ("y ~ x1 + I(x2^2)", ". ~ . - I(x2 ^ 2)", "y ~ x1"),
        ("y ~ 0 + x1", ". ~ . + x2", "y ~ x1 + x2 - 1"),
        ("y ~ 0 + x1", ". ~ . + 1", "y ~ x1"),
        ("y ~ x1 + offset(x3)", ". ~ . * g", "y ~ x1 + g + x1:g + offset(x3)"),
        ("y ~ x1 + offset(x3) - 1", ". ~ x2", "y ~ x2"),
        ("y ~ x1", ". ~ . - x1", "y ~ 1"),
        ("y ~ 1", ". ~ . + x1", "y ~ x1"),
        ("y ~ . - g", ". ~ . - x1", "y ~ x2 + x3 + flag"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out sources", "ignore:There are no usable sources")
def test_a_dot_stands_for_what_that_side_was(frames, old, change, new):
    sources = [frames[1]["b"]]
    fit = hiw(old, frames[0], sources).update(change)
    assert fit.model.formula == new
    assert_same_fit(fit, hiw(new, frames[0], sources))


def test_an_old_response_does_not_become_a_covariate(frames):
    fit = ols("y ~ .", frames[0]).update("flag ~ . - flag")
    assert fit.model.formula == "flag ~ x1 + x2 + x3 + g"


def test_odd_names_and_an_offset_can_be_updated():
    target = study(0)[0].set_axis(["y", *ODD, "a`b"], axis=1).assign(z=np.arange(40.0))
    fit = ols("y ~ . - z + offset(z)", target).update(". ~ . - `=1+1` - offset(z)")
    assert_same_fit(fit, ols("y ~ .", target.drop(columns=["z", "=1+1"])))


def test_removing_a_term_that_the_model_lacks_warns(frames):
    with pytest.warns(HIWWarning, match="x1"):
        ols("y ~ poly(x1, 2)", frames[0]).update(". ~ . - x1")


@pytest.mark.parametrize(
    "change, message", [(". ~ . - x9", "no column 'x9'"), (". - x1", "response ~"), (3, "text")]
)
def test_a_bad_change_is_refused(clean, change, message):
    with pytest.raises(HIWError, match=message):
        clean.update(change)


def test_any_other_argument_can_change(frames):
    target, sources = frames
    fit = hiw("y ~ .", data=target, sources=iter(sources.values()), penalty="lasso")
    assert_same_fit(fit.update(), fit)
    expected = hiw("y ~ .", target[:40], [*sources.values()], penalty="lasso", method="pooled")
    for name in ("target", "data"):
        assert_same_fit(fit.update(method="pooled").update(**{name: target[:40]}), expected)
    assert fit.borrowed.update().bse.equals(fit.borrowed.bse)
    with pytest.raises(TypeError, match="penalty"):
        fit.update(penality="ridge")


def test_a_long_frame_and_a_generator_of_random_numbers(frames):
    long = pd.concat({"us": frames[0], **frames[1]}, names=["site"]).reset_index("site")
    options = {"preset": "paper", "control": Control(R=4, M=1, rho=(0.05, 0.45), folds=2)}
    options["random_state"] = np.random.default_rng(0)
    fit = hiw("y ~ x1 + x2", "us", data=long, by="site", **options)
    assert_same_fit(fit.update(". ~ . + g").update(". ~ . - g"), fit)


def test_a_loaded_fit_says_that_it_needs_its_frames(clean, tmp_path):
    clean.save(tmp_path / "fit.json", remove_data=False)
    for fit in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(clean))):
        for call in (fit.update, fit.leave_one_source_out, fit.borrowed.update):
            with pytest.raises(HIWError, match="needs the fit's frames"):
                call()


def criteria(fit):
    return [fit.llf, fit.df_model, fit.aic, fit.bic_llf if hasattr(fit, "bic_llf") else fit.bic]


@pytest.mark.parametrize("right", ["age * sex + region", "0 + region + age", "0 + age", "1"])
@pytest.mark.parametrize("weights", [None, "dose"])
def test_a_plain_linear_fit_has_statsmodels_criteria(right, weights):
    frame = patients(np.random.default_rng(0), 80)
    expected = smf.wls(f"sbp ~ {right}", frame, weights=frame[weights] if weights else 1.0).fit()
    assert_allclose(criteria(ols(f"sbp ~ {right}", frame, weights=weights)), criteria(expected))


@pytest.mark.parametrize(
    "ours, theirs, family",
    [
        ("event", "event", sm.families.Binomial()),
        ("cbind(visits, others)", "visits + others", sm.families.Binomial()),
        ("visits", "visits", sm.families.Poisson()),
    ],
)
def test_plain_events_and_counts_have_statsmodels_criteria(ours, theirs, family):
    frame = patients(np.random.default_rng(0), 120).assign(others=3)
    if ours == "visits":  # not overdispersed
        frame["visits"] = np.random.default_rng(0).poisson(frame["dose"])
    fit = ols(f"{ours} ~ age + region + offset(log(dose))", frame, family=family)
    model = smf.glm(f"{theirs} ~ age + region", frame, family=family, offset=np.log(frame["dose"]))
    assert_allclose(criteria(fit), criteria(model.fit()))


def test_the_effective_slopes_are_how_far_the_fit_follows_the_response():
    """At a fixed ridge, with no source, the fit is linear in the response."""
    target = study(0)[0]
    fit = hiw("y ~ .", target, penalty="ridge", method="target", control=Control(lam=0.5))
    nudged = (target.assign(y=target["y"] + (target.index == i)) for i in target.index)
    trace = sum(
        (fit.update(target=t).fittedvalues - fit.fittedvalues)[i] for i, t in enumerate(nudged)
    )
    assert fit.df_model == pytest.approx(trace - 1)
    assert hiw("y ~ .", *study(0)).df_model < hiw("y ~ .", target, method="target").df_model < 6


@pytest.mark.parametrize("name", ["fit_v1", "fit_v2", "fit_v2_events"])
def test_an_old_fit_has_its_likelihood_and_guesses_no_criterion(name):
    fit = load(Path(__file__).parents[1] / "data" / f"{name}.json")
    normal = fit.nobs * (np.log(2 * np.pi * fit.deviance / fit.nobs) + 1)
    assert -2 * fit.llf == pytest.approx(fit.deviance if "events" in name else normal)
    assert np.isnan([fit.df_model, fit.aic, fit.bic]).all()


PAPER = Control(R=4, M={"a": 1, "b": 0.5, "c": 0.8}, rho=(0.05, 0.45), folds=2)


@pytest.mark.parametrize(
    "left, data, options",
    [
        ("y", study, {}),
        ("y", study, {"method": "ahiw", "missing": "impute", "n_jobs": 2}),
        ("y", study, {"preset": "paper", "control": PAPER}),
        ("y", lambda seed: events_study(seed, "poisson"), {"family": "poisson"}),
        ("Surv(time, event)", survival_study, {}),
    ],
)
def test_each_row_is_the_fit_without_that_source(left, data, options):
    target, sources = data(0)
    sources = dict(zip("abc", sources, strict=False))
    if "missing" in options:
        target.loc[::5, "x2"] = np.nan
    fit = hiw(f"{left} ~ .", target, sources, **options)
    table = fit.leave_one_source_out()
    assert list(table.index) == ["a", "b", "c"] and table.columns.equals(fit.params.index)
    changes = {"sources": {name: sources[name] for name in "ac"}}
    if "control" in options:
        changes["control"] = Control(R=4, M={"a": 1, "c": 0.8}, rho=(0.05, 0.45), folds=2)
    assert_allclose(table.loc["b"], fit.update(**changes).params, rtol=1e-6)


def test_a_table_can_be_left_out_and_an_unusable_source_changes_nothing(frames):
    sources = {"short": frames[1]["a"][:2], "table": Published({"x1": 1.0}, bse=[0.05])}
    with pytest.warns(HIWWarning, match="short"):
        fit = hiw("y ~ .", frames[0], sources)
    assert_allclose(fit.leave_one_source_out(), [fit.params, fit.target_params], rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper", "control": Control(R=4, M=1, folds=2)}]
)
def test_refits_use_the_data_as_they_were_fitted(frames, options):
    fit = hiw("y ~ .", *frames, **options)
    expected = hiw("y ~ .", *frames, **options).leave_one_source_out()
    for frame in (frames[0], *frames[1].values()):
        frame.iloc[:5] = frame.iloc[5:10].to_numpy()
    assert_allclose(fit.leave_one_source_out(), expected, rtol=1e-12)
    with pytest.raises(HIWError, match="no source"):
        fit.update(method="target").leave_one_source_out()


def test_the_refits_are_made_once(frames):
    fit = hiw("y ~ .", *frames)
    table = fit.borrowed.leave_one_source_out()
    frames[1]["a"]["y"] *= 1.1  # which any further refit would refuse
    assert fit.leave_one_source_out().equals(table)
    assert fit.borrowed.leave_one_source_out().equals(table)


def test_the_plot_draws_the_table_with_the_most_influential_source_first():
    target, sources = study(0, share=1)
    fit = hiw("y ~ .", target, {"_small": sources[0][:10], "$big$": pd.concat(sources[1:])})
    ax = fit.plot("influence", Figure().subplots(), standardize=False)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[2:] == ["without $big$", "without _small"]
    assert_allclose(ax.lines[-1].get_xdata(), fit.leave_one_source_out().loc["$big$"][1:])
