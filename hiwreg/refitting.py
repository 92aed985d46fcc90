"""A fit's call and its reduced data, which are kept in memory for the fits that follow from it."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.errors import counted, quoted, warn
from hiwreg.estimator.crossval.influence import without_each_source
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.problem import Problem
from hiwreg.formula.algebra import Terms
from hiwreg.formula.updating import updated_formula
from hiwreg.frames.gathering import gather
from hiwreg.log import Log
from hiwreg.options import Options
from hiwreg.report.record import Record
from hiwreg.report.sensitivity import by_borrowing
from hiwreg.study.reading import checked_context
from hiwreg.threads import one_thread


@dataclass(frozen=True)
class FitCall:
    """A fit's call, and what was read from its frames.

    Only `updated` reads the frames again. The other refits use `problem`, whatever has become of
    the frames since.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    options: Options
    terms: Terms
    record: Record
    #: The data sets with the sources reduced. It lacks those that have no column.
    problem: Problem

    def updated(self, formula: Any, changes: Mapping[str, Any]) -> Any:
        arguments = {**self.arguments, **changes}
        if arguments["by"] is None and ("target" in changes) != ("data" in changes):
            arguments["data" if "target" in changes else "target"] = None  # two names for one frame
        if formula is not None:
            frame, _ = gather({**arguments, "sources": None}, Log())
            context = checked_context(arguments["context"])
            arguments["formula"] = updated_formula(self.terms, formula, frame, context)
        return self.function(**arguments)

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
