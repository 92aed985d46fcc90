"""`fit.own` is the target's own fit as a whole result, `means` centre a Cox fit, and `labels=`."""

import pickle
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import BETA, ODD, ols, other_sites, site, study, text_of
from marginaleffects import avg_slopes
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from hiwreg import Control, HIWError, HIWWarning, hiw, load

FORMULA, COX = "y ~ age + smoke + stage", "Surv(y, event) ~ age * smoke + strata(stage)"
FIGURES = [
    "params",
    "bse",
    "pvalues",
    "nobs",
    "deviance",
    "llf",
    "aic",
    "bic",
    "rsquared",
    "df_model",
]


def shared(fit, path):
    with warnings.catch_warnings(action="ignore", category=HIWWarning):
        fit.save(path, remove_data=True)
    return load(path)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_own_fit_is_statsmodels(family):
    rows, new = site(0, 90, family), site(1, 5, family)
    own = hiw(FORMULA, rows, other_sites(family), family=family).own
    if family == "gaussian":
        theirs = smf.ols(FORMULA, rows).fit()
    else:
        theirs = smf.glm(FORMULA, rows, family=sm.families.Binomial()).fit()
    names = own.params.index
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(own, name), getattr(theirs, name)[names], rtol=1e-5)
    assert_allclose(own.conf_int(), theirs.conf_int().loc[names], rtol=1e-5)
    assert_allclose([own.llf, own.aic], [theirs.llf, theirs.aic])
    assert_allclose(own.fittedvalues, theirs.fittedvalues, rtol=1e-5)
    predictions = (each.get_prediction(new).summary_frame() for each in (own, theirs))
    assert_allclose(*predictions, rtol=1e-5)
    table = own.tidy()
    assert_allclose(table["estimate"] / table["std_error"], table["statistic"])
    assert f"{theirs.params['smoke']:.4f}" in str(summary_col([own]))
    slope = avg_slopes(own.for_marginaleffects(rows), variables="age")
    assert family != "gaussian" or slope["std_error"].item() == pytest.approx(own.bse["age"], 1e-3)


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_it_is_the_plain_fit_to_the_complete_rows_also_from_a_file(family, missing, tmp_path):
    rows, new = site(0, 150, family), site(1, 6, family)
    rows = rows.assign(age=rows["age"].mask(rows.index < 10), w=1 + rows.index % 2)
    formula = COX if family == "cox" else FORMULA
    options = {"family": family, "weights": "w", "cov_type": "HC1"}
    fit = hiw(formula, rows, other_sites(family), missing=missing, **options)
    plain, own = ols(formula, rows, **options), fit.own
    own.save(tmp_path / "own.json", remove_data=False)
    copies = [load(tmp_path / "own.json"), pickle.loads(pickle.dumps(fit)).own]
    for each in (own, *copies, shared(fit, tmp_path / "fit.json").own, shared(own, tmp_path / "a")):
        for name in FIGURES:
            assert_allclose(getattr(each, name), getattr(plain, name), rtol=1e-5, err_msg=name)
        assert_allclose(*(np.diff(f.predict(new)) for f in (each, plain)), rtol=1e-5)
        assert each.own.params.equals(own.params) and "own fit" in text_of(each)
    assert own.resid.index.equals(plain.resid.index)
    assert_allclose(own.resid, plain.resid, atol=1e-5)
    if family == "cox":
        curves = (
            f.get_prediction(new, "risk", times=[0.5, 1]).summary_frame() for f in (own, plain)
        )
        assert_allclose(*curves, rtol=1e-5)
        assert own.concordance == pytest.approx(plain.concordance)


def test_what_the_target_has_not_seen_is_not_its_own():
    rows, new = site(0, 60).assign(smoke=0), site(1, 20)
    own = hiw(FORMULA, rows, other_sites()).own
    assert own.params.isna().to_dict() == {n: n == "smoke" for n in own.params.index}
    assert own.predict(new).isna().equals(new["smoke"] == 1)
    assert "cannot estimate 'smoke'" in text_of(own)
    assert_allclose(own.params.drop("smoke"), ols("y ~ age + stage", rows).params)


def test_a_wide_targets_own_estimates_are_the_summarys():
    fit = hiw("y ~ .", *study(0, beta=np.r_[BETA, np.zeros(50)]))
    assert_allclose(fit.own.params[1:], fit.differences["target"])
    printed = [float(row[5]) for row in fit.summary(digits=6).tables[1].data[1:]]
    assert_allclose(fit.own.params, printed, atol=1e-6)
    assert_allclose(fit.own.t_test("x1").effect, fit.own.params["x1"])
    assert "only approximate" in text_of(fit.own)


def test_it_updates_as_itself_and_says_what_it_lacks():
    own = hiw(FORMULA, site(0, 60), other_sites()).own
    assert_allclose(own.update(". ~ . - stage").params, ols("y ~ age + smoke", site(0, 60)).params)
    with pytest.raises(HIWError, match="Take borrowed from the fit that gave it"):
        _ = own.borrowed
    new_site = hiw(
        FORMULA, site(0, 2), other_sites(), control=Control(intercept="borrowed", levels="all")
    )
    with pytest.raises(HIWError, match="too few rows or outcomes"):
        _ = new_site.own


