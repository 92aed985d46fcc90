"""An untidy frame gives the fit of its clean twin, or a message that names the cause."""

import io
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit, draw, error_of, text_of

from hiwreg import HIWError, HIWWarning, compare, hiw


def with_source(frames, source, **options):
    return hiw("y ~ .", frames[0], {**frames[1], "a": source}, **options)


def long_form(frames):
    named = {"home": frames[0], **frames[1]}
    return pd.concat([frame.assign(site=name) for name, frame in named.items()])


def test_lists_dicts_lone_frames_and_the_long_form_agree(frames, clean):
    target, sources = frames
    listed = hiw("y ~ .", target, list(sources.values()))
    assert list(listed.selection.index) == ["source 1", "source 2"]
    assert_same_fit(listed, clean)
    assert_same_fit(hiw("y ~ .", target, sources["a"]), hiw("y ~ .", target, [sources["a"]]))
    long = long_form(frames)
    for data in (long, long.convert_dtypes(), pl.from_pandas(long)):
        fit = hiw("y ~ .", data=data, by="site", target="home")
        assert_same_fit(fit, clean)
        assert fit.observed.equals(clean.observed)


def test_the_groups_of_a_groupby_are_sources(frames, clean):
    rest = long_form(frames).query("site != 'home'")
    for grouped in (rest.groupby("site"), pl.from_pandas(rest).group_by("site")):
        fit = hiw("y ~ .", frames[0], grouped)
        assert list(fit.selection.index) == ["a", "b"]
        assert_same_fit(fit, clean)
    with pytest.warns(HIWWarning, match="in no group.*80"):
        hiw("y ~ .", frames[0], rest.replace({"site": {"b": None}}).groupby("site"))


def test_a_series_that_bears_the_only_covariates_name_is_a_column(frames):
    fit = hiw("y ~ x1 + I(x1^2)", *frames)
    for column in (frames[0]["x1"], pl.from_pandas(frames[0])["x1"]):
        np.testing.assert_allclose(fit.predict(column), fit.fittedvalues)
    row = pd.Series({"x1": frames[0]["x1"][0]}, name="x1")
    assert fit.predict(row).item() == pytest.approx(fit.fittedvalues[0])


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype({"g": "category", "flag": bool}),
        lambda f: f.astype({"g": "string", "flag": "int8"}),
        lambda f: f.astype({"g": object, "flag": "boolean", "x1": object}),
        lambda f: f.astype(str),
        lambda f: f.assign(g=pd.Categorical(f["g"], ["unused", "high", "low", "mid"])),
        lambda f: f.assign(flag=np.where(f["flag"], " TRUE", "false")),
        lambda f: f.set_axis([0] * len(f)),
        lambda f: f.set_index([f.index % 3, f.index]),
        lambda f: f.set_axis([list(f.columns)], axis=1),
        lambda f: pl.from_pandas(f),
        lambda f: pl.from_pandas(f).lazy(),
        lambda f: pl.from_pandas(f).with_columns(pl.col("flag").cast(pl.Int128)),
        lambda f: pa.table({**f, "g": pa.array([*f["g"]]).dictionary_encode()}),
        lambda f: pl.from_pandas(f).with_columns(pl.col("g").cast(pl.Categorical)),
    ],
)
def test_dtypes_and_indexes_change_nothing(frames, clean, convert):
    target, sources = convert(frames[0]), {k: convert(s) for k, s in frames[1].items()}
    fit = hiw("y ~ .", target, sources)
    assert_same_fit(fit, clean)
    np.testing.assert_allclose(fit.predict(target), clean.fittedvalues)
    if isinstance(target, pd.DataFrame):
        assert fit.resid.index.equals(target.index) and fit.predict(target).index.equals(
            target.index
        )
        assert fit.weights["a"].index.equals(sources["a"].index)


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: pl.from_pandas(f).with_columns(pl.col("g").cast(pl.Enum(["low", "mid", "high"]))),
        pa.Table.from_pandas,
        lambda f: pa.Table.from_pandas(f).replace_schema_metadata(),
        lambda f: pa.Table.from_pandas(f).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_ordered_levels_keep_their_order_in_any_library(frames, convert):
    target = frames[0].assign(g=pd.Categorical(frames[0]["g"], ["low", "mid", "high"], True))
    for formula in ("y ~ g", "y ~ I(g > 'low')"):
        assert_same_fit(*(hiw(formula, f, method="target") for f in (convert(target), target)))


