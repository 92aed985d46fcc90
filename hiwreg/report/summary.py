"""What a fit's summary says."""

import textwrap
from typing import Any

import numpy as np

from hiwreg.arrays import Index
from hiwreg.errors import abridged, counted
from hiwreg.report import tables
from hiwreg.report.coefficient_table import CoefficientTable
from hiwreg.report.document import Summary
from hiwreg.report.labels import display_names
from hiwreg.report.notes import clearest_note, largest_note, reading_notes
from hiwreg.report.record import Record
from hiwreg.report.survival import tables as survival_tables
from hiwreg.report.text.numbers import Format, count, number, share, shared
from hiwreg.report.text.render import Table

#: Up to this many slopes are all listed. Of more, the summary prints the clearest, and its tables
#: for programs have the largest that are not 0.
MAX_LISTED = 40
MAX_CLEAREST = 20
MAX_NONZERO = 100
#: The header names this many of the columns that were filled.
MAX_FILLED = 20

TITLES = {
    "hiw": "Heterogeneous importance weighting (HIW)",
    "ahiw": "Adaptive heterogeneous importance weighting (AHIW)",
    "target": "Target-only regression",
    "pooled": "Pooled regression",
}


def summarise(
    record: Record,
    alpha: float,
    show_all: bool,
    exponentiate: bool,
    digits: int | None,
    labels: Any,
) -> Summary:
    """A fit with many slopes prints its clearest, and gives programs its largest."""
    names = display_names(record.design, labels)

    def listing(slopes: Index, note: str) -> tuple[CoefficientTable, list[str]]:
        table = CoefficientTable(record, slopes, names, alpha, exponentiate, digits)
        reading = reading_notes(record, names, exponentiate, table.has_marks)
        return table, [*filter(None, [note]), *reading, *record.notes]

    if show_all or len(record.slopes) <= MAX_LISTED:
        whole = printed = listing(np.arange(len(record.slopes)), "")
    else:
        largest = record.leading_slopes(MAX_NONZERO)
        whole = printed = listing(largest, largest_note(record.slopes, len(largest)))
        if record.fitted_version >= 4 and (found := _clearest(record, alpha)):
            printed = listing(*found)
    header = _header(record)
    return Summary(
        "The target's own fit" if record.is_own else TITLES[record.method],
        [header, whole[0].whole(), *_sources(record, whole=True)],
        printed[1],
        shown=[header, printed[0].printed(), *_sources(record, whole=False)],
        csv_notes=whole[1],
    )


def _clearest(record: Record, alpha: float) -> tuple[Index, str] | None:
    """The non-zero slopes that are furthest from 0 in standard errors, and a note that says so.

    The errors are the borrowed ones, if the fit has those. None if it has no errors at all.
    """
    first, kind = int(record.design.intercept), "borrowed" if record.borrowed else "safe"
    statistics = tables.statistics_under(record, kind)
    clearness = np.abs(statistics.t_values())[first:]
    if np.isnan(clearness).all():
        return None
    listed = np.flatnonzero((tables.estimates(record)[first:] != 0) & ~np.isnan(clearness))
    listed = listed[np.argsort(-clearness[listed], kind="stable")][:MAX_CLEAREST]
    clear = int((statistics.p_values()[first:] < alpha).sum())
    return listed, clearest_note(record, len(listed), clear, alpha)


def _header(record: Record) -> Table:
    glance = tables.overall(record)
    tuning = ", ".join(
        f"{name} = {'by source' if np.isnan(value) else format(value, '.3g')}"
        for name, value in record.chosen.items()
    )
    if record.sizes == "information" and (record.borrows or record.penalty != "none"):
        tuning = "; ".join(filter(None, ["learnt from the data", tuning]))
    rows = {
        "Formula": _formula(record),
        **_family(record),
        "Method": f"{record.method}, preset {record.preset}",
        "Penalty": record.penalty,
        "Target": f"{counted(record.nobs, 'row')}, {counted(glance['n_slopes'], 'slope')} "
        f"({glance['n_nonzero']:,} non-zero)",
        **_filled(record),
        **_sampling(record),
        "Sources": _source_count(record, glance["source_rows"], glance["selected_rows"])
        + _worth(record),
        "Tuning": tuning or "none",
        "Fit": _goodness(record) if record.stands_alone else "not judged, for want of rows",
    }
    return Table.of((), list(rows.items()))


