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
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS
from hiwreg.estimator.default.learning import Variances, noise_variance
from hiwreg.estimator.default.priors import Penalties, Prior
from hiwreg.estimator.default.source_weights import negligible, relatedness
from hiwreg.estimator.default.tau import source_taus
from hiwreg.estimator.problem import Problem
from hiwreg.likelihood.newton import Expansion
from hiwreg.likelihood.quadratic import Normal, Quadratic


@dataclass(frozen=True)
class LowRank:
    """The rule that spans the target's rows and these directions, for a ridge fit."""

    directions: Matrix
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
            for ridge in HYPER.direction_ridges:
                fit = vectors @ (scores / (values + ridge * values.mean() + 1e-12))
                direction = np.zeros(problem.width)
                direction[source.observed] = fit @ x if wide else fit
                fits.append(direction / max(float(np.linalg.norm(direction)), 1e-300))
        each = _orthonormal(np.reshape(fits, (-1, problem.width)))[:limit]
        return cls(np.vstack([each, _krylov_space(problem)]))

    def narrowing(self, problem: Problem) -> Narrowing:
        """The target's own ridge fit lies in it exactly."""
        rows = problem.target.x / np.sqrt(problem.width)
        basis = _orthonormal(np.vstack([rows, self.directions, np.eye(1, problem.width)])).T
        return Narrowing(form="low-rank", width=problem.width, columns=np.arange(0), basis=basis)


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


def _passes(target: Expansion) -> range:
    """Events and counts are approximated again at each fit."""
    return range(1 if target.domain.is_quadratic else LIMITS.low_rank_passes)


def low_rank_alone(target: Expansion, prior: Prior) -> Variances:
    nothing = Quadratic.zero(target.rows.width)
    for _ in _passes(target):
        ridges = _ridges(target)
        ridge = np.full(target.rows.width, ridges[_errors(target, nothing, ridges).argmin()])
        fit = target.quadratic.posterior(ridge)
        noise = noise_variance(target, fit, 1.0)
        target = target.toward(fit.mean)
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
    for _ in _passes(alone.target):
        sources = moments_at(state.slopes.mean)
        state = _best_weights(state.target, sources, alone, method)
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
        target=target.toward(slopes.mean),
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
    unit = max(target.quadratic.information.trace() / len(target.rows.y), 1.0)
    return unit * np.array(HYPER.low_rank_ridges)


def _errors(target: Expansion, sources: Quadratic, ridges: Vector) -> Vector:
    """The leave-one-out error at each ridge, with these sources added."""
    total = target.quadratic + sources
    values, vectors = np.linalg.eigh(total.information)
    x = target.rows.x @ vectors
    inverses = 1 / (np.maximum(values, 0) + ridges[:, None])
    residuals = target.rows.y - (inverses * (total.score @ vectors)) @ x.T
    return leave_one_out(target.rows, residuals, inverses @ (x**2).T)
