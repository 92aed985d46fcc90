"""The design layer's one entrance: frames and a formula become a `Study`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hiwreg.design.formula.calls.library import Context
from hiwreg.design.frames.gathering import Frame, gather
from hiwreg.design.log import Log
from hiwreg.design.published.source import read_coefficients
from hiwreg.design.sampling import Sampling
from hiwreg.design.sources import Source, read_source
from hiwreg.design.target import Target, read_target
from hiwreg.errors import HIWError, require_choice
from hiwreg.families.base import Family
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.threads import filters_held, one_thread


@dataclass(frozen=True)
class Study:
    target: Target
    sources: dict[str, Source]
    sampling: Sampling
    context: Context
    notes: list[str]

    @property
    def usable(self) -> dict[str, Source]:
        return {name: source for name, source in self.sources.items() if source.usable}


def checked_context(context: Any) -> Context:
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise HIWError("context must map names to functions, such as {'logit': logit}.")
    return dict(context)


def read_study(
    formula: str,
    target: Any,
    sources: Any,
    data: Any,
    by: Any,
    missing: str,
    context: Any,
    weights: Any,
    groups: Any,
    family: Family = GAUSSIAN,
    borrowing: bool = True,
) -> Study:
    """Read everything, and raise the grouped warnings."""
    require_choice("missing", missing, ("drop", "raise"))
    context, log = checked_context(context), Log()
    with filters_held(), one_thread():
        frame, frames = gather(target, sources, data, by, log)
        sampling = Sampling.of(weights, groups, frame)
        source_rows = sum(
            len(source.data) for source in frames.values() if isinstance(source, Frame)
        )
        own = read_target(formula, family, frame, missing, sampling, context, log, source_rows)
        others = {
            name: read_source(source, own, sampling, context, log)
            if isinstance(source, Frame)
            else read_coefficients(source, own, context, log)
            for name, source in frames.items()
        }
    if not borrowing:
        log.forget_notes([source.where for source in frames.values()])
    return Study(own, others, sampling, context, log.close())
