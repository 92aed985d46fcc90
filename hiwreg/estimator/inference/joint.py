"""The estimate that tests are made on, with its covariance."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.tails import TailPrior


@dataclass(frozen=True, kw_only=True)
class JointEstimate:
    """Its coordinates are the mean response, then the slopes of the standardised columns."""

    #: It less the reported fit.
    offsets: Vector
    #: The covariance is this matrix on `block`, plus a diagonal.
    block: Index
    covariance: Matrix
    variances: Vector
    #: Rows that span, within `block`, what the target cannot estimate.
    null_space: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    tail_prior: TailPrior | None = None

    @classmethod
    def empty(cls, size: int) -> Self:
        """One that holds no estimate and no covariance."""
        return cls(
            offsets=np.zeros(size),
            block=np.arange(0),
            covariance=np.zeros((0, 0)),
            variances=np.zeros(size),
        )

    def placed(self, places: Index, size: int, unit: float) -> Self:
        """With each coordinate at its place among `size`, and the response in this unit."""
        offsets, variances = np.zeros((2, size))
        offsets[places] = self.offsets * unit
        variances[places] = self.variances * unit**2
        prior = self.tail_prior and replace(self.tail_prior, root=self.tail_prior.root * unit)
        return replace(
            self,
            offsets=offsets,
            block=places[self.block],
            covariance=self.covariance * unit**2,
            variances=variances,
            tail_prior=prior,
        )

    def statistics(self, combinations: Any, estimates: Vector, df: float) -> Statistics:
        """For these rows, dense or sparse. One that cannot be estimated has an infinite error."""
        variances = combinations**2 @ self.variances
        inside = combinations[:, self.block]
        rows = np.flatnonzero(abs(inside).sum(axis=1))  # few of all the slopes of a wide fit
        inside = _dense(inside[rows])
        variances[rows] += np.maximum(((inside @ self.covariance) * inside).sum(axis=1), 0)
        if len(self.null_space):
            unseen = np.linalg.norm(inside @ self.null_space.T, axis=1)
            variances[rows[unseen > 1e-4 * np.linalg.norm(inside, axis=1)]] = np.inf
        even = Statistics.even(estimates, combinations @ self.offsets, np.sqrt(variances), df)
        if self.tail_prior is None:
            return even
        modes, shares = self.tail_prior.split(_dense(combinations[:, self.block]), even.errors)
        return replace(even, modes=modes, shares=shares)

    def between(self, first: Any, second: Any) -> Matrix:
        """The covariances between two sets of rows."""
        inside = _dense(first[:, self.block]) @ self.covariance @ _dense(second[:, self.block]).T
        return inside + _dense((first * self.variances) @ second.T)


def _dense(rows: Any) -> Matrix:
    return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)