def _filled(record: Record) -> dict[str, str]:
    if record.filling is None:
        return {}
    gaps = (f"{cause} {count:,}" for cause, count in record.filling.gaps.items())
    filled = record.nobs if record.nobs in record.filling.gaps.values() else record.filled_rows
    rows = f"{filled:,} of those rows (gaps: {abridged(gaps, MAX_FILLED)})"
    return {"Filled": rows if filled else "no row had a gap"}


def _source_count(record: Record, rows: int, selected: float) -> str:
    total = len(record.sources)
    reported = sum(not s.has_rows for s in record.sources)
    with_rows = f"with {counted(rows, 'row')} ({selected:,.0f} selected)"
    if not total:
        return "none"
    if not reported:
        return f"{total:,}, {with_rows}"
    if reported == total:
        return f"{total:,}, as coefficients"
    return f"{total - reported:,} {with_rows}, and {reported:,} as coefficients"


def _worth(record: Record) -> str:
    if not (record.sources and record.reports_worth):
        return ""
    return f", worth {counted(round(sum(source.worth for source in record.sources)), 'target row')}"


def _family(record: Record) -> dict[str, str]:
    variance = record.uncertainty.variance
    dispersion = "unknown" if np.isnan(variance) else number(variance)
    form = record.design.response.form
    rows = record.family.summary_rows(form, f"{record.events:,.10g}", dispersion)
    return survival_tables.summary_rows(record, rows)


def _goodness(record: Record) -> str:
    template = record.family.fit_template
    if record.is_own:
        template = template.partition(", cross-validated")[0]
    return template.format(
        rsquared=record.rsquared,
        **survival_tables.overall(record),
        sigma=number(record.residual_sd),
        deviance=number(record.deviance),
        cv_error="in glance()" if record.cv_takes_long else number(record.cv_error),
    )


def _formula(record: Record) -> str:
    """A long one is cut short, but it still shows every function and method that it runs."""
    whole = " ".join(record.design.formula.split())
    if len(whole) <= 400:
        return whole
    trees = (factor.atom.tree for factor in record.design.all_factors)
    nodes = (node for tree in trees if tree is not None for node in tree.walk())
    used = dict.fromkeys(node.value for node in nodes if node.kind in ("name", "attribute"))
    short = textwrap.shorten(whole, 400, placeholder=" ...")
    return f"{short} (uses {', '.join(used)})" if used else short


def _sampling(record: Record) -> dict[str, str]:
    sampling, uncertainty = record.sampling, record.uncertainty
    errors = uncertainty.cov_type
    if errors == "cluster":
        errors = f"cluster-robust, {uncertainty.df + 1:,.0f} clusters"
    rows = {"Weights": sampling.weights, "Groups": sampling.groups, "Errors": errors}
    return {k: v for k, v in rows.items() if v is not None and (k, v) != ("Errors", "nonrobust")}


def _sources(record: Record, whole: bool) -> list[Table]:
    """The table of sources, if there are any. It prints their worth in place of their weights."""
    if not record.sources:
        return []
    table = tables.selection(record)
    columns = dict(zip(table, table.to_numpy(float).T, strict=True))
    worth = columns.pop("worth")
    selected = count if not (columns["selected"] % 1 > 0).any() else "{:.1f}".format
    formats: dict[str, Format] = {
        "rows": count,
        "covariates": count,
        "selected": selected,
        "proportion": share,
        "mean_weight": shared(columns["mean_weight"]),
        "effective": "{:.1f}".format,
        "dispersion": "{:.2f}".format,
        "worth": "{:.1f}".format,
    }
    if record.method == "ahiw" and record.preset == "default":
        columns["tau"] = np.array([s.tau[0] if len(s.tau) else np.nan for s in record.sources])
        formats["tau"] = shared(np.abs(columns["tau"]))
    if record.reports_worth:
        hidden = () if whole else ("mean_weight", "effective")
        columns = {k: v for k, v in columns.items() if k not in hidden} | {"worth": worth}
    rows = zip(table.index, *columns.values(), strict=True)
    labels = [name.replace("_", " ") for name in columns]
    return [Table.of(("source", *labels), list(rows), [formats[name] for name in columns])]
