"""Looks for signs that a frame's outcomes are not the ones that its owner meant to fit."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hiwreg.arrays import Mask, Vector
from hiwreg.codes import BY_CHANCE
from hiwreg.errors import HIWError, quoted
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.library import Context
from hiwreg.formula.calls.running import Call
from hiwreg.formula.calls.tokens import as_written
from hiwreg.formula.calls.tree import Node, R
from hiwreg.formula.calls.vectors import kind_of, numbers
from hiwreg.formula.design import Design
from hiwreg.formula.survival import SurvArguments
from hiwreg.formula.variables import Variables
from hiwreg.frames.values import read_labels
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.log import Event, Log, sentence

#: An outcome is depleted if it loses this share of its rows, at this many times the other's rate.
_LOST_SHARE = 0.1
_LOST_RATIO = 5.0
_FEWEST_LOST = 5

#: The words in the name of a column whose 1 is censoring; and those that often mean the reverse.
_CENSORED = {"cnsr", "censored", "alive", "survived"}
_PERHAPS_CENSORED = {"cens", "censor", "censoring", "censure"}


def _event(design: Design) -> Node | None:
    """The part of the response that is computed into events or counts; None for a bare column."""
    tree = design.response.atom.tree
    return SurvArguments.of(tree).event if tree and design.family.has_times else tree


def _conditions(tree: Node | None) -> list[Node]:
    compared = (R["=="], R["%in%"])
    nodes = tree.walk() if tree else ()
    return [n for n in nodes if n.rank(R) in compared and n.value[0] not in ("%%", "%/%", "%*%")]


def outcome_columns(design: Design) -> list[str]:
    """The columns whose codes a call turns into the outcome, such as `status` in `status == 1`."""
    response, event = design.response, _event(design)
    is_yes_or_no = response.logical or (design.family.max_mean == 1 and len(response.suffixes) == 1)
    parts = _conditions(response.atom.tree)
    if event is not None and (is_yes_or_no or design.family.has_times):
        parts.append(event)
    return list(dict.fromkeys(name for part in parts for name in part.columns))


def is_only_ranked(response: Atom, name: str) -> bool:
    """Whether each condition on this column is an inequality, or sets 0 apart from the rest."""
    conditions = [node for node in _conditions(response.tree) if name in node.columns]
    return bool(conditions) and all(
        node.value[0] in ("<", "<=", ">", ">=") or Node("constant", 0) in node.parts
        for node in conditions
    )


class Miscoding(NamedTuple):
    """Outcomes that are plainly miscoded: what shows it, the cure, and the column to blame."""

    sign: str
    cure: str
    name: str

    @property
    def advice(self) -> str:
        """Why a source is left out, with the cure."""
        return f"{self.sign} ({self.cure[0].lower()}{self.cure[1:]})"

    def refusal(self, where: str) -> HIWError:
        return HIWError(
            f"{sentence(where)} has {self.sign}, which would bias the result. {self.cure}. If "
            f"that is as meant, write I({as_written(self.name)}) in the formula."
        )


def check_lost_rows(
    design: Design, table: Variables, lost: Mask, names: Iterable[str], context: Context, log: Log
) -> Miscoding | None:
    """Whether the rows that are `lost`, for gaps in the columns `names`, are of one outcome.

    If the response itself is blank for one kind of row, it is miscoded. Other gaps get a warning.
    """
    if lost.sum() < _FEWEST_LOST or (values := _outcome_values(design, table, context)) is None:
        return None
    known = ~np.isnan(values)
    labels, response = design.family.outcome_names, design.response.atom
    if not known.any() or (design.family.has_units and len(np.unique(values[known])) != 2):
        return None
    is_count = design.family.overdispersed or response.function == "cbind"
    outcomes = values > (0 if is_count or not np.ptp(values[known]) else values[known].min())

    def gappy(among: Iterable[str], rows: Mask) -> list[str]:
        return [name for name in among if np.isnan(table.select([name])[rows]).any()]

    blank = lost & ~table.complete(name for name in response.names if name not in design.as_is)
    for rows, label in zip((known & ~outcomes, outcomes), labels, strict=True):
        if _is_depleted(rows[known], blank[known]):
            name = gappy(response.names, rows & blank)[0]
            sign = f"no {name!r} in {(rows & blank).sum():,} of its {rows.sum():,} {label}"
            cure = "Fill it in, and give a censored row the time of its last follow-up"
            return Miscoding(sign, cure if design.family.has_times else "Fill it in", name)
        if _is_depleted(rows[known], lost[known]):
            cause = f" in {quoted(found, 2)}" if (found := gappy(names, rows & lost)) else ""
            text = f"{(rows & lost).sum():,} of the {rows.sum():,} {label}, for gaps{cause},"
            log.add(Event.ONE_OUTCOME_LOST, table.where, [text])
    zeros_expected = known.sum() * math.exp(-min(values[known].mean(), 700))
    if outcomes[known].all() and (blank & ~known).mean() >= _LOST_SHARE and zeros_expected >= 2:
        event = _event(design)
        name = gappy(event.columns if event else response.names, blank & ~known)[0]
        sign = f"no {labels[0]}, but {(blank & ~known).sum():,} blanks in {name!r}"
        return Miscoding(sign, "If a blank stands for no event, fill it with 0", name)
    return None


def _outcome_values(design: Design, table: Variables, context: Context) -> Vector | None:
    """Each row's event code or count, even if it lacks its time. None if it has no single one."""
    atom, event = design.response.atom, _event(design)
    if atom.code is None:
        return table.select(atom.names)[:, 0]
    if event is None or not event.columns:
        return None
    try:
        rows = Call(Atom.call(event), table, context).attempt(Memory(), Log(), False).rows
    except HIWError:
        return None
    if event.function == "cbind":
        rows = rows.iloc[:, 0]
    if rows.ndim > 1 or kind_of(rows) == "text":
        return None
    if kind_of(rows) == "factor":
        return rows.cat.codes.where(rows.notna()).to_numpy(float)
    return numbers(rows).to_numpy()


