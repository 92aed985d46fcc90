"""A column that the formula names, and that has no value in the target."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import other_sites, site

from hiwreg import HIWError, HIWWarning, compare, hiw, load

FORMULA = "y ~ age + smoke + stage"


def fitted(target, sources, column="smoke", formula=FORMULA, **options):
    return hiw(formula, target.assign(**{column: np.nan}), sources, missing="impute", **options)


@pytest.mark.parametrize("column", ["smoke", "stage", "age"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_new_rows_that_have_it_are_predicted(family, column):
    formula = FORMULA.replace("y", "Surv(y, event)", family == "cox")
    target, new = site(0, 400, family, level=0.5), site(1, 500, family, level=0.5)
    fit = fitted(target, other_sites(family), column, formula, family=family)
    errors = fit.predict(new, "linear") - new["eta"]
    assert errors.std() < 0.25 and (family == "cox" or abs(errors.mean()) < 0.35)
    assert (
        fit.own.bse.filter(regex=f"^{column}").isna().all() and np.isfinite(fit.borrowed.bse).all()
    )
    assert (fit.n_eff.filter(regex=f"^{column}", axis=0)["target"] == 0).all()


@pytest.mark.parametrize("form", ["model", "fit", "cov"])
def test_a_whole_covariance_gives_its_mean_as_rows_do(form):
    target = site(0, 200)
    by_rows, by_form = (fitted(target, other_sites(form=f)) for f in ("rows", form))
    np.testing.assert_allclose(by_form.params, by_rows.params, atol=0.05)


def test_the_own_block_is_least_squares_without_it_and_says_so(tmp_path):
    target = site(0, 100)
    fitted(target, other_sites()).save(tmp_path / "fit.json", remove_data=False)
    fit, ols = load(tmp_path / "fit.json"), smf.ols("y ~ age + stage", target).fit()
    np.testing.assert_allclose(fit.own.params[ols.params.index], ols.params)
    np.testing.assert_allclose(fit.own.bse[ols.bse.index], ols.bse)
    np.testing.assert_allclose(fit.own.get_prediction().se_mean, ols.get_prediction().se_mean)
    np.testing.assert_allclose(fit.own.predict(target), ols.fittedvalues)
    assert fit.differences["gap"].isna().all()
    assert "resting on the sources alone: 'smoke'" in " ".join(str(fit).split())


def test_its_mean_follows_the_targets_other_columns():
    """Smokers are younger, so an old target has few."""
    target, new = (site(seed, 2000).query("age > 68") for seed in (0, 1))
    fit = fitted(target, other_sites())
    assert abs((fit.predict(new) - new["eta"]).mean()) < 0.15


def test_the_intervals_allow_for_sites_that_differ_in_its_mean():
    def error(shifts):
        sources = [
            source.assign(age=source["age"] + shift)
            for source, shift in zip(other_sites(), shifts, strict=True)
        ]
        fit = fitted(site(0, 2000), sources, "age").borrowed
        return fit.get_prediction(site(1, 20).assign(age=60)).se_mean.mean()

    assert error([-10, 0, 10]) > max(2 * error([0, 0, 0]), 0.04 * np.std([-10, 0, 10]))


def test_a_call_learns_from_the_sources_and_a_product_ignores_the_origin():
    def predictions(origin):
        target, new, *sources = (
            frame.assign(age=frame["age"] + origin)
            for frame in (site(0, 100), site(1, 30), *other_sites())
        )
        fit = fitted(target, sources, "age", "y ~ poly(age, 2) + age:smoke + smoke")
        return fit.predict(new), fitted(target, sources, "age", "y ~ age * smoke").predict(new)

    np.testing.assert_allclose(predictions(0)[1], predictions(2000)[1], atol=1e-5)
    assert np.abs(np.subtract(*predictions(0))).mean() < 0.15


def test_refits_that_lack_its_source_set_it_to_zero():
    sources = other_sites()
    sources[1:] = [source.drop(columns="smoke") for source in sources[1:]]
    target = site(0, 80).assign(smoke=np.nan)
    left_out = hiw(FORMULA, target, sources, missing="impute").leave_one_source_out()
    assert list(left_out["smoke"] == 0) == [True, False, False]
    assert (
        compare(FORMULA, target, sources, missing="impute", splits=2).errors.notna().all(axis=None)
    )
    with pytest.warns(HIWWarning, match="no value of 'smoke', and nothing was borrowed"):
        assert hiw(FORMULA, target, sources, missing="impute", method="target").params["smoke"] == 0


def test_what_cannot_be_borrowed_is_refused_by_name():
    target, sources = site(0, 50), other_sites()
    with pytest.raises(HIWError, match=r"'smoke'.*no usable source has it"):
        fitted(target, [source.drop(columns="smoke") for source in sources])
    with pytest.raises(HIWError, match=r"'smoke'.*do not show its mean"):
        fitted(target, other_sites(form="table"))
    with pytest.raises(HIWError, match=r"'smoke'.*needs an intercept"):
        fitted(target, sources, formula="y ~ 0 + age + smoke")
    with pytest.raises(HIWError, match=r"no column 'smoke'.*target\['smoke'\] = np.nan"):
        hiw(FORMULA, target.drop(columns="smoke"), sources, missing="impute")
