"""The covariance of an estimate, in a form that stays small for thousands of slopes."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Matrix, Vector

#: Combinations of more coordinates are sparse arrays, which take long to set up for a narrow fit.
MAX_DENSE = 100


@dataclass(frozen=True, kw_only=True)
class JointCovariance:
    """The covariance of the mean response and then the standardised slopes."""

    #: The covariance is this matrix on `block`, plus a diagonal.
    block: Index
    covariance: Matrix
    variances: Vector
    #: Rows that span, within `block`, what the target cannot estimate.
    null_space: Matrix = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def empty(cls, size: int) -> Self:
        """A covariance of 0 for this many coordinates."""
        return cls(block=np.arange(0), covariance=np.zeros((0, 0)), variances=np.zeros(size))

    def placed(self, places: Index, size: int, unit: float) -> Self:
        """The covariance with each coordinate at its place among `size`, and in this unit.

        Coordinates may be left off the end of `places`, and then have no variance.
        """
        variances = np.zeros(size)
        variances[places[: len(self.variances)]] = self.variances * unit**2
        covariance = self.covariance * unit**2
        return replace(self, block=places[self.block], covariance=covariance, variances=variances)

    def moved(self, origin: Vector) -> Self:
        """The covariance with its mean response at these values of the columns, and not at 0."""
        if not (origin.any() and len(self.block)):
            return self
        change = np.eye(len(self.block))
        change[0] = np.r_[1, origin][self.block]
        variances = self.variances.copy()
        variances[0] += origin**2 @ variances[1:]
        null_space = self.null_space
        if len(null_space):
            null_space = np.linalg.qr(change @ null_space.T)[0].T
        covariance = change @ self.covariance @ change.T
        return replace(self, covariance=covariance, variances=variances, null_space=null_space)

    def with_mean_response(self, centre: Vector, variance: float) -> Self:
        """The covariance with a mean response of this variance at `centre`, independent there.

        The block holds the mean response, and only the slopes in it are correlated with that.
        """
        covariance, variances = self.covariance.copy(), self.variances.copy()
        covariance[0] = covariance[:, 0] = 0.0
        variances[0] = variance
        return replace(self, covariance=covariance, variances=variances).moved(-centre)

    def inflated(self, factor: float) -> Self:
        return replace(self, covariance=self.covariance * factor, variances=self.variances * factor)

    @property
    def diagonal(self) -> Vector:
        """The variance of each coordinate."""
        size = len(self.variances)
        return self.variances + np.bincount(self.block, self.covariance.diagonal(), size)

    def errors(self, combinations: Any) -> Vector:
        """The standard errors of these combinations; infinite for one that is not estimable."""
        variances = combinations**2 @ self.variances
        inside = combinations[:, self.block]
        rows = np.flatnonzero(abs(inside).sum(axis=1))  # few of all the slopes of a wide fit
        inside = inside[rows]
        variances[rows] += np.maximum((inside * (inside @ self.covariance)).sum(axis=1), 0)
        if len(self.null_space):
            inside = dense(inside)
            unseen = np.linalg.norm(inside @ self.null_space.T, axis=1)
            variances[rows[unseen > 1e-4 * np.linalg.norm(inside, axis=1)]] = np.inf
        return np.sqrt(variances)

    def covariance_of(self, places: Index) -> Matrix:
        """The covariance matrix of these coordinates."""
        chosen = unit_rows(len(self.variances), len(self.variances))[places]
        return self.between(chosen, chosen)

    def between(self, first: Any, second: Any) -> Matrix:
        """The covariances between two sets of rows."""
        inside = dense(first[:, self.block]) @ self.covariance @ dense(second[:, self.block]).T
        return inside + dense((first * self.variances) @ second.T)


def unit_rows(count: int, width: int, first: int = 0) -> Any:
    """The combinations that each pick one coordinate, from the `first` on."""
    from scipy import sparse

    if width <= MAX_DENSE:
        return np.eye(count, width, first)
    return sparse.eye_array(count, width, k=first, format="csr")


def dense(rows: Any) -> Matrix:
    return np.asarray(rows.toarray() if hasattr(rows, "toarray") else rows)
