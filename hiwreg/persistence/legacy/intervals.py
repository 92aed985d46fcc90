"""How the intervals of old formats are described."""

from hiwreg.report.record import Record

#: The kinds that only version 1 has. It also has "exact", and "none" with degrees of freedom.
VERSION_1_KINDS = ("all", "selected", "dense")


def version_1_note(record: Record) -> str:
    """Empty unless its intervals are of a kind that only version 1 made."""
    if record.uncertainty.kind == "none" and record.uncertainty.df > 0:
        lacking = "method='pooled'" if record.method == "pooled" else "this preset"
        return f"No calibrated interval is available ({lacking} has none), so none is shown."
    if record.uncertainty.kind not in VERSION_1_KINDS:
        return ""
    note = (
        "Standard errors allow for bias. Intervals reach their level on average over "
        "coefficients, not for each one."
    )
    if record.borrowed.any():
        note += " An effect that only the sources have can pass for the target's."
    if record.uncertainty.kind == "selected":
        note += " P-values are optimistic for weak covariates that the lasso picked."
    return note
