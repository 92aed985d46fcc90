"""The summary and the plots of all the sites show the figures of their tables."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import ODD, SITES_FORMULA, several_sites, site, text_of

from hiwreg import HIWError, hiw_sites


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def points(ax, label):
    return next(line for line in ax.get_lines() if line.get_label() == label).get_xdata()


def test_the_summary_has_each_slopes_spread_and_each_sites_rows_and_worth(fits):
    _, slopes, sites = (table._table.rows for table in fits.summary().tables)
    np.testing.assert_allclose([row[1:5] for row in slopes], fits.heterogeneity)
    assert [row[5] for row in slopes] == [4, 3, 4, 3]
    assert sites[1] == (
        "york (lacks smoke)",
        120,
        pytest.approx(fits["york"].selection["worth"].sum()),
    )
    assert fits._repr_html_() == fits.summary().as_html()


def test_many_sites_are_summarised_on_one_screen():
    fits = hiw_sites("y ~ age", {f"s{k}": site(k, 60 - k) for k in range(26)})
    assert len(str(fits).splitlines()) < 40 and "The 15 smallest sites of 26" in text_of(fits)
    assert "s0 " not in str(fits) and "s0 " in str(fits.summary(show_all=True))


def test_the_forest_has_each_sites_two_estimates_in_order():
    fits = hiw_sites(SITES_FORMULA, several_sites("binomial"), family="binomial")
    ax = fits.plot(terms="smoke", exponentiate=True)
    ordered = np.exp(fits.params["smoke"].sort_values())
    assert [label.get_text() for label in ax.get_yticklabels()] == [*ordered.index, "new site"]
    np.testing.assert_allclose(points(ax, "with the others"), ordered)
    own = fits.tidy("own", exponentiate=True).query("term == 'smoke'").set_index("site")
    np.testing.assert_allclose(points(ax, "the site's own"), own["estimate"][ordered.index])
    assert [each.get_title() for each in fits.plot(terms="stage", labels={"stage": "S"})] == [
        "S: III",
        "S: II",
    ]
    assert f"{np.exp(fits.heterogeneity['mean']['smoke']):.2f}"[:-1] in str(
        fits.summary(exponentiate=True)
    )


def test_the_validations_forest_has_the_tables_scores(fits):
    ax = fits.plot("validation", measure="r_squared", rows=10)
    table = fits.validate(10).query("measure == 'r_squared'")
    np.testing.assert_allclose(points(ax, "sites"), np.sort(table["estimate"][:4]))
    assert [label.get_text() for label in ax.get_yticklabels()][-2:] == ["pooled", "new site"]
    with pytest.raises(HIWError, match="measure must be one of 'mse'"):
        fits.plot("validation", measure="auc")
    with pytest.raises(HIWError, match=r"one for each panel\. This plot has 2"):
        fits.plot("coef", plt.subplots()[1], terms="stage")


def test_the_sites_names_stay_text():
    fits = hiw_sites("y ~ age", {name: site(k, 30) for k, name in enumerate(ODD)})
    assert list(fits) == ODD and fits[ODD[-1]].nobs == 30
    summary = fits.summary()
    assert "<b>" not in summary.as_html() and "\n'=1+1," in summary.as_csv()
    for ax in (fits.plot(), fits.plot("validation")):
        names = {label.get_text(): label.get_parse_math() for label in ax.get_yticklabels()}
        assert names[ODD[2]] is False and ODD[0] in names
