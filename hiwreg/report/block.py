"""`Block`: one estimate, with its errors, its fitted rows and its goodness of fit."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.likelihood.domain import Domain
from hiwreg.report.survival.record import SurvivalRecord


@dataclass(frozen=True)
class TargetRows:
    """The target's rows that were fitted."""

    index: pd.Index
    fitted: Vector
    resid: Vector
    #: The linear predictor, with any offset; and its standard error.
    linear: Vector
    errors: Vector
    weights: Vector
    #: The number of each row's group, if the fit has groups.
    groups: Index | None = None


@dataclass(frozen=True, kw_only=True)
class Block:
    """An estimate in the user's units, and every figure that belongs to it alone."""

    penalty: str
    #: The coefficients that it predicts with. The intercept, if there is one, comes first.
    params: Vector
    #: For the own fit of a wide target: the same intercept, and the slopes that are reported.
    debiased: Vector | None = None
    uncertainty: Uncertainty
    #: The coefficients' standard errors. They are stored only if the covariances were removed.
    errors: Vector | None = None
    #: For the own fit: rows that span what its rows cannot tell, on 1 and the standardised columns.
    null_space: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    nobs: int
    #: The target's events or total count; NaN for a numeric response.
    events: float
    #: The rows less the effective number of coefficients; and that number.
    residual_df: float
    coefficient_count: float
    rows: TargetRows | None = None
    #: The share of the deviance that is explained, which for a numeric response is R².
    rsquared: float = np.nan
    deviance: float = np.nan
    log_likelihood: float = np.nan
    residual_sd: float = np.nan
    survival: SurvivalRecord | None = None
    #: Smooth terms × (effective degrees of freedom, the test's χ², and its degrees of freedom).
    smooth_figures: Matrix = field(default_factory=lambda: np.zeros((0, 3)))
    #: Where the covariances were removed: perhaps that of each smooth term's own coefficients.
    smooth_covariances: list[Matrix] = field(default_factory=list)

    @classmethod
    def on_rows(
        cls,
        domain: Domain,
        index: pd.Index,
        effects: Vector,
        offset: Vector,
        null_deviance: float,
        **fields: Any,
    ) -> Self:
        """The block with these `fields`, and with its goodness of fit on the domain's rows.

        `effects` are their linear predictors, less the `offset`. Their errors are left NaN.
        """
        goodness = domain.goodness(effects)
        outcomes, df = domain.outcomes, fields["residual_df"]
        linear = effects + offset
        fitted, weights = domain.family.mean(linear), outcomes.weights
        return cls(
            nobs=len(effects),
            events=domain.family.events(outcomes.y, weights),
            coefficient_count=len(effects) - df,
            rows=TargetRows(
                index, fitted, goodness.residuals, linear, np.nan * linear, weights, domain.groups
            ),
            rsquared=1 - goodness.deviance / max(null_deviance, 1e-300),
            deviance=goodness.deviance,
            log_likelihood=goodness.log_likelihood,
            residual_sd=float(np.sqrt(goodness.deviance / (df or np.nan))),
            **fields,
        )

    @property
    def has_covariances(self) -> bool:
        return self.errors is None

    @property
    def block(self) -> "Block":
        """The block alone, without whatever a subclass adds."""
        return Block(**{name: getattr(self, name) for name in Block.__dataclass_fields__})
