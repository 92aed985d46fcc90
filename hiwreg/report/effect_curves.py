"""The effect of one variable over its range, whatever terms it is in."""

from typing import Any

import numpy as np
import pandas as pd

from hiwreg.arrays import Matrix
from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.formula.calls.library import Context
from hiwreg.formula.design import Design
from hiwreg.formula.variables import read_like
from hiwreg.frames.gathering import as_frame
from hiwreg.log import Log
from hiwreg.report import tables
from hiwreg.report.contrasts import Contrasts
from hiwreg.report.record import Record
from hiwreg.study.usual_values import UsualValues

_POINTS = 100


def variable_of(design: Design, name: Any) -> str:
    """The variable of this name; or that of this term, if it has only one."""
    known = {
        term: min(v) for term, v in zip(design.terms, design.variables, strict=True) if len(v) == 1
    }
    known |= {variable: variable for each in design.variables for variable in each}
    if not isinstance(name, str) or name not in known:
        hint = suggestion(name, known) or f" Those are {quoted(dict.fromkeys(known.values()))}."
        raise HIWError(f"{name!r} is no variable of the fit's terms.{hint}")
    return known[name]


def levels_of(design: Design, name: str) -> list[Any] | None:
    """A variable's levels, if the formula takes it as a factor."""
    if any(factor.logical and factor.atom.label == name for factor in design.factors):
        return [False, True]
    if name not in design.discrete:
        return None
    labelled = (factor.levels for factor in design.factors if factor.atom.labelled == [name])
    return list(design.levels[name] or design.types[name].levels or next(labelled, None) or ())


def usual_values(record: Record) -> UsualValues:
    if record.usual_values is None or record.usual_values.typical is None:
        raise HIWError("This fit's file does not hold its variables' ranges. Fit it again.")
    return record.usual_values


def typical_value(record: Record, name: str) -> Any:
    """A number's median in the target, roughly; or a factor's first level."""
    if levels := levels_of(record.design, name):
        return levels[0]
    typical = usual_values(record).typical
    assert typical is not None
    return typical[list(record.design.levels).index(name)]


def curve(
    record: Record, context: Context, name: Any, at: Any, values: Any, alpha: float
) -> pd.DataFrame:
    """The table of `HIWResults.curve`."""
    design, name = record.design, variable_of(record.design, name)
    at = typical_value(record, name) if at is None else at
    if values is None and (values := levels_of(design, name)) is None:
        usual, place = usual_values(record), list(design.levels).index(name)
        low, high = usual.range_of(place)
        values = (
            np.arange(low, high + 1) if usual.is_code[place] else np.linspace(low, high, _POINTS)
        )
    if np.ndim(at) or np.ndim(values) != 1 or pd.isna([at, *values]).any():
        raise HIWError(
            f"The curve of {name!r} needs one value in at=, and a list of them in values=. They "
            "have no default for dates, or if no frame has ten rows."
        )
    names = dict.fromkeys(n for each in design.variables if name in each for n in each)
    data = {other: typical_value(record, other) for other in names if other != name}
    frame = as_frame(pd.DataFrame({name: [at, *values], **data}), "the curve")
    table = read_like(frame, {n: n for n in names}, design.levels, design.types, (), Log(), True)
    x, columns = design.matrix(table, names, context, Log(), strict=True)
    rows = np.zeros((len(x) - 1, len(record.params)))
    rows[:, design.intercept + columns] = x[1:] - x[0]
    defined = ~np.isnan(rows).any(axis=1)
    found = _statistics(record, rows[defined])
    figures = np.full((len(rows), 3), np.nan)
    figures[defined] = np.c_[found.estimates, found.limits(alpha)]
    return (
        pd.DataFrame(figures, columns=["estimate", "conf_low", "conf_high"])
        .assign(x=list(values))
        .iloc[:, [3, 0, 1, 2]]
    )


def _statistics(record: Record, rows: Matrix) -> WaldStatistics:
    """Those of these contrasts. Without the covariances, only a smooth term's may have errors."""
    if record.has_covariances:
        return Contrasts.of(record, rows).statistics
    errors, used = np.full(len(rows), np.nan), rows.any(axis=0)
    smooth_terms = record.design.smooth_terms.values()
    for columns, covariance in zip(smooth_terms, record.smooth_covariances, strict=False):
        part = rows[:, record.design.intercept + columns]
        if part.any(axis=0).sum() == used.sum():
            errors = np.sqrt(np.maximum((part @ covariance * part).sum(axis=1), 0))
    estimates = rows[:, used] @ tables.estimates(record)[used]
    return WaldStatistics(estimates=estimates, errors=errors, df=record.uncertainty.df)
