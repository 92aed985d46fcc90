"""Checks that a model is of the target's response, and puts its slopes in that one's units."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hiwreg.arrays import Vector
from hiwreg.errors import HIWError
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.tokens import as_written, tokenise
from hiwreg.frames.names import Spellings, folded
from hiwreg.log import Event, Log, sentence
from hiwreg.published.estimates import ROUNDING, Estimates, ModelledResponse
from hiwreg.published.spellings import NO_AND_YES
from hiwreg.study.checks.comparability import other_outcome_codes
from hiwreg.study.coefficients.terms import TermReader, learnt_by
from hiwreg.study.target import Target


def in_target_response(
    estimates: Estimates, target: Target, context: Context, where: str, log: Log
) -> Estimates:
    """A table does not show its response, so only the target's choice of event can be doubted."""
    design = target.design
    if (response := estimates.response) is None:
        if _outcomes(target) not in (None, *NO_AND_YES):
            _assume_event(target, -1, where, log)
        return estimates
    opening = sentence(where)
    log.add(Event.LEFT_OUT, where, filter(None, [other_outcome_codes(response.columns, target)]))
    # A linear model may have taken the offset from its response.
    subtracted = bool(design.offsets) and not response.has_offset and design.family.is_least_squares
    if response.has_offset and not design.offsets:
        raise HIWError(
            f"{opening} has an offset, and the target has none, so its response is another one. "
            "Add the offset to the formula. Or, if it would be the same in all the target's rows, "
            f"{estimates.cure}."
        )
    if _varies(target.offset) and not response.has_offset and not (subtracted and response.name):
        raise HIWError(
            f"{opening} has no offset, and the target has {design.offsets[0].atom.label}, so its "
            "response is another one. Fit it with the offset. Or, if that would be the same in "
            f"all its rows, {estimates.cure}."
        )
    if design.family.has_times:
        multiple = _event_multiple(response, estimates.cure, target, context, where, log)
        origin = 0.0
    else:
        multiple, origin = _multiple(response.name, subtracted, target, context, where, log)
    if not design.family.allows_multiple(multiple):
        ours = repr(design.response.atom.label)
        cure = f"If the two do mean the same, {estimates.cure}."
        if function := learnt_by(response.name or ""):
            cure = f"{function}() depends on each frame's own rows, so fit both without it."
        elif subtracted:
            ours += f" less {design.offsets[0].atom.label}"
            cure = "Fit it to that difference."
        raise HIWError(
            f"{opening} is a model of another response: {response.name!r}, where the target's is "
            f"{ours}. {cure}"
        )
    if intercept := estimates.intercept:
        value = (intercept.value - origin * design.family.has_units) / multiple
        intercept = replace(intercept, value=value, error=intercept.error / abs(multiple))
    if design.offsets and not (response.has_offset or subtracted):  # it holds an unknown offset
        intercept = intercept and replace(intercept, value=np.nan)
    return replace(
        estimates,
        intercept=intercept,
        values=estimates.values / multiple,
        root=None if estimates.root is None else estimates.root * multiple,
        errors=None if estimates.errors is None else estimates.errors / abs(multiple),
        noise=estimates.noise / multiple**2,
    )


def _event_multiple(
    response: ModelledResponse, cure: str, target: Target, context: Context, where: str, log: Log
) -> float:
    """The multiple of the target's event that a Cox model's is.

    Its time must be made of the target's columns, in any unit. Its event can be a new column.
    """
    atom = target.design.response.atom
    spellings = Spellings(atom.names)

    def is_known(text: str) -> bool:
        names = [text, *(token.name for token in tokenise(text))]
        return any(name in atom.names or spellings.readings(name) for name in names)

    if response.time is not None and not is_known(response.time):
        raise HIWError(
            f"{sentence(where)} is a model of another response: the time {response.time!r}, where "
            f"the target's is {atom.label!r}. If the two do mean the same, {cure}."
        )
    if response.lacks_censoring and not target.y.all():
        status = "any status but 0 is its event" if response.is_nonzero else "its status is all 1"
        log.add(
            Event.LEFT_OUT,
            where,
            [f"no censored row, as {status} (fit it with a status of 0 and 1)"],
        )
    if response.name is None or not np.ptp(target.y):
        return 1.0
    if is_known(response.name):
        if response.is_nonzero:  # which tells nothing, if the target's codes are 1 and 2
            nonzero = f"I({as_written(response.name)} != 0)"
            if abs(multiple := _multiple(nonzero, False, target, context, where, log)[0]) > 0:
                return multiple
        return _multiple(response.name, False, target, context, where, log)[0]
    log.add(Event.ASSUMED, where, [f"that {response.name!r} is the event of {atom.label}"])
    return 1.0


def _multiple(
    name: str | None, subtracted: bool, target: Target, context: Context, where: str, log: Log
) -> tuple[float, float]:
    """The multiple and the constant that turn the target's response into a model's; or NaN."""
    design = target.design
    atom = design.response.atom
    if name is None:
        return _sign_of_one(target, where, log), 0.0
    columns = Spellings(atom.names).readings(name)
    bare = atom.code is None or atom.function in ("cbind", "factor", "C")
    if bare and not subtracted and columns == [atom.names[0]]:
        return _sign_of_one(target, where, log), 0.0
    if atom.code == "cbind(_v0, _v1)" and columns == [atom.names[1]]:
        return -1.0, 0.0
    values = None
    ours: Vector = target.y - target.offset * subtracted
    with suppress(HIWError):
        reader = TermReader([name], target, context, where, log)
        values = reader.term(name).values
        if not target.stands_alone:
            names = {n: None for f in (design.response, *design.offsets) for n in f.atom.names}
            probe = reader.probe.table(names)
            probed = design.response.values(probe, context, Log(), False)
            ours = design.family.response(probed)[0].copy()
            ours -= design.offset(probe, context) * subtracted
    if values is None or not _varies(ours):
        return np.nan, np.nan
    values = values[: len(ours)]
    theirs, centred = values - values.mean(), ours - ours.mean()
    multiple = float(theirs @ centred / (centred @ centred))
    if np.linalg.norm(theirs - multiple * centred) < ROUNDING * np.linalg.norm(theirs):
        return multiple, float(values.mean() - multiple * ours.mean())
    return np.nan, np.nan


def _varies(values: Vector) -> bool:
    return bool(len(values) and np.ptp(values))


def _outcomes(target: Target) -> tuple[str, ...] | None:
    levels = target.design.response.levels
    return None if levels is None else tuple(map(folded, levels))


def _sign_of_one(target: Target, where: str, log: Log) -> float:
    """A model of 0 and 1 does not say which of the target's two labels is 1."""
    if (outcomes := _outcomes(target)) is None or outcomes in NO_AND_YES:
        return 1.0
    reversed_order = outcomes[::-1] in NO_AND_YES
    _assume_event(target, 0 if reversed_order else -1, where, log)
    return -1.0 if reversed_order else 1.0


def _assume_event(target: Target, place: int, where: str, log: Log) -> None:
    response = target.design.response
    assert response.levels is not None
    event = f"{response.atom.label} = {response.levels[place]!r}"
    log.add(Event.ASSUMED, where, [f"that the event is {event} (or recode it as 0 and 1)"])
