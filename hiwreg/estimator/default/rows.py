"""Which rows of a source are used: those that follow its own regression, or the paper's choice."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.borrowing.importance import PredictedRows, bound_for, importance, select
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.learning import Variances
from hiwreg.estimator.default.tau import source_taus
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.options import Bound, Options
from hiwreg.solvers.linear_algebra import inverse, ridge_fit

_GOLDEN = (np.sqrt(5) - 1) / 2


def row_shares(
    problem: Problem,
    alone: Variances,
    slopes: Vector,
    maps: list[Matrix],
    bounds: tuple[float | None, Bound | None],
    options: Options,
) -> list[Vector]:
    """Each row's weight within its source, given the target's own `slopes` and any R and M."""
    target, sources = problem.target, problem.sources
    # No event is an outlier, and wild counts show in a source's dispersion.
    if not (options.selects_rows and target.family.has_units):
        return [np.ones(len(source.y)) for source in sources]
    residuals = target.y - target.x @ slopes
    kept = [selected_rows(source, residuals) for source in sources]
    shares = [rows.astype(float) for rows in kept]
    if not options.asks_for_paper_rows:
        return shares

    taus: Vector = np.ones(len(kept))
    if options.method == "ahiw":
        taus = source_taus(SourceMoments.of(sources, shares, maps), alone.slopes)
    discrepancy = np.inf if bounds[1] is None else bounds[1]
    for k, source in enumerate(sources):
        if source.has_rows:
            rescaled = replace(source, y=source.y / taus[k])
            rows = predicted_rows(
                rescaled, kept[k], maps[k] @ alone.slopes.mean, np.sqrt(alone.noise)
            )
            shares[k] = paper_weights(rows, kept[k], bounds[0], bound_for(discrepancy, k), options)
    return shares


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
        share, if_normal = HYPER.robust_quantile
        spread = np.quantile(np.abs(residuals), share) / if_normal
        selected = np.abs(residuals) <= HYPER.wild_z * spread
    multiple, quantile = HYPER.target_tail
    ordinary = multiple * float(np.quantile(np.abs(target_residuals), quantile))
    signs = np.sign(residuals[~selected])
    if abs(signs.sum()) > len(signs) / 2:
        ordinary = max(ordinary, HYPER.skewed_tail)
    selected |= np.abs(residuals) <= ordinary
    return selected if selected.mean() > 0.5 and np.ptp(source.y[selected]) else everything


@dataclass(frozen=True)
class _TwoNormals:
    """The variances of a narrow and a broad normal, and the narrow one's share."""

    narrow: float
    broad: float
    share: float

    @classmethod
    def fitted(
        cls, squares: Vector, inside: Vector, outside: Vector, spent: int, share: float
    ) -> Self:
        """From how many rows of each part have these squares, of which the fit has `spent` some."""
        narrow = max(float(inside @ squares / max(inside.sum() - spent, 1)), 1e-100)
        least = HYPER.outlier_variance * narrow
        broad = max(float(outside @ squares + 1.5 * least) / (outside.sum() + 1), least)
        return cls(narrow, broad, min(share, 1 - 1e-9))

    def chances(self, squares: Vector) -> Vector:
        """That each is from the narrow part."""
        log_odds = np.log(self.share / (1 - self.share) * np.sqrt(self.broad / self.narrow))
        return (1 + np.tanh(log_odds / 2 - squares * ((1 / self.narrow - 1 / self.broad) / 4))) / 2

    def refined(self, squares: Vector, spent: int) -> Self:
        """After more steps of EM, on squares that are binned to a twentieth of the variance."""
        bins = np.minimum(squares * (20 / self.narrow), 2000).astype(int)
        counts = np.bincount(bins)
        means = np.bincount(bins, squares)[counts > 0] / counts[counts > 0]
        counts = counts[counts > 0]
        mixture = self
        for _ in range(LIMITS.binned_steps):
            inside = counts * mixture.chances(means)
            mixture = self.fitted(means, inside, counts - inside, spent, inside.sum() / len(bins))
        return mixture


def _mixture(source: Domain) -> tuple[Vector, Mask]:
    """Fit a regression with a narrow and a broad normal error, by EM.

    Gives the residuals, and the rows that are likelier from the narrow part.
    """
    x = source.x
    solver = inverse(x.T @ x, np.full(source.width, 1e-9))
    constant = source.has_intercept * source.constant
    to_mean = constant / max(float(constant @ constant), 1e-300)
    residuals = source.y
    inside: Vector = np.ones(len(x))
    share = 0.9
    tolerance, max_steps = LIMITS.outlier_mixture
    spent = source.width + source.intercept_df
    for _ in range(max_steps):
        # A step with the unweighted Gram matrix never overshoots, and costs only O(np).
        weighted = inside * residuals
        move = x @ (solver @ (weighted @ x)) + constant * (to_mean @ weighted)
        residuals = residuals - move
        squares = residuals**2
        mixture = _TwoNormals.fitted(squares, inside, 1 - inside, spent, share)
        # The regression settles long before the mixture, which can go on with residuals in bins.
        if move @ move < tolerance**2 * mixture.narrow * len(x):
            mixture = mixture.refined(squares, spent)
        before = inside
        inside = mixture.chances(squares)
        share = float(inside.mean())
        if np.abs(inside - before).max() < tolerance:
            break
    return residuals, inside > 0.5


def predicted_rows(source: Domain, kept: Mask, slopes: Vector, sigma: float) -> PredictedRows:
    """With the predictions xᵀGβ and xᵀθ. θ and the source's means come from the `kept` rows."""
    source = source.centred(kept)
    x, y = source.x, source.y
    fitted = ridge_fit(x, np.where(kept, y, 0.0)) / kept.mean()
    return PredictedRows(
        x=x, y=y / sigma, transferred=x @ slopes / sigma, source_fitted=fitted / sigma
    )


def paper_weights(
    rows: PredictedRows,
    kept: Mask,
    residual_bound: float | None,
    discrepancy_bound: float,
    options: Options,
) -> Vector:
    """ω on the set I_k, with mean 1. The user's R takes the place of the search for outliers."""
    if residual_bound is None:
        selected = kept & select(rows, np.inf, discrepancy_bound)
    else:
        selected = select(rows, residual_bound, discrepancy_bound)
    if not selected.any():
        return np.zeros(len(selected))
    real = rows.take(kept)
    order = np.lexsort((real.y.round(9), real.transferred.round(9)))
    real = real.take(order[:: -(-len(order) // LIMITS.classifier_rows)])
    pseudo = real.with_pseudo_responses(_reference_errors(len(real.y), options.reference_df))
    ratios = importance(pseudo, real, rows, options.classifier, sparse=True)
    weights = selected * ratios**HYPER.importance_power
    return weights / weights[selected].mean()


def _reference_errors(size: int, df: float | None) -> Vector:
    """ν at evenly scattered quantiles, in place of random draws."""
    from scipy.special import ndtri, stdtrit

    shares = (0.5 + _GOLDEN * np.arange(size)) % 1
    return ndtri(shares) if df is None else stdtrit(df, shares)
