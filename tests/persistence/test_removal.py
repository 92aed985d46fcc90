"""A plain `save` leaves nothing about any single row."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import draw, other_sites, site, text_of, warned

from hiwreg import Control, HIWError, HIWWarning, datasets, hiw, load


def shared(fit, folder):
    fit.save(path := folder / "fit.json", remove_data=True)
    return load(path), path.read_text()


def arrays_in(value):
    if isinstance(value, dict) and "array" in value:
        cells = [v if not isinstance(v, dict) else np.nan for v in value["array"]["values"]]
        yield np.reshape(np.array(cells, float), value["array"]["shape"])
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"preset": "paper"}])
def test_the_model_stays_whole_and_the_rows_go(frames, tmp_path, options):
    def labelled(frame):
        return frame.assign(w=1 + frame.index % 3).set_axis(f"patient {i}" for i in frame.index)

    target, sources = labelled(frames[0]), {k: labelled(v) for k, v in frames[1].items()}
    fit = hiw("y ~ scale(x1) * g + x2 + x3 + flag", target, sources, **options)
    with pytest.warns(HIWWarning, match="holds no row") as caught:
        fit.save(path := tmp_path / "plain.json")
    opened, text = load(path), path.read_text()
    assert len(caught) == 1 and text == shared(fit, tmp_path)[1]
    assert opened.summary().as_html() == fit.summary().as_html() and opened.nobs == 60
    for view in (
        lambda f: f.get_prediction(target).summary_frame(), lambda f: f.own.cov_params(),
        lambda f: f.projections["a"], lambda f: f.selection, lambda f: f.wald_test_terms().table,
    ):  # fmt: skip
        pd.testing.assert_frame_equal(view(opened), view(fit))
    assert "patient" not in text
    assert not {60, 90, 80} & {n for array in arrays_in(json.loads(text)) for n in array.shape}
    for ask in (
        lambda: opened.resid, lambda: opened.weights, opened.predict, opened.get_prediction,
        lambda: opened.plot("resid"), lambda: opened.own.resid,
    ):  # fmt: skip
        with pytest.raises(HIWError, match="remove_data=False"):
            ask()
    assert shared(opened, tmp_path)[1] == text


def recovered_row(fit, level):
    """With one row far out in a column, that column's cross-products are about the row."""
    products = np.linalg.inv(fit.cov_params() / fit.scale)
    return products[list(fit.params.index).index(level)][1:3]


def test_covariances_that_would_give_a_row_back_go_too(frames, tmp_path):
    target = frames[0].assign(x3=frames[0]["x3"].mask(frames[0].index == 7, 1e3))
    fit = warned("far from all", hiw, "y ~ x1 + x2 + x3", target, method="target")
    row = target.loc[7, ["x1", "x2"]].tolist()
    np.testing.assert_allclose(recovered_row(fit.own, "x3") / 1e3, row, atol=0.05)
    with pytest.warns(HIWWarning, match="lacks the covariances"):
        opened, text = shared(fit, tmp_path)
    assert str(opened) == str(fit) and opened.predict(target).equals(fit.predict(target))
    assert not any(array.shape in [(3, 3), (4, 4)] for array in arrays_in(json.loads(text)))
    for each in (opened, opened.own):
        for ask in (
            each.cov_params,
            partial(each.get_prediction, target),
            partial(each.f_test, "x1"),
        ):
            with pytest.raises(HIWError, match="would have given rows away"):
                ask()


def alone_at(frame, level):
    """The frame with one row at this level of g."""
    return frame.assign(g=frame["g"].replace(level, "mid").mask(frame.index == 7, level))


@pytest.mark.parametrize("level", ["high", "low", "rare"])
@pytest.mark.parametrize(
    "formula, options",
    [
        ("y ~ g", {}),
        ("y ~ 0 + g", {"penalty": "none"}),
        ("y ~ x1 + C(g, contr.sum)", {"preset": "paper"}),
        ("I(y > 0) ~ x1 + g", {"family": "binomial"}),
    ],
)
def test_a_coefficient_that_is_one_rows_response_is_refused(
    frames, tmp_path, level, formula, options
):
    fit = hiw(formula, alone_at(frames[0], level), method="target", **options)
    for each in (fit, fit.own):
        with pytest.raises(
            HIWError, match=r"coefficients of '(C\()?g[^']*' would.*remove_data=False"
        ):
            each.save(tmp_path / "fit.json")
    assert not [*tmp_path.iterdir()]
    fit.save(tmp_path / "fit.json", remove_data=False)
    assert load(tmp_path / "fit.json").own.params.equals(fit.own.params)


