"""Exponential weights over candidates, in place of picking one winner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default import recipe


@dataclass(frozen=True)
class Credence:
    """The weight of each candidate, and of each step within each candidate's path."""

    weights: Vector
    steps: list[Vector]


def credence(
    errors: Sequence[Vector], rows: int, prior: Vector | float = 1.0, winner: bool = False
) -> Credence:
    """Weights ∝ prior · mean over the path of exp(−RSS / 4σ²), with σ² the least RSS / n₀."""
    least = np.array([path.min() for path in errors])
    if winner:
        best = np.eye(len(errors))[least.argmin()]
        return Credence(best, [np.eye(len(path))[path.argmin()] for path in errors])
    heat = max(recipe.TEMPERATURE * least.min() / rows, 1e-100)
    steps = [np.exp((path.min() - path) / heat) for path in errors]
    weights = prior * np.exp((least.min() - least) / heat) * [path.mean() for path in steps]
    return Credence(weights / weights.sum(), [path / path.sum() for path in steps])


def without_negligible(weights: Vector) -> Vector:
    """Drop the small weights, but never the largest, and rescale the rest."""
    weights = np.where(weights < recipe.NEGLIGIBLE * weights.max(), 0.0, weights)
    return weights / weights.sum()
