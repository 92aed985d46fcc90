"""One domain's own fit to a binary or count response, with no other domain's help."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.inference.sandwich import LeastSquares
from hiwreg.estimator.linearising import intercept_at, linearised, newton
from hiwreg.estimator.problem import Domain, Problem
from hiwreg.solvers.symmetric import inverse

#: Newton's method has converged once it moves no linear predictor by this much.
EXACT, ROUGH = 1e-9, 0.05
_MOST_STEPS = 60
#: A source's ridge is at least this, on the link's scale and for standardised columns.
_LEAST_RIDGE = 0.25


def maximum_likelihood(
    domain: Domain, intercept: bool, most: int = _MOST_STEPS
) -> tuple[Vector, bool]:
    """The slopes, and whether they converged."""

    def solve(slopes: Vector) -> Vector:
        rows = linearised(domain, slopes, intercept)
        return np.linalg.lstsq(rows.x, rows.y, rcond=1e-9)[0]

    return newton(domain, intercept, np.zeros(domain.x.shape[1]), solve, EXACT, most)


def separated_rows(domain: Domain, intercept: bool) -> Mask:
    """The rows that some combination of the columns predicts perfectly.

    If there is any, the likelihood has no maximum. A linear programme finds them all, by moving
    as many rows as it can toward their own outcome, and none away from it.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    outcome = domain.outcome
    assert outcome is not None
    sides = 1.0 * (outcome.y == outcome.family.max_mean) - (outcome.y == 0)
    edge, found = sides != 0, np.zeros(len(sides), bool)
    if not edge.any():
        return found
    x = LeastSquares.of(
        np.c_[intercept * domain.constant, domain.x] / domain.constant[:, None]
    ).basis
    x, count = x * np.sqrt(len(x)), int(edge.sum())
    answer = linprog(
        np.r_[np.zeros(x.shape[1]), -np.ones(count)],
        sparse.hstack([-sides[edge, None] * x[edge], sparse.eye_array(count)]),
        np.zeros(count),
        np.c_[x[~edge], np.zeros((len(x) - count, count))] if count < len(x) else None,
        np.zeros(len(x) - count) if count < len(x) else None,
        [(-1e6, 1e6)] * x.shape[1] + [(0, 1)] * count,
    )
    found[edge] = True if answer.x is None else answer.x[x.shape[1] :] > 0.5
    return found


def separating_columns(problem: Problem) -> Mask:
    """The columns that separate rows by themselves, as a level with no events does.

    That is all there is to ask of a target with no room, which some combination always separates.
    """
    target, outcome = problem.target, problem.target.outcome
    assert outcome is not None
    x = target.x / target.constant[:, None]
    levels = [x[:, columns] @ multiples for columns, multiples in problem.references]
    x = np.column_stack([x, *levels])
    low, high = x[outcome.y < outcome.family.max_mean], x[outcome.y > 0]
    found = (low.max(0) <= high.min(0) + 1e-9) | (high.max(0) <= low.min(0) + 1e-9)
    for (columns, _), separates in zip(problem.references, found[problem.width :], strict=True):
        found[columns] |= separates
    return found[: problem.width]


def own_fit(domain: Domain, intercept: bool) -> tuple[Vector, Mask]:
    """The maximum likelihood slopes on the rows that are not separated, and those that are."""
    slopes, converged = maximum_likelihood(domain, intercept, 15)
    rows = linearised(domain, slopes, intercept)
    if converged and rows.constant.min() > 1e-4 * rows.constant.max():
        return slopes, np.zeros(len(domain.y), bool)
    separated = separated_rows(domain, intercept)
    if separated.all():
        return 0 * slopes, separated
    return maximum_likelihood(domain.take(~separated), intercept)[0], separated


def at_own_fit(domain: Domain, intercept: bool, reported: Vector) -> Domain:
    """Rows whose least squares, with the intercept's column, is the maximum likelihood fit.

    Its intercept is measured from that at the `reported` slopes. The separated rows are left
    out: they say only that some combination is infinite.
    """
    if (outcome := domain.outcome) is None:
        return domain
    slopes, separated = own_fit(domain, intercept)
    kept = domain.take(~separated)
    if separated.all():
        return kept
    rows = linearised(kept, slopes, intercept, centre=False)
    shift = intercept_at(kept, slopes, intercept) - intercept_at(domain, reported, intercept)
    return replace(rows, y=rows.y + shift / outcome.spread * rows.constant)


def with_firths_rows(domain: Domain, before: Domain, slopes: Vector, intercept: bool) -> Domain:
    """Firth's penalty, as data: a row gains half its leverage in events, and as much in others.

    The leverages are taken at these slopes, with their intercept in the last such data, `before`.
    """
    outcome, rows = domain.outcome, linearised(before, slopes, intercept)
    assert outcome is not None and before.outcome is not None
    x = np.c_[intercept * rows.constant, rows.x]
    x *= np.sqrt(outcome.weights / before.outcome.weights)[:, None]
    leverages = (LeastSquares.of(x).basis ** 2).sum(axis=1)
    weights = outcome.weights + leverages * (outcome.family.max_mean == 1)
    y = (outcome.weights * outcome.y + leverages / 2) / weights
    return replace(domain, outcome=replace(outcome, y=y, weights=weights))


def lightly_penalised(source: Domain, intercept: bool) -> Domain:
    """A source, linearised at a ridge fit whose penalty is learnt as it goes (MacKay's rule)."""
    outcome, width = source.outcome, source.x.shape[1]
    if outcome is None:
        return source
    ridge = least = _LEAST_RIDGE / outcome.unit

    def solve(slopes: Vector) -> Vector:
        nonlocal ridge
        rows = linearised(source, slopes, intercept)
        covariance = inverse(rows.x.T @ rows.x, np.full(width, ridge))
        fit = covariance @ (rows.y @ rows.x)
        used = width - ridge * covariance.trace()
        ridge = max(
            min(outcome.unit_noise * used / max(fit @ fit, 1e-12), 10 * width / outcome.unit), least
        )
        return fit

    return linearised(
        source, newton(source, intercept, np.zeros(width), solve, ROUGH, 12)[0], intercept
    )
