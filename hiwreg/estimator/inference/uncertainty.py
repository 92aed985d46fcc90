"""Chooses the reference of a fit's intervals and tests. docs/intervals.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.estimator.inference.debiased import debiased
from hiwreg.estimator.inference.reference import Reference
from hiwreg.estimator.inference.sandwich import LeastSquares, degrees_of_freedom, inflations
from hiwreg.estimator.inference.statistics import Statistics, critical_value
from hiwreg.estimator.inference.tails import Guide
from hiwreg.estimator.problem import Estimate, Problem, Settings
from hiwreg.estimator.scaling import Scaling


@dataclass(frozen=True)
class Uncertainty:
    #: "safe"; "exact" if that is plain least squares, or "approximate" with no room for it;
    #: "borrowed"; or "none". A version 1 fit may have "all", "selected" or "dense".
    kind: str
    cov_type: str
    #: The noise variance of a row of weight 1, and its degrees of freedom.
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

    def on_design(self, scaling: Scaling, weight: float) -> Uncertainty:
        """In the response's units, on the design's own columns. `weight` is the mean weight."""
        unit, width = scaling.response_spread, len(scaling.means)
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
    if found.kind in ("exact", "none"):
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
    unpenalised = estimate.penalty_name == "none"
    if estimate.posterior is not None and (estimate.borrowed.any() or not unpenalised):
        return _borrowed(problem, estimate, settings.cov_type)
    if problem.has_room:
        return _least_squares(problem, estimate, settings.cov_type)
    size, unknown = 1 + problem.width, np.ones(problem.width, bool)
    if unpenalised:
        nothing = Reference(np.zeros(size), np.arange(0), np.zeros((0, 0)), np.zeros(size))
        return Uncertainty("none", settings.cov_type, np.nan, 0.0, 0.0, nothing, None, unknown)
    found = debiased(problem, estimate, settings.cov_type)
    df = degrees_of_freedom(problem.target, settings.cov_type, found.df)
    return Uncertainty(
        "approximate", settings.cov_type, found.noise, float(found.df), df, found.slopes,
        found.means, found.unknown,
    )  # fmt: skip


def _least_squares(problem: Problem, estimate: Estimate, cov_type: str) -> Uncertainty:
    target, block = problem.target, np.arange(1 - problem.intercept, 1 + problem.width)
    fit = LeastSquares.of(np.c_[target.constant, target.x][:, block])
    estimates, covariance = fit.solver @ target.y, fit.covariance(target, cov_type)
    offsets, guide = np.zeros(1 + problem.width), None
    offsets[block] = estimates - np.r_[0, estimate.slopes][block]
    same = estimate.penalty_name == "none" and np.allclose(offsets, 0, atol=1e-9)
    if estimate.sources_alone is not None:
        gram, cross = (np.pad(part, (int(problem.intercept), 0)) for part in estimate.sources_alone)
        guide = Guide.of(estimates, covariance, gram, cross)
    return Uncertainty(
        "exact" if same and guide is None else "safe",
        cov_type,
        float(np.sum(fit.residuals(target.y) ** 2) / fit.df),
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
    variances = np.r_[level, posterior.variances]
    reference = Reference(0 * variances, 1 + posterior.block, posterior.covariance, variances)
    df, unknown = degrees_of_freedom(target, cov_type, posterior.df), np.zeros(problem.width, bool)
    return Uncertainty("borrowed", cov_type, noise, posterior.df, df, reference, None, unknown)
