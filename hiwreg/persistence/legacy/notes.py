"""The notes that a fit from an earlier release gets as it is opened, on how to read its figures."""

from collections.abc import Iterator

from hiwreg.report.record import Record

LACK_OF_OWN = "An earlier hiwreg made this fit, without the target's own. Fit again."
#: The openings of notes that quoted the values in cells, and that are now worded otherwise.
QUOTED_VALUES = (
    "Treated levels that the target lacks as gaps",
    "Check the coding: the values seem to be on another scale than the target's",
    "Check the coding: the response is made from other codes than the target's",
    "Passed over the coefficients of levels that the target lacks",
)
_VERSION_1 = (
    "An earlier hiwreg made this fit. Its standard errors allow for bias, but an effect that only "
    "the sources have can pass for the target's."
)
#: For a fit of format version 1 or 2, by the kind of its intervals.
_BY_KIND = {
    "all": _VERSION_1,
    "dense": _VERSION_1,
    "selected": f"{_VERSION_1} P-values are optimistic for weak covariates that the lasso picked.",
    "none": "An earlier hiwreg made this fit, with no calibrated interval, so none is shown.",
    "borrowed": "An earlier hiwreg made this fit. Its borrowed intervals are too narrow on real "
    "data, so fit again before you report them.",
    **dict.fromkeys(
        ("safe", "approximate"),
        "An earlier hiwreg made this fit, with errors only for the target's own estimates. Fit "
        "again for borrowed intervals.",
    ),
}


def added_notes(record: Record, version: int, kind: str) -> Iterator[str]:
    """The notes on a record that was fitted under this format version, with this kind of errors."""
    if version < 3 and kind in _BY_KIND:
        yield _BY_KIND[kind]
    elif kind == "none":
        yield "The target has too few rows or outcomes to test its slopes by itself."
    if record.borrows and record.sizes == "information" and version < 4:
        yield (
            "N_j is the information on that slope, counted in target rows. The sources add less "
            "than their effective rows where they lack its column, or may differ from the target."
        )