@pytest.mark.filterwarnings("ignore:The target. columns that are collinear")
@pytest.mark.parametrize("method", ["hiw", "target"])
@pytest.mark.parametrize(
    "width, change, options",
    [
        (6, "x6 = x6", {"groups": "site", "penalty": "none"}),
        (6, "x6 = 3", {}),
        (6, "x6 = x4 - x5", {}),
        (56, "x6 = x6", {}),
        (56, "x6 = 3", {"penalty": "lasso", "control": Control(max_columns=20)}),
    ],
)
def test_it_is_the_same_under_either_preset(width, change, options, method):
    target, sources = study(0, beta=np.r_[BETA, np.zeros(width - 6)])
    rows = target.eval(change).assign(site=target.index // 2)
    fits = (
        hiw("y ~ . - site", rows, sources, preset=preset, method=method, **options).own
        for preset in ("default", "paper")
    )
    default, paper = (
        np.r_[
            f.tidy().iloc[:, 1:7].to_numpy().ravel(), f.predict(target), f.f_test("x1, x2").pvalue
        ]
        for f in fits
    )
    assert_allclose(paper, default, atol=1e-6)


def test_a_plain_fits_own_view_has_nan_where_the_fit_has_set_0():
    fit = ols(FORMULA, site(0, 60).assign(smoke=1))
    assert fit.params["smoke"] == 0 and np.isnan(fit.own.params["smoke"])
    assert fit.own.predict(site(1, 20)).isna().equals(site(1, 20)["smoke"] == 0)


def test_a_cox_fits_equation_can_be_written_from_its_means(tmp_path):
    rows, new = site(0, 200, "cox").assign(w=lambda d: 1 + d.index % 3), site(1, 5, "cox")
    fit = hiw("Surv(y, event) ~ age * smoke", rows, other_sites("cox"), weights="w")
    design, theirs = (d[["age", "smoke"]].assign(both=d["age"] * d["smoke"]) for d in (rows, new))
    for each in (fit, fit.own, shared(fit, tmp_path / "fit.json")):
        assert_allclose(each.means, np.average(design, axis=0, weights=rows["w"]))
        linear = (theirs.to_numpy() - each.means.to_numpy()) @ each.params
        assert_allclose(each.predict(new), linear)
        time, survival = each.baseline[["time", "survival"]].iloc[3]
        assert_allclose(each.predict(new, "survival", times=time), survival ** np.exp(linear))


def test_labels_name_terms_coefficients_and_their_products():
    formula = "y ~ age * stage + smoke + poly(eta, 2)"
    fit = ols(formula, site(0, 80).assign(eta=lambda d: np.sin(d.index)))
    labels = {"Intercept": "Baseline", "age": "Age", "stage": "Stage", "poly(eta, 2)": "Curve"}
    labels |= {"stage[T.III]": "Late stage"}
    names = [row[0].data for row in fit.summary(labels=labels).tables[1][1:]]
    assert sorted(names) == sorted([
        "Baseline", "Age", "Stage: II", "Late stage", "smoke", "Curve: 1", "Curve: 2",
        "Age × Stage: II", "Age × Late stage",
    ])  # fmt: skip
    ax = fit.plot("coef", Figure().subplots(), terms="stage", labels=labels)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["Stage: II", "Late stage"]


@pytest.mark.parametrize(
    "kind", ["coef", "differences", "n_eff", "observed", "sources", "influence", "sensitivity"]
)
def test_a_label_is_text_in_every_plot_and_format(kind):
    fit, labels = (
        hiw("y ~ age + smoke", site(0, 60), other_sites()),
        {"age": ODD[2], "smoke": ODD[0]},
    )
    ax = fit.plot(kind, Figure().subplots(), labels=labels)
    ax.figure.draw_without_rendering()
    assert ODD[2] in [t.get_text() for t in (*ax.get_xticklabels(), *ax.get_yticklabels())]
    assert "&lt;b&gt;x" in fit.summary(labels=labels).as_html()


@pytest.mark.parametrize(
    "labels, cause",
    [
        ({"ages": "Age"}, "no term or coefficient. Did you mean 'age'"),
        ({"age": "x", "smoke": "x"}, "two coefficients the name 'x'"),
        ({"age": 1}, "a text"),
        (["Age"], "must map"),
    ],
)
def test_faulty_labels_are_named(labels, cause):
    with pytest.raises(HIWError, match=cause):
        ols(FORMULA, site(0, 60)).summary(labels=labels)


def test_of_many_slopes_the_clearest_are_printed_and_programs_keep_the_rest():
    fit = hiw("y ~ .", *study(0, beta=np.r_[BETA, np.full(44, 0.05)], rows=120))
    summary, clearness = fit.summary(), fit.borrowed.tvalues[1:].abs()
    printed = [line.split()[0] for line in str(summary).splitlines() if line.startswith("x")]
    assert printed == list(clearness.nlargest(20).index)
    clear = (fit.borrowed.conf_int()[1:].prod(axis=1) > 0).sum()
    assert f"borrowed 95% intervals, {clear} leave out 0" in text_of(fit)
    assert len(summary.tables[1]) == 52 and "clearest" not in summary.as_csv()
    assert str(fit.summary(show_all=True)).count("\nx") == 50


def test_a_gap_in_a_constant_column_leaves_a_fit_plain():
    rows = site(0, 60).assign(smoke=lambda d: np.where(d.index < 3, np.nan, 1))
    fit = ols(FORMULA, rows, missing="impute")
    assert fit.own.bse.equals(fit.bse) and fit.borrowed.bse.equals(fit.bse)


def test_the_sample_sizes_of_a_fit_that_has_seen_no_column_can_be_drawn():
    own = hiw("y ~ age", site(0, 30).assign(age=np.nan), other_sites(), missing="impute").own
    assert own.n_eff["total"].item() == 0
    assert own.plot("n_eff", Figure().subplots()).get_xlim()[1] > 0
