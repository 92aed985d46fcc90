"""Which rows of a source are used: those that follow the source's own regression."""

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.symmetric import inverse, ridge_fit


def selected_rows(source: Domain, target_residuals: Vector) -> Mask:
    """All but the outliers."""
    everything = np.ones(len(source.y), bool)
    if not source.has_rows:
        return everything
    if len(source.y) >= HYPER.mixture_rows_per_column * (source.width + source.intercept_df):
        residuals, selected = _mixture(source)
    else:
        residuals = source.y - ridge_fit(source.x, source.y)
        residuals -= np.median(residuals)
        # The scale comes from the 80% point, so that a fifth of the rows may be wild.
        selected = np.abs(residuals) <= HYPER.wild_z * np.quantile(np.abs(residuals), 0.8) / 1.28
    multiple, quantile = HYPER.target_tail
    ordinary = multiple * float(np.quantile(np.abs(target_residuals), quantile))
    signs = np.sign(residuals[~selected])
    if abs(signs.sum()) > len(signs) / 2:
        ordinary = max(ordinary, HYPER.skewed_tail)
    selected |= np.abs(residuals) <= ordinary
    return selected if selected.mean() > 0.5 and np.ptp(source.y[selected]) else everything


def _mixture(source: Domain) -> tuple[Vector, Mask]:
    """Fit a regression with a narrow and a broad normal error, by EM.

    Gives the residuals, and the rows that are likelier from the narrow part.
    """
    x = source.x
    solver = inverse(x.T @ x, np.full(source.width, 1e-9))
    constant = source.has_intercept * source.constant
    to_mean = constant / max(float(constant @ constant), 1e-300)
    residuals = source.y
    inside = np.ones(len(x))
    share = 0.9
    tolerance, max_steps = LIMITS.outlier_mixture
    for _ in range(max_steps):
        # A step with the unweighted Gram matrix never overshoots, and costs only O(np).
        weighted = inside * residuals
        residuals = residuals - x @ (solver @ (weighted @ x)) - constant * (to_mean @ weighted)
        squares = residuals**2
        df = max(inside.sum() - source.width - source.intercept_df, 1)
        narrow = max(float(inside @ squares / df), 1e-100)
        least = HYPER.outlier_variance * narrow
        broad = max(float((1 - inside) @ squares + 1.5 * least) / ((1 - inside).sum() + 1), least)
        log_odds = np.log(share / (1 - share) * np.sqrt(broad / narrow))
        before = inside
        inside = (1 + np.tanh(log_odds / 2 - squares * (1 / narrow - 1 / broad) / 4)) / 2
        share = min(inside.mean(), 1 - 1e-9)
        if np.abs(inside - before).max() < tolerance:
            break
    return residuals, inside > 0.5
