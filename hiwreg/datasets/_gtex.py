"""Reads the GTEx Portal's per-tissue expression matrices."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, quoted, suggestion, warn

_FILE_NAME = re.compile(r"(.+)\.v\d+\.normalized_expression\.bed(\.gz)?")


def read_gtex(
    path: str | os.PathLike[str],
    genes: Iterable[str] | Mapping[str, str] | None = None,
    *,
    symbols: Mapping[str, str] | None = None,
    tissues: Iterable[str] | None = None,
) -> dict[str, pd.DataFrame]:
    """Read ``<Tissue>.v8.normalized_expression.bed.gz`` files, one frame for each tissue.

    These are the GTEx Portal's eQTL expression matrices: tab-separated, with the columns
    ``#chr``, ``start``, ``end`` and ``gene_id``, and then one for each donor.

    Parameters
    ----------
    path : path
        A folder of such files, or one file.
    genes : iterable of str or mapping, optional
        The genes to keep, as Ensembl ids (their versions are ignored) or as symbols
        known to `symbols`. A mapping from id to symbol does for both. The default is all.
    symbols : mapping, optional
        Column names by Ensembl id. Other genes keep their id, without its version.
    tissues : iterable of str, optional
        The tissues to read, as spelt in the file names. The default is all.

    Returns
    -------
    dict of DataFrame
        Donors in rows and genes in columns. A gene that a tissue lacks is absent from it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "Liver.v8.normalized_expression.bed")
    ...     _ = file.write_text("#chr\\tstart\\tend\\tgene_id\\tGTEX-A\\tGTEX-B\\n"
    ...                         "chr1\\t99\\t100\\tENSG00000197921.5\\t0.5\\t-0.5\\n")
    ...     frames = read_gtex(folder, {"ENSG00000197921": "HES5"})
    >>> frames["Liver"]["HES5"].to_dict()
    {'GTEX-A': 0.5, 'GTEX-B': -0.5}
    """
    files = _files(Path(path).expanduser(), tissues)
    pairs = [pair for m in (symbols, genes) if hasattr(m, "items") for pair in m.items()]  # type: ignore[union-attr]
    names = {_unversioned(gene): name for gene, name in pairs if isinstance(name, str) and name}
    wanted = None
    if genes is not None:
        asked = (
            [genes] if isinstance(genes, str) else genes.keys() if hasattr(genes, "keys") else genes
        )
        ids: dict[str, list[str]] = {}
        for gene, name in names.items():
            ids.setdefault(name, []).append(gene)
        wanted = dict.fromkeys(i for gene in asked for i in ids.get(gene, [_unversioned(gene)]))

    frames = {tissue: _read(file, wanted) for tissue, file in files.items()}
    found = {gene for frame in frames.values() for gene in frame.columns}
    if twice := [n for n, count in Counter(names.get(g, g) for g in found).items() if count > 1]:
        raise HIWError(f"symbols gives several genes the name {quoted(twice)}. Make them distinct.")
    if lacking := [names.get(gene, gene) for gene in wanted or () if gene not in found]:
        message = f"No tissue has {quoted(lacking)}. The files hold Ensembl ids"
        if not found:
            raise HIWError(f"{message}: give those, or map them to symbols with symbols=.")
        warn(f"{message}; these genes are left out.")
    return {tissue: frame.rename(columns=names) for tissue, frame in frames.items()}


def _unversioned(gene: str) -> str:
    return re.sub(r"^(ENS[A-Z]*\d+)\.\d+", r"\1", str(gene).strip())


def _files(path: Path, tissues: Iterable[str] | None) -> dict[str, Path]:
    listed = sorted(path.iterdir()) if path.is_dir() else [path] * path.exists()
    files = {match[1]: file for file in listed if (match := _FILE_NAME.fullmatch(file.name))}
    if not files:
        raise HIWError(
            f"Found no <Tissue>.v8.normalized_expression.bed.gz file at {path}. Unpack the "
            "Portal's archive of expression matrices, and pass its folder."
        )
    chosen = list(files if tissues is None else [tissues] if isinstance(tissues, str) else tissues)
    for tissue in chosen:
        if tissue not in files:
            raise HIWError(
                f"No file for the tissue {tissue!r} at {path}.{suggestion(tissue, files)}"
            )
    return {tissue: files[tissue] for tissue in chosen}


def _read(file: Path, wanted: Mapping[str, None] | None) -> pd.DataFrame:
    """One tissue, line by line, so that only the wanted genes are parsed and held."""
    rows, number = {}, 1
    try:
        with file.open("rb") as raw:
            opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
        with opener(file, "rt", encoding="utf-8-sig") as lines:
            header = next(lines, "").rstrip().split("\t")
            if len(header) < 5 or header[3].lower() not in ("gene_id", "phenotype_id"):
                raise ValueError("the header is not #chr, start, end, gene_id and the donors")
            for line in lines:
                number += 1
                if not line.strip():
                    continue
                *_, name, values = line.rstrip("\r\n").split("\t", 4)
                if wanted is None or _unversioned(name) in wanted:
                    if (gene := _unversioned(name)) in rows:
                        raise ValueError(f"{gene} appears twice")
                    cells = ["nan" if cell in ("", "NA") else cell for cell in values.split("\t")]
                    rows[gene] = np.array(cells, float)
                    if len(cells) != len(header) - 4:
                        raise ValueError(f"{len(cells)} values for {len(header) - 4} donors")
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise HIWError(
            f"Cannot read {file.name}, at line {number}: {error}. Download it again."
        ) from error
    order = [gene for gene in (rows if wanted is None else wanted) if gene in rows]
    matrix = np.reshape([rows[gene] for gene in order], (len(order), len(header) - 4))
    return pd.DataFrame(matrix.T, pd.Index(header[4:], name="donor"), order)
