"""The variances of a design in low-rank form, chosen by leaving out one target row at a time.

Its directions are made from the sources' own responses, which fit them too well for the usual
rounds to learn from. The target's rows had no part in that, and can judge.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.default.evidence import Sources, Target
from hiwreg.estimator.default.learning import Learnt, information
from hiwreg.estimator.default.posterior import Information, Normal
from hiwreg.estimator.default.priors import RIDGE, Penalties, Prior
from hiwreg.estimator.default.source_weights import negligible, relatedness
from hiwreg.estimator.default.tau import own_scales
from hiwreg.estimator.linearising import losses
from hiwreg.estimator.problem import Problem

#: The overall weights that are tried for the sources, and the ridges, in units of p rows.
STRENGTHS = np.array([0.0, 0.01, 0.03, 0.1, 0.3, 1.0])
RIDGES = np.geomspace(1e-3, 1e2, 21)


def low_rank_alone(problem: Problem, target: Target) -> Learnt:
    for _ in range(passes(problem)):
        ridges, nothing = _ridges(target), information(target, np.inf)
        ridge = np.full(problem.width, ridges[_errors(target, nothing, ridges).argmin()])
        fit = information(target, 1.0).normal(ridge)
        noise, none = target.noise(fit.mean, fit.covariance, 1.0), np.zeros(0)
        target = target.toward(fit.mean)
    kappa = Penalties(Prior(RIDGE, problem.factors), ridge / noise)
    slopes = Normal(fit.mean, noise * fit.covariance)
    return Learnt(target, noise, kappa, slopes, nothing, 0, True, none, none)


def passes(problem: Problem) -> int:
    """A binary or count response is approximated again at each fit."""
    return 1 if problem.target.outcome is None else 3


def learn_low_rank(target: Target, given: Sources, alone: Learnt, method: str) -> Learnt:
    units = own_scales(given, alone.slopes) if method == "ahiw" else np.ones(len(given))
    sources = given.divided(units)
    if method == "pooled":
        tried = [np.ones(len(given))]
    else:
        tried = [s * own for own in _relative_weights(target, sources, alone) for s in STRENGTHS]
        tried = [weights * ~negligible(sources, weights, target.df) for weights in tried]
    ridges, offers = _ridges(target), (Information(*sources.pooled(w)) for w in tried)
    errors = np.array([_errors(target, rows, ridges) for rows in offers])
    best, step = np.unravel_index(errors.argmin(), errors.shape)
    if not tried[best].any():
        return alone.beside(given)

    weights = tried[best] / alone.noise
    kappa = Penalties(alone.kappa.prior, np.full(len(target.cross), ridges[step] / alone.noise))
    lent = Information(*sources.pooled(weights))
    slopes = (information(target, alone.noise) + lent).normal(kappa.ridge)
    found = replace(alone, kappa=kappa, slopes=slopes, lent=lent, weights=weights, units=units)
    return replace(found, target=target.toward(slopes.mean))


def _relative_weights(target: Target, sources: Sources, alone: Learnt) -> list[Vector]:
    """1 for a source, or less if its response varies more than the target's.

    If some seem unrelated, they are tried both in and out: so wide a target says little alone.
    """
    rows = np.maximum(sources.ranks + sources.df, 1)
    variances = np.maximum((sources.explained + sources.residual) / rows, 1e-100)
    variances *= sources.design_effects
    own = max(target.squares / len(target.domain.y) * target.domain.design_effect, 1e-100)
    weights = 1 / np.maximum(variances / own, 1)
    related = relatedness(sources, alone.slopes, variances)
    return [weights] if related.min() > 0.5 else [related**2 * weights, weights]


def _ridges(target: Target) -> Vector:
    return RIDGES * max(target.gram.trace() / len(target.domain.y), 1.0)


def _errors(target: Target, rows: Information, ridges: Vector) -> Vector:
    """The leave-one-out error at each ridge, with these source `rows` added."""
    values, vectors = np.linalg.eigh(target.gram + rows.matrix)
    own = target.rows
    x, y = own.x @ vectors, own.y
    inverses = 1 / (np.maximum(values, 0) + ridges[:, None])
    residuals = y - (inverses * ((target.cross + rows.vector) @ vectors)) @ x.T
    left = 1 - inverses @ (x**2).T - target.intercept * own.level_leverages
    return losses(own, residuals / np.maximum(left, 1e-9)).mean(axis=1)
