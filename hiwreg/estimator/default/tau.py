"""τ: the size of the sources' effects beside the target's, in common and for each source."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.borrowing.source_moments import SourceMoments
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS, TauPrior
from hiwreg.estimator.default.priors import aitken_step
from hiwreg.likelihood.quadratic import Normal, Quadratic
from hiwreg.solvers.linear_algebra import cholesky


@dataclass(frozen=True, kw_only=True)
class CommonTau:
    """log τ, and the search for its posterior mode supposing that τ is not 1."""

    prior: TauPrior
    log: float = 0.0
    mode: float = 0.0
    error: Vector = field(default_factory=lambda: np.zeros(1))
    step: float = LIMITS.steps[1]
    spacing: float = LIMITS.tau_spacing

    @property
    def value(self) -> float:
        return float(np.exp(self.log))

    def updated(self, target: Quadratic, sources: Quadratic, kappa: Vector) -> Self:
        """One Newton step toward the mode. Laplace's method then weighs it against τ = 1.

        The prior on τβ is held, and not that on β. The sources' likelihood is then the same at
        any τ, and only the target's rows say how large β is.
        """
        left, middle, right, at_one = (
            _log_marginal(target.scaled(np.exp(-log)) + sources, kappa / self.value**2)
            for log in (self.mode - self.spacing, self.mode, self.mode + self.spacing, 0.0)
        )
        precision = self.prior.spread**-2
        score = (right - left) / (2 * self.spacing) - precision * self.mode
        curvature = max((2 * middle - left - right) / self.spacing**2, 0) + precision
        move = float(np.clip(score / curvature, -LIMITS.tau_step, LIMITS.tau_step))
        peak = middle - precision * self.mode**2 / 2 + score * move - curvature * move**2 / 2
        log_odds = peak - np.log(curvature / precision) / 2 - at_one - np.log(self.prior.odds)
        probability = (1 + np.tanh(log_odds / 2)) / 2
        error = np.array([probability * (self.mode + move) - self.log])
        step = aitken_step(self.step, self.error, error)
        spacing = min(curvature**-0.5, LIMITS.tau_spacing)
        log = self.log + step * error[0]
        return replace(
            self, log=log, mode=self.mode + move, error=error, step=step, spacing=spacing
        )


def _log_marginal(likelihood: Quadratic, kappa: Vector) -> float:
    """The log likelihood with β integrated out, but for a constant."""
    from scipy.linalg import lapack

    factor = cholesky(likelihood.information, kappa)
    whitened = lapack.dtrtrs(factor, likelihood.score, lower=True)[0]
    return float(whitened @ whitened / 2 - np.log(factor.diagonal()).sum())


def source_taus(sources: SourceMoments, alone: Normal) -> Vector:
    """AHIW's τ_k: a response's slope on the target-only prediction, if that is likely not 1.

    Sources that agree with each other share one value, or leave it to the common τ if it is near.
    """
    taus, variances, clear = _slopes_on(sources, alone)
    if not clear.any():
        return np.ones(len(sources))
    ordered = np.sort(taus[clear])
    common = ordered[(len(ordered) - 1) // 2]
    if not (_differs(taus / common, variances) & clear).any():
        near = 1 / HYPER.common_tau_reach < common < HYPER.common_tau_reach
        return np.full(len(sources), 1.0 if near else common)
    return np.where(_differs(taus, variances) & clear, taus, 1.0)


def refined_taus(sources: SourceMoments, consensus: Normal, taus: Vector) -> Vector:
    """The sources' own values, measured again on their consensus, which is surer."""
    refined = sources.on_prediction(consensus)[0]
    return np.where((taus != 1) & (refined * taus > 0) & (np.ptp(taus) > 0), refined, taus)


def _slopes_on(sources: SourceMoments, slopes: Normal) -> tuple[Vector, Vector, Mask]:
    """Each response's slope on its prediction, the variance of its log, and whether it is clear."""
    taus, squares, uncertainty = sources.on_prediction(slopes)
    fitted = np.maximum(taus**2 * squares, 1e-300)
    misfit = np.maximum(sources.explained - fitted, 0)
    noise = (misfit + sources.residual) / np.maximum(sources.total_df - 1, 1)
    clear = (noise * HYPER.source_tau_z**2 < fitted) & (uncertainty * HYPER.source_tau_z**2 < 1)
    scatter = np.maximum(misfit / np.maximum(sources.ranks - 1, 1), noise)
    variances = clear * scatter / fitted + clear * uncertainty + HYPER.source_tau_slack**2
    return np.where(clear, taus, 1.0), variances, clear


def _differs(ratios: Vector, variances: Vector) -> Mask:
    """Whether each ratio is likelier to be something other than 1."""
    wider = variances + HYPER.source_tau.spread**2
    twice_log_odds = np.log(np.abs(ratios)) ** 2 * (1 / variances - 1 / wider)
    twice_log_odds += np.log(variances / wider)
    return (ratios < 0) | (twice_log_odds > 2 * np.log(HYPER.source_tau.odds))
