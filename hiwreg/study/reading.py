"""`read_study`, which turns the frames and the formula of a call into a `Study`."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hiwreg.errors import HIWError
from hiwreg.formula.calls.library import Context
from hiwreg.frames.gathering import Frame, gather, source_label
from hiwreg.likelihood.domain import Domain
from hiwreg.log import Event, Log, Remark
from hiwreg.options import Options
from hiwreg.study.checks.leaks import copies_of_response, is_whole_copy, refuse_outcome_in_terms
from hiwreg.study.checks.outcomes import check_event_name, check_time_at_risk
from hiwreg.study.checks.stray_values import (
    check_cases,
    check_gap_marks,
    check_odd_values,
    refuse_unknown_codes,
)
from hiwreg.study.checks.wild_responses import wild_responses
from hiwreg.study.coefficients.source import read_coefficients
from hiwreg.study.counting_once import counted_once
from hiwreg.study.error_model import dispersion_of
from hiwreg.study.sampling import Sampling
from hiwreg.study.sources import Source, read_source
from hiwreg.study.target import Target, read_target
from hiwreg.threads import filters_held, one_thread


@dataclass(frozen=True, kw_only=True)
class Study:
    target: Target
    sources: dict[str, Source]
    sampling: Sampling
    context: Context
    notes: list[str]

    @cached_property
    def usable(self) -> dict[str, Domain]:
        return {name: s.domain for name, s in self.sources.items() if s.domain.width}


def checked_context(context: Any) -> Context:
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise HIWError("context must map names to functions, such as {'logit': logit}.")
    return dict(context)


def read_study(arguments: Mapping[str, Any], options: Options) -> Study:
    """The study that the arguments of a public call describe. It raises the grouped warnings."""
    formula, context = arguments["formula"], checked_context(arguments.get("context"))
    log = Log()
    with filters_held(), one_thread():
        frame, given = gather(arguments, log)
        sampling = Sampling.of(arguments.get("weights"), arguments.get("groups"), frame)
        frames = [each for each in given.values() if isinstance(each, Frame)]

        def read(lending: Mapping[str, Any], log: Log) -> tuple[Target, dict[str, Source], Log]:
            """Everything, where only the `lending` sources may fix what the target has not seen."""
            reader = partial(read_target, formula, options, frame, sampling, context, log, lending)
            target = without_copies(reader, log)
            check_outcomes(target, context, log)
            chosen = replace(options, cov_type=target.cov_type)
            with target.design.within_memory():
                sources = {
                    name: read_source(each, frames, target, chosen, sampling, context, log)
                    if isinstance(each, Frame)
                    else read_coefficients(each, source_label(name), target, context, log)
                    for name, each in given.items()
                }
            return target, sources, log

        target, sources, first_log = read(given, copy.deepcopy(log))
        is_mended = any(source.mended for source in sources.values())
        if is_mended or (target.fixed.unseen.lenders and _has_idle_level(target, sources)):
            target, sources, log = read(_as_used(given, sources), log)
        else:
            log = first_log
        if sources and all(lacks := [s.lack_of_response for s in sources.values()]):
            raise HIWError(lacks[0])
        with target.design.within_memory():
            check_values(target, sources, log)
            sources = with_dispersions(counted_once(target, sources, log), options, log)
    if options.method == "target":
        log.forget_notes([*map(source_label, given)])
    notes = log.close()
    return Study(target=target, sources=sources, sampling=sampling, context=context, notes=notes)


def with_dispersions(sources: dict[str, Source], options: Options, log: Log) -> dict[str, Source]:
    """The sources, with overdispersed events counted for less unless the options forbid that."""
    changed = {}
    for name, source in sources.items() if options.chooses_errors else ():
        is_used = source.domain.width and options.method != "target"
        if is_used and (dispersion := dispersion_of(source.domain)) != 1:
            log.add(Remark.OVERDISPERSED, source_label(name), [f"a dispersion of {dispersion:.3g}"])
            changed[name] = replace(source, domain=source.domain.with_dispersion(dispersion))
    return sources | changed


def _has_idle_level(target: Target, sources: Mapping[str, Source]) -> bool:
    """Whether a column is 0 in every row that is used, as a level of rows left out would be."""
    idle = np.asarray(~(np.abs(target.x) > 0).any(axis=0))
    for domain in (source.domain for source in sources.values()):
        unseen = idle[domain.observed]
        idle[domain.observed[unseen]] = ~(np.abs(domain.x[:, unseen]) > 0).any(axis=0)
    return bool(idle.any())


def _as_used(given: Mapping[str, Any], sources: Mapping[str, Source]) -> dict[str, Any]:
    """The sources that can be used, each with only the rows and the values that are."""

    def used(frame: Frame, source: Source) -> Frame:
        data = frame.data[source.rows]
        for name, values in source.mended.items():
            data.isetitem(frame.positions[name], values)
        return replace(frame, data=data)

    return {
        name: used(each, sources[name]) if isinstance(each, Frame) else each
        for name, each in given.items()
        if sources[name].domain.width
    }


def without_copies(read: Callable[..., Target], log: Log) -> Target:
    """The target, which is read again if `.` took in a copy of the response.

    A copy that the formula names is meant, and gets a warning. So does one of only some responses.
    """
    target = read()
    design, where, copies = target.design, target.table.where, copies_of_response(target)
    whole = (j for j in copies if is_whole_copy(target, j))
    single = (design.variables[j] for j in whole if len(design.variables[j]) == 1)
    excluded = {name for (name,) in single if name in target.fixed.unnamed}
    log.add(
        Event.NOT_COVARIATES, where, (f"{n!r} (a copy of the response)" for n in sorted(excluded))
    )
    named = (j for j in copies if design.variables[j].isdisjoint(excluded | design.as_is))
    log.add(Event.LEAK, where, (repr(design.names[j]) for j in named))
    return read(excluded) if excluded else target


def check_outcomes(target: Target, context: Context, log: Log) -> None:
    """Check what needs no source: the target's labels, and its survival times."""
    design, table = target.design, target.table
    check_gap_marks(design, table.where, log)
    if not len(target.y):
        return
    check_cases(design, table, context, log)
    if target.times is not None:
        check_event_name(design, table, target.y, log)
        refuse_outcome_in_terms(design, target.times)
        if miscoding := check_time_at_risk(design, target.times, table.where, log):
            raise miscoding.refusal(table.where)


def check_values(target: Target, sources: Mapping[str, Source], log: Log) -> None:
    """Check the target's numbers, beside the range that the sources show of each."""
    known = (source.ranges[:2] for source in sources.values() if source.ranges is not None)
    extremes = np.vstack([np.zeros((0, len(target.table.places))), *known])
    refuse_unknown_codes(target, extremes, log)
    check_odd_values(target, extremes, log)
    log.add(Event.WILD_RESPONSE, target.table.where, wild_responses(target))
