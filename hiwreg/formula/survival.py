"""`Surv` and `strata`, as in R's survival package."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hiwreg.arrays import Vector
from hiwreg.codes import event_advice
from hiwreg.errors import abridged, counted, quoted
from hiwreg.formula.calls.categories import CATEGORIES, with_gap_level
from hiwreg.formula.calls.function import Function, State
from hiwreg.formula.calls.tree import Node, label
from hiwreg.formula.calls.vectors import is_rows, kind_of, numbers
from hiwreg.frames.values import read_labels
from hiwreg.likelihood.survival_times import TIME_TOLERANCE


class SurvArguments(NamedTuple):
    """The arguments in a call of `Surv`. One that is not given is None."""

    start: Node | None
    stop: Node
    event: Node | None

    @classmethod
    def of(cls, call: Node) -> "SurvArguments":
        named = {part.value: part.parts[0] for part in call.parts[1:] if part.kind == "keyword"}
        placed = iter(part for part in call.parts[1:] if part.kind != "keyword")
        parts = (named.get(name) or next(placed, None) for name in ("time", "time2", "event"))
        given = [part for part in parts if part is not None]
        if len(given) == 1:
            return cls(None, given[0], None)
        return cls(given[0] if len(given) == 3 else None, *given[-2:])


class UnknownStatus(ValueError):
    """The values of a status do not show which is the event."""

    def __init__(self, cause: str, values: Sequence[float | str]) -> None:
        super().__init__(cause)
        self.values = values

    def with_advice(self, call: Node) -> str:
        event = SurvArguments.of(call).event if call.function == "Surv" else None
        return f"{self}. {event_advice('status' if event is None else label(event), self.values)}"


def _surv(
    time: Any, time2: Any = None, event: Any = None, type: str | None = None, *, _state: State
) -> pd.DataFrame:
    """Any start, the stop, and 1 for an event. The target fixes which code is the event."""
    if event is None:
        event, time2 = time2, None
    given = [time] if time2 is None else [time, time2]
    if type not in (None, "right" if time2 is None else "counting"):
        raise ValueError("only right-censored times and (start, stop] rows can be fitted")
    index = next(part.index for part in (*given, event) if is_rows(part))
    if "date" in map(kind_of, given):
        raise TypeError("it is given dates. Subtract the date at which follow-up begins")
    if event is not None and kind_of(event) not in ("number", "logical"):
        labels = read_labels(pd.Series(event)).labels
        raise UnknownStatus(f"its status holds {quoted(labels)}, and not 0 and 1", labels)
    parts = (*given, 1.0 if event is None else event)
    *times, status = (pd.Series(numbers(part), index).to_numpy() for part in parts)
    codes = np.unique(status)
    if len(codes) > 2 and len(np.unique(times[-1])) < min(len(codes), 4):
        raise ValueError("its time and its status look swapped. The status comes last")
    is_target = "value" not in _state
    code = _state.setdefault("value", 2 if codes[-1] == 2 and codes[0] > 0 else 1)
    _check_codes(codes, code, is_target)
    if negative := int((np.min(times, axis=0) < 0).sum()):
        raise ValueError(f"a time is negative in {counted(negative, 'row')}. Correct or drop those")
    times = list(_merged(np.concatenate(times)).reshape(len(times), -1))
    if len(times) == 2 and (early := int((times[1] <= times[0]).sum())):
        raise ValueError(
            f"the stop is not after the start in {counted(early, 'row')}. Correct or drop those"
        )
    return pd.DataFrame(np.column_stack([*times, status == code]), index)


def _check_codes(codes: Vector, event: int, is_target: bool) -> None:
    if np.isin(codes, (event - 1, event)).all():
        return
    listed = abridged(f"{code:g}" for code in codes)
    if len(codes) > 2:
        raise UnknownStatus(
            f"its status has {len(codes):,} codes ({listed}), and only an event and censoring can "
            "be told apart",
            codes.tolist(),
        )
    if not is_target:
        raise ValueError(
            f"its status codes are {listed}, but in the target {event} is the event and "
            f"{event - 1} is censoring. Give every frame the same codes"
        )
    cause = f"its status codes are {listed}, and not 0 and 1, or 1 and 2"
    raise UnknownStatus(cause, codes.tolist())


def _merged(times: Vector) -> Vector:
    """Each run of times that differ only by rounding becomes its first."""
    distinct, places = np.unique(times, return_inverse=True)
    if np.isinf(distinct[-1]):
        return times
    is_new = np.diff(distinct, prepend=-np.inf) > TIME_TOLERANCE * distinct.mean()
    return distinct[is_new][np.cumsum(is_new) - 1][places]


def time_and_event(call: Node) -> tuple[str, str | None]:
    """The stop and any event in a call of `Surv`, each as a term."""
    _, stop, event = SurvArguments.of(call)
    return _as_term(stop), None if event is None else _as_term(event)


def _as_term(node: Node) -> str:
    return node.value if node.kind == "column" else f"I({label(node)})"


def _strata(
    *factors: Any, na_group: Any = False, shortlabel: Any = True, sep: str = ", ", **memory: Any
) -> pd.Series:
    """A stratum is always labelled by its levels alone, whatever `shortlabel` is."""
    if unknown := [name for name in memory if not name.startswith("_")]:
        raise TypeError(f"it has no option {unknown[0]}=")
    parts = map(with_gap_level, factors) if na_group else factors
    return CATEGORIES["interaction"].run(*parts, sep=sep, **memory)


SURVIVAL = {
    "Surv": Function(_surv, None, learns="state", keys=["value"]),
    "strata": Function(_strata, None, "level", own_gaps=True, learns="levels"),
}
