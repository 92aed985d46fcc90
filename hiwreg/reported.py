"""What stands behind a source that came as coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Vector


@dataclass(frozen=True)
class Reported:
    """Such a source's rows are no observations: each says that x · slopes was estimated as y."""

    #: The rows come from a whole covariance, so their errors are independent, with variance 1.
    whitened: bool
    #: If not, each one's standard error, where those were given.
    errors: Vector | None = None
    #: The observations, and the residual variance or dispersion. NaN if they were not given.
    nobs: float = np.nan
    noise: float = np.nan
    #: The residual degrees of freedom.
    df: float = np.nan
    #: Its robust variances over its plain ones.
    design_effect: float = 1.0
