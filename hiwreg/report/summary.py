"""What a fit's summary says."""

import textwrap
from typing import Any

import numpy as np

from hiwreg.arrays import Index
from hiwreg.errors import abridged, counted
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.report import tables
from hiwreg.report.coefficient_table import CoefficientTable
from hiwreg.report.document import Summary
from hiwreg.report.labels import display_names
from hiwreg.report.notes import reading_notes
from hiwreg.report.record import Record
from hiwreg.report.smooth_terms import smooth_tests
from hiwreg.report.survival import tables as survival_tables
from hiwreg.report.text.numbers import Format, count, number, share, shared
from hiwreg.report.text.render import Table

#: Up to this many slopes are all printed; and of more, this many.
MAX_SLOPES, LEADING_SLOPES = 40, 20
#: The same for the sources.
MAX_SOURCES, LEADING_SOURCES = 15, 10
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
    """A fit with many slopes or sources prints the leading ones, and gives programs all."""
    names = display_names(record.design, labels)

    def listing(slopes: Index, sources: Index) -> tuple[CoefficientTable, list[Table], list[str]]:
        table = CoefficientTable(record, slopes, names, alpha, exponentiate, digits)
        notes = [*reading_notes(record, names, exponentiate, table.has_marks), *record.notes]
        return table, [*_smooth_terms(record, labels), *_sources(record, sources)], notes

    slopes = np.flatnonzero(~record.design.in_smooth_terms())
    sources, omissions = np.arange(len(record.sources)), []
    header, (table, of_sources, notes) = _header(record), listing(slopes, sources)
    whole, whole_notes = [header, table.table(titled=False), *of_sources], notes
    if len(slopes) > MAX_SLOPES and not show_all:
        slopes, note = _leading_slopes(record, alpha)
        omissions.append(f"{note} summary(show_all=True) lists all, in the formula's order.")
    if len(sources) > MAX_SOURCES and not show_all:
        sources, note = _leading_sources(record)
        omissions.append(f"{note} summary(show_all=True) lists all.")
    if omissions:
        table, of_sources, notes = listing(slopes, sources)
    is_empty = record.design.smooth_terms and not (len(slopes) or record.design.intercept)
    shown = [header, *[table.table(titled=True)] * (not is_empty), *of_sources]
    title = "The target's own fit" if record.is_own else TITLES[record.method]
    return Summary(title, whole, whole_notes, shown, omissions + notes)


def _leading_slopes(record: Record, alpha: float) -> tuple[Index, str]:
    """The non-zero slopes that are furthest from 0 in standard errors, and a note that says so.

    A fit without errors goes by the own fit's; or without those too, by the slopes' sizes.
    """
    first, kind = int(record.design.intercept), record.uncertainty.kind
    statistics = tables.own_statistics(record) if kind == "none" else tables.statistics(record)
    clearness = np.where(
        record.design.in_smooth_terms(), np.nan, np.abs(statistics.t_values())[first:]
    )
    zeros = int((record.slopes == 0).sum())
    opening = f"Of {len(record.slopes):,} slopes{f' ({zeros:,} equal to 0)' * bool(zeros)}, the"
    if np.isnan(clearness).all():
        listed = record.leading_slopes(LEADING_SLOPES)
        return listed, f"{opening} {len(listed)} largest per standard deviation are listed."
    listed = np.flatnonzero((tables.estimates(record)[first:] != 0) & ~np.isnan(clearness))
    listed = listed[np.argsort(-clearness[listed], kind="stable")][:LEADING_SLOPES]
    clear = int((statistics.p_values()[first:] < alpha).sum())
    whose = "borrowed" if kind == "borrowed" else "target's own"
    return listed, (
        f"{opening} {len(listed)} clearest are listed, a choice that no interval allows for. Of "
        f"all the {whose} {100 * (1 - alpha):.4g}% intervals, {clear:,} "
        f"{'leaves' if clear == 1 else 'leave'} out 0."
    )


def _leading_sources(record: Record) -> tuple[Index, str]:
    """The sources that give most by the table's own measure, and a note on the rest."""
    measure = "worth" if record.has_worth else "effective"
    sizes = tables.selection(record)[measure].fillna(0).to_numpy()
    listed, rest = np.split(np.argsort(-sizes, kind="stable"), [LEADING_SOURCES])
    return listed, (
        f"Of {len(sizes):,} sources, the {len(listed)} that lead the column {measure!r} are "
        f"listed. In it, the other {len(rest):,} have {sizes[rest].sum():,.1f} together."
    )


