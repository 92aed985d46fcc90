"""A frame's response as its family needs it: numbers, counts, or events among their trials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiwreg.arrays import Mask, Matrix, Vector
from hiwreg.errors import HIWError, counted
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.running import Call
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.formula.variables import Variables
from hiwreg.frames.gathering import TARGET
from hiwreg.likelihood import domain_of
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Event, Log, Remark, sentence
from hiwreg.study.checks.outcomes import Miscoding

#: No two exposures differ by a factor of e to this power.
_WIDEST_OFFSET = 50.0


@dataclass(frozen=True)
class Response:
    #: NaN for a gap, and for a row of no trials.
    y: Vector
    trials: Vector | None = None
    #: Each row is whole events or counts, and no share or rate that needs its weight.
    is_whole: bool = False
    #: For survival times: the stop, after any start.
    times: Matrix | None = None

    def take(self, rows: Mask) -> Response:
        return replace(
            self,
            y=self.y[rows],
            trials=None if self.trials is None else self.trials[rows],
            times=None if self.times is None else self.times[rows],
        )

    def survival_times(self, strata: Vector, ties: str) -> SurvivalTimes | None:
        """The rows' survival times, with weights of 1; or None for another kind of response."""
        if self.times is None:
            return None
        return SurvivalTimes(
            start=self.times[:, 0] if self.times.shape[1] > 1 else np.full(len(self.y), -np.inf),
            stop=self.times[:, -1],
            event=self.y,
            strata=strata.astype(int),
            weights=np.ones(len(self.y)),
            ties=ties,
        )

    def weights(self, given: Vector | None, cov_type: str) -> Vector | None:
        """The user's weights, times the trials. Under robust errors, whole rows' have no unit."""
        if given is not None and len(given) and self.is_whole and cov_type != "nonrobust":
            given = given / given.mean()
        if self.trials is None:
            return given
        return self.trials if given is None else given * self.trials


def read_response(
    design: Design, table: Variables, weighted: bool, context: Context, log: Log
) -> Response:
    """A value outside the family's range is an error. `weighted` rows may be averages."""
    family = design.family
    label = design.response.atom.label
    values = design.response.values(table, context, log, strict=not family.is_least_squares)
    for broken, rule in family.faults(values, label, weighted, table.where == TARGET):
        if broken.any():
            rows = counted(int(broken.any(axis=1).sum()), "row")
            raise HIWError(
                f"{sentence(table.where)}: the response {label!r} is out of range in {rows}, "
                f"such as {values[broken][0]:.10g}. Under family={family.name!r} it {rule}."
            )
    y, trials = family.response(values)
    if family.has_times:
        return Response(y, is_whole=True, times=values[:, :-1])
    return Response(y, trials, is_whole=not family.is_least_squares and not (values % 1 > 0).any())


def check_offset(
    design: Design, y: Vector, offset: Vector, weights: Vector | None, where: str, log: Log
) -> Miscoding | None:
    """Whether an offset is off the scale of the link, as an exposure without its logarithm is.

    The offset of an event may be a risk score that fits badly, so that gets only a warning.
    """
    family = design.family
    if family.is_least_squares or not design.offsets:
        return None
    labels = " + ".join(factor.atom.label for factor in design.offsets)
    if np.ptp(offset) > _WIDEST_OFFSET:
        raise HIWError(
            f"{sentence(where)}: {labels} runs from {offset.min():.4g} to {offset.max():.4g}, "
            f"which cannot be on the {family.link.name} scale. Write offset(log(exposure))."
        )
    if "log" in labels or offset.min() <= 0 or family.has_times:
        return None

    def deviance(offset: Vector) -> float:
        none = np.arange(0)
        domain = domain_of(family, y, offset, weights, x=np.empty((len(y), 0)), observed=none)
        total = domain.goodness(np.full(len(y), domain.null_intercept())).deviance
        return total / float(domain.all_weights.mean())

    names = [name for factor in design.offsets for name in factor.atom.names]
    if deviance(offset) <= 1.25 * deviance(np.log(offset)) + 10 or design.as_is.issuperset(names):
        return None
    if family.overdispersed:
        sign = f"an offset, {labels}, that fits far worse than its logarithm"
        return Miscoding(sign, "Write offset(log(exposure))", names[0])
    log.add(Event.UNLOGGED, where, [labels])
    return None


def source_strata(
    factors: Sequence[Factor], table: Variables, context: Context, log: Log
) -> tuple[Vector, list[Factor]]:
    """A source's strata, and the factors that it has of them.

    They are its own, whatever the target's are. Its gaps make one more.
    """
    numbers, found = np.zeros(len(table.values)), []
    for factor in factors:
        if set(factor.atom.names) <= set(table.places):
            levels = Call(factor.atom, table, context).attempt(Memory(), Log(), False).rows
            numbers = numbers * (len(levels.cat.categories) + 1) + levels.cat.codes.to_numpy() + 1
            if levels.notna().any():
                found.append(factor)
                continue
        log.add(Remark.NO_STRATA, table.where, [factor.atom.label])
    return numbers, found
