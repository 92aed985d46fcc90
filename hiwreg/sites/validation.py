"""Internal-external cross-validation: each site is scored by a fit that has not seen those rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask
from hiwreg.control import is_whole_number
from hiwreg.errors import HIWError, collected_warnings, quoted, warn
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.frames.gathering import Frame
from hiwreg.log import Log
from hiwreg.refitting import PreparedStudy
from hiwreg.report.evaluation import ScoredRows
from hiwreg.scoring.measures import Measure
from hiwreg.scoring.pooling import pooled_limits
from hiwreg.sites.reading import Sites
from hiwreg.sites.tasks import BySite
from hiwreg.study.sampling import Sampling
from hiwreg.threads import filters_held, one_thread

POOLED, NEW_SITE = "pooled", "new site"

#: By site: each measure with its time, which is NaN if it has none.
Scores = BySite[list[tuple[Measure, float]]]


@dataclass(frozen=True)
class _HeldOut:
    """The study of a site's fitted rows, and its other rows."""

    study: PreparedStudy
    scored: pd.DataFrame


def check(rows: Any, names: Collection[str]) -> None:
    if not is_whole_number(rows) or rows < 0:
        raise HIWError(f"rows must be a whole number of 0 or more, not {rows!r}.")
    if taken := quoted(name for name in (POOLED, NEW_SITE) if name in names):
        raise HIWError(f"The table keeps the name {taken} for a line of its own. Rename that site.")


def scores(sites: Sites, names: Sequence[str], rows: int, times: Sequence[float]) -> Scores:
    """Each site's scores, under a fit that has this many of its rows."""
    rng = np.random.default_rng(sites.options.seed)

    def held_out(name: str) -> _HeldOut:
        frame = sites.frame(name)
        fitted = _drawn(frame, sites.sampling, sites.has_response(name), rows, rng)
        with collected_warnings():  # they are those of the site's whole fit, or due to the draw
            study = sites.study(name, np.flatnonzero(fitted))
        options = replace(study.options, missing_is_default=False)
        return _HeldOut(replace(study, options=options), frame.data[~fitted])

    with filters_held(), one_thread():
        studies = BySite.of(held_out, names)
    done = studies.then(partial(_scores, times), sites.options, "validate")
    done.require_any("No site could be scored.")
    return done


def _drawn(
    frame: Frame, sampling: Sampling, has_response: Mask, rows: int, rng: np.random.Generator
) -> Mask:
    """This many of a site's rows that have a response; or more, so that each group is whole."""
    sampled = sampling.read(frame, [], Log())
    groups = np.arange(len(frame.data)) if sampled.groups is None else sampled.groups
    usable = np.flatnonzero(has_response)
    order = pd.unique(groups[rng.permutation(usable)])
    sizes = pd.Series(groups[usable]).value_counts()[order].to_numpy()
    return np.isin(groups, order[sizes.cumsum() - sizes < rows])


def _scores(times: Sequence[float], site: _HeldOut) -> list[tuple[Measure, float]]:
    with collected_warnings():
        record = site.study.fitted()[0]
    rows = ScoredRows.of(record, site.scored, site.study.study.context, bool(times))
    found = [(each, np.nan) for each, _ in rows.measures()]
    people = rows.as_people("The new data") if times else rows
    for time in times:
        try:
            found += [(each, time) for each, _ in people.measures_by_time(record, time)]
        except HIWError as error:
            warn(f"Its risks are not scored. {error}")
    return found


def table(found: Scores, alpha: float) -> pd.DataFrame:
    """The table of `HIWSites.validate`: by measure, the sites and then the two lines for all."""
    found.warn("There are no scores for")
    by_measure: dict[tuple[str, float | None], dict[str, Measure]] = {}
    for site, measures in found.results.items():
        for each, time in measures:
            by_measure.setdefault((each.name, time if time >= 0 else None), {})[site] = each
    lines = []
    for (name, when), by_site in by_measure.items():
        figures = {
            site: (each.estimate, *each.limits(critical_value(alpha, each.df)))
            for site, each in by_site.items()
        }
        figures[POOLED], figures[NEW_SITE] = pooled_limits(list(by_site.values()), alpha)
        lines += [(site, name, *values, when) for site, values in figures.items()]
    columns = ["site", "measure", "estimate", "conf_low", "conf_high", "time"]
    whole = pd.DataFrame(lines, columns=columns).astype({"time": float})
    return whole if whole["time"].notna().any() else whole.drop(columns="time")
