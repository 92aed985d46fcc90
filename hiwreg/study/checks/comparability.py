"""Looks for signs that a source's columns are in other units or codes than the target's."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from hiwreg.arrays import Mask, Vector
from hiwreg.codes import MOST_CODES, CodeCounts, are_other_codes, code_counts, lacks_codes
from hiwreg.formula.design import Design
from hiwreg.formula.variables import Variables
from hiwreg.frames.gathering import Frame
from hiwreg.frames.summaries import ColumnSummary
from hiwreg.frames.values import read_labels, read_numbers
from hiwreg.log import Event, Log
from hiwreg.study.checks.outcomes import is_only_ranked, outcome_columns
from hiwreg.study.target import Target

#: A column is in other units if its spread and its typical size both differ by the first factor.
#: Cohorts can differ so too, in a skewed column. So if the two overlap, and have the same decimals
#: or the larger reaches as low, the second factor gets a warning, and it takes the third.
_PLAIN_RATIO = 6.0
_RATIOS_IF_ALIKE = (10.0, 30.0)
#: Beside a column that has been scaled, one whose spread differs by this factor has not been.
_SCALED_RATIO = 1.5
#: A typical size needs this many values other than 0.
_FEWEST_VALUES = 8
#: Children's ages are 2 or 3 standard deviations from adults', and body heat in °F 40 from °C.
#: Whole numbers, such as a large city's counts and a small one's, need twice the distance, unless
#: their spread and their size differ by one factor, to within `_SCALED_RATIO`.
_FAR = 5.0


def miscoded_columns(
    table: Variables,
    theirs: ColumnSummary,
    known: Collection[str],
    frames: Sequence[Frame],
    target: Target,
    log: Log,
) -> set[str]:
    """A source's covariates that are plainly in other units or codes. `theirs` describes them.

    The others that may be, and a response in other units, get a warning. Those `known` to have
    levels of their own are passed over. `frames` are all the sources that have rows.
    """
    design = target.design
    names = list(table.places)
    places = np.array([target.table.places[name] for name in names])
    ours = target.summary.take(places)
    # Each domain has its own intercept. Events, counts and exposures have its own rates too.
    own = (design.response, *design.offsets, *design.strata)
    exempt = {name for factor in own for name in factor.atom.names}
    ratios = theirs.spreads / np.where(ours.spreads > 0, ours.spreads, np.nan)
    factors = np.maximum(ratios, 1 / np.where(ratios > 0, ratios, np.nan))
    years = (np.minimum(theirs.low, ours.low) > 1800) & (np.maximum(theirs.high, ours.high) < 2200)
    overlap = (theirs.low <= ours.high) & (theirs.high >= ours.low)
    distances = np.abs(theirs.means - ours.means)
    far = _FAR * np.maximum(theirs.spreads, ours.spreads)
    apart = ~overlap & ~years & (distances > far)
    # Other units would move an end, unless that is 0.
    same_ends = (theirs.low == ours.low) & ((theirs.high == ours.high) | (ours.low != 0))
    narrower = np.minimum(ours.high - ours.low, theirs.high - theirs.low)
    coded = (ours.low % 1 == 0) & (narrower < MOST_CODES) & ~years
    scaled = _is_scaled(ours, theirs, factors) | _is_scaled(theirs, ours, factors)
    suspects = (apart | coded | scaled | (factors > _PLAIN_RATIO)) & (factors >= 1) & ~same_ends
    miscoded = set()
    for j in np.flatnonzero(suspects).tolist():
        name = names[j]
        is_rate = name in exempt and not design.family.has_units
        if table.levels[name] is not None or is_rate or name in known:
            continue
        values, others = target.table.values[:, places[j]], table.values[:, j]
        size = _typical_size(others) / _typical_size(values)
        factor = np.minimum(factors[j], size if ratios[j] > 1 else 1 / size)
        doubtful = plain = _PLAIN_RATIO
        larger, smaller = (theirs, ours) if ratios[j] > 1 else (ours, theirs)
        decimals = _decimals(values), _decimals(others)
        if overlap[j] and (decimals[0] == decimals[1] or 0 < larger.low[j] <= smaller.low[j]):
            doubtful, plain = _RATIOS_IF_ALIKE
        may_differ = decimals == (0, 0) and abs(np.log(size / ratios[j])) > np.log(_SCALED_RATIO)
        is_plain = apart[j] and distances[j] > far[j] * (1 + may_differ)
        is_plain = is_plain or scaled[j] or factor > plain
        if coded[j] and are_other_codes(
            other_codes := code_counts(others), codes := code_counts(values)
        ):
            # Allele counts may be 0 and 1 in one people and 1 and 2 in another.
            columns = (frame.column(name) for frame in frames if name in frame.positions)
            is_plain = not any(set(c.unique().tolist()) >= {*codes, *other_codes} for c in columns)
        ranges = (f"{each.low[j]:.4g} to {each.high[j]:.4g}" for each in (theirs, ours))
        found = ["{!r} ({}, where the target has {})".format(name, *ranges)]
        if is_plain and name not in exempt:
            miscoded.add(name)
            log.add(Event.MISCODED, table.where, found)
        elif factor > doubtful or (apart[j] and name not in exempt):
            log.add(Event.UNITS, table.where, found)
    return miscoded


def _is_scaled(columns: ColumnSummary, others: ColumnSummary, factors: Vector) -> Mask:
    """Whether each column was scaled and the other was not, its spread differing by this factor.

    A scaled column has a mean of 0 and a variance of 1, or runs from 0 to 1. But one of 0 and 1,
    whose variance is m (1 − m), or of −1 and 1, is a code. And one from 0 to 1 may be a share,
    unless the `others` are far outside that.
    """
    means, variances, counts = columns.means, columns.spreads**2, np.maximum(columns.counts, 2)
    if not ((np.abs(means) < 1e-6) | (columns.low == 0)).any():
        return np.zeros(len(means), bool)
    is_unit = np.isclose(variances, 1) | np.isclose(variances * counts / (counts - 1), 1)
    is_standard = is_unit & (np.abs(means) < 1e-6) & (columns.high - columns.low != 2)
    is_share = (columns.low == 0) & np.isclose(columns.high, 1) & (others.high - others.low > 3)
    is_share &= ~np.isclose(variances, means * (1 - means))
    by_chance = np.exp(np.sqrt(2 / np.maximum(others.counts, 1)))  # two standard errors
    return (is_standard | is_share) & (factors > _SCALED_RATIO * by_chance)


def _typical_size(values: Vector) -> float:
    """The median size of the values other than 0. Units change it, and a rare value does not."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.median(sizes)) if len(sizes) >= _FEWEST_VALUES else np.nan


