"""Each data set, or *domain*, as a likelihood of its slopes, with its intercept maximised out.

The estimator sees every likelihood as least squares on some rows x and y. For numbers that is
exact. For events, counts and survival times it is the quadratic approximation at some slopes, as in
iteratively reweighted least squares, and `linearised` moves it.

`weighted_rows` and `domain` state the interface. `glm` and `cox` are the other likelihoods, and
`reduced` and `coefficients` are sources that have no single observations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.families.base import ExponentialFamily, Family
from hiwreg.likelihood.cox import CoxDomain
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.glm import GLMDomain
from hiwreg.likelihood.survival_times import SurvivalTimes


def domain_of(
    family: Family,
    y: Vector,
    offset: Vector,
    weights: Vector | None,
    times: SurvivalTimes | None = None,
    **rows: Any,
) -> Domain:
    """The likelihood of a family's response. `rows` are the other fields of a `Domain`."""
    if family.is_least_squares:
        return Domain(y=y - offset, weights=weights, **rows)
    weights = np.ones(len(y)) if weights is None else weights
    if not isinstance(family, ExponentialFamily):
        assert times is not None
        return CoxDomain(
            family=family,
            y=y,
            weights=weights,
            offset=offset,
            times=replace(times, weights=weights),
            effects=np.zeros(len(y)),
            **rows,
        )
    return GLMDomain(
        family=family,
        y=y,
        weights=weights,
        response=y,
        offset=offset,
        prior_weights=weights,
        **rows,
    )
