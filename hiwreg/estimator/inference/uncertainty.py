"""Chooses the reference of a fit's intervals and tests. docs/intervals.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.inference.debiased import debiased
from hiwreg.estimator.inference.reference import Reference
from hiwreg.estimator.inference.sandwich import (
    LeastSquares,
    can_judge,
    degrees_of_freedom,
    inflations,
)
from hiwreg.estimator.inference.statistics import Statistics, critical_value
from hiwreg.estimator.inference.tails import Guide
from hiwreg.estimator.likelihood import at_own_fit, separating_columns
from hiwreg.estimator.linearising import linearised
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Estimate, Problem, Settings


@dataclass(frozen=True)
class Uncertainty:
    #: "safe"; "exact" if that is plain least squares, or "approximate" with no room for it;
    #: "borrowed"; or "none". A version 1 fit may have "all", "selected" or "dense".
    kind: str
    cov_type: str
    #: The noise variance of a row of weight 1, or the dispersion; and its degrees of freedom.
    variance: float
    df_resid: float
    #: The degrees of freedom of the intervals.
    df: float
    slopes: Reference
    #: The reference for mean responses, if it is another.
    means: Reference | None
    #: The slopes that were not estimated, and so are in no test.
    unknown: Mask
    #: What a new observation adds to the noise variance, where the residuals have heavy tails.
    tails: float = 0.0

    @property
    def of_means(self) -> Reference:
        return self.means or self.slopes

    def of_rows(self, x: Matrix, estimates: Vector) -> Statistics:
        """For the mean responses at these standardised rows."""
        found = self.of_means.statistics(np.c_[np.ones(len(x)), x], estimates, self.df)
        return replace(found, errors=found.errors * np.nan) if self.kind == "none" else found

    def on_design(self, scaling: Scaling) -> Uncertainty:
        """In the response's units, on the design's own columns."""
        unit, weight, width = scaling.response_spread, scaling.weight, len(scaling.means)
        unknown, places = np.ones(width, bool), np.r_[0, 1 + scaling.columns]
        unknown[scaling.columns] = self.unknown
        return replace(
            self,
            variance=self.variance * unit**2 * weight,
            tails=self.tails * unit**2 * weight,
            slopes=self.slopes.placed(places, 1 + width, unit),
            means=self.means and self.means.placed(places, 1 + width, unit),
            unknown=unknown,
        )


def uncertainty(problem: Problem, estimate: Estimate, settings: Settings) -> Uncertainty:
    found = _by_kind(problem, estimate, settings)
    if found.kind in ("exact", "none") or problem.target.outcome is not None:
        return found
    return replace(found, tails=_tails(problem, estimate, found))


def _tails(problem: Problem, estimate: Estimate, found: Uncertainty) -> float:
    """Enough that a typical 95% interval holds what a conformal one would.

    The residuals stand in for held-out errors, once they are scaled to `cv_error`.
    """
    target = problem.target
    sizes = np.sort(np.abs(target.y - target.x @ estimate.slopes))
    needed = sizes[min(int(np.ceil(0.95 * (len(sizes) + 1))), len(sizes)) - 1] ** 2
    needed *= estimate.error / max(np.mean(sizes**2), 1e-300) / critical_value(0.05, found.df) ** 2
    typical = found.variance + np.mean(found.of_rows(target.x, target.y).errors ** 2)
    return float(max(needed - typical, 0.0))


def _by_kind(problem: Problem, estimate: Estimate, settings: Settings) -> Uncertainty:
    unpenalised, cov_type = estimate.penalty_name == "none", settings.cov_type
    borrowed = estimate.posterior is not None and (estimate.borrowed.any() or not unpenalised)
    if problem.has_room and not borrowed:
        return _least_squares(problem, estimate, cov_type)
    if unpenalised and not borrowed:
        return _none(problem, cov_type)
    target = linearised(problem.target, estimate.slopes, problem.intercept, centre=False)
    problem = replace(problem, target=target)
    if borrowed:
        return _borrowed(problem, estimate, cov_type)
    found = debiased(problem, estimate, cov_type)
    unknown = (
        found.unknown if target.outcome is None else found.unknown | separating_columns(problem)
    )
    df = degrees_of_freedom(target, cov_type, found.df)
    return Uncertainty(
        "approximate", cov_type, found.noise, float(found.df), df, found.slopes, found.means,
        unknown,
    )  # fmt: skip


def _none(problem: Problem, cov_type: str) -> Uncertainty:
    nothing, unknown = Reference.empty(1 + problem.width), np.ones(problem.width, bool)
    noise = problem.target.known_noise or np.nan
    return Uncertainty("none", cov_type, noise, 0.0, 0.0, nothing, None, unknown)


def _least_squares(problem: Problem, estimate: Estimate, cov_type: str) -> Uncertainty:
    """For a binary or count response, that is maximum likelihood."""
    target = at_own_fit(problem.target, problem.intercept, estimate.slopes)
    block = np.arange(1 - problem.intercept, 1 + problem.width)
    fit = LeastSquares.of(np.c_[target.constant, target.x][:, block])
    if not (len(target.y) and can_judge(target, fit, cov_type)):
        return _none(problem, cov_type)
    offsets, guide = np.zeros(1 + problem.width), None
    estimates = fit.solver @ target.y
    offsets[block] = estimates - np.r_[0, estimate.slopes][block]
    rounding = 1e-9 if target.outcome is None else 1e-6
    plain = estimate.penalty_name == "none" and estimate.sources_alone is None
    plain = plain and np.allclose(offsets, 0, atol=rounding)
    covariance = fit.covariance(target, cov_type, plain)
    if estimate.sources_alone is not None:
        gram, cross = (np.pad(part, (int(problem.intercept), 0)) for part in estimate.sources_alone)
        guide = Guide.of(estimates, covariance, gram, cross)
    return Uncertainty(
        "exact" if plain else "safe",
        cov_type,
        fit.noise(target),
        float(fit.df),
        degrees_of_freedom(target, cov_type, fit.df),
        Reference(offsets, block, covariance, np.zeros(len(offsets)), fit.null_space, guide),
        None,
        np.zeros(problem.width, bool),
    )


def _borrowed(problem: Problem, estimate: Estimate, cov_type: str) -> Uncertainty:
    posterior, target = estimate.posterior, problem.target
    assert posterior is not None
    noise, constant = posterior.noise / target.design_effect, target.constant
    residuals = target.y - target.x @ estimate.slopes
    inflation = max(inflations(constant[:, None], residuals, target, cov_type)[0], 1.0)
    level = problem.intercept * noise * inflation / (constant @ constant)
    # The level is independent of the slopes at the rows' weighted mean, which for a binary or
    # count response is not the origin.
    centre = problem.intercept * constant @ target.x / (constant @ constant)
    lift = np.vstack([-centre[posterior.block], np.eye(len(posterior.block))])
    variances = np.r_[level + centre**2 @ posterior.variances, posterior.variances]
    block, covariance = np.r_[0, 1 + posterior.block], lift @ posterior.covariance @ lift.T
    reference = Reference(0 * variances, block, covariance, variances)
    df, unknown = degrees_of_freedom(target, cov_type, posterior.df), np.zeros(problem.width, bool)
    return Uncertainty("borrowed", cov_type, noise, posterior.df, df, reference, None, unknown)
