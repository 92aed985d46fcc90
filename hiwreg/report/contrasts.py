"""Linear combinations of a fit's coefficients: their statistics, and their covariances."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.estimator.inference.joint import MAX_DENSE, unit_rows
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.report.record import Record


@dataclass(frozen=True)
class Contrasts:
    """Combinations of the coefficients, as rows in the coordinates of a `JointCovariance`."""

    record: Record
    rows: Any
    estimates: Vector
    #: Those that hold the intercept are mean responses.
    means: Mask
    unknown: Mask

    @classmethod
    def of(cls, record: Record, given: Any = None) -> Self:
        """The contrasts in a matrix with a column for each coefficient; by default, each one."""
        from scipy import sparse

        record.require_covariances()
        first = int(record.design.intercept)
        width = len(record.means)
        is_narrow = first + width <= MAX_DENSE
        array: Any = np.asarray if is_narrow else sparse.csr_array
        given = array(unit_rows(first + width, first + width) if given is None else given)
        intercepts = given[:, :first] @ np.ones(first)
        slopes = given[:, first:]
        centring = array(intercepts[:, None]) @ array(record.means[None])
        in_basis = slopes @ record.basis.matrix(width) if record.basis else slopes
        parts = [array(intercepts[:, None]), (in_basis - centring) / record.spreads]
        rows = np.hstack(parts) if is_narrow else sparse.hstack(parts, "csr")
        unknown = abs(slopes) @ record.uncertainty.unknown.astype(float) > 0
        unknown |= record.uncertainty.kind == "none"
        estimates = given @ record.params
        if record.debiased is not None:
            estimates = np.where(intercepts != 0, estimates, given @ record.debiased)
        return cls(record, rows, estimates, intercepts != 0, unknown)

    @classmethod
    def of_slopes(cls, record: Record, places: Index) -> Self:
        """Each of these slopes by itself."""
        count = len(record.params)
        return cls.of(record, unit_rows(count, count)[record.design.intercept + places])

    @property
    def statistics(self) -> WaldStatistics:
        """The contrasts' statistics, with NaN for the error of what cannot be estimated."""
        uncertainty = self.record.uncertainty
        errors = uncertainty.slopes.errors(self.rows)
        if uncertainty.means is not None and (means := np.flatnonzero(self.means)).size:
            errors[means] = uncertainty.means.errors(self.rows[means])
        errors[self.unknown | np.isinf(errors)] = np.nan
        return reported(self.record, self.estimates, errors)

    @property
    def covariance(self) -> Matrix:
        means = np.flatnonzero(self.means)
        covariance = self.record.uncertainty.slopes.between(self.rows, self.rows)
        covariance[means] = self.record.uncertainty.of_means.between(self.rows[means], self.rows)
        covariance[:, means] = covariance[means].T
        unknown = np.isnan(self.statistics.errors)
        return np.where(unknown | unknown[:, None], np.nan, covariance)


def reported(record: Record, estimates: Vector, errors: Vector) -> WaldStatistics:
    """The statistics as they are reported. The own fit has no estimate where it has no error."""
    estimates = np.where(np.isnan(errors) & record.is_own, np.nan, estimates)
    return WaldStatistics(estimates=estimates, errors=errors, df=record.uncertainty.df)
