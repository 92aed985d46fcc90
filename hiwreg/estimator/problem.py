"""What goes into the estimator, and what comes out."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.families.base import Family
from hiwreg.reported import Reported


@dataclass(frozen=True)
class Outcome:
    """A binary or count response as it was observed. `linearising` makes a domain's y from it."""

    family: Family
    y: Vector
    offset: Vector
    #: The user's weights, times the number of trials.
    weights: Vector
    #: Once it is standardised: the units of the working weights, and of the working response.
    unit: float = 1.0
    spread: float = 1.0
    #: The working response on the link's own scale, where it was last linearised.
    working: Vector | None = None

    @property
    def unit_noise(self) -> float:
        """The standardised noise variance at dispersion 1."""
        return 1 / (self.unit * self.spread**2)

    def deviances(self, eta: Matrix) -> Matrix:
        """On the standardised scale, where they are close to squared residuals."""
        return self.weights * self.family.deviance(self.y, eta) * self.unit_noise

    def take(self, rows: Index | Mask) -> Outcome:
        working = None if self.working is None else self.working[rows]
        y, offset, weights = self.y[rows], self.offset[rows], self.weights[rows]
        return replace(self, y=y, offset=offset, weights=weights, working=working)


@dataclass(frozen=True)
class Unlisted:
    """The observations behind a domain whose few rows only stand in for their moments."""

    #: Their number, the degrees of freedom that the rows leave out, and the variance in those.
    nobs: float
    df: float
    noise: float
    #: The weight that the user's units give to one of them.
    weight: float
    #: The rows have the covariates' own correlations, and not borrowed ones.
    has_correlations: bool
    fixed_noise: bool


@dataclass(frozen=True)
class Domain:
    """The rows of the target or of one source. Column i of `x` is covariate `observed[i]`.

    Once it is standardised, each row has been multiplied by the square root of its weight.
    """

    x: Matrix
    y: Vector
    observed: Index
    weights: Vector | None = None
    #: The number of each row's cluster.
    groups: Index | None = None
    #: How many of these rows carry the information of one independent row.
    design_effect: float = 1.0
    outcome: Outcome | None = None
    #: For a source that came as coefficients: before it is standardised, and after.
    reported: Reported | None = None
    unlisted: Unlisted | None = None

    @property
    def nobs(self) -> float:
        return len(self.y) if self.unlisted is None else self.unlisted.nobs

    @property
    def mean_square(self) -> float:
        """Of the response."""
        if (unlisted := self.unlisted) is None:
            return float(np.mean(self.y**2))
        return float(self.y @ self.y + unlisted.df * unlisted.noise) / unlisted.nobs

    @property
    def least_noise(self) -> float:
        """A penalised fit to counts takes their dispersion to be at least 1. If not, rows that it
        fits with a mean near 0 would lower the dispersion, which would lower the penalty."""
        return 0.0 if self.outcome is None else self.outcome.unit_noise

    @property
    def known_noise(self) -> float | None:
        """The standardised noise variance, if the family fixes it."""
        outcome = self.outcome
        if self.unlisted is not None and self.unlisted.fixed_noise:
            return self.unlisted.noise
        return (
            None if outcome is None or not outcome.family.fixed_dispersion else outcome.unit_noise
        )

    @property
    def constant(self) -> Vector:
        """The intercept's column."""
        return np.ones(len(self.y)) if self.weights is None else np.sqrt(self.weights)

    @property
    def level_leverages(self) -> Vector:
        """What an intercept adds to each row's leverage."""
        squares = self.constant**2
        return squares / squares.sum()

    @property
    def clusters(self) -> Index:
        """Each row's cluster, numbered from 0. Without groups a row is its own."""
        if self.groups is None:
            return np.arange(len(self.y))
        return np.unique(self.groups, return_inverse=True)[1]

    def take(self, rows: Index | Mask) -> Domain:
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            outcome=None if self.outcome is None else self.outcome.take(rows),
        )

    def less_mean(self, values: Matrix, shares: Vector | Mask | None = None) -> Matrix:
        """Columns of these rows, about the mean in which each row counts by its share."""
        constant = self.constant
        counted = constant if shares is None else constant * shares
        means = counted @ values / (counted @ constant)
        return values - (means if self.weights is None else np.multiply.outer(constant, means))

    def centred(self, centre: bool = True, shares: Vector | Mask | None = None) -> Domain:
        if not centre or self.unlisted is not None:
            return self
        return replace(self, x=self.less_mean(self.x, shares), y=self.less_mean(self.y, shares))

    def generator(self, seed: int) -> np.random.Generator:
        """Draws of this domain's own, whatever its units or its place among the sources."""
        pattern = np.packbits(self.y > np.median(self.y))
        return np.random.default_rng([seed, zlib.crc32(pattern.tobytes())])


