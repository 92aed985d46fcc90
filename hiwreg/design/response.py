"""A frame's response as its family needs it: numbers, counts, or events among their trials."""

from __future__ import annotations

from dataclasses import dataclass

from hiwreg.arrays import Mask, Vector
from hiwreg.design.formula.calls.library import Context
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.variables import Variables
from hiwreg.design.log import Log, sentence
from hiwreg.errors import HIWError, counted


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


def read_response(
    design: Design, table: Variables, weighted: bool, context: Context, log: Log
) -> Response:
    """A value outside the family's range is an error. `weighted` rows may be averages."""
    family = design.family
    label = design.response.atom.label
    values = design.response.values(table, context, log, strict=not family.has_units)
    for broken, rule in family.faults(values, label, weighted):
        if broken.any():
            rows = counted(int(broken.any(axis=1).sum()), "row")
            raise HIWError(
                f"{sentence(table.where)}: the response {label!r} is out of range in {rows}, "
                f"such as {values[broken][0]:.10g}. Under family={family.name!r} it {rule}."
            )
    return Response(*family.response(values))
