"""The estimates and their intervals, from no borrowing to all."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hiwreg.estimator.estimate import Estimate
from hiwreg.estimator.fit import fit
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.scaling import Scaling
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record

#: The values of `Control.borrowing` that are tried.
BORROWINGS = tuple(step / 10 for step in range(11))


def by_borrowing(record: Record, problem: Problem, options: Options) -> list[WaldStatistics]:
    """The coefficients' statistics at each of the `BORROWINGS`."""
    rows, scaling, estimate = fit(problem, replace(options, borrowings=BORROWINGS[1:]))
    whole, *found = (
        _statistics(record, rows, scaling, each) for each in (estimate, *estimate.by_borrowing)
    )
    found = found or [whole] * len(BORROWINGS[1:])  # it has no slope
    if not record.stands_alone:
        unknown = np.full(len(record.params), np.nan)
        return [replace(whole, estimates=unknown, errors=unknown), *found]
    alone = fit(problem, options.with_method("target"))
    return [_statistics(record, *alone), *found]


def _statistics(
    record: Record, problem: Problem, scaling: Scaling, estimate: Estimate
) -> WaldStatistics:
    """The borrowed statistics of another estimate of the record's coefficients."""
    assert estimate.uncertainty is not None
    params = scaling.coefficients(estimate.slopes, estimate.intercept(problem.target))
    other = replace(
        record,
        params=params[int(not record.design.intercept) :],
        basis=scaling.basis,
        means=scaling.means,
        spreads=scaling.spreads,
        uncertainty=estimate.uncertainty.on_design(scaling),
    )
    return Contrasts.of(other).statistics


def sensitivity_table(record: Record, found: list[WaldStatistics], alpha: float) -> pd.DataFrame:
    """The table of `HIWResults.sensitivity`, by term and then by borrowing."""
    values = np.array([np.c_[each.estimates, each.limits(alpha)] for each in found])
    estimates, lower, upper = values.T.reshape(3, -1)
    columns = {
        "term": np.repeat(record.coefficient_names, len(BORROWINGS)),
        "borrowing": np.tile(BORROWINGS, len(record.params)),
        "estimate": estimates,
        "conf_low": lower,
        "conf_high": upper,
    }
    return pd.DataFrame(columns)
