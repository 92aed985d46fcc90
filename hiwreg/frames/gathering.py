"""Gathers the target and the sources, in any accepted form, as labelled pandas frames."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.frames.names import folded
from hiwreg.frames.values import label_of, text_of
from hiwreg.log import Event, Log, Remark, sentence

MAX_SOURCES = 1_000
TARGET = "the target"


@dataclass(frozen=True)
class Frame:
    """A caller's frame, which is only ever read, with its column labels as text."""

    data: pd.DataFrame
    positions: dict[str, int]
    #: How messages call it.
    where: str
    #: The column that `by=` took out of it, if it is part of a long frame.
    split_by: str | None = None

    def column(self, name: str) -> pd.Series:
        column = self.data.iloc[:, self.positions[name]]
        if pd.api.types.infer_dtype(column) != "bytes":
            return column
        holder = f"{sentence(self.where)}: column {name!r}"
        return column.map(lambda value: text_of(value, holder), na_action="ignore")

    def misread_hint(self) -> str:
        """How to read the file again, if the header shows that it was misread."""
        names = list(self.positions)
        if not names:
            return " It has no columns."
        if len(names) <= 2 and names[0].lower().startswith("sep="):
            return (
                " Its first line names the separator: use pd.read_csv(path, skiprows=1, sep=...)."
            )
        for mark in ";\t|,":
            if len(names) <= 2 and mark in names[0]:
                decimal = ", and decimal=',' if it has decimal commas" if mark == ";" else ""
                return (
                    f" Its header was read as one column, {names[0][:40]!r}: use "
                    f"pd.read_csv(path, sep={mark!r}){decimal}; or skiprows=1 if that is a title."
                )
        unnamed = sum(name.startswith("Unnamed: ") for name in names)
        spilt = len(names) <= 2 and not pd.api.types.is_integer_dtype(self.data.index)
        if spilt or 2 * unnamed >= len(names):
            return (
                f" A title row seems to have been read as its header ({names[0][:40]!r}): use "
                "pd.read_csv(path, skiprows=1), or header= with the number of the header's row."
            )
        if sum(bool(re.fullmatch(r"-?[\d.]+", name)) for name in names) > len(names) / 2:
            return " Its column names are numbers: if the file has no header, give names=."
        return ""


def as_frame(data: Any, where: str) -> Frame:
    """Accept a pandas or polars frame, or an Arrow table."""
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library == "polars" and hasattr(data, "get_columns"):
        data = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif library == "pyarrow" and hasattr(data, "column_names"):
        data = _from_arrow(data)
    if not isinstance(data, pd.DataFrame):
        raise HIWError(
            f"{sentence(where)} must be a pandas or polars DataFrame, not {type(data).__name__}."
        )
    if data.columns.nlevels > 1:
        raise HIWError(f"{sentence(where)} has several header rows. Flatten its column labels.")
    header = f"The header of {where}"
    names = [text_of(label, header) for label in data.columns.get_level_values(0).tolist()]
    positions = {name: j for j, name in enumerate(names)}
    if len(positions) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise HIWError(
            f"{sentence(where)} has duplicate columns named {quoted(twice)}. Rename or drop them."
        )
    return Frame(data, positions, where)


