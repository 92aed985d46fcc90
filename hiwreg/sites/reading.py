"""Reads every site once, on one design, and makes each one's study from that.

All the sites together fix the design. Each is then read as a source, beside a typical site, and is
reduced. Every other site's fit takes it in that form.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask
from hiwreg.errors import HIWError, Note, issue
from hiwreg.estimator.fit import for_refits
from hiwreg.estimator.prepare.strata import within_strata
from hiwreg.estimator.problem import Problem
from hiwreg.formula.structure import margins, reference_levels
from hiwreg.frames.gathering import TARGET, Frame, as_frame, source_label
from hiwreg.frames.sites import ALL_SITES, gather_sites, stacked_sites
from hiwreg.log import Event, Log, sentence
from hiwreg.options import Options
from hiwreg.refitting import PreparedStudy
from hiwreg.study.coefficients.source import read_coefficients
from hiwreg.study.counting_once import counted_once
from hiwreg.study.disclosure import source_risks
from hiwreg.study.fitted_rows import too_few_rows
from hiwreg.study.reading import (
    Study,
    check_outcomes,
    check_values,
    checked_context,
    with_dispersions,
    without_copies,
)
from hiwreg.study.sampling import Sampling, read_weights
from hiwreg.study.sources import Source, read_source, why_unusable
from hiwreg.study.target import Target, read_like_target, read_target


class Sites:
    """The sites of one call, and its further sources. `failed` has the error of each unread one."""

    def __init__(self, arguments: Mapping[str, Any], options: Options) -> None:
        self.options = options
        self.context = checked_context(arguments["context"])
        self.failed: dict[str, str] = {}
        self._log = log = Log()
        self.frames, further = gather_sites(
            arguments["data"], arguments["by"], arguments["sources"], log
        )
        by = None if arguments["by"] is None else str(arguments["by"])
        with _of_all_sites():
            together = replace(as_frame(stacked_sites(self.frames), ALL_SITES), split_by=by)
            self.sampling = Sampling.of(arguments["weights"], arguments["groups"], together)
            self.together = self._read_together(arguments["formula"], together, further)
        self._further = further
        self._models = {
            name: read_coefficients(each, source_label(name), self.together, self.context, log)
            for name, each in further.items()
            if not isinstance(each, Frame)
        }
        sizes = [len(frame.data) for frame in self.frames.values()]
        answered = np.isin(np.arange(sum(sizes)), self.together.index)
        self._answered = dict(zip(self.frames, np.split(answered, np.cumsum(sizes)), strict=False))
        self._typical = _typical(self.together, sizes)
        self._sources: dict[tuple[str | None, str], tuple[dict[str, Source], Log]] = {}
        sources, log = self._read_sources(None, options.cov_type)
        self._exceptions = {n for n in self.frames if n in sources and _differs(n, sources[n], log)}
        self.notes = issue(note for note in _reworded(log.notes()) if note.warning)

    def _read_together(self, formula: Any, frame: Frame, further: Mapping[str, Any]) -> Target:
        """All the sites as one target, with every gap kept. It has the design."""
        if (weights := self.sampling.weights) is not None:
            filled = np.nan_to_num(read_weights(frame, weights), nan=1.0)
            frame = replace(frame, data=frame.data.assign(**{weights: filled}))
        control = replace(self.options.control, intercept="own")
        options = Options(
            family=self.options.family, cov_type="HC1", missing="impute", control=control
        )
        arguments = formula, options, frame, Sampling(weights), self.context, self._log, further
        read = partial(read_target, *arguments)
        return without_copies(lambda names=(): read([*names, *self.sampling.columns]), self._log)

    @property
    def for_any_rows(self) -> Options:
        """The options for a site that has too few rows or outcomes for a fit of its own."""
        options = self.options
        if options.preset == "paper":
            return options
        return replace(options, control=replace(options.control, intercept="borrowed"))

    def frame(self, name: str | None) -> Frame:
        """A site's rows as a target, with an empty column for each that it lacks; or no rows."""
        given = (
            next(iter(self.frames.values())).data[:0] if name is None else self.frames[name].data
        )
        names = dict.fromkeys([*given, *self.together.design.levels, *self.sampling.columns])
        return as_frame(given.reindex(columns=[*names]), TARGET)

    def has_response(self, name: str) -> Mask:
        """A site's rows that have a response and a weight."""
        return self._answered[name]

    def study(self, name: str | None, rows: Index | None = None) -> PreparedStudy:
        """The study whose target is this site, or some rows of it; or else a new site."""
        if name in self.failed:
            raise HIWError(self.failed[name])
        frame, log = self.frame(name), Log()
        frame = frame if rows is None else replace(frame, data=frame.data.iloc[rows])
        target = self._read_target(frame, log)
        if name is not None and rows is None and self.has_response(name).any() > len(target.y):
            raise too_few_rows(target.fixed.rows.lost, 0, len(frame.data), self.options)
        check_outcomes(target, self.context, log)
        options = self.options if target.stands_alone else self.for_any_rows
        own = name if name in self._exceptions else None
        sources, of_sources = self._read_sources(own, target.cov_type)
        sources = {key: source for key, source in sources.items() if key != name}
        check_values(target, sources, log)
        of_others = of_sources.without(source_label(str(name))).notes()
        notes = log.close() + (issue(of_others) if own else [n.text for n in _reworded(of_others)])
        study = Study(
            target=target,
            sources=sources,
            sampling=self.sampling,
            context=self.context,
            notes=notes,
        )
        return PreparedStudy.of(study, _for_site(options, name, target))

    def _read_target(self, frame: Frame, log: Log) -> Target:
        arguments = self.for_any_rows, self.sampling, self.context, log
        return read_like_target(self.together, frame, *arguments)

    def _read_sources(self, site: str | None, cov_type: str) -> tuple[dict[str, Source], Log]:
        """The reduced sources under this kind of errors, for one `site` or else for any."""
        if (site, cov_type) in self._sources:
            return self._sources[site, cov_type]
        log, options = self._log.without(""), replace(self.for_any_rows, cov_type=cov_type)
        target = self._read_target(self.frame(site), Log()) if site is not None else None
        given = {**self.frames, **self._further}
        frames = [each for each in given.values() if isinstance(each, Frame)]
        beside = target or self._typical, options, self.sampling, self.context, log
        sources = {}
        for name in (name for name in given if name != site and name not in self.failed):
            try:
                sources[name] = self._models.get(name) or read_source(given[name], frames, *beside)
            except HIWError as error:
                if name not in self.frames:
                    raise
                self.failed[name] = str(error)
        sources = with_dispersions(counted_once(target, sources, log), options, log)
        self._sources[site, cov_type] = self._reduced(sources, options), log
        return self._sources[site, cov_type]

    def _reduced(self, sources: dict[str, Source], options: Options) -> dict[str, Source]:
        """The sources with the form that each fit takes. It depends on no target."""
        design = self.together.design
        usable = {name: source.domain for name, source in sources.items() if source.domain.width}
        problem = Problem(
            target=self.together.domain.take(np.arange(0)),
            sources=tuple(map(within_strata, usable.values())),
            penalty_factors=np.ones(len(design.names)),
            margins=margins(design),
        )
        with design.within_memory():
            reduced = zip(usable, for_refits(problem, options).sources, strict=True)
        risks = partial(source_risks, width=len(design.names), references=reference_levels(design))
        return sources | {
            name: replace(sources[name], reduced=each, risks=risks(usable[name]))
            for name, each in reduced
        }


