"""AHIW's rescaling τ of a source's projection, given a pilot estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.estimator.paper.initial import lasso, least_squares
from hiwreg.estimator.problem import Domain


def covariate_tau(
    source: Domain, transferred: Vector, sparse: bool, intercept: bool, rng: np.random.Generator
) -> Vector:
    """The paper's τ: regress y on the columns x_j (Gβ)_j, where `transferred` is Gβ.

    A covariate whose (Gβ)_j is next to zero says nothing of τ_j. It gets the value that
    the objective leaves it: 0 under the lasso, and no change under least squares.
    """
    live = np.abs(transferred) > 1e-6 * np.abs(transferred).max(initial=0)
    tau = np.full(len(transferred), 0.0 if sparse else 1.0)
    scaled = replace(
        source, x=source.x[:, live] * transferred[live], observed=source.observed[live]
    )
    fit = lasso(scaled, intercept, rng) if sparse else least_squares(scaled, intercept)
    tau[live] = fit.slopes
    return tau
