"""τ: the size of the sources' effects beside the target's, in common and for each source."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.estimator.default.evidence import Sources
from hiwreg.estimator.default.posterior import Information, Normal
from hiwreg.estimator.default.priors import STEPS, aitken_step
from hiwreg.solvers.symmetric import cholesky

#: Beforehand the common τ is exactly 1 with these odds, and else log τ has this standard deviation.
COMMON_ODDS, COMMON_SPREAD = 2.0, 0.5
#: The same on the scale of a link, which has no units for a source to differ in.
LINK_ODDS, LINK_SPREAD = 6.0, 0.35
#: The same for one source's own τ under AHIW, which may also be negative.
OWN_ODDS, OWN_SPREAD = 4.0, 1.5
#: A source is rescaled only if its slope on the prediction is this many standard errors from 0.
CLEAR = 3.5
#: A source at the right scale still has a slope this far from 1, since its slopes differ a little.
SLACK = 0.15
#: The common τ can be relied on to find a factor up to this.
REACH = 3.5
#: The widest spacing of log τ for finite differences, and the longest Newton step.
_SPACING, _LONGEST = 0.02, 0.4


@dataclass(frozen=True)
class CommonScale:
    """log τ, and the search for its posterior mode supposing that τ is not 1."""

    odds: float = COMMON_ODDS
    spread: float = COMMON_SPREAD
    log: float = 0.0
    mode: float = 0.0
    error: Vector = field(default_factory=lambda: np.zeros(1))
    step: float = STEPS[1]
    spacing: float = _SPACING

    @property
    def tau(self) -> float:
        return float(np.exp(self.log))

    def updated(self, target: Information, lent: Information, kappa: Vector) -> CommonScale:
        """One Newton step toward the mode. Laplace's method then weighs it against τ = 1."""
        left, middle, right, at_one = (
            _log_marginal(target + lent.scaled(np.exp(log)), kappa)
            for log in (self.mode - self.spacing, self.mode, self.mode + self.spacing, 0.0)
        )
        prior = self.spread**-2
        score = (right - left) / (2 * self.spacing) - prior * self.mode
        curvature = max((2 * middle - left - right) / self.spacing**2, 0) + prior
        move = float(np.clip(score / curvature, -_LONGEST, _LONGEST))
        peak = middle - prior * self.mode**2 / 2 + score * move - curvature * move**2 / 2
        log_odds = peak - np.log(curvature / prior) / 2 - at_one - np.log(self.odds)
        probability = (1 + np.tanh(log_odds / 2)) / 2
        error = np.array([probability * (self.mode + move) - self.log])
        step = aitken_step(self.step, self.error, error)
        spacing = min(curvature**-0.5, _SPACING)
        log, mode = self.log + step * error[0], self.mode + move
        return CommonScale(self.odds, self.spread, log, mode, error, step, spacing)


def _log_marginal(information: Information, kappa: Vector) -> float:
    """The log likelihood with β integrated out, but for a constant."""
    from scipy.linalg import lapack

    factor = cholesky(information.matrix, kappa)
    whitened = lapack.dtrtrs(factor, information.vector, lower=True)[0]
    return float(whitened @ whitened / 2 - np.log(factor.diagonal()).sum())


def own_scales(sources: Sources, alone: Normal) -> Vector:
    """AHIW's τ_k: a response's slope on the target-only prediction, if that is likely not 1.

    Sources that agree with each other share one value, or leave it to the common τ if it is near.
    """
    found, variances, clear = _slopes_on(sources, alone)
    if not clear.any():
        return np.ones(len(sources))
    ordered = np.sort(found[clear])
    common = ordered[(len(ordered) - 1) // 2]
    if not (_differs(found / common, variances) & clear).any():
        return np.full(len(sources), 1.0 if 1 / REACH < common < REACH else common)
    return np.where(_differs(found, variances) & clear, found, 1.0)


def refined_scales(sources: Sources, consensus: Normal, scales: Vector) -> Vector:
    """The sources' own values, measured again on their consensus, which is surer."""
    found = sources.on_prediction(consensus.mean, consensus.covariance)[0]
    return np.where((scales != 1) & (found * scales > 0) & (np.ptp(scales) > 0), found, scales)


def _slopes_on(sources: Sources, slopes: Normal) -> tuple[Vector, Vector, Mask]:
    """Each response's slope on its prediction, the variance of its log, and whether it is clear."""
    found, squares, uncertainty = sources.on_prediction(slopes.mean, slopes.covariance)
    fitted = np.maximum(found**2 * squares, 1e-300)
    misfit = np.maximum(sources.explained - fitted, 0)
    noise = (misfit + sources.residual) / np.maximum(sources.ranks + sources.df - 1, 1)
    clear = (noise * CLEAR**2 < fitted) & (uncertainty * CLEAR**2 < 1)
    scatter = np.maximum(misfit / np.maximum(sources.ranks - 1, 1), noise)
    variances = clear * scatter / fitted + clear * uncertainty + SLACK**2
    return np.where(clear, found, 1.0), variances, clear


def _differs(ratios: Vector, variances: Vector) -> Mask:
    """Whether each ratio is likelier to be something other than 1."""
    wider = variances + OWN_SPREAD**2
    twice_log_odds = np.log(np.abs(ratios)) ** 2 * (1 / variances - 1 / wider)
    return (ratios < 0) | (twice_log_odds + np.log(variances / wider) > 2 * np.log(OWN_ODDS))
