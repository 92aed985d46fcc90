"""The half-widths that the intervals are expected to have, were the target of another size.

Each further row adds the information J. Along axes on which J is the identity and the present
precision is diagonal, m rows add t to each precision λ, where t (1 + Σ 1 / (λ + t)) = m. That is
less than m, as rows that are drawn at random cover the axes unevenly (Marchenko and Pastur).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Index, Mask, Matrix, Vector
from hiwreg.control import is_whole_number
from hiwreg.errors import HIWError
from hiwreg.estimator.estimate import RowInformation
from hiwreg.estimator.inference.joint import JointCovariance, dense
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import critical_value
from hiwreg.keywords import as_list
from hiwreg.likelihood.own_fit import CLUSTERED
from hiwreg.report import tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record

_ALPHA = 0.05


def plan(record: Record, rows: Any) -> pd.DataFrame:
    """The table of `HIWResults.plan`, by term and then by the number of rows."""
    sizes = _checked_sizes(rows)
    information = record.row_information or _from_own_fit(record)
    alone = _alone(record, information, sizes)
    is_borrowed_too = record.is_plain and record.preset == "default" and not record.is_own
    borrowed = alone if is_borrowed_too else np.nan * alone
    if record.uncertainty.kind == "borrowed":
        borrowed = _borrowed(record, information, sizes)
    columns = {
        "term": np.repeat(record.coefficient_names, len(sizes)),
        "rows": np.tile(sizes, len(record.params)),
        "borrowed": borrowed.T.ravel(),
        "alone": alone.T.ravel(),
    }
    return pd.DataFrame(columns)


def _checked_sizes(rows: Any) -> list[int]:
    listed = as_list(rows)
    is_whole = (
        is_whole_number(size) or (isinstance(size, float | np.floating) and size % 1 == 0)
        for size in listed
    )
    if not (listed and all(is_whole) and all(0 <= size < 1e12 for size in listed)):
        raise HIWError(
            "rows must be a whole number of 0 or more, or a list of them: the sizes of the whole "
            f"target, with the rows that it has. It is {rows!r}."
        )
    return [int(size) for size in listed]


@dataclass(frozen=True, kw_only=True)
class _Axes:
    """Directions in which one row's information is 1, and the present precision is diagonal."""

    precisions: Vector
    #: Coefficients × axes: the variance that each axis gives, at a precision of 1. The axes of the
    #: block come first, and then one for each other slope.
    of_block: Matrix
    of_others: Any
    #: The coefficients that no number of rows would tell apart from others.
    collinear: Mask

    @classmethod
    def of(
        cls, record: Record, information: RowInformation, joint: JointCovariance, is_own: bool
    ) -> Self:
        """Where `joint` has no variance, an own fit knows nothing and a borrowed one is fixed."""
        block, others = _coordinates(record, information)
        inside = np.isin(information.block, block)
        values, vectors = np.linalg.eigh(information.matrix[np.ix_(inside, inside)])
        roots = np.sqrt(np.maximum(values, 1e-12 * values.max(initial=0)))
        covariance = joint.covariance_of(block)
        if is_own:
            whitened = (
                (vectors / roots).T @ np.linalg.pinv(covariance, 1e-13, True) @ (vectors / roots)
            )
            precisions, axes = np.linalg.eigh(whitened)
            precisions = np.r_[precisions * (precisions > 1e-9), np.zeros(len(others))]
        else:
            variances, axes = np.linalg.eigh((vectors * roots).T @ covariance @ (vectors * roots))
            variances = np.r_[variances, joint.diagonal[others] * information.diagonal[others]]
            precisions = 1 / np.maximum(variances, 1e-100)
        rows = Contrasts.of(record).rows
        inner = dense(rows[:, block])
        untold = np.linalg.norm(inner @ vectors[:, values < 1e-11 * values.max(initial=0)], axis=1)
        loadings = (inner @ (vectors / roots @ axes)) ** 2
        if is_own:  # rounding, on an axis without any precision, would leave no interval at all
            loadings *= loadings > 1e-14 * loadings.max(axis=1, keepdims=True, initial=0)
        return cls(
            precisions=precisions,
            collinear=untold > 1e-4 * np.linalg.norm(inner, axis=1),
            of_block=loadings,
            of_others=rows[:, others] ** 2 / information.diagonal[others],
        )

    def errors(self, precisions: Vector) -> Vector:
        """The coefficients' standard errors, at these precisions."""
        variances, size = 1 / np.maximum(precisions, 1e-100), self.of_block.shape[1]
        total = self.of_block @ variances[:size] + self.of_others @ variances[size:]
        return np.sqrt(total)

    def given(self, factor: float) -> Self:
        """The axes with the present variances multiplied by this factor."""
        return replace(self, precisions=self.precisions / factor)

    def with_rows(self, added: float) -> Vector:
        """The precisions after this many more rows."""
        low, high = 0.0, added
        for _ in range(50 if added else 0):
            middle = (low + high) / 2
            is_short = middle + np.sum(middle / (self.precisions + middle)) < added
            low, high = (middle, high) if is_short else (low, middle)
        return self.precisions + low


