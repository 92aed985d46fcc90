"""The mean row of each source that has rows, and its own regression about that row."""

from dataclasses import replace

import numpy as np

from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.reduction import kept_rows
from hiwreg.estimator.prepare.gaps import present_means
from hiwreg.estimator.prepare.standardise import in_own_units
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.average_row import AverageRow
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import newton
from hiwreg.options import Options
from hiwreg.solvers.linear_algebra import ridge_slopes


def with_average_rows(problem: Problem, options: Options) -> Problem:
    """The problem with each source's `AverageRow`, if the fit needs them.

    Only a borrowed intercept and the target's empty columns need them.
    """
    is_needed = options.borrows_intercept or problem.target.empty_columns.any()
    if not is_needed or options.method == "target":
        return problem
    sources = (
        s
        if s.average or not s.has_observations
        else replace(s, average=_average(s, problem, options))
        for s in problem.sources
    )
    return replace(problem, sources=tuple(sources))


def _average(source: Domain, problem: Problem, options: Options) -> AverageRow:
    """A source's `AverageRow`, from its rows that are no outliers."""
    rows, basis, spreads = in_own_units(source, problem, options.cov_type)
    if source.width <= HYPER.max_columns:
        kept = kept_rows(rows, problem, options)[1]
        source, rows = source.take(kept), rows.take(kept).centred()
    means = present_means(source.x, rows.weights)
    average = AverageRow(observed=source.observed, x=means, slopes=0 * means)
    if not options.borrows_intercept:
        return average

    def fit_at(slopes: np.ndarray) -> np.ndarray:
        linearised = rows.linearised(slopes)
        return ridge_slopes(linearised.x, linearised.y)

    slopes, _ = newton(rows, fit_at, 0 * means, LIMITS.tolerance, LIMITS.rough_steps)
    mean = float(np.average(source.y, weights=source.weights))
    return replace(
        average,
        slopes=basis.slopes(slopes * rows.spread / spreads),
        linear=mean if rows.is_quadratic else rows.intercept_at(slopes) * rows.spread,
        response_mean=mean,
        response_spread=float(np.sqrt(np.average((source.y - mean) ** 2, weights=source.weights))),
    )
