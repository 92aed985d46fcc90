"""The built-in data, the paper's simulations, and GTEx files."""

import gzip

import numpy as np
import pandas as pd
import pytest

from hiwreg import HIWError, HIWWarning, hiw
from hiwreg.datasets import load_wages, read_gtex, simulate


def test_wage_sources_use_the_targets_names_and_codings():
    target, sources = load_wages()
    assert target["wage"].mean() == pytest.approx(9.024, abs=1e-3)
    for source in sources.values():
        assert set(source) < set(target)
        for name in source.select_dtypes(exclude="number"):
            assert set(source[name]) == set(target[name])
        by_gender = source.groupby("gender")["wage"].mean()
        assert by_gender["male"] > by_gender["female"]


def test_the_low_setting_is_the_papers():
    draws = [simulate("low", K0=4, h=1, random_state=seed) for seed in range(150)]
    target, sources, beta = draws[0]
    assert target.shape == (20, 6) and beta.tolist() == [0.5] * 5
    assert {len(s) for s in sources.values()} == {70}
    assert all(sum("x5" in s for s in d.sources.values()) == 1 for d in draws)
    assert {s.shape[1] - 1 for d in draws for s in d.sources.values()} == {2, 3, 4, 5}
    complete = [(k, s) for d in draws for k, s in enumerate(d.sources.values()) if "x5" in s]
    for rows, slope, correlation in [
        (pd.concat(d.target for d in draws), 0.5, 0.5),
        (pd.concat(s for k, s in complete if k < 4), 0.7, 0.35),
        (pd.concat(s for k, s in complete if k >= 4), 1.0, 0.35),
    ]:
        slopes, squares = np.linalg.lstsq(rows.iloc[:, 1:], rows["y"])[:2]
        np.testing.assert_allclose([*slopes, squares[0] / len(rows)], [slope] * 5 + [1], atol=0.07)
        assert rows["x1"].corr(rows["x2"]) == pytest.approx(correlation, abs=0.04)


def test_the_high_setting_is_the_papers():
    target, sources, beta = simulate("high", K0=2, h=1.5)
    assert target.shape == (150, 301) and beta.tolist() == [0.5] * 10 + [0] * 290
    assert sum("x10" in s for s in sources.values()) == 4
    for k, source in enumerate(sources.values()):
        places = np.array([int(name[1:]) for name in source.columns[1:]])
        assert len(source) == 300 and 30 <= (places > 10).sum() <= 70
        assert (places <= 10).sum() in (4, 5, 6, 7, 8, 10)
        slopes = np.linalg.lstsq(source.iloc[:, 1:], source["y"])[0]
        assert slopes[:4].mean() == pytest.approx(0.5 if k < 2 else 2, rel=0.4)
    for options in ({"setting": "mid"}, {"K0": 11}, {"h": -1}):
        with pytest.raises(HIWError, match=next(iter(options))):
            simulate(**options)


def gene_id(j):
    return f"ENSG{j:011d}"


@pytest.fixture
def portal(tmp_path):
    """Two tissues as the Portal gives them. The liver lacks gene 2."""
    rng, truth = np.random.default_rng(0), {}
    for tissue, genes in {"Brain_Cortex": [0, 1, 2, 3], "Liver": [3, 1, 0]}.items():
        values = pd.DataFrame(rng.normal(size=(len(genes), 12)), genes).add_prefix("GTEX-").round(6)
        ids = [f"{gene_id(j)}.{j + len(tissue)}" for j in genes]
        places = pd.DataFrame({"#chr": "chr1", "start": 9, "end": 10, "gene_id": ids}, genes)
        file = tmp_path / f"{tissue}.v8.normalized_expression.bed.gz"
        places.join(values).to_csv(file, sep="\t", index=False)
        file.with_name(file.name + ".tbi").write_bytes(b"index")
        truth[tissue] = values.T
    return tmp_path, truth


def test_gtex_files_become_frames_that_fit(portal):
    folder, truth = portal
    frames = read_gtex(
        folder, ["HES5", gene_id(2) + ".99", gene_id(1)], symbols={gene_id(0) + ".1": "HES5"}
    )
    assert list(frames["Liver"]) == ["HES5", gene_id(1)]
    np.testing.assert_array_equal(frames["Brain_Cortex"], truth["Brain_Cortex"][[0, 2, 1]])
    assert list(frames["Liver"].index) == list(truth["Liver"].index)
    fit = hiw("HES5 ~ .", frames.pop("Brain_Cortex"), frames)
    assert fit.observed.loc["Liver"].tolist() == [False, True]
    assert read_gtex(folder, tissues=["Liver"])["Liver"].shape == (12, 3)


def test_gtex_faults_are_named(portal):
    folder, _ = portal
    with pytest.warns(HIWWarning, match="No tissue has 'SOX2'"):
        read_gtex(folder, [gene_id(1), "SOX2"])
    for options, message in [
        ({"genes": ["HES5"]}, "symbols="),
        ({"tissues": ["liver"]}, "Did you mean 'Liver'"),
        ({"genes": {gene_id(0): "A", gene_id(1): "A"}}, "several genes"),
    ]:
        with pytest.raises(HIWError, match=message):
            read_gtex(folder, **options)
    with pytest.raises(HIWError, match="Found no"):
        read_gtex(folder / "elsewhere")
    file = folder / "Liver.v8.normalized_expression.bed.gz"
    for content in (file.read_bytes()[:-30], gzip.compress(b"a,b\n1,2\n")):
        file.write_bytes(content)
        with pytest.raises(HIWError, match="Cannot read Liver"):
            read_gtex(folder)
