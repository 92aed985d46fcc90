"""A fit's call, which is kept in memory so that it can be made again with changes."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix, Vector
from hiwreg.errors import HIWError, counted, quoted, warn
from hiwreg.estimator.crossval.influence import without_each_source
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.assembly import problem_of
from hiwreg.estimator.problem import Problem
from hiwreg.formula.algebra import Terms
from hiwreg.formula.updating import updated_formula
from hiwreg.frames.gathering import gather
from hiwreg.log import Log
from hiwreg.options import Options
from hiwreg.report.record import Record
from hiwreg.report.sensitivity import by_borrowing
from hiwreg.study.reading import Study, checked_context, read_study
from hiwreg.threads import one_thread

_FRAME_ARGUMENTS = ("target", "sources", "data", "by", "weights", "groups", "context")
_CHANGED = (
    "The frames have changed since this fit was made, so it cannot be compared with fits to them. "
    "Call update() for a fit to them as they are now."
)


def study_of(arguments: Mapping[str, Any], options: Options, warns: bool = True) -> Study:
    """The study that the arguments of a public call describe."""
    frames = {name: arguments[name] for name in _FRAME_ARGUMENTS}
    return read_study(arguments["formula"], options, warns=warns, **frames)


@dataclass(frozen=True)
class FitCall:
    """A fit's call. It refers to the user's frames, and copies none."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    #: What came of them.
    options: Options
    terms: Terms
    record: Record

    def updated(self, formula: Any, changes: Mapping[str, Any]) -> Any:
        arguments = {**self.arguments, **changes}
        if arguments["by"] is None and ("target" in changes) != ("data" in changes):
            arguments["data" if "target" in changes else "target"] = None  # two names for one frame
        if formula is not None:
            frame, _ = gather(arguments["target"], None, arguments["data"], arguments["by"], Log())
            context = checked_context(arguments["context"])
            arguments["formula"] = updated_formula(self.terms, formula, frame, context)
        return self.function(**arguments)

    @cached_property
    def by_borrowing(self) -> list[WaldStatistics]:
        """The coefficients' statistics at each value of `Control.borrowing` that is tried."""
        study, problem, options = self._read_again()
        with one_thread(), study.target.design.within_memory():
            whole, found = by_borrowing(self.record, problem, options)
        self._check_unchanged(whole)
        return found

    def _read_again(self) -> tuple[Study, Problem, Options]:
        study = study_of(self.arguments, self.options, warns=False)
        has_sources = list(study.sources) == [source.name for source in self.record.sources]
        if not has_sources or study.target.design.names != self.record.design.names:
            raise HIWError(_CHANGED)
        return study, *problem_of(study, self.options)

    def _check_unchanged(self, params: Vector) -> None:
        if not np.allclose(params, self.record.params, 1e-6, 1e-12 * np.abs(params).max(initial=0)):
            raise HIWError(_CHANGED)

    @cached_property
    def without_each_source(self) -> Matrix:
        """Sources × coefficients: the estimates without each source."""
        study, problem, options = self._read_again()
        with study.target.design.within_memory():
            params, converged = without_each_source(problem, options)
        whole, *others = params[:, int(not study.target.design.intercept) :]
        self._check_unchanged(whole)
        if failed := [name for name, ok in zip(study.usable, converged[1:], strict=True) if not ok]:
            warn(f"The fits without {quoted(failed)} did not converge, so their rows are rough.")
        by_name = dict(zip(study.usable, others, strict=True))
        return np.array([by_name.get(name, whole) for name in study.sources])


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
