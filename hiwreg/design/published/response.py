"""Checks that a fitted model is of the target's response, and puts it in the same units."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.design import Design
from hiwreg.design.frames.names import Spellings
from hiwreg.design.log import Log, sentence
from hiwreg.design.published.estimates import ROUNDING, Estimates
from hiwreg.design.published.fitted import AS_TABLE, has_offset, response_of
from hiwreg.design.published.terms import TermReader
from hiwreg.design.target import Target
from hiwreg.errors import HIWError


def is_logged(design: Design) -> bool:
    """The exponentials of its slopes are then ratios of geometric means."""
    return design.response.atom.function in ("log", "np.log", "log1p", "np.log1p")


def in_target_response(
    estimates: Estimates, result: Any, target: Target, context: Context, where: str, log: Log
) -> Estimates:
    design = target.design
    name = response_of(result)
    opening = sentence(where)
    cure = f"If the two do mean the same, {AS_TABLE}."
    if design.offsets and not design.family.has_units and not has_offset(result):
        raise HIWError(
            f"{opening} has no offset, and the target has {design.offsets[0].atom.label}, so its "
            f"response is another one. Fit it with the offset. {cure}"
        )
    multiple = 1.0 if name is None else _multiple(name, target, context, where, log)
    if not design.family.allows_multiple(multiple):
        raise HIWError(
            f"{opening} is a model of another response: {name!r}, where the target's is "
            f"{design.response.atom.label!r}. {cure}"
        )
    assert estimates.root is not None
    return replace(
        estimates,
        values=estimates.values / multiple,
        root=estimates.root * multiple,
        noise=estimates.noise / multiple**2,
    )


def _multiple(name: str, target: Target, context: Context, where: str, log: Log) -> float:
    """Its response over the target's, but for a constant. NaN if they are not so related."""
    response = target.design.response
    bare = response.atom.code is None or response.atom.function in ("cbind", "factor", "C")
    if bare and Spellings(response.atom.names).readings(name) == [response.atom.names[0]]:
        return 1.0
    values = None
    with suppress(HIWError):
        values = TermReader([name], target, context, where, log).term(name).values
    if values is None:
        return np.nan
    theirs, ours = (v - v.mean() for v in (values[: len(target.y)], target.y))
    multiple = float(theirs @ ours / (ours @ ours))
    same = np.linalg.norm(theirs - multiple * ours) < ROUNDING * np.linalg.norm(theirs)
    return multiple if same else np.nan
