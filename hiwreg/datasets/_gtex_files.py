"""Finds which file, and which of its samples, hold each tissue in a download from GTEx."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hiwreg.datasets._gtex_matrix import sample_ids
from hiwreg.errors import HIWError, quoted, suggestion, warn

_NORMALISED = re.compile(r"(?P<tissue>.+)\.v(?P<release>\d+)\.normalized_expression\.bed(\.gz)?")
_BY_TISSUE = re.compile(r"gene_tpm_(?:.*?_)?v(?P<release>\d+)_(?P<tissue>.+)\.gct(\.gz)?")
_WHOLE = re.compile(r".*gene_tpm(_non_lcm)?\.gct(\.gz)?")
_ATTRIBUTES = re.compile(r".*SampleAttributesDS\.txt(\.gz)?")


@dataclass(frozen=True)
class Tissue:
    file: Path
    #: Its samples, if the file has those of other tissues too.
    samples: frozenset[str] | None = None


def tissues_at(path: Path, wanted: Iterable[str] | None) -> dict[str, Tissue]:
    files = _visible(path) if path.is_dir() else [path] if path.exists() else []
    whole = [file for file in files if _WHOLE.fullmatch(file.name)]
    normalised, by_tissue = (
        [(match, file) for file in files if (match := pattern.fullmatch(file.name))]
        for pattern in (_NORMALISED, _BY_TISSUE)
    )
    if named := normalised or (by_tissue if not whole else []):
        if normalised and (others := [*whole, *(file for _, file in by_tissue)]):
            warn(
                f"Read the normalised matrices at {path}, and not {quoted(f.name for f in others)}."
            )
        return _one_file_each(named, wanted, path)
    if not whole:
        raise HIWError(
            f"Found no gene TPM file (.gct.gz) and no <Tissue>.v8.normalized_expression.bed.gz at "
            f"{path}. Pass the file, under the Portal's name for it, or its folder."
        )
    if len(whole) + len(by_tissue) > 1:
        names = quoted(file.name for file in [*whole, *(file for _, file in by_tissue)])
        raise HIWError(f"{path} has several files for the same tissues: {names}. Pass one of them.")
    available = _by_attributes(whole[0])
    return {name: available[name] for name in _chosen(available, wanted, path)}


def _visible(folder: Path) -> list[Path]:
    """The files but for macOS's `._` ones, and an archive that lies unpacked beside itself.

    Some programs unpack an archive into a folder of its name, and that is looked into.
    """
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    names = {entry.name for entry in entries}
    files = []
    for entry in (entry for entry in entries if f"{entry.name}.gz" not in names):
        if not entry.is_dir():
            files.append(entry)
        elif entry.suffix in (".gct", ".bed", ".txt"):
            files += _visible(entry)
    return files


def _one_file_each(
    named: list[tuple[re.Match[str], Path]], wanted: Iterable[str] | None, path: Path
) -> dict[str, Tissue]:
    by_tissue: dict[str, list[tuple[re.Match[str], Path]]] = {}
    for match, file in named:
        by_tissue.setdefault(match["tissue"], []).append((match, file))
    chosen = _chosen(by_tissue, wanted, path)
    for tissue in chosen:
        if len(by_tissue[tissue]) > 1:
            names = quoted(file.name for _, file in by_tissue[tissue])
            raise HIWError(f"{path} has several files for {tissue!r}: {names}. Keep one there.")
    if len(releases := {f"v{by_tissue[tissue][0][0]['release']}" for tissue in chosen}) > 1:
        warn(f"The tissues at {path} are from different releases, {quoted(sorted(releases))}.")
    return {tissue: Tissue(by_tissue[tissue][0][1]) for tissue in chosen}


def _portal_id(tissue: str) -> str:
    """'Brain - Caudate (basal ganglia)' is Brain_Caudate_basal_ganglia."""
    return "_".join(re.sub(r" - |[()]", " ", tissue).split())


def _chosen(known: Iterable[str], wanted: Iterable[str] | None, path: Path) -> list[str]:
    """The Portal spells a tissue in three ways, and any of them will do."""
    names = {_portal_id(name).casefold(): name for name in known}
    chosen = []
    for tissue in known if wanted is None else [wanted] if isinstance(wanted, str) else wanted:
        if (key := _portal_id(str(tissue)).casefold()) not in names:
            hint = suggestion(tissue, names.values())
            raise HIWError(f"No file for the tissue {tissue!r} at {path}.{hint}")
        chosen.append(tissue if tissue in known else names[key])
    return chosen


def _by_attributes(file: Path) -> dict[str, Tissue]:
    """The sample attributes file beside it gives each sample's tissue."""
    samples = sample_ids(file)
    lacking = []
    candidates = [other for other in _visible(file.parent) if _ATTRIBUTES.fullmatch(other.name)]
    release = re.search(r"_v\d+_|$", file.name)
    for other in sorted(candidates, key=lambda other: not release or release[0] not in other.name):
        tissue = _attributes(other)
        if not (lacking := [sample for sample in samples if sample not in tissue]):
            groups: dict[str, list[str]] = {}
            for sample in samples:
                groups.setdefault(_portal_id(tissue[sample]), []).append(sample)
            return {name: Tissue(file, frozenset(groups[name])) for name in sorted(groups)}
    fault = f"the one there lacks {quoted(lacking, 3)}" if candidates else "there is none"
    raise HIWError(
        f"{file.name} holds all the tissues, so it needs the same release's "
        f"..._SampleAttributesDS.txt in its folder, but {fault}. Download it from the Portal."
    )


def _attributes(file: Path) -> dict[str, str]:
    try:
        table = pd.read_csv(
            file,
            sep="\t",
            usecols=["SAMPID", "SMTSD"],
            dtype=str,
            quoting=csv.QUOTE_NONE,
            encoding_errors="replace",
        ).dropna()
    except (OSError, EOFError, ValueError) as error:
        raise HIWError(
            f"Cannot read the columns SAMPID and SMTSD of {file.name}: {error}. Download it again."
        ) from error
    return dict(zip(table["SAMPID"].str.strip(), table["SMTSD"].str.strip('" '), strict=True))