def _is_depleted(outcome: Mask, lost: Mask) -> bool:
    """Whether the `lost` rows are mostly of this outcome, and a large part of it."""
    ours, others = int((outcome & lost).sum()), int((~outcome & lost).sum())
    size, rest = int(outcome.sum()), int((~outcome).sum())
    if (
        ours < max(_FEWEST_LOST, _LOST_SHARE * size, others)
        or ours * rest <= _LOST_RATIO * others * size
    ):
        return False
    from scipy.stats import hypergeom

    return bool(hypergeom.sf(ours - 1, size + rest, size, ours + others) < BY_CHANCE)


def check_time_at_risk(
    design: Design, times: SurvivalTimes, where: str, log: Log
) -> Miscoding | None:
    """Whether many censored rows end at the first time, as when 0 stands for unknown follow-up.

    If most do, it is miscoded. Fewer may have been lost at once, and get a warning.
    """
    if not len(times.stop) or np.isfinite(times.start).any():
        return None
    censored, first = times.event == 0, times.stop == times.stop.min()
    if not ((times.stop.min() == 0 or censored[first].all()) and _is_depleted(censored, first)):
        return None
    assert design.response.atom.tree is not None
    names = list(dict.fromkeys(SurvArguments.of(design.response.atom.tree).stop.columns))
    found = (
        f"{(censored & first).sum():,} of the {censored.sum():,} censored rows, whose time from "
        f"{quoted(names)} is {times.stop.min():.4g}"
    )
    if first[censored].mean() > 0.5 and design.as_is.isdisjoint(names):
        return Miscoding(
            f"no follow-up in {found}", "Give each the time it was last seen", names[0]
        )
    log.add(Event.ONE_OUTCOME_LOST, where, [f"{found},"])
    return None


def check_event_name(design: Design, table: Variables, events: Vector, log: Log) -> None:
    """The event must not be what a column's name calls censoring.

    A condition settles it. Some data sets have 1 for the event under a name such as `cens`, so
    those get only a warning.
    """
    event = _event(design)
    if event is None or event.kind != "column" or not events.any():
        return
    name = event.value
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    is_named = words & _CENSORED or any(word.endswith("cnsr") for word in words)
    if not (is_named or words & _PERHAPS_CENSORED) or words & {"not", "non", "no", "un"}:
        return
    column = read_labels(table.columns[name])
    flags = {
        column.labels[code].lower() for code in np.unique(column.codes[events > 0]) if code >= 0
    }
    if not flags.isdisjoint({"0", "false", "no", "n"}) or not flags & {"1", "true", "yes", "y"}:
        return
    if is_named:
        written = as_written(name)
        raise HIWError(
            f"The target: the name {name!r} says that 1 is censoring, and Surv() takes 1 for the "
            f"event. Write {written} == 0 in its place; or {written} == 1, if that is the event."
        )
    log.add(Event.CENSORING_AS_EVENT, table.where, [f"{name!r}"])