def _header(record: Record) -> Table:
    glance = tables.overall(record)
    tuning = ", ".join(
        f"{name} = {'by source' if np.isnan(value) else format(value, '.3g')}"
        for name, value in record.chosen.items()
    )
    if record.sizes == "information" and (record.borrows or record.penalty != "none"):
        tuning = "; ".join(filter(None, ["learnt from the data", tuning]))
    rows = {
        "Formula": shown_formula(record),
        **_family(record),
        "Method": f"{record.method}, preset {record.preset}",
        "Penalty": record.penalty,
        "Target": f"{counted(record.nobs, 'row')}, {_terms(record)}",
        **_filled(record),
        **_sampling(record),
        "Sources": _source_count(record, glance["source_rows"], glance["selected_rows"])
        + _worth(record),
        "Tuning": tuning or "none",
        "Fit": "not judged, for want of rows" if np.isnan(record.rsquared) else _goodness(record),
    }
    return Table((), list(rows.items()))


def _terms(record: Record) -> str:
    slopes, smooth = record.slopes[~record.design.in_smooth_terms()], record.design.smooth_terms
    text = f"{counted(len(slopes), 'slope')} ({np.count_nonzero(slopes):,} non-zero)"
    return text + f", {counted(len(smooth), 'smooth term')}" * bool(smooth)


def _filled(record: Record) -> dict[str, str]:
    if record.filling is None or (record.filling.is_default and not record.filling.gaps):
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
    if not (record.sources and record.has_worth):
        return ""
    return f", worth {counted(round(sum(source.worth for source in record.sources)), 'target row')}"


def _family(record: Record) -> dict[str, str]:
    variance = record.uncertainty.variance
    dispersion = "unknown" if np.isnan(variance) else number(variance)
    dispersion *= not (record.family.fixed_dispersion and variance == 1)
    form = record.design.response.form
    rows = record.family.summary_rows(form, f"{record.events:,.10g}", dispersion)
    return survival_tables.summary_rows(record, rows)


def _goodness(record: Record) -> str:
    template = record.family.fit_template
    if record.is_own:
        template = template.partition(", cross-validated")[0]
    return template.format(
        rsquared=record.rsquared,
        concordance=record.survival and record.survival.concordance,
        sigma=number(record.residual_sd),
        deviance=number(record.deviance),
        cv_error="in glance()" if record.cv_takes_long else number(record.cv_error),
    )


def shown_formula(record: Record) -> str:
    """The formula. A long one is cut short, but still shows every function that it runs."""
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
    if errors in CLUSTERED:
        kind = "jackknife (CR3)" if errors == "CR3" else "cluster-robust"
        errors = f"{kind}, {uncertainty.clusters:,.0f} clusters"
    rows = {"Weights": sampling.weights, "Groups": sampling.groups, "Errors": errors}
    return {k: v for k, v in rows.items() if v is not None and (k, v) != ("Errors", "nonrobust")}


def _smooth_terms(record: Record, labels: Any) -> list[Table]:
    """The table of the smooth terms, if there are any: the fit's figures, and the target's own."""
    blocks = [record]
    if record.own and not record.is_plain:
        blocks.append(record.with_block(record.own))
    if not (terms := list(record.design.smooth_terms)):
        return []
    is_f = [np.isfinite(block.uncertainty.df) for block in blocks]
    headers, columns = ["smooth term"], [[(labels or {}).get(term, term) for term in terms]]
    for block, whose, f in zip(blocks, ("", "own "), is_f, strict=False):
        tests = smooth_tests(block)
        tests["statistic"] *= 1 if f else tests["df"]
        headers += [whose + name for name in ("edf", "F" if f else "chi2", "df", "P")]
        columns += tests.to_numpy().T.tolist()
    formats: list[Format] = ["{:.2f}".format, "{:.2f}".format, count, share]
    return [Table(headers, list(zip(*columns, strict=True)), formats * len(blocks))]


def _sources(record: Record, listed: Index) -> list[Table]:
    """The table of these sources, if there are any. Their worth stands in for their weights."""
    if not record.sources:
        return []
    columns = {name: 1.0 * column for name, column in tables.source_figures(record).items()}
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
    if record.has_worth:
        columns["worth"] = worth
        del columns["mean_weight"], columns["effective"]
    names = [record.sources[k].name for k in listed]
    rows = zip(names, *(column[listed] for column in columns.values()), strict=True)
    labels = [name.replace("_", " ") for name in columns]
    return [Table(("source", *labels), list(rows), [formats[name] for name in columns])]
