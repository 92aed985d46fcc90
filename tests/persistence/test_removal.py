"""`save(remove_data=True)` leaves nothing about any single row."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import draw

from hiwreg import HIWError, HIWWarning, datasets, hiw, load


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


@pytest.mark.parametrize(
    "options", [{}, {"inference": "borrowed", "weights": "w"}, {"preset": "paper"}]
)
def test_the_model_stays_whole_and_the_rows_go(frames, tmp_path, options):
    def labelled(frame):
        return frame.assign(w=1 + frame.index % 3).set_axis(f"patient {i}" for i in frame.index)

    target, sources = labelled(frames[0]), {k: labelled(v) for k, v in frames[1].items()}
    fit = hiw("y ~ scale(x1) * g + x2 + x3 + flag", target, sources, **options)
    opened, text = shared(fit, tmp_path)
    assert opened.summary().as_html() == fit.summary().as_html() and opened.nobs == 60
    for view in (
        lambda f: f.get_prediction(target).summary_frame(), lambda f: f.cov_params(),
        lambda f: f.projections["a"], lambda f: f.selection, lambda f: f.wald_test_terms().table,
    ):  # fmt: skip
        pd.testing.assert_frame_equal(view(opened), view(fit))
    assert "patient" not in text
    assert not {60, 90, 80} & {n for array in arrays_in(json.loads(text)) for n in array.shape}
    for ask in (
        lambda: opened.resid, lambda: opened.weights, opened.predict, opened.get_prediction,
        lambda: opened.plot("resid"),
    ):  # fmt: skip
        with pytest.raises(HIWError, match="remove_data=True"):
            ask()
    assert shared(opened, tmp_path)[1] == text


def recovered_row(fit, level):
    """With one row at a level, that level's cross-products are the row."""
    products = np.linalg.inv(fit.cov_params() / fit.scale)
    return products[list(fit.params.index).index(level)][1:3]


def test_covariances_that_would_give_a_row_back_go_too(frames, tmp_path):
    target = frames[0].assign(g=frames[0]["g"].mask(frames[0].index == 7, "rare"))
    fit = hiw("y ~ x1 + x2 + g", target, frames[1])
    np.testing.assert_allclose(
        recovered_row(fit, "g[T.rare]"), target.loc[7, ["x1", "x2"]].tolist()
    )
    with pytest.warns(HIWWarning, match="Not removed.*: g may hold.*merge rare levels"):
        opened, text = shared(fit, tmp_path)
    assert str(opened) == str(fit) and opened.predict(target).equals(fit.predict(target))
    assert not any(array.shape in [(5, 5), (6, 6)] for array in arrays_in(json.loads(text)))
    for ask in (
        opened.cov_params,
        lambda: opened.get_prediction(target),
        lambda: opened.f_test("x1"),
    ):
        with pytest.raises(HIWError, match="would have given rows away"):
            ask()


def test_a_wide_fit_keeps_no_matrix_that_its_rows_span(tmp_path):
    rng, beta = np.random.default_rng(0), np.r_[2.0, -2.0, np.zeros(43)]
    fit = hiw("y ~ .", draw(rng, 25, beta), [draw(rng, 30, beta)])
    opened, text = shared(fit, tmp_path)
    pd.testing.assert_frame_equal(opened.tidy(), fit.tidy())
    assert all(array.ndim == 1 or min(array.shape) <= 2 for array in arrays_in(json.loads(text)))


def test_a_sources_lone_row_costs_only_the_sources_sums(frames, tmp_path):
    a = frames[1]["a"]
    for lone in ("high", "low"):  # the reference level has no column
        source = a.assign(g=a["g"].replace(lone, "mid").mask(a.index == 0, lone))
        fit = hiw("y ~ .", frames[0], source)
        opened, text = shared(fit, tmp_path)
        assert str(opened) == str(fit) and opened.cov_params().equals(fit.cov_params())
        assert '"workings":null' in text
        with pytest.raises(HIWError, match="would have given rows away"):
            opened.borrowed.cov_params()


def test_labels_of_single_rows_are_not_kept(frames, tmp_path):
    def named(frame):
        return frame.assign(name=[f"{'AB'[i % 2]}-Secret{i}" for i in frame.index])

    target, source = named(frames[0]), named(frames[1]["a"]).replace({"g": {"low": "Secret"}})
    with pytest.warns(HIWWarning, match="'Secret' of 'g'"):
        fit = hiw("y ~ x1 + g + I(name.str[0])", target, source)
    opened, text = shared(fit, tmp_path)
    assert "Secret" not in text and opened.predict(target).equals(fit.predict(target))


def test_the_extremes_that_a_note_quotes_are_not_kept(frames, tmp_path):
    target, source = frames[0], frames[1]["a"].assign(x1=lambda frame: frame["x1"] + 60)
    extremes = [f"to {frame['x1'].max():.4g}" for frame in (target, source)]
    with pytest.warns(HIWWarning, match=".*".join(reversed(extremes))):
        fit = hiw("y ~ x1", target, source)
    text = shared(fit, tmp_path)[1]
    assert "Check the coding" in text and not any(extreme in text for extreme in extremes)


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
    with pytest.raises(HIWError, match="remove_data=True"):
        opened.cov_params()


def test_a_lone_value_cannot_be_read_from_its_columns_spread(tmp_path):
    frame, spreads = draw(np.random.default_rng(0), 40, np.ones(2)), []
    for value in (7.3, 91.0):
        fit = hiw("y ~ .", frame.assign(dose=value * (frame.index == 0)), method="target")
        with pytest.warns(HIWWarning, match="dose"):
            _, text = shared(fit, tmp_path)
        spreads.append(json.loads(text)["fit"]["record"]["spreads"])
    assert spreads[0] == spreads[1]
