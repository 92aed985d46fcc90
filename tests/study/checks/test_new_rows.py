"""New rows in other units or codes get a warning from `predict`, and no score from `evaluate`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ols, other_sites, site, warned

from hiwreg import HIWError, HIWWarning, hiw, load

FORMULA = "y ~ age + smoke + stage"
NEW = site(1, 200, "binomial")


def without_rows(fit, path):
    with warnings.catch_warnings(action="ignore", category=HIWWarning):
        fit.save(path / "fit.json")
    return load(path / "fit.json")


@pytest.fixture(scope="module", params=["fit", "file"])
def fit(request, tmp_path_factory):
    made = hiw(FORMULA, site(0, 150, "binomial"), other_sites("binomial"), family="binomial")
    return made if request.param == "fit" else without_rows(made, tmp_path_factory.mktemp("f"))


@pytest.mark.parametrize(
    "column, values",
    [
        ("age", NEW["age"] * 12),
        ("age", NEW["age"] / 100),
        ("age", NEW["age"].mask(NEW.index < 4, -999)),
        ("smoke", NEW["smoke"] + 1),
        ("smoke", 2 - NEW["smoke"]),
        ("smoke", 2 * NEW["smoke"] - 1),
        ("smoke", NEW["smoke"].mask(NEW.index < 4, 9)),
    ],
)
def test_a_plainly_miscoded_covariate_is_named_and_not_scored(fit, column, values):
    new = NEW.assign(**{column: values})
    assert warned(f"units and the coding.*'{column}'", fit.predict, new).notna().all()
    with pytest.raises(HIWError, match=f"'{column}'.*scores would be wrong"):
        fit.evaluate(new)


def test_a_doubtful_covariate_is_named_and_scored(fit):
    table = warned("units and the coding.*'age'", fit.evaluate, NEW.eval("age = 2.2 * age"))
    assert table["estimate"].notna().all()
    warned("'age' of 720", fit.predict, {"age": 720, "smoke": 1, "stage": "I"})


@pytest.mark.parametrize(
    "rows", [NEW, NEW[:1], NEW.query("smoke == 1"), NEW.eval("age = age + 15")]
)
def test_another_case_mix_is_no_alarm(fit, rows):
    assert fit.predict(rows).between(0, 1).all()


def test_a_rare_indicator_in_other_codes_is_found():
    rare = site(0, 100).assign(smoke=lambda d: 1 * (d.index < 3))
    warned("'smoke' from 1 to 2", ols(FORMULA, rare).predict, site(1, 50).eval("smoke = smoke + 1"))


@pytest.mark.parametrize("left", ["Surv(y, event == 1)", "I(event == 1)", "I(event > 0)"])
def test_outcomes_in_other_codes_are_refused_also_by_a_file(left, tmp_path):
    family = "cox" if "Surv" in left else "binomial"
    made, new = ols(f"{left} ~ age", site(0, 150, "cox"), family=family), site(1, 200, "cox")
    for each in (made, without_rows(made, tmp_path)):
        with pytest.raises(HIWError, match=r"other codes of 'event' \(1, 2, where the target"):
            each.evaluate(new.eval("event = event + 1"))


def test_a_response_in_other_units_is_refused():
    fit = ols("y ~ age", site(0, 150, level=20))
    with pytest.raises(HIWError, match=r"'y' from .*scores would be wrong"):
        fit.evaluate(site(1, 100, level=20).eval("y = 18 * y"))


def test_the_unit_of_time_matters_only_to_scores_by_a_time():
    fit, new = ols("Surv(y, event) ~ age", site(0, 150, "cox")), site(1, 300, "cox")
    assert fit.evaluate(new.eval("y = 30 * y")).equals(fit.evaluate(new))
    warned("unit of time.*usual follow-up", fit.evaluate, new.eval("y = 12 * y"), 3)
    warned("unit of time.*usual follow-up", fit.evaluate, new.eval("y = y / 12"), 0.2)


def test_only_a_b_spline_warns_beyond_its_knots():
    rows, beyond = site(0, 150), pd.DataFrame({"age": [60, 110]})
    warned(r"beyond its knots.*\(1 row\)", ols("y ~ bs(age, df=5)", rows).predict, beyond)
    assert ols("y ~ ns(age, 3)", rows).predict(beyond).notna().all()


def test_the_saved_ranges_do_not_move_with_the_four_most_extreme_rows(tmp_path):
    def saved(rows):
        without_rows(ols("y ~ age", rows), tmp_path)
        usual = load(tmp_path / "fit.json")._record.usual_values
        return np.r_[usual.low, usual.high]

    rows = site(0, 60)
    oldest = rows["age"].rank() > 56
    np.testing.assert_array_equal(saved(rows), saved(rows.assign(age=rows["age"] + 30 * oldest)))
