"""Covariates and a response that come apart, as scikit-learn's do, joined for `hiw`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiwreg.errors import HIWError, warn
from hiwreg.formula.calls.tokens import as_written, tokenise
from hiwreg.frames.gathering import as_frame, source_label
from hiwreg.frames.names import folded
from hiwreg.log import sentence
from hiwreg.published.spellings import NO_AND_YES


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
    return as_written(name)


def _response_column(left: str, x: pd.DataFrame) -> str | None:
    """The name of the formula's response, or None if that is a call."""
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
    return isinstance(given, tuple) and len(given) == 2 and _is_one_column(given[1])


def _is_one_column(y: Any) -> bool:
    return np.ndim(y) == 1 or np.shape(y)[1:] == (1,)


def _as_column(y: Any) -> pd.Series:
    if hasattr(y, "columns"):
        return as_frame(y, "a source's y").data.iloc[:, 0]
    return pd.Series(np.ravel(y) if np.ndim(y) == 2 else y)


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
    frame[name] = _as_column(y).array
    return frame


def _listed(sources: Any) -> list[Any]:
    if isinstance(sources, Mapping):
        return list(sources.values())
    if isinstance(sources, list | tuple) and not _is_pair(sources):
        return list(sources)
    return [] if sources is None else [sources]


def both_classes(y: pd.Series, sources: Any) -> np.ndarray:
    """Labels of one class or none, with the classes that they declare or the sources have."""
    columns = [
        _as_column(given[1]) if _is_pair(given) else as_frame(given, "a source").column(str(y.name))
        for given in _listed(sources)
        if _is_pair(given) or str(y.name) in getattr(given, "columns", ())
    ]
    labels = set(y.cat.categories if isinstance(y.dtype, pd.CategoricalDtype) else y)
    if len(labels) < 2:
        labels.update(value for column in columns for value in column.dropna().unique().tolist())
    if len(labels) < 2 and labels <= {0, 1}:
        return np.array([0, 1], y.dtype if y.dtype.kind in "biuf" else int)
    return np.array(sorted(labels, key=lambda value: (isinstance(value, str), value)))


def check_unnamed(invented: list[str], formula: Any, sources: Any) -> None:
    """Check that the sources mean the same by an array's invented column names: x0, x1, ….

    They are matched only if the user counts from x0 too.
    """
    covariates = (given[0] if _is_pair(given) else given for given in _listed(sources))
    named = [given for given in covariates if not isinstance(given, np.ndarray | list)]
    if not named:
        return
    names = {str(name) for given in named for name in getattr(given, "columns", ())}
    in_formula = {token.name for token in tokenise(formula)} if isinstance(formula, str) else set()
    counts_from_x0 = "x0" in names or not in_formula.isdisjoint(invented)
    cure = (
        "Pass X as a DataFrame (in a pipeline, call set_output(transform='pandas')), or give each "
        "source as a pair of arrays."
    )
    has_frames = any(hasattr(given, "columns") for given in named)
    if f"x{len(invented)}" in names or (has_frames and not counts_from_x0):
        raise HIWError(f"X is an array, so it has no names to match with the sources'. {cure}")
    warn(f"X is an array, so its columns were taken for the sources' x0, x1, … {cure}")


def with_coded_labels(formula: str, target: pd.DataFrame, sources: Any) -> Any:
    """scikit-learn may recode y as 0 and 1, in sorted order. The sources' labels follow."""
    name = _response_column(formula.partition("~")[0].strip(), target)
    frames = [given for given in _listed(sources) if name in getattr(given, "columns", ())]
    if name is None or not frames:
        return sources
    columns = (as_frame(frame, "a source").column(name).dropna() for frame in frames)
    labels = {value for column in columns for value in column.unique().tolist()}
    if len(labels) != 2 or labels == {0, 1} or len({isinstance(v, str) for v in labels}) > 1:
        return sources
    first, second = sorted(labels)
    if isinstance(first, str) and (folded(first), folded(second)) not in NO_AND_YES:
        warn(
            f"y is 0 and 1, which were taken for the sources' {first!r} and {second!r}, as "
            "scikit-learn recodes them. If they are not, give y and the sources the same labels."
        )

    def coded(given: Any) -> Any:
        if not any(given is frame for frame in frames):
            return given
        data = as_frame(given, "a source").data
        return data.assign(**{name: data[name].astype(object).map({first: 0, second: 1})})

    if isinstance(sources, Mapping):
        return {key: coded(given) for key, given in sources.items()}
    return [coded(given) for given in sources]