def _decimals(values: Vector) -> float:
    """The decimals that the values were recorded with; or NaN, if they have over four."""
    values = values[~np.isnan(values)]
    return next((d for d in range(5) if np.allclose(values.round(d), values, 0, 1e-9)), np.nan)


def other_outcome_codes(theirs: Mapping[str, pd.Series], target: Target) -> str:
    """How a source codes its outcome otherwise than the target, which a condition hides; or ''."""
    for name in outcome_columns(target.design):
        has_outcomes = len(target.y) and not (target.y % 1).any()  # and not shares of trials
        if not (has_outcomes and name in theirs and name in target.table.columns):
            continue
        ours, others = (column_codes(c) for c in (target.table.columns[name], theirs[name]))
        if found := describe_other_codes(target.design, name, others, ours):
            return found
    return ""


def describe_other_codes(
    design: Design, name: str, theirs: CodeCounts, ours: CodeCounts, are_some: bool = False
) -> str:
    """How an outcome's codes differ from the target's; or ''. Ours may be only the lowest."""
    is_ranked = are_some or is_only_ranked(design.response.atom, name)
    if not (ours and theirs and _mean_other_things(theirs, ours, is_ranked)):
        return ""
    listed = (", ".join(f"{code:g}" for code in sorted(codes)) for codes in (theirs, ours))
    text = "other codes of {!r} ({}, where the target has {}; give every frame the same)"
    return text.format(name, *listed)


def column_codes(column: pd.Series) -> CodeCounts:
    values = None if column.nunique() > MOST_CODES else read_numbers(read_labels(column)).numbers
    return {} if values is None else code_counts(values)


def _mean_other_things(theirs: CodeCounts, ours: CodeCounts, is_ranked: bool) -> bool:
    """The codes start elsewhere, or the source has more, and chance does not explain it.

    Higher codes do no harm to a column that `is_ranked`, as in `grade > 0`.
    """
    if set(ours) == {1} and set(theirs) == {0, 1}:  # every row of the target had the event
        return False
    extra = [code for code in theirs if not is_ranked or code < min(ours)]
    return lacks_codes(theirs, ours, [min(ours)]) or lacks_codes(ours, theirs, extra)