def _for_site(options: Options, name: str | None, target: Target) -> Options:
    """The options of one site's fit. It fills its empty columns, and is not its own source."""
    control, is_filled = options.control, target.empty and options.preset == "default"
    by_source = {k: v for k in ("G", "M") if isinstance(v := getattr(control, k), Mapping)}
    others: Any = {k: {s: v[s] for s in v if s != name} for k, v in by_source.items()}
    options = replace(options, control=replace(control, **others), n_jobs=1, progress=False)
    return replace(options, missing="impute") if is_filled else options


def _reworded(notes: list[Note]) -> list[Note]:
    """Notes on sources that were read beside a typical site, which stood in for the target."""
    return [Note(*(text.replace(TARGET, "a typical site") for text in note)) for note in notes]


def _differs(name: str, source: Source, log: Log) -> bool:
    """Whether a site is coded unlike the others or has their rows, and so needs them read anew."""
    found = {e for e in (Event.MISCODED, Event.REPEATED) if log.items(e, source_label(name))}
    return bool(found) or not (source.domain.width or why_unusable(source.domain))


def _typical(together: Target, sizes: list[int]) -> Target:
    """All the sites' target, with each number kept only at the site where its spread is the median.

    Among all the rows, one site in other units would make the rest look wrong.
    """
    table, strata = together.table, [n for f in together.design.strata for n in f.atom.names]
    sites = np.repeat(np.arange(len(sizes)), sizes)[together.index]
    spreads = pd.DataFrame(table.values).groupby(sites).std()
    spreads = spreads.where(spreads > 0)
    is_median = spreads == spreads.quantile(0.5, interpolation="lower")
    others = {
        name: sites != is_median[j].idxmax()
        for name, j in table.places.items()
        if table.levels[name] is None and name not in strata and is_median[j].any()
    }
    return replace(together, table=table.with_gaps(others))


@contextmanager
def _of_all_sites() -> Iterator[None]:
    """Makes an error that was written for a target name all the sites."""
    try:
        yield
    except HIWError as error:
        text = str(error).replace(TARGET, ALL_SITES).replace(sentence(TARGET), sentence(ALL_SITES))
        raise HIWError(text.replace("target[", "data[")) from None
