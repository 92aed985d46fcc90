"""The one warning of a file without rows: what went with them, and what had to stay."""

from collections.abc import Iterator

from hiwreg.errors import abridged, quoted, warn
from hiwreg.formula.calls.library import Context
from hiwreg.persistence.coarsening import largest_difference
from hiwreg.persistence.removal import is_filling_disclosive
from hiwreg.report.record import Record
from hiwreg.report.survival.record import COARSE, SurvivalRecord


def warn_of_losses(whole: Record, saved: Record, context: Context, was_asked: bool) -> None:
    """Say how the `saved` record differs. Whoever asked for no rows hears only of the rest."""
    losses = list(_losses(whole, saved, context))
    if losses or (whole.rows is not None and not was_asked):
        opening = (
            "The file holds no row, and so no fitted values, residuals or weights. "
            "remove_data=False keeps everything, in a file that is as sensitive as the data."
        )
        warn(" ".join([opening, *losses]))


def _losses(whole: Record, saved: Record, context: Context) -> Iterator[str]:
    risks, design = whole.disclosure, whole.design
    given = {name: context.get(name) for f in design.all_factors for name in f.given}
    if constants := quoted(k for k, value in given.items() if k in context and not callable(value)):
        yield f"It lacks {constants}, so give those to load in context=."
    if whole.own is not None and saved.own is None:
        terms = quoted(dict.fromkeys(design.terms[j] for j in risks.isolating_columns))
        yield (
            f"It lacks own, target_params, differences and heterogeneity, whose slopes of {terms} "
            "would give one row's response away."
        )
    if whole.has_covariances and not saved.has_covariances:
        yield (
            "It lacks the covariances, which would give a row away: each coefficient keeps its "
            "interval, but joint tests and get_prediction are gone."
            + " So are the bands of all curves but the borrowed ones of smooth terms."
            * bool(saved.smooth_covariances)
        )
    if whole.survival and saved.survival and not whole.survival.baseline.is_coarse:
        yield _coarsening(whole, saved.survival)
    if risks.terms:
        yield (
            f"Not removed, as the model needs them: {abridged(risks.terms)} may hold a level, a "
            "knot or an outcome of fewer than five rows. Before you share the file, merge "
            "rare levels, give knots= and Boundary.knots= yourself, and fit again."
        )
    if whole.filling and saved.filling and saved.filling.shift != whole.filling.shift:
        yield f"It lacks the filled rows' shift, {whole.filling.shift:.3g}, as they are under five."
    if whole.filling and whole.filling.imputation and is_filling_disclosive(whole):
        if whole.filling.is_default:
            yield "It lacks what fills gaps, which may tell about single rows: a gap gives NaN."
        else:
            yield (
                "Not removed, as missing='impute' asks for them: the means and correlations that "
                "fill gaps. Here they may tell about single rows, as there are few rows for the "
                "columns, or a level or stratum with very few. To share none, drop missing=."
            )


def _coarsening(record: Record, coarse: SurvivalRecord) -> str:
    design, ends = record.design, coarse.follow_up
    if not any(ends.values()):
        where = " in each stratum" if design.strata else ""
        return (
            f"The baseline hazard was left out, as it would rest on fewer than five events{where}. "
            "The file gives hazard ratios, and no risks."
        )
    difference, end = largest_difference(record, coarse), min(filter(None, ends.values()))
    text = (
        f"{COARSE} For the target's rows, the largest difference in a risk is {difference:.3f}. It "
        f"ends at {end:.6g}{' in some strata' * bool(design.strata)}, while five rows are followed."
    )
    if lacking := abridged(repr(design.stratum_label(k)) for k, end in ends.items() if not end):
        text += f" It was left out for stratum {lacking}, with fewer than five events by then."
    return text