def test_an_arrow_dictionary_has_the_same_event_whichever_row_is_first(frames):
    target = frames[0].assign(y=np.where(frames[0]["y"] > frames[0]["y"].median(), "yes", "no"))
    target = target.sort_values("y", ascending=False)
    table = pa.table({"x1": target["x1"], "y": pa.array([*target["y"]]).dictionary_encode()})
    fits = (hiw("y ~ x1", f, family="binomial", method="target") for f in (table, target))
    assert_same_fit(*fits)


def test_integer_labels_fit_and_duplicate_labels_do_not(frames, clean):
    number = {name: j for j, name in enumerate(frames[0])}
    target, *sources = (f.rename(columns=number) for f in (frames[0], *frames[1].values()))
    assert_same_fit(hiw("`0` ~ .", target, sources), clean, names=False)
    with pytest.raises(HIWError, match="Source 'a' has duplicate columns named 'x1'"):
        with_source(frames, frames[1]["a"].rename(columns={"x2": "x1"}))


def test_the_callers_frames_are_not_changed(frames):
    target, sources = frames
    sources["a"].loc[2, "x1"] = np.nan
    before = [f.copy(deep=True) for f in (target, *sources.values())]

    def spoil(x):
        x.iloc[:] = 2 * x
        return x

    hiw("y ~ . - x2 + spoil(x2)", target, sources, context={"spoil": spoil})
    assert all(a.equals(b) for a, b in zip(before, (target, *sources.values()), strict=True))


def test_column_order_and_extra_columns(frames, clean):
    fit = with_source(frames, frames[1]["a"].iloc[:, ::-1].assign(weather="dry"))
    assert_same_fit(fit, clean)
    assert "target lacks: 'weather' in source 'a'" in text_of(fit)


@pytest.mark.parametrize(
    "own, theirs",
    [
        ("HES5", "Hes5"), ("HES5", " HES5 "), ("HES5", "\ufeffHES5"), ("NKX2-1", "NKX2.1"),
        ("NKX2.1", "nkx2-1"), ("5HT", "X5HT"), ("âge", unicodedata.normalize("NFD", "âge")),
    ],
)  # fmt: skip
def test_other_spellings_are_matched_with_a_warning(frames, clean, own, theirs):
    target, a, b = (f.rename(columns={"x1": own}) for f in (frames[0], *frames[1].values()))
    with pytest.warns(HIWWarning, match="spelt differently.*source 1") as caught:
        fit = hiw("y ~ .", target, [a.rename(columns={own: theirs}), b])
    assert_same_fit(fit, clean, names=False)
    assert [w.filename for w in caught] == [__file__]
    with pytest.warns(HIWWarning, match="the new data"):
        np.testing.assert_allclose(
            fit.predict(target.rename(columns={own: theirs})), clean.fittedvalues
        )


def test_ambiguous_spellings_are_errors_and_other_names_stay_apart(frames):
    target, a = frames[0], frames[1]["a"]
    with pytest.raises(HIWError, match="'X1' and ' x1' could both"):
        with_source(frames, a.rename(columns={"x1": "X1", "x2": " x1"}))
    with pytest.raises(HIWError, match="'Ab' could be any"):
        hiw(
            "y ~ .", target.rename(columns={"x1": "AB", "x2": "ab"}), a.rename(columns={"x1": "Ab"})
        )
    fit = hiw("y ~ .", target.rename(columns={"x1": "CD4+"}), a.rename(columns={"x1": "CD4-"}))
    assert not fit.observed["CD4+"].item()
    assert not hiw("y ~ X1 + x2", target.rename(columns={"x3": "X1"}), a).observed["X1"].item()


