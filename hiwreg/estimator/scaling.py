"""To the scale that the paper assumes: each domain centred, all in the target's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.gaps import filled
from hiwreg.estimator.problem import Domain, Problem

#: Variation below this share of a column's size is rounding.
_FLAT = 1e-14


@dataclass(frozen=True)
class Scaling:
    """The target's means and standard deviations, and the covariates that are estimated."""

    means: Vector
    spreads: Vector
    response_mean: float
    response_spread: float
    #: The design column behind each column of the standardised problem.
    columns: Index
    constant: Mask
    aliased: Mask

    def coefficients(self, slopes: Vector) -> Vector:
        """The intercept and every slope, in the user's units."""
        full = np.zeros(len(self.means))
        full[self.columns] = slopes * self.response_spread / self.spreads[self.columns]
        return np.r_[self.response_mean - self.means @ full, full]


def standardise(problem: Problem, drop_aliased: bool) -> tuple[Problem, Scaling]:
    """Centre and scale, fill the sources' gaps, and leave out what cannot be estimated."""
    x, y, centre = problem.target.x, problem.target.y, problem.intercept
    means = x.mean(axis=0) * centre
    spreads = _root_mean_square(x - means)
    constant = spreads <= _FLAT * np.abs(means)
    spreads[constant] = 1.0
    response_mean = float(y.mean() * centre)
    response_spread = float(_root_mean_square(y - response_mean))

    x = (x - means) / spreads * ~constant
    aliased = dependent_columns(x) & ~constant if drop_aliased else np.zeros(len(means), bool)
    columns = np.flatnonzero(~constant & ~aliased)
    # An order that the data fix, so that no solver's tolerance can tell how the frame was laid out.
    strength = np.abs((y - response_mean) / response_spread @ x[:, columns]) / len(y)
    columns = columns[np.argsort(-strength.round(9), kind="stable")]

    given = {
        k: g * spreads[problem.sources[k].observed, None] / spreads
        for k, g in problem.projections.items()
    }
    working = None if problem.working is None else problem.working / spreads / spreads[:, None]
    ordered = replace(problem, working=working, projections=given).restricted(columns)
    for domain in (ordered.target, *ordered.sources):  # `restricted` made these copies
        _standardise_in_place(domain.x, spreads[columns][domain.observed], centre)

    def finished(domain: Domain) -> Domain:
        response = (domain.y - domain.y.mean() * centre) / response_spread
        return Domain(filled(domain.x, centre), response, domain.observed)

    scaled = replace(
        ordered, target=finished(ordered.target), sources=tuple(map(finished, ordered.sources))
    )
    return scaled, Scaling(
        means, spreads, response_mean, response_spread, columns, constant, aliased
    )


def _standardise_in_place(x: Matrix, spreads: Vector, centre: bool) -> None:
    if centre:
        present = ~np.isnan(x)
        flat = np.fmax.reduce(x, axis=0) == np.fmin.reduce(x, axis=0)
        x -= x.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        x[:, flat] = 0.0
    x /= spreads


def _root_mean_square(x: Matrix) -> Vector:
    """By column, without overflow."""
    size = np.maximum(np.abs(x).max(axis=0), 1e-300)
    return size * np.sqrt(((x / size) ** 2).mean(axis=0))


def dependent_columns(x: Matrix) -> Mask:
    """The columns that earlier ones explain exactly, as R's `lm` finds them."""
    rows, width = x.shape
    basis, rank = np.empty((min(rows, width), rows)), 0
    dependent = np.ones(width, bool)
    for j in range(width):
        if rank == len(basis):
            break
        rest = x[:, j]
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - (basis[:rank] @ rest) @ basis[:rank]
        if (size := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(x[:, j]):
            basis[rank], dependent[j] = rest / size, False
            rank += 1
    return dependent
