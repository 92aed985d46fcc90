"""The summary's table of coefficients: the fit's block of columns, and the target's own."""

from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Index, Vector
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.report import tables
from hiwreg.report.record import Record
from hiwreg.report.text.numbers import Format, count, fixed, share, shared
from hiwreg.report.text.render import Table

#: Ends a row whose coefficient lies outside the target's own interval.
MARK = "!"


class Column(NamedTuple):
    label: str
    values: np.ndarray
    written: Format


class CoefficientTable:
    def __init__(
        self,
        record: Record,
        slopes: Index,
        names: list[str],
        alpha: float,
        exponentiate: bool,
        digits: int | None,
    ) -> None:
        """The table lists any intercept, and then these slopes. `names` are all coefficients'."""
        first = int(record.design.intercept)
        self._record = record
        self._names = names
        self._rows = np.r_[:first, slopes + first]
        self._alpha = alpha
        self._exponentiate = exponentiate
        self._fit, self._own = tables.statistics(record), tables.own_statistics(record)
        self._figure = self._decimals() if digits is None else fixed(digits)
        lower, upper = self._own.limits(alpha).T
        self._outside = (self._fit.estimates < lower) | (self._fit.estimates > upper)

    @property
    def has_marks(self) -> bool:
        return bool(self._outside[self._rows].any())

    def table(self, titled: bool) -> Table:
        """The table, with each figure beside its estimate.

        Unless it is `titled`, the labels of the target's own columns say whose they are.
        """
        record, fit, own = self._record, self._fit, self._own
        has_two = record.own is not None and not record.is_plain
        name = record.family.ratio_name if self._exponentiate else "coef"
        left, right = [self._estimates(name, fit.estimates)], []
        if record.uncertainty.kind != "none":
            left += [] if has_two else self._tests(fit)
            left += self._limits(fit)
        if not record.is_plain and (record.sources or record.filled_rows):
            left.append(Column("N_j", tables.total_sizes(record), count))
        if has_two:
            errors, _, p_values = self._tests(own)
            right = [
                self._estimates("estimate", own.estimates),
                errors,
                p_values,
                *self._limits(own),
            ]
        if self.has_marks:
            right.append(Column("" if titled else "mark", np.where(self._outside, MARK, ""), str))
        headers = ["", *(column.label for column in left)]
        headers += [column.label if titled else f"own {column.label}" for column in right]
        blocks = [(_fitted_title(record), len(left)), (_own_title(record), len(right))]
        columns = [np.array(self._names, object), *(column.values for column in left + right)]
        rows = zip(*(column[self._rows].tolist() for column in columns), strict=True)
        formats = [column.written for column in left + right]
        return Table(headers, list(rows), formats, blocks * (titled and has_two))

    def _shown(self, values: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return np.exp(values) if self._exponentiate else values

    def _estimates(self, label: str, values: Vector) -> Column:
        return Column(label, self._shown(values), self._figure)

    def _tests(self, statistics: WaldStatistics) -> list[Column]:
        """The standard errors, the statistics and the p-values."""
        letter = "z" if np.isinf(statistics.df) else "t"
        return [
            Column("std err" + " (log)" * self._exponentiate, statistics.errors, self._figure),
            Column(letter, statistics.t_values(), _statistic),
            Column(f"P>|{letter}|", statistics.p_values(), share),
        ]

    def _limits(self, statistics: WaldStatistics) -> list[Column]:
        labels = f"[{self._alpha / 2:.4g}", f"{1 - self._alpha / 2:.4g}]"
        return [*map(self._estimates, labels, statistics.limits(self._alpha).T)]

    def _decimals(self) -> Format:
        """Three digits of each estimate, unless it is lost in its error; and two of each error."""
        sizes = np.abs(self._shown(self._fit.estimates))[self._rows]
        errors = (self._own if self._record.own else self._fit).errors[self._rows]
        return shared(np.r_[sizes if self._exponentiate else np.fmax(sizes, errors), 10 * errors])


def _fitted_title(record: Record) -> str:
    if record.borrows or record.borrows_intercept:
        return "With the sources"
    if record.filled_rows:
        return "With the filled rows"
    return "The halves' mean" if record.penalty == "none" else "With the penalty"


def _own_title(record: Record) -> str:
    if record.own and record.own.uncertainty.kind == "approximate":
        return "The target's own fit (approximate)"
    title = "The complete rows' own fit" if record.filled_rows else "The target's own fit"
    return f"{title} (Firth's)" if record.firth else title


def _statistic(value: float) -> str:
    return share(value) if abs(value) < 1e5 else f"{value:.2e}"