def test_thousands_of_renamed_columns_give_one_short_warning():
    rng = np.random.default_rng(0)
    target, source = (draw(rng, 12, np.zeros(5000)) for _ in range(2))
    with pytest.warns(HIWWarning, match="4,998 more") as caught:
        fit = hiw("y ~ .", target, source.rename(columns=str.upper), method="target")
    assert len(caught) == 1 and len(str(caught[0].message)) < 300
    assert fit.observed.to_numpy().all()


def test_levels_are_matched(frames, clean):
    a = frames[1]["a"]
    with pytest.warns(HIWWarning, match="'LOW' as 'low'"):
        assert_same_fit(with_source(frames, a.assign(g=a["g"].str.upper() + " ")), clean)


@pytest.mark.parametrize("level", ["high", "mid"])
def test_a_source_may_lack_a_level(frames, level):
    fit = hiw("y ~ .", frames[0], frames[1]["a"].query("g != @level"), method="pooled")
    # Without the reference level, it says little of another level's contrast with that.
    assert (fit.n_eff.loc["g[T.low]", "direct"] > 40) == (level == "mid")
    assert (fit.n_eff.loc["g[T.mid]", "direct"] == 0) == (level == "mid")


def test_an_all_but_empty_or_sentinel_column_is_unobserved(frames, clean):
    a = frames[1]["a"]
    for values, note in [(a["x1"].where(a.index < 20), "hardly any values"), (0.0, "Constant")]:
        fit = with_source(frames, a.assign(x3=values))
        assert_same_fit(fit, clean)
        assert note in text_of(fit)


def test_a_true_constant_is_observed_and_adds_nothing(frames):
    fit = hiw("y ~ .", frames[0], frames[1]["a"].assign(flag=1.0))
    assert fit.observed["flag"].item() and fit.n_eff.loc["flag", "total"] == 60


def test_scattered_gaps_are_filled_by_projection():
    rng, beta = np.random.default_rng(0), np.array([2.0, 0.0, -1.0])
    target, source = (draw(rng, n, beta, correlation=0.9, noise=0.3) for n in (20, 3000))
    holed = source.assign(x1=source["x1"].mask(rng.random(3000) < 0.3))
    fit = hiw("y ~ .", target, holed, method="pooled", penalty="none")
    with pytest.warns(HIWWarning, match="far worse"):
        by_mean = hiw("y ~ .", target, holed.fillna(0), method="pooled", penalty="none")
    assert fit.selection["selected"].item() == 3000 and "Filled gaps" in text_of(fit)
    assert error_of(fit, beta) < 0.25 < 1 < error_of(by_mean, beta)


def test_source_rows_without_a_response_get_weight_zero(frames):
    a = frames[1]["a"]
    fit = with_source(frames, a.assign(y=a["y"].mask(a.index < 5)))
    assert_same_fit(fit, with_source(frames, a.iloc[5:]))
    assert len(fit.weights["a"]) == 90 and not fit.weights["a"][:5].any()


def test_one_shared_column_is_enough(frames):
    fit = hiw("y ~ .", frames[0], frames[1]["a"][["y", "x1"]], method="pooled")
    assert fit.n_eff.index[fit.n_eff["direct"] > 0].tolist() == ["x1"]


@pytest.mark.parametrize(
    "spoil, reason",
    [
        (lambda a: a[["y"]], "no shared column"),
        (lambda a: a.iloc[:2], "too few rows"),
        (lambda a: a.iloc[:0], "too few rows"),
        (lambda a: a.assign(y=1.0), "constant response"),
    ],
)
def test_a_useless_source_is_listed_but_left_out(frames, spoil, reason):
    with pytest.warns(HIWWarning, match=f"{reason}.*source 'a'"):
        fit = with_source(frames, spoil(frames[1]["a"]))
    assert fit.selection.loc["a", "proportion"] == 0 and fit.projections["a"].empty
    assert_same_fit(fit, hiw("y ~ .", frames[0], frames[1]["b"]))


@pytest.mark.parametrize("sources", [None, [], {}])
def test_no_sources_give_the_target_fit(frames, sources):
    with pytest.warns(HIWWarning, match="no sources"):
        fit = hiw("y ~ .", frames[0], sources)
    assert_same_fit(fit, hiw("y ~ .", *frames, method="target"))


