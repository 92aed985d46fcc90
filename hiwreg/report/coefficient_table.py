"""The summary's table of coefficients: as it is printed, and with every column for programs."""

from collections.abc import Sequence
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
    values: Vector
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
        self._params = tables.estimates(record)
        self._alpha = alpha
        self._exponentiate = exponentiate
        self._safe = tables.statistics_under(record, "safe")
        self._borrowed = tables.statistics_under(record, "borrowed")
        self._reported = self._borrowed if record.inference == "borrowed" else self._safe
        self._own = tables.own_estimates(record, self._safe)
        self._figure = self._decimals() if digits is None else fixed(digits)
        self._name = record.family.ratio_name if exponentiate else "coef"
        lower, upper = self._safe.tested_limits(alpha).T
        self._outside = (self._params < lower) | (self._params > upper)

    @property
    def has_marks(self) -> bool:
        return bool(self._outside[self._rows].any()) and not self._record.is_old

    def whole(self) -> Table:
        """The released columns keep their labels and their places."""
        record = self._record
        reported = self._reported
        columns = [self._estimates(self._name, self._params)]
        if record.uncertainty.kind != "none":
            columns += [self._errors(reported), _p_values(reported)]
            columns += self._limits(reported.limits(self._alpha))
        columns += [self._estimates("target only", tables.target_estimates(record)), *self._sizes()]
        if record.is_old:
            return self._table(columns)
        columns += [
            _t_values(reported),
            self._estimates("own estimate", self._own),
            self._errors(self._safe, "own "),
            _p_values(self._safe, "own "),
            *self._limits(self._safe.tested_limits(self._alpha), "own "),
            self._errors(self._borrowed, "borrowed "),
            *self._limits(self._borrowed.limits(self._alpha), "borrowed "),
        ]
        return self._table(columns)

    def printed(self) -> Table:
        """Each figure stands beside the estimate that it belongs to."""
        record = self._record
        if record.is_old:
            return self.whole()
        fitted = [self._estimates(self._name, self._params)]
        sizes = self._sizes()[:1] if record.sources or record.filled_rows else []
        marks = [Column("", 1.0 * self._outside, _mark)] if self.has_marks else []
        if record.is_plain or record.inference == "borrowed":
            if record.uncertainty.kind != "none":
                tests = self._reported
                fitted += [self._errors(tests), _t_values(tests), _p_values(tests)]
                fitted += self._limits(tests.limits(self._alpha))
            if record.is_plain:
                return self._table(fitted)
            return self._table([*fitted, *sizes, _p_values(self._safe, "own "), *marks])

        if record.borrowed is not None:
            fitted += self._limits(self._borrowed.limits(self._alpha))
        fitted += sizes
        if record.uncertainty.kind == "none":
            return self._table(fitted)
        own = [self._estimates("estimate", self._own), self._errors(self._safe)]
        own += [_p_values(self._safe), *self._limits(self._safe.tested_limits(self._alpha)), *marks]
        blocks = [(_fitted_title(record), len(fitted)), (_own_title(record), len(own))]
        return self._table(fitted + own, blocks)

    def _table(self, columns: list[Column], blocks: Sequence[tuple[str, int]] = ()) -> Table:
        names = np.array(self._names, object)[self._rows]
        rows = zip(names, *(column.values[self._rows] for column in columns), strict=True)
        headers = ["", *(column.label for column in columns)]
        return Table.of(headers, list(rows), [column.written for column in columns], blocks)

    def _shown(self, values: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return np.exp(values) if self._exponentiate else values

    def _estimates(self, label: str, values: Vector) -> Column:
        return Column(label, self._shown(values), self._figure)

    def _errors(self, statistics: WaldStatistics, prefix: str = "") -> Column:
        label = "std err (log)" if self._exponentiate else "std err"
        return Column(prefix + label, statistics.errors, self._figure)

    def _limits(self, limits: Vector, prefix: str = "") -> list[Column]:
        labels = f"{prefix}[{self._alpha / 2:.4g}", f"{prefix}{1 - self._alpha / 2:.4g}]"
        return [self._estimates(label, side) for label, side in zip(labels, limits.T, strict=True)]

    def _sizes(self) -> list[Column]:
        direct, imputed = self._record.borrowed_rows
        sizes = {
            "N_j": self._record.target_sizes + direct + imputed,
            "direct": direct,
            "imputed": imputed,
        }
        intercept = np.full(int(self._record.design.intercept), np.nan)
        return [Column(label, np.r_[intercept, rows], count) for label, rows in sizes.items()]

    def _decimals(self) -> Format:
        """Three digits of each estimate, unless it is lost in its error; and two of each error."""
        sizes = np.abs(self._shown(self._params))[self._rows]
        errors = self._reported.errors[self._rows]
        return shared(np.r_[sizes if self._exponentiate else np.fmax(sizes, errors), 10 * errors])


def _fitted_title(record: Record) -> str:
    if record.borrows or record.borrows_intercept:
        return "With the sources"
    if record.filled_rows:
        return "With the filled rows"
    return "The halves' mean" if record.penalty == "none" else "With the penalty"


def _own_title(record: Record) -> str:
    assert record.safe is not None
    if record.safe.uncertainty.kind == "approximate":
        return "The target's own fit (approximate)"
    title = "The complete rows' own fit" if record.filled_rows else "The target's own fit"
    return f"{title} (Firth's)" if record.firth else title


def _letter(statistics: WaldStatistics) -> str:
    return "z" if np.isinf(statistics.df) else "t"


def _t_values(statistics: WaldStatistics) -> Column:
    return Column(_letter(statistics), statistics.t_values(), _statistic)


def _p_values(statistics: WaldStatistics, prefix: str = "") -> Column:
    return Column(f"{prefix}P>|{_letter(statistics)}|", statistics.p_values(), share)


def _statistic(value: float) -> str:
    return share(value) if abs(value) < 1e5 else f"{value:.2e}"


def _mark(outside: float) -> str:
    return MARK if outside else ""
