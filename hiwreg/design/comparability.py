"""Looks for signs that a source's rows are in other units or codes, or that it is the target."""

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.design.formula.variables import Variables
from hiwreg.design.frames.summaries import ColumnSummary
from hiwreg.design.log import Event, Log
from hiwreg.design.target import Target
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.coefficients import CoefficientDomain

#: `Event.UNITS` states this ratio of spreads.
_SPREAD_RATIO = 10.0
#: Children's ages are 2 or 3 standard deviations from adults', and body heat in °F 40 from °C.
_FAR = 5.0
#: A column of up to this many whole numbers may be a code.
_MOST_CODES = 5
#: In standard errors. Other rows' estimate of even one slope is this near once in 10,000 times.
_SAME_FIT = 1e-4


def check_columns(table: Variables, theirs: ColumnSummary, target: Target, log: Log) -> None:
    """`theirs` describes the source's `table`."""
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
    coded = (ours.low % 1 == 0) & (ours.high - ours.low < _MOST_CODES) & ~same_ends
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


def _are_other_codes(theirs: Vector, ours: Vector) -> bool:
    """Two other codes, or a count from 1 for one from 0; or a stray code, such as 9."""
    codes, others = (np.unique(values[~np.isnan(values)]) for values in (ours, theirs))
    if (codes % 1).any() or (others % 1).any():
        return False
    if len(codes) == len(others):
        from_0_and_1 = {codes[0], others[0]} == {0, 1} and not np.ptp(others - codes)
        return len(codes) == 2 or from_0_and_1
    strays = np.setdiff1d(others, codes)
    return len(codes) == 2 and len(others) == 3 and np.abs(strays[:, None] - codes).min() > 4


def repeats_target(x: Matrix, y: Vector, target: Target, observed: Index) -> bool:
    """Whether most target rows are in the source, beyond what discrete values give by chance.

    A new row is as likely to have a twin in the source as the source's own rows are.
    """
    columns = np.argsort(np.isnan(x).sum(axis=0), kind="stable")
    columns = columns[~target.domain.empty_columns[observed[columns]]][:8]
    theirs = _keys(np.ascontiguousarray(x[:, columns]), y)
    repeated = np.isin(_keys(target.x[:, observed[columns]], target.y - target.offset), theirs)
    if repeated.mean() <= 0.5:
        return False
    counts = np.unique(theirs, return_counts=True)[1]
    return bool(repeated.mean() - counts[counts > 1].sum() / len(theirs) > 0.4)


def is_fit_to_target(source: CoefficientDomain, target: Target) -> bool:
    """Whether its slopes are the best for the target's complete rows, so that their score is 0."""
    rows = np.flatnonzero(~np.isnan(target.x).any(axis=1))
    weights = None if target.weights is None else target.weights[rows]
    counts = [len(rows), len(rows) if weights is None else weights.sum()]  # rows, or their trials
    if source.width >= len(rows) or (source.nobs > 0 and not np.isclose(source.nobs, counts).any()):
        return False
    x = target.x[np.ix_(rows, source.observed)]
    x = x - x.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    effects = x / sizes @ np.linalg.lstsq(source.x / sizes, source.y)[0]
    given = domain_of(
        target.design.family,
        target.y[rows],
        target.offset[rows] + effects,
        weights,
        None if target.times is None else target.times.take(rows),
        x=x[:, :0],
        observed=source.observed[:0],
    )
    with np.errstate(all="ignore"):  # the slopes may be in any units
        residuals = given.goodness(np.full(len(x), given.null_intercept())).residuals
        scores = x * (given.all_weights * residuals)[:, None]
        errors = np.linalg.norm(scores, axis=0)
        return bool(errors.any() and (np.abs(scores.sum(axis=0)) <= _SAME_FIT * errors).all())


def _keys(x: Matrix, y: Vector) -> Vector:
    """One number for each row, which is the same for rows that agree to six digits."""
    mantissas, exponents = np.frexp(np.column_stack([y, x]))
    rounded = mantissas.round(6) + exponents
    return (rounded * np.sqrt(np.arange(2.0, rounded.shape[1] + 2) + np.pi)).sum(axis=1).round(10)