@pytest.mark.parametrize("column, factor", [("x1", 100), ("x1", 0.01), ("y", 30)])
def test_other_units_warn(frames, column, factor):
    with pytest.warns(HIWWarning, match=f"units.*'{column}'.*source 'a'"):
        with_source(frames, frames[1]["a"].eval(f"{column} = {column} * {factor}"))


def test_repeated_target_rows_warn_but_chance_matches_do_not(frames):
    with pytest.warns(HIWWarning, match="40 rows of the target in source 'a'"):
        with_source(frames, pd.concat([frames[1]["a"], frames[0][:40].drop(columns="x3")]))
    rng = np.random.default_rng(0)
    hiw("y ~ .", *(draw(rng, n, np.array([2.0, 1.0])).round() for n in (40, 2000)))


@pytest.mark.parametrize("mark", ["?", "NA", ".", "-", "", " "])
def test_text_gaps_do_not_make_numbers_a_factor(frames, mark):
    def holed(frame, gap):
        return frame.assign(
            x1=[
                gap if i == 4 else v if gap is np.nan else str(v) for i, v in enumerate(frame["x1"])
            ]
        )

    text, numbers = (
        hiw("y ~ .", holed(frames[0], g), holed(frames[1]["a"], g)) for g in (mark, np.nan)
    )
    assert_same_fit(text, numbers)
    assert text.glance()["n_filled"].item() == 1 and "Read text as numbers: 'x1'" in text_of(text)


@pytest.mark.parametrize(
    "scale, spell",
    [
        (1, lambda v: f"{v:.3f}".replace(".", ",")),
        (1e4, lambda v: f"{v:,.1f}"),
        (1e4, lambda v: f"{v:_.1f}".replace(".", ",").replace("_", ".")),
        (1e4, lambda v: f"{v:_.0f}".replace("_", "\u00a0")),
    ],
)
def test_other_notations_are_read(frames, scale, spell):
    target = frames[0].eval(f"x1 = x1 * {scale}")
    spelt = target.assign(x1=target["x1"].map(spell))
    assert_same_fit(hiw("y ~ .", spelt, method="target"), hiw("y ~ .", target, method="target"))


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda a: a.drop(columns="y"), "Source 'a' has no column 'y', the response"),
        (lambda a: a.assign(y=np.nan), "Source 'a' has no value of the response"),
        (lambda a: a.assign(x1=["1,234", "2,500"] * 45), "'x1' holds '1,234'.*decimal="),
        (lambda a: a.assign(x1=["2,60,1", *a["x1"][1:]]), "Source 'a': column 'x1'.*'2,60,1'"),
        (lambda a: a.assign(flag=["no", "yes"] * 45), "'flag' is a number in the target"),
        (lambda a: a.astype({"flag": "category"}), "'flag' is a number in the target"),
        (lambda a: a.assign(g=[1, 2, 3] * 30), "'g' holds numbers, but is a factor"),
        (lambda a: a.assign(x1=np.inf), "Source 'a': 'x1' holds infinite"),
        (lambda a: a.to_numpy(), "Source 'a' must be a pandas or polars"),
    ],
)
def test_faulty_sources_are_refused_by_hiw_and_compare(frames, change, message):
    for call in (hiw, compare):
        with pytest.raises(HIWError, match=message):
            call("y ~ .", frames[0], {"a": change(frames[1]["a"])})


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda t: t.assign(y=2.0), "response 'y' is constant"),
        (lambda t: t.assign(x1=["<0.1", *t["x1"][1:]]), "column 'x1' holds text such as '<0.1'"),
        (lambda t: t.assign(x2=-np.inf), "'x2' holds infinite"),
        (lambda t: t.assign(x2=t["x2"].where(t.index < 2)), "too few complete rows.*'x2' 58"),
    ],
)
def test_faulty_targets_are_refused(frames, change, message):
    with pytest.raises(HIWError, match=message):
        hiw("y ~ .", change(frames[0]), frames[1], missing="drop")


