"""Covariates and a response that come apart, as scikit-learn's do, joined for `hiw`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.design.formula.calls.tokens import tokenise
from hiwreg.design.frames.gathering import as_frame, source_label
from hiwreg.design.log import sentence
from hiwreg.errors import HIWError


def joined(formula: Any, x: pd.DataFrame, y: pd.Series, sources: Any) -> tuple[str, Any, Any]:
    """The whole formula, the target and the sources. A response that `x` holds stays as it is."""
    if not isinstance(formula, str | None):
        raise HIWError(f"The formula must be text such as 'y ~ .', not {type(formula).__name__}.")
    left, _, right = (part.strip() for part in (formula or ".").rpartition("~"))
    nameless = not left and y.name is None
    left = left or _left_side(y, x)
    name = _response_column(left, x)

    def source(given: Any, key: Any) -> Any:
        where = sentence(source_label(str(key)))
        if _is_pair(given):
            return _pair(given[0], given[1], name, list(x), where)
        if nameless and name not in getattr(given, "columns", [name]):
            raise HIWError(
                f"{where} has no column {name!r}, and y has no name to find its response by. "
                "Name that column in the formula, as in 'outcome ~ .', or pass y as a named Series."
            )
        return given

    if _is_pair(sources) or hasattr(sources, "columns"):
        sources = [sources]
    if isinstance(sources, Mapping):
        sources = {key: source(given, key) for key, given in sources.items()}
    elif isinstance(sources, list | tuple):
        sources = [source(given, f"source {k}") for k, given in enumerate(sources, start=1)]
    target = x if name is None or name in x else pd.concat([x, y.rename(name)], axis=1)
    return f"{left} ~ {right}", target, sources


def _left_side(y: pd.Series, x: pd.DataFrame) -> str:
    name = "y" if y.name is None else str(y.name)
    while y.name is None and name in x:
        name += "_"
    return name if name.isidentifier() else f"`{name}`"


def _response_column(left: str, x: pd.DataFrame) -> str | None:
    """None if the response is a call."""
    names = [token.name for token in tokenise(left)]
    if len(names) == 1:
        return names[0]
    if not any(name in x or name.partition(".")[0] in x for name in names):
        raise HIWError(
            f"The formula computes {left} from columns that X lacks. Keep them in X, where they "
            f"are never covariates, and pass {left} as y, since that is what is predicted."
        )
    return None


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and np.ndim(given[1]) == 1


def _pair(x: Any, y: Any, name: str | None, columns: list[str], where: str) -> pd.DataFrame:
    if name is None:
        raise HIWError(f"{where} is a pair, but the formula computes the response. Give a frame.")
    if hasattr(x, "columns"):
        frame = as_frame(x, where).data
    elif np.ndim(x) == 2 and np.shape(x)[1] == len(columns):
        frame = pd.DataFrame(x, columns=columns)
    else:
        raise HIWError(
            f"{where}: its X has shape {np.shape(x)}, and the target has {len(columns)} columns. "
            "Give it the same columns, with NaN in those that it lacks."
        )
    if len(y) != len(frame):
        raise HIWError(f"{where}: its X has {len(frame):,} rows and its y {len(y):,}. Match them.")
    frame = frame.copy()
    frame[name] = pd.Series(y).array
    return frame
