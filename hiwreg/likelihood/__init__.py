"""Each data set as a likelihood of its slopes. `domain.Domain` states what one must give."""

from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.families.base import Family
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.glm import GLMDomain


def domain_of(
    family: Family, y: Vector, offset: Vector, weights: Vector | None, **rows: Any
) -> Domain:
    """The likelihood of a family's response. `rows` are the other fields of a `Domain`."""
    if family.has_units:
        return Domain(y=y - offset, weights=weights, **rows)
    weights = np.ones(len(y)) if weights is None else weights
    return GLMDomain(
        family=family,
        y=y,
        weights=weights,
        response=y,
        offset=offset,
        prior_weights=weights,
        **rows,
    )