@pytest.mark.parametrize(
    "name, values",
    [
        ("Unnamed: 0", range(60)), ("X", range(1, 61)), ("patient_id", range(900, 960)),
        ("donor", [f"GTEX-{i}A" for i in range(60)]), ("seen", pd.date_range("2020", periods=60)),
        ("seen", ["2020-01-05", "2021-11-30"] * 30), ("seen", ["05/01/2020", "30/11/2021"] * 30),
    ],
)  # fmt: skip
def test_the_dot_leaves_out_what_is_no_covariate(frames, clean, name, values):
    with pytest.warns(HIWWarning, match=f"Left out of '.'.*'{name}'"):
        assert_same_fit(hiw("y ~ .", frames[0].assign(**{name: values}), frames[1]), clean)


def test_a_named_identifier_is_used_and_an_empty_column_is_noted(frames):
    fit = hiw("y ~ . + id", frames[0].assign(id=range(60), blank=np.nan), frames[1])
    assert "id" in fit.params and "empty columns out of '.': 'blank'" in text_of(fit)


def test_incomplete_target_rows_are_dropped_by_position(frames):
    target = frames[0].set_axis([7] * 60)
    target.iloc[:3, 1] = np.nan
    fit = hiw("y ~ .", target, frames[1], missing="drop")
    assert_same_fit(fit, hiw("y ~ .", target.iloc[3:], frames[1]))
    assert "3 of 60" in text_of(fit)
    with pytest.raises(HIWError, match=r"'x1' 3.*missing='drop'"):
        hiw("y ~ .", target, frames[1], missing="raise")
    target.iloc[:15, 2] = np.nan
    with pytest.warns(HIWWarning, match="over 20%.*'x2' 15"):
        hiw("y ~ .", target, frames[1], missing="drop")


def test_constant_and_collinear_target_columns(frames, clean):
    fit = hiw("y ~ .", frames[0].assign(one=0.1, site="here"), frames[1])
    np.testing.assert_allclose(fit.params, [*clean.params, 0, 0], atol=1e-9)
    assert "Constant in the target, so set to 0: 'one', 'site[here]'" in text_of(fit)
    target = frames[0].eval("both = x1 + x2")
    fit = hiw("y ~ .", target, frames[1])
    assert "apart: 'x1', 'x2', 'both'" in text_of(fit)
    assert fit.own.bse.index[fit.own.bse.isna()].tolist() == ["x1", "x2", "both"]
    with pytest.warns(HIWWarning, match="aliased.*'both'"):
        fit = hiw("y ~ .", target, frames[1], penalty="none")
    np.testing.assert_allclose(fit.params[:-1], hiw("y ~ .", *frames, penalty="none").params)


def test_predict_codes_new_rows_as_the_fit_did(frames):
    target = frames[0]
    fit = hiw("y ~ scale(x1) + poly(x2, 2) + g + C(flag)", *frames, missing="drop")
    low = target.query("g == 'low'").drop(columns=["y", "x3"])
    pd.testing.assert_series_equal(fit.predict(low), fit.fittedvalues[low.index])
    for row in (target.iloc[[5]], target.iloc[5], target.iloc[5].to_dict()):
        assert fit.predict(row).item() == pytest.approx(fit.fittedvalues[5])
    holed = target[:4].assign(x2=[np.nan, 0, 0, 0], g=["low", None, "?", "mid"], x3=np.nan)
    assert fit.predict(holed).isna().tolist() == [True, True, True, False]
    assert fit.predict(target[:0]).empty
    for new, message in [
        (target.assign(g="top"), "'g' has levels that the fit never saw: 'top'"),
        (target.assign(flag=2), r"'C\(flag\)' has levels"),
        (target.drop(columns="x1"), "lacks columns that the fit needs: 'x1'"),
    ]:
        with pytest.raises(HIWError, match=message):
            fit.predict(new)


@pytest.mark.filterwarnings("ignore::hiwreg.HIWWarning")
@pytest.mark.parametrize(
    "save",
    [
        lambda f: "\ufeff" + f.to_csv(index=False),
        lambda f: f.to_csv(index=False).upper().replace(",", " , "),
        lambda f: f.to_csv(index=False) + ",,,,\n" * 100,
        lambda f: f.to_csv(),
        lambda f: f.map(lambda v: str(v).replace(".", ",")).to_csv(index=False),
    ],
)
def test_files_as_spreadsheets_save_them(frames, clean, save):
    assert_same_fit(with_source(frames, pd.read_csv(io.StringIO(save(frames[1]["a"])))), clean)


