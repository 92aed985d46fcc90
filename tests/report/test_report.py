"""Summaries and tidy frames."""

import csv
import io
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from helpers import ODD, draw, text_of

from hiwreg import HIWError, hiw
from hiwreg.report.text.latex import latex_text


def test_the_summary_shows_the_fits_own_numbers(clean):
    header, coefficients, sources = clean.summary().tables
    assert dict(header.data)["Formula"] == "y ~ ."
    limits, sizes = clean.conf_int().loc["x3"], clean.n_eff.loc["x3"]
    expected = [
        clean.params["x3"],
        clean.bse["x3"],
        clean.pvalues["x3"],
        *limits,
        clean.target_params["x3"],
    ]
    row = next(row for row in coefficients.data if row[0] == "x3")
    np.testing.assert_allclose(np.array(row[1:7], float), expected, rtol=1e-3, atol=5e-4)
    assert row[7:] == [f"{sizes[name]:.0f}" for name in ("total", "direct", "imputed")]
    assert float(sources.data[1][4]) == pytest.approx(
        clean.selection["proportion"].iloc[0], abs=5e-4
    )
    assert "information on that slope" in text_of(clean)
    assert clean._repr_html_() == clean.summary()._repr_html_() and repr(clean) == str(
        clean.summary()
    )


def test_text_fits_whatever_the_names_and_sizes(frames):
    target = (
        frames[0].eval("x1 = x1 * 1e12").eval("x2 = x2 * 1e-12").rename(columns={"x3": "long" * 40})
    )
    fit = hiw("y ~ .", target, method="target")
    text = str(fit.summary(alpha=0.001))
    assert max(map(len, text.splitlines())) <= 100
    assert f"{fit.params['x1']:.2e}" in text and f"{fit.params['x2']:.2e}" in text
    assert "long" * 40 in text.replace("\n", "")


def test_a_wide_summary_lists_the_non_zero_slopes_by_size(wide):
    listed = [row[0] for row in wide.summary().tables[1].data[1:]]
    sizes = (wide.params * draw(np.random.default_rng(0), 50, np.zeros(200)).std()).abs()
    assert listed == ["Intercept", *sizes[sizes > 0].sort_values(ascending=False).index]
    assert f"{(wide.params == 0).sum()} equal to 0" in text_of(wide)
    assert len(wide.summary(show_all=True).tables[1].data) == 202


def test_decimals_line_up_whatever_the_sizes(frames):
    target = frames[0].eval("x1 = x1 * 1e7").eval("x2 = x2 / 1e4")
    summary = hiw("y ~ .", target, method="target").summary()
    lines = summary.as_text().split("\n\n")[1].splitlines()[2:]
    points = {tuple(m.start() for m in re.finditer(r"(?<=\d)\.", line)) for line in lines}
    assert len(lines) == 7 and len(points) == 1 and len(points.pop()) == 6
    table = list(ET.fromstring(summary.as_html()).iter("tbody"))[1]
    assert len({len(row[1].text.split(".")[1]) for row in table}) == 1


def test_digits_are_the_decimals_of_estimates_errors_and_limits(clean):
    row = clean.summary(digits=2).tables[1].data[2]
    found = [clean.params["x1"], clean.bse["x1"], *clean.conf_int().loc["x1"]]
    assert [*row[1:3], *row[4:6]] == [f"{value:.2f}" for value in found]
    for digits in (-1, 2.5, True, 11):
        with pytest.raises(HIWError, match="digits must"):
            clean.summary(digits=digits)


def test_notes_bear_on_the_fit(frames):
    target, sources = frames
    sources["a"] = sources["a"].assign(extra=1.0, x1=sources["a"]["x1"].mask(lambda x: x > 1))
    notes = "N_j =", "whatever the sources", "Filled gaps", "'extra'"
    for formula, method, expected in [
        ("y ~ .", "hiw", notes),
        ("y ~ x1 + x2", "hiw", notes[:3]),
        ("y ~ .", "target", ()),
    ]:
        text = text_of(hiw(formula, target, sources, method=method))
        assert tuple(note for note in notes if note in text) == expected


def test_no_interval_is_printed_for_a_saturated_fit(frames):
    fit = hiw("y ~ x1 + x2 + x3", frames[0][:4], method="target", penalty="none")
    assert "there is no interval" in text_of(fit) and "std err" not in text_of(fit)
    assert fit.conf_int().isna().all(axis=None) and fit.pvalues.isna().all()
    assert (
        fit.get_prediction(frames[0]).summary_frame().notna().any().tolist() == [True] + [False] * 5
    )


def test_names_stay_text_in_html(odd):
    page = ET.fromstring(odd.summary().as_html())
    cells = {"".join(cell.itertext()) for cell in page.iter("td")}
    assert cells >= set(ODD[:4]) and not list(page.iter("b"))
    assert all(text.count("$") < 2 for text in page.itertext())
    assert "<b>" not in odd.summary().tables[1].as_html()


def test_names_stay_text_in_csv(odd):
    rows = {row[0]: row for row in csv.reader(io.StringIO(odd.summary().as_csv())) if row}
    assert "'=1+1" in rows and "=1+1" not in rows
    assert float(rows["a_b%&"][1]) == odd.params["a_b%&"] < 0


def test_latex_is_escaped():
    assert latex_text("a_b%&$") == r"a\_b\%\&\$"
    assert latex_text("<β>é") == r"\textless{}$\beta$\textgreater{}\'{e}"


def pdflatex(body, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (folder / "a.tex").write_text(page)
    run = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stdout[-600:]
    return run.stdout.decode(errors="replace")


def test_latex_compiles(odd, tmp_path):
    every = latex_text("".join([*ODD, *map(chr, range(32, 1000))]))
    pdflatex(odd.summary().as_latex() + every, tmp_path)


@pytest.mark.parametrize("stem", ["blood_pressure_", "WM", "0", "genes中"])
def test_latex_fits_the_page_whatever_the_names(stem, tmp_path):
    rng, beta = np.random.default_rng(0), np.full(70, 300.0)
    names = {f"x{j}": (stem * 150)[: 2 * j] + str(j) for j in range(1, 71)}
    target, source = (draw(rng, rows, beta).rename(columns=names) for rows in (90, 200))
    summary = hiw(f"y ~ `{names['x70']}` + .", target, {stem * 60: source}).summary()
    body = summary.as_latex() + summary.tables[1].as_latex_tabular()
    assert "Overfull" not in pdflatex(body, tmp_path)


def test_tidy_and_glance(clean):
    tidy = clean.tidy(alpha=0.2).set_index("term")
    assert tidy["estimate"].tolist() == clean.params.tolist()
    assert tidy["conf_low"].tolist() == clean.conf_int(0.2)[0].tolist()
    assert clean.conf_int(clean.pvalues["flag"]).loc["flag", 0] == pytest.approx(0, abs=1e-9)
    assert clean.glance()[["nobs", "n_sources", "source_rows"]].to_numpy().tolist() == [
        [60, 2, 170]
    ]
    with pytest.raises(HIWError, match="alpha"):
        clean.conf_int(95)


def test_changing_an_output_does_not_change_the_fit(clean):
    before = str(clean)
    for output in (clean.params, clean.weights["a"], clean.n_eff, clean.resid):
        output.iloc[:] = 0.0
    assert str(clean) == before and clean.resid.any()
