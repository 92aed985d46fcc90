"""The random-effects mean of one measure over several sites, and the range for one more.

    g(estimate_k) ~ N(mean, (g′ · error_k)² + τ²),

where g is the scale on which that is nearest to true (Snell et al. 2018, Statistical Methods in
Medical Research 27:3505). τ² is Paule and Mandel's, and the limits have K − 1 degrees of freedom.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix
from hiwreg.scoring.measures import Measure, newcombe_variance

#: Each scale as g, g′ and the inverse of g.
Scale = tuple[Callable[[Any], Any], Callable[[Any], Any], Callable[[Any], Any]]
_AS_IT_IS: Scale = np.positive, np.ones_like, np.positive
_LOG: Scale = np.log, np.reciprocal, np.exp
_LOGIT: Scale = (
    lambda p: np.log(p / (1 - p)),
    lambda p: 1 / (p * (1 - p)),
    lambda x: 1 / (1 + np.exp(-x)),
)
_SCALES: dict[str, Scale] = {
    **dict.fromkeys(("mse", "deviance", "brier", "observed_expected"), _LOG),
    **dict.fromkeys(("auc", "concordance"), _LOGIT),
    "r_squared": (lambda r: -np.log1p(-r), lambda r: 1 / (1 - r), lambda x: -np.expm1(-x)),
}


def pooled_limits(measures: Sequence[Measure], alpha: float) -> Matrix:
    """The mean with its limits, and with the limits for a new site. They need two sites."""
    from scipy.stats import t
    from statsmodels.stats.meta_analysis import combine_effects

    scaled, slope, unscaled = _SCALES.get(measures[0].name, _AS_IT_IS)
    estimates, errors = np.array([_off_the_limits(each) for each in measures]).T
    with np.errstate(all="ignore"):
        effects, variances = scaled(estimates), (slope(estimates) * errors) ** 2
        known = np.isfinite(effects + variances) & (variances > 0)
        if known.sum() < 2:
            return np.full((2, 3), np.nan)
        fit = combine_effects(effects[known], variances[known], method_re="pm")
        spreads = np.sqrt(fit.var_eff_w_re + np.array([0, fit.tau2]))
        reaches = np.outer(spreads, [0, -1, 1]) * t.isf(alpha / 2, known.sum() - 1)
        return np.asarray(unscaled(fit.mean_effect_re + reaches))


def _off_the_limits(measure: Measure) -> tuple[float, float]:
    """A measure and its error. A perfect order gets half a pair wrong, and Newcombe's error."""
    if measure.pairs is None or 0 < measure.estimate < 1 or not min(measure.pairs) > 0:
        return measure.estimate, measure.error
    wrong = 0.5 / (np.prod(measure.pairs) + 1)
    auc = abs(measure.estimate - wrong)
    return auc, np.sqrt(newcombe_variance(auc, *measure.pairs))