def _coordinates(record: Record, information: RowInformation) -> tuple[Index, Index]:
    """The coordinates that rows tell of: those in the information's block, and the others."""
    told = information.diagonal > 0
    told[0] = record.design.intercept
    block = information.block[told[information.block]]
    return block, np.setdiff1d(np.flatnonzero(told), block)


def _from_own_fit(record: Record) -> RowInformation:
    """A row's share of the own fit's information, for a fit that has no source to go by."""
    if (own := record.own) is None:
        raise HIWError(
            "This fit has no interval of the target's own, and no source, to show what a row adds. "
            "Fit it with sources under the default preset, or with fewer terms."
        )
    record.with_block(own).require_covariances()
    uncertainty = own.uncertainty
    joint = uncertainty.slopes
    variances = joint.diagonal * np.r_[1, ~uncertainty.unknown]
    diagonal = (variances > 0) / np.maximum(variances * record.nobs, 1e-300)
    if uncertainty.means is not None:  # its slopes are debiased one at a time
        return RowInformation(block=np.arange(0), matrix=np.zeros((0, 0)), diagonal=diagonal)
    rows = max(uncertainty.df_resid, 1.0)
    matrix = np.linalg.pinv(joint.covariance_of(joint.block), 1e-13, True) / rows
    return RowInformation(block=joint.block, matrix=matrix, diagonal=diagonal)


def _degrees_of_freedom(uncertainty: Uncertainty, now: int, size: int) -> float:
    """Clusters keep their size, and so grow in number as the rows do."""
    if uncertainty.cov_type in CLUSTERED and now:
        return uncertainty.df + uncertainty.clusters * (size / now - 1)
    return uncertainty.df + size - now


def _borrowed(record: Record, information: RowInformation, sizes: list[int]) -> Matrix:
    """Sizes × coefficients. The sources, and how far they are trusted, stay as they are."""
    uncertainty, now = record.uncertainty, record.nobs
    axes = _Axes.of(record, information, uncertainty.slopes, is_own=False)
    # What no row tells of, such as a column that the target does not record, stays as it is.
    fixed = np.maximum(tables.statistics(record).errors ** 2 - axes.errors(axes.precisions) ** 2, 0)
    complete = record.target_sizes.max(initial=0) / now if record.filled_rows else 1.0
    widths = []
    for size in sizes:
        added = (size - now) * complete
        if added >= 0:
            precisions = axes.given(_typical_factor(axes, information, added)).with_rows(added)
        else:
            precisions = np.maximum(axes.precisions + added, axes.precisions * max(size, 0.5) / now)
        df = max(_degrees_of_freedom(uncertainty, now, size), 1.0)
        widths.append(critical_value(_ALPHA, df) * np.sqrt(axes.errors(precisions) ** 2 + fixed))
        if now and not size and record.design.intercept and not record.borrows_intercept:
            widths[-1][0] = np.inf
    return _with_infinities(np.array(widths))


def _typical_factor(axes: _Axes, information: RowInformation, added: float) -> float:
    """The factor on the variances, as far as this many more rows show the target's distance.

    An axis whose variance the rows cut by the share k has the information k² / 2 on a log variance.
    """
    mean, variance = information.log_factor
    shares = 1 - axes.precisions / axes.with_rows(added)
    return float(np.exp(mean * (1 - 1 / (1 + variance * (shares @ shares) / 2))))


