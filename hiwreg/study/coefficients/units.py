"""Looks for signs that a source's coefficients are in other units than the target's."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.log import Event, Log
from hiwreg.study.coefficients.terms import Term
from hiwreg.study.target import Target

#: Less than for rows, since tables often count in tens. `Event.REPORTED_UNITS` states it.
FACTOR = 5.0
#: Beyond this the units are plainly others, unless the target hardly varies in the term.
_PLAIN_FACTOR = 7.0


def comparable(terms: Sequence[Term], rows: int, whole: bool) -> Mask:
    """Terms that share a variable are collinear, so the target must fit them all to judge any."""
    uses = Counter(name for term in terms for name in term.variables)
    alone = [len(t.parts) == 1 and all(uses[name] == 1 for name in t.variables) for t in terms]
    return np.array(alone, bool) | (whole and rows >= 4 * len(terms) + 10)


def in_other_units(
    terms: Sequence[Term],
    values: Vector,
    errors: Vector,
    nobs: float,
    target: Target,
    where: str,
    log: Log,
) -> Mask:
    """The terms that are plainly in other units. A doubtful term or response gets a warning.

    An error is set beside the one that `nobs` rows like the target's would give. Without those,
    it is set beside the source's other errors, and the coefficient beside the target's own.
    """
    if not terms:
        return np.zeros(0, bool)
    rows = len(target.y)
    has_units = target.design.family.has_units
    z = np.column_stack([np.asarray(term.values)[:rows] for term in terms])
    slopes, slope_errors = _own_fit(z, target)
    with np.errstate(all="ignore"):
        ratios = (
            errors
            / slope_errors
            * np.sqrt(nobs / rows / target.domain.mean_trials if nobs > 0 else 1.0)
        )
        if not np.isnan(ratios).all():
            # Where most errors are off alike, the source only has other noise or other rates.
            relative = ratios / np.nanmedian(ratios) if len(terms) > 2 else np.nan * ratios
            if not nobs > 0:
                ratios = relative
            elif not (has_units and _is_odd(ratios).all()):
                ratios = np.where(_is_odd(relative) | np.isnan(relative), ratios, 1.0)
        if np.isnan(nobs * errors).any():
            ratios = np.where(_is_odd(ratios), ratios, _sizes(values, errors, slopes, slope_errors))
    odd = _is_odd(ratios)
    unitless = np.array([len(np.unique(column)) <= 2 for column in z.T])
    alike = abs(np.sign(np.log(ratios[odd])).sum()) == odd.sum()
    if has_units and odd.all() and alike and (len(terms) > 1 or unitless.all()):
        log.add(Event.REPORTED_UNITS, where, [f"the response (×{np.median(ratios):.2g})"])
        return np.zeros(len(terms), bool)
    # A target that has little spread in a term would give it a large error in any units.
    varied = np.array([len(np.unique(column)) >= min(rows / 2, 10) for column in z.T])
    odd &= ~unitless & (varied | (ratios > 1)) | (
        unitless & has_units & np.isnan(nobs * errors).any()
    )
    plain = odd & ~unitless & ((ratios > _PLAIN_FACTOR) | (ratios < 1 / _PLAIN_FACTOR))
    for event, shown in ((Event.REPORTED_MISCODED, plain), (Event.REPORTED_UNITS, odd & ~plain)):
        log.add(
            event,
            where,
            (f"{terms[j].name!r} (×{ratios[j]:.2g})" for j in np.flatnonzero(shown).tolist()),
        )
    return plain


def _is_odd(ratios: Vector) -> Mask:
    return (ratios > FACTOR) | (ratios < 1 / FACTOR)


def _sizes(values: Vector, errors: Vector, slopes: Vector, slope_errors: Vector) -> Vector:
    """A coefficient over the target's, where that is far from 1 even after allowing for noise."""
    size = np.abs(values)
    slack = 2 * np.nan_to_num(errors)
    large = size - slack > 2 * FACTOR * (np.abs(slopes) + 2 * slope_errors)
    small = (size > slack) & (2 * FACTOR * (size + slack) < np.abs(slopes) - 2 * slope_errors)
    return np.where(large | small, size / np.maximum(np.abs(slopes), slope_errors), 1.0)


def _own_fit(z: Matrix, target: Target) -> tuple[Vector, Vector]:
    """Least squares on these terms, to first order on the link's scale. One at a time if wide."""
    rows = target.domain.at_no_slopes()
    weights = rows.all_weights
    root = np.sqrt(weights)
    z = (z - np.average(z, axis=0, weights=weights)) * root[:, None]
    y = (rows.y - np.average(rows.y, weights=weights)) * root
    sizes = np.linalg.norm(z, axis=0)
    z = z / (sizes := np.where(sizes > 0, sizes, np.nan))
    left = len(z) - z.shape[1] - 1
    z = np.nan_to_num(z)
    if left < max(z.shape[1], 5):
        return y @ z / sizes, np.sqrt(rows.score_variance(y)) / sizes
    inverse = np.linalg.inv(z.T @ z + 1e-12 * np.eye(z.shape[1]))
    slopes = inverse @ (y @ z)
    errors = np.sqrt(
        rows.score_variance(y - z @ slopes) * len(z) / left * np.abs(inverse.diagonal())
    )
    return slopes / sizes, np.where(inverse.diagonal() < 1e10, errors, np.nan) / sizes
