"""Which rows of a source are used: those that follow the source's own regression."""

from __future__ import annotations

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.problem import Domain
from hiwreg.solvers.symmetric import inverse, ridge_fit

#: A mixture of residuals needs this many rows for each column. With fewer, only wild rows go.
ROWS_PER_COLUMN = 10
#: The outliers' variance is at least this many times that of the other rows.
OUTLIER_VARIANCE = 6.0
#: A wild row is this many robust standard deviations from a ridge fit.
WILD = 6.0
#: No row is an outlier within this multiple of the 98% point of the target's own residuals.
TARGET_TAIL = 1.25
#: Outliers that lie mostly on one side are a skewed response's tail, and cutting it would flatten
#: the slopes. They stay, up to this many standard deviations of the target's response.
SKEWED_TAIL = 3.0
_MOST_STEPS, _TOLERANCE = 100, 0.01


def ordinary_residual(target_residuals: Vector) -> float:
    """A skewed or yes/no response has far-out rows in the target too, and they carry its signal."""
    return TARGET_TAIL * float(np.quantile(np.abs(target_residuals), 0.98))


def selected_rows(source: Domain, intercept: bool, ordinary: float) -> Mask:
    """All but the outliers, of which none has a residual under `ordinary`."""
    rows, width = source.x.shape
    if source.unlisted is not None:
        return np.ones(rows, bool)
    if rows >= ROWS_PER_COLUMN * (width + intercept):
        residuals, selected = _mixture(source, intercept)
    else:
        residuals = source.y - ridge_fit(source.x, source.y)
        residuals -= np.median(residuals)
        # The scale comes from the 80% point, so that a fifth of the rows may be wild.
        selected = np.abs(residuals) <= WILD * np.quantile(np.abs(residuals), 0.8) / 1.28
    signs = np.sign(residuals[~selected])
    if abs(signs.sum()) > len(signs) / 2:
        ordinary = max(ordinary, SKEWED_TAIL)
    selected |= np.abs(residuals) <= ordinary
    return selected if selected.mean() > 0.5 and np.ptp(source.y[selected]) else np.ones(rows, bool)


def _mixture(source: Domain, intercept: bool) -> tuple[Vector, Mask]:
    """Fit a regression with a narrow and a broad normal error, by EM.

    Gives the residuals, and the rows that are likelier from the narrow part.
    """
    x, constant, (rows, width) = source.x, intercept * source.constant, source.x.shape
    solver, inside, share = inverse(x.T @ x, np.full(width, 1e-9)), np.ones(rows), 0.9
    residuals, to_mean = source.y, constant / max(float(constant @ constant), 1e-300)
    for _ in range(_MOST_STEPS):
        # A step with the unweighted Gram matrix never overshoots, and costs only O(np).
        weighted = inside * residuals
        residuals = residuals - x @ (solver @ (weighted @ x)) - constant * (to_mean @ weighted)
        squares, outside = residuals**2, 1 - inside
        narrow = max(float(inside @ squares / max(inside.sum() - width - intercept, 1)), 1e-100)
        least = OUTLIER_VARIANCE * narrow
        broad = max(float(outside @ squares + 1.5 * least) / (outside.sum() + 1), least)
        log_odds = np.log(share / (1 - share) * np.sqrt(broad / narrow))
        before, inside = (
            inside,
            (1 + np.tanh(log_odds / 2 - squares * (1 / narrow - 1 / broad) / 4)) / 2,
        )
        share = min(inside.mean(), 1 - 1e-9)
        if np.abs(inside - before).max() < _TOLERANCE:
            break
    return residuals, inside > 0.5
