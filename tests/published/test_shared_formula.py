"""Sites that exchange only files agree on one formula, although some lack its columns."""

import numpy as np
import pytest
from helpers import site, text_of, warned

from hiwreg import HIWError, hiw

SPLINES = [
    "ns(age, knots=c(255, 265), Boundary.knots=c(230, 290))",
    "bs(age, knots=260, Boundary.knots=c(200, 320))",
    "scale(age, 260, 10)",
]


def older(seed, rows):
    frame = site(seed, rows)
    return frame.assign(y=frame["y"] + ((frame["age"] - 60) / 10) ** 2, age=frame["age"] + 200)


@pytest.mark.parametrize("missing", [None, "drop"])
@pytest.mark.parametrize("terms", ["age * smoke", "ns(age, 3) + smoke", "log(age) + smoke"])
def test_with_no_source_the_terms_of_an_empty_column_are_left_out(terms, missing):
    rows = site(0, 80).assign(age=np.nan)
    options = {"method": "target", "missing": missing}
    fit = warned("^Left out terms whose column is empty.*age", hiw, f"y ~ {terms}", rows, **options)
    assert fit.params.equals(hiw("y ~ smoke", rows, **options).params)
    assert "Left out terms whose column is empty" in text_of(fit)


def test_an_update_with_sources_has_the_term_again():
    rows = site(0, 80).assign(age=np.nan)
    fit = warned("column is empty", hiw, "y ~ age + smoke", rows, method="target")
    again = fit.update(". ~ . + stage", sources=[site(1, 500)], method="hiw")
    assert again.params["age"] > 0


def test_a_site_without_the_column_is_told_to_add_it_empty():
    with pytest.raises(HIWError, match=r"not recorded, add it .*target\['age'\] = np.nan"):
        hiw("y ~ age + smoke", site(0, 80).drop(columns="age"), method="target")


@pytest.mark.parametrize("term", SPLINES)
def test_a_call_that_is_given_all_its_state_needs_no_data(term):
    formula, theirs = f"y ~ {term} + smoke", [older(k, 2000) for k in (1, 2)]
    files = [hiw(formula, rows, method="target") for rows in theirs]
    target, new = older(0, 40).assign(age=np.nan), older(3, 50)
    fit, with_rows = (hiw(formula, target, sources) for sources in (files, theirs))
    assert "Fixed from all the frames" not in text_of(with_rows)
    gaps = fit.predict(new) - with_rows.predict(new)
    assert gaps.std() < 0.1 * with_rows.predict(new).std()


def test_a_spline_that_must_learn_its_knots_asks_for_them():
    file = hiw("y ~ ns(age, 3) + smoke", older(1, 500), method="target")
    with pytest.raises(HIWError, match=r"no frame has any. Give a spline its knots="):
        hiw("y ~ ns(age, 3) + smoke", older(0, 40).assign(age=np.nan), [file])
    pattern = "splines whose knots are not the target's .give every site the same knots="
    warned(pattern, hiw, "y ~ ns(age, 3) + smoke", older(0, 40), [file])
