"""Looks for the few rows of the target whose responses would decide the fit."""

from collections.abc import Iterator

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.families.base import ExponentialFamily
from hiwreg.study.target import Target

_FEWEST_ROWS = 10
#: Wild rows are this many times as far from their fitted values as any other row is.
_GAP = 3.5
#: They are at most one row and this share of the rest. More would be a group of their own.
_MOST_WILD = 0.02
#: The deviance residual of a wild count is also above this.
_LEAST_RESIDUAL = 5.0
#: With more columns than this, or than a third of the rows, the fitted values ignore them.
_MOST_COLUMNS = 200


def wild_responses(target: Target) -> Iterator[str]:
    """Describe each row whose response is far from the rest, and from what its covariates say."""
    family, y = target.design.family, target.y
    if not isinstance(family, ExponentialFamily) or len(y) < _FEWEST_ROWS or len(np.unique(y)) < 3:
        return
    weights = np.ones(len(y)) if target.weights is None else target.weights
    trials = weights if target.design.response.atom.function == "cbind" else np.ones(len(y))
    z = family.link(family.inside_range(y, trials)) - target.offset

    def wild(fitted: Vector, variances: Vector | float = 1.0) -> Index:
        distances = np.sqrt(
            weights
            / weights.mean()
            * trials.mean()
            * family.deviance(y, fitted + target.offset)
            / variances
        )
        return _beyond_a_gap(
            distances, 1e-6 * float(np.ptp(y)) if family.has_units else _LEAST_RESIDUAL
        )

    rows = wild(np.full(len(y), np.median(z)))
    if 0 < target.x.shape[1] <= min(_MOST_COLUMNS, len(y) / 3):
        rows = wild(*_fit_without(rows, target.x, z))
    for i in rows.tolist():
        label = target.index[i : i + 1].tolist()[0]
        low, high = np.sort(np.delete(y, rows))[[0, -1]]
        yield f"row {label!r} ({y[i]:.6g}, where the others have {low:.4g} to {high:.4g})"


def _beyond_a_gap(distances: Vector, least: float) -> Index:
    order = np.argsort(-distances)[: 2 + int(_MOST_WILD * len(distances))]
    far, next_far = distances[order[:-1]], distances[order[1:]]
    gaps = np.flatnonzero((far > _GAP * next_far) & (far > least))
    return order[: gaps[-1] + 1 if len(gaps) else 0]


def _fit_without(rows: Index, x: Matrix, z: Vector) -> tuple[Vector, Vector]:
    """Least squares on the other rows: all fitted values, and the residuals' relative variances."""
    present = ~np.isnan(x)
    x = np.where(present, x - x.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1), 0)
    x = np.c_[np.ones(len(x)), x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)]
    kept = np.delete(x, rows, axis=0)
    inverse = np.linalg.inv(kept.T @ kept + 1e-9 * np.eye(x.shape[1]))
    variances = np.ones(len(x))
    variances[rows] += np.einsum("ij,ij->i", x[rows] @ inverse, x[rows])
    return x @ (inverse @ (np.delete(z - np.median(z), rows) @ kept)) + np.median(z), variances
