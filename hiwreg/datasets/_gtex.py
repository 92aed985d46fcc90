"""Reads the GTEx Portal's expression matrices, as one frame for each tissue."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.datasets._gtex_files import Tissue, tissues_at
from hiwreg.datasets._gtex_matrix import Expression, read_matrix, unversioned
from hiwreg.errors import HIWError, quoted, warn


def read_gtex(
    path: str | os.PathLike[str],
    genes: Iterable[str] | Mapping[str, str] | None = None,
    *,
    symbols: Mapping[str, str] | None = None,
    tissues: Iterable[str] | None = None,
) -> dict[str, pd.DataFrame]:
    """Read expression files from the GTEx Portal, one frame for each tissue.

    The files keep the Portal's names, packed or not. They are streamed, so that only the wanted
    genes are held.

    - Gene TPM by tissue, such as ``gene_tpm_v10_brain_cortex.gct.gz``.
    - Gene TPM of all tissues, ``..._gene_tpm.gct.gz``, with ``..._SampleAttributesDS.txt`` in the
      same folder. TPM is skewed: most analyses take ``np.log2(frame + 1)``.
    - The normalised eQTL matrices, ``<Tissue>.v8.normalized_expression.bed.gz``. These have no
      symbols.

    Parameters
    ----------
    path : path
        A folder of such files, or one file.
    genes : iterable of str or mapping, optional
        The genes to keep, as symbols or as Ensembl ids (their versions are ignored). A mapping
        from id to symbol also names them. The default is all.
    symbols : mapping, optional
        Column names by Ensembl id, in place of a TPM file's own. A gene without a symbol, or with
        one that the file gives to several, keeps its id.
    tissues : iterable of str, optional
        Such as ``"Brain_Cortex"`` or ``"Brain - Cortex"``. The default is all.

    Returns
    -------
    dict of DataFrame
        Donors in rows and genes in columns. A gene that a tissue lacks is absent from it. If a
        donor has several samples of a tissue, its rows are labelled by sample.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "gene_tpm_v10_liver.gct")
    ...     _ = file.write_text("#1.2\\n1\\t2\\n"
    ...                         "Name\\tDescription\\tGTEX-A-0526-SM-1\\tGTEX-B-0626-SM-2\\n"
    ...                         "ENSG00000197921.5\\tHES5\\t0.5\\t1.25\\n")
    ...     frames = read_gtex(folder, ["HES5"])
    >>> frames["liver"]["HES5"].to_dict()
    {'GTEX-A': 0.5, 'GTEX-B': 1.25}
    """
    available = tissues_at(Path(path).expanduser(), tissues)
    pairs = [*_pairs(symbols), *_pairs(genes if _is_mapping(genes) else None)]
    names = {unversioned(gene): name for gene, name in pairs if isinstance(name, str) and name}
    asked = None if genes is None else _asked(genes, names)
    matrices = _matrices(available, asked)
    present = dict.fromkeys(gene for matrix in matrices.values() for gene in matrix.genes)
    symbols_in_files = {
        gene: symbol for m in matrices.values() for gene, symbol in m.symbols.items()
    }
    present = present if asked is None else _in_order(asked, present, symbols_in_files, names)
    shared = Counter(symbols_in_files.get(gene) for gene in present if not gene.endswith("_PAR_Y"))
    names = {
        g: s for g, s in symbols_in_files.items() if shared[s] == 1 and not g.endswith("_PAR_Y")
    } | names
    if twice := [n for n, count in Counter(names.get(g, g) for g in present).items() if count > 1]:
        raise HIWError(f"symbols gives several genes the name {quoted(twice)}. Make them distinct.")
    return {
        name: _frame(matrices[tissue.file], tissue, None if asked is None else present).rename(
            columns=names
        )
        for name, tissue in available.items()
    }


def _pairs(mapping: Any) -> Iterable[tuple[Any, Any]]:
    return mapping.items() if hasattr(mapping, "items") else ()


def _is_mapping(genes: Any) -> bool:
    """A Series is one unless it is numbered, or its values are the ids."""
    if isinstance(genes, pd.Series):
        ids = genes.astype(str).str.match(r"ENS[A-Z]*\d").all()
        return not (ids or pd.api.types.is_integer_dtype(genes.index))
    return hasattr(genes, "items")


def _asked(genes: Any, names: Mapping[str, str]) -> dict[str, None]:
    """Ids, and the symbols that `names` does not turn into ids."""
    ids: dict[str, list[str]] = {}
    for gene, name in names.items():
        ids.setdefault(name, []).append(gene)
    listed = [genes] if isinstance(genes, str) else genes.keys() if _is_mapping(genes) else genes
    return dict.fromkeys(i for gene in listed for i in ids.get(gene, [unversioned(gene)]))


def _matrices(
    available: Mapping[str, Tissue], asked: Mapping[str, None] | None
) -> dict[Path, Expression]:
    """Each file is read once. A symbol does not ask for its gene's empty copy on chromosome Y."""

    def wanted(gene: str, symbol: str) -> bool:
        return asked is None or gene in asked or (symbol in asked and not gene.endswith("_PAR_Y"))

    samples = {sample for tissue in available.values() for sample in tissue.samples or ()}
    files = dict.fromkeys(tissue.file for tissue in available.values())
    return {f: read_matrix(f, samples or None, None if asked is None else wanted) for f in files}


def _in_order(
    asked: Iterable[str],
    present: Iterable[str],
    known_symbols: Mapping[str, str],
    names: Mapping[str, str],
) -> dict[str, None]:
    """The genes as they were asked for. It tells of those that are missing or ambiguous."""
    ids: dict[str, list[str]] = {gene: [gene] for gene in present}
    for gene, symbol in known_symbols.items():
        if symbol != gene:
            ids.setdefault(symbol, []).append(gene)
    if several := [name for name in asked if len(ids.get(name, ())) > 1]:
        warn(f"Several genes have the symbol {quoted(several)}, so their columns keep their ids.")
    if lacking := [names.get(name, name) for name in asked if name not in ids]:
        if not ids:
            raise HIWError(
                f"No tissue has {quoted(lacking)}. Check their spelling. The .bed files hold only "
                "Ensembl ids: give those, or map them to symbols with symbols=."
            )
        warn(f"No tissue has {quoted(lacking)}, so these genes are left out.")
    return dict.fromkeys(gene for name in asked for gene in ids.get(name, ()))


def _frame(matrix: Expression, tissue: Tissue, genes: Iterable[str] | None) -> pd.DataFrame:
    """A sample's id is GTEX-donor-site-SM-aliquot."""
    rows = [
        j for j, s in enumerate(matrix.samples) if tissue.samples is None or s in tissue.samples
    ]
    samples = [matrix.samples[j] for j in rows]
    index = pd.Index(
        ["-".join(s.split("-")[:2]) if "-SM-" in s else s for s in samples], name="donor"
    )
    columns = [gene for gene in genes or matrix.genes if gene in matrix.genes]
    values = np.reshape([matrix.genes[gene][rows] for gene in columns], (len(columns), len(rows)))
    return pd.DataFrame(
        values.T, index if index.is_unique else pd.Index(samples, name="sample"), columns
    )
