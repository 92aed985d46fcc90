"""Summaries and tidy frames."""

import csv
import io
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import ODD, draw, text_of

from hiwreg import Control, HIWError, HIWWarning, hiw
from hiwreg.report.text.latex import latex_text


def test_the_tables_and_the_csv_have_the_printed_columns(clean):
    header, coefficients, sources = clean.summary().tables
    assert dict(header.data)["Formula"] == "y ~ ."
    text = clean.summary().as_csv().split("\n\n")[1]
    table = pd.read_csv(io.StringIO(text), index_col=0)
    own = clean.own
    expected = {
        "coef": clean.params,
        "[0.025": clean.conf_int()[0],
        "0.975]": clean.conf_int()[1],
        "N_j": clean.n_eff["total"],
        "own estimate": own.params,
        "own std err": own.bse,
        "own P>|t|": own.pvalues,
        "own [0.025": own.conf_int()[0],
        "own 0.975]": own.conf_int()[1],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, clean.params.index))
    assert coefficients.data[0] == ["", *expected]
    assert next(row for row in coefficients.data if row[0] == "x3")[1:] == printed(clean, "x3")
    assert sources.data[1][1:] == printed(clean, "a")
    assert clean._repr_html_() == clean.summary()._repr_html_()
    assert repr(clean) == str(clean.summary())


def printed(fit, name, **options):
    (line,) = (
        row for row in str(fit.summary(**options)).splitlines() if row.startswith(name + " ")
    )
    return line.split()[1:]


def test_each_block_is_right_by_itself(frames, clean):
    ols = smf.ols("y ~ x1 + x2 + x3 + g + flag", frames[0]).fit()
    left = [clean.params["x3"], *clean.borrowed.conf_int().loc["x3"]]
    left.append(round(clean.n_eff.loc["x3", "total"]))
    right = [ols.params["x3"], ols.bse["x3"], ols.pvalues["x3"], *ols.conf_int().loc["x3"]]
    np.testing.assert_allclose(np.array(printed(clean, "x3"), float), left + right, atol=5e-4)
    assert "least squares on the target alone (53 degrees of freedom)" in text_of(clean)
    for form in (clean.summary().as_text(), clean.summary().as_html(), clean.summary().as_latex()):
        assert form.index("With the sources") < form.index("s own fit") < form.index("estimate")


def test_a_fit_with_one_estimate_has_one_block(frames):
    plain = hiw("y ~ x1 + x3", frames[0], method="target", penalty="none")
    expected = smf.ols("y ~ x1 + x3", frames[0]).fit().summary2().tables[1].loc["x3"]
    np.testing.assert_allclose(np.array(printed(plain, "x3"), float), expected, atol=5e-4)
    new_site = hiw("y ~ x1", frames[0][:0], frames[1], control=Control(intercept="borrowed"))
    expected = new_site.tidy().iloc[1, 1:].astype(float)
    np.testing.assert_allclose(
        np.array(printed(new_site, "x1"), float)[:-1], expected[:-1], atol=1e-3
    )


def test_a_coefficient_outside_its_own_interval_is_marked(frames, clean):
    sources = [source.eval("y = y + 3 * x1") for source in frames[1].values()]
    with pytest.warns(HIWWarning, match="far worse"):
        fit = hiw("y ~ x1 + flag", frames[0], sources, method="pooled")
    own = smf.ols("y ~ x1 + flag", frames[0]).fit().conf_int()
    *_, upper, mark = printed(fit, "x1")
    assert mark == "!" and float(upper) == pytest.approx(own.loc["x1", 1], abs=5e-4)
    assert printed(fit.borrowed, "x1")[-1] == "!" and "! marks" in text_of(fit)
    assert "!" not in str(clean.summary(alpha=1e-6))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_fit_line_describes_the_reported_fit(preset):
    """Least squares has one degree of freedom here, and says next to nothing of the noise."""
    rng, beta = np.random.default_rng(0), np.r_[2.0, -2.0, np.zeros(56)]
    fit = hiw("y ~ .", draw(rng, 60, beta), draw(rng, 300, beta), preset=preset)
    sigma = fit.glance()["sigma"].item()
    assert 1 < sigma / np.sqrt(np.mean(fit.resid**2)) < 1.4
    assert float(str(fit).partition("s.d. ")[2].split()[0].rstrip(",")) == pytest.approx(
        sigma, 1e-3
    )
    variance = (fit.fittedvalues + fit.resid).var()
    assert fit.rsquared_adj == pytest.approx(1 - sigma**2 / variance)


