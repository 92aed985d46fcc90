"""Streams one expression matrix, in BED or GCT format, so that only the wanted genes are held."""

import gzip
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError
from hiwreg.formula.limits import MAX_CELLS


@dataclass(frozen=True)
class Expression:
    samples: list[str]
    #: By Ensembl id, each gene's values and, if the file has it, its symbol.
    genes: dict[str, Vector]
    symbols: dict[str, str]


@dataclass(frozen=True)
class _Layout:
    #: The places of a line's id and symbol, and of its first value.
    gene: int
    symbol: int | None
    first: int
    samples: list[str]
    #: The genes that it promises, and the lines about samples that come before them.
    rows: int | None = None
    skipped: int = 0


def unversioned(gene: str) -> str:
    return re.sub(r"^(ENS[A-Z]*\d+)\.\d+", r"\1", str(gene).strip())


@contextmanager
def _opened(file: Path) -> Iterator[tuple[_Layout, Iterator[str]]]:
    number = 0

    def counted(lines: Iterator[str]) -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if line.strip():
                yield line.rstrip("\r\n")

    try:
        with file.open("rb") as raw:
            opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
        with opener(file, "rt", encoding="utf-8-sig") as text:
            lines = counted(text)
            yield _layout(lines), lines
    except HIWError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise HIWError(
            f"Cannot read {file.name}, at line {max(number, 1)}: {error}. Download it again."
        ) from error


def _layout(lines: Iterator[str]) -> _Layout:
    """GCT opens with its version and its size. Version 1.3 has a column of row numbers first."""
    header = next(lines, "").rstrip().split("\t")
    if len(header) > 4 and header[3].lower() in ("gene_id", "phenotype_id"):
        return _Layout(3, None, 4, header[4:])
    sizes = [int(size) for size in next(lines, "").split()] if header[0][:3] == "#1." else []
    header = next(lines, "").rstrip().split("\t")
    names = [name.lower() for name in header[:4]]
    if len(sizes) < 2 or "description" not in names[1:]:
        raise ValueError(
            "the header is neither GCT's (#1.2, the size, then Name, Description and the samples) "
            "nor #chr, start, end, gene_id and the donors"
        )
    symbol = names.index("description", 1)
    first = 1 + max(symbol, sum(sizes[2:3]))
    return _Layout(symbol - 1, symbol, first, header[first:], sizes[0], sum(sizes[3:4]))


def sample_ids(file: Path) -> list[str]:
    with _opened(file) as (layout, _):
        return layout.samples


def read_matrix(
    file: Path, samples: Collection[str] | None, wanted: Callable[[str, str], bool] | None
) -> Expression:
    """A tissue's expression matrix. `wanted` is asked with each gene's id and symbol."""
    with _opened(file) as (layout, lines):
        kept = [j for j, name in enumerate(layout.samples) if samples is None or name in samples]
        if wanted is None and (cells := (layout.rows or 0) * len(kept)) > MAX_CELLS:
            raise HIWError(
                f"{file.name} has {cells:,} values, and the limit is {MAX_CELLS:,}. "
                "Name the genes= or the tissues= that you need."
            )
        expression = Expression([layout.samples[j] for j in kept], {}, {})
        count = -layout.skipped
        for line in lines:
            if (count := count + 1) <= 0:
                continue
            *labels, rest = line.split("\t", layout.first)
            if len(labels) < layout.first:
                raise ValueError("the line has no values")
            gene = unversioned(labels[layout.gene])
            symbol = "" if layout.symbol is None else labels[layout.symbol].strip()
            if wanted is not None and not wanted(gene, symbol):
                continue
            if gene in expression.genes:
                raise ValueError(f"{gene} appears twice")
            if len(values := rest.split("\t")) != len(layout.samples):
                raise ValueError(f"{len(values)} values for {len(layout.samples)} samples")
            cleaned = ["nan" if values[j] in ("", "NA") else values[j] for j in kept]
            expression.genes[gene] = np.array(cleaned, float)
            if symbol:
                expression.symbols[gene] = symbol
        if layout.rows is not None and count < layout.rows:
            raise ValueError(f"it ends after {count:,} of its {layout.rows:,} genes")
    return expression