def test_so_is_one_for_a_lone_cell_a_lone_complete_row_or_a_wide_target(frames, tmp_path):
    target = frames[0]
    cell = target.assign(flag=target["flag"].mask(target["g"] == "high", 1.0))
    cell.loc[(cell["g"] == "high").idxmax(), "flag"] = 0.0
    is_rare = target.index < 8
    holed = target.assign(
        g=target["g"].mask(is_rare, "rare"), x1=target["x1"].mask(target.index < 7)
    )
    wide = draw(np.random.default_rng(0), 60, np.ones(70)).assign(g=alone_at(target, "high")["g"])
    for formula, rows in [("y ~ g * flag", cell), ("y ~ x1 + g", holed), ("y ~ .", wide)]:
        fit = hiw(formula, rows, method="target", penalty="ridge", missing="impute")
        with pytest.raises(HIWError, match=r"coefficients of .*'g'"):
            fit.save(tmp_path / "fit.json")


def test_where_the_sources_give_that_coefficient_only_the_targets_own_go(tmp_path):
    target = site(0, 30)
    target["stage"] = target["stage"].replace("III", "II").mask(target.index == 7, "III")
    fit = hiw("y ~ stage", target, other_sites())
    assert fit.own.predict(target)[7] == pytest.approx(target["y"][7])
    with pytest.warns(HIWWarning, match="lacks own, target_params.*'stage'") as caught:
        opened, text = shared(fit, tmp_path)
    assert len(caught) == 1 and opened.tidy().equals(fit.tidy()) and "R-squared" in str(opened)
    numbers = np.concatenate([array.ravel() for array in arrays_in(json.loads(text))])
    for params in (fit.own.params, fit.target_params, fit.differences["sources"]):
        assert not np.isclose(numbers, params["stage[T.III]"], 1e-9).any()
    assert opened.evaluate(site(1, 50))["target"].isna().all()
    with pytest.raises(HIWError, match="removed with the rows"):
        _ = opened.own


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("visits", [1, 6])
def test_a_list_of_patients_from_the_context_is_not_kept(frames, tmp_path, dtype, visits):
    target = frames[0].assign(mrn=pd.Series([f"MRN{i // visits}" for i in range(60)], dtype=dtype))
    context = {"positive": list(target["mrn"].unique()[::2])}
    fit = hiw("y ~ x1 + I(mrn %in% positive)", target, method="target", context=context)
    with pytest.warns(HIWWarning, match="lacks 'positive'.*context="):
        opened, text = shared(fit, tmp_path)
    assert "MRN" not in text and opened.tidy().equals(fit.tidy())
    with pytest.raises(HIWError, match="needs 'positive'"):
        opened.predict(target)
    if dtype is object:
        assert (
            load(tmp_path / "fit.json", context=context).predict(target).equals(fit.predict(target))
        )


def test_only_the_warning_names_a_wild_row(frames):
    target = frames[0].rename({7: "JaneDoe"})
    target.loc["JaneDoe", "y"] = 41.25
    with pytest.warns(HIWWarning, match=r"'JaneDoe' \(41.25"):
        text = text_of(hiw("y ~ x1", target, method="target"))
    assert "far from all the others" in text and "JaneDoe" not in text and "41.25" not in text


def test_a_wide_fit_keeps_no_matrix_that_its_rows_span(tmp_path):
    rng, beta = np.random.default_rng(0), np.r_[2.0, -2.0, np.zeros(43)]
    fit = hiw("y ~ .", draw(rng, 25, beta), [draw(rng, 30, beta)])
    with pytest.warns(HIWWarning, match="lacks the covariances"):
        opened, text = shared(fit, tmp_path)
    pd.testing.assert_frame_equal(opened.own.tidy(), fit.own.tidy())
    pd.testing.assert_frame_equal(opened.tidy(), fit.tidy())
    assert all(array.ndim == 1 or min(array.shape) <= 2 for array in arrays_in(json.loads(text)))


def test_a_sources_lone_row_costs_only_the_sources_sums(frames, tmp_path):
    a = frames[1]["a"]
    for lone in ("high", "low"):  # the reference level has no column
        source = a.assign(g=a["g"].replace(lone, "mid").mask(a.index == 0, lone))
        fit = hiw("y ~ .", frames[0], source)
        with pytest.warns(HIWWarning, match="lacks the covariances"):
            opened, text = shared(fit, tmp_path)
        assert str(opened) == str(fit) and opened.own.cov_params().equals(fit.own.cov_params())
        assert '"workings":null' in text
        with pytest.raises(HIWError, match="would have given rows away"):
            opened.borrowed.cov_params()


