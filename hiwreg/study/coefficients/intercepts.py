"""A source's intercept and means, from its coefficients, on the target's columns."""

from collections.abc import Sequence

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.families.base import Family
from hiwreg.likelihood.average_row import AverageRow
from hiwreg.published.estimates import Estimates
from hiwreg.study.coefficients.matching import Match
from hiwreg.study.coefficients.terms import Term


def average_row(
    terms: Sequence[Term], estimates: Estimates, matching: Match, family: Family
) -> AverageRow | None:
    """A source's `AverageRow`, from its estimates.

    None without an intercept; or without the means of terms that the target's formula lacks.
    """
    known = ~np.isnan(estimates.values)
    matched = matching.matched[: len(terms)]
    values = np.nan_to_num(estimates.values)
    if (intercept := estimates.intercept) is None:
        return None
    if intercept.means is None and (known & ~matched).any():
        return None
    # The target's columns are these combinations of the terms, plus constants.
    combinations = matching.combinations[: len(terms)]
    on_probe = np.array([0.0 if t.values is None else t.values.mean() for t in terms]) * matched
    means = on_probe if intercept.means is None else intercept.means
    linear = intercept.value + float(values @ means)
    sizes = np.maximum(np.linalg.norm(combinations[known], axis=0), 1e-300)
    typical = intercept.value if intercept.means is None else linear
    return AverageRow(
        observed=matching.observed,
        x=matching.probe_means + (means - on_probe) @ combinations,
        slopes=np.linalg.lstsq(combinations[known] / sizes, values[known])[0] / sizes,
        has_means=intercept.means is not None,
        linear=linear,
        response_mean=float(family.mean(np.array([typical]))[0]),
        response_spread=_response_spread(terms, estimates),
    )


def _response_spread(terms: Sequence[Term], estimates: Estimates) -> float:
    """A model's residual standard deviation. A table gives only a bound on it, from its errors.

    The intercept's variance is at least σ² / n, and that of a 0/1 term's slope 4 σ² / n.
    """
    assert estimates.intercept is not None
    if estimates.noise > 0:
        return float(np.sqrt(estimates.noise))
    errors: Vector = np.full(len(terms), np.nan) if estimates.errors is None else estimates.errors
    binary = [t.values is not None and np.isin(t.values, (0, 1)).all() for t in terms]
    bound = np.fmin.reduce(errors[np.array(binary, bool)] / 2, initial=estimates.intercept.error)
    return float(bound * np.sqrt(estimates.nobs))
