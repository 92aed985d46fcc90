"""Rows' times and events, and their partial likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.likelihood.risk_sets import EventTimes, RiskSets

#: Times are the same if they differ by under this share of their mean. R has the same.
TIME_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


@dataclass(frozen=True, kw_only=True)
class SurvivalTimes:
    """A row is at risk in its stratum after `start`, which may be −∞, and up to `stop`.

    The methods take each row's whole linear predictor η.
    """

    start: Vector
    stop: Vector
    event: Vector
    strata: Index
    weights: Vector
    ties: str

    def take(self, rows: Index | Mask) -> Self:
        parts = ("start", "stop", "event", "strata", "weights")
        return replace(self, **{name: getattr(self, name)[rows] for name in parts})

    @property
    def compares_rows(self) -> bool:
        """Whether any other row is at risk at some event. Otherwise no slope can be estimated."""
        ones = np.ones(len(self.stop))
        return replace(self, weights=ones).log_likelihood(0 * ones) < -1e-9

    @cached_property
    def events(self) -> EventTimes:
        return EventTimes(self.start, self.stop, self.event, self.strata)

    def risk_sets(self, eta: Vector) -> RiskSets:
        """The risk sets at η. The last are kept, as the score and the information both ask."""
        last = vars(self).get("_last")
        if last is None or not np.array_equal(last[0], eta):
            sets = RiskSets(self.events, self.weights, self.ties, eta)
            last = vars(self)["_last"] = eta.copy(), sets
        return last[1]

    @cached_property
    def _bound(self) -> float:
        """The least upper bound of the log likelihood, where only the events have any risk."""
        events = self.events
        weights = events.tied_means(self.weights[events.rows])
        left = events.counts[events.steps] * (1 - events.tied_before * (self.ties == "efron"))
        return -float(weights @ np.log(weights * left))

    def deviance(self, eta: Vector) -> float:
        """Twice the log likelihood's distance from its bound. It is infinite if η is."""
        return 2 * (self._bound - self.log_likelihood(eta))

    def held_out_deviance(self, effects: Matrix, offset: Vector, train: Index) -> Vector:
        """The deviance of all the rows minus that of the training rows, for each row of `effects`.

        That is Verweij and van Houwelingen's (1993). It is shifted so that, with no effects, the
        held-out rows have their share of all the rows' deviance.
        """
        training = self.take(train)

        def added(eta: Vector) -> float:
            if np.isnan(eta).any():
                return np.nan
            return self.deviance(eta) - training.deviance(eta[train])

        null = self.deviance(offset) * (1 - len(train) / len(offset)) - added(offset)
        return np.apply_along_axis(added, -1, offset + effects) + null

    def log_likelihood(self, eta: Vector) -> float:
        if not np.isfinite(eta).all():
            return -np.inf
        sets, rows = self.risk_sets(eta), self.events.rows
        return float(np.sum(self.weights[rows] * eta[rows] - sets.weights * sets.log_totals))

    def score(self, eta: Vector) -> Vector:
        """The score with respect to η: each row's weight times its martingale residual."""
        return self.weights * self.event - self.risk_sets(eta).expected

    def information_times(self, eta: Vector, x: Matrix) -> Matrix:
        """The information with respect to η, times a vector or a matrix."""
        sets = self.risk_sets(eta)
        return (x.T * sets.expected).T - sets.shared_out(sets.means(x))

    def score_residuals(self, eta: Vector, x: Matrix) -> Matrix:
        """Each row's part of the slopes' score, for Lin and Wei's robust covariance."""
        sets, rows = self.risk_sets(eta), self.events.rows
        means = sets.means(x)
        residuals = sets.shared_out(means) - x * sets.expected[:, None]
        residuals[rows] += self.weights[rows, None] * (x[rows] - self.events.tied_means(means))
        return residuals

    def firths_score(self, eta: Vector, whitened: Matrix) -> Vector:
        """The score of ½ log det(information) in η, for columns that have unit information."""
        sets = self.risk_sets(eta)
        squares, means = (whitened**2).sum(axis=1), sets.means(whitened)
        others = sets.shared_out(2 * (means**2).sum(axis=1) - sets.means(squares))
        return (sets.expected * squares + others) / 2 - (whitened * sets.shared_out(means)).sum(1)
