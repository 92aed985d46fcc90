"""Reads each source's rows once: leaves out its outliers, and keeps only its cross-products.

Nothing here reads the target, so every fold and refit can share the result.
"""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.borrowing.narrowing import column_limit
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.outliers import selected_rows
from hiwreg.estimator.prepare.standardise import in_own_units
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import newton
from hiwreg.likelihood.reduced import ReducedDomain, Tail
from hiwreg.options import Options
from hiwreg.solvers.linear_algebra import inverse


def with_reduced_sources(problem: Problem, options: Options) -> Problem:
    """The problem in the design's units, with each source reduced whose rows no later step needs.

    The paper's row step needs them, as does filling gaps in a model with no intercept. A source
    with too many columns is reduced once the design has been narrowed.
    """
    fills_uncentred = options.missing == "impute" and not problem.target.has_intercept
    paper_rows = options.selects_rows and options.asks_for_paper_rows
    if options.preset == "paper" or options.method == "target" or fills_uncentred or paper_rows:
        return problem
    limit = column_limit(problem, options, HYPER.max_columns)

    def in_design_units(source: Domain) -> Domain:
        if not source.has_observations or not 0 < source.width <= limit:
            return source
        rows, basis, spreads = in_own_units(source, problem, options.cov_type)
        reduction = selected_and_reduced(rows, problem, options)
        return replace(reduction, x=basis.design_rows(reduction.x * spreads))

    return replace(problem, sources=tuple(map(in_design_units, problem.sources)))


def kept_rows(source: Domain, problem: Problem, options: Options) -> tuple[Mask, Mask]:
    """A source's rows with no wild covariate; and those whose response is no outlier either."""
    if not options.selects_rows:
        return (np.ones(len(source.y), bool),) * 2
    products = np.concatenate([np.arange(0), *(columns for columns, _ in problem.margins)])
    return selected_rows(source, products)


def selected_and_reduced(source: Domain, problem: Problem, options: Options) -> Domain:
    """One of the problem's standardised sources, reduced without its outliers."""
    if not source.has_observations:
        return source
    usual, selected = kept_rows(source, problem, options)
    reduction = reduced(source, 1.0 * selected)
    if not (options.selects_rows and source.is_quadratic and source.width):
        return reduction
    assert isinstance(reduction, ReducedDomain)
    return replace(
        reduction, tail=_tail(source.take(usual).centred(), selected[usual], reduction, usual)
    )


def _tail(rows: Domain, selected: Mask, reduction: ReducedDomain, usual: Mask) -> Tail:
    """The tail of the `usual` rows of a source, given the reduction of those that are selected."""
    # A ridge keeps a source with few rows for its columns from fitting them all.
    gram = reduction.x.T @ reduction.x
    solver = inverse(gram, gram.diagonal() * rows.width / reduction.nobs + 1e-100)
    residuals = rows.y - rows.x @ (solver @ (reduction.y @ reduction.x))
    level = np.average((residuals / rows.constant)[selected], weights=rows.all_weights[selected])
    residuals -= rows.has_intercept * level * rows.constant
    sizes = np.abs(residuals)
    threshold = np.inf if selected.all() else float(np.quantile(sizes[~selected], 0.25))
    slopes = np.linalg.lstsq(rows.x, rows.y)[0] if np.isfinite(threshold) else None
    return Tail(
        longest=float(sizes.max() / (np.median(sizes) / 0.674 + 1e-100)),
        threshold=threshold,
        share=float(np.mean(~selected & (sizes >= threshold))),
        shares=1.0 * usual,
        y=reduction.y if slopes is None else reduction.x @ slopes,
        squares=float(rows.y @ rows.y),
        shift=float(residuals @ rows.constant / rows.all_weights.sum()) * rows.spread,
    )


def reduced(source: Domain, shares: Vector) -> Domain:
    """A standardised source's cross-products, with each row counted by its share."""
    if not source.has_observations:
        return source
    rows = source if shares.all() else source.take(shares > 0)
    reduction = ReducedDomain.of(fitted := _at_ridge_fit(rows), shares)
    if fitted is rows or not reduction.y.any():
        return reduction
    effects = rows.x @ np.linalg.lstsq(reduction.x, reduction.y)[0]
    weighted = reduction.y @ reduction.y / fitted.all_weights.sum()
    ratio = float(effects @ effects / rows.all_weights.sum() / weighted)
    return replace(reduction, variance_ratio=min(ratio, HYPER.max_variance_ratio))


def _at_ridge_fit(source: Domain) -> Domain:
    """A source's quadratic approximation at its own ridge fit.

    The ridge is learnt in the same iteration, as the effective degrees of freedom over Σβ² (MacKay,
    1992).
    """
    if source.is_quadratic or not source.width:
        return source
    variances = np.einsum("ij,ij->j", source.x, source.x) / source.all_weights.sum()
    variances[variances < 1e-20] = 1.0
    ridge = least = HYPER.source_ridges[0] / source.weight_unit
    most = HYPER.source_ridges[1] * source.width / source.weight_unit

    def fit_at(slopes: Vector) -> Vector:
        nonlocal ridge
        fit = source.linearised(slopes).quadratic().posterior(ridge * variances)
        used_df = source.width - ridge * variances @ fit.covariance.diagonal()
        wanted = source.min_noise * used_df / max(variances @ fit.mean**2, 1e-12)
        ridge = max(min(wanted, most), least)
        return fit.mean

    slopes, _ = newton(source, fit_at, np.zeros(source.width), LIMITS.tolerance, LIMITS.rough_steps)
    return source.linearised(slopes)
