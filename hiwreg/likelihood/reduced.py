"""A source's rows, reduced to at most p rows with the same cross-products XᵀX and Xᵀy."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.likelihood.domain import Domain
from hiwreg.solvers.paths import square_root


@dataclass(frozen=True, kw_only=True)
class Tail:
    """A source's outlying responses, and what its reduction would be with them.

    Its figures stay in the units that the reduction had at first. `tail_unit` converts them.
    """

    #: The largest residual, in robust standard deviations.
    longest: float
    #: Most outliers have a residual beyond the threshold, and those are this share of all the rows.
    threshold: float
    share: float
    #: The reduction's `shares`, `y` and `squares` with the outliers; and what they add to the mean
    #: response, in the user's units.
    shares: Vector
    y: Vector
    squares: float
    shift: float


@dataclass(frozen=True, kw_only=True)
class ReducedDomain(Domain):
    """The score and the information of a source's selected rows, with its intercept maximised out.

    Its rows are combinations of the observations, so any linear change of columns applies to them.
    """

    has_intercept: bool = False
    #: Each observation's weight within the source: 0 if it was left out, and else 1 on average.
    #: `selected` counts the others.
    shares: Vector
    selected: int
    #: The response's sum of squares in the selected observations, and its degrees of freedom.
    squares: float
    df: float
    #: The mean weight of an observation, and the trials that it stands for.
    row_weight: float
    trials: float
    #: For a numeric response whose rows were searched for outliers.
    tail: Tail | None = None
    tail_unit: float = 1.0

    has_observations = False

    @classmethod
    def of(cls, rows: Domain, shares: Vector) -> Self:
        """The reduction of a source's selected, standardised rows, given every row's share."""
        selected = shares[shares > 0]
        quadratic = rows.quadratic(selected, centre=bool(len(selected)))
        x, y = square_root(quadratic.information, quadratic.score)
        squares, df = rows.total_squares(selected)
        return cls(
            family=rows.family,
            x=x,
            y=y,
            observed=rows.observed,
            design_effect=rows.design_effect,
            average=rows.average,
            target_strata=rows.target_strata,
            is_standardised=True,
            spread=rows.spread,
            weight_unit=rows.weight_unit,
            shares=shares,
            selected=len(selected),
            squares=squares,
            df=max(df, 0),
            row_weight=float(rows.all_weights.mean()) if len(selected) else 1.0,
            trials=rows.mean_trials,
        )

    @property
    def nobs(self) -> float:
        return self.selected or 1

    @property
    def mean_trials(self) -> float:
        return self.trials

    @property
    def row_size(self) -> float:
        return 1.0 if self.family.is_least_squares else max(self.row_weight, 1.0)

    @property
    def mean_square(self) -> float:
        return self.squares / self.nobs

    @property
    def min_noise(self) -> float:
        return 0.0 if self.family.is_least_squares else 1 / (self.weight_unit * self.spread**2)

    def total_squares(self, shares: Vector | None) -> tuple[float, float]:
        return self.squares, self.df

    def with_tail(self) -> Self:
        """The source with its outlying responses. Their covariates count as like the others'."""
        tail = self.tail
        assert tail is not None
        added = (selected := int(np.count_nonzero(tail.shares))) - self.nobs
        root, average = np.sqrt(1 + added / self.nobs), self.average
        return replace(
            self,
            x=self.x * root,
            y=tail.y * (self.tail_unit * root),
            shares=tail.shares,
            selected=selected,
            squares=tail.squares * self.tail_unit**2,
            df=self.df + added,
            average=average and replace(average, linear=average.linear + tail.shift),
            tail=replace(tail, share=0.0),
        )

    def standardised(self, spread: float, weight_unit: float) -> Self:
        """The source with its response and weights in these units, in place of its own."""
        weight = self.weight_unit / weight_unit
        response = weight**0.5 * self.spread / spread
        return self.changed(
            x=self.x if weight == 1 else self.x * weight**0.5,
            y=self.y * response,
            squares=self.squares * response**2,
            tail_unit=self.tail_unit * response,
            row_weight=self.row_weight * weight,
            spread=spread,
            weight_unit=weight_unit,
        )
