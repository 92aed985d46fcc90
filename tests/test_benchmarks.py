"""The studies' commands run, on inputs small enough for a test."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import draw, site

from hiwreg import datasets, hiw

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a script with these arguments, and gives what it prints."""
    monkeypatch.syspath_prepend(BENCHMARKS)

    def printed(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments), "--jobs", "1"])
        runpy.run_path(str(BENCHMARKS / script), run_name="__main__")
        return capsys.readouterr().out

    return printed


def test_the_simulation_resumes_and_reports_the_fits_own_error(run, tmp_path):
    arguments = ["--low", 1, "--high", 0, "--presets", "default"]
    arguments += ["--runs", tmp_path, "--out", tmp_path]
    run("simulation.py", *arguments)
    log, table = tmp_path / "simulation.jsonl", pd.read_csv(tmp_path / "simulation.csv")
    log.write_text(log.read_text()[:-40])
    run("simulation.py", *arguments)
    assert pd.read_csv(tmp_path / "simulation.csv").equals(table)
    assert len(log.read_text().strip().splitlines()) == 11 + 1
    cell_seed = np.random.Generator(np.random.PCG64([0, 4, 1, 0]))  # which --reseed leaves alone
    target, sources, beta = datasets.simulate("low", K0=4, h=1, random_state=cell_seed)
    error = np.linalg.norm(hiw("y ~ .", target, sources).params[1:] - beta)
    cell = table.query("K0 == 4 and h == 1 and method == 'hiw'")
    assert cell["l2"].item() == pytest.approx(error, abs=1e-4)


def test_the_claims_are_judged_on_known_differences(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from simulation_claims import claims

    errors = {"target": 1.0, "pooled": 0.2, "hiw": 0.5, "ahiw": 0.75}
    levels = [range(50), list(errors), (0.6, 1.0), range(0, 11, 2)]
    runs = pd.MultiIndex.from_product(levels, names=["seed", "method", "h", "K0"]).to_frame(False)
    noise = np.random.default_rng(0).normal(0, 1e-4, len(runs))
    runs["l2"] = runs["method"].map(errors) - runs["K0"] / 100 + runs["h"] + noise
    runs = runs.assign(setting="low", preset="paper", rae_first=0.1, rae_last=0.3 + noise)
    found = claims(runs)["paper, p = 5"].tolist()
    assert found[0] == "0.500 (0.000); 11 for, 0 against, of 11"
    assert found[2] == "-0.250 (0.000); 0 for, 11 against, of 11"
    assert found[3] == "0.020 (0.000); 10 for, 0 against, of 10"
    assert found[4] == "0.400 (0.000); 5 for, 0 against, of 5"
    assert found[5].startswith("0.200") and found[7].startswith("-0.300")


def test_the_everyday_study_has_a_ratio_for_each_method(run):
    header, _, *rows = run("everyday.py", "--reps", 2).splitlines()
    assert header.split()[3::2] == ["hiw", "pooled"] and "nan" not in "".join(rows)


def test_the_study_of_published_sources_has_a_row_for_each_form(run):
    lines = run("published.py", "--reps", 2).splitlines()
    assert lines[2].split("|")[1].strip() == "Fitted models" and len(lines) == 6


def test_the_gtex_protocol_reads_portal_files_as_it_reads_csvs(run, tmp_path):
    rng, ids = np.random.default_rng(0), [f"ENSG{j:011d}.1" for j in range(5)]
    for folder in ("bed", "csv"):
        (tmp_path / folder).mkdir()
    for tissue in ("Brain_Caudate", "Brain_Cortex", "Brain_Hippocampus"):
        frame = draw(rng, 30, np.ones(4)).round(4).rename(columns={"y": "HES5"})
        frame.to_csv(tmp_path / "csv" / f"{tissue}.csv", index=False)
        places = pd.DataFrame({"#chr": "chr1", "start": 1, "end": 2, "gene_id": ids}, frame.columns)
        file = tmp_path / "bed" / f"{tissue}.v8.normalized_expression.bed.gz"
        places.join(frame.T).to_csv(file, sep="\t", index=False)
    pd.Series(frame.columns, ids).to_csv(tmp_path / "genes.csv", header=False)
    options = ["--reps", 2, "--presets", "default", "--genes", tmp_path / "genes.csv"]
    from_bed, from_csv = (run("gtex.py", tmp_path / folder, *options) for folder in ("bed", "csv"))
    assert from_bed == from_csv and "HES5 on 4 genes, 1 sources" in from_bed
    many = run("genes.py", tmp_path / "csv", "--donors", 20, "--tasks", 2)
    assert many.count("%; ") == 3 and "Target alone" in many


def test_the_study_of_sites_predicts_about_as_well_as_the_noise_allows(run, tmp_path):
    for k in range(4):
        frame = site(k, 200, level=k / 4)
        frame.drop(columns=["smoke"] * (k == 0)).to_csv(tmp_path / f"{k}.csv", index=False)
    lines = run("sites.py", tmp_path, "--columns", "y", "age", "smoke", "stage", "--samples", 1)
    _, rows, *errors, covered, _, _ = lines.splitlines()[-1].split("|")
    assert int(rows) == 40 and all(0.85 < float(error) < 1.3 for error in errors)
    assert 0.9 < float(covered) < 0.99


def test_the_study_of_clear_effects_finds_the_own_intervals_right(run, tmp_path):
    for k in range(2):
        draw(np.random.default_rng(k), 2000, np.array([1.0, 0.0])).to_csv(
            tmp_path / f"{k}.csv", index=False
        )
    lines = run("clear_effects.py", tmp_path, "--tasks", 10).splitlines()
    rows, of_study = lines[2:4], lines[-1].split("|")
    (_, every, own, *_, count), (_, clear, *_, fewer) = (row.split("|")[1:-1] for row in rows)
    assert (every.strip(), clear.strip(), int(count)) == ("All", "Clear", 20)
    assert float(own) >= 0.75 and 0 < int(fewer) == int(of_study[-2]) < 20
