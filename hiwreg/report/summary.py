"""What a fit's summary says."""

import textwrap

import numpy as np
import pandas as pd

from hiwreg.arrays import Index
from hiwreg.errors import counted
from hiwreg.report import tables
from hiwreg.report.document import Summary
from hiwreg.report.notes import reading_notes, shortened_note
from hiwreg.report.record import Record
from hiwreg.report.text.numbers import Format, count, fixed, number, share, shared
from hiwreg.report.text.render import Table

#: Up to this many slopes are all listed. Beyond it only non-zero ones are, up to the second.
MAX_LISTED = 40
MAX_NONZERO = 100

TITLES = {
    "hiw": "Heterogeneous importance weighting (HIW)",
    "ahiw": "Adaptive heterogeneous importance weighting (AHIW)",
    "target": "Target-only regression",
    "pooled": "Pooled regression",
}


def summarise(
    record: Record, alpha: float, show_all: bool, exponentiate: bool, digits: int | None
) -> Summary:
    shown = np.arange(len(record.slopes))
    notes = [*reading_notes(record, exponentiate), *record.notes]
    if len(shown) > MAX_LISTED and not show_all:
        shown = record.leading_slopes(MAX_NONZERO)
        notes.insert(0, shortened_note(record.slopes, len(shown)))
    parts = [_header(record), _coefficients(record, shown, alpha, exponentiate, digits)]
    if record.sources:
        parts.append(_sources(record))
    return Summary(TITLES[record.method], parts, notes)


def _header(record: Record) -> Table:
    glance = tables.glance(record).iloc[0]
    tuning = ", ".join(
        f"{name} = {'by source' if np.isnan(value) else format(value, '.3g')}"
        for name, value in record.chosen.items()
    )
    if record.sizes == "information" and (record.borrowed_rows.any() or record.penalty != "none"):
        tuning = "; ".join(filter(None, ["learnt from the data", tuning]))
    rows = {
        "Formula": _formula(record),
        **_family(record),
        "Method": f"{record.method}, preset {record.preset}",
        "Penalty": record.penalty,
        "Target": f"{counted(record.nobs, 'row')}, {counted(glance['n_slopes'], 'slope')} "
        f"({glance['n_nonzero']:,} non-zero)",
        **_sampling(record),
        "Sources": _source_count(record, glance["source_rows"], glance["selected_rows"]),
        "Tuning": tuning or "none",
        "Fit": _goodness(record),
    }
    return Table.of((), list(rows.items()))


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


def _family(record: Record) -> dict[str, str]:
    variance = record.uncertainty.variance
    dispersion = "unknown" if np.isnan(variance) else number(variance)
    form = record.design.response.form
    return record.family.summary_rows(form, f"{record.events:,.10g}", dispersion)


def _goodness(record: Record) -> str:
    return record.family.fit_template.format(
        rsquared=record.rsquared,
        sigma=number(record.residual_sd),
        deviance=number(record.deviance),
        cv_error=number(record.cv_error),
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


def _coefficients(
    record: Record, shown: Index, alpha: float, exponentiate: bool, digits: int | None
) -> Table:
    first = int(record.design.intercept)
    tidy = tables.tidy(record, alpha, exponentiate).iloc[np.r_[:first, shown + first]]
    sizes = tables.effective_sizes(record).reindex(tidy["term"])
    figure = _decimals(tidy, exponentiate) if digits is None else fixed(digits)
    columns = [(record.family.ratio_name if exponentiate else "coef", tidy["estimate"], figure)]
    if record.uncertainty.kind != "none":
        columns += [
            ("std err (log)" if exponentiate else "std err", tidy["std_error"], figure),
            ("P>|z|" if np.isinf(record.uncertainty.df) else "P>|t|", tidy["p_value"], share),
            (f"[{alpha / 2:.4g}", tidy["conf_low"], figure),
            (f"{1 - alpha / 2:.4g}]", tidy["conf_high"], figure),
        ]
    columns += [("target only", tidy["target_estimate"], figure), ("N_j", sizes["total"], count)]
    columns += [(name, sizes[name], count) for name in ("direct", "imputed")]
    headers, values, formats = zip(*columns, strict=True)
    return Table.of(("", *headers), list(zip(tidy["term"], *values, strict=True)), formats)


def _decimals(tidy: pd.DataFrame, exponentiate: bool) -> Format:
    """Three digits of each estimate, unless it is lost in its error; and two of each error."""
    sizes = np.abs(tidy["estimate"].to_numpy())
    errors = tidy["std_error"].to_numpy()
    return shared(np.r_[sizes if exponentiate else np.fmax(sizes, errors), 10 * errors])


def _sources(record: Record) -> Table:
    table = tables.selection(record).rename(columns={"mean_weight": "mean weight"})
    whole = (table["selected"].dropna() % 1 == 0).all()
    formats: list[Format] = [count, count, count if whole else "{:.1f}".format, share]
    formats += [shared(table["mean weight"].to_numpy()), "{:.1f}".format]
    if "dispersion" in table:
        formats.append("{:.2f}".format)
    if record.method == "ahiw" and record.preset == "default":
        table["tau"] = [source.tau[0] if len(source.tau) else np.nan for source in record.sources]
        formats.append(shared(table["tau"].abs().to_numpy()))
    return Table.of(("source", *table.columns), list(table.itertuples(name=None)), formats)
