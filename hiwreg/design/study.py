"""The design layer's one entrance: frames and a formula become a `Study`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hiwreg.design.checks.leaks import check_copies, check_time
from hiwreg.design.checks.outcomes import check_event_name, check_time_at_risk
from hiwreg.design.checks.repeats import check_repeated_sources
from hiwreg.design.checks.stray_values import check_cases, check_gap_marks, check_unknown_codes
from hiwreg.design.checks.wild_responses import wild_responses
from hiwreg.design.error_model import dispersion_of
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.frames.gathering import Frame, gather, source_label
from hiwreg.design.log import Event, Log, Remark
from hiwreg.design.published.source import read_coefficients
from hiwreg.design.sampling import Sampling
from hiwreg.design.sources import Source, read_source
from hiwreg.design.target import Target, read_target
from hiwreg.errors import HIWError
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Options
from hiwreg.threads import filters_held, one_thread


@dataclass(frozen=True, kw_only=True)
class Study:
    target: Target
    sources: dict[str, Source]
    sampling: Sampling
    context: Context
    notes: list[str]

    @property
    def usable(self) -> dict[str, Domain]:
        return {name: s.domain for name, s in self.sources.items() if s.domain.width}


def checked_context(context: Any) -> Context:
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise HIWError("context must map names to functions, such as {'logit': logit}.")
    return dict(context)


def read_study(
    formula: str,
    options: Options,
    *,
    target: Any,
    sources: Any = None,
    data: Any = None,
    by: Any = None,
    weights: Any = None,
    groups: Any = None,
    context: Any = None,
    warns: bool = True,
) -> Study:
    """Read everything, and raise the grouped warnings unless that has been done before."""
    context = checked_context(context)
    log = Log()
    with filters_held(), one_thread():
        frame, given = gather(target, sources, data, by, log)
        sampling = Sampling.of(weights, groups, frame)
        target = read_target(formula, options, frame, sampling, context, log, given)
        options = replace(options, cov_type=target.cov_type)
        with target.design.within_memory():
            sources = {
                name: read_source(each, target, options, sampling, context, log)
                if isinstance(each, Frame)
                else read_coefficients(each, source_label(name), target, context, log)
                for name, each in given.items()
            }
            if sources and all(lacks := [s.lack_of_response for s in sources.values()]):
                raise HIWError(lacks[0])
            if warns:
                _check_target(target, context, log)
                check_repeated_sources(
                    {n: s.domain for n, s in sources.items() if s.domain.width}, log
                )
            if options.chooses_errors and options.method != "target":
                sources = {name: _with_dispersion(s, name, log) for name, s in sources.items()}
    if options.method == "target":
        log.forget_notes([*map(source_label, given)])
    return Study(
        target=target,
        sources=sources,
        sampling=sampling,
        context=context,
        notes=log.close() if warns else [],
    )


def _with_dispersion(source: Source, name: str, log: Log) -> Source:
    if not source.domain.width or (dispersion := dispersion_of(source.domain)) == 1:
        return source
    log.add(Remark.OVERDISPERSED, source_label(name), [f"a dispersion of {dispersion:.3g}"])
    return replace(source, domain=source.domain.with_dispersion(dispersion))


def _check_target(target: Target, context: Context, log: Log) -> None:
    design, table = target.design, target.table
    check_gap_marks(design, table.where, log)
    if not len(target.y):
        return
    check_unknown_codes(table, target.summary, design, log)
    check_cases(design, table, context, log)
    check_copies(design, target.x, target.y, table.where, log)
    log.add(Event.WILD_RESPONSE, table.where, wild_responses(target))
    if target.times is not None:
        check_event_name(design, table, target.y, log)
        check_time(design, target.x, target.times, table.where, log)
        check_time_at_risk(design, target.times, table.where, log)