def test_labels_of_single_rows_are_not_kept(frames, tmp_path):
    def named(frame):
        return frame.assign(name=[f"{'AB'[i % 2]}-Secret{i}" for i in frame.index])

    target, source = named(frames[0]), named(frames[1]["a"]).replace({"g": {"low": "Secret"}})
    with pytest.warns(HIWWarning, match="'Secret' of 'g'"):
        fit = hiw("y ~ x1 + g + I(name.str[0])", target, source, control=Control(levels="target"))
    opened, text = shared(fit, tmp_path)
    assert "Secret" not in text and opened.predict(target).equals(fit.predict(target))


def test_the_extremes_that_a_note_quotes_are_not_kept(frames, tmp_path):
    target, source = frames[0], frames[1]["a"].assign(x1=lambda frame: frame["x1"] + 60)
    extremes = [f"to {frame['x1'].max():.4g}" for frame in (target, source)]
    with pytest.warns(HIWWarning, match=".*".join(reversed(extremes))):
        fit = hiw("y ~ x1 + x2", target, source)
    text = shared(fit, tmp_path)[1]
    assert "other units or codes" in text and not any(extreme in text for extreme in extremes)


@pytest.mark.parametrize(
    "term", ["ns(x1, 3)", "I(x1 - min(x1))", "cut(x1, 2)", "as.numeric(factor(x1))"]
)
def test_a_term_that_needs_one_rows_value_is_named(frames, tmp_path, term):
    with pytest.warns(HIWWarning, match=re.escape(term)):
        shared(hiw(f"y ~ {term}", frames[0], method="target"), tmp_path)


def test_knots_of_ones_own_and_ordinary_data_need_no_warning(frames, tmp_path):
    shared(hiw("y ~ ns(x1, knots=0, Boundary.knots=c(-2, 2)) + poly(x2, 2)", *frames), tmp_path)
    fit = hiw("log(wage) ~ education + experience + gender", *datasets.load_wages())
    assert shared(fit, tmp_path)[0].cov_params().equals(fit.cov_params())


def test_a_version_1_fit_is_taken_to_be_telling(tmp_path):
    fit = load(Path(__file__).parents[1] / "data/fit_v1.json")
    with pytest.warns(HIWWarning, match="Not removed"):
        opened, _ = shared(fit, tmp_path)
    assert str(opened) == str(fit)
    with pytest.raises(HIWError, match="remove_data=False"):
        opened.cov_params()


def test_a_lone_value_cannot_be_read_from_its_columns_spread(tmp_path):
    frame, spreads = draw(np.random.default_rng(0), 40, np.ones(2)), []
    for value in (7.3, 91.0):
        fit = hiw(
            "y ~ .",
            frame.assign(dose=value * (frame.index == 0)),
            method="target",
            control=Control(lam=1e3),
        )
        with pytest.warns(HIWWarning, match="dose"):
            _, text = shared(fit, tmp_path)
        spreads.append(json.loads(text)["fit"]["record"]["spreads"])
    assert spreads[0] == spreads[1]


@pytest.mark.parametrize("usual", [0, 1])
def test_without_covariances_the_own_fit_still_predicts_nothing_that_it_has_not_seen(
    usual, tmp_path
):
    target, new = site(0, 60).assign(smoke=usual), site(1, 20)
    target.loc[0, "age"] = 600.0
    fit = warned("far from all", hiw, "y ~ age + smoke", target, method="target")
    with pytest.warns(HIWWarning, match="lacks the covariances"):
        opened, _ = shared(fit, tmp_path)
    assert opened.own.predict(new).isna().equals(new["smoke"] != usual)


def test_a_file_fills_gaps_only_if_that_gives_no_row_away(tmp_path):
    target, new = site(0, 60), site(1, 3).assign(age=np.nan)
    fit = hiw("y ~ age + smoke", target, site(2, 300))
    before, after = (warned("Filled", f.predict, new) for f in (fit, shared(fit, tmp_path)[0]))
    assert after.equals(before)
    target.loc[0, "age"] = 600.0
    fit = warned("far from all", fit.update)
    opened, text = warned("lacks what fills gaps", shared, fit, tmp_path)
    assert "loadings" not in text
    assert warned("no prediction.*'age' 3", opened.predict, new).isna().all()


def test_the_shift_of_a_few_filled_rows_is_not_saved(tmp_path):
    target = site(0, 60).assign(age=lambda d: d["age"].mask(d.index == 0))
    fit = hiw("y ~ age + smoke", target, site(2, 300))
    opened, text = warned("filled rows' shift", shared, fit, tmp_path)
    assert repr(fit._record.filling.shift) not in text and "added to" not in str(opened)