def _alone(record: Record, information: RowInformation, sizes: list[int]) -> Matrix:
    """Sizes × coefficients, for the target's own fit."""
    own = _OwnFit.of(record, information)
    widths = np.array([own.half_widths(size) for size in sizes])
    unrecorded = np.pad(information.diagonal[1:] == 0, (int(record.design.intercept), 0))
    widths[:, unrecorded | own.axes.collinear] = np.inf
    return _with_infinities(widths)


@dataclass(frozen=True, kw_only=True)
class _OwnFit:
    """What the target's own fit knows now. It has only the complete rows."""

    record: Record
    information: RowInformation
    axes: _Axes
    #: The share of the rows that are complete.
    complete: float
    #: Its rows and residual degrees of freedom; 0 unless it is least squares or maximum likelihood.
    rows: float
    residual_df: float
    #: Its noise variance over the borrowed fit's, which the sources help to estimate.
    excess: float

    @classmethod
    def of(cls, record: Record, information: RowInformation) -> Self:
        own = record.own and record.own.uncertainty
        exact = own if own and own.means is None else None
        joint = exact.slopes if exact else JointCovariance.empty(len(information.diagonal))
        excess = 1.0
        if exact and exact.variance > 0 and record.row_information and not record.is_plain:
            excess = exact.variance / record.uncertainty.variance
        complete = record.own.nobs / record.nobs if record.own else 1.0
        return cls(
            record=record,
            information=information,
            axes=_Axes.of(record, information, joint.inflated(1 / excess), is_own=True),
            complete=complete,
            rows=record.nobs * complete if exact else 0.0,
            residual_df=exact.df_resid if exact else 0.0,
            excess=excess,
        )

    def half_widths(self, size: int) -> Vector:
        """Each coefficient's half-width, for a target of this size."""
        record, rows = self.record, size * self.complete
        spent = self.rows - self.residual_df if rows <= self.rows else len(self.axes.precisions)
        if (residual_df := rows - spent) < 1:
            return self._debiased_half_widths(size)
        if rows >= self.rows:
            precisions = self._with_rows(rows - self.rows)
        else:
            precisions = self.axes.precisions * residual_df / self.residual_df
        df = np.inf if record.family.fixed_dispersion else residual_df
        if record.own and record.own.uncertainty.cov_type in CLUSTERED and self.rows:
            df = max(_degrees_of_freedom(record.own.uncertainty, record.nobs, size), 1.0)
        variance = 1 + (self.excess - 1) * min(self.residual_df / residual_df, 1)
        exact = critical_value(_ALPHA, df) * self.axes.errors(precisions) * np.sqrt(variance)
        # With hardly more rows than columns, debiasing gives the narrower interval.
        return np.fmin(exact, self._debiased_half_widths(size))

    def _debiased_half_widths(self, size: int) -> Vector:
        """The half-widths with too few rows for an exact fit: infinite, unless it is debiased."""
        record = self.record
        if record.own is None or record.own.debiased is None or not size:
            return np.full(len(record.params), np.inf)
        own = tables.own_statistics(record)
        return critical_value(_ALPHA, own.df) * own.errors * np.sqrt(record.nobs / size)

    def _with_rows(self, added: float) -> Vector:
        """The precisions after this many more complete rows."""
        now, precisions = self.axes.precisions, self.axes.with_rows(added)
        if self.record.family.max_mean != 1:
            return precisions
        leverage = np.sum(1 / np.maximum(precisions, 1e-100))
        return now + _kept_by_logistic_fit(self.information, leverage) * (precisions - now)


def _kept_by_logistic_fit(information: RowInformation, leverage: float) -> float:
    """The share of a row's information that is left at an estimate with this mean leverage.

    Its errors push risks toward 0 and 1, and its bias does about as much again. By the probit
    approximation, the mean of p (1 − p) over logits of variance v is 1 / (4 √(1 + π v / 8)).
    """
    of_mean = information.diagonal[0] or 0.25
    return float(1 + 2 * np.pi * min(of_mean, 0.25) ** 2 * 2 * leverage / of_mean) ** -0.5


def _with_infinities(widths: Matrix) -> Matrix:
    """A coefficient that so many rows could not estimate has no bound."""
    return np.where(np.isnan(widths) | (widths > 1e30), np.inf, widths)
