"""The ways of borrowing that the default tries, and their prior weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.problem import Settings
from hiwreg.estimator.selection import Bound, bounds_label


@dataclass(frozen=True)
class Candidate:
    #: "target" (borrow nothing), "rows", "whole", or "pooled" (every row at weight 1).
    family: str
    focus: float = 0.0
    budget: float = np.inf
    residual_bound: float = np.inf
    discrepancy_bound: Bound = np.inf
    strength: float = 0.0
    #: AHIW: each source's response is first divided by its τ.
    rescaled: bool = False

    def describe(self) -> dict[str, Any]:
        """Its row in the table of tuning."""
        label, values = self.family, {}
        if self.family == "rows":
            bounds = bounds_label(self.residual_bound, self.discrepancy_bound)
            label = f"rows {bounds} strength={self.strength:g}"
            values = {
                "R": self.residual_bound,
                "M": self.discrepancy_bound,
                "strength": self.strength,
            }
        elif self.family == "whole":
            label = f"whole focus={self.focus:g} budget={self.budget:g}"
            values = {"focus": self.focus, "budget": self.budget}
        return {"candidate": label + " tau" * self.rescaled, **values}


def candidates(settings: Settings) -> tuple[list[Candidate], Vector]:
    """The user's own R or M binds every candidate, so no source is then taken whole."""
    if settings.method == "pooled":
        return [Candidate("pooled")], np.ones(1)
    residual, discrepancy = settings.residual_bounds, settings.discrepancy_bounds
    grid = product(
        residual or recipe.RESIDUAL_BOUNDS,
        discrepancy or recipe.DISCREPANCY_BOUNDS,
        (0.0,) if settings.classifier == "none" else recipe.STRENGTHS,
    )
    found = [Candidate("rows", 0.0, np.inf, *values) for values in grid]
    if not (residual or discrepancy):
        found += [Candidate("whole", *values) for values in product(recipe.FOCUSES, recipe.BUDGETS)]
    if settings.method == "ahiw":
        found += [replace(candidate, rescaled=True) for candidate in found]
    found.insert(0, Candidate("target"))
    families = [candidate.family for candidate in found]
    return found, np.array([recipe.PRIORS[name] / families.count(name) for name in families])


def probe(settings: Settings) -> Candidate:
    """The one candidate with which the working matrices are compared."""
    if settings.method == "pooled":
        return Candidate("pooled")
    return Candidate("whole", focus=1.0, rescaled=settings.method == "ahiw")
