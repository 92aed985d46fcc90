"""Makes the two blocks of a fit that has just run, while the target's rows are at hand.

Throughout, `x` is the target's design with any gaps filled.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.inference.own import with_heavy_tails
from hiwreg.estimator.prepare.imputation import gappy_columns, has_gaps_like
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.report.block import Block
from hiwreg.report.own import own_record
from hiwreg.report.record import Record
from hiwreg.report.smooth_terms import smooth_figures
from hiwreg.report.survival.from_rows import with_survival
from hiwreg.solvers.linear_algebra import Decomposition
from hiwreg.study.target import Target


def coefficients_of(estimate: Estimate, problem: Problem, scaling: Scaling) -> Vector:
    """The estimate's intercept, even if that is 0 by design, and its slopes in the user's units."""
    return scaling.coefficients(estimate.slopes, estimate.intercept(problem.target))


def blocks_of(
    target: Target, x: Matrix, problem: Problem, scaling: Scaling, estimate: Estimate
) -> tuple[Block, Block | None]:
    """The estimate's block, and that of the target's own fit if it has one."""
    first, no_slopes = int(not target.design.intercept), np.zeros(problem.width)
    null = scaling.coefficients(no_slopes, problem.target.intercept_at(no_slopes))[0]
    shifts = scaling.shift * has_gaps_like(target.x, gappy_columns(target.x))
    imputation = scaling.design_imputation

    def block(rows: Mask, params: Vector, **fields: Any) -> Block:
        domain, index = target.domain.take(rows), target.index[rows]
        level = null if rows.all() else domain.null_intercept() * domain.has_intercept
        deviance = domain.goodness(np.full(len(index), level)).deviance
        linear, given = params[0] + x[rows] @ params[1:], fields["uncertainty"]
        if imputation is not None and not domain.is_quadratic:
            offset = target.offset[rows]
            linear = imputation.averaged(linear + offset, target.x[rows], params[1:], domain.family)
            linear -= offset
        linear += shifts[rows]
        variance = domain.family.dispersion(given.variance) * target.dispersion
        fields["uncertainty"] = replace(given, variance=variance)
        fields["params"] = params[first:]
        return Block.on_rows(domain, index, linear, target.offset[rows], deviance, **fields)

    assert estimate.uncertainty is not None
    uncertainty = with_heavy_tails(estimate.uncertainty, problem.target, estimate)
    has_rows = not problem.has_placeholder
    reported = block(
        np.ones(len(x), bool),
        coefficients_of(estimate, problem, scaling),
        penalty=estimate.penalty,
        uncertainty=uncertainty.on_design(scaling),
        residual_df=estimate.residual_df(problem.target) if has_rows else max(len(x) - 1.0, 0.0),
    )
    if (own := estimate.own) is None:
        return reported if has_rows else replace(reported, rsquared=np.nan), None
    return reported, block(
        estimate.own_row_mask(problem),
        own.coefficients,
        penalty=own.penalty,
        debiased=None if own.debiased is None else own.debiased[first:],
        uncertainty=own.uncertainty,
        residual_df=own.uncertainty.df_resid,
    )


def completed(
    record: Record, target: Target, x: Matrix, estimate: Estimate, own_rows: Mask
) -> Record:
    """The record with each block's baseline hazard, rows' errors and smooth terms' tests."""

    def with_rows(each: Record, rows: Mask, bend_df: Matrix | None) -> Record:
        if target.times is not None:
            each = with_survival(each, target, x, rows)
        errors = each.mean_errors(target.x[rows], x[rows])
        figures = smooth_figures(each, x[rows], bend_df)
        return replace(each, smooth_figures=figures, rows=replace(each.fitted_rows, errors=errors))

    whole = with_rows(record, np.ones(len(x), bool), estimate.bend_df)
    if estimate.own is None or record.own is None:
        return whole
    own, given = own_record(record), record.own.uncertainty
    if own.debiased is None and (given.unknown.any() or len(given.slopes.null_space)):
        is_bend = np.r_[False, record.design.in_smooth_terms(1)]
        held = np.eye(1 + x.shape[1])[is_bend]  # by their prior
        null_space = Decomposition.of(np.vstack([own.seen_columns(x[own_rows]), held])).null_space
        own = replace(own, null_space=null_space)
    return replace(whole, own=with_rows(own, own_rows, estimate.own.bend_df).block)
