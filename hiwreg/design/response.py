"""A frame's response as its family needs it: numbers, counts, or events among their trials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.factors import Factor
from hiwreg.design.formula.variables import Table
from hiwreg.design.log import Log, sentence
from hiwreg.errors import HIWError, counted, quoted
from hiwreg.families import BINOMIAL, FAMILIES, GAUSSIAN, POISSON, Family


@dataclass(frozen=True)
class Response:
    #: NaN for a gap, and for a row of no trials.
    y: Vector
    trials: Vector | None = None

    def take(self, rows: Mask) -> Response:
        return Response(self.y[rows], None if self.trials is None else self.trials[rows])

    def weights(self, given: Vector | None) -> Vector | None:
        """The user's, times the trials."""
        if self.trials is None:
            return given
        return self.trials if given is None else given * self.trials


def check_form(response: Factor, family: Family) -> None:
    """Refuse a response of the target that is of the wrong kind for the family."""
    label, levels, width = response.atom.label, response.levels, len(response.suffixes)
    opening = f"The target: the response {label!r}"
    two = (
        len(levels) == 2 if levels is not None else width == 2 and response.atom.function == "cbind"
    )
    if (levels is None and width == 1) or (family is BINOMIAL and two):
        return
    if family is BINOMIAL and levels is not None and len(levels) == 1:
        raise one_outcome(label)
    if family is BINOMIAL and levels is not None:
        raise HIWError(
            f"{opening} has {len(levels)} levels ({quoted(levels, 4)}), and an event needs two. "
            f"Name the event, as in I({label} == {levels[-1]!r})."
        )
    if family is BINOMIAL:
        raise HIWError(f"{opening} must be one column, or cbind(events, others).")
    holds = f", but it holds {quoted(levels, 3)}" if levels else ""
    cure = "For an event, pass family='binomial'." if two else "Convert it to numbers."
    raise HIWError(f"{opening} must be one numeric column{holds}. {cure}")


def one_outcome(label: str) -> HIWError:
    return HIWError(
        f"The target: the response {label!r} has the same outcome in every row, so no effect on it "
        "can be estimated. Add rows, or choose another response."
    )


def event_of(design: Design) -> str:
    """What a binomial fit gives the probability of. Of two levels it is the second, as in R."""
    response = design.response
    atom = response.atom
    if response.levels is not None:
        return f"{atom.label} = {response.levels[1]} (not {response.levels[0]})"
    if len(response.suffixes) == 2:
        return f"the first count in {atom.label}"
    return f"{atom.label} {'is true' if response.logical else '= 1'}"


def read_response(
    design: Design, table: Table, weighted: bool, context: Context, log: Log
) -> Response:
    """A value outside the family's range is an error. `weighted` rows may be averages."""
    family, label = FAMILIES[design.family], design.response.atom.label
    values = design.response.values(table, context, log, strict=family is not GAUSSIAN)
    y = values[:, 0]

    def refuse(bad: Mask, needs: str) -> None:
        if bad.any():
            rows = counted(int(bad.reshape(len(y), -1).any(axis=1).sum()), "row")
            raise HIWError(
                f"{sentence(table.where)}: the response {label!r} is out of range in {rows}, "
                f"such as {values[bad.reshape(values.shape)][0]:.10g}. Under "
                f"family={family.name!r} it {needs}."
            )

    if family is BINOMIAL and values.shape[1] == 2:
        refuse(values < 0, "is cbind(events, others), and neither can be negative")
        trials = values.sum(axis=1)
        return Response(y / np.where(trials > 0, trials, np.nan), trials)
    if family is BINOMIAL:
        refuse(
            (y < 0) | (y > 1),
            f"is 0 or 1. Name the event, as in I({label} == {np.nanmax(y, initial=1):g})",
        )
        refuse((y % 1 > 0) & (not weighted), "is 0 or 1. A share needs its trials in weights=")
    if family is POISSON:
        refuse(y < 0, "is a count, which cannot be negative. Correct it")
        fraction = np.abs(y - y.round()) > 1e-6
        refuse(fraction & (not weighted), "is a count. For a rate, use offset(log(exposure))")
    return Response(y)


def is_constant(y: Vector, offset: Vector, family: Family) -> bool:
    """Whether the intercept and the offset leave nothing to explain."""
    if not family.linear and np.ptp(y) == 0 and y[0] in (0, family.most):
        return True
    if not family.linear and not ((y > 0) & (y < family.most)).all():
        return False
    rest = family.link(y) - offset
    return bool(np.ptp(rest) <= max(1e-14 * np.abs(rest).max(), 1e-100))
