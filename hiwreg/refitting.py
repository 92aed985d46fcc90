"""A fit's call and its reduced data, which are kept in memory for the fits that follow from it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.errors import counted, quoted, warn
from hiwreg.estimator.crossval.influence import without_each_source
from hiwreg.estimator.fit import fit, for_refits
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.assembly import problem_of
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.report.from_estimate import errors_of, record_of
from hiwreg.report.record import Record
from hiwreg.report.sensitivity import by_borrowing
from hiwreg.study.reading import Study
from hiwreg.threads import one_thread

#: Gives a record's `cv_error` and `tuning`, where those take refits.
DeferredErrors = Callable[[], dict[str, Any]]


def repeatable(arguments: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """A call's arguments in a form that gives the same fit again: with its seed and no iterator."""
    sources = arguments["sources"]
    sources = list(sources) if isinstance(sources, Iterator) else sources
    return {**arguments, "random_state": options.seed, "sources": sources}


@dataclass(frozen=True)
class PreparedStudy:
    """A study as the estimator takes it."""

    study: Study
    #: The data sets with the sources reduced. It lacks those that have no column.
    problem: Problem
    options: Options

    @classmethod
    def of(cls, study: Study, options: Options) -> Self:
        problem, options = problem_of(study, options)
        with study.target.design.within_memory():
            return cls(study, for_refits(problem, options), options)

    def fitted(self) -> tuple[Record, DeferredErrors | None]:
        """The record of its fit; and what gives its held-out errors, if those take refits."""
        study, options = self.study, self.options
        with one_thread(), study.target.design.within_memory():
            standardised, scaling, estimate = fit(self.problem, options)
            record = record_of(study, options, self.problem, standardised, scaling, estimate)
        return record, cache(partial(errors_of, estimate, scaling)) if estimate.refit else None


@dataclass(frozen=True)
class FitCall:
    """What the fits that follow from a fit need.

    Only `updated` reads the frames again. The other refits use `problem`, whatever has become of
    the frames since.
    """

    #: Makes the call again, with a changed formula or None, and with the arguments that change.
    updated: Callable[[Any, Mapping[str, Any]], Any]
    problem: Problem
    options: Options
    record: Record

    @cached_property
    def by_borrowing(self) -> list[WaldStatistics]:
        """The coefficients' statistics at each value of `Control.borrowing` that is tried."""
        with one_thread(), self.record.design.within_memory():
            return by_borrowing(self.record, self.problem, self.options)

    @cached_property
    def without_each_source(self) -> Matrix:
        """Sources × coefficients: the estimates without each source."""
        record = self.record
        with record.design.within_memory():
            params, converged = without_each_source(self.problem, self.options)
        usable = [source.name for source in record.sources if len(source.observed)]
        if failed := [name for name, ok in zip(usable, converged, strict=True) if not ok]:
            warn(f"The fits without {quoted(failed)} did not converge, so their rows are rough.")
        kept = (each[int(not record.design.intercept) :] for each in params)
        by_name = dict(zip(usable, kept, strict=True))
        return np.array([by_name.get(source.name, record.params) for source in record.sources])


def check_same_rows(
    before: pd.Index, after: pd.Index, formula: str | None, changes: Mapping[str, Any]
) -> None:
    """Warns if an update fits other rows, unless that is what it was asked to do."""
    has_new_target = not changes.keys().isdisjoint(("target", "data", "by"))
    if has_new_target or (formula is None and "missing" in changes) or before.equals(after):
        return
    old, new = (Counter(map(repr, index.tolist())) for index in (before, after))
    if old != new:
        lost, gained = (old - new).total(), (new - old).total()
        warn(
            f"The update fits {counted(len(after), 'target row')}, with {lost:,} dropped and "
            f"{gained:,} added, so its aic, bic and deviance cannot be compared with the last "
            "fit's. Fit both to the rows that have every column."
        )
