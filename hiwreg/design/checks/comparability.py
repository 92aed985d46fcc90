"""Looks for signs that a source's columns are in other units or codes than the target's."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Vector
from hiwreg.codes import MOST_CODES, UNKNOWN_CODES
from hiwreg.design.checks.outcomes import BY_CHANCE, is_only_ranked, outcome_columns
from hiwreg.design.checks.stray_values import check_unknown_codes
from hiwreg.design.formula.variables import Variables
from hiwreg.design.frames.summaries import ColumnSummary
from hiwreg.design.frames.values import read_labels, read_numbers
from hiwreg.design.log import Event, Log
from hiwreg.design.target import Target

#: `Event.UNITS` states this ratio of spreads.
_SPREAD_RATIO = 10.0
#: Children's ages are 2 or 3 standard deviations from adults', and body heat in °F 40 from °C.
_FAR = 5.0
#: A column of up to this many whole numbers may be a code.
_MOST_CODES = 5


def check_columns(table: Variables, theirs: ColumnSummary, target: Target, log: Log) -> None:
    """Warn of a source's columns that seem in other units or codes. `theirs` describes them."""
    design = target.design
    names = list(table.places)
    places = np.array([target.table.places[name] for name in names])
    ours = target.summary.take(places)
    varies = (theirs.spreads > 0) & (ours.spreads > 0)

    def numeric(marked: Mask, exempt: set[str]) -> list[int]:
        found = np.flatnonzero(marked & varies).tolist()
        return [j for j in found if table.levels[names[j]] is None and names[j] not in exempt]

    # Each domain has its own intercept. Events, counts and exposures have its own rates too.
    own = (design.response, *design.offsets, *design.strata)
    levels = {name for factor in own for name in factor.atom.names}
    check_outcome_codes(table.columns, target, table.where, log)
    if not log.items(Event.OUTCOME_CODES, table.where):
        levels -= set(outcome_columns(design))
    # A rare 0/1 column has a small spread in any units.
    same_ends = (theirs.low == ours.low) & (theirs.high == ours.high)
    odd = theirs.spreads > _SPREAD_RATIO * ours.spreads
    odd |= _SPREAD_RATIO * theirs.spreads < ours.spreads
    odd &= ~same_ends
    rescaled = numeric(odd, set() if design.family.has_units else levels)
    ratios = (f"{names[j]!r} (×{theirs.spreads[j] / ours.spreads[j]:.2g})" for j in rescaled)
    log.add(Event.UNITS, table.where, ratios)

    years = (np.minimum(theirs.low, ours.low) > 1800) & (np.maximum(theirs.high, ours.high) < 2200)
    apart = (theirs.low > ours.high) | (theirs.high < ours.low)
    apart &= np.abs(theirs.means - ours.means) > _FAR * np.maximum(theirs.spreads, ours.spreads)
    narrower = np.minimum(ours.high - ours.low, theirs.high - theirs.low)
    coded = (ours.low % 1 == 0) & (narrower < _MOST_CODES) & ~same_ends
    recoded = [
        j
        for j in numeric((apart | coded) & ~years & ~odd, levels)
        if apart[j] or _are_other_codes(table.values[:, j], target.table.values[:, places[j]])
    ]
    ranges = (
        f"{names[j]!r} ({theirs.low[j]:.4g} to {theirs.high[j]:.4g}, where the target has "
        f"{ours.low[j]:.4g} to {ours.high[j]:.4g})"
        for j in recoded
    )
    log.add(Event.CODING, table.where, ranges)
    check_unknown_codes(table, theirs, design, log, told={names[j] for j in recoded})


def _are_other_codes(theirs: Vector, ours: Vector) -> bool:
    """Two other codes, or a count from 1 for one from 0; or a stray code, such as 9."""
    codes, others = (np.unique(values[~np.isnan(values)]) for values in (ours, theirs))
    if (codes % 1).any() or (others % 1).any():
        return False
    if len(codes) == len(others):
        from_0_and_1 = {codes[0], others[0]} == {0, 1} and not np.ptp(others - codes)
        return len(codes) == 2 or from_0_and_1
    fewer, more = sorted((codes, others), key=len)
    strays = np.setdiff1d(more, fewer)
    if more is codes and np.isin(strays, UNKNOWN_CODES).all():  # the target's own check names it
        return False
    return len(fewer) == 2 and len(more) == 3 and np.abs(strays[:, None] - fewer).min() > 4


def check_outcome_codes(
    theirs: Mapping[str, pd.Series], target: Target, where: str, log: Log
) -> None:
    """Warn if a source codes its outcome otherwise than the target, which a condition hides."""
    response = target.design.response.atom
    for name in outcome_columns(target.design) if len(target.y) else ():
        if name not in theirs or name not in target.table.columns:
            continue
        ours, others = (_code_counts(c) for c in (target.table.columns[name], theirs[name]))
        if ours and others and _mean_other_things(others, ours, is_only_ranked(response, name)):
            listed = (", ".join(f"{code:g}" for code in sorted(codes)) for codes in (others, ours))
            log.add(
                Event.OUTCOME_CODES,
                where,
                ["{!r} ({}, where the target has {})".format(name, *listed)],
            )


def _code_counts(column: pd.Series) -> dict[float, int]:
    """The number of rows with each code. It is empty unless the column is a few whole numbers."""
    if (
        column.nunique() > MOST_CODES
        or (values := read_numbers(read_labels(column)).numbers) is None
    ):
        return {}
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return {} if (codes % 1).any() else dict(zip(codes.tolist(), counts.tolist(), strict=True))


def _mean_other_things(theirs: dict[float, int], ours: dict[float, int], is_ranked: bool) -> bool:
    """The codes start elsewhere, or the source has more, and chance does not explain it.

    Higher codes do no harm to a column that `is_ranked`, as in `grade > 0`.
    """

    def lacks(frame: dict[float, int], other: dict[float, int], codes: Iterable[float]) -> bool:
        share = sum(other[code] for code in codes if code not in frame) / sum(other.values())
        return bool((1 - share) ** sum(frame.values()) < BY_CHANCE)

    if set(ours) == {1} and set(theirs) == {0, 1}:  # every row of the target had the event
        return False
    extra = [code for code in theirs if not is_ranked or code < min(ours)]
    return lacks(theirs, ours, [min(ours)]) or lacks(ours, theirs, extra)
