"""A hint for a keyword that a public call does not have."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from functools import wraps
from typing import ParamSpec, TypeVar

from hiwreg.control import Control, UnknownOption
from hiwreg.errors import suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: What R, glmnet and statsmodels call things that have another name or place here.
_OTHER_NAMES = {
    "lambda": "lam",
    "lambda_": "lam",
    "nfolds": "folds",
    "cv": "folds",
    "seed": "random_state",
    "na_action": "missing",
    "cluster": "groups",
    "sample_weight": "weights",
    "df": "target",
}
_IN_FORMULA = {"offset": "offset(column)", "exposure": "offset(log(column))"}


def hinting(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A `TypeError` for an unknown keyword, with what to write instead."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in known:
                opening = f"{function.__name__}() got an unexpected keyword argument {name!r}."
                raise UnknownOption(opening + _hint(name, known))
        return function(*args, **kwargs)

    return checked


def _hint(name: str, known: Collection[str]) -> str:
    meant = _OTHER_NAMES.get(name, name)
    if name in _IN_FORMULA and "newdata" in known:
        return f" The formula's {_IN_FORMULA[name]} is computed from that column of the new rows."
    if "control" not in known:
        return suggestion(name, known)
    if meant in {field.name for field in fields(Control)}:
        return f" Tuning values go in a Control: write control=Control({meant}=...)."
    if name in _IN_FORMULA:
        return f" Add {_IN_FORMULA[name]} to the formula."
    if name == "alpha":
        return (
            " Choose the penalty with penalty=, its size with control=Control(lam=...), and the "
            "intervals' level with fit.summary(alpha=...)."
        )
    return suggestion(meant, known)
