"""The own fit of a domain with smooth terms, as mgcv's `gam(method="REML")` makes it.

It minimises the deviance plus Σ λ β_j² / ω_j, over each term's bends. Under the prior that this
implies, the restricted likelihood of each quadratic approximation is at its maximum where

    λ = σ² · (the bends' effective degrees of freedom) / Σ β_j² / ω_j.

For a numeric response that is REML, and otherwise it is close to it. The covariance is the
posterior's under that prior, whose intervals hold on average along a curve (Nychka, 1988).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.likelihood.bends import Bends
from hiwreg.likelihood.own_fit import OwnFit
from hiwreg.solvers.linear_algebra import Decomposition, inverse, principal_axes

#: A penalty lies within these multiples of a column's information, from next to none to next to
#: no bend. The fit has converged once no slope moves by this share of the response's spread.
_PENALTIES = (1e-9, 1e7)
_TOLERANCE = 1e-6
_MAX_STEPS = 300


@dataclass(frozen=True, kw_only=True)
class SmoothFit(OwnFit):
    """The penalised fit. Its `decomposition` is that of the rows with one more for each penalty."""

    ridge: Vector
    #: The slopes' exact information; and the fit that has no bends.
    information: Matrix
    straight: OwnFit

    @classmethod
    def of(cls, domain: Any) -> SmoothFit:
        """The fit to a standardised `Domain`. If its lines separate it, that is Firth's."""
        bends, is_line = domain.bends, ~domain.bends.mask(domain.width)
        lines = replace(
            domain, x=domain.x[:, is_line], observed=domain.observed[is_line], bends=Bends()
        )
        straight, slopes = lines.own_fit, np.zeros(domain.width)
        if straight.is_separated:
            augmented = lines.with_firths_penalty(lines, straight.slopes)
            domain = replace(augmented, x=domain.x, observed=domain.observed)
        slopes[is_line], count = straight.slopes, len(domain.y)
        ridge = np.where(is_line, _PENALTIES[0] * 1e-2, 1e-2 / bends.sizes(domain.width)) * count
        for _ in range(_MAX_STEPS):
            rows = domain.linearised(slopes)
            likelihood = rows.quadratic()
            covariance = inverse(likelihood.information, ridge)
            wanted, used = covariance @ likelihood.score, 1 - ridge * covariance.diagonal()
            squares = np.sum((rows.y - rows.x @ wanted) ** 2)
            left = count - rows.intercept_df - used.sum()
            noise = rows.known_noise or max(squares / max(left, 1e-3), rows.min_noise, 1e-12)
            for columns, sizes in bends:
                roughness = np.sum(wanted[columns] ** 2 / sizes) + 1e-100
                lam = noise * rows.design_effect * used[columns].sum() / roughness
                ridge[columns] = np.clip(lam / sizes, *np.multiply(_PENALTIES, count))
            move = (wanted - slopes) * domain.trusted_step(slopes, wanted)[0]
            slopes = slopes + move
            if np.abs(move).max() < _TOLERANCE:
                break
        return cls(
            rows=domain.linearised(slopes, centre=False),
            intercept=domain.intercept_at(slopes),
            known_slopes=slopes,
            separated=straight.separated,
            ridge=ridge * ~is_line,
            information=domain.linearised(slopes).quadratic().information,
            straight=straight,
        )

    @cached_property
    def decomposition(self) -> Decomposition:
        x, first = self.rows.with_intercept, int(self.rows.has_intercept)
        gram = x.T @ x
        of_mean = gram[first:, :first] @ gram[:first, first:] / gram[0, 0] if first else 0.0
        gram[first:, first:] = self.information + of_mean + np.diag(self.ridge)
        values, axes = principal_axes(gram)
        return Decomposition(x @ axes / np.sqrt(values), np.sqrt(values), axes.T)

    @property
    def is_separated(self) -> bool:
        return self.straight.is_separated

    @property
    def unbounded_directions(self) -> Matrix:
        return self.straight.unbounded_directions @ np.eye(len(self.ridge))[self.ridge == 0]

    @property
    def used_df(self) -> Matrix:
        """By slope, the diagonals of F and of 2F − F², where F takes the slopes to their mean."""
        influence = inverse(self.information, self.ridge) @ self.information
        return np.array([influence.diagonal(), (2 * influence - influence @ influence).diagonal()])

    @property
    def residual_df(self) -> float:
        return self.straight.residual_df - float(self.used_df[0] @ (self.ridge > 0))

    @property
    def noise_df(self) -> float:
        return max(self.straight.noise_df - float(self.used_df[0] @ (self.ridge > 0)), 0.0)

    def _robust_meat(self, cov_type: str) -> Matrix:
        """The rows' part, and the prior's, which allows for the penalty's bias."""
        fit = self.decomposition
        root = (fit.directions.T / fit.values)[self.rows.has_intercept :]
        return super()._robust_meat(cov_type) + self.noise * root.T * self.ridge @ root