@dataclass(frozen=True)
class Problem:
    """A target and its sources, with what the user fixed for each covariate."""

    target: Domain
    sources: tuple[Domain, ...]
    intercept: bool
    factors: Vector
    #: The user's own working matrix B, and own projections G by source position.
    working: Matrix | None = None
    projections: Mapping[int, Matrix] = field(default_factory=dict)
    #: Products and powers, each group with its margins. Standardising takes those out.
    margins: Sequence[tuple[Index, Index]] = ()
    #: The column of each factor's reference level: some columns, and their multiples in it.
    references: Sequence[tuple[Index, Vector]] = ()

    @property
    def width(self) -> int:
        return len(self.factors)

    @property
    def has_room(self) -> bool:
        """Whether least squares on the target would leave a residual degree of freedom."""
        return self.width + self.intercept < len(self.target.y)

    def restricted(self, columns: Index) -> Problem:
        """The same problem on these covariates, in this order."""
        place = np.full(self.width, -1)
        place[columns] = np.arange(len(columns))

        def kept(domain: Domain) -> Index:
            local = np.flatnonzero(place[domain.observed] >= 0)
            return local[np.argsort(place[domain.observed[local]])]

        def cut(domain: Domain) -> Domain:
            local = kept(domain)
            return replace(domain, x=domain.x[:, local], observed=place[domain.observed[local]])

        return Problem(
            cut(self.target),
            tuple(map(cut, self.sources)),
            self.intercept,
            self.factors[columns],
            None if self.working is None else self.working[np.ix_(columns, columns)],
            {k: g[np.ix_(kept(self.sources[k]), columns)] for k, g in self.projections.items()},
            references=[(place[j], by) for j, by in self.references if (place[j] >= 0).all()],
        )


@dataclass(frozen=True)
class Settings:
    """The user's choices. None leaves a grid to the preset."""

    method: str = "hiw"
    preset: str = "default"
    penalty: str = "auto"
    seed: int = 0
    residual_bounds: tuple[float, ...] | None = None
    #: Each entry is one M for all sources, or one for each.
    discrepancy_bounds: tuple[float | tuple[float, ...], ...] | None = None
    rhos: tuple[tuple[float, float], ...] | None = None
    lambdas: tuple[float, ...] | None = None
    #: Degrees of freedom of a t reference error, or None for a normal one.
    reference_df: float | None = None
    classifier: Any = "auto"
    folds: int = 5
    folds_given: bool = False
    full_search: bool = False
    max_columns: int | None = None
    cov_type: str = "nonrobust"
    inference: str = "safe"


@dataclass(frozen=True)
class Borrowing:
    """How one source's rows enter the fit."""

    #: Each row's weight, a target row being 1; 0 if it is not selected.
    weights: Vector
    #: AHIW's τ, for the whole source or for each covariate that it observes.
    tau: Vector | float = 1.0
    #: Its residual variance, if it was estimated.
    noise: float = np.nan


@dataclass(frozen=True)
class Gaps:
    """The target's own slopes, and how far the sources' consensus is from them."""

    target: Vector
    gaps: Vector
    covariance: Matrix
    #: The slopes that both sides can estimate.
    compared: Mask
    df: float


@dataclass(frozen=True)
class SlopeCovariance:
    """A matrix on `block`, plus a diagonal; with the noise variance that it rests on."""

    block: Index
    covariance: Matrix
    variances: Vector
    noise: float
    df: float


@dataclass(frozen=True)
class Estimate:
    """A fit on the standardised scale."""

    slopes: Vector
    #: The fit to the target alone, and its `error`.
    target_slopes: Vector
    target_error: float
    penalty_name: str
    borrowings: tuple[Borrowing, ...]
    #: N_j less n₀, in rows: direct, imputed.
    borrowed: Matrix
    #: The covariates that took part in the projection, and its working matrix B on them.
    #: Cross-fitting has one B for each half.
    columns: Index
    workings: tuple[Matrix, ...]
    #: Cross-validated mean squared error, or deviance, on the target.
    error: float
    tuning: list[dict[str, Any]]
    chosen: dict[str, Any] = field(default_factory=dict)
    #: How many columns, or directions, stood in for a design too wide to fit whole.
    narrowed: tuple[str, int] | None = None
    #: On `columns`.
    gaps: Gaps | None = None
    #: For safe intervals: the information in the sources by themselves, as a matrix and a vector.
    sources_alone: tuple[Matrix, Vector] | None = None
    #: For borrowed ones.
    posterior: SlopeCovariance | None = None
    converged: bool = True

    def alone(self, problem: Problem) -> Estimate:
        """The fit to the target alone."""
        return self.of_target(problem, self.target_slopes, self.penalty_name, self.target_error, [])

    @classmethod
    def of_target(
        cls,
        problem: Problem,
        slopes: Vector,
        penalty_name: str,
        error: float,
        tuning: list[dict[str, Any]],
    ) -> Estimate:
        """A fit that borrows nothing."""
        none = tuple(Borrowing(np.zeros(len(s.y))) for s in problem.sources)
        sizes = np.zeros((2, problem.width))
        return cls(
            slopes, slopes, error, penalty_name, none, sizes, np.arange(0), (), error, tuning
        )
