"""Files as the GTEx Portal offers them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from hiwreg import HIWError, HIWWarning, hiw
from hiwreg.datasets import read_gtex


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
        ({"tissues": ["livre"]}, "Did you mean 'Liver'"),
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


def test_a_folder_with_other_things_in_it(portal):
    folder, _ = portal
    liver = folder / "Liver.v8.normalized_expression.bed.gz"
    liver.with_name(f"._{liver.name}").write_bytes(b"\0\5\x16\7\xb0")
    liver.with_suffix("").write_bytes(gzip.decompress(liver.read_bytes()))
    genes = pd.Series([gene_id(1), gene_id(0)], [7, 3])
    assert list(read_gtex(folder, genes, tissues="liver")["Liver"]) == list(genes)
    (folder / "Lung.v10.normalized_expression.bed.gz").write_bytes(liver.read_bytes())
    with pytest.warns(HIWWarning, match="different releases"):
        read_gtex(folder)
    (folder / "Liver.v10.normalized_expression.bed.gz").write_bytes(liver.read_bytes())
    with pytest.raises(HIWError, match=r"several files for 'Liver'.*v10.*v8"):
        read_gtex(folder)


def test_an_archive_unpacked_into_a_folder_of_its_name(portal):
    folder, _ = portal
    expected = read_gtex(folder)["Liver"]
    archive = folder / "Liver.v8.normalized_expression.bed.gz"
    (unpacked := archive.with_suffix("")).mkdir()
    (unpacked / unpacked.name).write_bytes(gzip.decompress(archive.read_bytes()))
    archive.unlink()
    pd.testing.assert_frame_equal(read_gtex(folder)["Liver"], expected)


GENES = {"ENSG01.4": "HES5", "ENSG02.1": "Y_RNA", "ENSG03.1": "Y_RNA", "ENSG04.9": "CD99"}
GENES["ENSG04.9_PAR_Y"] = "CD99"
SAMPLES = {
    "GTEX-A-0011-R5a-SM-1": "Brain - Caudate (basal ganglia)", "GTEX-A-0526-SM-2": "Liver",
    "GTEX-B-0011-R5b-SM-3": "Brain - Caudate (basal ganglia)", "GTEX-C-0626-SM-4": "Liver",
}  # fmt: skip
TPM = pd.DataFrame(np.arange(20).reshape(5, 4) / 4, list(GENES), list(SAMPLES))


def write_gct(file, table, numbered=False):
    """Version 8's files by tissue are GCT 1.3, with a column of row numbers."""
    opening = f"#1.3\n5\t{table.shape[1]}\t2\t0\n" if numbered else f"#1.2\n5\t{table.shape[1]}\n"
    table = pd.DataFrame({"Name": list(GENES), "Description": list(GENES.values())}).join(
        table.reset_index(drop=True)
    )
    text = opening + table.to_csv(sep="\t", index=numbered, index_label="id" if numbered else None)
    file.write_bytes(gzip.compress(text.encode()) if file.suffix == ".gz" else text.encode())


@pytest.fixture
def whole(tmp_path):
    write_gct(file := tmp_path / "GTEx_Analysis_2017-06-05_v8_RNASeQCv1.1.9_gene_tpm.gct.gz", TPM)
    rows = [f'{sample}\t2 pieces, 5" long\t{tissue}\n' for sample, tissue in SAMPLES.items()]
    (tmp_path / "GTEx_Analysis_v8_Annotations_SampleAttributesDS.txt").write_text(
        "SAMPID\tSMPTHNTS\tSMTSD\nGTEX-Z-0003-SM-9\t\tWhole Blood\n" + "".join(rows[::-1])
    )
    return file


def test_the_whole_tpm_file_is_split_by_its_attributes(whole):
    frames = read_gtex(whole, ["CD99", "ENSG01"])
    assert list(frames) == ["Brain_Caudate_basal_ganglia", "Liver"]
    assert frames["Liver"].to_dict() == {
        "CD99": {"GTEX-A": 3.25, "GTEX-C": 3.75}, "HES5": {"GTEX-A": 0.25, "GTEX-C": 0.75}
    }  # fmt: skip
    (caudate,) = read_gtex(whole.parent, tissues=["Brain - Caudate (basal ganglia)"]).values()
    assert list(caudate) == ["HES5", "ENSG02", "ENSG03", "CD99", "ENSG04_PAR_Y"]
    np.testing.assert_array_equal(caudate.T, TPM.iloc[:, [0, 2]])
    with pytest.warns(HIWWarning, match="symbol 'Y_RNA'"):
        assert list(read_gtex(whole, "Y_RNA")["Liver"]) == ["ENSG02", "ENSG03"]


@pytest.mark.parametrize(
    "name, numbered",
    [("gene_tpm_2017-06-05_v8_liver.gct.gz", True), ("gene_tpm_v10_liver.gct", False)],
)
def test_tpm_files_by_tissue_give_the_same(whole, name, numbered):
    write_gct(file := whole.with_name(name), TPM.iloc[:, [1, 3]], numbered)
    pd.testing.assert_frame_equal(read_gtex(file)["liver"], read_gtex(whole)["Liver"])
    with pytest.raises(HIWError, match="several files for the same tissues"):
        read_gtex(whole.parent)


def test_faults_in_tpm_files_are_named(whole):
    text = gzip.decompress(whole.read_bytes())
    for content, message in [
        (text.replace(b"GTEX-C", b"GTEX-D"), "SampleAttributesDS.*lacks 'GTEX-D"),
        (text.rsplit(b"ENSG", 1)[0], "ends after 4 of its 5 genes"),
        (text.replace(b"\n5\t", b"\n500000000\t"), "limit.*genes="),
        (text.replace(b"\t0.25", b""), "line 4: 3 values for 4 samples"),
    ]:
        whole.write_bytes(gzip.compress(content))
        with pytest.raises(HIWError, match=message):
            read_gtex(whole)
    next(whole.parent.glob("*.txt")).unlink()
    with pytest.raises(HIWError, match=r"SampleAttributesDS.*there is none"):
        read_gtex(whole)