def _from_arrow(table: Any) -> pd.DataFrame:
    """An Arrow table as a frame.

    An unordered dictionary lists its values as they first came, so they are sorted; unless the
    table has metadata, as it has if it was made of pandas' categories or R's factors.
    """
    data = table.to_pandas()
    for j, dtype in enumerate(() if table.schema.metadata else data.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            data.isetitem(j, data.iloc[:, j].astype(object).astype("category"))
    return data


def _from_polars(column: Any) -> Any:
    """A polars column for pandas. Its own `to_pandas` needs pyarrow, and rounds long integers."""
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Categorical(column.to_list(), levels, ordered=kind == "Enum")
    if kind.endswith("Int128"):  # which numpy lacks
        return pd.Series(column.to_list(), dtype=object)
    if kind == "Float32" or (column.dtype.is_integer() and not column.null_count()):
        return column.to_numpy()
    if column.dtype.is_integer():
        return pd.array(column.to_list())
    if column.dtype.is_numeric():
        return column.cast(float).to_numpy()
    return pd.Series(column.to_list(), dtype=object)


def gather(arguments: Mapping[str, Any], log: Log) -> tuple[Frame, dict[str, Any]]:
    """The target, and the sources by name, from the arguments of `hiw` in any of their forms.

    A source with rows is a `Frame`, and any other is left as it was given.
    """
    target, sources, data, by = map(arguments.get, ("target", "sources", "data", "by"))
    if target is None and by is None:
        target, data = data, None
    if data is not None or by is not None:
        if data is None or by is None or sources is not None or not pd.api.types.is_scalar(target):
            raise HIWError(
                "Give the target frame once, as either target= or data=, and the others as "
                "sources=. Or give one long frame as data=, with by= naming its grouping column "
                "and target= the target's value in that column."
            )
        target, sources = _chosen_target(as_frame(data, "the data"), str(by), target, log)
    elif target is None:
        raise HIWError("Give the target frame as target=, or a long frame as data= with by=.")
    sources = gather_sources(sources, log)
    return replace(as_frame(target, TARGET), split_by=None if by is None else str(by)), sources


def gather_sources(sources: Any, log: Log) -> dict[str, Any]:
    """The sources by name, from any form that `sources=` takes."""
    if isinstance(sources, Mapping):
        pairs = [(str(name), frame) for name, frame in sources.items()]
    elif type(sources).__name__ in ("DataFrameGroupBy", "GroupBy"):
        pairs = _groups(sources, log)
    else:
        if hasattr(sources, "columns") or _has_no_rows(sources):
            sources = [sources]
        if sources is not None and (isinstance(sources, str) or not np.iterable(sources)):
            raise HIWError("sources must be a frame, a list of frames, or a dict of them by name.")
        listed = [] if sources is None else sources
        pairs = [(f"source {k}", frame) for k, frame in enumerate(listed, start=1)]
    _check_count(len(pairs))
    if len(dict(pairs)) < len(pairs):
        raise HIWError("Two sources have the same name when written as text. Rename one.")
    return {name: _as_source(name, given) for name, given in pairs}


def _has_no_rows(given: Any) -> bool:
    """A `Published` is told by its name, since it reads its tables through this module."""
    kinds = (f"{kind.__module__}.{kind.__name__}" for kind in type(given).__mro__)
    return any(
        k.startswith(("statsmodels.", "lifelines.", "hiwreg.Published", "hiwreg.HIWResults"))
        for k in kinds
    )


def source_label(name: str) -> str:
    """How messages call it."""
    return name if re.fullmatch(r"source \d+", name) else f"source {name!r}"


def _as_source(name: str, given: Any) -> Any:
    where = source_label(name)
    if isinstance(given, Mapping | pd.Series):
        raise HIWError(
            f"{sentence(where)} must be a pandas or polars DataFrame, not {type(given).__name__}. "
            "Give coefficients as Published(...)."
        )
    return given if _has_no_rows(given) else as_frame(given, where)


def _groups(grouped: Any, log: Log) -> list[tuple[str, Any]]:
    """The groups of pandas' `groupby` or polars' `group_by`, named by their keys."""
    pairs = [
        (", ".join(map(label_of, key if isinstance(key, tuple) else [key])), frame)
        for key, frame in islice(grouped, MAX_SOURCES + 1)
    ]
    if len(pairs) > MAX_SOURCES:
        _check_count(getattr(grouped, "ngroups", len(pairs)))
    if not hasattr(grouped, "obj"):
        return sorted(pairs, key=lambda pair: pair[0])  # polars gives them in any order
    if orphans := len(grouped.obj) - sum(len(frame) for _, frame in pairs):
        log.add(Event.UNGROUPED, "the sources", [f"{orphans:,}"])
    return pairs


def _check_count(sources: int) -> None:
    if sources > MAX_SOURCES:
        raise HIWError(
            f"There are {sources:,} sources, and the limit is {MAX_SOURCES:,}. Merge or drop some."
        )


def _chosen_target(long: Frame, by: str, target: Any, log: Log) -> tuple[Any, dict[str, Any]]:
    """The target's rows of a long frame, and the other sites'."""
    frames = split_long(long, by, log)
    if target is None:
        raise HIWError(
            f"Give target=, one of the values of {by!r}: {quoted(frames)}. Or, to fit every site, "
            f"call hiw_sites(formula, data, by={by!r})."
        )
    if (name := label_of(target)) not in frames:
        raise HIWError(
            f"The data: column {by!r} has no value {name!r} to be the target; it has "
            f"{quoted(frames)}.{suggestion(name, frames)}"
        )
    return frames.pop(name), frames


def split_long(long: Frame, by: str, log: Log) -> dict[str, pd.DataFrame]:
    """A long frame's rows by their value of a column, without that column."""
    if by not in long.positions:
        hint = long.misread_hint() or suggestion(by, long.positions)
        raise HIWError(f"The data has no column {by!r} to group by.{hint}")
    codes, values = pd.factorize(long.column(by))
    _check_count(len(values) - 1)
    names = [label_of(value) for value in values]
    counts = Counter(map(folded, set(names)))
    log.add(Event.ALIKE, long.where, (repr(name) for name in names if counts[folded(name)] > 1))
    rest = long.data.iloc[:, [j for name, j in long.positions.items() if name != by]]
    blanks = [-1, *(code for code, name in enumerate(names) if not name)]
    if (orphans := np.isin(codes, blanks)).any():
        if rest[orphans].notna().to_numpy().any():
            raise HIWError(
                f"The data: column {by!r} has gaps, so some rows belong to no domain. "
                "Fill them in or drop those rows."
            )
        log.add(Remark.DROPPED, long.where, [f"{orphans.sum():,} empty"])
    groups: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        groups.setdefault(name, []).append(code)
    groups.pop("", None)
    has_twins = len(set(map(folded, long.positions))) < len(long.positions)
    frames = {name: rest[np.isin(codes, group)] for name, group in groups.items()}
    if has_twins:
        frames = {name: _with_own_spellings(part) for name, part in frames.items()}
    return frames


def _with_own_spellings(part: pd.DataFrame) -> pd.DataFrame:
    """A site's rows, without the empty columns that only other sites' spellings of a name made."""
    names = [folded(text_of(label)) for label in part.columns]
    has_values = part.notna().any().to_numpy()
    filled = {name for name, has in zip(names, has_values, strict=True) if has}
    return part.loc[:, has_values | [name not in filled for name in names]]