@pytest.mark.parametrize(
    "save, message",
    [
        (lambda f: f.to_csv(index=False, sep=";"), "sep=';'"),
        (lambda f: f.drop(columns="flag").to_csv(index=False, sep=";", decimal=","), "decimal=','"),
        (lambda f: f.to_csv(index=False, sep="\t"), r"sep='\\t'"),
        (lambda f: "Export of May\n" + f.to_csv(index=False), "title row.*skiprows=1"),
        (lambda f: "Export of May,,,,\n" + f.to_csv(index=False), "title row.*skiprows=1"),
    ],
)
def test_misread_files_get_advice(frames, save, message):
    misread = pd.read_csv(io.StringIO(save(frames[1]["a"])))
    with pytest.raises(HIWError, match=message):
        with_source(frames, misread)
    with pytest.raises(HIWError, match=message):
        hiw("y ~ .", misread, frames[1])


def test_faulty_long_frames_are_refused(frames):
    long = long_form(frames)
    for options, message in [
        ({"by": "sites", "target": "home"}, "Did you mean 'site'"),
        ({"by": "site", "target": "Home"}, "Did you mean 'home'"),
        ({"target": "home"}, "by="),
        ({"by": "site", "target": frames[0]}, "either"),
    ]:
        with pytest.raises(HIWError, match=message):
            hiw("y ~ .", data=long, **options)
    with pytest.raises(HIWError, match="'site' has gaps"):
        hiw("y ~ .", data=long.replace({"site": {"b": None}}), by="site", target="home")


def test_a_source_without_the_response_is_left_out_if_another_has_it(frames, clean):
    target, sources = frames
    for lacking in (sources["a"].drop(columns="y"), sources["a"].assign(y=np.nan)):
        with pytest.warns(HIWWarning, match="Left out.*the response in source 'c'"):
            fit = hiw("y ~ .", target, sources | {"c": lacking})
        assert_same_fit(fit, clean)
        assert not fit.weights["c"].any() and len(fit.weights["c"]) == 90
        with pytest.raises(HIWError, match=r"Source 1 has no.*the response"):
            hiw("y ~ .", target, lacking)


def test_a_source_that_cannot_be_read_is_told_why(frames):
    target, source = frames[0], frames[1]["a"]
    with pytest.raises(HIWError, match="row labels, so transpose it"):
        hiw("y ~ .", target, source.T)
    with pytest.raises(HIWError, match="'x1' holds dates or durations"):
        hiw("y ~ .", target, source.assign(x1=pd.to_timedelta(source["x1"], "D")))
    with pytest.warns(HIWWarning, match=r"no shared column \(it has 'x1.5'|no usable sources"):
        hiw("y ~ .", target, source.add_suffix(".5").rename(columns={"y.5": "y"}))


def test_a_long_frame_gives_the_fit_of_its_parts_whatever_their_spellings(frames, clean):
    target, sources = frames
    parts = {"t": target, "a": sources["a"].rename(columns={"x1": "X1"}), "b": sources["b"]}
    long = pd.concat(parts, names=["site"]).reset_index("site")
    long.iloc[::2, 0] += " "
    with pytest.warns(HIWWarning, match="'X1' as 'x1' in source 'a'"):
        assert_same_fit(hiw("y ~ .", "t", data=long, by="site"), clean)
    with pytest.raises(HIWError, match="'site' is the column of by="):
        hiw("y ~ x2 + site", "t", data=long, by="site")


@pytest.mark.parametrize("share", [0.45, 0.1])
def test_a_sources_column_is_used_however_many_gaps_it_has(share):
    """The gaps hide a confounder. If they stayed at the mean, x1's slope would be up to 0.7."""
    rng, beta = np.random.default_rng(0), np.array([0.0, 1.0])
    target, source = (draw(rng, rows, beta, correlation=0.7) for rows in (30, 6000))
    fit = hiw("y ~ .", target, source.assign(x2=source["x2"].where(source.index < 6000 * share)))
    np.testing.assert_allclose(fit.differences["sources"], beta, atol=0.15)
