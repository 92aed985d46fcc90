"""Gathers the sites of `hiw_sites`, from one long frame or a dict, and stacks them again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, quoted
from hiwreg.frames.gathering import Frame, as_frame, gather_sources, source_label, split_long
from hiwreg.frames.names import match_columns
from hiwreg.frames.stacking import padded, stacked
from hiwreg.frames.values import is_plain_number
from hiwreg.log import Log

ALL_SITES = "the data"


def gather_sites(
    data: Any, by: Any, sources: Any, log: Log
) -> tuple[dict[str, Frame], dict[str, Any]]:
    """The sites by name, with one spelling of each column's name; and the further sources."""
    if isinstance(data, Mapping):
        given = data
    elif by is None:
        raise HIWError(
            "Give one long frame with by= naming its column of sites, or a dict of frames by site."
        )
    else:
        given = split_long(as_frame(data, ALL_SITES), str(by), log)
    sites, further = gather_sources(given, log), gather_sources(sources, log)
    if without_rows := [name for name, each in sites.items() if not isinstance(each, Frame)]:
        raise HIWError(f"A site needs rows, so give {quoted(without_rows)} in sources=.")
    if twice := [name for name in further if name in sites]:
        raise HIWError(f"{quoted(twice)} is both a site and a source. Rename or drop the source.")
    if not sites:
        raise HIWError("The data has no site. Give it rows.")
    known: dict[str, None] = {}
    for name, frame in sites.items():
        matches, extra = match_columns(frame.positions, known, (), frame.where, log)
        known |= dict.fromkeys(extra)
        spellings = {theirs: ours for ours, theirs in matches.items()}
        names = [spellings.get(each, each) for each in frame.positions]
        sites[name] = as_frame(frame.data.set_axis(names, axis=1), source_label(name))
    return sites, further


def stacked_sites(sites: Mapping[str, Frame]) -> pd.DataFrame:
    """All the sites' rows, with gaps where one lacks a column."""
    frames = list(sites.values())
    starts = np.cumsum([0, *(len(frame.data) for frame in frames)])
    types = (zip(frame.positions, frame.data.dtypes, strict=True) for frame in frames)
    others = {n for each in types for n, t in each if not is_plain_number(t) or t.kind == "b"}
    columns = {}
    for name in others:
        parts = [
            frame.column(name).set_axis(pd.RangeIndex(start, start + len(frame.data)))
            for frame, start in zip(frames, starts, strict=False)
            if name in frame.positions
        ]
        columns[name] = padded(stacked(parts), starts[-1])
    numbers = [frame.data.drop(columns=[*others], errors="ignore") for frame in frames]
    names = dict.fromkeys(name for frame in frames for name in frame.positions)
    whole = pd.concat([pd.concat(numbers, ignore_index=True), pd.DataFrame(columns)], axis=1)
    return whole[[*names]]
