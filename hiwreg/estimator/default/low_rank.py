"""The low-rank form of a wide design: its directions, and its variances.

The directions are made from the sources' own responses, which fit them too well for the usual
rounds to learn from. The target's rows had no part in that, so leaving them out can judge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.borrowing.narrowing import Narrowing
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.crossval.folds import leave_one_out
from hiwreg.estimator.default.averaging import ridge_grid
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.learning import Variances, noise_variance
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.estimator.default.source_weights import negligible, relatedness
from hiwreg.estimator.default.tau import source_taus
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.domain import Domain
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic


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
        """Ridge fits to the sources, each and together; about `limit` at most."""
        fits = []
        for source in problem.sources:
            x = source.x
            wide = source.width > len(source.y)
            values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
            scores = (source.y if wide else source.y @ x) @ vectors
            ridges = np.array(HYPER.direction_ridges)[:, None] * values.mean() + 1e-12
            solutions = scores / (values + ridges) @ vectors.T
            slopes = np.zeros((len(ridges), problem.width))
            slopes[:, source.observed] = solutions @ x if wide else solutions
            fits.append(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))
        each = _orthonormal(np.reshape(fits, (-1, problem.width)))[:limit]
        directions = np.vstack([each, _krylov_space(problem), np.eye(1, problem.width)])
        span = _orthonormal(np.vstack([problem.target.x / np.sqrt(problem.width), directions])).T
        sources = tuple(_rotated(source, span) for source in problem.sources)
        return cls(span, directions @ span, sources)

    def narrowed(self, problem: Problem) -> tuple[Narrowing, Problem]:
        """The target's own ridge fit lies in it exactly. Absent covariates count as 0."""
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
    """That of the stacked sources."""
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
    kept = np.flatnonzero(values > HYPER.min_direction_share * values.max(initial=0))[::-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows


def low_rank_alone(target: Expansion, prior: Prior) -> Variances:
    """Events and counts stay approximated at no slopes.

    At a fit, each row's weight would show its own outcome, and the least ridge would seem best.
    """
    nothing = Quadratic.zero(target.rows.width)
    ridges = _ridges(target)
    ridge = np.full(target.rows.width, ridges[_errors(target, nothing, ridges).argmin()])
    fit = target.quadratic.posterior(ridge)
    noise = noise_variance(target, fit, 1.0)
    return Variances(
        target=target,
        noise=noise,
        slope_penalties=Penalties(prior, ridge / noise),
        slopes=Normal(fit.mean, noise * fit.covariance),
        from_sources=nothing,
        converged=True,
    )


def learn_low_rank(
    moments_at: Callable[[Vector], SourceMoments], alone: Variances, method: str
) -> tuple[SourceMoments, Variances]:
    """The sources are approximated at the common fit, as they would overfit their own."""
    state = alone
    for _ in range(1 if alone.target.domain.is_quadratic else LIMITS.low_rank_passes):
        sources = moments_at(state.slopes.mean)
        state = _best_weights(alone.target, sources, alone, method)
    return sources, state


def _best_weights(
    target: Expansion, given: SourceMoments, alone: Variances, method: str
) -> Variances:
    taus = source_taus(given, alone.slopes) if method == "ahiw" else np.ones(len(given))
    sources = given.divided(taus)
    tried: list[Vector] = [np.ones(len(given))]
    if method != "pooled":
        relative = _relative_weights(target, sources, alone)
        tried = [overall * weights for weights in relative for overall in HYPER.low_rank_weights]
        tried = [weights * ~negligible(sources, weights, target.df) for weights in tried]
    ridges = _ridges(target)
    errors = np.array([_errors(target, sources.pooled(weights), ridges) for weights in tried])
    best, step = np.unravel_index(errors.argmin(), errors.shape)
    if not tried[best].any():
        return alone.beside(given)

    weights = tried[best] / alone.noise
    ridge = np.full(target.rows.width, ridges[step] / alone.noise)
    from_sources = sources.pooled(weights)
    slopes = (target.quadratic / alone.noise + from_sources).posterior(ridge)
    return replace(
        alone,
        slope_penalties=replace(alone.slope_penalties, ridge=ridge),
        slopes=slopes,
        from_sources=from_sources,
        weights=weights,
        source_taus=taus,
    )


def _relative_weights(target: Expansion, sources: SourceMoments, alone: Variances) -> list[Vector]:
    """1 for a source, or less if its response varies more than the target's.

    If some seem unrelated, they are tried both in and out: so wide a target says little alone.
    """
    variances = np.maximum(sources.total_variances, 1e-100) * sources.design_effects
    rows = target.rows
    target_variance = max(float(rows.y @ rows.y) / len(rows.y) * rows.design_effect, 1e-100)
    weights = 1 / np.maximum(variances / target_variance, 1)
    related = relatedness(sources, alone.slopes, variances)
    return [weights] if related.min() > 0.5 else [related**2 * weights, weights]


def _ridges(target: Expansion) -> Vector:
    return ridge_grid(target.quadratic.information.trace(), len(target.rows.y))


def _errors(target: Expansion, sources: Quadratic, ridges: Vector) -> Vector:
    """The leave-one-out error at each ridge, with these sources added."""
    total = target.quadratic + sources
    values, vectors = np.linalg.eigh(total.information)
    x = target.rows.x @ vectors
    inverses = 1 / (np.maximum(values, 0) + ridges[:, None])
    residuals = target.rows.y - (inverses * (total.score @ vectors)) @ x.T
    return leave_one_out(target.rows, residuals, inverses @ (x**2).T)
