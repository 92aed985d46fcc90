"""The low-rank form of a wide design: its directions, and its variances.

The directions are made from the sources' own responses, which fit them too well for their
variances to be learnt. The target's responses had no part in that, so they can still judge.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.estimator.borrowing.narrowing import Narrowing
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.hierarchy import Hierarchy
from hiwreg.estimator.default.hyperparameters import HYPER
from hiwreg.estimator.default.learning import DirectFit, noise_variance
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import ridge_slopes


@dataclass(frozen=True)
class LowRank:
    """The rule that spans the target's rows and these directions, for a ridge fit."""

    #: An orthonormal basis for all the target's rows and the directions, in which the directions
    #: and the sources are held. A fold's own basis lies within it.
    span: Matrix
    directions: Matrix
    sources: tuple[Domain, ...]
    form: ClassVar = "low-rank"

    @classmethod
    def of(cls, problem: Problem, limit: int) -> Self:
        """The rule whose directions are ridge fits to the sources; about `limit` at most."""
        fits = np.zeros((len(problem.sources), problem.width))
        for slopes, source in zip(fits, problem.sources, strict=True):
            slopes[source.observed] = ridge_slopes(source.x, source.y)
        fits /= np.maximum(np.linalg.norm(fits, axis=1, keepdims=True), 1e-300)
        each = _orthonormal(fits)[:limit]
        directions = np.vstack([each, _krylov_space(problem), np.eye(1, problem.width)])
        span = _orthonormal(np.vstack([problem.target.x / np.sqrt(problem.width), directions])).T
        sources = tuple(_rotated(source, span) for source in problem.sources)
        return cls(span, directions @ span, sources)

    def narrowed(self, problem: Problem) -> tuple[Narrowing, Problem]:
        """The narrowing to the rule's span, and the problem within that span.

        The target's own ridge fit lies in it exactly. Absent covariates count as 0.
        """
        target = _rotated(problem.target, self.span)
        inner = _orthonormal(np.vstack([target.x / np.sqrt(problem.width), self.directions])).T
        narrowing = Narrowing(
            form="low-rank", width=problem.width, columns=np.arange(0), factors=(self.span, inner)
        )
        factors = np.full(narrowing.size, problem.penalty_factors[0])
        within = Problem(target=target, sources=self.sources, penalty_factors=factors)
        return narrowing, within.mapped(lambda domain: _rotated(domain, inner))


def _rotated(domain: Domain, basis: Matrix) -> Domain:
    whole = np.array_equal(domain.observed, np.arange(len(basis)))
    x = domain.x @ (basis if whole else basis[domain.observed])
    return replace(domain, x=x, observed=np.arange(basis.shape[1]))


def _krylov_space(problem: Problem) -> Matrix:
    """An orthonormal basis of the first Krylov steps of least squares on the stacked sources."""
    basis = np.empty((0, problem.width))
    responses = [source.y for source in problem.sources]
    for _ in range(HYPER.krylov_steps):
        step = np.zeros(problem.width)
        for source, response in zip(problem.sources, responses, strict=True):
            step[source.observed] += response @ source.x / max(source.mean_square, 1.0)
        fresh = step - (basis @ step) @ basis
        if (size := np.linalg.norm(fresh)) <= 1e-8 * np.linalg.norm(step):
            break
        basis = np.vstack([basis, fresh / size])
        responses = [source.x @ basis[-1, source.observed] for source in problem.sources]
    return basis


def _orthonormal(rows: Matrix) -> Matrix:
    """An orthonormal basis of the rows' span, leading directions first."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = np.flatnonzero(values > 1e-9 * values.max(initial=0))[::-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows


def low_rank_fit(target: Expansion, prior: Prior, pooled: Quadratic) -> DirectFit:
    """A ridge fit to the target and any `pooled` rows, tuned by leaving out each target row.

    Events and counts stay approximated at no slopes. At a fit, each row's weight would show its
    own outcome, and the least ridge would seem best.
    """
    rows, total = target.rows, target.quadratic + pooled
    size = max(target.quadratic.information.trace() / len(rows.y), 1.0)
    ridges = size * np.geomspace(1e-3, 1e2, 21)  # from next to none to next to no slopes
    values, vectors = np.linalg.eigh(total.information)
    x = rows.x @ vectors
    inverses = 1 / (np.maximum(values, 0) + ridges[:, None])
    residuals = rows.y - (inverses * (total.score @ vectors)) @ x.T
    best = leave_one_out(rows, residuals, inverses @ (x**2).T).argmin()
    # A placeholder has no rows to leave out, and takes the ridge that suits an R² of a half.
    ridge = np.full(
        rows.width, ridges[best] if target.has_residuals else rows.width + prior.screened
    )
    fit = total.posterior(ridge)
    noise = noise_variance(target, fit, 1.0)
    return DirectFit(
        target=target,
        noise=noise,
        penalties=Penalties(prior, ridge / noise),
        slopes=Normal(fit.mean, noise * fit.covariance),
        from_sources=pooled / noise,
        converged=True,
    )


def low_rank_start(start: Hierarchy, width: int, ridge: float) -> Hierarchy:
    """The hierarchy of a design of this many columns, with its variances held.

    The `ridge` that suits the pooled rows says how much of a response's variance is noise.
    """
    sources = start.scatter.sources
    noise_share = ridge / (ridge + width)
    noises = noise_share * sources.total_variances
    kappa = width / (1 - noise_share)
    if sources.known_noise is not None:
        noises, kappa = sources.known_noise, ridge
    return replace(
        start,
        scatter=replace(start.scatter, noises=noises),
        penalties=replace(start.penalties, ridge=np.full(len(start.penalties.ridge), kappa)),
        exceptions=0 * start.exceptions,
        is_fixed=True,
    )
