"""What the summary of all the sites says."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hiwreg.errors import abridged, counted
from hiwreg.report.document import Summary
from hiwreg.report.record import Record
from hiwreg.report.summary import shown_formula
from hiwreg.report.tables import own_statistics
from hiwreg.report.text.numbers import count, shared
from hiwreg.report.text.render import Table

#: Up to this many slopes or sites are all printed; and of more, this many.
_MOST, _LEADING = 25, 15


def summarise(
    records: Mapping[str, Record],
    spread: pd.DataFrame,
    notes: list[str],
    exponentiate: bool,
    show_all: bool,
) -> Summary:
    """A long table prints its leading lines, and gives programs all."""
    first = next(iter(records.values()))
    sizes = np.array([record.nobs for record in records.values()])
    further = [s.name for s in first.sources if s.name not in records]
    lines = {
        "Formula": shown_formula(first),
        "Family": first.family.name,
        "Method": f"{first.method}, preset {first.preset}",
        "Sites": f"{len(sizes):,}, with {counted(sizes.sum(), 'row')}",
        "Sources only": abridged(further),
    }
    header = Table((), [line for line in lines.items() if line[1]])
    is_line = ~first.design.in_smooth_terms()
    slopes, sites, spread = _slopes(records, spread, exponentiate), _sites(records), spread[is_line]
    mean, sd = (first.family.ratio_name, "its log's") if exponentiate else ("slope", "its")
    notes = [
        f"mean is the sites' common {mean}, and sd {sd} standard deviation between them. "
        "low to high is the 95% range for a new site. sites counts those that can estimate it.",
        *["worth is the rows that the other sites add to a site's own, for prediction."]
        * first.has_worth,
        *["plot() draws the sites' curves of each smooth term."] * bool(first.design.smooth_terms),
        *notes,
    ]
    clearness = (spread["mean"].abs() / (spread["high"] - spread["low"])).fillna(0).to_numpy()
    shown, omissions = [header], []
    orders = {"clearest slopes": -clearness, "smallest sites": sizes}
    for table, (which, order) in zip((slopes, sites), orders.items(), strict=True):
        if len(order) > _MOST and not show_all:
            listed = np.argsort(order, kind="stable")[:_LEADING]
            table = Table(table.headers, [table.rows[i] for i in listed], table.formats)
            omissions.append(
                f"The {_LEADING} {which} of {len(order):,} are listed. summary(show_all=True) "
                "lists all."
            )
        shown += [table] * bool(len(order))
    title = "Every site, with the others as its sources"
    return Summary(title, [header, slopes, sites], notes, shown, omissions + notes)


def _slopes(records: Mapping[str, Record], spread: pd.DataFrame, exponentiate: bool) -> Table:
    """Each slope's distribution between the sites, and how many estimate it by themselves."""
    design = next(iter(records.values())).design
    first, is_line = int(design.intercept), ~design.in_smooth_terms()
    counts = sum(np.isfinite(own_statistics(record).errors[first:]) for record in records.values())
    if exponentiate:
        spread = np.exp(spread).assign(sd=spread["sd"])
    figure = shared(np.fmax(spread["mean"].abs(), spread["sd"]).to_numpy())
    rows = list(spread.assign(sites=counts)[is_line].itertuples(name=None))
    return Table(("slope", *spread, "sites"), rows, [*[figure] * 4, count])


def _sites(records: Mapping[str, Record]) -> Table:
    """Each site's rows and any events, and the others' worth to it."""
    first = next(iter(records.values()))
    columns: dict[str, list[float]] = {"rows": [record.nobs for record in records.values()]}
    if not np.isnan(first.events):
        columns["events"] = [record.events for record in records.values()]
    if first.has_worth:
        columns["worth"] = [sum(s.worth for s in record.sources) for record in records.values()]
    names = (
        f"{name} (lacks {abridged(record.absent_variables, 3)})"
        if record.absent_variables
        else name
        for name, record in records.items()
    )
    rows = list(zip(names, *columns.values(), strict=True))
    return Table(("site", *columns), rows, [count] * len(columns))
