"""The notes on the intervals of fits that hiwreg 0.1 made."""

from hiwreg.estimator.inference.uncertainty import VERSION_1_KINDS
from hiwreg.report.record import Record


def old_interval_note(record: Record) -> str:
    """How to read the table of a fit that was made under version 1 or 2."""
    kind = record.uncertainty.kind
    if note := _version_1_note(record):
        return note
    if kind == "none":
        return "No calibrated interval is available, so none is shown."
    if kind == "exact":
        errors = record.family.errors_note(record.uncertainty.cov_type, plain=True)
        return errors or f"Standard errors are those of {record.family.estimator_name}."
    if kind == "borrowed":
        return (
            "An earlier hiwreg made this fit. Its borrowed intervals are too narrow on real data, "
            "so fit again before you report them."
        )
    return (
        "An earlier hiwreg made this fit. Its std err is that of the target's own estimate, which "
        "is not shown, and its intervals and p-values lean toward coef. They hold "
        f"{'approximately' if kind == 'approximate' else 'whatever the sources are'}, but do not "
        "follow from their neighbours. Fit again to see both estimates."
    )


def _version_1_note(record: Record) -> str:
    """The note on intervals of a kind that only version 1 made; or nothing."""
    if record.uncertainty.kind == "none" and record.uncertainty.df > 0:
        lacking = "method='pooled'" if record.method == "pooled" else "this preset"
        return f"No calibrated interval is available ({lacking} has none), so none is shown."
    if record.uncertainty.kind not in VERSION_1_KINDS:
        return ""
    note = (
        "Standard errors allow for bias. Intervals reach their level on average over "
        "coefficients, not for each one."
    )
    if record.borrowed_rows.any():
        note += " An effect that only the sources have can pass for the target's."
    if record.uncertainty.kind == "selected":
        note += " P-values are optimistic for weak covariates that the lasso picked."
    return note