def test_a_ridge_fit_spends_the_trace_of_its_hat_matrix(frames):
    x = frames[0][["x1", "x2", "x3"]]
    values = np.linalg.eigvalsh(x.corr())
    for preset in ("default", "paper"):
        options = {"penalty": "ridge", "preset": preset, "control": Control(lam=0.7)}
        fit = hiw("y ~ x1 + x2 + x3", frames[0], method="target", **options)
        df = 59 - np.sum(values / (values + 0.7))
        assert fit.glance()["sigma"].item() ** 2 == pytest.approx(fit.deviance / df)


def test_text_fits_whatever_the_names_and_sizes(frames):
    target = (
        frames[0].eval("x1 = x1 * 1e12").eval("x2 = x2 * 1e-12").rename(columns={"x3": "long" * 40})
    )
    fit = hiw("y ~ .", target, method="target")
    text = str(fit.summary(alpha=0.001))
    assert max(map(len, text.splitlines())) <= 100
    assert f"{fit.params['x1']:.2e}" in text and f"{fit.params['x2']:.2e}" in text
    assert "long" * 40 in text.replace("\n", "")


def test_a_wide_summary_counts_its_zeros_and_its_tables_have_every_slope(wide):
    assert f"{(wide.params == 0).sum()} equal to 0" in text_of(wide)
    assert [row[0] for row in wide.summary().tables[1].data[1:]] == list(wide.params.index)


@pytest.mark.parametrize("preset, measure", [("default", "worth"), ("paper", "effective")])
def test_of_many_sources_those_that_give_most_are_printed(preset, measure):
    rng, beta = np.random.default_rng(0), np.ones(2)
    sources = {f"site{k}": draw(rng, rng.integers(20, 200), beta) for k in range(18)}
    fit = hiw("y ~ .", draw(rng, 40, beta), sources, preset=preset)
    sizes = fit.selection[measure].sort_values(ascending=False)

    def listed(text):
        return [
            line.replace(",", " ").split()[0] for line in text.splitlines() if line[:4] == "site"
        ]

    assert listed(str(fit)) == list(sizes.index[:10])
    assert f"the other 8 have {sizes[10:].sum():,.1f} together" in text_of(fit)
    assert listed(str(fit.summary(show_all=True))) == listed(fit.summary().as_csv()) == [*sources]


def test_decimals_line_up_whatever_the_sizes(frames):
    target = frames[0].eval("x1 = x1 * 1e7").eval("x2 = x2 / 1e4")
    summary = hiw("y ~ .", target, method="target").summary()
    lines = [line for line in summary.as_text().split("\n\n")[1].splitlines()[3:] if " " in line]
    points = {tuple(m.start() for m in re.finditer(r"(?<=\d)\.", line)) for line in lines}
    assert len(lines) == 7 and len(points) == 1 and len(points.pop()) == 8
    table = list(ET.fromstring(summary.as_html()).iter("tbody"))[1]
    assert len({len(row[1].text.split(".")[1]) for row in table}) == 1


def test_digits_are_the_decimals_of_estimates_errors_and_limits(clean):
    row = clean.summary(digits=2).tables[1].data[2]
    found = [clean.params["x1"], *clean.conf_int().loc["x1"], clean.own.bse["x1"]]
    assert [*row[1:4], row[6]] == [f"{value:.2f}" for value in found]
    for digits in (-1, 2.5, True, 11):
        with pytest.raises(HIWError, match="digits must"):
            clean.summary(digits=digits)


def test_notes_bear_on_the_fit(frames):
    target, sources = frames
    sources["a"] = sources["a"].assign(extra=1.0, x1=sources["a"]["x1"].mask(lambda x: x > 1))
    notes = "N_j is", "trust the sources", "Filled gaps", "'extra'"
    for formula, method, expected in [
        ("y ~ .", "hiw", notes),
        ("y ~ x1 + x2", "hiw", notes[:3]),
        ("y ~ .", "target", ()),
    ]:
        text = text_of(hiw(formula, target, sources, method=method))
        assert tuple(note for note in notes if note in text) == expected


def test_no_interval_is_printed_for_a_saturated_fit(frames):
    fit = hiw("y ~ x1 + x2 + x3", frames[0][:4], method="target", penalty="none")
    assert "no own interval" in text_of(fit) and "std err" not in text_of(fit)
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
