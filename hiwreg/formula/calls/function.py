"""What the evaluator must know of a function: where it takes rows, and how it treats gaps."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

State = dict[str, Any]

#: How a column that is handed straight to a function is read. `columns.Reader` has the details.
Use = Literal["value", "open", "match", "level", "text"]


@dataclass(frozen=True)
class Function:
    run: Callable[..., Any]
    #: The arguments that may have a value for each row, by place or name. None is for all of
    #: them, and then the others must be single values, since R would recycle them over the rows.
    rows: Collection[int | str] | None = (0, "x")
    use: Use = "value"
    #: Otherwise it sees only the rows without a gap, the rest are gaps, and a NaN is undefined.
    #: A name means: only if that option is given.
    own_gaps: bool | str = False
    #: It takes a `_state`, which it fills on the target and reads everywhere else. For "levels"
    #: it also takes `_places`, which matches labels to them.
    learns: Literal["", "state", "levels"] = ""
    #: The keys of a filled state.
    keys: Collection[str] = ()
    #: What it learns may be one row's value.
    shows_rows: bool = True
    #: It gives one value for all the rows.
    summary: bool = False


@dataclass(frozen=True)
class Cast(Function):
    """A type, which converts when it is called, and can be handed to `astype`."""

    dtype: str = ""


def elementwise(
    run: Callable[..., Any], use: Use = "value", own_gaps: bool | str = False
) -> Function:
    return Function(run, None, use, own_gaps)


def constant(run: Callable[..., Any]) -> Function:
    """A function that takes only constants, since it would mix rows."""
    return Function(run, ())
